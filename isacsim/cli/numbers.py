"""Parsers for the flags that take a number, so that `--trials 1e2` is read as in a file."""

import reprlib

import typer

from isacsim.common.numerals import read_number


def number(text: str | float) -> float:
    """A number in any of its spellings."""
    if (value := read_number(str(text))) is None:
        raise typer.BadParameter(f"{reprlib.repr(text)} should be one number, such as 0.05.")
    return value


def whole_number(text: str | int) -> int:
    """A whole number in any of its spellings."""
    value = read_number(str(text).replace("_", ""))
    if value is None or value != int(value):
        raise typer.BadParameter(f"{reprlib.repr(text)} should be one whole number of at most 40 digits, such as 100.")
    return int(value)
