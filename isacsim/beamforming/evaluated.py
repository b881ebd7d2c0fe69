"""What the design of one problem and that of a whole band have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from isacsim.beamforming.status import DEFAULT_SLACK, Miss, Status, Verdict, judge, relative_gap
from isacsim.common.units import to_db

DEFAULT_TOLERANCE = 1e-6


class HistoryEntry(NamedTuple):
    """One moment of an iterative solve."""

    iteration: int
    time_s: float
    objective: float  # of the best feasible beams so far
    violation: float  # the norm of the iterate's constraint residual, in scaled units
    gap: float  # proven, relative


class Evaluated(ABC):
    """Beams with an objective and a bound, and the status that follows from those and from the constraints."""

    iterations = 0
    tolerance = DEFAULT_TOLERANCE  # the largest gap that counts as optimal
    history: Sequence[HistoryEntry] = ()
    note = ""  # what the precoder had to say

    @property
    @abstractmethod
    def objective(self) -> float: ...

    @property
    @abstractmethod
    def lower_bound(self) -> float: ...

    @property
    @abstractmethod
    def power(self) -> float: ...

    @property
    @abstractmethod
    def miss(self) -> Miss:
        """The constraint that is missed the most."""

    @property
    def gap(self) -> float:
        """objective / lower_bound - 1: the most by which feasible beams can be off the optimum."""
        verdict = self._verdict(self.lower_bound)
        return relative_gap(self.objective, self.lower_bound) if verdict.status == Status.VIOLATED else verdict.gap

    @property
    def status(self) -> Status:
        return self._verdict(self.lower_bound).status

    @property
    def message(self) -> str:
        """Why the solver stopped short, and which constraint is missed, if either is so."""
        return self._message_with(self._verdict(self.lower_bound))

    @message.setter
    def message(self, text: str) -> None:
        self.note = text

    def slack(self, constraint_tolerance: float = DEFAULT_SLACK) -> float:
        """The relative miss of an SINR or a power limit that this design is allowed."""
        return constraint_tolerance

    def figures_against(self, lower_bound: float, constraint_tolerance: float = DEFAULT_SLACK) -> dict[str, Any]:
        """The columns of a result, given another proven bound, which may be tighter than the design's own."""
        lower_bound = max(self.lower_bound, lower_bound)
        verdict = self._verdict(lower_bound, constraint_tolerance)
        return {
            "status": str(verdict.status),
            "objective": float(self.objective),
            "lower_bound": float(lower_bound),
            "gap": float(verdict.gap),
            "power_dbm": float(to_db(self.power)),
            "iterations": int(self.iterations),
            "message": self._message_with(verdict),
        }

    def _verdict(self, lower_bound: float, constraint_tolerance: float = DEFAULT_SLACK) -> Verdict:
        return judge(self.objective, lower_bound, self.tolerance, self.miss, self.slack(constraint_tolerance))

    def _message_with(self, verdict: Verdict) -> str:
        return "; ".join(filter(None, [str(self.note), verdict.message]))

    def _is_proven_by(self, bound: float) -> bool:
        return relative_gap(self.objective, bound) <= self.tolerance

    def __repr__(self) -> str:
        return f"<Design: {self.status}, objective {self.objective:.7g}, gap {self.gap:.1e}>"
