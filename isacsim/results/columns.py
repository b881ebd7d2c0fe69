"""The table of the columns of `trials.csv`. The header, the summary, printed tables and axis labels follow from it."""

import enum
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from isacsim.common.units import RealArray
from isacsim.statistics.intervals import (
    Interval,
    decibel_mean,
    mean,
    mean_or_proportion,
    proportion,
    rare_proportion,
    student,
)
from isacsim.statistics.sample import Trials

Row = dict[str, Any]  # one row of trials.csv, by column name
Snapshot = dict[str, Any]  # the patterns and images of one trial, as JSON data

_LAST_RESERVED_FORMAT = 2  # released programs could use any name that came later for a column of their own
_UNIT_OF_SUFFIX = {"db": "dB", "dbm": "dBm", "deg": "degrees"}


class Source(enum.Enum):
    """What a column's value depends on, which decides how a recomputed row is compared with the stored one."""

    DESIGN = "the covariances of the beams alone"
    FRAME = "also the symbols and the noise that were drawn"
    BOOKKEEPING = "nothing that is compared: a row's key, a message, or a solver's path, which varies between machines"


@dataclass(frozen=True)
class Column:
    """One column of `trials.csv`.

    Attributes:
        name: Its heading, and its key in a trial's row.
        label: What it is, in words, for tables and axes.
        unit: Empty if it has none, or if the unit is that of the target's first parameter.
        aggregate: Reduces its values to the summary's number, or to an `Interval`. None leaves it out of the summary.
        over: The trials whose values are aggregated.
        since: The results format that introduced it. A number above all others begins a new format.
        dtype: float, int for a count, or str.
        source: What its value depends on.
        bound: For a squared error, the column of its CRB.
        table: The title of the printed table that shows it, in runs where it has values. None for a column that is
            not printed, or that `report/tables.py` lays out beside its bounds.
    """

    name: str
    label: str
    unit: str = ""
    aggregate: Callable[[RealArray], Interval | float] | None = None
    over: Trials = Trials.SOLVED
    since: int = 1
    dtype: type = float
    source: Source = Source.FRAME
    bound: str | None = None
    table: str | None = None

    @property
    def is_reserved(self) -> bool:
        """Whether its name is refused for a metric. Otherwise a user's column of that name takes its place."""
        return self.since <= _LAST_RESERVED_FORMAT


def error_columns(parameter: str, unit: str, since: int = 2) -> list[Column]:
    """The two CRBs and the squared error of one estimated parameter, such as "range", which is measured in `unit`."""
    squared = f"{unit}²" if unit.isalpha() or not unit else f"({unit})²"
    shared: dict[str, Any] = {"unit": squared, "since": since}
    return [
        Column(f"{parameter}_crb", f"{parameter} CRB", aggregate=student, source=Source.DESIGN, **shared),
        Column(f"{parameter}_crb_frame", f"{parameter} CRB of the frame", aggregate=mean, **shared),
        Column(f"{parameter}_mse", f"{parameter} MSE", aggregate=student, bound=f"{parameter}_crb", **shared),
    ]


def _summarised_only_if_estimated(columns: Iterable[Column]) -> list[Column]:
    """In a run whose target has this parameter, `columns_of` puts the parameter's own columns in their place."""
    return [replace(column, aggregate=None) for column in columns]


