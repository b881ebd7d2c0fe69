"""How far the users' rates can rise before no beams meet them within the budget."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.units import RealArray
from isacsim.solvers.feasibility import MinimumPower, minimum_power
from isacsim.solvers.least_load import least_load
from isacsim.solvers.recovery import signal_and_interference
from isacsim.solvers.roots import Probe, largest_feasible

MARGIN = 1e-6  # the fraction of the budget that is kept above the minimum power, so that R-Dual has an interior

RatePath = Callable[[float], tuple[RealArray, RealArray]]
"""A path through the rates: it maps its parameter x to the rates log(1 + SINR) and their derivatives by x."""


class BudgetLimit(NamedTuple):
    """The parameter `x` at which a path uses up the budget, and the gradient [K] of log(minimum power) by the rates
    there.
    """

    x: float
    gradient: RealArray


def single_user_rates(problem: BeamformingProblem) -> RealArray:
    """The rate in nats that each user would get with the whole budget to itself, [K]. No design gives it more."""
    return np.log1p(problem.tx_antennas / problem.reduced.noise)


def budget_limit(problem: BeamformingProblem, path: RatePath, start: float, end: float) -> BudgetLimit:
    """Find where the minimum power reaches the budget along a `path` of rates, in nats.

    The path has the problem's own thresholds at 0. The search begins at `start`, and goes no further than `end`.
    """

    def evaluate(x: float) -> Probe[RealArray]:
        rates, derivative = path(x)
        min_power = _min_power(problem, rates)
        if min_power is None:
            return Probe(x, math.inf, 0.0, rates)
        sinr = min_power.scaled.sinr
        signal, _ = signal_and_interference(min_power.scaled.adjoint @ min_power.beams)
        gradient = min_power.uplink * signal * (1 + sinr) / (sinr**2 * min_power.total)
        point = Probe(
            x, math.log(min_power.total / problem.tx_antennas) + MARGIN, float(gradient @ derivative), gradient
        )
        if abs(point.excess) < 2e-4 and 0 < point.root < end:  # the tangent's error is then far below the margin
            return replace(point, x=point.root, excess=0.0)
        return point

    last = largest_feasible(evaluate, start, end, MARGIN)
    return BudgetLimit(last.x, last.result) if last else BudgetLimit(0.0, np.ones(problem.users))


def fits_budget(problem: BeamformingProblem, rates: RealArray) -> bool:
    """Whether some beams achieve these rates [K] within the budget, with `MARGIN` to spare."""
    min_power = _min_power(problem, rates) if (rates < single_user_rates(problem)).all() else None
    return min_power is not None and min_power.total <= problem.tx_antennas * (1 - MARGIN)


def exceeds_budget(problem: BeamformingProblem, rates: RealArray) -> bool:
    """Whether the dual bound on the minimum power certifies that no beams achieve these rates [K] within the budget."""
    min_power = _min_power(problem, rates)
    return min_power is None or min_power.total - min_power.gap > problem.tx_antennas * (1 + 1e-9)


def _min_power(problem: BeamformingProblem, rates: RealArray) -> MinimumPower | None:
    """The beams that achieve these rates [K] with the least budget, or under limits with the least load. In scaled
    units. None if no power is enough.
    """
    sinr = np.expm1(rates)
    min_power = problem.least_in_sum and minimum_power(replace(problem.least_in_sum.scaled, sinr=sinr))
    if min_power is None or not problem.all_limits:
        return min_power
    return least_load(replace(problem.solvable, sinr=sinr), min_power)
