"""The region of rates that the users can achieve while the CRB stays under a limit, evaluated by R-Dual."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from isacsim.beamforming.design import ReducedDesign
from isacsim.beamforming.gradient import Gradient
from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.limits import Limit
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, objective_weights
from isacsim.common.errors import InputError
from isacsim.common.units import RealArray, from_db
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.rates.power_limit import RatePath
from isacsim.solvers.roots import Probe, largest_feasible

QUARTER_TURN = math.pi / 2
_MIN_INCREASE = 0.99e-6  # the CRB may always exceed its lower bound by this: the gap that counts as optimal
_MAX_STEPS = 120  # of R-Dual within a search. Its beams are feasible even if it has not converged by then.


@dataclass
class _Solver:
    """How many solves a search has made, and the latest, from which the next starts."""

    solves: int = 0
    latest: BandDesign | None = None


class RateRegion:
    """The rates log(1 + SINR) [sub-bands, K], in nats, that are achievable with a CRB at most `loss_db` above the
    optimum.

    `min_rates` are the rates at the problems' own SINR thresholds, `base` is the optimal design there, and `limit` is
    the largest CRB allowed. A sub-band's weight in the sum rate is its fraction of the noise, and so of the bandwidth.
    """

    def __init__(self, problems: Sequence[BeamformingProblem], loss_db: float) -> None:
        self.problems, self._original = problems, problems
        self._solver = _Solver()  # which the copies of `with_power` share
        self.min_rates = np.log1p([problem.sinr for problem in problems])
        noise = np.array([[problem.noise.sum()] for problem in problems])
        self.weights = noise / noise.sum()
        loss = float(from_db(loss_db))
        self.base = self._optimum = self._solved(problems, _tolerance(min(loss - 1, 1)), RDualPrecoder.max_iterations)
        if not self.base.lower_bound > 0:
            raise InputError(
                f"A loss in dB needs a positive criterion, but its lower bound is {self.base.lower_bound:.3g}. "
                "Add a constant to the criterion's function."
            )
        self.limit = max(self.base.lower_bound * max(loss, 1 + _MIN_INCREASE), self.base.objective)
        self.certain_limit = max(self.base.objective * loss, self.limit)  # above it, the loss is surely exceeded

    def with_power(self, fraction: float) -> Self:
        """The region for this fraction of each total power, under the same limits on the CRB and on each antenna."""
        region = copy.copy(self)
        region.problems = [_with_total_power(own, own.power * fraction) for own in self._original]
        region.base = self._solved(region.problems, _tolerance(min(self.allowed_increase, 1)))
        return region

    @property
    def solves(self) -> int:
        """The number of solves by R-Dual so far, including those of the regions from `with_power`."""
        return self._solver.solves

    @property
    def allowed_increase(self) -> float:
        """The relative amount by which the CRB may rise above its optimum at the minimum rates."""
        return self.limit / self.base.lower_bound - 1

    def solve(self, rates: RealArray) -> BandDesign:
        """The design with the least CRB for these rates [sub-bands, K]."""
        return self._solved(self._with_rates(rates), _tolerance(self.allowed_increase))

    def under_limit(self, rates: RealArray) -> BandDesign | None:
        """A design for these rates with a CRB under the limit, or None if there is none.

        A solve with a loose tolerance comes first, as its lower bound usually shows that there is none.
        """
        problems = self._with_rates(rates)
        for tolerance in (max(min(self.allowed_increase / 10, 0.01), 1e-8), _tolerance(self.allowed_increase)):
            design = self._solved(problems, tolerance)
            if design.lower_bound > self.limit:
                return None
        return design if design.objective <= self.limit else None

    def boundary(self, path: RatePath, start: float, tolerance: float) -> Probe[BandDesign] | None:
        """The last point along a `path` of rates at which the CRB is under the limit, with its design. None if there is
        none.

        The path's parameter is an angle: it gives the minimum rates at 0, and uses up the power budget at pi / 2. The
        search begins at the angle `start`. It applies Newton's method to asinh sqrt(f / f_0 - 1), for the CRB f and its
        value f_0 at the minimum rates. That is nearly linear both where f leaves the radar-only bound quadratically,
        and where it grows without bound.
        """
        at_limit = math.asinh(math.sqrt(self.allowed_increase))

        def evaluate(angle: float) -> Probe[BandDesign]:
            rates, derivative = path(angle)
            try:
                design = self.solve(rates)
            except InfeasibleError:  # by rounding, at the very end of the path
                return Probe(angle, math.inf, 0.0, self.base)
            increase = max(design.objective / self.base.lower_bound - 1, 1e-300)
            excess = math.asinh(math.sqrt(increase)) - at_limit
            slope = np.vdot(crb_slopes(design), derivative) / (
                2 * self.base.lower_bound * math.sqrt(increase * (1 + increase))
            )
            return Probe(angle, excess, float(slope) if increase > 1e-2 * _MIN_INCREASE else 0.0, design)

        return largest_feasible(evaluate, start, QUARTER_TURN, tolerance)

    def sum_rate(self, design: BandDesign) -> float:
        """The design's sum rate in nats, weighted over the sub-bands. It uses the actual SINRs, which may exceed the
        thresholds.
        """
        return float((self.weights * rates_of(design)).sum())

    def final_design(self, result: BandDesign, note: str = "") -> BandDesign:
        """The beams of `result` as a design for the original problems, with the lower bound of their optimum.

        Its gap is therefore the CRB loss that was taken, and its iterations are the number of solves.
        """
        bound, is_single = self._optimum.lower_bound, len(self._original) == 1
        notes = [note] if note else []
        if self._optimum.gap > 1e-6:  # the CRB limit is then on the safe side, or is that design's own CRB
            notes.append(f"at the users' own thresholds, {self._optimum.note}")
        parts = []
        for problem, part in zip(self._original, result.subbands, strict=True):
            beams = cast(ReducedDesign, part).reduced_beams
            own_bound = bound * beams.scaled.unit_power if is_single else -np.inf  # the band's bound holds for no part
            parts.append(ReducedDesign(problem, beams, own_bound))
        design = BandDesign(parts, bound)
        design.iterations, design.note = self.solves, "; ".join(notes)
        if is_single:
            parts[0].iterations, parts[0].note = design.iterations, design.note
        return design

    def _with_rates(self, rates: RealArray) -> list[BeamformingProblem]:
        """The problems with the SINR thresholds of these rates [sub-bands, K], but none below their own."""
        return [
            own.replace(sinr=np.maximum(sinr, own.sinr))
            for own, sinr in zip(self.problems, np.expm1(rates), strict=True)
        ]

    def _solved(self, problems: Sequence[BeamformingProblem], tolerance: float, steps: int = _MAX_STEPS) -> BandDesign:
        """Solve the problems with R-Dual from the latest design, and count the solve."""
        solver = self._solver
        solver.solves += 1
        solver.latest = RDualPrecoder(tolerance=tolerance, max_iterations=steps).solve_subbands(problems, solver.latest)
        return solver.latest


def _with_total_power(problem: BeamformingProblem, power: float) -> BeamformingProblem:
    """The problem with another budget, in which any per-antenna power constraints stay as they are."""
    limits = problem.limits
    if problem.per_antenna:
        each = problem.power / problem.tx_antennas
        limits += tuple(Limit(antenna, at_most=each) for antenna in np.eye(problem.tx_antennas))
    return problem.replace(power=power, per_antenna=False, limits=limits)


def _tolerance(allowed_increase: float) -> float:
    """R-Dual's tolerance for a search: the less the CRB may rise, the more precisely it must be known."""
    if allowed_increase < 1e-3:
        return 1e-8
    return 1e-6 if allowed_increase < 300 else 1e-4


def rates_of(design: BandDesign) -> RealArray:
    """log(1 + SINR) from the beams, [sub-bands, K]."""
    return np.log1p([part.sinr for part in design.subbands])


def gradients(design: BandDesign) -> list[Gradient]:
    """The derivatives of the band's objective by each sub-band's thresholds and budget. Zero where R-Dual found no
    bound.
    """
    own = [part.gradient or Gradient(np.zeros(part.problem.users), 0.0) for part in design.subbands]
    weights = objective_weights([part.problem for part in design.subbands])
    return [Gradient(weight * each.sinr, weight * each.power) for weight, each in zip(weights, own, strict=True)]


def crb_slopes(design: BandDesign) -> RealArray:
    """The optimal CRB's gradient by the rates, [sub-bands, K]."""
    return np.array(
        [own.sinr * (1 + part.problem.sinr) for own, part in zip(gradients(design), design.subbands, strict=True)]
    )
