"""Numbers as people type them: `.5`, `1e2`, `1/2`, with a typeset minus, or as MATLAB's range `0:5:20`."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction

from isacsim.common.errors import InputError

DECIMAL = r"[-+]?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,2})?"
NUMBER = rf"{DECIMAL}(?: */ *{DECIMAL})?"
RANGE = rf"{NUMBER}(?: *: *{NUMBER}){{1,2}}"
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"

_LONGEST_RANGE = 10_000


def with_plain_minus(text: str) -> str:
    """`text` with `-` for each typeset dash that stands before a number."""
    return re.sub(rf"(?<![0-9])[{DASHES}](?=\.?[0-9])", "-", text)


def read_number(text: str) -> int | float | None:
    """The number that `text` spells, or None. It is an int if it is written as one."""
    text = with_plain_minus(text).strip()
    if not re.fullmatch(NUMBER, text) or (value := _exact(text)) is None:
        return None
    return int(value) if _is_whole(text) else float(value if "/" in text else text)


def read_range(text: str) -> list[int] | list[float] | None:
    """The values of `first:last` or `first:step:last`, ends included, or None if `text` is neither."""
    text = with_plain_minus(text).strip()
    if not re.fullmatch(RANGE, text):
        return None
    first, step, count = range_steps(text)
    values = [first + index * step for index in range(count)]
    if all(map(_is_whole, text.split(":"))):
        return [int(value) for value in values]
    return [float(value) for value in values]


def range_steps(text: str) -> tuple[Fraction, Fraction, int]:
    """The first value, the step and the number of values of a text that matches `RANGE`."""
    parts = text.split(":")
    first, step, last = (_exact(part) for part in (parts if len(parts) == 3 else (parts[0], "1", parts[1])))
    if first is None or last is None or not step or (last - first) / step < 0:
        raise InputError(f"The range {text} is empty. Write it as first:step:last, as in 0:5:20 or 20:-5:0.")
    if (count := math.floor((last - first) / step) + 1) > _LONGEST_RANGE:
        raise InputError(f"The range {text} has more than {_LONGEST_RANGE:,} values. Take a longer step.")
    if count == 1 and first != last and len(parts) == 3:  # Python's order, first:last:step
        raise InputError(f"The range {text} has one value, as its step stands in the middle: first:step:last.")
    return first, step, count


def as_runs(indices: Iterable[int], most: int = 12) -> str:
    """Ascending integers as ranges, as in "0-5, 32, 59-63", cut off after `most` ranges."""
    runs: list[list[int]] = []
    for index in indices:
        if runs and runs[-1][1] == index - 1:
            runs[-1][1] = index
        else:
            runs.append([index, index])
    text = ", ".join(f"{first}-{last}" if last > first else str(first) for first, last in runs[:most])
    return f"{text}, ..." if len(runs) > most else text


def _exact(text: str) -> Fraction | None:
    """The exact value of a decimal or a fraction; None for a division by zero."""
    numerator, _, denominator = text.partition("/")
    return Fraction(numerator) / divisor if (divisor := Fraction(denominator or 1)) else None


def _is_whole(text: str) -> bool:
    return text.strip().lstrip("+-").isdecimal()
