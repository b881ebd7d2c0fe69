"""Reading `trials.csv`: as it was written, or as a spreadsheet or pandas saved it again."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from isacsim.common.errors import InputError
from isacsim.common.files import encoding_of
from isacsim.common.units import RealArray
from isacsim.results.columns import columns_of, header_of
from isacsim.results.csv_text import cell, to_csv
from isacsim.statistics.sample import STATUSES

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20
_BLOCK_ROWS = 256
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>")  # what pandas turns into an empty cell
_ROUNDING = 5e-3  # of a swept value, in a narrow column of a spreadsheet


class Table(NamedTuple):
    """What was read from `trials.csv`."""

    rows: pd.DataFrame  # of the complete trials, in order; columns that the user added stand before `message`
    dropped: int  # the number of rows of an incomplete last trial, which are left out
    has_title: bool  # whether there are lines above the header
    ends_with_newline: bool
    can_be_extended: bool  # whether new rows can be appended to the file as it is
    user_columns: list[str]  # those of the user's columns that have the name of a built-in one, and take its place

    def noted_in(self, run: Mapping[str, Any]) -> dict[str, Any]:
        """The content of `run.json`, with the entry `user_columns` as it is in this table."""
        others = {key: value for key, value in run.items() if key != "user_columns"}
        return others | {"user_columns": self.user_columns} if self.user_columns else others


def read_table(source: IO[bytes], run: Mapping[str, Any], origin: object) -> Table:
    """Read `trials.csv` from `source`, and check every row against `run`, the content of `run.json`.

    A column that is newer than the run may be missing, and is then empty. `origin` names the file in messages.
    """
    source.seek(0)
    head, header = source.read(2**16), to_csv([run["columns"]])
    source.seek(0)
    if len(head) < len(header) and header.startswith(head):  # the run stopped before its first row
        source, head = io.BytesIO(header), b""
    text = io.TextIOWrapper(source, encoding_of(head[:200]), errors="surrogateescape", newline=None)
    try:
        table = _Reader(text, run).table()
    except (ValueError, csv.Error) as error:
        raise InputError(f"{origin} is damaged or was edited: {error}. Undo that, or restore it from a copy.") from None
    finally:
        text.detach()
    return table._replace(can_be_extended=table.can_be_extended and head.startswith(to_csv([table.rows.columns])))


class _Reader:
    """Parses the text of one `trials.csv`. Raises a `ValueError` that says what is wrong with it."""

    def __init__(self, text: IO[str], run: Mapping[str, Any]) -> None:
        self._run, self._sweep = run, run["scenario"]["sweep"]
        self._columns = columns_of({**run, "user_columns": []})
        self._labels = [entry["label"] for entry in run["scenario"]["precoders"]]
        self._ends_with_newline, self._cut_rows, self._has_title = True, 0, False
        self._lines = self._clean_lines(text)
        self._delimiter, self._names = self._header()

    def table(self) -> Table:
        """Read all rows, sort them into the run's order, and leave out an incomplete last trial."""
        rows, rows_per_trial = self._rows(), self._run["rows_per_trial"]
        blocks = [self._block(block) for block in iter(lambda: list(itertools.islice(rows, _BLOCK_ROWS)), [])]
        columns = {name: np.concatenate([block[name] for block in blocks or [self._block([])]]) for name in self._names}
        positions = self._row_positions(columns)
        order = np.argsort(positions, kind="stable")
        misplaced = np.flatnonzero(positions[order] != np.arange(len(positions)))
        if misplaced.size:
            raise ValueError(f"a row of trial {misplaced[0] // rows_per_trial} is missing, or stands twice")
        incomplete = len(order) % rows_per_trial
        complete = {name: column[order[: len(order) - incomplete]] for name, column in columns.items()}
        frame, user_columns = self._data_frame(complete)
        dropped, in_order = incomplete + self._cut_rows, bool((order == np.arange(len(order))).all())
        can_be_extended = in_order and self._ends_with_newline and not dropped
        return Table(frame, dropped, self._has_title, self._ends_with_newline, can_be_extended, user_columns)

    def _clean_lines(self, text: IO[str]) -> Iterator[str]:
        """The lines without byte-order and end-of-file marks. Records whether the latest ends with a newline."""
        for line in text:
            self._ends_with_newline = line.endswith("\n")
            yield line.lstrip("\ufeff").rstrip("\x1a")

    def _header(self) -> tuple[str, list[str]]:
        """Find the header: the first line that has most of the run's columns. Returns its delimiter and its names."""
        for line in itertools.islice(self._lines, _MOST_TITLE_LINES):
            for delimiter in _DELIMITERS:
                names = self._respelt(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
                if len(set(names) & {*self._sweep, *self._columns}) > len(self._run["columns"]) / 2:
                    return delimiter, self._checked([name or f"Unnamed: {at}" for at, name in enumerate(names)])
            self._has_title |= bool(line.strip(f"{_DELIMITERS} \n")) and not line.lower().startswith("sep=")
        raise ValueError("it has no header with the columns trial, precoder and status")

    def _respelt(self, headings: list[str]) -> list[str]:
        """Give each heading the run's spelling, where another program changed its letter case or punctuation.

        A column that is not reserved is looked for in this way only if the file must have it and seems to lack it.
        Otherwise a heading such as "Outlier" is the user's own.
        """
        reserved = [*self._sweep, *(name for name, column in self._columns.items() if column.is_reserved)]
        lacking = [name for name in self._run["columns"] if name not in headings]
        spellings = {_letters_and_digits(name): name for name in (*reserved, *lacking)}
        exact = {*self._sweep, *self._columns}
        return [name if name in exact else spellings.get(_letters_and_digits(name), name.strip()) for name in headings]

    def _checked(self, names: list[str]) -> list[str]:
        """Return the header's names, unless one that the run needs is missing or one is repeated."""
        if missing := [name for name in self._run["columns"] if name not in names]:
            raise ValueError(f"the column {missing[0]} is missing")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the column {twice[0]} stands twice")
        return names

    def _rows(self) -> Iterator[list[str]]:
        """The cells of each row that is not blank. A last line that was cut short is counted, and left out."""
        width = len(self._names)
        for row in csv.reader(self._lines, delimiter=self._delimiter, skipinitialspace=True):
            if not any(map(str.strip, row)):
                continue
            if len(row) < width and not self._ends_with_newline:
                self._cut_rows += 1
            elif len(row) < width or any(row[width:]):
                raise ValueError(
                    f"the row that starts {self._delimiter.join(row)[:40]!r} has {len(row)} cells, not {width}"
                )
            else:
                yield row[:width]

    def _block(self, rows: list[list[str]]) -> dict[str, np.ndarray]:
        """Convert some rows to an array for each column: of floats if it must hold numbers, and else of strings."""
        numeric = {name for name, column in self._columns.items() if column.is_reserved and column.dtype is not str}
        block = {}
        for index, name in enumerate(self._names):
            cells = [row[index] for row in rows]
            if name in numeric:
                block[name] = self._numbers(name, cells)
            else:
                shared = {text: _unicode(name, text) for text in set(cells)}
                block[name] = np.array([shared[text] for text in cells], object)
        return block

    def _numbers(self, name: str, cells: Sequence[str]) -> RealArray:
        """The cells of the column `name` as floats, with NaN for an empty one."""
        try:
            return np.array([text or "nan" for text in cells], float)
        except ValueError:
            numbers = [np.nan if text.strip().lower() in _MISSING else self._number(text) for text in cells]
        if None in numbers:
            raise ValueError(f"{cells[numbers.index(None)]!r} in the column {name} is not a number")
        return np.array(numbers, float)

    def _number(self, text: str) -> float | None:
        """A number as a spreadsheet may write it, as with a decimal comma. None if the text is no number."""
        plain = text.strip().removeprefix("'").replace("\u2212", "-").replace("∞", "inf")
        try:
            return float(plain if self._delimiter == "," else plain.replace(",", "."))
        except ValueError:
            return None

    def _row_positions(self, columns: dict[str, np.ndarray]) -> RealArray:
        """The index that each row should have in the table, from its trial, its swept values and its precoder.

        In `columns`, the swept values and the precoders' labels are replaced by their indices in the run's lists.
        """
        positions = columns["trial"]
        axes = self._sweep | ({"precoder": self._labels} if len(self._labels) > 1 else {})
        for name, values in axes.items():
            columns[name] = self._indices(name, columns[name], values)
            positions = positions * len(values) + columns[name]
        return positions

    def _indices(self, name: str, cells: np.ndarray, values: Sequence[Any]) -> np.ndarray:
        """For each cell of the column `name`, the index of the one of `values` that it spells."""
        codes, texts = pd.factorize(cells)
        exact = {cell(value): index for index, value in enumerate(values)}
        indices = [exact[text] if text in exact else self._nearest(text, values) for text in texts]
        if None in indices:
            raise ValueError(f"{texts[indices.index(None)]!r} in the column {name} is not one of this run's values")
        return np.array(indices, int)[codes]

    def _nearest(self, text: str, values: Sequence[Any]) -> int | None:
        """The index of the value that a cell spells in another way: TRUE for True, 5 for 5.0, or nothing for null."""
        plain, number = _folded(text.strip().removeprefix("'")), self._number(text)
        spellings = [_folded(str(value)) for value in values]
        alike = [at for at, own in enumerate(spellings) if own == plain or (own in _MISSING and plain in _MISSING)]
        if alike or number is None:
            return alike[0] if len(alike) == 1 else None
        numbers = [(at, own) for at, own in enumerate(map(self._number, spellings)) if own is not None]
        near = [(abs(own - number), at) for at, own in numbers if math.isclose(own, number, rel_tol=_ROUNDING)]
        return min(near)[1] if near else None

    def _data_frame(self, columns: dict[str, np.ndarray]) -> tuple[pd.DataFrame, list[str]]:
        """The table with its final types and order, and the names of the user's columns that replace built-in ones."""
        count = len(columns["trial"])
        # These were read as strings, as the user may have put anything there.
        reserved = {*self._sweep, *(name for name, column in self._columns.items() if column.is_reserved)}
        parsed = {name: self._numbers_or_text(name, columns[name]) for name in self._names if name not in reserved}
        user_columns = [name for name in parsed if name in self._columns and self._is_from_user(name, parsed[name])]
        header = header_of({**self._run, "user_columns": user_columns})
        table: dict[str, Any] = {name: (columns | parsed).get(name, np.full(count, np.nan)) for name in header}
        table["trial"] = table["trial"].astype(int)
        table |= {key: pd.Series(values).to_numpy()[table[key]] for key, values in self._sweep.items()}
        table["status"] = np.array(STATUSES, object)[self._indices("status", table["status"], STATUSES)]
        table["precoder"] = self._precoders(table["precoder"])
        for name, values in parsed.items():
            # pandas and spreadsheets may add a column without a heading, which is the row index or empty.
            is_index = values.dtype == float and np.array_equal(np.sort(values), np.arange(count))
            if not (name.startswith("Unnamed: ") and (is_index or not any(columns[name]))):
                table[name] = values
        table["message"] = np.array([text.removeprefix("'") for text in table.pop("message")], object)
        text_types = {name: str for name, column in self._columns.items() if column.dtype is str}
        return pd.DataFrame(table).astype(text_types), user_columns

    def _is_from_user(self, name: str, values: np.ndarray) -> bool:
        """Whether a column of the file that has the name of a built-in one was added by the user.

        It was if `run.json` says so, if the folder's format is older than the built-in column, or if it holds text.
        """
        column = self._columns[name]
        has_text = values.dtype == object and column.dtype is not str
        return name in self._run.get("user_columns", ()) or column.since > self._run["format_version"] or has_text

    def _precoders(self, column: np.ndarray) -> np.ndarray:
        """The precoder's label in each row. `column` has indices if the run lists several, and else the cells."""
        if len(self._labels) > 1:
            return np.array(self._labels, object)[column]
        # With one precoder at each point, a sweep may change its label.
        own = {text: text.removeprefix("'") for text in set(column)}
        own |= {text: self._labels[0] for text in own if self._nearest(text, self._labels) == 0}
        return np.array([own[text] for text in column], object)

    def _numbers_or_text(self, name: str, cells: np.ndarray) -> np.ndarray:
        """The cells as floats if all are numbers or empty, and otherwise as strings."""
        try:
            return self._numbers(name, list(cells))
        except ValueError:
            return np.array([text.removeprefix("'") for text in cells], object)


def _folded(text: str) -> str:
    """Text in a form that compares equal whatever its letter case and its Unicode composition."""
    return unicodedata.normalize("NFC", text).casefold()


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _unicode(name: str, text: str) -> str:
    """Return a cell of the column `name`, unless it has bytes that could not be decoded."""
    if re.search("[\udc80-\udcff]", text):
        raise ValueError(f"the column {name} has text that is not Unicode; save the file as CSV in UTF-8")
    return text
