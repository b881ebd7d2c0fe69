"""The status of a design, from its constraint violations and from how its objective compares with a lower bound."""

import math
from enum import StrEnum
from typing import NamedTuple

from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import Limits

CONSTRAINT_TOLERANCE = 1e-7  # the relative violation of a constraint that is allowed to built-in precoders
DEFAULT_SLACK = 1e-4  # the same for other precoders, unless a study sets constraint_tolerance
_ROUNDING = 1e-6  # how far below its lower bound, relatively, rounding alone may put an objective
_SENSITIVITY = 1e6  # the most by which a barely feasible problem amplifies a violation into a lower objective


class Status(StrEnum):
    """Whether a design meets its constraints, and whether it is certified to be optimal. Each member is a string.

    Attributes:
        OPTIMAL: Every constraint holds, and the duality gap is within the tolerance.
        FEASIBLE: Every constraint holds, but no lower bound certifies that the design is optimal.
        VIOLATED: An SINR threshold, the budget or a limit is violated by more than is allowed.
        ERROR: The objective is NaN or lies below its lower bound, so the criterion's objective or `floor` is wrong.

    Example:
        >>> import isacsim
        >>> isacsim.Status.OPTIMAL == "optimal"
        True
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    VIOLATED = "violated"
    ERROR = "error"


class StopReason(StrEnum):
    """Why an iterative solve ended. A design has it as `stop_reason`. Each member is a string.

    Attributes:
        CONVERGED: The duality gap is within the tolerance.
        MAX_ITERATIONS: The option `max_iterations` was reached.
        TIME_LIMIT: The option `time_limit_s` was reached.
        STALLED: The solver could make no more progress, usually because of rounding.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> isacsim.RDualPrecoder().solve(problem).stop_reason == isacsim.StopReason.CONVERGED
        True
    """

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    TIME_LIMIT = "time_limit_s"
    STALLED = "stalled"


class Violation(NamedTuple):
    """The most violated constraint. `amount` is the relative violation, and is not positive if all constraints hold."""

    amount: float
    template: str  # of the message, with the fields of `constraint`
    which: int | str = 0  # the index of the user, or the name of the limit

    @property
    def constraint(self) -> str:
        """The violation in words."""
        short = 1 - 1 / (1 + self.amount)
        return self.template.format(which=self.which, over=self.amount, short=short)


class Assessment(NamedTuple):
    """A design's status, its relative duality gap, and an explanation if there is anything to explain."""

    status: Status
    gap: float
    message: str = ""


def worst_violation(
    sinr_ratios: RealArray, power_ratio: float, limits: Limits | None, beams: ComplexArray
) -> Violation:
    """The most violated constraint: of the SINR thresholds, the budget, and the `limits` on these `beams`.

    `sinr_ratios` [users] is each SINR over its threshold, and `power_ratio` the total power over the budget.
    """
    worst = Violation(power_ratio - 1, "the power is {over:.2g} above the budget")
    if limits:
        excess = limits.excess(beams)
        index = int(excess.argmax())
        if excess[index] >= worst.amount:
            worst = Violation(float(excess[index]), "{which} is missed by {over:.2g}", limits.names[index])
    lowest = float(sinr_ratios.min(initial=math.inf))
    if lowest < 1 and lowest * (1 + worst.amount) < 1:
        amount, user = 1 / lowest - 1 if lowest else math.inf, int(sinr_ratios.argmin())
        return Violation(amount, "the SINR of user {which} is {short:.2g} below its threshold", user)
    return worst


def assess(objective: float, bound: float, tolerance: float, miss: Violation, slack: float) -> Assessment:
    """The status of beams with this `objective` and this worst violation, `miss`, given a lower `bound` on the optimum.

    `tolerance` is the largest duality gap that counts as optimal, and `slack` the largest violation that counts as
    feasible. An objective below the bound is an error, unless rounding or a small violation can explain it.
    """
    if not miss.amount <= slack:
        return Assessment(Status.VIOLATED, math.nan, f"{miss.constraint}, relatively, where {slack:g} is allowed")
    if math.isnan(objective) or math.isnan(bound):
        return Assessment(Status.ERROR, math.nan, "the criterion's objective or floor is NaN")
    below = (bound - objective) / (abs(bound) or abs(objective)) if objective < bound < math.inf else 0.0
    if below > _ROUNDING + _SENSITIVITY * max(miss.amount, 0):
        message = f"the objective {objective:.7g} lies below its lower bound {bound:.7g}, which no missed constraint"
        return Assessment(Status.ERROR, math.nan, f"{message} explains: the criterion's objective or floor is wrong")
    if below > CONSTRAINT_TOLERANCE and miss.amount > _ROUNDING / _SENSITIVITY:
        message = f"the objective lies {below:.2g} below the bound, as the design uses the slack: {miss.constraint}"
        return Assessment(Status.FEASIBLE, -below, message)
    gap = relative_gap(objective, bound)
    return Assessment(Status.OPTIMAL if gap <= tolerance else Status.FEASIBLE, gap)


def relative_gap(objective: float, lower_bound: float) -> float:
    """The relative duality gap objective / lower_bound - 1, but not below 0. Infinite without a finite objective and a
    finite, non-zero bound.
    """
    if not (objective < math.inf and -math.inf < lower_bound < math.inf and lower_bound):
        return math.inf
    return max(objective / lower_bound - 1 if lower_bound > 0 else 1 - objective / lower_bound, 0.0)
