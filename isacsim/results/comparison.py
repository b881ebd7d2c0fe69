"""Comparing a recomputed row with the one stored in `trials.csv`."""

import decimal
import math
from collections.abc import Mapping
from typing import Any

from isacsim import __version__
from isacsim.results.columns import FORMAT_VERSION, Column, Row, Source, columns_of, metrics_of
from isacsim.statistics.sample import SOLVED

_RELATIVE_TOLERANCE = 1e-3
_ABSOLUTE_TOLERANCES = {"dB": 5e-3, "dBm": 5e-3, "degrees": 5e-3}  # by unit, as such values may be near zero
_THREE_DIGITS = 5e-3  # the relative error of a whole number that a spreadsheet saved as 1.23E+05


class RowComparison:
    """Compares rows of one run, allowing for another machine's rounding and for digits that a spreadsheet dropped.

    `columns` names the numeric columns that are compared, and `metrics` those of them that are the user's metrics.
    """

    def __init__(self, run: Mapping[str, Any]) -> None:
        self._compared = [column for column in columns_of(run).values() if column.source is not Source.BOOKKEEPING]
        self.columns = [column.name for column in self._compared]
        self.metrics = metrics_of(run)
        self._design_columns = [column.name for column in self._compared if column.source is Source.DESIGN]
        self._first_format = run.get("first_format", FORMAT_VERSION)
        self._is_same_release = run.get("first_version", run["versions"].get("isacsim")) == __version__

    def differing(self, stored: Row, row: Row) -> list[str]:
        """The columns in which `row` differs from `stored`. The statuses "optimal" and "feasible" count as equal."""
        names = []
        if stored["status"] != row["status"] and not (stored["status"] in SOLVED and row["status"] in SOLVED):
            names.append("status")
        return names + [column.name for column in self._compared if not self._agrees(column, stored, row)]

    def differs_by_rounding(self, stored: Row, row: Row) -> bool:
        """Whether the rows differ only because rounding in the solver led to another frame from the same design.

        Beams are unique only up to a rotation, which the last bits of a solve can decide. Another processor may thus
        send another frame, with other estimation errors, from the same covariances. The sign of this is that the
        design's columns agree within their tolerance, but not to the last digit. Between releases, a corrected bug
        could look the same, so there the answer is False.
        """
        names = set(self.differing(stored, row))
        if not self._is_same_release or names <= set(self.metrics) or names & {"status", *self._design_columns}:
            return False
        pairs = ((_number(stored, name), _number(row, name)) for name in self._design_columns)
        return any(abs(new - old) > _storage_error(old) for old, new in pairs if math.isfinite(old))

    def _agrees(self, column: Column, stored: Row, row: Row) -> bool:
        """Whether the two rows have the same value in this column, or an empty cell that is explained."""
        old, new = _number(stored, column.name), _number(row, column.name)
        if math.isnan(old):
            return math.isnan(new) or column.since > self._first_format  # the row may be older than the column
        if math.isnan(new):
            return not column.is_reserved  # the user may have filled in a column that the run leaves empty
        return old == new or (math.isfinite(old) and abs(new - old) <= _tolerance(column, stored))


def shown_value(name: str, row: Row) -> str:
    """The value of a compared column, as text for a message."""
    return row[name] if name == "status" else f"{_number(row, name):.6g}"


def _tolerance(column: Column, stored: Row) -> float:
    """The largest absolute difference from the stored value that counts as equal."""
    value = _number(stored, column.name)
    if column.unit in _ABSOLUTE_TOLERANCES:
        return _ABSOLUTE_TOLERANCES[column.unit] + _storage_error(value)
    scale = abs(value)
    if column.bound:  # a squared error may be near zero by chance, so its CRB also sets the scale
        bound = _number(stored, column.bound)
        if 0 < bound < math.inf:
            scale = max(scale, math.sqrt(scale * bound))
    return _RELATIVE_TOLERANCE * scale + _storage_error(value)


def _number(row: Row, name: str) -> float:
    value = row.get(name)
    return math.nan if value is None else float(value)


def _storage_error(value: float) -> float:
    """Half a unit of the last digit that was stored. A whole number is taken to have three significant digits."""
    if value.is_integer():
        return _THREE_DIGITS * abs(value)
    return 0.5 * 10.0 ** int(decimal.Decimal(repr(value)).as_tuple().exponent)
