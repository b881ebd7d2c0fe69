"""The search for the raised noise powers under which R-Dual's beams meet an outage probability (docs/baselines.md).

Arrays are [bands, users].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.linalg import column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.robust.margins import Margins
from isacsim.solvers.anderson import Anderson
from isacsim.solvers.feasibility import MinimumPower
from isacsim.solvers.least_load import least_load
from isacsim.solvers.recovery import Beams

_AIM = 0.99  # the fraction of the allowed outage that the search aims at
_MIN_FRACTION = 0.98  # the least fraction with which a user whose constraint is active may end
_PATIENCE = 5  # solves, after which `_MIN_FRACTION_LATER` is enough, as R-Dual's beams vary within its tolerance
_MIN_FRACTION_LATER = 0.9
_ROUNDING = 1e-8  # the relative rounding error of a margin; it matters only with almost no channel error
_MOST_SOLVES = 25
_MOST_POWER_STEPS = 200
_UNSETTLED = "the search did not settle"


class OutageError(InfeasibleError):
    """The outage cannot be met. `minimum_power` is a budget that would do, `inf` if none was found."""

    def __str__(self) -> str:
        if np.isinf(self.minimum_power):
            return "No power lets robust meet this outage. Allow more outage, or lower the SINR thresholds or the NMSE."
        return f"This outage needs a power of {self.minimum_power:.6g}. Raise the budget, or allow more outage."


class _MinPowerBeams(NamedTuple):
    """Each sub-band's beams without sensing that meet the outage, and the largest budget fraction they need."""

    beams: Sequence[ComplexArray]
    load: float


