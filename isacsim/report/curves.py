"""Figures over a swept value. Each function draws on `ax`, or on a new figure, and returns the Axes.

`x` is the swept key along the axis. The other keys make further curves; `Result.where` fixes their values. `of` names
an estimated quantity, such as "range". `statistic` is as for `simulate`, and by default the study's. Bars are 95%
intervals.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isacsim.common.errors import InputError
from isacsim.common.names import suggest
from isacsim.report.labels import ErrorScale, Math, axis_label
from isacsim.report.series import with_ends
from isacsim.report.sweep_plot import SweepPlot
from isacsim.results.result import Result
from isacsim.study.study import Statistic

FLOOR_STYLE: dict[str, Any] = {"color": "0.75", "linewidth": 2, "linestyle": "-", "zorder": 1.5}
_FURTHER_BOUNDS = {"crb_frame": ("+", "CRB of the frame sent"), "bayesian_bound": ("x", "Bayesian bound")}
_NOTABLE = 0.03  # how far another bound must lie from the CRB to be drawn


def plot_mse(
    result: Result,
    ax: Axes | None = None,
    x: str | None = None,
    of: str | None = None,
    statistic: Statistic | None = None,
) -> Axes:
    """The CRB as lines and the simulated error as markers, over the radar-only floor. `plot_crb` has the CRB alone."""
    scale, by_median = ErrorScale.of(result, of), result.shows_medians(statistic)
    plot, table = SweepPlot(result, ax, x, is_log=True), scale.columns(result.summary)
    crb, after = ("crb_median", "_at_median") if by_median else ("crb", "")
    plot.line(scale.column(crb), lambda rows: scale(table.loc[rows.index, crb]))
    plot.points(scale.column(f"mse{after}"), lambda rows: with_ends(rows, f"{scale.prefix}mse{after}", scale), False)
    for name, (marker, label) in _FURTHER_BOUNDS.items():
        bounds = table[name + after]
        if bounds.notna().any() if name == "bayesian_bound" else ((bounds / table[crb] - 1).abs() > _NOTABLE).any():
            style: dict[str, Any] = {"marker": marker, "markersize": 3.5, "markeredgewidth": 0.5, "linewidth": 0.4}
            plot.line(scale.column(name + after), lambda rows, own=bounds: scale(own[rows.index]), **style)  # type: ignore[misc]
            plot.entries.append((Line2D([], [], color="0.3", **style), label))
    _draw_floor(plot, scale, table)
    label = scale.label(scale.mse, *["at the median CRB"] * by_median, *over_those_found(result))
    return plot.finish(label, f"Lines: {bound_name(scale, by_median)}. Markers: simulated.", no_bound(by_median))


def plot_crb(
    result: Result,
    ax: Axes | None = None,
    x: str | None = None,
    of: str | None = None,
    statistic: Statistic | None = None,
) -> Axes:
    """The CRB alone, over the radar-only floor."""
    scale, by_median = ErrorScale.of(result, of), result.shows_medians(statistic)
    plot, crb = SweepPlot(result, ax, x, is_log=True), "crb_median" if by_median else "crb"
    plot.points(scale.column(crb), lambda rows: with_ends(rows, scale.prefix + crb, scale))
    _draw_floor(plot, scale, scale.columns(result.summary))
    return plot.finish(scale.label(bound_name(scale, by_median)), if_empty=no_bound(by_median))


def plot_tradeoff(result: Result, ax: Axes | None = None, statistic: Statistic | None = None) -> Axes:
    """What the users' SINR target costs the radar: the CRB over the radar-only floor."""
    by_median = result.shows_medians(statistic)
    if ErrorScale.of(result).prefix:
        raise InputError("This run has no radar-only floor, as it cannot see its first unknown. Use plot_crb.")
    plot, crb = SweepPlot(result, ax, "users.sinr_db"), "crb_median" if by_median else "crb"

    def loss_db(rows: pd.DataFrame) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(with_ends(rows, crb) / rows["crb_floor"].to_numpy())

    plot.points(f"{crb}_over_floor_db", loss_db)
    label = f"{'Median' if by_median else 'Mean'} CRB over the radar-only floor (dB)"
    return plot.finish(label, if_empty=no_bound(by_median), span=0.2)


def plot_outage(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """The share of users whose true SINR misses its target."""
    plot = SweepPlot(result, ax, x)
    plot.points("outage_percent", lambda rows: 100 * with_ends(rows, "outage"))
    return plot.finish("Users below their SINR target (%)")


def plot_ber(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """The bit error rate. A point without any error is not drawn."""
    plot = SweepPlot(result, ax, x, is_log=True)
    plot.points("ber", lambda rows: with_ends(rows, "ber"))
    return plot.finish("Bit error rate", if_empty="No bit was wrong" if result.summary["ber"].count() else "No bits")


def plot_detection(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """The share of the targets that the detector found, as markers, against the theory's line."""
    if result.summary.get("tested_cells", pd.Series()).isna().all() and result.trials["power_dbm"].notna().any():
        raise InputError('This run detects nothing. Give the base station the estimator "cfar".')
    plot = SweepPlot(result, ax, x)
    plot.line("detected_theory", lambda rows: rows["detected_theory"])
    plot.points("detected", lambda rows: with_ends(rows, "detected"), joined=False)
    plot.ax.update_datalim([(1, 0), (1, 1)], updatex=False)
    label = Math(r"Probability of detection $P_\mathrm{d}$")
    return plot.finish(label, "Lines: Marcum's Q, cell known. Markers: simulated.", "No solved trial had a target")


def plot_metric(result: Result, name: str, ax: Axes | None = None, x: str | None = None) -> Axes:
    """The mean of a metric of your own, or any other column that has an interval, such as "sum_rate"."""
    known = [column.removesuffix("_low") for column in result.summary if column.endswith("_low")]
    if known and name not in known:
        raise InputError(f"This run has no metric {name!r}; {suggest(name, known)}.")
    plot = SweepPlot(result, ax, x)
    plot.points(name, lambda rows: with_ends(rows, name))
    return plot.finish(axis_label(name), if_empty="No trial has a value")


def bound_name(scale: ErrorScale, by_median: bool) -> str:
    return f"median {scale.crb}" if by_median else scale.crb.replace("CRB", "mean CRB")


def over_those_found(result: Result) -> list[str]:
    """What a label of errors must add if a detector decided which there are."""
    return ["over the targets found"] * int("detected" in result.summary and result.summary["detected"].notna().any())


def no_bound(by_median: bool) -> str:
    return "Half the trials or more have no finite CRB" if by_median else "No point has a finite mean CRB"


def _draw_floor(plot: SweepPlot, scale: ErrorScale, table: pd.DataFrame) -> None:
    if table["crb_floor"].notna().any() and not plot.is_empty:
        plot.line(scale.column("crb_floor"), lambda rows: scale(table.loc[rows.index, "crb_floor"]), **FLOOR_STYLE)
        plot.entries.append((Line2D([], [], **FLOOR_STYLE), "radar-only floor"))
