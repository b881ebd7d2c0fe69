"""The summary as tables of text, for the terminal and the report alike."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isacsim.common.errors import printable
from isacsim.report.labels import ErrorScale, value_texts
from isacsim.report.remarks import POSITION, far_above_the_bound, has_position, is_our_column, knowledge_line
from isacsim.results.columns import further_parameters
from isacsim.results.result import Result
from isacsim.results.summary import summarised_columns
from isacsim.statistics.sample import Sample, doubts_of, explain_doubts
from isacsim.study.study import ESTIMATOR, Statistic

Columns = dict[str, Callable[[Any], str]]  # by heading, the function that formats a row of the summary as a cell

_STATUS_HEADINGS = {"infeasible": "infeasible", "violated": "violated", "failed": "error"}
_FALSE_ALARM = "base_station.estimator.false_alarm"
_FRAME_COLUMNS = {
    "subcarriers": "subcarriers",
    "spacing (kHz)": "spacing_khz",
    "symbols": "length",
    "carrier (GHz)": "carrier_ghz",
    "band (MHz)": "bandwidth_mhz",
    "range cell (m)": "range_cell_m",
    "max range (m)": "max_range_m",
    "velocity cell (m/s)": "velocity_cell_mps",
    "max speed (m/s)": "max_velocity_mps",
}
_MEDIANS = (
    "The median is over all trials, an unsolved one counting as infinite. The normalised MSE is the mean of each\n"
    "solved trial's MSE over its CRB."
)


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def summary_tables(result: Result, statistic: Statistic | None = None) -> list[Table]:
    """The main table, then those that the run calls for, for each kind of target; then the frames' resolution."""
    tables = []
    for model, part in result.by_target().items():
        if part.summary.empty:
            continue
        own = [*_errors(part, statistic), *_position(part), *_subsets(part), *_detection(part), *_link(part)]
        own += _listed_columns(part)
        tables += [table._replace(title=f"{table.title}, {model} target") if model else table for table in own]
    if frames := result.run.get("frames"):
        rows = [[_number(frame.get(key), ".5g") for key in _FRAME_COLUMNS.values()] for frame in frames]
        tables.append(Table("Resolution and limits", list(_FRAME_COLUMNS), rows))
    return tables


def _errors(result: Result, statistic: Statistic | None) -> Iterator[Table]:
    """The mean CRB and MSE of each estimated quantity, each followed by its medians where those are shown.

    The first quantity's is the main table, which also has the SINR, the statuses and the solve time.
    """
    summary, by_median = result.summary, result.shows_medians(statistic)
    for index, scale in enumerate(ErrorScale.all_of(result)):
        is_main = index == 0
        if not is_main and summary[f"{scale.prefix}crb"].isna().all():
            continue
        columns = _means(scale, scale.prefix) | {"MSE/CRB": _plain(f"{scale.prefix}mse_over_crb", "#.4g")}
        title, notes = f"The {scale.quantity.name}", []
        if is_main:
            notes.append("Means are over the solved trials. SINR is the worst user's, in dB.")
            if summary["bayesian_bound"].notna().any():
                columns["MSE/Bayesian"] = _plain("mse_over_bayesian_bound", "#.4g")
                notes.append("An estimator with a prior may beat the CRB; its bound is the Bayesian one.")
        if summary["detected"].notna().any():
            columns["detected"] = _percent("detected")
            notes.append("Errors are over the detected targets, and bounds over all.")
        lines = [" ".join(notes)]
        if is_main:
            count = f"Trials: {summary['trials'].max()}"
            title = f"{count}. {title}" if len(result.quantities) > 1 else count
            # A detector's outliers are its false alarms, which have their own table.
            if is_our_column(result, "outlier") and (summary["outlier"][summary["detected"].isna()] > 0).any():
                columns["outliers"] = _percent("outlier")
            columns |= _outcomes()
            lines += [knowledge_line(result), *_warnings(result, scale, by_median), *far_above_the_bound(result)]
        yield _table(title, result, columns, "\n".join(lines))
        if by_median:
            yield _medians(result, scale)._replace(note=_MEDIANS if is_main else "")


def _position(result: Result) -> Iterator[Table]:
    """The position's CRB and error in metres, if a position follows from the estimates."""
    if has_position(result):
        columns = _means(POSITION, POSITION.prefix)
        columns["MSE/CRB"] = lambda row: _number(np.divide(row["position_mse"], row["position_crb"] or np.nan), "#.4g")
        yield _table("The position", result, columns)


