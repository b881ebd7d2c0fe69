"""Figures over azimuth: the transmit beampattern, and the angular profile of a target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETUP

from isacsim.beamforming.design import Design
from isacsim.channels.arrays import AntennaArray, LinearArray
from isacsim.common.errors import InputError
from isacsim.report.drawn import keep_numbers
from isacsim.report.labels import Math
from isacsim.report.layout import Entries
from isacsim.report.series import precoder_styles
from isacsim.report.style import GREY, axes_or_new, finish, restyled, series_style
from isacsim.report.ticks import set_ticks
from isacsim.results.columns import Snapshot
from isacsim.results.result import Result
from isacsim.sensing.patterns import beampattern
from isacsim.simulation.images import decibels
from isacsim.simulation.replay import replay_result
from isacsim.simulation.snapshot import snapshot_of
from isacsim.simulation.trial import Trial

_SHOWN_DB = 50
_MARKERS = 5  # along a curve
_LIMIT_MARKS = {"max_eirp_dbm": ("upper limit", CARETDOWN), "min_eirp_dbm": ("lower limit", CARETUP)}


def plot_beampattern(
    result: Result | Trial | Design, ax: Axes | None = None, array: AntennaArray | None = None
) -> Axes:
    """Plot the EIRP in dBm over azimuth, at the target's elevation, with the target, the users and the limits marked.

    Users are marked only if the channel model knows their azimuths.

    Args:
        result: A run, of which the first trial with a design is shown; a trial from `replay`; or a design.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        array: For a design alone, the transmit array. By default that of its problem's scene, or else a uniform
            linear array with half-wavelength spacing.

    Returns:
        The Axes.

    Raises:
        InputError: If no trial has a design, or the array does not fit the design.
    """
    if array and not isinstance(result, Design):
        raise InputError("A result or a trial knows its array. Give array only with a design.")
    snapshot = (
        _design_snapshot(result, array) if isinstance(result, Design) else snapshot_with(result, "beampattern_dbm")
    )
    ax = axes_or_new(ax)
    entries = _draw_curves(ax, result, snapshot, "beampattern_dbm", "eirp_dbm")
    if users := snapshot["user_azimuth_deg"]:
        place = ax.get_xaxis_transform()
        entries.append((ax.plot(users, [0.03] * len(users), "k^", markersize=3.5, transform=place)[0], "users"))
        keep_numbers(ax, [{"what": "user", "azimuth_deg": users}])
    entries += _draw_limits(ax, snapshot)
    levels = [limit[key] for limit in snapshot.get("limits", ()) for key in _LIMIT_MARKS if limit[key] is not None]
    return _finish(ax, snapshot, "EIRP (dBm)", entries, levels)


def plot_angular_profile(result: Result | Trial, ax: Axes | None = None) -> Axes:
    """Plot the two-way gain in dB over azimuth of an extended target's estimated response, and of its true one.

    Args:
        result: A run, of which the first trial with a design is shown, or a trial from `replay`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.

    Returns:
        The Axes.

    Raises:
        InputError: Unless there is a trial with a design and an extended target.
    """
    snapshot, ax = snapshot_with(result, "estimated_profile_db", "an extended target"), axes_or_new(ax)
    (truth,) = ax.plot(snapshot["azimuth_deg"], snapshot["true_profile_db"], color="0.75", linewidth=3)
    entries = [*_draw_curves(ax, result, snapshot, "estimated_profile_db", "gain_db"), (truth, "true response")]
    keep_numbers(ax, [{"what": "true", "azimuth_deg": snapshot["azimuth_deg"], "gain_db": snapshot["true_profile_db"]}])
    return _finish(ax, snapshot, "Two-way gain (dB)", entries)


def snapshot_with(source: Result | Trial, name: str, target: str = "") -> Snapshot:
    """The snapshot of a result or a trial. If it lacks the entry `name`, an error says which `target` that needs."""
    snapshot = snapshot_of([source], {}) if isinstance(source, Trial) else source.snapshot or _replayed_snapshot(source)
    if not (snapshot and snapshot.get(name)):
        needs = "a trial with a design"
        if target:
            needs += f", of {target}"
        if name.startswith("range"):
            needs += ", on subcarriers"
        raise InputError(f"There is no such pattern: it needs {needs}.")
    return snapshot


def _replayed_snapshot(result: Result) -> Snapshot | None:
    """The snapshot of the first trial that sent a frame, by replaying it: a run stores that of one sweep point only."""
    sent = result.trials[result.trials["power_dbm"].notna()]
    if sent.empty:
        return None
    point = {key: sent[key].iloc[0] for key in result.sweep}
    rows = result.where(point).trials
    rows = rows[(rows["trial"] == sent["trial"].iloc[0]) & rows["power_dbm"].notna()]
    return snapshot_of([replay_result(result, row.trial, row.precoder, point) for row in rows.itertuples()], point)


def _design_snapshot(design: Design, array: Any) -> Snapshot:
    """A snapshot with just the beampattern of a design, sent from `array`."""
    scene, antennas = design.problem.scene, design.problem.tx_antennas
    array = array or (scene.tx_array if scene else LinearArray(antennas))
    if array.size != antennas:
        raise InputError(f"The design is for {antennas} antennas, and the array has {array.size}.")
    grid = np.linspace(-90, 90, min(max(361, 16 * antennas + 1), 1801))
    elevation_deg = float(np.mean(scene.target_elevation_deg)) if scene else 0.0
    return {
        "azimuth_deg": grid,
        "user_azimuth_deg": [],
        "target_azimuth_deg": scene.target_azimuth_deg if scene else [],
        "beampattern_dbm": {"design": decibels(beampattern(design.beams, array, grid, elevation_deg))},
    }


def _draw_curves(ax: Axes, source: object, snapshot: Snapshot, name: str, column: str) -> Entries:
    """Draw each precoder's curve of `snapshot[name]`, with a few markers to tell them apart in greyscale.

    Its numbers are recorded under the name `column`. Returns the legend's entries.
    """
    styles, azimuths = precoder_styles(source) if isinstance(source, Result) else {}, snapshot["azimuth_deg"]
    entries: Entries = []
    step, count = max(len(azimuths) // _MARKERS, 1), len(snapshot[name])
    for index, (label, values) in enumerate(snapshot[name].items()):
        style = restyled(styles.get(label, series_style(index)), markevery=(int((index + 0.5) * step / count), step))
        entries.append((ax.plot(azimuths, values, **(style if count > 1 else restyled(style, marker="")))[0], label))
        keep_numbers(ax, [{"what": "pattern", "precoder": label, "azimuth_deg": azimuths, column: values}])
    return entries


def _draw_limits(ax: Axes, snapshot: Snapshot) -> Entries:
    """Draw each limit as a bar over its sector, with arrowheads towards the side that is allowed.

    A limit at another elevation than the pattern's is faint, as the curves need not keep it.
    """
    entries = {}
    for limit in snapshot.get("limits", ()):
        ends = limit["azimuth_deg"] + limit["width_deg"] * np.array([-0.5, 0.5])
        is_on_cut = abs(limit["elevation_deg"] - snapshot.get("elevation_deg", 0.0)) < 0.5
        for key, (name, marker) in _LIMIT_MARKS.items():
            if limit[key] is not None:
                label = name if is_on_cut else f"{name} at {limit['elevation_deg']:g}° elevation"
                style: dict[str, Any] = {
                    "color": "black" if is_on_cut else "0.6",
                    "linewidth": 1.2,
                    "markersize": 4,
                    "zorder": 3,
                }
                (entries[label],) = ax.plot(ends, [limit[key]] * 2, marker=marker, linestyle="-", **style)
                keep_numbers(ax, [{"what": name, "azimuth_deg": ends, "eirp_dbm": [limit[key]] * 2}])
    return [(line, label) for label, line in entries.items()]


def _finish(ax: Axes, snapshot: Snapshot, y_label: str, entries: Entries, levels: Sequence[float] = ()) -> Axes:
    """Shade the targets' azimuths, set the ranges and ticks so that these `levels` show, and add labels and legend."""
    curves = np.array([line.get_ydata() for line in ax.lines if len(line.get_ydata()) == len(snapshot["azimuth_deg"])])  # type: ignore[arg-type]
    marks = [
        ax.axvspan(group[0], group[-1], facecolor="0.9", edgecolor=GREY, linewidth=0.7, zorder=0.6)
        for group in _target_azimuths(snapshot)
    ]
    keep_numbers(ax, [{"what": "target", "azimuth_deg": snapshot["target_azimuth_deg"]}])
    lowest = min([max(curves.min() - 2, curves.max() - _SHOWN_DB), *np.subtract(levels, 5)])
    ax.set(xlim=(-90, 90), ylim=(lowest, max([curves.max(), *levels]) + 2))
    set_ticks(ax.xaxis, range(-90, 91, 30))
    set_ticks(ax.yaxis)
    if marks:
        is_wide = len(set(_target_azimuths(snapshot)[0])) > 1
        line = Line2D([], [], color=GREY, linestyle="", marker="|", markersize=7, markeredgewidth=0.7)
        entries = [*entries, (marks[0] if is_wide else line, "targets" if len(marks) > 1 else "target")]
    return finish(ax, Math(r"Azimuth $\theta$ (degrees)"), y_label, entries)


def _target_azimuths(snapshot: Snapshot) -> list[list[float]]:
    """The azimuths of each target: all scatterers together for an extended target, and else each point alone."""
    azimuths = sorted(snapshot["target_azimuth_deg"])
    return [azimuths] if azimuths and "true_profile_db" in snapshot else [[azimuth] for azimuth in azimuths]
