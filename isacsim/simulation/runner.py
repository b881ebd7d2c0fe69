"""One trial at every sweep point and with every precoder, reduced to what is stored."""

import itertools
import os
from collections.abc import Iterable

from isacsim.common.linalg import one_blas_thread
from isacsim.link.transmission import subband_beams
from isacsim.results.arrays import Arrays
from isacsim.results.columns import Row, Snapshot
from isacsim.results.store import Outcome
from isacsim.simulation.sharing import SharedWork, sharing_order
from isacsim.simulation.snapshot import add_curves, new_snapshot
from isacsim.simulation.trial import Trial, run_trial
from isacsim.study.study import Study


class TrialRunner:
    """Runs the trials of a study, all on the same channel, target and noise where their shapes agree."""

    def __init__(self, study: Study) -> None:
        self._study, self._order, self._home = study, sharing_order(study.points), os.getcwd()
        self._starts = [0, *itertools.accumulate(len(point.precoders) for point in study.points)]

    def __call__(
        self, index: int, with_snapshot: bool = False, with_arrays: bool = False, only: Iterable[int] | None = None
    ) -> Outcome:
        """Run trial `index` at every sweep point and with every precoder, or `only` the rows at these places.

        The outcome has the rows in the study's order, and on request a snapshot and each row's channel and beams.
        """
        points, shared = self._study.points, SharedWork(self._study, index, self._home)
        wanted = range(self._starts[-1]) if only is None else set(only)
        kept: list[list[tuple[Row, Arrays]]] = [[] for _ in points]
        snapshot: Snapshot | None = None
        with one_blas_thread():
            for place in self._order:
                point = points[place]
                for row, label in enumerate(point.precoders, start=self._starts[place]):
                    if row not in wanted:
                        continue
                    trial = run_trial(point, label, shared)
                    kept[place].append((trial.row, _arrays(trial) if with_arrays else {}))
                    if with_snapshot and trial.design:
                        snapshot = snapshot or new_snapshot(trial, point.labels)
                        if snapshot["point"] == point.labels and trial.row["status"] != "error":
                            add_curves(snapshot, trial)
        rows, arrays = zip(*(each for of_point in kept for each in of_point), strict=True)
        return Outcome(list(rows), snapshot, arrays if with_arrays else ())


def _arrays(trial: Trial) -> Arrays:
    """What `arrays.h5` keeps of a trial."""
    if trial.design is None:
        return {"channel": trial.channel}
    beams, users = subband_beams(trial.design), len(trial.scenario.users)
    return {"channel": trial.channel, "user_beams": beams[..., :users], "sensing_beams": beams[..., users:]}
