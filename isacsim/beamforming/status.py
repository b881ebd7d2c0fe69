"""Judging beams: by how much they miss a constraint, and how their objective stands to a proven bound."""

import math
from enum import StrEnum
from typing import NamedTuple

from isacsim.common.units import RealArray

CONSTRAINT_TOLERANCE = 1e-7  # by how much, relatively, a built-in precoder may miss an SINR or the power
DEFAULT_SLACK = 1e-4  # the same for anyone else, unless a study says otherwise
_ROUNDING = 1e-6  # how far below its bound rounding alone may put an objective
_SENSITIVITY = 1e6  # how many times a relative miss may lower the objective, on a barely feasible problem


class Status(StrEnum):
    """How a design stands to its problem."""

    OPTIMAL = "optimal"  # feasible, and proven to be within the tolerance of the optimum
    FEASIBLE = "feasible"
    VIOLATED = "violated"
    ERROR = "error"  # its objective contradicts its bound


class Miss(NamedTuple):
    """The constraint that is missed the most, and by how much, relatively. Not positive if all are met."""

    amount: float
    template: str
    which: int = 0  # user or antenna

    @property
    def constraint(self) -> str:
        short = 1 - 1 / (1 + self.amount)
        return self.template.format(which=self.which, over=self.amount, short=short)


class Verdict(NamedTuple):
    status: Status
    gap: float
    message: str = ""


def worst_miss(sinr_shares: RealArray, power_shares: RealArray) -> Miss:
    """From each SINR over its target, and the power over its limit: in all [1], or of each antenna."""
    antenna = int(power_shares.argmax())
    share, over = float(sinr_shares.min(initial=math.inf)), power_shares.item(antenna) - 1
    if share < 1 and share * (1 + over) < 1:
        user = int(sinr_shares.argmin())
        return Miss(
            1 / share - 1 if share else math.inf, "the SINR of user {which} is {short:.2g} below its target", user
        )
    if len(power_shares) == 1:
        return Miss(over, "the power is {over:.2g} above the budget")
    return Miss(over, "the power of antenna {which} is {over:.2g} above its limit", antenna)


def judge(objective: float, bound: float, tolerance: float, miss: Miss, slack: float) -> Verdict:
    """`tolerance` is the largest gap that counts as optimal, and `slack` the largest miss that counts as feasible."""
    if not miss.amount <= slack:
        return Verdict(Status.VIOLATED, math.nan, f"{miss.constraint}, relatively, where {slack:g} is allowed")
    if math.isnan(objective) or math.isnan(bound):
        return Verdict(Status.ERROR, math.nan, "the criterion's objective or floor is NaN")
    below = (bound - objective) / (abs(bound) or abs(objective)) if objective < bound < math.inf else 0.0
    if below > _ROUNDING + _SENSITIVITY * max(miss.amount, 0):
        message = f"the objective {objective:.7g} lies below its lower bound {bound:.7g}, which no missed constraint"
        return Verdict(Status.ERROR, math.nan, f"{message} explains: the criterion's objective or floor is wrong")
    if below > CONSTRAINT_TOLERANCE and miss.amount > _ROUNDING / _SENSITIVITY:
        message = f"the objective lies {below:.2g} below the bound, as the design uses the slack: {miss.constraint}"
        return Verdict(Status.FEASIBLE, -below, message)
    gap = relative_gap(objective, bound)
    return Verdict(Status.OPTIMAL if gap <= tolerance else Status.FEASIBLE, gap)


def relative_gap(objective: float, lower_bound: float) -> float:
    """objective / lower_bound - 1, but not below zero; infinite if either says nothing."""
    if not (objective < math.inf and -math.inf < lower_bound < math.inf and lower_bound):
        return math.inf
    return max(objective / lower_bound - 1 if lower_bound > 0 else 1 - objective / lower_bound, 0.0)
