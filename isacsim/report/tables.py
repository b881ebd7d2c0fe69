"""The summary as tables of text, for the terminal and the report alike."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isacsim.common.errors import printable
from isacsim.report.labels import ErrorScale, value_texts
from isacsim.results.columns import further_parameters
from isacsim.results.result import Result
from isacsim.results.sample import Sample, explain_doubts
from isacsim.study.study import Statistic

Columns = dict[str, Callable[[Any], str]]

_SHARES = {"infeasible": "infeasible", "violated": "violated", "failed": "error"}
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
    tables = [
        table._replace(title=f"{table.title}{model and f', {model} target'}")
        for model, part in result.by_target().items()
        if not part.summary.empty
        for table in (*_errors(part, statistic), *_subsets(part), *_detection(part), *_link(part))
    ]
    if frames := result.run.get("frames"):
        rows = [[_number(frame.get(key), ".5g") for key in _FRAME_COLUMNS.values()] for frame in frames]
        tables.append(Table("Resolution and limits", list(_FRAME_COLUMNS), rows))
    return tables


def _errors(result: Result, statistic: Statistic | None) -> Iterator[Table]:
    """The means of each estimated quantity, each followed by its medians where those are shown."""
    summary, by_median = result.summary, result.shows_medians(statistic)
    for index, scale in enumerate(ErrorScale.all_of(result)):
        columns = _means(scale, scale.prefix) | {"MSE/CRB": _plain(f"{scale.prefix}mse_over_crb", "#.4g")}
        notes = []
        if index and summary[f"{scale.prefix}crb"].isna().all():
            continue
        if not index:
            notes.append("Means are over the solved trials. SINR is the worst user's, in dB.")
            if summary["bayesian_bound"].notna().any():
                columns["MSE/Bayesian"] = _plain("mse_over_bayesian_bound", "#.4g")
                notes.append("An estimator with a prior may beat the CRB; its bound is the Bayesian one.")
        if summary["detected"].notna().any():
            columns["found"] = _share("detected")
            notes.append("Errors are over the targets found, and bounds over all.")
        if not index and summary.apply(partial(_is_doubted, f"{scale.prefix}crb"), axis=1).any():
            notes.append(f"\n* This mean cannot be trusted: {_doubts(result)}.")
            if by_median:
                notes.append("Use the medians.")
        if not index and (mixed_from := result.run.get("mixed_from")):
            notes.append(f"\nThese rows are mixed: their code or data changed at trial {str(mixed_from)[1:-1]}.")
        title, name = f"Trials: {summary['trials'].max()}", scale.quantity.name
        if index:
            title = f"The {name}"
        else:
            title += f". The {name}" * (len(result.quantities) > 1)
            columns |= _outcomes()
        yield _table(title, result, columns, " ".join(notes).replace(" \n", "\n").strip())
        if by_median:
            yield _medians(result, scale)._replace(note="" if index else _MEDIANS)


def _doubts(result: Result) -> str:
    """Why the starred means cannot be trusted."""
    samples = (
        Sample({name: column.to_numpy() for name, column in rows.items()}, further_parameters(result.run))
        for _, rows in result.trials.groupby([*result.sweep, "precoder"], sort=False)
    )
    return explain_doubts({doubt for sample in samples if sample.is_solved.any() and (doubt := sample.doubt)})


def _outcomes() -> Columns:
    columns: Columns = {"SINR": _plain("min_sinr_db", "z.1f")}
    columns |= {name: _share(f"{status}_share") for name, status in _SHARES.items()}
    columns["solve (ms)"] = lambda row: _number(1e3 * row["solve_s"], ".4g" if row["solve_s"] > 0.1 else ".3g")
    return columns


def _medians(result: Result, scale: ErrorScale) -> Table:
    columns: Columns = {
        f"median {scale.crb}{_unit(scale)} [95%]": _ends(f"{scale.prefix}crb_median", ".3e", scale),
        "normalised MSE [95%]": _ends(f"{scale.prefix}normalised_mse", "#.4g"),
        "solved": lambda row: f"{row['solved']}/{row['trials']}",
    }
    title = "Medians" + f" of the {scale.quantity.name}" * (len(result.quantities) > 1)
    return _table(title, result, columns)


def _subsets(result: Result) -> Iterator[Table]:
    summary, scale = result.summary, ErrorScale.of(result)
    if scale.prefix:  # the summary has these means for the first quantity only
        return
    if (summary["common_trials"] < summary["solved"]).any():
        columns = {"trials": lambda row: str(row["common_trials"])} | _means(scale, "common_")
        yield _table("On the trials that every precoder solved", result, columns)
    if len(violated := summary[summary["violated_share"] > 0]):
        columns = {"violated": _share("violated_share")}
        columns[scale.crb + _unit(scale)] = lambda row: _number(scale(row["violated_crb"]))
        columns[scale.mse + _unit(scale)] = lambda row: _number(scale(row["violated_mse"]))
        yield _table("On the trials where a constraint was broken", result, columns, rows=violated)


def _detection(result: Result) -> Iterator[Table]:
    if result.summary["tested_cells"].isna().all():
        return
    estimator = result.run["scenario"]["base_station"].get("estimator") or {}
    columns: Columns = {
        "SNR (dB)": _plain("detection_snr_db", "z.1f"),
        "found [95%]": _ends("detected", ".3f"),
        "theory": _plain("detected_theory", ".3f"),
        "false alarms per cell [95%]": _ends("false_alarm_rate", ".2e"),
    }
    if not {_FALSE_ALARM, "base_station.estimator"} & result.sweep.keys():
        setting = result.point.get(_FALSE_ALARM, estimator.get("false_alarm"))
        columns["set to"] = lambda row: _number(setting, ".2e")
    note = "SNR is after integration. The theory is Marcum's Q for a known cell; searching costs about 1 dB more."
    yield _table("Detection, in the solved trials", result, columns, note)


def _link(result: Result) -> Iterator[Table]:
    summary, trials = result.summary, result.trials
    if summary["ber"].notna().any() or trials.loc[trials["status"] != "violated", "outage"].any():
        columns = {"measured SINR (dB)": _plain("measured_min_sinr_db", "z.1f")}
        columns["below target (%) [95%]"] = _ends("outage", ".3g", lambda share: 100 * share)
        if summary["ber"].notna().any():
            columns |= {"BER [95%]": _ends("ber", ".2e"), "BLER [95%]": _ends("bler", ".3g")}
        yield _table("What the users got, in the trials that sent a frame or found no beams", result, columns)
    columns = {"sum rate (bit/s/Hz) [95%]": partial(_plus_minus, "sum_rate")}
    if summary["energy_efficiency"].notna().any():
        columns["energy efficiency (bit/s/Hz/W) [95%]"] = partial(_plus_minus, "energy_efficiency")
    if summary["sum_rate"].notna().any():
        yield _table("Rates, in the trials that sent a frame", result, columns)
    if result.metrics:
        columns = {f"{name} [95%]": partial(_plus_minus, name) for name in result.metrics}
        yield _table("Your metrics, in the trials that sent a frame", result, columns)


def _table(title: str, result: Result, columns: Columns, note: str = "", rows: pd.DataFrame | None = None) -> Table:
    names = {key: dict(zip(values, value_texts(values), strict=True)) for key, values in result.sweep.items()}
    texts = [
        [*(names[key][row[key]] for key in names), row["precoder"], *(show(row) for show in columns.values())]
        for row in (result.summary if rows is None else rows).to_dict("records")
    ]
    return Table(title, [*names, "precoder", *columns], texts, note)


def _unit(scale: ErrorScale) -> str:
    return f" ({scale.unit.replace('degrees', 'deg')})" * scale.is_root


def _means(scale: ErrorScale, prefix: str) -> Columns:
    """A mean that cannot be trusted has a star, and no interval."""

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
    return not row["mean_trusted"] and not np.isnan(row[name])


def _plain(name: str, form: str) -> Callable[[Any], str]:
    return lambda row: _number(row[name], form)


def _ends(name: str, form: str, scale: Any = float) -> Callable[[Any], str]:
    def shown(row: Any) -> str:
        value, low, high = (_number(scale(row[name + end]), form) for end in ("", "_low", "_high"))
        return value if "-" in (low, high) or low == "inf" else f"{value} [{low}, {high}]"

    return shown


def _plus_minus(name: str, row: Any) -> str:
    below, above = row[name] - row[f"{name}_low"], row[f"{name}_high"] - row[name]
    if abs(above - below) > 0.1 * above > 1e-9 * abs(row[name]):
        return _ends(name, ".4g")(row)
    return _number(row[name], ".5g") + (f" ±{above:.2g}" if above > 1e-6 * abs(row[name]) else "")


def _number(value: float | None, form: str = ".3e") -> str:
    return "-" if value is None or np.isnan(value) else "0" if value == 0 and "e" in form else format(value, form)


def _share(name: str) -> Callable[[Any], str]:
    return lambda row: "-" if np.isnan(row[name]) else f"{100 * row[name]:.3g}%"


def print_summary(result: Result, statistic: Statistic | None = None) -> None:
    """Print the summary's tables. `statistic` is as for `simulate`, and decides whether the medians are among them."""
    for table in summary_tables(result, statistic):
        lines = [["".join(filter(str.isprintable, text)) for text in row] for row in (table.header, *table.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        print(printable(table.title), *("  ".join(map(str.rjust, line, widths)) for line in lines), sep="\n")
        print(f"{printable(table.note)}\n" if table.note else "")
