"""Writing rows as CSV, such that a spreadsheet never runs a text cell as a formula."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_LONGEST_TEXT = 2000


def cell(value: Any) -> str:
    """The text of one CSV cell.

    A number has full precision, and None or NaN is empty. Text is put on one line, and gets a leading apostrophe if a
    spreadsheet would take it for a formula.
    """
    if isinstance(value, str):
        one_line = " ".join(value.replace("\0", " ").split())
        text = one_line.encode(errors="replace").decode()[:_LONGEST_TEXT]
        return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
    return "" if value is None or math.isnan(value) else str(value)


def to_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """The rows as CSV in UTF-8, one line each."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return text.getvalue().encode()