_DESIGN, _BOOKKEEPING, _SENT = Source.DESIGN, Source.BOOKKEEPING, Trials.SENT
_TABLE = [
    Column("trial", "trial", dtype=int, source=_BOOKKEEPING),
    Column("precoder", "precoder", dtype=str, source=_BOOKKEEPING),
    Column("status", "status", dtype=str, source=_BOOKKEEPING),
    Column("objective", "objective", "", mean, source=_DESIGN),
    Column("lower_bound", "lower bound", "", mean, source=_DESIGN),
    Column("gap", "duality gap", "", mean, source=_BOOKKEEPING),
    Column("crb", "CRB", "", student, source=_DESIGN),
    Column("crb_frame", "CRB of the frame", "", mean),
    Column("crb_floor", "radar-only CRB", "", mean, source=_DESIGN),
    Column("bayesian_bound", "Bayesian bound", "", mean),
    Column("mse", "MSE", "", student, bound="crb"),
    Column("estimated_azimuth_deg", "estimated azimuth", "degrees"),
    Column("estimated_spread_deg", "estimated angular spread", "degrees"),
    Column("min_sinr_db", "SINR of the worst user", "dB", decibel_mean, _SENT, source=_DESIGN),
    Column("measured_min_sinr_db", "measured SINR of the worst user", "dB", decibel_mean, _SENT),
    # A precoder that finds no beams leaves every user in outage, so that trial counts too.
    Column("outage", "outage", "", proportion, Trials.ALL, source=_DESIGN),
    Column("ber", "BER", "", rare_proportion, _SENT),
    Column("bler", "BLER", "", proportion, _SENT),
    Column("power_dbm", "transmit power", "dBm", source=_DESIGN),
    Column("minimum_power_dbm", "power that the users need", "dBm", source=_DESIGN),
    Column("iterations", "iterations", "", mean, _SENT, dtype=int, source=_BOOKKEEPING),
    Column("solve_s", "solve time", "s", mean, _SENT, source=_BOOKKEEPING),
    Column("message", "message", dtype=str, source=_BOOKKEEPING),
    # Format 2
    Column("sum_rate", "sum rate", "bit/s/Hz", student, _SENT, since=2, source=_DESIGN, table="Rates"),
    Column(
        "energy_efficiency", "energy efficiency", "bit/s/Hz/W", student, _SENT, since=2, source=_DESIGN, table="Rates"
    ),
    *_summarised_only_if_estimated(error_columns("range", "m")),
    *_summarised_only_if_estimated(error_columns("velocity", "m/s")),
    Column("detected", "probability of detection", "", proportion, since=2),
    Column("false_alarms", "false alarms", "", mean, since=2, dtype=int),
    Column("tested_cells", "tested cells", "", mean, since=2, dtype=int, source=_DESIGN),
    Column("detection_snr_db", "SNR after integration", "dB", decibel_mean, since=2),
    Column("detected_theory", "probability of detection in theory", "", mean, since=2),
    # Format 3
    Column("outlier", "fraction of outliers", "", proportion, since=3),
    *error_columns("elevation", "rad", since=3),
    *error_columns("position", "m", since=3),
    Column("position_pcrb", "posterior CRB of the position", "m²", student, since=3, table="Tracking"),
    Column("nees", "NEES", "", student, since=3, table="Tracking"),
    Column("gospa", "GOSPA", "m", student, since=3, table="Tracking"),
    Column("track_lost", "fraction of tracks lost", "", proportion, since=3, table="Tracking"),
]
COLUMNS = {column.name: column for column in _TABLE}
FORMAT_VERSION = max(column.since for column in _TABLE)


def columns_of(run: Mapping[str, Any]) -> dict[str, Column]:
    """The columns that a run writes after its swept keys, by name and in the order of the header.

    `run` is the content of `run.json`. Besides the built-in columns, there are three for each further parameter of
    the target, and one for each metric. A built-in column gives way to one of these with the same name, and to a
    column that the user added to `trials.csv`, which `run["user_columns"]` names.
    """
    columns = {name: column for name, column in COLUMNS.items() if column.is_reserved and name != "message"}
    for parameter, unit in further_parameters(run).items():
        columns |= {column.name: column for column in error_columns(parameter, unit)}
    columns |= {name: _metric_column(name) for name in metrics_of(run)}
    taken = {*columns, *run["scenario"]["sweep"], *run.get("user_columns", ()), "message"}
    columns |= {name: column for name, column in COLUMNS.items() if name not in taken}
    # `message` is last, so that a line that was cut short never ends in part of a number.
    return columns | {"message": COLUMNS["message"]}


def header_of(run: Mapping[str, Any]) -> list[str]:
    """The header of this run's `trials.csv`, without any columns that the user added."""
    return [*run["scenario"]["sweep"], *columns_of(run)]


def metrics_of(run: Mapping[str, Any]) -> list[str]:
    """The names of the user's metrics."""
    return list(run["scenario"].get("metrics", ()))


def further_parameters(run: Mapping[str, Any]) -> dict[str, str]:
    """The unit of each estimated parameter but the first, by name. The first has the plain columns `crb` and `mse`."""
    return {name: unit for target in run["targets"].values() for name, unit in target["quantities"][1:]}


def _metric_column(name: str) -> Column:
    """The column of a user's metric. A name such as "papr_db" tells its unit."""
    stem, _, suffix = name.rpartition("_")
    unit = _UNIT_OF_SUFFIX.get(suffix, "") if stem else ""
    return Column(name, name, unit, mean_or_proportion, Trials.SENT, since=2, table="Your metrics")
