"""Running stored rows again, so that a resumed run notices any change of code or data that would mix its rows."""

import contextlib
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from isacsim.common.errors import printable, warn
from isacsim.engines.dispatch import run_trials
from isacsim.results.columns import Row
from isacsim.results.comparison import RowComparison, shown_value
from isacsim.results.store import Outcome, Store
from isacsim.statistics.sample import SOLVED

Choice = Mapping[int, list[int]]  # by trial, the positions within that trial of the rows to run again

_MOST_NAMES = 6


class Verification:
    """Compares the rows that a store held when it was opened with those that the study gives now."""

    def __init__(self, store: Store) -> None:
        stored = store.result()
        self._store, self._rows, self._comparison = store, stored.trials, RowComparison(stored.run)
        self._rows_per_trial, self._sweep = stored.run["rows_per_trial"], list(stored.sweep)
        self._has_withheld_arrays = False

    def check(self, workers: int, scheduler: Any) -> bool:
        """Run one stored row of each sweep point and precoder again. Warns, and returns True, if they have changed.

        A row that differs is run a second time, to tell changed code from code that is not deterministic.
        """
        folder, mixed_from = self._store.folder, self._store.mixed_from
        if mixed_from:
            warn(
                f"{folder} mixes rows of different code or data: they changed at trial "
                f"{', '.join(map(str, mixed_from))}. For rows of one kind, choose another --out."
            )
        choice = self._most_informative(first_trial=max(mixed_from, default=0))
        again = self._run(choice, workers, scheduler)
        if not (differing := self._beyond_rounding(again)):
            return False
        changed, unrepeatable = {}, {}
        repeats = self._run(self._grouped(differing), workers, scheduler)
        for index, names in differing.items():
            varying = self._comparison.differing(again[index], repeats[index])
            if self._comparison.differs_by_rounding(
                again[index], repeats[index]
            ):  # on a cluster of different processors
                varying = []
            if set(varying) - set(self._comparison.metrics):  # a metric may well measure a time
                unrepeatable[index] = varying
            elif reproducible := [name for name in names if name not in varying]:
                changed[index] = reproducible
        if changed:
            self._warn_of_change(changed, again)
        if unrepeatable:
            warn(
                f"The rows in {folder} cannot be checked, as a trial that is run twice differs from itself: "
                f"{self._listed(unrepeatable)}. Seed your generators inside each call, and keep no state between "
                "calls. If any code has changed since those rows were written, choose another --out."
            )
        return bool(changed)

    def without_changed_arrays(self, trial: int, outcome: Outcome) -> Outcome:
        """The outcome of a stored trial that was run again, less the beams of each row that no longer matches.

        Those beams are not the ones behind the stored row. Its channel is kept if the users still need the same power.
        """
        arrays, differing = list(outcome.arrays), {}
        for position, row in enumerate(outcome.rows):
            index = trial * self._rows_per_trial + position
            columns = self._comparison.differing(self._stored(index), row)
            if names := [name for name in columns if name not in self._comparison.metrics]:
                differing[index] = names
                has_same_channel = "minimum_power_dbm" not in names
                arrays[position] = {"channel": arrays[position]["channel"]} if has_same_channel else {}
        if not differing:
            return outcome
        if not self._has_withheld_arrays:
            self._has_withheld_arrays = True
            warn(
                f"The beams of some stored rows cannot be computed again, as trial {trial} now gives other values: "
                f"{self._listed(differing)}. Such rows get NaN in arrays.h5. For beams in every row, choose "
                "another --out."
            )
        return Outcome(outcome.rows, None, arrays)

    def _beyond_rounding(self, again: Mapping[int, Row]) -> dict[int, list[str]]:
        """By row index, the columns in which a recomputed row differs from the stored one by more than rounding.

        Prints a note about rows whose frame changed through rounding, as their errors cannot be compared.
        """
        differing, redrawn = {}, {}
        for index, row in again.items():
            stored = self._stored(index)
            if self._comparison.differs_by_rounding(stored, row):
                redrawn[index] = self._comparison.differing(stored, row)
            elif names := self._comparison.differing(stored, row):
                differing[index] = names
        if redrawn:
            note = (
                "The stored designs agree to rounding, as on another processor. That can change the frame that is "
                f"sent, so an edited estimator or metric would go unnoticed: {self._listed(redrawn)}."
            )
            print(printable(note), file=sys.stderr)
        return differing

    def _most_informative(self, first_trial: int) -> Choice:
        """Choose the rows to run again: for each sweep point and precoder, one with the most filled cells.

        They are taken from `first_trial` on, greedily from as few trials as possible.
        An infeasible row says little about a precoder, and one without a detection little about an estimator.
        """
        rows = self._rows[first_trial * self._rows_per_trial :]
        filled = rows[self._comparison.columns].notna().sum(axis=1)
        scores = filled + len(self._comparison.columns) * rows["status"].isin(SOLVED)
        scores = scores.to_numpy().reshape(-1, self._rows_per_trial)
        is_best = scores == scores.max(axis=0)  # [trials, rows of a trial]
        choice = {}
        while is_best.any():
            trial = int(is_best.sum(axis=1).argmax())
            choice[first_trial + trial] = positions = np.flatnonzero(is_best[trial]).tolist()
            is_best[:, positions] = False
        return choice

    def _grouped(self, indices: Iterable[int]) -> Choice:
        """Group row indices of the table by their trial."""
        choice: dict[int, list[int]] = {}
        for trial, position in (divmod(index, self._rows_per_trial) for index in sorted(indices)):
            choice.setdefault(trial, []).append(position)
        return choice

    def _run(self, choice: Choice, workers: int, scheduler: Any) -> dict[int, Row]:
        """Run the chosen rows again, and return them by their index in the table."""
        tasks = [(trial, False, False, positions) for trial, positions in choice.items()]
        workers = min(workers, max(len(tasks), 2))
        rows = {}
        with contextlib.closing(run_trials(self._store.study, tasks, workers, scheduler)) as outcomes:  # type: ignore[type-var]
            for (trial, positions), outcome in zip(choice.items(), outcomes, strict=True):
                for position, row in zip(positions, outcome.rows, strict=True):
                    rows[trial * self._rows_per_trial + position] = row
        return rows

    def _stored(self, index: int) -> Row:
        row: pd.Series = self._rows.iloc[index]
        return row.to_dict()

    def _warn_of_change(self, changed: Mapping[int, list[str]], again: Mapping[int, Row]) -> None:
        """Warn of the `changed` columns of each row, with the old and the new value of the first as an example."""
        index, names = next(iter(changed.items()))
        stored, name = self._stored(index), names[0]
        change = f"{name} was {shown_value(name, stored)} and is now {shown_value(name, again[index])}"
        point = "".join(f", {key} = {stored[key]!s:.40}" for key in self._sweep)
        warn(
            f"The rows in {self._store.folder} are not those that this study gives now: {self._listed(changed)}. In "
            f"trial {stored['trial']} with {stored['precoder']}{point}, {change}. "
            "Your code or its data, a library or isacsim has changed since they were written. They are kept, and any "
            "new rows are mixed with them. For rows of one kind, undo the change or choose another --out."
        )

    def _listed(self, differing: Mapping[int, list[str]]) -> str:
        """Text that names each precoder with the columns in which its rows differ."""
        by_precoder: dict[str, dict[str, None]] = {}
        for index, names in differing.items():
            by_precoder.setdefault(self._rows["precoder"].iloc[index], {}).update(dict.fromkeys(names))
        return "; ".join(f"{label} differs in {_abridged(list(names))}" for label, names in by_precoder.items())


def _abridged(names: list[str]) -> str:
    """The first few names as text, with a count of the rest."""
    listed = ", ".join(names[:_MOST_NAMES])
    return f"{listed} and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else listed
