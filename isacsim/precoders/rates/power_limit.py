"""How far the users' rates can rise before no beams meet them within the budget."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.units import RealArray
from isacsim.solvers.antenna_limits import minimum_peak_power
from isacsim.solvers.feasibility import MinimumPower, minimum_power
from isacsim.solvers.recovery import signal_and_interference
from isacsim.solvers.roots import Probe, last_inside

MARGIN = 1e-6  # the share of the budget that stays above the least power, for r-dual to move in

Path = Callable[[float], tuple[RealArray, RealArray]]
"""From a place, the rates log(1 + SINR) there and their derivatives by it."""


class Reach(NamedTuple):
    """Where a path uses up the budget, and there the gradient of the least power's logarithm by the rates, [K]."""

    place: float
    normal: RealArray


def lone_rates(problem: BeamformingProblem) -> RealArray:
    """What each user would get with the whole budget to itself, [K]."""
    return np.log1p(problem.tx_antennas / problem.reduced.noise)


def reach(problem: BeamformingProblem, path: Path, start: float, end: float) -> Reach:
    """Follow a path of rates in nats, from the problem's own targets at 0 to at most `end`."""

    def probe(place: float) -> Probe[RealArray]:
        rates, heading = path(place)
        if (least := _least_power(problem, rates)) is None:
            return Probe(place, math.inf, 0.0, rates)
        sinr = least.scaled.sinr
        signal, _ = signal_and_interference(least.scaled.adjoint @ least.beams)
        normal = least.uplink * signal * (1 + sinr) / (sinr**2 * least.total)
        seen = Probe(place, math.log(least.total / problem.tx_antennas) + MARGIN, float(normal @ heading), normal)
        # This near, the tangent misses by far less than the margin.
        return replace(seen, place=seen.root, excess=0.0) if abs(seen.excess) < 2e-4 and 0 < seen.root < end else seen

    last = last_inside(probe, start, end, MARGIN)
    return Reach(last.place, last.found) if last else Reach(0.0, np.ones(problem.users))


def is_within_reach(problem: BeamformingProblem, rates: RealArray) -> bool:
    """Whether some beams give these rates [K], with the margin to spare."""
    least = _least_power(problem, rates) if (rates < lone_rates(problem)).all() else None
    return least is not None and least.total <= problem.tx_antennas * (1 - MARGIN)


def is_out_of_reach(problem: BeamformingProblem, rates: RealArray) -> bool:
    """Whether the dual of the least power shows that no beams give these rates [K]."""
    least = _least_power(problem, rates)
    return least is None or float(least.uplink @ least.scaled.noise) > problem.tx_antennas * (1 + 1e-9)


def _least_power(problem: BeamformingProblem, rates: RealArray) -> MinimumPower | None:
    scaled = replace(problem.reduced, sinr=np.expm1(rates))
    least = minimum_power(scaled)
    if least is None or not problem.per_antenna:
        return least
    return minimum_peak_power(scaled.in_full(per_antenna=True), least)
