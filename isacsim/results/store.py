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
from isacsim.results.columns import COUNT_COLUMNS, Row, Snapshot, to_csv
from isacsim.results.identity import changes
from isacsim.results.lock import locked
from isacsim.results.names import check_new_names
from isacsim.results.result import Result, dropped_rows
from isacsim.results.run_file import FORMAT_VERSION, Run, describe_run, read_run, read_snapshot, write_json
from isacsim.results.table import Table, read_table
from isacsim.results.version_1 import as_begun
from isacsim.study.study import Study, label_of

_ROWS_AT_ONCE = 4096


class Outcome(NamedTuple):
    """A trial's rows, in the order of the grid and then of the precoders, and what was asked for beside them."""

    rows: list[Row]
    snapshot: Snapshot | None = None
    arrays: Sequence[Arrays] = ()


class Store:
    """Rows in the order of their trials, behind the header `columns` in `file`. `trials` counts those that are whole.

    `study` is the one to run: that of a folder of version 1 keeps the defaults that it began with.
    """

    def __init__(self, study: Study, run: Run, file: IO[bytes], columns: Sequence[str], trials: int = 0) -> None:
        self.study, self.trials, self._run, self._file, self._columns = study, trials, run, file, columns
        self.folder: Path | None = None
        self.snapshot: Snapshot | None = None
        self.arrays: ArrayFile | None = None
        self.is_changed = False  # whether the rows to come are of other code or data than the stored ones
        self._size = file.seek(0, io.SEEK_END)
        # A swept object's label lists its keys, of which a later release may have more. A folder keeps its labels.
        self._labels = {
            key: dict(zip(map(label_of, study.sweep[key]), labels, strict=True))
            for key, labels in run["scenario"]["sweep"].items()
        }

    @property
    def mixed_from(self) -> list[int]:
        """Each trial from which on the rows are of other code or data than those before it."""
        return self._run.get("mixed_from", [])

    @property
    def next_trial(self) -> int:
        """The first that lacks its rows or its arrays."""
        return self.arrays.trials if self.arrays else self.trials

    def append(self, outcome: Outcome) -> None:
        """Store `next_trial`."""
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
            rows = map(self._relabelled, outcome.rows)
            self._write(to_csv([row.get(name) for name in self._columns] for row in rows))
            self.trials += 1

    def result(self) -> Result:
        table = read_table(self._file, self._run, self.folder / "trials.csv" if self.folder else "The table")
        return Result(table.rows, self._run, self.snapshot, self.folder, self.study)

    def _relabelled(self, row: Row) -> Row:
        return row | {key: labels.get(row[key], row[key]) for key, labels in self._labels.items()}

    def _write(self, data: bytes) -> None:
        if self.folder:
            path = self.folder / "trials.csv"
            if not os.path.samestat(found := path.stat(), os.fstat(self._file.fileno())) or found.st_size != self._size:
                raise IsacsimError(f"Another program saved {path} during the run. Run the same command to resume.")
        self._file.seek(0, io.SEEK_END)
        self._file.write(data)
        self._file.flush()
        self._size += len(data)


@contextlib.contextmanager
def open_store(study: Study, folder: Path | None, arrays: bool = False) -> Iterator[Store]:
    """A store for this study. A folder is locked meanwhile, and nothing in it is changed until all is checked."""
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
        rows = _surely_whole(table, run)
        trials = len(rows) // run["rows_per_trial"]
        if run["arrays"]:
            check_array_file(folder / "arrays.h5", study, trials)
        with writing_to(folder):
            _prepare(folder, old or run, run, table, rows)
            file = (folder / "trials.csv").open("a+b")
            stack.callback(_close, file)
            store = Store(study, run, file, list(rows.columns), trials)
            store.folder, store.snapshot = folder, snapshot
            if run["arrays"]:
                store.arrays = kept = ArrayFile(folder / "arrays.h5", study, trials)
                stack.callback(lambda: kept.close(store.trials))
        yield store


