"""Whether a row that was computed again is the stored one."""

import decimal
import math
from collections.abc import Mapping
from typing import Any

from isacsim import __version__
from isacsim.results.columns import RELEASED_COLUMNS, SOLVED, Row, columns_of, metrics_of

# How a solver got there may differ between machines, and a message may be reworded.
_NOT_COMPARED = ("trial", "precoder", "status", "gap", "iterations", "solve_s", "message")
# These and the CRBs depend on the beams' covariances alone, and on no symbols or noise that were drawn.
_OF_THE_DESIGN = (
    *("objective", "lower_bound", "crb", "crb_floor", "power_dbm", "minimum_power_dbm"),
    *("min_sinr_db", "outage", "sum_rate", "energy_efficiency", "tested_cells"),
)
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
        built_in = [name for name in self.columns if name not in self.metrics]
        self._of_the_design = [name for name in built_in if name in _OF_THE_DESIGN or name.endswith("_crb")]
        self._is_same_release = run.get("first_version", run["versions"].get("isacsim")) == __version__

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

    def is_another_draw(self, stored: Row, row: Row) -> bool:
        """Whether rounding explains why the rows differ.

        Beams are unique only up to a rotation, which the last bits of a solve can decide. Another processor may thus
        send another frame, with other errors, from the same design. That shows in the design's figures, which then
        agree without being identical. Between releases, a correction could look the same, so it is not excused.
        """
        names = set(self.differing(stored, row))
        if not self._is_same_release or names <= set(self.metrics) or names & {"status", *self._of_the_design}:
            return False
        pairs = ((_number(stored, name), _number(row, name)) for name in self._of_the_design)
        return any(abs(new - old) > _last_digit(old) for old, new in pairs if math.isfinite(old))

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
