"""The raised noise under which R-Dual's beams meet an outage (docs/baselines.md). Arrays are [bands, users]."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem, InfeasibleError
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.linalg import column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.robust.margins import Margins
from isacsim.solvers.anderson import Anderson
from isacsim.solvers.recovery import Beams

_AIM, _LEAST = 0.99, 0.98  # shares of the outage: the one aimed at, and the least that a binding user may end with
_PATIENCE, _LEAST_LATER = 5, 0.9  # after so many solves less will do: R-Dual's beams jump within its tolerance
_ROUNDING = 1e-8  # of a margin; it matters only where the error is next to none
_MOST_SOLVES = 25
_MOST_POWER_STEPS = 200
_UNSETTLED = "the search did not settle"


class OutageError(InfeasibleError):
    """The outage cannot be met. `minimum_power` is a budget that would do, `inf` if none was found."""

    def __str__(self) -> str:
        if np.isinf(self.minimum_power):
            return "No power lets robust meet this outage. Allow more outage, or lower the SINR targets or the NMSE."
        return f"This outage needs a power of {self.minimum_power:.6g}. Raise the budget, or allow more outage."


class _Frugal(NamedTuple):
    """Beams with no sensing that meet the outage, and the share of the budgets that they need."""

    beams: Sequence[ComplexArray]
    load: float


class Search:
    """Given the estimate e, the channel is near (e + error) / (1 + nmse (1 - 1 / N)). The divisor goes to the noise."""

    def __init__(self, problems: Sequence[BeamformingProblem], nmse: float, outage: float) -> None:
        self._problems, self._nmse, self._outage = problems, nmse, outage
        divisor = 1 + nmse * (1 - 1 / problems[0].tx_antennas)
        self._noise = np.array([problem.noise for problem in problems]) * divisor**2
        self._frugal: _Frugal | None = None
        self._nearness = 1.0  # the share of the spare power that is kept when the noise has to be lowered

    def run(self) -> BandDesign:
        """Solve n = noise + the fall of the margins under R-Dual's beams for n. Only beams that meet it are kept."""
        leaks = [self._nmse * column_power(each.channel) * each.power / each.tx_antennas for each in self._problems]
        raised, best = self._noise + leaks, None
        anderson = Anderson(3, raised.size, raised.size)
        for solves in range(1, _MOST_SOLVES + 1):
            try:
                raised, problems = self._within_budget(raised)
            except OutageError:
                if best is None:
                    raise
                break
            band = RDualPrecoder().solve_subbands(problems)
            margins = Margins(self._problems, [design.beams for design in band.subbands], self._nmse)
            nominal = margins.nominal.sum(axis=0)
            if (nominal * (1 + _ROUNDING) >= self._needed(margins, 1).sum(axis=0)).all():
                has_surplus = nominal > 1.001 * raised.sum(axis=0)
                most = self._needed(margins, _LEAST if solves <= _PATIENCE else _LEAST_LATER)
                is_tight = raised.sum(axis=0) <= most.sum(axis=0) * (1 + _ROUNDING)
                if (has_surplus | is_tight).all():
                    return _described(self._as_asked(band), solves, band.note)
                best = band if best is None or band.objective < best.objective else best
            wanted = np.log(self._needed(margins, _AIM)).ravel()
            step = anderson.extrapolate(wanted, wanted - np.log(raised).ravel()) - wanted
            raised = np.maximum(np.exp(wanted + step.clip(-1, 1)).reshape(raised.shape), self._noise)
        if best is not None:
            return _described(self._as_asked(best), solves, f"{_UNSETTLED}, so users have less outage than they may")
        beams, load = self._require_frugal()
        designs = [Design(problem, own / load**0.5) for problem, own in zip(self._problems, beams, strict=True)]
        return _described(designs, solves, f"{_UNSETTLED}, so these are the beams of least power, scaled to the budget")

    def _as_asked(self, band: BandDesign) -> list[Design]:
        """R-Dual's beams as designs for the problems that were asked, without the bounds of those that it solved."""
        designs: list[Design] = []
        for problem, design in zip(self._problems, band.subbands, strict=True):
            scaled = problem.solvable
            beams = scaled.basis.conj().T @ design.beams / scaled.unit_power**0.5
            designs.append(ReducedDesign(problem, Beams(scaled, beams)))
        return designs

    def _needed(self, margins: Margins, share: float) -> RealArray:
        return self._noise + margins.fall(share * self._outage)

    def _posed(self, noise: RealArray, loads: RealArray | None = None) -> list[BeamformingProblem]:
        """The problems under this noise, with their budgets times `loads`."""
        loads = np.ones(len(noise)) if loads is None else loads
        return [
            BeamformingProblem(given.channel, given.power * load, given.sinr, own, given.criterion, given.per_antenna)
            for given, own, load in zip(self._problems, noise, loads, strict=True)
        ]

    def _within_budget(self, noise: RealArray) -> tuple[RealArray, list[BeamformingProblem]]:
        """This noise and its problems. Where a sub-band cannot bear it, it is lowered until it can."""
        problems = self._posed(noise)
        loads = _loads(problems)
        if loads.max() < 1:
            return noise, problems
        self._nearness = max(0.3 * self._nearness, 1e-4)
        most = 1 - self._nearness * (1 - self._require_frugal().load)
        noise = noise * np.minimum(most / loads, 1)[:, None]
        return noise, self._posed(noise)

    def _require_frugal(self) -> _Frugal:
        self._frugal = self._frugal or self._least_power()
        if self._frugal is None or self._frugal.load > 1:
            budget = sum(problem.power for problem in self._problems)
            raise OutageError(self._frugal.load * budget if self._frugal else np.inf)
        return self._frugal

    def _least_power(self) -> _Frugal | None:
        """The same search over the beams of least power. None if their margins fall faster than they rise.

        Margins and falls are proportional to the power, so each step has a scale at which it meets the outage.
        """
        raised, best = self._noise, None
        for _ in range(_MOST_POWER_STEPS):
            if (loads := _loads(self._posed(raised))).max() == np.inf:
                break
            minima = [problem.require_feasible() for problem in self._posed(raised, 2 * loads)]
            beams = [least.scaled.basis @ least.beams * least.scaled.unit_power**0.5 for least in minima]
            fall = Margins(self._problems, beams, self._nmse).fall(_AIM * self._outage)
            borne = (raised - fall) / self._noise  # the share of its noise that each user can bear
            if borne.min() > 0 and (best is None or loads.max() / borne.min() < best.load):
                best = _Frugal([own / borne.min() ** 0.5 for own in beams], loads.max() / borne.min())
            if borne.max() <= 0 or borne.min() > (1 - 1e-5) * borne.max():
                break
            weights = self._noise / raised
            raised = fall + self._noise * max(np.vdot(weights, borne) / weights.sum(), 0)
            raised = np.maximum(raised / loads.max(), 1e-9 * self._noise)
        return best


def _loads(problems: Sequence[BeamformingProblem]) -> RealArray:
    """The share of each budget that the SINR targets need."""
    return np.array([problem.minimum_power / problem.power for problem in problems])


def _described(designs: Sequence[Design], solves: int, note: str) -> BandDesign:
    designs[0].iterations, designs[0].note = solves, note
    return BandDesign(designs)