def _warnings(result: Result, scale: ErrorScale, by_median: bool) -> Iterator[str]:
    """The lines under the main table about means that cannot be trusted, and about rows from changed code."""
    if result.summary.apply(partial(_is_doubted, f"{scale.prefix}crb"), axis=1).any():
        advice = " Use the medians." if by_median else ""
        yield f"* This mean cannot be trusted: {_doubts(result)}.{advice}"
    if mixed_from := result.run.get("mixed_from"):
        yield f"These rows are mixed: their code or data changed at trial {', '.join(map(str, mixed_from))}."


def _doubts(result: Result) -> str:
    """Why the starred means cannot be trusted."""
    samples = (
        Sample({name: column.to_numpy() for name, column in rows.items()}, further_parameters(result.run))
        for _, rows in result.trials.groupby([*result.sweep, "precoder"], sort=False)
    )
    return explain_doubts(doubts_of(samples))


def _outcomes() -> Columns:
    """The main table's columns of the worst SINR, the percentage of each unsolved status, and the solve time."""
    columns: Columns = {"SINR": _plain("min_sinr_db", "z.1f")}
    columns |= {name: _percent(f"{status}_share") for name, status in _STATUS_HEADINGS.items()}
    columns["solve (ms)"] = lambda row: _number(1e3 * row["solve_s"], ".4g" if row["solve_s"] > 0.1 else ".3g")
    return columns


def _medians(result: Result, scale: ErrorScale) -> Table:
    """The table of one quantity's median CRB and normalised MSE."""
    columns: Columns = {
        f"median {scale.crb}{_unit(scale)} [95%]": _with_interval(f"{scale.prefix}crb_median", ".3e", scale),
        "normalised MSE [95%]": _with_interval(f"{scale.prefix}normalised_mse", "#.4g"),
        "solved": lambda row: f"{row['solved']}/{row['trials']}",
    }
    title = f"Medians of the {scale.quantity.name}" if len(result.quantities) > 1 else "Medians"
    return _table(title, result, columns)


def _subsets(result: Result) -> Iterator[Table]:
    """The CRB and MSE over the trials that every precoder solved, and over those that violated a constraint."""
    summary, scale = result.summary, ErrorScale.of(result)
    if scale.prefix:  # the summary has these means for the first quantity only
        return
    if (summary["common_trials"] < summary["solved"]).any():
        columns = {"trials": lambda row: str(row["common_trials"])} | _means(scale, "common_")
        yield _table("On the trials that every precoder solved", result, columns)
    violated = summary[summary["violated_share"] > 0]
    if len(violated):
        columns = {"violated": _percent("violated_share")}
        columns[scale.crb + _unit(scale)] = lambda row: _number(scale(row["violated_crb"]))
        columns[scale.mse + _unit(scale)] = lambda row: _number(scale(row["violated_mse"]))
        yield _table("On the trials where a constraint was broken", result, columns, rows=violated)


def _detection(result: Result) -> Iterator[Table]:
    """The probabilities of detection and of false alarm, if the run has a detector."""
    if result.summary["tested_cells"].isna().all():
        return
    estimator = result.run["scenario"]["base_station"].get("estimator") or {}
    columns: Columns = {
        "SNR (dB)": _plain("detection_snr_db", "z.1f"),
        "detected [95%]": _with_interval("detected", ".3f"),
        "theory": _plain("detected_theory", ".3f"),
        "false alarms per cell [95%]": _with_interval("false_alarm_rate", ".2e"),
    }
    if not {_FALSE_ALARM, "base_station.estimator"} & result.sweep.keys():
        setting = result.point.get(_FALSE_ALARM, estimator.get("false_alarm"))
        listed = {entry["label"]: entry.get("false_alarm") for entry in result.run["scenario"].get("estimators", ())}
        fixed = listed.get(result.point.get(ESTIMATOR), setting)
        columns["set to"] = lambda row: _number(listed.get(row.get(ESTIMATOR), fixed), ".2e")
    note = "SNR is after integration. The theory is Marcum's Q for a known cell; searching costs about 1 dB more."
    yield _table("Detection, in the solved trials", result, columns, note)


def _link(result: Result) -> Iterator[Table]:
    """The users' measured SINR, outage and error rates, if symbols carried bits or a user was in outage."""
    summary, trials = result.summary, result.trials
    if summary["ber"].notna().any() or trials.loc[trials["status"] != "violated", "outage"].any():
        columns = {"measured SINR (dB)": _plain("measured_min_sinr_db", "z.1f")}
        columns["below threshold (%) [95%]"] = _with_interval("outage", ".3g", lambda fraction: 100 * fraction)
        if summary["ber"].notna().any():
            columns |= {"BER [95%]": _with_interval("ber", ".2e"), "BLER [95%]": _with_interval("bler", ".3g")}
        yield _table("What the users got, in the trials that sent a frame or found no beams", result, columns)


