"""The summary of a run: means, medians and shares, with their 95% intervals (docs/statistics.md)."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isacsim.common.units import RealArray, from_db, to_db
from isacsim.results.columns import SOLVED, Row, further_parameters
from isacsim.results.sample import Sample, given
from isacsim.statistics import intervals
from isacsim.statistics.intervals import Interval

_SHARES = ("optimal", "infeasible", "violated", "error")
_FALSE_ALARM_BURST = 10  # what a trial is taken to hold at worst, while none has had a false alarm


def summarise(
    trials: pd.DataFrame, sweep_keys: Sequence[str], unknowns: Iterable[str] = (), metrics: Iterable[str] = ()
) -> pd.DataFrame:
    """A row for each sweep point and precoder. `unknowns` and `metrics` have further columns."""
    keys = [*sweep_keys, "precoder"]
    solved = trials["status"].isin(SOLVED)
    by_all = solved.groupby([trials[key] for key in (*sweep_keys, "trial")], sort=False).transform("all")
    columns = {name: column.to_numpy() for name, column in trials.assign(common=by_all).items()}
    groups = trials.groupby(keys, sort=False).ngroup().to_numpy()
    order = np.argsort(groups, kind="stable")
    rows = []
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []:
        own = {name: column[members] for name, column in columns.items()}
        rows.append({key: own[key][0] for key in keys} | _row(Sample(own, unknowns), metrics))
    return pd.DataFrame(rows)


def summary_columns(run: Mapping[str, Any]) -> list[str]:
    """The names that a summary of this run has, its metrics aside."""
    columns = collections.defaultdict(lambda: np.ones(1), status=np.array([""]), common=np.ones(1, bool))
    return ["common", *_row(Sample(columns, further_parameters(run)), ())]


def _row(sample: Sample, metrics: Iterable[str]) -> Row:
    """Each interval as three columns. Those of format version 1 come first, in their order."""
    figures = _outcomes(sample) | _first_errors(sample) | _communication(sample)
    figures |= {"mean_trusted": int(sample.mean_is_trusted)} | _medians(sample, "")
    figures |= {name: intervals.student(sample.sent(name)) for name in ("sum_rate", "energy_efficiency")}
    figures |= _detection(sample)
    for prefix in sample.prefixes[1:]:
        figures |= _further_errors(sample, prefix) | _medians(sample, prefix)
    for name in _SHARES:
        _, low, high = intervals.share(1.0 * (sample["status"] == name))
        figures |= {f"{name}_share_low": low, f"{name}_share_high": high}
    figures |= {name: _metric(sample.sent(name)) for name in metrics}
    row: Row = {}
    for name, figure in figures.items():
        names = (name, f"{name}_low", f"{name}_high")
        row |= dict(zip(names, figure, strict=True)) if isinstance(figure, Interval) else {name: figure}
    return row


def _outcomes(sample: Sample) -> Row:
    shares = {f"{name}_share": np.mean(sample["status"] == name) for name in _SHARES}
    return {"trials": len(sample.is_solved), "solved": int(sample.is_solved.sum())} | shares


def _first_errors(sample: Sample) -> Row:
    common, violated = sample["common"], sample["status"] == "violated"
    row: Row = {name: intervals.student(sample.solved(name)) for name in ("crb", "mse")}
    for name in ("crb_frame", "crb_floor", "bayesian_bound", "objective", "lower_bound", "gap"):
        row[name] = intervals.mean(sample.solved(name))
    for name in ("crb", "crb_frame", "bayesian_bound"):
        row[f"mse_over_{name}"] = intervals.ratio_of_means(*sample.pairs("mse", name))
    row["common_trials"] = int(common.sum())
    row |= {f"common_{name}": intervals.student(given(sample[name][common])) for name in ("crb", "mse")}
    return row | {f"violated_{name}": intervals.mean(given(sample[name][violated])) for name in ("crb", "mse")}


def _further_errors(sample: Sample, prefix: str) -> Row:
    row: Row = {name: intervals.student(sample.solved(prefix + name)) for name in ("crb", "mse")}
    row["crb_frame"] = intervals.mean(sample.solved(f"{prefix}crb_frame"))
    for name in ("crb", "crb_frame"):
        row[f"mse_over_{name}"] = intervals.ratio_of_means(*sample.pairs(f"{prefix}mse", prefix + name))
    return {prefix + name: figure for name, figure in row.items()}


def _medians(sample: Sample, prefix: str) -> Row:
    median, normalised = sample.crb_median(prefix), sample.normalised_mse(prefix)
    row: Row = {"crb_median": median, "normalised_mse": normalised}
    row["mse_at_median"] = intervals.product(median, normalised)
    for name in ("crb_frame",) if prefix else ("crb_frame", "bayesian_bound"):
        row[f"{name}_at_median"] = median.value * intervals.mean(sample.over_crb(prefix, name))
    return {prefix + name: figure for name, figure in row.items()}


def _communication(sample: Sample) -> Row:
    row: Row = {
        name: to_db(intervals.mean(from_db(sample.sent(name)))) for name in ("min_sinr_db", "measured_min_sinr_db")
    }
    row["outage"] = intervals.share(given(sample["outage"]))  # also of a precoder that found no beams
    row |= {"ber": intervals.rare_share(sample.sent("ber")), "bler": intervals.share(sample.sent("bler"))}
    return row | {name: intervals.mean(sample.sent(name)) for name in ("iterations", "solve_s")}


def _detection(sample: Sample) -> Row:
    alarms, cells = sample.pairs("false_alarms", "tested_cells")
    row: Row = {"detected": intervals.share(sample.solved("detected")), "false_alarm_rate": Interval()}
    if (size := intervals.mean(cells)) > 0:
        row["false_alarm_rate"] = intervals.rare_share(alarms / size, min(_FALSE_ALARM_BURST / size, 1))
    names = ("detected_theory", "false_alarms", "tested_cells")
    row |= {name: intervals.mean(sample.solved(name)) for name in names}
    return row | {"detection_snr_db": to_db(intervals.mean(from_db(sample.solved("detection_snr_db"))))}


def _metric(values: RealArray) -> Interval:
    """One that says yes or no is a share."""
    return intervals.share(values) if np.isin(values, (0, 1)).all() else intervals.student(values, least=-np.inf)
