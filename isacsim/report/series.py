"""The summary cut into curves. Colour and marker tell the precoder, and the line style the other swept keys."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, IdentityTransform

from isacsim.report.labels import setting_texts
from isacsim.report.layout import Entries
from isacsim.report.style import DASHES, MARKERS, restyled, series_style
from isacsim.results.result import Result

MOST_PRECODERS = 24
_FILLS = ("none", "left", "right", "bottom", "top", "full")  # tell a marker's line style, where it is off the line
_CAP = Path([(-1.25, 0), (1.25, 0)])  # in points
_ARROW = Path([(0, 0), (0, 11), (-1.4, 8.2), (0, 11), (1.4, 8.2)], [1, 2, 1, 2, 2])
_LONGEST_BAR = 5  # the factor beyond the values that a logarithmic axis grows to hold


class Series(NamedTuple):
    """One curve: its precoder and values of the other swept keys, its summary rows, and its style if it is drawn."""

    setting: dict[str, Any]
    rows: pd.DataFrame
    style: dict[str, Any] | None


def precoder_styles(result: Result) -> dict[str, dict[str, Any]]:
    """The line style of each precoder by its label, which is the same in every figure of a run and of its parts."""
    labels = (result.whole or result).trials["precoder"].unique()
    return {label: series_style(index) for index, label in enumerate(labels)}


def cut_into_series(result: Result, table: pd.DataFrame, keys: Sequence[str]) -> tuple[list[Series], Entries]:
    """Split the summary `table` into a curve for each precoder and setting of `keys`. Also returns the legend.

    Keys that do not vary are ignored. Curves beyond the number of distinct styles get none, and the legend counts them.
    """
    keys = [key for key in keys if table[key].nunique() > 1 and table.groupby("precoder")[key].nunique().max() > 1]
    groups = dict(list(table.groupby(["precoder", *keys], sort=False)))
    precoders = list(dict.fromkeys(group[0] for group in groups))[:MOST_PRECODERS]
    one_precoder = len(precoders) == 1
    settings = list(dict.fromkeys(group[1:] for group in groups))[: len(MARKERS) if one_precoder else len(DASHES)]
    base_styles = precoder_styles(result)

    def style_of(precoder: str, setting: tuple[Any, ...]) -> dict[str, Any] | None:
        if precoder not in precoders or setting not in settings:
            return None
        index = settings.index(setting)
        if not keys:
            return base_styles[precoder]
        style = restyled(base_styles[precoder], linestyle=DASHES[index % len(DASHES)])
        if one_precoder:
            return restyled(style, marker=MARKERS[index])
        return restyled(style, fillstyle=_FILLS[index], markerfacecolor=style["color"])

    series = [
        Series(dict(zip(("precoder", *keys), group, strict=True)), rows, style_of(group[0], group[1:]))
        for group, rows in groups.items()
    ]
    # A precoder's entry in the legend shows only those features that do not stand for a setting.
    changes = {}
    if keys:
        changes = {"linestyle": "", "marker": ""} if one_precoder else {"linestyle": ""}
    entries: Entries = [(Line2D([], [], **restyled(base_styles[label], **changes)), label) for label in precoders]
    for setting, text in zip(settings, setting_texts(keys, settings), strict=True) if keys else ():
        style = style_of(precoders[0], setting) or {}
        neutral = {"color": "0.3", "marker": "o", "markerfacecolor": "0.3"}
        entries.append((Line2D([], [], **(style if one_precoder else restyled(style, **neutral))), text))
    if left_out := sum(each.style is None for each in series):
        entries.append((Line2D([], [], linestyle=""), f"{left_out} more not drawn"))
    return series, entries


def with_ends(rows: pd.DataFrame, name: str, scale: Any = np.asarray) -> np.ndarray:
    """The summary's column `name` and the low and high ends of its interval, each through `scale`: [3, rows]."""
    return np.array([scale(rows[name + end].to_numpy(float)) for end in ("", "_low", "_high")])


