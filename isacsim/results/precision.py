"""The rule for stopping a run at a precision."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isacsim.results.columns import STATUSES, Row, further_parameters
from isacsim.results.sample import Doubt, Sample
from isacsim.statistics import intervals

_FEWEST_SAMPLES = 30  # before an interval is trusted to end a run
_CHECKS_PER_DOUBLING = 256


class PrecisionWatch:
    """Follows the MSE of each sweep point and precoder: its mean or, by `statistic`, its value at the median CRB.

    The verdict depends only on the trials so far, so a resumed run stops where an unbroken one does.
    """

    def __init__(self, precision: float, statistic: str, run: Mapping[str, Any], done: pd.DataFrame) -> None:
        self._precision, self._statistic, self._unknowns = precision, statistic, list(further_parameters(run))
        prefixes = ("", *(f"{name}_" for name in self._unknowns))
        self._names = ["power_dbm", "minimum_power_dbm", *(at + name for at in prefixes for name in ("crb", "mse"))]
        groups = run["rows_per_trial"]
        self._trials = len(done) // groups
        # [trials, groups] and [trials, groups, names]; both grow by doubling.
        self._statuses = done["status"].map(STATUSES.index).to_numpy(np.int8).reshape(-1, groups)
        self._numbers = done[self._names].to_numpy(float).reshape(-1, groups, len(self._names))
        self._slowest = 0

    def add(self, rows: list[Row]) -> None:
        """Take in one trial."""
        if self._trials == len(self._statuses):
            self._statuses, self._numbers = map(_doubled, (self._statuses, self._numbers))
        self._statuses[self._trials] = [STATUSES.index(row["status"]) for row in rows]
        self._numbers[self._trials] = [[row.get(name) for name in self._names] for row in rows]
        self._trials += 1

    @property
    def may_stop(self) -> bool:
        """`reached`, looked at less often as the run grows, since that reads every trial."""
        step = 2 ** int(math.log2(max(self._trials / _CHECKS_PER_DOUBLING, 1)))
        return self._trials % step == 0 and self.reached

    @property
    def reached(self) -> bool:
        """Whether every figure that a report would draw is within the precision, and there is one."""
        if self._trials < _FEWEST_SAMPLES or self._verdict(self._sample(self._slowest), by_median=False) is False:
            return False
        by_median, verdicts = self.follows_medians, set()
        for group in range(self._statuses.shape[1]):
            verdicts.add(self._verdict(self._sample(group), by_median))
            if False in verdicts:
                self._slowest = group
                return False
        return True in verdicts

    @property
    def follows_medians(self) -> bool:
        return self._statistic == "median" or (self._statistic == "auto" and self.doubts_a_mean)

    @property
    def doubts_a_mean(self) -> bool:
        return bool(self.doubts)

    @property
    def doubts(self) -> set[Doubt]:
        """Why some means cannot be trusted."""
        samples = map(self._sample, range(self._statuses.shape[1]))
        return {doubt for sample in samples if sample.is_solved.any() and (doubt := sample.doubt)}

    def _sample(self, group: int) -> Sample:
        columns = dict(zip(self._names, self._numbers[: self._trials, group].T, strict=True))
        return Sample(columns | {"status": np.take(STATUSES, self._statuses[: self._trials, group])}, self._unknowns)

    def _verdict(self, sample: Sample, by_median: bool) -> bool | None:
        """On the first quantity that has errors. None if there is nothing to wait for."""
        prefix = next((prefix for prefix in sample.prefixes if len(sample.solved(f"{prefix}mse"))), None)
        if prefix is None:
            return None
        errors = sample.solved(f"{prefix}mse")
        followed = []
        if self._statistic != "median" and sample.mean_is_trusted:
            followed.append(intervals.student(errors))
        elif self._statistic == "mean":
            return False
        if (by_median or not followed) and (median := sample.crb_median(prefix)).low < np.inf:
            followed.append(intervals.product(median, sample.normalised_mse(prefix)))
        if not followed:
            return None
        return len(errors) >= _FEWEST_SAMPLES and all(interval.within(self._precision) for interval in followed)


def _doubled(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array, np.zeros((max(len(array), 64), *array.shape[1:]), array.dtype)])
