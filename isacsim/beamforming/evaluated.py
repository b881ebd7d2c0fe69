"""What the design of one problem and that of a whole band have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from isacsim.beamforming.status import DEFAULT_SLACK, Assessment, Status, StopReason, Violation, assess, relative_gap
from isacsim.common.units import to_db

DEFAULT_TOLERANCE = 1e-6


class HistoryEntry(NamedTuple):
    """The state of an iterative solve after one iteration."""

    iteration: int
    time_s: float
    objective: float  # of the best feasible beams so far
    violation: float  # the norm of the iterate's constraint residual, in scaled units
    gap: float  # the relative duality gap


class Evaluated(ABC):
    """Beams with an objective and a lower bound, and the status that follows from those and from the constraints."""

    iterations = 0
    tolerance = DEFAULT_TOLERANCE  # the largest duality gap that counts as optimal
    stop_reason: StopReason | None = None  # None unless an iterative solver made the design
    history: Sequence[HistoryEntry] = ()
    note = ""  # the precoder's own part of `message`

    @property
    @abstractmethod
    def objective(self) -> float:
        """The criterion's value at these beams."""

    @property
    @abstractmethod
    def lower_bound(self) -> float:
        """A value below which the objective of no feasible design lies."""

    @property
    @abstractmethod
    def power(self) -> float:
        """The total transmit power."""

    @property
    @abstractmethod
    def miss(self) -> Violation:
        """The most violated constraint, and its relative violation."""

    @property
    def gap(self) -> float:
        """The relative duality gap, objective / lower_bound - 1: the most by which feasible beams can exceed the
        optimum.
        """
        assessment = self._assess(self.lower_bound)
        return (
            relative_gap(self.objective, self.lower_bound) if assessment.status == Status.VIOLATED else assessment.gap
        )

    @property
    def status(self) -> Status:
        """ "optimal", "feasible", "violated" or "error"; see `Status`."""
        return self._assess(self.lower_bound).status

    @property
    def message(self) -> str:
        """Why the solver stopped early, and which constraint is violated. Empty if neither is the case."""
        return self._message_with(self._assess(self.lower_bound))

    @message.setter
    def message(self, text: str) -> None:
        self.note = text

    def slack(self, constraint_tolerance: float = DEFAULT_SLACK) -> float:
        """The relative violation of an SINR or power constraint that this design is allowed.

        Args:
            constraint_tolerance: What is allowed to a design of your own. The built-in solvers' are held to 1e-7.

        Returns:
            The largest relative violation at which the design counts as feasible.
        """
        return constraint_tolerance

    def figures_against(self, lower_bound: float, constraint_tolerance: float = DEFAULT_SLACK) -> dict[str, Any]:
        """Evaluate the design against a lower bound from elsewhere, such as that of the optimal design.

        Args:
            lower_bound: A valid lower bound, in the unit of the objective. The higher of it and the design's own is
                used.
            constraint_tolerance: The relative violation of a constraint that is allowed; see `slack`.

        Returns:
            The columns `status`, `objective`, `lower_bound`, `gap`, `power_dbm`, `iterations` and `message` of a row.
        """
        lower_bound = max(self.lower_bound, lower_bound)
        assessment = self._assess(lower_bound, constraint_tolerance)
        return {
            "status": str(assessment.status),
            "objective": float(self.objective),
            "lower_bound": float(lower_bound),
            "gap": float(assessment.gap),
            "power_dbm": float(to_db(self.power)),
            "iterations": int(self.iterations),
            "message": self._message_with(assessment),
        }

    def _assess(self, lower_bound: float, constraint_tolerance: float = DEFAULT_SLACK) -> Assessment:
        return assess(self.objective, lower_bound, self.tolerance, self.miss, self.slack(constraint_tolerance))

    def _message_with(self, assessment: Assessment) -> str:
        return "; ".join(filter(None, [str(self.note), assessment.message]))

    def _is_certified_by(self, bound: float) -> bool:
        """Whether this lower bound shows the objective to be within the tolerance of the optimum."""
        return relative_gap(self.objective, bound) <= self.tolerance

    def __repr__(self) -> str:
        return f"<Design: {self.status}, objective {self.objective:.7g}, gap {self.gap:.1e}>"
