"""The columns of `trials.csv`, and rows as CSV text that stays text in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

Row = dict[str, Any]
Snapshot = dict[str, Any]  # the patterns of one trial, as JSON data

RELEASED_COLUMNS = (
    *("trial", "precoder", "status", "objective", "lower_bound", "gap"),
    *("crb", "crb_frame", "crb_floor", "bayesian_bound", "mse", "estimated_azimuth_deg", "estimated_spread_deg"),
    *("min_sinr_db", "measured_min_sinr_db", "outage", "ber", "bler"),
    *("power_dbm", "minimum_power_dbm", "iterations", "solve_s", "message"),
)
ERROR_COLUMNS = ("crb", "crb_frame", "mse")  # each further unknown of a target has these, behind its name
# `message` stays last, so that a line that was cut short never ends in part of a number.
COLUMNS = (
    *RELEASED_COLUMNS[:-1],
    *("sum_rate", "energy_efficiency"),
    *(f"{name}_{column}" for name in ("range", "velocity") for column in ERROR_COLUMNS),
    *("detected", "false_alarms", "tested_cells", "detection_snr_db", "detected_theory"),
    "message",
)
TEXT_COLUMNS = ("precoder", "status", "message")
COUNT_COLUMNS = ("iterations", "false_alarms", "tested_cells")
STATUSES = ("optimal", "feasible", "violated", "infeasible", "error")
SOLVED = STATUSES[:2]

_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_LONGEST_TEXT = 2000


def columns_of(run: Mapping[str, Any]) -> list[str]:
    """The header of this run's `trials.csv`."""
    errors = (f"{name}_{column}" for name in further_parameters(run) for column in ERROR_COLUMNS)
    numbers = dict.fromkeys([*COLUMNS[:-1], *errors])
    return [*run["scenario"]["sweep"], *numbers, *metrics_of(run), COLUMNS[-1]]


def metrics_of(run: Mapping[str, Any]) -> list[str]:
    return list(run["scenario"].get("metrics", ()))


def further_parameters(run: Mapping[str, Any]) -> dict[str, str]:
    """The units of the unknowns that have columns of their own, by name."""
    return {name: unit for target in run["targets"].values() for name, unit in target["quantities"][1:]}


def cell(value: Any) -> str:
    """A number in full precision, or text on one line, behind an apostrophe if a spreadsheet would run it."""
    if isinstance(value, str):
        text = " ".join(value.replace("\0", " ").split()).encode(errors="replace").decode()[:_LONGEST_TEXT]
        return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
    return "" if value is None or math.isnan(value) else str(value)


def to_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """One line for each row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return text.getvalue().encode()
