"""What the columns of a table are: users, real and imaginary parts, or labels and notes."""

import itertools
import re

import numpy as np

from isacsim.common.errors import InputError
from isacsim.files.cells import Row, is_complex, is_count, is_integer, is_number, looks_numeric
from isacsim.files.parts import pair_names, words
from isacsim.files.stored import join_parts

_INDEX_NAME = re.compile(
    r"|unnamed.*|#|n|no\.?|nr\.?|id|idx|index|row|(tx.?)?(ant|antenna|element)s?(.?(id|idx|index|no|number))?|tx",
    re.IGNORECASE,
)
_POLAR_WORDS = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg", "db", "deg", "rad"}
_SUMMARY_LABELS = {"total", "sum", "mean", "average"}


def drop_labels(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Remove a first column that names or numbers the rows, and any column of notes."""
    columns = _columns(body)
    unwanted = {number for number, cells in enumerate(columns) if _is_text(cells)}
    for number, cells in enumerate(columns[: len(header)]):
        if not any(cells) and not header[number]:  # a spacer
            unwanted.add(number)
    labels = columns[0]
    is_named = bool(header) and _INDEX_NAME.fullmatch(header[0]) and all(map(is_integer, labels))
    is_counted = is_count(labels) and len(body) > 2 and all(all(map(is_complex, row.cells[1:])) for row in body)
    if len(columns) > 1 and (0 in unwanted or is_named or is_counted):
        _check_labels(body)
        unwanted.add(0)
    if len(unwanted) == len(columns):
        return header, body

    def kept(cells: list[str]) -> list[str]:
        return [cell for number, cell in enumerate(cells) if number not in unwanted]

    return kept(header), [row._replace(cells=kept(row.cells)) for row in body]


def _columns(body: list[Row]) -> list[list[str]]:
    return [list(cells) for cells in itertools.zip_longest(*(row.cells for row in body), fillvalue="")]


def _is_text(cells: list[str]) -> bool:
    return not any(map(looks_numeric, cells)) and any(cell and not is_number(cell) for cell in cells)


def _check_labels(body: list[Row]) -> None:
    """Reject row labels that show that the rows are not antennas: a summary row, or repeated labels."""
    for row in body:
        if row.cells[0].lower() in _SUMMARY_LABELS:
            raise InputError(f"line {row.line} is labelled {row.cells[0]!r}, so it is no antenna. Remove it.")
    labels = [row.cells[0] for row in body if row.cells[0]]
    if len(set(labels)) < len(labels):
        raise InputError(
            "the first column repeats its labels, as in a list of entries or of several draws. "
            "Write one row per antenna and one column per user, or save an array as .mat or .npy."
        )


def pair_by_header(header: list[str], values: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Join the real and imaginary columns that the header names."""
    if polar := next((name for name in header if _POLAR_WORDS.intersection(words(name))), None):
        raise InputError(f"column {polar!r} suggests magnitudes and phases. Convert them to real and imaginary parts.")
    pairs = pair_names(header, short=True)
    if not pairs:
        return header, values
    if others := sorted(set(range(len(header))).difference(*pairs)):
        raise InputError(
            f"column {header[others[0]]!r} is not one of a real and imaginary pair. "
            "Keep one row per antenna, and only a real and an imaginary column per user."
        )
    real, imaginary = np.transpose(pairs)
    return [header[column] for column in real], join_parts(values[:, real], values[:, imaginary])


def in_numbered_order(header: list[str], values: np.ndarray) -> np.ndarray:
    """Sort columns named like `UE 2, UE 1, UE 3`, so that a list of SINR thresholds reaches the right users."""
    numbers = ["".join(re.findall("[0-9]", name)) for name in header]
    if len({without_numbers(name) for name in header}) != 1 or not all(numbers):
        return values
    order = sorted(range(len(header)), key=lambda column: int(numbers[column]))
    return values[:, order] if is_count([str(int(numbers[column])) for column in order]) else values


def without_numbers(name: str) -> str:
    return re.sub("[0-9]+", "#", name)


def refuse_foreign_columns(body: list[Row], *, has_draws: bool) -> None:
    """Refuse a column that would pass for a user, but looks like row numbers or some other quantity."""
    columns = _columns(body)
    if len(body) < 3 or len(columns) < 2:
        return
    has_complex = any(all(map(is_complex, cells)) for cells in columns)
    has_fractions = not all(is_integer(cell.lstrip("+-")) for cells in columns for cell in cells)
    foreign = []
    for number, cells in enumerate(columns):
        distinct = [cell for cell, _ in itertools.groupby(cells)]
        is_only_real_one = has_complex and not any(map(is_complex, cells))
        if len(distinct) > 1 and (is_only_real_one or (has_fractions and is_count(distinct))):
            foreign.append(number)
    if foreign:
        others = [number for number in range(len(columns)) if number not in foreign]
        rows = ":,:," if has_draws else ":,"
        kept = "1:" if foreign == [0] else str(others).replace(" ", "")
        raise InputError(
            f"column {foreign[0] + 1} of the numbers ({', '.join(columns[foreign[0]][:3])}...) does not look like a "
            f"channel. Remove it, or choose the columns: --variable '[{rows}{kept}]' leaves out any such column, "
            f"and --variable '[{rows}:]' keeps all."
        )
