"""Finding the matrix in delimited text, among titles, headers and comments."""

import cmath
import itertools
import re
import statistics

import numpy as np

from isacsim.common.errors import InputError
from isacsim.files import columns
from isacsim.files.cells import (
    Row,
    bracketed_negative,
    is_complex,
    is_count,
    is_integer,
    is_number,
    looks_numeric,
    parse_number,
    split_rows,
)
from isacsim.files.options import ReadOptions
from isacsim.files.parts import pair_names
from isacsim.files.stored import Stored

_WORD_OR_DATE = re.compile(r"[^\W\d_]{3}|\d[-/:]\d+[-/:]\d")


def table_array(text: str, options: ReadOptions) -> Stored:
    """The numbers of a table: [rows, columns], or with draws if it is in blocks and `options` ask for them."""
    above, body = _find_body(split_rows(text))
    header, body = columns.drop_labels(_header(above, body), body)
    blocks, wants_blocks = _count_blocks(body), options.draw_axis == "first" or options.expects_pages
    # Among several draws, an entry that is not finite spoils only its own.
    values = _numbers(body, must_be_finite=not (blocks > 1 and wants_blocks) and "draw" not in (options.axes or ""))
    header = header if len(header) == values.shape[1] else []
    if not np.iscomplexobj(values) and options.complex_parts is None:
        header, values = columns.pair_by_header(header, values)
    if options.variable is None and values.shape[1] == len(body[0].cells):
        columns.refuse_foreign_columns(body, has_draws=blocks > 1)
    values = columns.in_numbered_order(header, values)

    if blocks > 1:
        if not wants_blocks:
            cure = f"give --axes draw,{options.axes}" if options.axes else "give --draw-axis first"
            raise InputError(
                f"empty lines or comments split the table into {blocks} blocks of {len(body) // blocks} rows. "
                f"If each block is a draw, {cure}. If they are one matrix, remove those lines."
            )
        values = values.reshape(blocks, -1, values.shape[1])
    return Stored.of("", values, None, is_text=True)


def _find_body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split into the rows above the numbers, and the rows of numbers."""
    content = [row for row in rows if not row.is_comment]
    width = _usual_width([row for row in content if any(map(is_number, row.cells))])
    data = [row for row in content if not _is_prose(row.cells, width)]
    if not data:
        raise InputError("no table of numbers was found. Write one row per antenna, with entries like 1.5-2i.")
    above = [row for row in rows if row.line < data[0].line]
    body = [row for row in content if data[0].line <= row.line <= data[-1].line]
    if len(body) > 1 and _numbers_the_columns(body[0].cells, body[1:]):
        above.append(body.pop(0))
    # A spreadsheet's table need not start in column A.
    margin = min(next(column for column, cell in enumerate(row.cells) if cell) for row in body)
    above = [row._replace(cells=row.cells[margin:]) for row in above]
    return above, [row._replace(cells=row.cells[margin:]) for row in body]


def _usual_width(rows: list[Row]) -> int:
    return max(statistics.multimode(len(row.cells) for row in rows), default=0)


def _is_prose(cells: list[str], width: int) -> bool:
    """Whether a row is a title, header or footer, as opposed to a row of numbers with a typing error."""
    filled = [cell for cell in cells if cell]
    numbers = [cell for cell in filled if is_number(cell)]
    if len(numbers) == len(filled) or any(map(is_complex, numbers)):
        return False
    if looks_numeric(filled[0]):
        return not numbers and _WORD_OR_DATE.search(" ".join(filled)) is not None
    if len(numbers) == 1:  # `Carrier,3.5,GHz`, unless every row is a label and a number
        return not len(cells) == width == 2
    return 2 * len(numbers) <= len(filled) and all(map(is_integer, numbers))  # `UE 1 UE 2`, split at spaces


def _numbers_the_columns(cells: list[str], below: list[Row]) -> bool:
    """Whether a row is a header like `0,1,2`, which pandas writes for unnamed columns."""
    start = 0 if is_number(cells[0]) else 1
    names, rows = [cell for cell in cells[start:] if cell], [row.cells[start:] for row in below]
    if not all(map(is_integer, names)) or len(set(names)) < len(names) or (len(cells) == 1 and cells != ["0"]):
        return False
    has_empty_corner = not cells[0] and bool(below[0].cells[0])
    is_above_complex = len(rows) > 2 and all(all(map(is_complex, row)) for row in rows)
    is_only_integer_row = not any(all(is_integer(cell.lstrip("+-")) for cell in row) for row in rows)
    return has_empty_corner or is_above_complex or (is_count(names) and is_only_integer_row)


def _header(above: list[Row], body: list[Row]) -> list[str]:
    """The column names, or an empty list. Of several rows of names, one that marks real and imaginary parts wins."""
    width = max(len(row.cells) for row in body)
    # numpy.savetxt writes its header as a comment, often with another delimiter.
    rows = [re.split(r"[,;\s]+", row.cells[0]) if len(row.cells) == 1 < width else row.cells for row in above]
    headers = []
    for names in rows:
        numbered = {columns.without_numbers(name) for name in names[:width] if re.search(r"[^\W\d].*\d", name)}
        if empty := [name for name in names[width:] if columns.without_numbers(name) in numbered]:
            raise InputError(f"column {empty[0]!r} has a name but no numbers. Fill it in, or remove the name.")
        if len(names) == width or (len(names) > width and pair_names(names[:width], short=True)):
            headers.append(names[:width])
        elif len(names) == width - 1 > 1 and is_count([row.cells[0] for row in body]):  # R leaves out the corner
            headers.append(["", *names])
    return max(reversed(headers), key=lambda names: len(pair_names(names, short=True)), default=[])


def _numbers(body: list[Row], *, must_be_finite: bool) -> np.ndarray:
    """The rows' entries as a matrix. Rejects unequal rows, bracketed negative numbers and mixed decimal marks."""
    width = _usual_width(body)
    rows = []
    for row in body:
        rows.append([_entry(cell, row.line, must_be_finite) for cell in row.cells])
        if len(row.cells) != width:
            raise InputError(
                f"the rows differ in length: line {row.line} has {len(row.cells)} where others have {width} entries. "
                "Complete or remove it, or start it with # if it is a comment."
            )
    if negative := bracketed_negative(body):
        line, entry = negative
        raise InputError(
            f"line {line} has {entry!r}, while other entries have no brackets. A spreadsheet writes negative numbers "
            "that way: export the table in a number format with minus signs. If the brackets mean something else, "
            "write the entries like 1.5 or 1.5-2i."
        )
    comma, point = (next((cell for row in body for cell in row.cells if mark in cell), None) for mark in ",.")
    if comma and point:
        raise InputError(f"both {comma!r} and {point!r} occur. Use one decimal mark, and no thousands separator.")
    return np.array(rows)


def _entry(cell: str, line: int, must_be_finite: bool) -> float | complex:
    """One cell as a number, or an `InputError` that names its line."""
    value = parse_number(cell)
    if value is None or (must_be_finite and not cmath.isfinite(value)):
        found = repr(cell[:60]) if cell else "an empty cell"
        raise InputError(f"line {line} has {found}, which is not a finite number. Write entries like 1.5e-3-2e-3i.")
    return value


def _count_blocks(body: list[Row]) -> int:
    """The number of equal blocks that skipped lines cut the table into; 1 if they are unequal or single rows."""
    runs = itertools.groupby(row.line - position for position, row in enumerate(body))
    heights = [len(list(run)) for _, run in runs]
    return len(heights) if len(set(heights)) == 1 and heights[0] > 1 else 1
