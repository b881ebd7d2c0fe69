"""Where rows go as trials finish: a results folder that can be resumed, or memory."""

import contextlib
import io
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from isacsim.common.errors import InputError, IsacsimError, warn
from isacsim.common.files import remove_partial_files, replacing
from isacsim.results.arrays import ArrayFile, Arrays, check_array_file
from isacsim.results.columns import FORMAT_VERSION, Row, Snapshot, columns_of, header_of
from isacsim.results.csv_text import to_csv
from isacsim.results.formats import with_original_defaults
from isacsim.results.identity import changes
from isacsim.results.lock import locked
from isacsim.results.names import check_new_names
from isacsim.results.result import Result, dropped_rows
from isacsim.results.run_file import Run, describe_run, read_run, read_snapshot, write_json
from isacsim.results.table import Table, read_table
from isacsim.study.study import Study, label_of

_ROWS_AT_ONCE = 4096


class Outcome(NamedTuple):
    """One trial's rows, ordered by sweep point and then by precoder, with its snapshot and arrays if requested."""

    rows: list[Row]
    snapshot: Snapshot | None = None
    arrays: Sequence[Arrays] = ()


class Store:
    """Appends the rows of each trial to `file`, which is `trials.csv` or a buffer with the header `columns`.

    `trials` counts the complete trials in it. `study` is the one to run: if the folder was begun in an old format, it
    has that format's defaults.
    """

    def __init__(self, study: Study, run: Run, file: IO[bytes], columns: Sequence[str], trials: int = 0) -> None:
        self.study, self.trials, self._run, self._file, self._columns = study, trials, run, file, columns
        self.folder: Path | None = None
        self.snapshot: Snapshot | None = None
        self.arrays: ArrayFile | None = None
        self.is_changed = False  # whether new rows come from other code or data than the stored ones
        self._size = file.seek(0, io.SEEK_END)
        # A swept object's label lists its keys, of which a later release may have more. A folder keeps its labels.
        self._labels = {
            key: dict(zip(map(label_of, study.axes[key]), labels, strict=True))
            for key, labels in run["scenario"]["sweep"].items()
        }

    @property
    def mixed_from(self) -> list[int]:
        """The trials at which the code or the data that produce the rows changed."""
        return self._run.get("mixed_from", [])

    @property
    def next_trial(self) -> int:
        """The index of the first trial whose rows or arrays are not stored yet."""
        return self.arrays.trials if self.arrays else self.trials

    def append(self, outcome: Outcome) -> None:
        """Store the outcome of `next_trial`. If its rows are stored already, only its arrays are added."""
        is_new = self.next_trial == self.trials
        if self.arrays:
            self.arrays.append(outcome.arrays)
        if self.snapshot is None and outcome.snapshot:
            self.snapshot = outcome.snapshot | {"point": self._relabelled(outcome.snapshot["point"])}
            if self.folder:
                write_json(self.folder / "snapshot.json", self.snapshot, indent=None)
        if is_new:
            if self.is_changed and self.folder:
                self._run["mixed_from"], self.is_changed = [*self.mixed_from, self.trials], False
                write_json(self.folder / "run.json", self._run)
            left_empty = dict.fromkeys(self._run.get("user_columns", ()))
            rows = (self._relabelled(row) | left_empty for row in outcome.rows)
            self._write(to_csv([row.get(name) for name in self._columns] for row in rows))
            self.trials += 1

    def result(self) -> Result:
        """The rows stored so far, read back from the file."""
        table = read_table(self._file, self._run, self.folder / "trials.csv" if self.folder else "The table")
        return Result(table.rows, table.noted_in(self._run), self.snapshot, self.folder, self.study)

    def _relabelled(self, row: Row) -> Row:
        """The row with its swept values spelt as the folder spells them."""
        return row | {key: labels.get(row[key], row[key]) for key, labels in self._labels.items()}

    def _write(self, data: bytes) -> None:
        """Append and flush, unless another program has replaced or changed the file meanwhile."""
        if self.folder:
            path = self.folder / "trials.csv"
            on_disk = path.stat()
            if not os.path.samestat(on_disk, os.fstat(self._file.fileno())) or on_disk.st_size != self._size:
                raise IsacsimError(f"Another program saved {path} during the run. Run the same command to resume.")
        self._file.seek(0, io.SEEK_END)
        self._file.write(data)
        self._file.flush()
        self._size += len(data)


@contextlib.contextmanager
def open_store(study: Study, folder: Path | None, arrays: bool = False) -> Iterator[Store]:
    """Open a store for this study: in `folder`, which is created or resumed, or in memory if that is None.

    The folder is locked while the store is open, and nothing in it is changed until every check has passed.
    """
    run = describe_run(study)
    if folder is None or not (folder / "run.json").exists():
        check_new_names(run)
    if folder is None:
        yield Store(study, run, io.BytesIO(to_csv([run["columns"]])), run["columns"])
        return
    with locked(folder), contextlib.ExitStack() as stack:
        old = read_run(folder) if (folder / "run.json").exists() else None
        _refuse_foreign_files(folder, old, arrays)
        if old:
            study = _same_study(folder, study, old)
            run = _continued(old, describe_run(study))
        run["fingerprints"] = study.contents()["inputs"] | run.get("fingerprints", {})
        run["arrays"] = arrays or run.get("arrays", False)
        snapshot, table = read_snapshot(folder), _stored_table(folder / "trials.csv", old or run)
        run = table.noted_in(run)
        run["columns"] = header_of(run)
        rows = _rows_to_keep(table, run)
        trials = len(rows) // run["rows_per_trial"]
        if run["arrays"]:
            check_array_file(folder / "arrays.h5", study, trials)
        with writing_to(folder):
            _prepare_for_appending(folder, old or run, run, table, rows)
            file = (folder / "trials.csv").open("a+b")
            stack.callback(_close, file)
            store = Store(study, run, file, list(rows.columns), trials)
            store.folder, store.snapshot = folder, snapshot
            if run["arrays"]:
                store.arrays = kept = ArrayFile(folder / "arrays.h5", study, trials)
                stack.callback(lambda: kept.close(store.trials))
        yield store


