"""Figures of single trials, pooled over all sweep points."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isacsim.report.curves import FLOOR_STYLE, detection_remarks
from isacsim.report.drawn import keep_numbers
from isacsim.report.labels import ErrorScale, shortened
from isacsim.report.layout import Entries, make_room
from isacsim.report.series import precoder_styles, widen
from isacsim.report.style import GREY, axes_or_new, finish, restyled, say_why_empty
from isacsim.report.text import families_for, printable
from isacsim.report.ticks import set_ticks
from isacsim.results.result import Result
from isacsim.statistics.sample import SOLVED

_MOST_MARKERS = 1500
_QUANTILES = {"least": 0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "most": 1}
_ROW_POINTS = 12


def _by_precoder(result: Result, trials: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each precoder's label, its rows of `trials`, and its line style."""
    styles = precoder_styles(result)
    for label, rows in trials.groupby("precoder", sort=False):
        yield str(label), rows, styles[label]


def plot_mse_against_crb(result: Result, ax: Axes | None = None, of: str | None = None) -> Axes:
    """Plot each solved trial's squared error against its CRB, for up to 1,500 trials of each precoder.

    The errors of an efficient estimator scatter about the diagonal. An estimator with a prior is plotted against its
    Bayesian bound. A parameter with a unit is shown by the roots of both, with angles in degrees.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        of: The estimated parameter, such as "range". By default the first that the run has bounds or errors of.

    Returns:
        The Axes.
    """
    scale, ax = ErrorScale.of(result, of), axes_or_new(ax)
    trials, entries, has_markers = scale.columns(result.trials), Entries(), False
    has_prior = trials["bayesian_bound"].notna()
    bound = "Bayesian bound" if has_prior.any() else scale.crb
    if (trials["crb"].notna() & ~has_prior).any() and has_prior.any():
        bound = "CRB or Bayesian bound"
    for label, rows, style in _by_precoder(result, trials.assign(crb=trials["bayesian_bound"].fillna(trials["crb"]))):
        solved = rows["status"].isin(SOLVED)
        shown = rows[solved & rows["crb"].between(0, np.inf, "neither") & (rows["mse"] > 0)].head(_MOST_MARKERS)
        bounds, errors = (scale(shown[name].to_numpy()) for name in ("crb", "mse"))
        (line,) = ax.plot(bounds, errors, **restyled(style, linestyle="", markersize=3, markeredgewidth=0.5))
        entries.append((line, label if solved.all() else f"{label} ({solved.sum()} of {len(rows)} solved)"))
        which = {"precoder": label} | {key: shown[key].to_numpy() for key in (*result.sweep, "trial")}
        keep_numbers(ax, [which | {scale.column("bound"): bounds, scale.column("mse"): errors}])
        has_markers |= not shown.empty
    if has_markers:
        entries += _draw_reference_lines(ax, scale, bound, None if has_prior.any() else trials["crb_floor"].dropna())
    else:
        say_why_empty(ax, "No solved trial has an error and a finite CRB")
        ax.set_xticks([])
    return finish(ax, scale.label(bound), scale.label(f"simulated {scale.mse}", *detection_remarks(result)), entries)


def _draw_reference_lines(ax: Axes, scale: ErrorScale, bound: str, floors: pd.Series | None) -> Entries:
    """Set logarithmic scales, and draw the line MSE = bound, and the radar-only floor if all trials share one."""
    ax.set(xscale="log", yscale="log")
    entries: Entries = []
    if floors is not None and len(floors) and np.allclose(floors, floors.iloc[0], atol=0):
        entries.append((ax.axvline(scale(floors.iloc[0]), **FLOOR_STYLE), "radar-only floor"))
    widen(ax, "x")
    ends = ax.dataLim.intervalx.copy()
    entries.append((ax.plot(ends, ends, color=GREY, linewidth=0.7, zorder=1.6)[0], f"{scale.mse} = {bound}"))
    set_ticks(ax.xaxis)
    set_ticks(ax.yaxis)
    return entries


def plot_sinr(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the cumulative distribution of the worst user's SINR in dB, over all trials and sweep points.

    Lines are the SINR measured from the received samples. Markers are that computed from the beams and the channel.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.

    Returns:
        The Axes.
    """
    ax, entries, percentiles = axes_or_new(ax), Entries(), np.linspace(0, 100, 201)
    keep_numbers(ax, [])
    for index, (label, rows, style) in enumerate(_by_precoder(result, result.trials)):
        sent = rows[np.isfinite(rows["measured_min_sinr_db"]) & np.isfinite(rows["min_sinr_db"])]
        if len(sent):
            levels = {name: np.percentile(sent[name], percentiles) for name in ("measured_min_sinr_db", "min_sinr_db")}
            measured, designed = levels.values()
            marked = slice((10 + 7 * index) % 20, None, 20)  # staggered, since curves often coincide
            ax.plot(measured, percentiles, **restyled(style, marker=""))
            ax.plot(designed[marked], percentiles[marked], **restyled(style, linestyle=""))
            entries.append((Line2D([], [], **style), label))
            keep_numbers(ax, [{"precoder": label, "percent": percentiles, **levels}])
    set_ticks(ax.xaxis)
    widen(ax, "x", 0.2)
    if not entries:
        say_why_empty(ax, "No trial sent a frame")
        ax.set_xticks([])
    title = "Lines: measured. Markers: from the beams."
    return finish(ax, "SINR of the worst user (dB)", "Trials at or below (%)", entries, title)


def plot_solve_times(result: Result, ax: Axes | None = None) -> Axes:
    """Plot each precoder's solve time in ms as a box plot: the median, the quartiles and the full range.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.

    Returns:
        The Axes.
    """
    ax, labels = axes_or_new(ax), []
    keep_numbers(ax, [])
    for index, (label, rows, style) in enumerate(_by_precoder(result, result.trials)):
        labels.append(printable(label))
        times = 1e3 * rows.loc[rows["solve_s"] > 0, "solve_s"]
        if len(times):
            least, lower, median, upper, most = quantiles = np.quantile(times, list(_QUANTILES.values()))
            ax.hlines([index, index], [least, lower], [most, upper], color=style["color"], linewidth=[0.8, 6])
            ax.plot(median, index, **restyled(style, markerfacecolor="white", markeredgecolor="k"))
            columns = {f"{name}_ms": [each] for name, each in zip(_QUANTILES, quantiles, strict=True)}
            keep_numbers(ax, [{"precoder": label, **columns}])
    family = families_for("".join(labels), ax.xaxis.label.get_fontfamily())
    length = 24 if "".join(labels).isascii() else 14
    ax.set_yticks(range(len(labels)), shortened(labels, length), parse_math=False, fontfamily=family)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    make_room(ax, _ROW_POINTS * len(labels) - 170)
    if ax.collections:
        ax.set_xscale("log")
        set_ticks(ax.xaxis)
        widen(ax, "x")
    else:
        say_why_empty(ax, "No precoder was asked for a design")
        ax.set_xticks([])
    return finish(ax, "Solve time (ms)", "")
