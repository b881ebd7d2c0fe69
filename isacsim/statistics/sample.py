"""The trials of one sweep point and precoder, and whether their mean can be trusted."""

import enum
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from isacsim.common.units import RealArray
from isacsim.statistics import intervals
from isacsim.statistics.intervals import Interval

STATUSES = ("optimal", "feasible", "violated", "infeasible", "error")
SOLVED = ("optimal", "feasible")

_LEAST_HEADROOM = 4.5  # standard deviations
_LARGEST_CRB = 10  # times the median
_FEW_TRIALS = 30  # below this, the standard deviation of the headroom is itself uncertain


class Trials(enum.Enum):
    """The trials over which a column is aggregated. The values are for the titles of tables."""

    SOLVED = "the solved trials"
    SENT = "the trials that sent a frame"  # the solved ones, and those whose beams violate a constraint
    ALL = "all trials"


class Doubt(enum.Enum):
    """Why a mean cannot be trusted."""

    UNSOLVED = "some trials are unsolved"
    FEW_TRIALS = "the trials are too few to rule out much larger CRBs"
    NEARLY_INFEASIBLE = "some trials are nearly infeasible"
    OUTLIER = "one CRB dwarfs the rest"


def explain_doubts(doubts: Collection[Doubt]) -> str:
    """The reasons, joined into one clause for a message."""
    return ", or ".join(doubt.value for doubt in Doubt if doubt in doubts)


def doubts_of(samples: Iterable["Sample"]) -> set[Doubt]:
    """The reasons not to trust the means of these samples. One with no solved trial has no mean, and is skipped."""
    doubts = (sample.doubt for sample in samples if sample.is_solved.any())
    return {doubt for doubt in doubts if doubt is not None}


def without_nan(values: RealArray) -> RealArray:
    return values[~np.isnan(values)]


class Sample:
    """The values of some trials by column name, each [trials]. NaN does not apply, and is left out of each statistic.

    `parameters` names the estimated parameters after the first. `prefixes` has the start of each parameter's column
    names: "" for the first, whose columns are `crb` and `mse`, and then such as "range_".
    """

    def __init__(self, columns: Mapping[str, np.ndarray], parameters: Iterable[str] = ()) -> None:
        self._columns = columns
        self.prefixes = ["", *(f"{name}_" for name in parameters)]
        self.is_solved = np.isin(columns["status"], SOLVED)
        self._masks = {
            Trials.SOLVED: self.is_solved,
            Trials.SENT: self.is_solved | (columns["status"] == "violated"),
            Trials.ALL: np.ones_like(self.is_solved),
        }

    def __getitem__(self, name: str) -> np.ndarray:
        """A column's value in every trial, or NaN throughout if there is no such column."""
        return self._columns[name] if name in self._columns else np.full(len(self.is_solved), np.nan)

    def values(self, name: str, over: Trials = Trials.SOLVED) -> RealArray:
        """A column's values in these trials, without NaN."""
        return without_nan(self[name][self._masks[over]])

    def pairs(self, first: str, second: str) -> tuple[RealArray, RealArray]:
        """The values of two columns, in the solved trials that have both."""
        kept = self.is_solved & ~np.isnan(self[first]) & ~np.isnan(self[second])
        return self[first][kept], self[second][kept]

    def crb_median(self, prefix: str) -> Interval:
        """The median of a parameter's CRB over all trials, in which that of an unsolved trial counts as infinite."""
        if self.is_solved.any() and not len(self.values(f"{prefix}crb")):
            return Interval()
        return intervals.median(without_nan(np.where(self.is_solved, self[f"{prefix}crb"], np.inf)))

    def over_crb(self, prefix: str, name: str) -> RealArray:
        """The column `prefix + name` divided by that parameter's CRB, in each solved trial with a finite CRB."""
        values, bounds = self.pairs(prefix + name, f"{prefix}crb")
        kept = (bounds > 0) & (bounds < np.inf)
        return values[kept] / bounds[kept]

    def normalised_mse(self, prefix: str) -> Interval:
        """The mean of each solved trial's squared error over its CRB, which is 1 for an efficient estimator."""
        return intervals.skewed_mean(self.over_crb(prefix, "mse"))

    @property
    def mean_is_trusted(self) -> bool:
        """Whether all trials were solved, and none came near being infeasible.

        With the power budget P, and the least power P_min that meets the SINR thresholds, the CRB grows as
        1 / (1 - P_min / P). Its mean is thus infinite wherever the channels can bring P_min up to P. A short run may
        not have drawn such a channel yet, but the spread of P_min shows that it would. A precoder that needs more than
        P_min becomes infeasible earlier, which shows only as outliers among the CRBs.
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
        return Doubt.OUTLIER if self._has_headroom else Doubt.NEARLY_INFEASIBLE

    @property
    def _has_headroom(self) -> bool:
        """Whether the transmit power exceeds what the users need, in dB, by several standard deviations on average."""
        sent, needed = self.pairs("power_dbm", "minimum_power_dbm")
        headroom_db = (sent - needed)[np.isfinite(sent - needed)]
        # A precoder that sends just what the users need does not depend on the budget.
        if len(headroom_db) < 2 or np.ptp(headroom_db) < 0.01:
            return True
        return bool(headroom_db.mean() > _LEAST_HEADROOM * headroom_db.std(ddof=1))

    def _has_outlier(self, prefix: str) -> bool:
        """Whether this parameter's largest CRB is far above its median."""
        bounds = self.values(f"{prefix}crb")
        return bool(len(bounds) and bounds.max() > _LARGEST_CRB * np.median(bounds))
