"""Running stored rows again, so that a resumed run notices any change of code or data that would mix its rows."""

import contextlib
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from isacsim.common.errors import printable, warn
from isacsim.engines.dispatch import run_trials
from isacsim.results.columns import SOLVED, Row
from isacsim.results.comparison import RowComparison, shown_value
from isacsim.results.store import Outcome, Store

Choice = Mapping[int, list[int]]  # for some trials, the places of the rows to run among that trial's rows

_MOST_NAMES = 6


class Verification:
    """Compares the rows that a store held at the start with what the study gives now."""

    def __init__(self, store: Store) -> None:
        stored = store.result()
        self._store, self._rows, self._comparison = store, stored.trials, RowComparison(stored.run)
        self._rows_per_trial, self._sweep = stored.run["rows_per_trial"], list(stored.sweep)
        self._has_withheld_arrays = False

    def check(self, workers: int, scheduler: Any) -> bool:
        """Run one stored row of each sweep point and precoder again. Warns, and returns True, if they have changed."""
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
        changed, unsteady = {}, {}
        repeats = self._run(self._grouped(differing), workers, scheduler)
        for index, names in differing.items():
            varying = self._comparison.differing(again[index], repeats[index])
            if self._comparison.is_another_draw(again[index], repeats[index]):  # on a cluster of unlike machines
                varying = []
            if set(varying) - set(self._comparison.metrics):  # a metric may well measure a time
                unsteady[index] = varying
            elif steady := [name for name in names if name not in varying]:
                changed[index] = steady
        if changed:
            self._warn_of_change(changed, again)
        if unsteady:
            warn(
                f"The rows in {folder} cannot be checked, as a trial that is run twice differs from itself: "
                f"{self._listed(unsteady)}. Seed your generators inside each call, and keep no state between calls. "
                "If any code has changed since those rows were written, choose another --out."
            )
        return bool(changed)

    def without_changed_arrays(self, trial: int, outcome: Outcome) -> Outcome:
        """The outcome of a stored trial, without the arrays of any row that is not the stored one."""
        arrays, differing = list(outcome.arrays), {}
        for place, row in enumerate(outcome.rows):
            index = trial * self._rows_per_trial + place
            found = self._comparison.differing(self._stored(index), row)
            if names := [name for name in found if name not in self._comparison.metrics]:
                differing[index] = names
                has_same_channel = "minimum_power_dbm" not in names
                arrays[place] = {"channel": arrays[place]["channel"]} if has_same_channel else {}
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
        """The differing columns of each row that rounding does not explain. Says which could not be compared."""
        differing, redrawn = {}, {}
        for index, row in again.items():
            stored = self._stored(index)
            if self._comparison.is_another_draw(stored, row):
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
        """For each sweep point and precoder a row with the most figures, in as few trials as a greedy choice finds.

        An infeasible row says little about a precoder, and one without a detection little about an estimator.
        """
        rows = self._rows[first_trial * self._rows_per_trial :]
        figures = rows[self._comparison.columns].notna().sum(axis=1)
        scores = figures + len(self._comparison.columns) * rows["status"].isin(SOLVED)
        scores = scores.to_numpy().reshape(-1, self._rows_per_trial)
        is_best = scores == scores.max(axis=0)  # [trials, rows of a trial]
        choice = {}
        while is_best.any():
            trial = int(is_best.sum(axis=1).argmax())
            choice[first_trial + trial] = places = np.flatnonzero(is_best[trial]).tolist()
            is_best[:, places] = False
        return choice

    def _grouped(self, indices: Iterable[int]) -> Choice:
        choice: dict[int, list[int]] = {}
        for trial, place in (divmod(index, self._rows_per_trial) for index in sorted(indices)):
            choice.setdefault(trial, []).append(place)
        return choice

    def _run(self, choice: Choice, workers: int, scheduler: Any) -> dict[int, Row]:
        """The chosen rows, by their index in the table."""
        tasks = [(trial, False, False, places) for trial, places in choice.items()]
        workers = min(workers, max(len(tasks), 2))
        rows = {}
        with contextlib.closing(run_trials(self._store.study, tasks, workers, scheduler)) as outcomes:  # type: ignore[type-var]
            for (trial, places), outcome in zip(choice.items(), outcomes, strict=True):
                for place, row in zip(places, outcome.rows, strict=True):
                    rows[trial * self._rows_per_trial + place] = row
        return rows

    def _stored(self, index: int) -> Row:
        row: pd.Series = self._rows.iloc[index]
        return row.to_dict()

    def _warn_of_change(self, changed: Mapping[int, list[str]], again: Mapping[int, Row]) -> None:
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
        """Each precoder with its differing columns."""
        by_precoder: dict[str, dict[str, None]] = {}
        for index, names in differing.items():
            by_precoder.setdefault(self._rows["precoder"].iloc[index], {}).update(dict.fromkeys(names))
        return "; ".join(f"{label} differs in {_some(list(names))}" for label, names in by_precoder.items())


def _some(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMES])
    return f"{listed} and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else listed
