"""Whether a row that was computed again is the stored one."""

import decimal
import math
from collections.abc import Mapping
from typing import Any

from isacsim.results.columns import RELEASED_COLUMNS, SOLVED, Row, columns_of, metrics_of

# How a solver got there may differ between machines, and a message may be reworded.
_NOT_COMPARED = ("trial", "precoder", "status", "gap", "iterations", "solve_s", "message")
_RELATIVE_TOLERANCE = 1e-3
_DECIBELS_OR_DEGREES = 5e-3  # an absolute tolerance, as these may be near zero
_THREE_DIGITS = 5e-3  # the relative error of a whole number that a spreadsheet saved as 1.23E+05


class RowComparison:
    """Compares rows of one run, allowing for another machine's rounding and for digits that a spreadsheet dropped."""

    def __init__(self, run: Mapping[str, Any]) -> None:
        skipped = {*_NOT_COMPARED, *run["scenario"]["sweep"]}
        self.columns = [name for name in columns_of(run) if name not in skipped]
        self.metrics = metrics_of(run)
        self._may_be_empty = set(self.columns) - set(RELEASED_COLUMNS) if run.get("first_format") == 1 else set()

    def differing(self, stored: Row, row: Row) -> list[str]:
        """The columns in which `row` differs from `stored`. Whether a solved row was proven optimal does not count."""
        names = []
        if stored["status"] != row["status"] and not (stored["status"] in SOLVED and row["status"] in SOLVED):
            names.append("status")
        for name in self.columns:
            old, new = _number(stored, name), _number(row, name)
            if math.isnan(old) or math.isnan(new):
                is_same = math.isnan(old) and (math.isnan(new) or name in self._may_be_empty)
            else:
                is_same = old == new or (math.isfinite(old) and abs(new - old) <= self._tolerance(name, stored))
            if not is_same:
                names.append(name)
        return names

    def _tolerance(self, name: str, stored: Row) -> float:
        value = _number(stored, name)
        if name.endswith(("_db", "_dbm", "_deg")):
            return _DECIBELS_OR_DEGREES + _last_digit(value)
        scale = abs(value)
        if name.endswith("mse") and name not in self.metrics:  # a squared error may be near zero by chance
            bound = _number(stored, f"{name.removesuffix('mse')}crb")
            scale = max(scale, math.sqrt(scale * bound)) if 0 < bound < math.inf else scale
        return _RELATIVE_TOLERANCE * scale + _last_digit(value)


def shown_value(name: str, row: Row) -> str:
    """A compared cell, for a message."""
    return row[name] if name == "status" else f"{_number(row, name):.6g}"


def _number(row: Row, name: str) -> float:
    value = row.get(name)
    return math.nan if value is None else float(value)


def _last_digit(value: float) -> float:
    """Half a unit of the last digit that was stored. A whole number may be exact, so it counts as three digits."""
    if value.is_integer():
        return _THREE_DIGITS * abs(value)
    return 0.5 * 10.0 ** int(decimal.Decimal(repr(value)).as_tuple().exponent)