def _same_study(folder: Path, study: Study, old: Run) -> Study:
    """The study with the folder's original defaults. Raises an `InputError` if the folder holds another study."""
    study = with_original_defaults(study, old)
    if differences := changes(old, study):
        listed = "; ".join(differences[:5])
        raise InputError(f"{folder} holds a different study: {listed}. Nothing was changed; choose another --out.")
    return study


def _continued(old: Run, new: Run) -> Run:
    """The `run.json` of a resumed run: the new content, with the old sweep labels and any entries only `old` has."""
    run = old | new
    run.setdefault("first_version", old["versions"].get("isacsim", ""))
    run.pop("contents", None)  # version 0.1's digests of bytecode
    run["scenario"]["sweep"] = old["scenario"]["sweep"]
    run["targets"] = dict(zip(old["targets"], new["targets"].values(), strict=True))
    return run


def _refuse_foreign_files(folder: Path, old: Run | None, arrays: bool) -> None:
    """Raise an `InputError` if the run would overwrite a file that no earlier run in this folder wrote."""
    names = [] if old else ["run.json", "trials.csv", "summary.csv", "snapshot.json", "report.html"]
    if arrays and not (old and old.get("arrays")):
        names.append("arrays.h5")
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder} has a {name} that no run there wrote, and would be lost. Choose another --out.")


def _stored_table(path: Path, run: Run) -> Table:
    """Read the `trials.csv` that is to be extended. A missing file gives an empty table."""
    try:
        with path.open("rb") if os.path.lexists(path) else io.BytesIO() as source:
            table = read_table(source, run, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Fix that, or choose another --out.") from None
    if table.has_title:
        raise InputError(f"{path} has lines above its header, which would be lost. Delete them, and run again.")
    return table


def _prepare_for_appending(folder: Path, old: Run, run: Run, table: Table, rows: pd.DataFrame) -> None:
    """Migrate `trials.csv` and `run.json` from `old` to `run`, in today's format, keeping these `rows` of the table.

    Each file is replaced atomically, and the folder opens after every step, so a kill loses nothing:

    1. `run.json` gets the new format version, and notes which columns are the user's, while that can still be told.
    2. `trials.csv` gets the new columns.
    3. `run.json` gets the rest. Its `columns` lists those that `trials.csv` must have, so it grows last.
    """
    path = folder / "trials.csv"
    if table.dropped:
        warn(f"{dropped_rows(path, table)} That trial is run again.")
    remove_partial_files(folder)
    remove_partial_files(folder / "figures")
    if old is run or old["format_version"] < FORMAT_VERSION:
        write_json(folder / "run.json", table.noted_in(old) | {"format_version": FORMAT_VERSION})
    if not table.can_be_extended or rows is not table.rows:
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.writelines(_as_csv(rows, run))
    trials = len(rows) // run["rows_per_trial"]
    run["trials"] = max(run["trials"], trials)
    if "mixed_from" in run:
        run["mixed_from"] = [trial for trial in run["mixed_from"] if 0 < trial < trials]
    write_json(folder / "run.json", run)


def _rows_to_keep(table: Table, run: Run) -> pd.DataFrame:
    """The table's rows, less the last trial if its message may have been cut short. That trial is then run again.

    A kill can cut the last line inside its last cell, `message`, which shows only in the missing newline. A file with
    columns that the user added was saved by another program, which need not end it with a newline.
    """
    rows = table.rows
    if table.ends_with_newline or table.dropped or not len(rows) or rows["trial"].iloc[-1] >= run["trials"]:
        return rows
    has_message = rows["message"].iloc[-1] or rows["status"].iloc[-1] in ("violated", "error")
    return rows[: -run["rows_per_trial"]] if has_message and list(rows.columns) == run["columns"] else rows


def _as_csv(rows: pd.DataFrame, run: Run) -> Iterator[bytes]:
    """The whole table as CSV, in blocks. Counts, which were read as floats, are written as whole numbers again."""

    def whole(value: float) -> Any:
        return int(value) if math.isfinite(value) and float(value).is_integer() else value

    counts = [name for name, column in columns_of(run).items() if column.dtype is int]
    yield to_csv([rows.columns])
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        columns = {name: column.tolist() for name, column in rows[start : start + _ROWS_AT_ONCE].items()}
        columns |= {name: list(map(whole, columns[name])) for name in counts}
        yield to_csv(zip(*columns.values(), strict=True))


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # on a full disk, what is left in the buffer is redone later
        file.close()


@contextlib.contextmanager
def writing_to(folder: Path | None) -> Iterator[None]:
    """Turn an `OSError` from writing to the folder into an error that says how to resume."""
    try:
        yield
    except OSError as error:
        raise IsacsimError(
            f"Cannot write to {folder}: {error.strerror or error}. Finished trials are safe; fix that and run the "
            "same command again to resume."
        ) from None