class Search:
    """The search for one band, with the linear channel error `nmse` and the allowed `outage` probability.

    Given the estimate e, the true channel is close to (e + error) / (1 + nmse (1 - 1 / N)). The search uses e + error,
    and multiplies the noise by the square of the divisor.
    """

    def __init__(self, problems: Sequence[BeamformingProblem], nmse: float, outage: float) -> None:
        self._problems, self._nmse, self._outage = problems, nmse, outage
        divisor = 1 + nmse * (1 - 1 / problems[0].tx_antennas)
        self._noise = np.array([problem.noise for problem in problems]) * divisor**2
        self._min_power: _MinPowerBeams | None = None
        self._reserve = 1.0  # the fraction of the spare power that is left unused when the noise has to be lowered

    def run(self) -> BandDesign:
        """Find the fixed point: raised noise = noise + the back-off of the margins under R-Dual's beams for the raised
        noise.

        Only beams that meet the outage are returned. If the iteration does not settle, they are the best such beams
        that it saw, or else the minimum-power beams. Raises `OutageError` if the budget is too small.
        """
        leakage = [self._nmse * column_power(each.channel) * each.power / each.tx_antennas for each in self._problems]
        raised, best, band = self._noise + leakage, None, None
        anderson = Anderson(3, raised.size, raised.size)
        for solves in range(1, _MOST_SOLVES + 1):
            try:
                raised, problems = self._within_budget(raised)
            except OutageError:
                if best is None:
                    raise
                break
            band = RDualPrecoder().solve_subbands(problems, start=band)
            margins = Margins(self._problems, [design.beams for design in band.subbands], self._nmse)
            nominal = margins.nominal.sum(axis=0)
            if (nominal * (1 + _ROUNDING) >= self._needed_margins(margins, 1).sum(axis=0)).all():
                # The outage is met. Stop if no user has a larger margin than it needs, unless that margin is free.
                has_surplus = nominal > 1.001 * raised.sum(axis=0)
                upper_limit = self._needed_margins(
                    margins, _MIN_FRACTION if solves <= _PATIENCE else _MIN_FRACTION_LATER
                )
                is_tight = raised.sum(axis=0) <= upper_limit.sum(axis=0) * (1 + _ROUNDING)
                if (has_surplus | is_tight).all():
                    return _band_design(self._for_original_problems(band), solves, band.note)
                best = band if best is None or band.objective < best.objective else best
            # The next noise, by Anderson acceleration of its logarithm.
            wanted = np.log(self._needed_margins(margins, _AIM)).ravel()
            step = anderson.extrapolate(wanted, wanted - np.log(raised).ravel()) - wanted
            raised = np.maximum(np.exp(wanted + step.clip(-1, 1)).reshape(raised.shape), self._noise)
        if best is not None:
            return _band_design(
                self._for_original_problems(best), solves, f"{_UNSETTLED}, so users have less outage than they may"
            )
        beams, load = self._require_min_power()
        designs = [Design(problem, own / load**0.5) for problem, own in zip(self._problems, beams, strict=True)]
        return _band_design(
            designs, solves, f"{_UNSETTLED}, so these are the beams of least power, scaled to the budget"
        )

    def _for_original_problems(self, band: BandDesign) -> list[Design]:
        """R-Dual's beams as designs for the original problems. Its lower bounds held for the raised noise, and are
        dropped.
        """
        designs: list[Design] = []
        for problem, design in zip(self._problems, band.subbands, strict=True):
            scaled = problem.solvable
            beams = scaled.basis.conj().T @ design.beams / scaled.unit_power**0.5
            designs.append(ReducedDesign(problem, Beams(scaled, beams)))
        return designs

    def _needed_margins(self, margins: Margins, fraction: float) -> RealArray:
        """The nominal margins that the users need for an outage probability of this fraction of the allowed one."""
        return self._noise + margins.backoff(fraction * self._outage)

    def _with_noise(self, noise: RealArray) -> list[BeamformingProblem]:
        """The problems with this noise."""
        return [given.replace(noise=own) for given, own in zip(self._problems, noise, strict=True)]

    def _within_budget(self, noise: RealArray) -> tuple[RealArray, list[BeamformingProblem]]:
        """This noise and the problems with it, after lowering it in any sub-band that it would make infeasible.

        Each time that happens, less of the spare power is held in reserve.
        """
        problems = self._with_noise(noise)
        loads = _loads(problems)
        if loads.max() < 1:
            return noise, problems
        self._reserve = max(0.3 * self._reserve, 1e-4)
        upper_limit = 1 - self._reserve * (1 - self._require_min_power().load)
        noise = noise * np.minimum(upper_limit / loads, 1)[:, None]
        problems = self._with_noise(noise)
        while not all(problem.is_feasible for problem in problems):  # under a lower limit, the load falls more slowly
            if (noise <= self._noise).all():
                raise OutageError(np.inf)
            noise = np.maximum(0.8 * noise, self._noise)
            problems = self._with_noise(noise)
        return noise, problems

    def _require_min_power(self) -> _MinPowerBeams:
        """The minimum-power beams that meet the outage. Raises `OutageError` if they exceed the budget."""
        self._min_power = self._min_power or self._search_min_power()
        if self._min_power is None or self._min_power.load > 1:
            budget = sum(problem.power for problem in self._problems)
            raise OutageError(self._min_power.load * budget if self._min_power else np.inf)
        return self._min_power

    def _search_min_power(self) -> _MinPowerBeams | None:
        """The fixed-point search of `run`, with minimum-power beams in place of R-Dual's. None if no power meets the
        outage.

        The margins and their back-offs are proportional to the power, so each iterate can be scaled to meet the outage,
        provided that every margin exceeds its back-off. The iterate that needs the least power is returned.
        """
        raised, best = self._noise, None
        for _ in range(_MOST_POWER_STEPS):
            minima = [minimum for minimum in map(_least_load, self._with_noise(raised)) if minimum]
            if len(minima) < len(raised):
                break
            loads = np.array([minimum.total / minimum.scaled.antennas for minimum in minima])
            beams = [minimum.scaled.basis @ minimum.beams * minimum.scaled.unit_power**0.5 for minimum in minima]
            backoff = Margins(self._problems, beams, self._nmse).backoff(_AIM * self._outage)
            tolerated = (raised - backoff) / self._noise  # the multiple of its noise that each user can tolerate
            if tolerated.min() > 0 and (best is None or loads.max() / tolerated.min() < best.load):
                best = _MinPowerBeams([own / tolerated.min() ** 0.5 for own in beams], loads.max() / tolerated.min())
            if tolerated.max() <= 0 or tolerated.min() > (1 - 1e-5) * tolerated.max():
                break
            weights = self._noise / raised
            raised = backoff + self._noise * max(np.vdot(weights, tolerated) / weights.sum(), 0)
            raised = np.maximum(raised / loads.max(), 1e-9 * self._noise)
        return best


def _loads(problems: Sequence[BeamformingProblem]) -> RealArray:
    """The fraction of each problem's budget, and of its limits, that its SINR thresholds need."""
    minima = map(_least_load, problems)
    return np.array([minimum.total / minimum.scaled.antennas if minimum else np.inf for minimum in minima])


def _least_load(problem: BeamformingProblem) -> MinimumPower | None:
    """The beams that need the least budget, if the limits were to grow with it. None if no power is enough."""
    least_total = problem.least_in_sum
    return least_load(problem.solvable, least_total) if least_total and problem.all_limits else least_total


def _band_design(designs: Sequence[Design], solves: int, note: str) -> BandDesign:
    """The band of these designs, with the number of solves as its iterations and with this note."""
    designs[0].iterations, designs[0].note = solves, note
    return BandDesign(designs)
