"""Figures of the summary over a swept key. Their error bars are 95% confidence intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isacsim.common.errors import InputError
from isacsim.common.names import suggest
from isacsim.report.labels import ErrorScale, Math, column_label
from isacsim.report.remarks import POSITION, has_position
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
    """Plot the CRB as lines and the simulated estimation error as markers, over a swept key.

    A grey line is the CRB with no users to serve. A parameter with a unit is shown as an RMSE, with angles in degrees.
    The CRB of the frame that was sent is added where it is over 3% from the design's, and so is any Bayesian bound.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.
        of: The estimated parameter, such as "range". By default the first that the run has bounds or errors of.
        statistic: "mean", "median", or "auto" for means unless one cannot be trusted. By default the run's.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep, or does not estimate `of`.
    """
    scale, by_median = ErrorScale.of(result, of), result.shows_medians(statistic)
    plot, table = SweepPlot(result, ax, x, is_log=True), scale.columns(result.summary)
    crb, suffix = ("crb_median", "_at_median") if by_median else ("crb", "")
    plot.line(scale.column(crb), lambda rows: scale(table.loc[rows.index, crb]))
    plot.points(scale.column(f"mse{suffix}"), lambda rows: with_ends(rows, f"{scale.prefix}mse{suffix}", scale), False)
    for name, (marker, label) in _FURTHER_BOUNDS.items():
        bounds = table[name + suffix]
        is_shown = bounds.notna() if name == "bayesian_bound" else (bounds / table[crb] - 1).abs() > _NOTABLE
        if is_shown.any():
            style: dict[str, Any] = {"marker": marker, "markersize": 3.5, "markeredgewidth": 0.5, "linewidth": 0.4}
            plot.line(scale.column(name + suffix), lambda rows, own=bounds: scale(own[rows.index]), **style)  # type: ignore[misc]
            plot.entries.append((Line2D([], [], color="0.3", **style), label))
    _draw_floor(plot, scale, table)
    remarks = ["at the median CRB"] if by_median else []
    label = scale.label(scale.mse, *remarks, *detection_remarks(result))
    return plot.finish(label, f"Lines: {bound_name(scale, by_median)}. Markers: simulated.", no_bound_text(by_median))


def plot_position_error(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """Plot the position's root CRB as lines and its RMSE as markers, in metres, over a swept key.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep, or no position follows from its estimates.
    """
    if not has_position(result):
        raise InputError("This run estimates no position. That needs a point target with a range, on subcarriers.")
    scale, plot = POSITION, SweepPlot(result, ax, x, is_log=True)
    plot.line(scale.column("crb"), lambda rows: scale(rows["position_crb"]))
    plot.points(scale.column("mse"), lambda rows: with_ends(rows, "position_mse", scale), False)
    label = scale.label(scale.mse, *detection_remarks(result))
    return plot.finish(label, f"Lines: {bound_name(scale, False)}. Markers: simulated.", no_bound_text(False))


def plot_crb(
    result: Result,
    ax: Axes | None = None,
    x: str | None = None,
    of: str | None = None,
    statistic: Statistic | None = None,
) -> Axes:
    """Plot the CRB over a swept key, with the CRB for no users as a grey line.

    A parameter with a unit is shown by the root of its CRB, with angles in degrees.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.
        of: The estimated parameter, such as "range". By default the first that the run has bounds or errors of.
        statistic: "mean", "median", or "auto" for means unless one cannot be trusted. By default the run's.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep, or does not estimate `of`.
    """
    scale, by_median = ErrorScale.of(result, of), result.shows_medians(statistic)
    plot, crb = SweepPlot(result, ax, x, is_log=True), "crb_median" if by_median else "crb"
    plot.points(scale.column(crb), lambda rows: with_ends(rows, scale.prefix + crb, scale))
    _draw_floor(plot, scale, scale.columns(result.summary))
    return plot.finish(scale.label(bound_name(scale, by_median)), if_empty=no_bound_text(by_median))


def plot_tradeoff(result: Result, ax: Axes | None = None, statistic: Statistic | None = None) -> Axes:
    """Plot what serving the users costs the radar, 10 log10(CRB / CRB with no users), over the SINR threshold.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        statistic: "mean", "median", or "auto" for means unless one cannot be trusted. By default the run's.

    Returns:
        The Axes.

    Raises:
        InputError: If the run does not sweep `users.sinr_db`.
    """
    by_median = result.shows_medians(statistic)
    if ErrorScale.of(result).prefix:
        raise InputError("This run has no radar-only floor, as it cannot estimate its first parameter. Use plot_crb.")
    plot, crb = SweepPlot(result, ax, "users.sinr_db"), "crb_median" if by_median else "crb"

    def loss_db(rows: pd.DataFrame) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(with_ends(rows, crb) / rows["crb_floor"].to_numpy())

    plot.points(f"{crb}_over_floor_db", loss_db)
    label = f"{'Median' if by_median else 'Mean'} CRB over the radar-only floor (dB)"
    return plot.finish(label, if_empty=no_bound_text(by_median), span=0.2)


def plot_outage(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """Plot the percentage of users whose SINR on the true channel is below their threshold, over a swept key.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep.
    """
    plot = SweepPlot(result, ax, x)
    plot.points("outage_percent", lambda rows: 100 * with_ends(rows, "outage"))
    return plot.finish("Users below their SINR threshold (%)")


def plot_ber(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """Plot the bit error rate over a swept key, on a logarithmic axis. A point without any error is not drawn.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep.
    """
    plot = SweepPlot(result, ax, x, is_log=True)
    plot.points("ber", lambda rows: with_ends(rows, "ber"))
    return plot.finish("Bit error rate", if_empty="No bit was wrong" if result.summary["ber"].count() else "No bits")


def plot_detection(result: Result, ax: Axes | None = None, x: str | None = None) -> Axes:
    """Plot the probability of detection over a swept key: simulated as markers, and by Marcum's Q as lines.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep, or its estimator is not "cfar".
    """
    if result.summary.get("tested_cells", pd.Series()).isna().all() and result.trials["power_dbm"].notna().any():
        raise InputError('This run detects nothing. Give the base station the estimator "cfar".')
    plot = SweepPlot(result, ax, x)
    plot.line("detected_theory", lambda rows: rows["detected_theory"])
    plot.points("detected", lambda rows: with_ends(rows, "detected"), joined=False)
    plot.ax.update_datalim([(1, 0), (1, 1)], updatex=False)
    label = Math(r"Probability of detection $P_\mathrm{d}$")
    return plot.finish(label, "Lines: Marcum's Q, cell known. Markers: simulated.", "No solved trial had a target")


def plot_metric(result: Result, name: str, ax: Axes | None = None, x: str | None = None) -> Axes:
    """Plot the mean of a metric, with its 95% confidence interval, over a swept key.

    Args:
        result: The run, or a part of it from `Result.where`.
        name: A metric of your own, or any other column of the summary that has an interval, such as "sum_rate".
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        x: The swept key along the horizontal axis. By default the numeric one with the most values. The other swept
            keys make further curves.

    Returns:
        The Axes.

    Raises:
        InputError: If the run has no sweep, or no such column.
    """
    known = [column.removesuffix("_low") for column in result.summary if column.endswith("_low")]
    if known and name not in known:
        raise InputError(f"This run has no metric {name!r}; {suggest(name, known)}.")
    plot = SweepPlot(result, ax, x)
    plot.points(name, lambda rows: with_ends(rows, name))
    return plot.finish(column_label(result, name), if_empty="No trial has a value")


def bound_name(scale: ErrorScale, by_median: bool) -> str:
    """What a figure calls the CRB that it draws, such as "root mean CRB" or "median root CRB"."""
    return f"median {scale.crb}" if by_median else scale.crb.replace("CRB", "mean CRB")


def detection_remarks(result: Result) -> list[str]:
    """The remark for an axis of errors if the run has a detector, as only detected targets have errors. Else none."""
    has_detector = "detected" in result.summary and result.summary["detected"].notna().any()
    return ["over the detected targets"] if has_detector else []


def no_bound_text(by_median: bool) -> str:
    """The text for a figure that has no finite CRB to draw."""
    return "Half the trials or more have no finite CRB" if by_median else "No point has a finite mean CRB"


def _draw_floor(plot: SweepPlot, scale: ErrorScale, table: pd.DataFrame) -> None:
    """Add the radar-only floor, which is the CRB with no users to serve, unless the figure is empty."""
    if table["crb_floor"].notna().any() and not plot.is_empty:
        plot.line(scale.column("crb_floor"), lambda rows: scale(table.loc[rows.index, "crb_floor"]), **FLOOR_STYLE)
        plot.entries.append((Line2D([], [], **FLOOR_STYLE), "radar-only floor"))
