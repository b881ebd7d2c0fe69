"""Splitting delimited text into cells, and reading a cell as a real or complex number."""

import csv
import functools
import re
import unicodedata
from typing import NamedTuple

_DELIMITERS = (";", "\t", "|", ",", " ")
_LINES_TO_TRY = 50

_REAL = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
_IMAGINARY = rf"(?:{_REAL} ?\*? ?[ij]|[ij] ?\*? ?{_REAL})"
_NUMBER = re.compile(
    rf"(?P<real>[+-]? ?{_REAL})(?: ?(?P<imaginary>(?:\+ ?-|[+-]) ?(?:{_IMAGINARY}|[ij])))?"
    rf"|(?P<alone>[+-]? ?{_REAL} ?\*? ?[ij])"
)
# (re,im), as C++, Fortran and Octave print it.
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_BRACKETED_PAIR = re.compile(rf"\( *({_PLAIN}) *, *\+?({_PLAIN}) *\)", re.IGNORECASE)
# A spreadsheet's accounting format writes -1.3 as (1.3). With a comma, as in (1,3) or (1,300.5), it looks like a pair.
_BRACKETED_REAL = re.compile(r"'?\( *(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)? *\)'?", re.IGNORECASE)
_BRACKETED_COMMA = re.compile(r"\( *(\d+),(\d[\d.]*(?:[ed][+-]?\d+)?) *\)", re.IGNORECASE)
_SPACE_BEFORE_IMAGINARY = re.compile(rf"(?<=[\d.]) +([+-]) *(?=(?:{_IMAGINARY}|[ij])(?![\w.]))", re.IGNORECASE)
_MISSING = re.compile(r"n/?a|null|none|missing|[-?]|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
# A spreadsheet's #N/A or #VALUE! is a missing number, not a comment.
_COMMENT = re.compile(r"(?:^|\s)(?:#(?!N/A|[A-Z/0]+[!?])|%|//)+")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None})


class Row(NamedTuple):
    """The cells of a line, without empty ones at its end. `line` counts from 1, and `text` is the line as written."""

    line: int
    cells: list[str]
    is_comment: bool
    text: str


def split_rows(text: str) -> list[Row]:
    """The lines that are not empty, split at the delimiter that makes the most of them into numbers."""
    lines = []
    for number, line in enumerate(unicodedata.normalize("NFKC", text).translate(_SIGNS).split("\n"), start=1):
        content, *comment = _COMMENT.split(line, maxsplit=1)
        is_comment = bool(comment) and not content.strip()
        if line.strip():
            lines.append((number, comment[0] if is_comment else content, is_comment))
    sample = [line for _, line, is_comment in lines if not is_comment][-_LINES_TO_TRY:]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _score([_split(line, delimiter) for line in sample]))
    rows = (Row(number, _split(line, delimiter), is_comment, line) for number, line, is_comment in lines)
    return [row for row in rows if row.cells]


def _score(rows: list[list[str]]) -> tuple[int, int]:
    """How well a delimiter fits: the number of rows with numbers and no malformed ones, and with several numbers."""
    counts = [sum(map(is_number, cells)) for cells in rows]
    clean = sum(count > 0 and not any(map(_is_garbled, cells)) for count, cells in zip(counts, rows, strict=True))
    return clean, sum(count > 1 for count in counts)


def _is_garbled(cell: str) -> bool:
    return not is_number(cell) and (looks_numeric(cell) or re.search(r"[;|\t]|,\S", cell) is not None)


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A complex number written as "(1,2)" or "1 + 2i" stays one cell."""
    line = _BRACKETED_PAIR.sub(r"\1+\2i", line).rstrip(" \t;,")
    if delimiter == " ":
        line = _SPACE_BEFORE_IMAGINARY.sub(r"\1", line.replace("\t", "  ").strip())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@functools.lru_cache(maxsize=4096)
def parse_number(cell: str) -> float | complex | None:
    """A float, or a complex if the cell is written with i or j; None if it is no number. `N/A` is NaN."""
    if _MISSING.fullmatch(cell):
        return float("nan")
    text = " ".join(cell.lower().strip("'").split())
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    real = _float(match["real"] or "0")
    imaginary = match["imaginary"] or match["alone"]
    if imaginary is None:
        return real
    factor = re.sub(r"[ *]|[ij]$|(?<=[-+ ])[ij](?!nf)", "", imaginary).replace("+-", "-")
    return complex(real, _float(factor + "1" if factor in ("+", "-") else factor))


def _float(text: str) -> float:
    return float(text.replace(" ", "").replace(",", ".").replace("d", "e"))


def bracketed_negative(rows: list[Row]) -> tuple[int, str] | None:
    """The line and text of the first entry like (1.3), a spreadsheet's -1.3, if other numbers have no brackets."""
    bracketed = [row for row in rows if "(" in row.text]
    if not bracketed:
        return None
    bare = [cell for row in rows for cell in row.cells if is_number(cell) and "(" not in cell]
    if not bare:
        return None
    has_bare_reals = not all(map(is_complex, bare))
    for row in bracketed:
        suspects = [cell for cell in row.cells if _BRACKETED_REAL.fullmatch(cell)]
        if has_bare_reals:
            pairs = _BRACKETED_COMMA.finditer(row.text)
            suspects += [pair[0] for pair in pairs if f"{pair[1]}+{pair[2]}i" in row.cells]
        if suspects:
            return row.line, suspects[0]
    return None


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def is_complex(cell: str) -> bool:
    return isinstance(parse_number(cell), complex)


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number, even if it is mistyped."""
    return re.match(r"[-+(\[ ]*[.,]?\d", cell) is not None


def is_integer(cell: str) -> bool:
    return re.fullmatch(r"[0-9]+", cell) is not None


def is_count(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2... or 1, 2, 3..."""
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))
