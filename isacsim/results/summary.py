"""The summary of a run: means, medians and proportions, with their 95% intervals (docs/statistics.md).

Each column is aggregated as its entry in `columns.py` says. This module adds the statistics that combine several
columns, such as the MSE over the CRB.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isacsim.results.columns import Column, Row, columns_of, further_parameters, metrics_of
from isacsim.results.formats import RELEASED_SUMMARY_ORDER
from isacsim.statistics import intervals
from isacsim.statistics.intervals import Interval
from isacsim.statistics.sample import SOLVED, Sample, without_nan

Statistics = dict[str, Interval | float]

_COUNTED_STATUSES = ("optimal", "infeasible", "violated", "error")
_FALSE_ALARM_BURST = 10  # the most false alarms that a trial is assumed to have, while none has been seen


def summarise(trials: pd.DataFrame, run: Mapping[str, Any]) -> pd.DataFrame:
    """One row of statistics for each sweep point and precoder. `run` is the content of `run.json`."""
    sweep_keys, columns, parameters = list(run["scenario"]["sweep"]), summarised_columns(run), further_parameters(run)
    keys = [*sweep_keys, "precoder"]
    solved = trials["status"].isin(SOLVED)
    solved_by_all = solved.groupby([trials[key] for key in (*sweep_keys, "trial")], sort=False).transform("all")
    arrays = {name: column.to_numpy() for name, column in trials.assign(common=solved_by_all).items()}
    group_of_row = trials.groupby(keys, sort=False).ngroup().to_numpy()
    order = np.argsort(group_of_row, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group_of_row[order])) + 1) if len(order) else []
    rows = []
    for members in groups:
        group = {name: values[members] for name, values in arrays.items()}
        sample = Sample(group, parameters)
        rows.append({key: group[key][0] for key in keys} | _summary_row(sample, columns))
    return pd.DataFrame(rows)


def reserved_summary_names(parameters: Mapping[str, str]) -> list[str]:
    """The summary's columns that no metric or swept key may be named after, given the further parameters' units."""
    run = {"scenario": {"sweep": {}}, "targets": {"": {"quantities": [("first", ""), *parameters.items()]}}}
    reserved = {name: column for name, column in summarised_columns(run).items() if column.is_reserved}
    one_empty_trial = Sample({"status": np.array([""]), "common": np.ones(1, bool)}, parameters)
    return ["common", *_summary_row(one_empty_trial, reserved)]


def summarised_columns(run: Mapping[str, Any]) -> dict[str, Column]:
    """The columns of this run whose aggregate stands in the summary under their name."""
    taken = {name + end for name in metrics_of(run) for end in ("", "_low", "_high")}
    return {name: column for name, column in columns_of(run).items() if _is_summarised(column, taken)}


def _is_summarised(column: Column, taken: set[str]) -> bool:
    """A column that is not reserved is left out if one of its names in the summary is `taken`, as by `nees_low`."""
    if column.aggregate is None:
        return False
    return column.is_reserved or taken.isdisjoint(column.name + end for end in ("", "_low", "_high"))


def _summary_row(sample: Sample, columns: Mapping[str, Column]) -> Row:
    """The statistics of one sweep point and precoder, in the order of the summary's columns."""
    aggregates: Statistics = {}
    for name, column in columns.items():
        if column.aggregate:
            aggregates[name] = column.aggregate(sample.values(name, column.over))
    available = aggregates | _status_counts(sample) | _combined_errors(sample) | _false_alarm_rate(sample)
    statistics = {name: available[name] for name in RELEASED_SUMMARY_ORDER}
    for prefix in sample.prefixes[1:]:
        statistics |= {prefix + name: aggregates[prefix + name] for name in ("crb", "mse", "crb_frame")}
        statistics |= _against_bounds(sample, prefix, ("crb", "crb_frame"))
    for status in _COUNTED_STATUSES:
        _, low, high = intervals.proportion((sample["status"] == status).astype(float))
        statistics |= {f"{status}_share_low": low, f"{status}_share_high": high}
    statistics |= {name: value for name, value in aggregates.items() if name not in statistics}
    return _flattened(statistics)


def _flattened(statistics: Statistics) -> Row:
    """Spread each interval over the three columns NAME, NAME_low and NAME_high."""
    row: Row = {}
    for name, statistic in statistics.items():
        if isinstance(statistic, Interval):
            row |= {name: statistic.value, f"{name}_low": statistic.low, f"{name}_high": statistic.high}
        else:
            row[name] = statistic
    return row


def _status_counts(sample: Sample) -> Statistics:
    """How many trials there are, how many are solved, and the fraction with each status."""
    fractions: Statistics = {f"{status}_share": np.mean(sample["status"] == status) for status in _COUNTED_STATUSES}
    return {"trials": len(sample.is_solved), "solved": int(sample.is_solved.sum())} | fractions


def _combined_errors(sample: Sample) -> Statistics:
    """The first parameter's MSE against its bounds, and its CRB and MSE over two subsets of the trials.

    The subsets are the trials that every precoder solved ("common"), and those that violated a constraint.
    """
    common, violated = sample["common"], sample["status"] == "violated"
    statistics = _against_bounds(sample, "", ("crb", "crb_frame", "bayesian_bound"))
    statistics |= {"common_trials": int(common.sum()), "mean_trusted": int(sample.mean_is_trusted)}
    for name in ("crb", "mse"):
        statistics[f"common_{name}"] = intervals.student(without_nan(sample[name][common]))
        statistics[f"violated_{name}"] = intervals.mean(without_nan(sample[name][violated]))
    return statistics


def _against_bounds(sample: Sample, prefix: str, bounds: tuple[str, ...]) -> Statistics:
    """One parameter's mean MSE over the mean of each bound, and its statistics at the median CRB.

    The parameter's columns begin with `prefix`. A value "at the median" is the mean of its ratio to the CRB in each
    trial, times the median CRB, which stays finite where the mean CRB does not.
    """
    statistics: Statistics = {}
    for bound in bounds:
        statistics[f"mse_over_{bound}"] = intervals.ratio_of_means(*sample.pairs(f"{prefix}mse", prefix + bound))
    median, normalised = sample.crb_median(prefix), sample.normalised_mse(prefix)
    statistics |= {"crb_median": median, "normalised_mse": normalised}
    statistics["mse_at_median"] = intervals.product(median, normalised)
    for bound in bounds:
        if bound != "crb":
            statistics[f"{bound}_at_median"] = median.value * intervals.mean(sample.over_crb(prefix, bound))
    return {prefix + name: value for name, value in statistics.items()}


def _false_alarm_rate(sample: Sample) -> Statistics:
    """All false alarms of the solved trials over all the cells that were tested in them."""
    alarms, cells = sample.pairs("false_alarms", "tested_cells")
    mean_cells = intervals.mean(cells)
    if not mean_cells > 0:
        return {"false_alarm_rate": Interval()}
    worst_rate = min(_FALSE_ALARM_BURST / mean_cells, 1)
    return {"false_alarm_rate": intervals.rare_proportion(alarms / mean_cells, worst_rate)}