def _same_study(folder: Path, study: Study, old: Run) -> Study:
    study = as_begun(study, old)
    if found := changes(old, study):
        listed = "; ".join(found[:5])
        raise InputError(f"{folder} holds a different study: {listed}. Nothing was changed; choose another --out.")
    return study


def _continued(old: Run, new: Run) -> Run:
    """Today's `run.json`, with the old one's sweep labels and whatever else only that one has."""
    run = old | new
    run.setdefault("first_version", old["versions"].get("isacsim", ""))
    run.pop("contents", None)  # version 0.1's digests of bytecode
    run["scenario"]["sweep"] = old["scenario"]["sweep"]
    run["targets"] = dict(zip(old["targets"], new["targets"].values(), strict=True))
    return run


def _refuse_foreign_files(folder: Path, old: Run | None, arrays: bool) -> None:
    names = [] if old else ["run.json", "trials.csv", "summary.csv", "snapshot.json", "report.html"]
    if arrays and not (old and old.get("arrays")):
        names.append("arrays.h5")
    if found := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} has a {found[0]} that no run there wrote, and would be lost. Choose another --out.")


def _stored_table(path: Path, run: Run) -> Table:
    try:
        with path.open("rb") if os.path.lexists(path) else io.BytesIO() as source:
            table = read_table(source, run, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Mend that, or choose another --out.") from None
    if table.has_title:
        raise InputError(f"{path} has lines above its header, which would be lost. Delete them, and run again.")
    return table


def _prepare(folder: Path, old: Run, run: Run, table: Table, rows: pd.DataFrame) -> None:
    """Bring `trials.csv` and `run.json` to the form in which rows are appended, keeping these `rows` of the table.

    Each file is replaced whole, and the folder opens after every step: `columns` in `run.json` lists those that
    `trials.csv` must have, so it grows last.
    """
    path = folder / "trials.csv"
    if table.dropped:
        warn(f"{dropped_rows(path, table)} That trial is run again.")
    remove_partial_files(folder)
    remove_partial_files(folder / "figures")
    if old is run or old["format_version"] < FORMAT_VERSION:
        write_json(folder / "run.json", old | {"format_version": FORMAT_VERSION})
    if not table.can_be_extended or rows is not table.rows:
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.writelines(_as_csv(rows))
    trials = len(rows) // run["rows_per_trial"]
    run["trials"] = max(run["trials"], trials)
    if "mixed_from" in run:
        run["mixed_from"] = [trial for trial in run["mixed_from"] if 0 < trial < trials]
    write_json(folder / "run.json", run)


def _surely_whole(table: Table, run: Run) -> pd.DataFrame:
    """A last line without its end may have lost part of its message, so its trial is run again if it has one."""
    rows = table.rows
    if table.ends_its_line or table.dropped or not len(rows) or rows["trial"].iloc[-1] >= run["trials"]:
        return rows
    has_message = rows["message"].iloc[-1] or rows["status"].iloc[-1] in ("violated", "error")
    return rows[: -run["rows_per_trial"]] if has_message and list(rows.columns) == run["columns"] else rows


def _as_csv(rows: pd.DataFrame) -> Iterator[bytes]:
    def counted(value: float) -> Any:
        return int(value) if math.isfinite(value) and value.is_integer() else value

    yield to_csv([rows.columns])
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        columns = {name: column.tolist() for name, column in rows[start : start + _ROWS_AT_ONCE].items()}
        columns |= {name: list(map(counted, columns[name])) for name in COUNT_COLUMNS}
        yield to_csv(zip(*columns.values(), strict=True))


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # on a full disk, what is left in the buffer is redone later
        file.close()


@contextlib.contextmanager
def writing_to(folder: Path | None) -> Iterator[None]:
    """Turn a failed write into advice."""
    try:
        yield
    except OSError as error:
        raise IsacsimError(
            f"Cannot write to {folder}: {error.strerror or error}. Finished trials are safe; mend that and run the "
            "same command again to resume."
        ) from None
