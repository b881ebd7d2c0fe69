"""Range-Doppler and range-angle images of one OFDM trial."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.transforms import Bbox

from isacsim.common.errors import InputError
from isacsim.common.names import suggest
from isacsim.report.drawn import keep_numbers
from isacsim.report.labels import Math, shortened
from isacsim.report.layout import SMALL_POINTS, Entries, beside, size_of
from isacsim.report.patterns import snapshot_with
from isacsim.report.style import axes_or_new, finish, restyled, series_style
from isacsim.report.text import write
from isacsim.report.ticks import set_ticks
from isacsim.results.result import Result
from isacsim.simulation.trial import Trial

_RANGE = Math("Range $r$ (m)")
_SHOWN_DB = {"snr_db": 60, "gain_db": 30}
_MARGIN_PIXELS = 12
_MOST_NAMES = 16
# Light enough, even at its darkest, for black markers and for print.
_SHADES = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.72, 128)))
_TRUTH = series_style(0, color="k", linestyle="", markersize=7, markeredgewidth=0.7)
_ESTIMATE = series_style(0, color="#CC3311", linestyle="", marker="x", markersize=3.5)


def plot_range_doppler(result: Result | Trial, ax: Axes | None = None, precoder: str | None = None) -> Axes:
    """Plot the echo's SNR in dB over range (m) and velocity (m/s), with the true targets and their estimates.

    Args:
        result: A run, of which the first trial with a design is shown, or a trial from `replay`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        precoder: The label of the precoder whose echo is shown. By default the first that has a design.

    Returns:
        The Axes.

    Raises:
        InputError: Unless there is an OFDM trial with a design and point targets.
    """
    image = snapshot_with(result, "range_doppler", "point targets")["range_doppler"]
    label, ax = _chosen_label(image["snr_db"], precoder), axes_or_new(ax)
    truth, estimates = (np.reshape(pairs, (-1, 2)) for pairs in (image["truth"], image["estimates"].get(label, [])))
    names = list(image.get("names") or (f"target {index + 1}" for index in range(len(truth))))[: len(truth)]
    _draw_image(ax, image, "velocity_mps", "snr_db", label, "SNR (dB)")
    _zoom(ax, image, np.vstack([truth, estimates]))
    entries: Entries = []
    for what, places, style in (("true", truth, _TRUTH), ("estimated", estimates, _ESTIMATE)):
        if len(places):
            ranges, velocities = places.T
            entries.append((ax.plot(velocities, ranges, **style)[0], what))
            named = {"name": names} if places is truth else {}
            keep_numbers(ax, [{"what": what, "range_m": ranges, "velocity_mps": velocities, **named}])
    _name_targets(ax, truth[:, ::-1], names)
    return _finish(ax, Math("Velocity $v$ (m/s)"), entries)


def plot_range_angle(result: Result | Trial, ax: Axes | None = None, precoder: str | None = None) -> Axes:
    """Plot an extended target's estimated gain in dB over range (m) and azimuth (degrees), with its true scatterers.

    Args:
        result: A run, of which the first trial with a design is shown, or a trial from `replay`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        precoder: The label of the precoder whose echo is shown. By default the first that has a design.

    Returns:
        The Axes.

    Raises:
        InputError: Unless there is an OFDM trial with a design and an extended target.
    """
    image = snapshot_with(result, "range_angle", "an extended target")["range_angle"]
    label, ax = _chosen_label(image["gain_db"], precoder), axes_or_new(ax)
    _draw_image(ax, image, "azimuth_deg", "gain_db", label, "Two-direction gain (dB)")
    ranges, azimuths = np.reshape(image["truth"], (-1, 2)).T
    (marks,) = ax.plot(azimuths, ranges, **restyled(_TRUTH, markersize=2.5, markeredgewidth=0.5))
    keep_numbers(ax, [{"what": "true", "range_m": ranges, "azimuth_deg": azimuths}])
    set_ticks(ax.xaxis, range(-90, 91, 30))
    return _finish(ax, Math(r"Azimuth $\theta$ (degrees)"), [(marks, "true scatterers")])


def _chosen_label(levels: Mapping[str, Any], precoder: str | None) -> str:
    """The label of the image to show: `precoder`, or the first if that is None. `levels` has the images by label."""
    if not levels or precoder not in (None, *levels):
        raise InputError(
            f"That trial has no image for {precoder or 'any precoder'}; {suggest(precoder or '', levels)}."
        )
    return precoder or next(iter(levels))


def _draw_image(ax: Axes, image: Mapping[str, Any], across: str, name: str, label: str, unit: str) -> None:
    """Draw `image[name][label]` in dB, with range upwards, `image[across]` across, and a colour bar titled `unit`.

    The colour scale begins at the median level, which is the noise floor, unless that is far below the peak.
    """
    ranges, others, levels = (np.array(each, float) for each in (image["range_m"], image[across], image[name][label]))
    top = levels.max()
    bottom = min(max(np.median(levels), top - _SHOWN_DB[name]), top - 10)
    # Thin tiles would show their seams in a PDF.
    tiles = ax.pcolormesh(_edges(others), _edges(ranges), levels, cmap=_SHADES, vmin=bottom, vmax=top, rasterized=True)
    ax.set_autoscale_on(False)
    ax.set(xlim=_edges(others)[[0, -1]], ylim=_edges(ranges)[[0, -1]])
    bar = ax.figure.colorbar(tiles, cax=beside(ax, (1.03, 0, 0.04, 1), ax.transAxes))
    bar.outline.set_linewidth(0.6)
    bar.ax.yaxis.label.set(text=unit, fontproperties=ax.yaxis.label.get_fontproperties())
    for axis in (ax.xaxis, ax.yaxis, bar.ax.yaxis):
        set_ticks(axis)
    places = {"range_m": np.repeat(ranges, len(others)), across: np.tile(others, len(ranges))}
    keep_numbers(ax, [{"what": "image", "precoder": label, **places, name: levels.ravel()}])


def _edges(centres: np.ndarray) -> np.ndarray:
    """The n + 1 edges of the pixels with these n centres."""
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    return np.concatenate([centres[:1] - steps[0] / 2, centres + np.append(steps, steps[-1])[: len(centres)] / 2])


def _zoom(ax: Axes, image: Mapping[str, Any], marked: np.ndarray) -> None:
    """Limit the axes to the `marked` points, [n, 2] as range and velocity, with a margin of the map around them."""
    if not len(marked):
        return
    for places, name, limits in zip(marked.T, ("range_m", "velocity_mps"), ("ylim", "xlim"), strict=True):
        edges = _edges(np.array(image[name], float))
        pixel, least, most = edges[1] - edges[0], places.min(), places.max()
        margin = max(_MARGIN_PIXELS * pixel, 0.4 * (most - least))
        low, high = max(least - margin, edges[0], 0 if name == "range_m" else -np.inf), min(most + margin, edges[-1])
        ax.set(**{limits: (min(low, least - pixel), max(high, most + pixel))})


def _name_targets(ax: Axes, places: np.ndarray, names: Sequence[str]) -> None:
    """Write each target's name at the nearest free spot, with a line to its place in `places`, [n, 2] as x and y."""
    size = np.multiply(size_of(ax), (0.75, 1))  # in points, at least; the colour bar takes part of the width
    centres = (places - ax.viewLim.p0) / ax.viewLim.size * size
    taken = [Bbox([centre - 4, centre + 4]) for centre in centres[:_MOST_NAMES]]
    angles = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 22, 158, 338, 202, 68, 112, 292, 248])
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    font = ax.xaxis.label.get_fontproperties().copy()
    font.set_size(SMALL_POINTS)
    line = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3.5}
    for place, centre, name in zip(places, centres, shortened(names[:_MOST_NAMES], 24), strict=False):
        note = ax.annotate("", place, (0, 0), textcoords="axes fraction", ha="center", va="center", arrowprops=line)
        note.set(fontproperties=font, bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.8}, in_layout=False)
        half = np.array([write(note, name), SMALL_POINTS]) / 2 + 1.5
        for distance, direction in itertools.product(range(7, 140, 5), directions):
            spot = centre + direction * (distance + np.min(half / np.maximum(np.abs(direction), 1e-9)))
            box = Bbox([spot - half, spot + half])
            if (box.p0 > 2).all() and (box.p1 < size - 2).all() and not box.count_overlaps(taken):
                note.set_position(spot / size)
                taken.append(box)
                break
        else:
            note.remove()


def _finish(ax: Axes, x_label: str, entries: Entries) -> Axes:
    finish(ax, x_label, _RANGE, entries).grid(False)
    return ax