def _listed_columns(result: Result) -> Iterator[Table]:
    """The tables that the entries of `results/columns.py` ask for. A built-in column with no values is left out."""
    tables: dict[str, Columns] = {}
    for name, column in summarised_columns(result.run).items():
        is_metric = name in result.metrics
        if column.table is None or (result.summary[name].isna().all() and not is_metric):
            continue
        heading = f"{column.label} ({column.unit})" if column.unit and not is_metric else column.label
        columns = tables.setdefault(f"{column.table}, in {column.over.value}", {})
        if f"{name}_low" in result.summary:
            columns[f"{heading} [95%]"] = partial(_plus_minus, name)
        else:
            columns[heading] = _plain(name, ".5g")
    for title, columns in tables.items():
        yield _table(title, result, columns)


def _table(title: str, result: Result, columns: Columns, note: str = "", rows: pd.DataFrame | None = None) -> Table:
    """Format `rows`, by default the whole summary, as the swept keys, the precoder, and then these columns."""
    names = {key: dict(zip(values, value_texts(values), strict=True)) for key, values in result.sweep.items()}
    texts = [
        [*(names[key][row[key]] for key in names), row["precoder"], *(show(row) for show in columns.values())]
        for row in (result.summary if rows is None else rows).to_dict("records")
    ]
    return Table(title, [*names, "precoder", *columns], texts, note)


def _unit(scale: ErrorScale) -> str:
    """The unit for a heading, in brackets, or "" for a power gain."""
    return f" ({scale.unit.replace('degrees', 'deg')})" if scale.is_root else ""


def _means(scale: ErrorScale, prefix: str) -> Columns:
    """The columns of the mean CRB and MSE named with `prefix`. An untrusted mean has a star, and no interval."""

    def shown(name: str, with_interval: bool, row: Any) -> str:
        mean, low, high = (scale(row[name + end]) for end in ("", "_low", "_high"))
        if _is_doubted(name, row):
            return f"{_number(mean)}*"
        return _number(mean) + (f" ±{(high - mean) / mean:.1%}" if with_interval and high > low else "")

    return {
        scale.crb + _unit(scale): partial(shown, f"{prefix}crb", False),
        f"{scale.mse}{_unit(scale)} [95%]": partial(shown, f"{prefix}mse", True),
    }


def _is_doubted(name: str, row: Any) -> bool:
    """Whether this row of the summary has a value of `name`, and its means cannot be trusted."""
    return not row["mean_trusted"] and not np.isnan(row[name])


def _plain(name: str, form: str) -> Callable[[Any], str]:
    """A formatter of the summary's column `name`, with the format specification `form`."""
    return lambda row: _number(row[name], form)


def _with_interval(name: str, form: str, scale: Any = float) -> Callable[[Any], str]:
    """A formatter of the column `name` as "value [low, high]", after applying `scale` to all three."""

    def shown(row: Any) -> str:
        value, low, high = (_number(scale(row[name + end]), form) for end in ("", "_low", "_high"))
        return value if "-" in (low, high) or low == "inf" else f"{value} [{low}, {high}]"

    return shown


def _plus_minus(name: str, row: Any) -> str:
    """The column `name` as "value ±half-width", or as "value [low, high]" if its interval is asymmetric."""
    below, above = row[name] - row[f"{name}_low"], row[f"{name}_high"] - row[name]
    if abs(above - below) > 0.1 * above > 1e-9 * abs(row[name]):
        return _with_interval(name, ".4g")(row)
    return _number(row[name], ".5g") + (f" ±{above:.2g}" if above > 1e-6 * abs(row[name]) else "")


def _number(value: float | None, form: str = ".3e") -> str:
    """A formatted number, or "-" for none. Zero is written without an exponent."""
    if value is None or np.isnan(value):
        return "-"
    return "0" if value == 0 and "e" in form else format(value, form)


def _percent(name: str) -> Callable[[Any], str]:
    """A formatter of the column `name`, a fraction, as a percentage."""
    return lambda row: "-" if np.isnan(row[name]) else f"{100 * row[name]:.3g}%"


def print_summary(result: Result, statistic: Statistic | None = None) -> None:
    """Print the summary as tables: the CRB and MSE of each parameter, then whatever else the run has values of.

    Args:
        result: The run, or a part of it from `Result.where`.
        statistic: "mean" prints the means, "median" adds the medians, and "auto" adds them if a mean cannot be
            trusted. By default the run's.
    """
    for table in summary_tables(result, statistic):
        lines = [["".join(filter(str.isprintable, text)) for text in row] for row in (table.header, *table.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        print(printable(table.title), *("  ".join(map(str.rjust, line, widths)) for line in lines), sep="\n")
        print(f"{printable(table.note)}\n" if table.note else "")
