"""The trade-off between the users' rate and the radar's CRB."""

import numpy as np
from matplotlib.axes import Axes

from isacsim.common.errors import InputError
from isacsim.common.names import suggest
from isacsim.report.curves import bound_name, no_bound_text
from isacsim.report.drawn import keep_numbers
from isacsim.report.labels import ErrorScale, column_label
from isacsim.report.series import as_columns, cut_into_series, draw_bars, drawable, widen, with_ends
from isacsim.report.style import axes_or_new, finish, restyled, say_why_empty
from isacsim.report.sweep_plot import unsolved_percent
from isacsim.report.ticks import set_ticks
from isacsim.results.result import Result
from isacsim.study.study import Statistic

_LOSS = "crb_loss_db"


def loss_keys(result: Result) -> list[str]:
    """The swept `crb_loss_db` keys. Each says by how much a precoder may raise the CRB to gain rate."""
    return [key for key in result.sweep if key.endswith(f".{_LOSS}")]


def plot_frontier(
    result: Result,
    ax: Axes | None = None,
    of: str | None = None,
    statistic: Statistic | None = None,
    y: str = "sum_rate",
) -> Axes:
    """Plot the mean sum rate against the CRB, along a sweep of a precoder's `crb_loss_db`.

    A precoder whose `crb_loss_db` is not swept is one point.

    Args:
        result: The run, or a part of it from `Result.where`.
        ax: The Axes to draw on. By default a new figure, one journal column wide.
        of: The estimated parameter, such as "range". By default the first that the run has bounds or errors of.
        statistic: "mean", "median", or "auto" for means unless one cannot be trusted. By default the run's.
        y: The column on the vertical axis: any of the summary that has an interval, such as "energy_efficiency".

    Returns:
        The Axes.

    Raises:
        InputError: If no `crb_loss_db` is swept, or there is no such column.
    """
    keys = loss_keys(result)
    if not keys or result.summary.empty:
        raise InputError(f"This plot needs trials of a sweep such as precoders.sum-rate.{_LOSS}.")
    known = [name.removesuffix("_low") for name in result.summary if name.endswith("_low")]
    if y not in known:
        raise InputError(f"This run has no metric {y!r}; {suggest(y, known)}.")
    scale, by_median, ax = ErrorScale.of(result, of), result.shows_medians(statistic), axes_or_new(ax)
    crb = "crb_median" if by_median else "crb"
    curves, entries = cut_into_series(result, result.summary, [key for key in result.sweep if key not in keys])
    ax.set_xscale("log")
    for setting, rows, style in curves:
        # A precoder's rows repeat along the other precoders' swept losses. Keep one for each loss of its own.
        its_keys = _own_keys(setting["precoder"], keys)
        rows = rows.drop_duplicates(its_keys).sort_values(its_keys) if its_keys else rows[:1]
        bounds, rates = with_ends(rows, scale.prefix + crb, scale), with_ends(rows, y)
        numbers = setting | {_LOSS: rows[its_keys[0]].to_numpy() if its_keys else np.nan}
        numbers |= as_columns(scale.column(crb), bounds) | as_columns(y, rates)
        keep_numbers(ax, [numbers | {"unsolved_percent": unsolved_percent(rows)}])
        if style:  # a curve beyond those that can be told apart has none, and only its numbers are kept
            places = drawable(bounds[0], is_log=True)
            ax.plot(places, rates[0], **(style if its_keys else restyled(style, linestyle="")))
            draw_bars(ax, places, rates, style["color"])
            draw_bars(ax, rates[0], bounds, style["color"], along="x")
    for index, (handle, label) in enumerate(entries):  # the legend
        rows = result.summary[result.summary["precoder"] == label]
        if len(rows):  # the entry is a precoder's, and not that of another swept key
            if not _own_keys(label, keys):
                handle.set(linestyle="")
            entries[index] = handle, _with_unsolved(label, unsolved_percent(rows))
    for along in "xy":
        set_ticks(getattr(ax, f"{along}axis"))
        widen(ax, along)
    if not np.isfinite(result.summary[scale.prefix + crb] + result.summary[y]).any():
        say_why_empty(ax, no_bound_text(by_median))
        ax.set(xscale="linear", xticks=[])
    return finish(ax, scale.label(bound_name(scale, by_median)), column_label(result, y), entries)


def _own_keys(label: str, keys: list[str]) -> list[str]:
    """Those of the swept `crb_loss_db` keys that act on the precoder with this label."""
    return [key for key in keys if key in (f"precoders.{label}.{_LOSS}", f"base_station.precoder.{_LOSS}")]


def _with_unsolved(label: str, percent: np.ndarray) -> str:
    """A precoder's label for the legend, with the percentage of unsolved trials at its points if there are any."""
    most = percent.max()
    if not most:
        return label
    return f"{label} (up to {most:.3g}% unsolved)" if percent.min() < most else f"{label} ({most:.3g}% unsolved)"
