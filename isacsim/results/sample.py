"""The trials of one sweep point and precoder, and whether their mean can be trusted."""

import contextlib
import enum
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from isacsim.common.units import RealArray
from isacsim.results.columns import SOLVED
from isacsim.statistics import intervals
from isacsim.statistics.intervals import Interval

_LEAST_HEADROOM = 4.5  # standard deviations
_LARGEST_CRB = 10  # medians
_FEW_TRIALS = 30  # below this, the spread of the headroom is itself uncertain


class Doubt(enum.Enum):
    """Why a mean cannot be trusted."""

    UNSOLVED = "some trials are unsolved"
    FEW_TRIALS = "the trials are too few to rule out much larger CRBs"
    NEAR_THE_EDGE = "some trials are nearly infeasible"
    OUTLIER = "one CRB dwarfs the rest"


def explain_doubts(doubts: Collection[Doubt]) -> str:
    """The reasons as one clause."""
    return ", or ".join(doubt.value for doubt in Doubt if doubt in doubts)


def given(values: RealArray) -> RealArray:
    return values[~np.isnan(values)]


class Sample:
    """Columns of `trials.csv`, [trials] each. NaN is a figure that does not apply, and is left out of each statistic.

    `prefixes` begin the columns of each estimated quantity: "", and then such as "range_".
    """

    def __init__(self, columns: Mapping[str, np.ndarray], unknowns: Iterable[str] = ()) -> None:
        self._columns = columns
        self.prefixes = ["", *(f"{name}_" for name in unknowns)]
        self.is_solved = np.isin(columns["status"], SOLVED)
        self._has_sent = self.is_solved | (columns["status"] == "violated")

    def __getitem__(self, name: str) -> np.ndarray:
        """A column that the run lacks is empty."""
        with contextlib.suppress(KeyError):
            return self._columns[name]
        return np.full(len(self.is_solved), np.nan)

    def solved(self, name: str) -> RealArray:
        return given(self[name][self.is_solved])

    def sent(self, name: str) -> RealArray:
        return given(self[name][self._has_sent])

    def pairs(self, first: str, second: str) -> tuple[RealArray, RealArray]:
        """Two columns, in the solved trials that have both."""
        kept = self.is_solved & ~np.isnan(self[first]) & ~np.isnan(self[second])
        return self[first][kept], self[second][kept]

    def crb_median(self, prefix: str) -> Interval:
        """Over all trials, an unsolved one counting as infinite."""
        if self.is_solved.any() and not len(self.solved(f"{prefix}crb")):
            return Interval()
        return intervals.median(given(np.where(self.is_solved, self[f"{prefix}crb"], np.inf)))

    def over_crb(self, prefix: str, name: str) -> RealArray:
        """An error or a bound over the CRB, in each solved trial where that is finite."""
        values, bounds = self.pairs(prefix + name, f"{prefix}crb")
        kept = (bounds > 0) & (bounds < np.inf)
        return values[kept] / bounds[kept]

    def normalised_mse(self, prefix: str) -> Interval:
        return intervals.skewed_mean(self.over_crb(prefix, "mse"))

    @property
    def mean_is_trusted(self) -> bool:
        """Whether all trials were solved, and lie well inside the edge of feasibility.

        The CRB grows as 1 / (1 - P_min / P), so its mean is infinite wherever the channels reach that edge. A short
        run may not have met the edge yet, but the spread of P_min shows it coming. A precoder that needs more than
        P_min has an edge of its own, which shows only in the CRBs.
        """
        return self.doubt is None

    @property
    def doubt(self) -> Doubt | None:
        """The first reason not to trust the mean, if there is one."""
        if not self.is_solved.all():
            return Doubt.UNSOLVED
        if self._has_headroom and not any(map(self._has_outlier, self.prefixes)):
            return None
        if len(self.is_solved) < _FEW_TRIALS:
            return Doubt.FEW_TRIALS
        return Doubt.OUTLIER if self._has_headroom else Doubt.NEAR_THE_EDGE

    @property
    def _has_headroom(self) -> bool:
        sent, needed = self.pairs("power_dbm", "minimum_power_dbm")
        headroom_db = (sent - needed)[np.isfinite(sent - needed)]
        # A precoder that sends just what the users need does not depend on the budget.
        if len(headroom_db) < 2 or np.ptp(headroom_db) < 0.01:
            return True
        return bool(headroom_db.mean() > _LEAST_HEADROOM * headroom_db.std(ddof=1))

    def _has_outlier(self, prefix: str) -> bool:
        bounds = self.solved(f"{prefix}crb")
        return bool(len(bounds) and bounds.max() > _LARGEST_CRB * np.median(bounds))
