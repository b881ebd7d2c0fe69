"""The rates that the users can have while the CRB stays under a limit, as r-dual finds them."""

import copy
import math
from collections.abc import Sequence
from typing import Self, cast

import numpy as np

from isacsim.beamforming.design import ReducedDesign
from isacsim.beamforming.gradient import Gradient
from isacsim.beamforming.problem import BeamformingProblem, InfeasibleError
from isacsim.beamforming.subbands import BandDesign, objective_weights
from isacsim.common.units import RealArray, from_db
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.rates.power_limit import Path
from isacsim.solvers.roots import Probe, last_inside

QUARTER_TURN = math.pi / 2
_LEAST_SLACK = 0.99e-6  # by which the CRB may always exceed its bound: the gap that counts as optimal
_MOST_STEPS = 120  # of r-dual within a search. Beams that it has not proven by then are feasible all the same.


class Region:
    """Rates log(1 + SINR) [sub-bands, K] in nats, from the problems' own `floors` up to where the CRB meets `limit`.

    `base` is the optimum at the floors. A sub-band's weight is its share of the noise, and so of the bandwidth.
    """

    def __init__(self, problems: Sequence[BeamformingProblem], loss_db: float) -> None:
        self.problems, self._asked, self._solves = problems, problems, [0]
        self.floors = np.log1p([problem.sinr for problem in problems])
        noise = np.array([[problem.noise.sum()] for problem in problems])
        self.weights = noise / noise.sum()
        loss = float(from_db(loss_db))
        self.base = self._optimum = self._solved(problems, _tolerance(min(loss - 1, 1)), RDualPrecoder.max_iterations)
        self.limit = max(self.base.lower_bound * max(loss, 1 + _LEAST_SLACK), self.base.objective)
        self.beyond = max(self.base.objective * loss, self.limit)  # a CRB above this has surely lost too much

    def posed(self, share: float, per_antenna: bool) -> list[BeamformingProblem]:
        """The problems that were asked, under this share of each budget."""
        return [
            BeamformingProblem(own.channel, own.power * share, own.sinr, own.noise, own.criterion, per_antenna)
            for own in self._asked
        ]

    def with_power(self, share: float, per_antenna: bool) -> Self:
        """The region of those, under the same limit on the CRB."""
        region = copy.copy(self)
        region.problems = self.posed(share, per_antenna)
        region.base = self._solved(region.problems, _tolerance(min(self.slack, 1)))
        return region

    @property
    def solves(self) -> int:
        """How often r-dual was asked, under any power."""
        return self._solves[0]

    @property
    def slack(self) -> float:
        """By how much, relatively, the CRB may rise from the floors."""
        return self.limit / self.base.lower_bound - 1

    def solve(self, rates: RealArray) -> BandDesign:
        """The beams of least CRB for these rates."""
        return self._solved(self._asking(rates), _tolerance(self.slack))

    def under_limit(self, rates: RealArray) -> BandDesign | None:
        """Beams for these rates with a CRB under the limit, or None. A rough solve mostly shows that there are none."""
        problems = self._asking(rates)
        for tolerance in (max(min(self.slack / 10, 0.01), 1e-8), _tolerance(self.slack)):
            if (design := self._solved(problems, tolerance)).lower_bound > self.limit:
                return None
        return design if design.objective <= self.limit else None

    def edge(self, path: Path, start: float, tolerance: float) -> Probe[BandDesign] | None:
        """The last beams under the limit, on a path that goes from the floors at 0 to the budget's reach at pi / 2.

        The function whose root is sought is asinh sqrt(f / f_0 - 1). It is nearly straight both where f leaves the
        radar-only floor, as a square, and where it grows without bound.
        """
        most = math.asinh(math.sqrt(self.slack))

        def probe(angle: float) -> Probe[BandDesign]:
            rates, heading = path(angle)
            try:
                design = self.solve(rates)
            except InfeasibleError:  # by rounding, at the very end of the path
                return Probe(angle, math.inf, 0.0, self.base)
            rise = max(design.objective / self.base.lower_bound - 1, 1e-300)
            excess = math.asinh(math.sqrt(rise)) - most
            slope = np.vdot(crb_slopes(design), heading) / (2 * self.base.lower_bound * math.sqrt(rise * (1 + rise)))
            return Probe(angle, excess, float(slope) if rise > 1e-2 * _LEAST_SLACK else 0.0, design)

        return last_inside(probe, start, QUARTER_TURN, tolerance)

    def sum_rate(self, design: BandDesign) -> float:
        """In nats, from the beams: a user may get more than was asked for."""
        return float((self.weights * rates_of(design)).sum())

    def answer(self, found: BandDesign, note: str = "") -> BandDesign:
        """These beams as a design for the problems that were asked, with the bound of their optimum."""
        bound, lone = self._optimum.lower_bound, len(self._asked) == 1
        beams = [cast(ReducedDesign, part).reduced_beams for part in found.subbands]
        parts = [
            ReducedDesign(problem, own, lone * bound * own.scaled.unit_power)
            for problem, own in zip(self._asked, beams, strict=True)
        ]
        design = BandDesign(parts, bound)
        # With an unproven optimum, the limit is on the safe side or is that optimum's own CRB.
        doubt = f"at the users' own targets, {self._optimum.note}" if self._optimum.gap > 1e-6 else ""
        for each in (design, *parts[:lone]):
            each.iterations, each.note = self.solves, "; ".join(filter(None, [note, doubt]))
        return design

    def _asking(self, rates: RealArray) -> list[BeamformingProblem]:
        return [
            BeamformingProblem(
                own.channel, own.power, np.maximum(sinr, own.sinr), own.noise, own.criterion, own.per_antenna
            )
            for own, sinr in zip(self.problems, np.expm1(rates), strict=True)
        ]

    def _solved(self, problems: Sequence[BeamformingProblem], tolerance: float, steps: int = _MOST_STEPS) -> BandDesign:
        self._solves[0] += 1
        return RDualPrecoder(tolerance=tolerance, max_iterations=steps).solve_subbands(problems)


def _tolerance(slack: float) -> float:
    """The less the CRB may rise, the more precisely it must be known."""
    return 1e-8 if slack < 1e-3 else 1e-6 if slack < 300 else 1e-4


def rates_of(design: BandDesign) -> RealArray:
    """log(1 + SINR) from the beams, [sub-bands, K]."""
    return np.log1p([part.sinr for part in design.subbands])


def gradients(design: BandDesign) -> list[Gradient]:
    """Of the band's objective, by each sub-band's thresholds and budget. Zero where r-dual found no bound."""
    own = [part.gradient or Gradient(np.zeros(part.problem.users), 0.0) for part in design.subbands]
    weights = objective_weights([part.problem for part in design.subbands])
    return [Gradient(weight * each.sinr, weight * each.power) for weight, each in zip(weights, own, strict=True)]


def crb_slopes(design: BandDesign) -> RealArray:
    """The optimal CRB's gradient by the rates, [sub-bands, K]."""
    return np.array(
        [own.sinr * (1 + part.problem.sinr) for own, part in zip(gradients(design), design.subbands, strict=True)]
    )