def as_columns(name: str, estimates: np.ndarray) -> dict[str, np.ndarray]:
    """Values and the ends of their intervals, [3, points], as the columns NAME, NAME_low and NAME_high."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimates, strict=True))


def drawable(values: Any, is_log: bool) -> np.ndarray:
    """The values, with NaN for those that an axis cannot show: infinite ones, or up to 0 on a logarithmic axis."""
    values = np.asarray(values, float)
    return np.where(np.isfinite(values) & ((values > 0) | (not is_log)), values, np.nan)


def draw_line(ax: Axes, x: Any, values: np.ndarray, style: Mapping[str, Any]) -> None:
    """Draw a line without markers. A point between two gaps, which would be invisible, is drawn as a short dash."""
    shown = np.pad(~np.isnan(values), 1)
    isolated = np.flatnonzero(shown[1:-1] & ~shown[:-2] & ~shown[2:]).tolist()
    marks = {"marker": "_", "markersize": 14, "markeredgewidth": style["linewidth"], "markevery": isolated}
    ax.plot(x, values, **{**style, **(marks if isolated else {"marker": ""})})


def draw_bars(ax: Axes, places: Any, estimates: np.ndarray, colour: Any, along: str = "y") -> None:
    """Draw error bars at `places`, from `estimates` [3, points]: values, low ends and high ends.

    The bars run `along` "x" or "y", whose scale must be set already.
    An end that no axis could show, such as infinity, is an arrow and has no cap.
    """
    is_log = getattr(ax, f"{along}axis").get_scale() == "log"
    kept = ~np.isnan(drawable(estimates[0], is_log) + np.asarray(places, float)) & ~np.isnan(estimates[1:]).any(axis=0)
    places, (values, *ends) = np.asarray(places, float)[kept], estimates[:, kept]
    if not kept.any():
        return
    caps = drawable(ends, is_log)

    def points(levels: np.ndarray) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*((places, levels) if along == "y" else (levels, places))), axis=-1)

    bars = points(np.where(np.isnan(caps), values, caps)).swapaxes(0, 1)
    ax.add_collection(LineCollection(list(bars), colors=colour, linewidths=0.5), autolim=False)
    for levels, turn in zip(caps, (180, 0) if along == "y" else (90, -90), strict=True):
        is_open = np.isnan(levels)
        _stamp(ax, _CAP, turn, points(levels)[~is_open], colour, "_caps")
        _stamp(ax, _ARROW, turn, points(values)[is_open], colour, "_arrows")
        if is_open.any():
            ax.set(**{f"{along}margin": 0.1})
    if is_log:
        caps = np.clip(caps, values.min() / _LONGEST_BAR, values.max() * _LONGEST_BAR)
    ax.update_datalim(points(caps).reshape(-1, 2))


def _stamp(ax: Axes, shape: Path, degrees: float, places: np.ndarray, colour: Any, label: str) -> None:
    """Draw `shape`, sized in points and rotated by `degrees`, at each of `places`, [n, 2] in data coordinates."""
    if len(places):
        shapes = [shape.transformed(Affine2D().rotate_deg(degrees))]
        stamps = PathCollection(shapes, [1], offsets=places, offset_transform=ax.transData, label=label)
        stamps.set(transform=IdentityTransform(), facecolor="none", edgecolor=colour, linewidth=0.5)
        ax.add_collection(stamps, autolim=False)


def widen(ax: Axes, along: str, least_span: float = 0) -> None:
    """Widen the axis `along` to at least `least_span`, and so that rounding errors of equal values do not fill it."""
    axis = getattr(ax, f"{along}axis")
    low, high = axis.get_data_interval()
    if np.isfinite([low, high]).all():
        middle = (low + high) / 2
        is_flat = axis.get_scale() == "log" or high - low < 1e-6 * abs(middle)
        half = max(least_span, 0.04 * abs(middle) if is_flat else 0) / 2
        if high - low < 2 * half:
            axis.set_data_interval(middle - half, middle + half)
    ax.autoscale_view()
