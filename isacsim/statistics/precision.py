"""The rule for stopping a run once its MSE is known to a relative precision."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isacsim.statistics import intervals
from isacsim.statistics.sample import STATUSES, Doubt, Sample, doubts_of

_FEWEST_SAMPLES = 30  # before an interval is trusted to end a run
_CHECKS_PER_DOUBLING = 256


class StoppingRule:
    """Follows the confidence interval of the MSE in each group, which is one sweep point with one precoder.

    The decision depends only on the trials so far, so a resumed run stops where an uninterrupted one does.

    Args:
        precision: How far both ends of an interval may lie from its value, as a fraction of that.
        statistic: "mean" follows the mean MSE, "median" the MSE at the median CRB, and "auto" what a report shows.
        parameters: The names of the estimated parameters after the first.
        groups: The number of rows in a trial.
        done: The rows of the trials so far.
    """

    def __init__(
        self, precision: float, statistic: str, parameters: Iterable[str], groups: int, done: pd.DataFrame
    ) -> None:
        self._precision, self._statistic, self._parameters = precision, statistic, list(parameters)
        prefixes = ("", *(f"{name}_" for name in self._parameters))
        errors = [prefix + name for prefix in prefixes for name in ("crb", "mse")]
        self._names = ["power_dbm", "minimum_power_dbm", *errors]
        self._trials = len(done) // groups
        # [trials, groups] and [trials, groups, names]; both grow by doubling.
        self._statuses = done["status"].map(STATUSES.index).to_numpy(np.int8).reshape(-1, groups)
        self._numbers = done[self._names].to_numpy(float).reshape(-1, groups, len(self._names))
        self._last_imprecise = 0  # the group that failed the last check, and is checked first in the next

    def add(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """Record the rows of one more trial."""
        if self._trials == len(self._statuses):
            self._statuses, self._numbers = map(_doubled, (self._statuses, self._numbers))
        self._statuses[self._trials] = [STATUSES.index(row["status"]) for row in rows]
        self._numbers[self._trials] = [[row.get(name) for name in self._names] for row in rows]
        self._trials += 1

    @property
    def may_stop(self) -> bool:
        """Whether to stop now. As `reached` reads every trial, it is checked less often as the run grows."""
        step = 2 ** int(math.log2(max(self._trials / _CHECKS_PER_DOUBLING, 1)))
        return self._trials % step == 0 and self.reached

    @property
    def reached(self) -> bool:
        """Whether at least one group has an MSE, and every MSE that a report would draw is within the precision."""
        if self._trials < _FEWEST_SAMPLES:
            return False
        if self._is_precise(self._sample(self._last_imprecise), by_median=False) is False:
            return False
        by_median, any_precise = self.follows_medians, False
        for group in range(self._statuses.shape[1]):
            is_precise = self._is_precise(self._sample(group), by_median)
            if is_precise is False:
                self._last_imprecise = group
                return False
            any_precise |= bool(is_precise)
        return any_precise

    @property
    def follows_medians(self) -> bool:
        """Whether a report of the trials so far would show medians."""
        return self._statistic == "median" or (self._statistic == "auto" and bool(self.doubts))

    @property
    def doubts(self) -> set[Doubt]:
        """Why some means cannot be trusted. It is empty if all can."""
        return doubts_of(map(self._sample, range(self._statuses.shape[1])))

    def _sample(self, group: int) -> Sample:
        columns = dict(zip(self._names, self._numbers[: self._trials, group].T, strict=True))
        return Sample(columns | {"status": np.take(STATUSES, self._statuses[: self._trials, group])}, self._parameters)

    def _is_precise(self, sample: Sample, by_median: bool) -> bool | None:
        """Whether a group's MSE is within the precision, for the first parameter that has estimation errors.

        None means that there is nothing to wait for: no errors at all, or a median that is surely infinite.
        """
        prefix = next((prefix for prefix in sample.prefixes if len(sample.values(f"{prefix}mse"))), None)
        if prefix is None:
            return None
        errors = sample.values(f"{prefix}mse")
        followed = []
        if self._statistic != "median" and sample.mean_is_trusted:
            followed.append(intervals.student(errors))
        elif self._statistic == "mean":
            return False
        if by_median or not followed:
            median = sample.crb_median(prefix)
            if median.low < np.inf:
                followed.append(intervals.product(median, sample.normalised_mse(prefix)))
        if not followed:
            return None
        return len(errors) >= _FEWEST_SAMPLES and all(interval.within(self._precision) for interval in followed)


def _doubled(array: np.ndarray) -> np.ndarray:
    """The array with zeros appended along its first axis, to at least twice its length."""
    return np.concatenate([array, np.zeros((max(len(array), 64), *array.shape[1:]), array.dtype)])
