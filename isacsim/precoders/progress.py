"""The state that every iterative solver keeps: its best feasible beams, its best bound, and when to stop."""

import time
from collections.abc import Sequence
from itertools import zip_longest
from typing import Generic, TypeVar

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.evaluated import Evaluated, HistoryEntry
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.status import relative_gap
from isacsim.beamforming.subbands import BandDesign, JointBeams
from isacsim.common.units import ComplexArray
from isacsim.precoders.base import IterativePrecoder
from isacsim.solvers.recovery import Beams, rated
from isacsim.solvers.reduction import ScaledFisherProblem, ScaledProblem

_Beams = TypeVar("_Beams", Beams, JointBeams)
_Design = TypeVar("_Design", bound=Evaluated)


class _Gap(Generic[_Beams]):
    """Both ends of the proven gap, in scaled units."""

    def __init__(self, options: IterativePrecoder, unit_power: float, lower: float) -> None:
        self._began = time.perf_counter()
        self._options, self._unit_power = options, unit_power
        self._history: list[HistoryEntry] = []
        self._best: _Beams | None = None
        self.lower = lower
        self.multipliers: Sequence[Multipliers] = ()  # of each sub-band, behind `lower`, if the solver gives them
        self.iterations = 0

    def offer(self, beams: _Beams | None, bound: float = 0.0, multipliers: Sequence[Multipliers] = ()) -> None:
        """Keep feasible beams and a proven bound, where they are the best so far."""
        if beams is not None and (self._best is None or beams.objective < self._best.objective):
            self._best = beams
        if bound > self.lower:
            self.lower, self.multipliers = bound, multipliers

    def record(self, violation: float) -> None:
        """Add the present state to the history, if one was asked for."""
        if self._options.history:
            objective = self.upper / self._unit_power
            self._history.append(HistoryEntry(self.iterations, self.elapsed_s, objective, violation, self.gap))

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._began

    @property
    def upper(self) -> float:
        """The objective of the best beams."""
        return np.inf if self._best is None else self._best.objective

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower)

    @property
    def proven(self) -> bool:
        return self.gap <= self._options.tolerance * 0.99

    @property
    def ended(self) -> bool:
        return self.proven or bool(self.limit_reached)

    @property
    def limit_reached(self) -> str:
        """The name of the limit that ends the solve, or an empty string."""
        if self.iterations >= (self._options.max_iterations or np.inf):
            return "max_iterations"
        return "time_limit_s" if self.elapsed_s >= self._options.time_limit_s else ""

    def _described(self, design: _Design, reason: str) -> _Design:
        design.iterations, design.tolerance, design.history = self.iterations, self._options.tolerance, self._history
        if self.gap > design.tolerance:
            reason = f"{limit} reached" if (limit := self.limit_reached) else reason
            design.message = f"{reason}, with a proven gap of {design.gap:.1e}"
        return design


class Progress(_Gap[Beams]):
    """The solve of one problem, in the basis of `scaled`."""

    def __init__(self, options: IterativePrecoder, problem: BeamformingProblem, scaled: ScaledProblem) -> None:
        super().__init__(options, scaled.unit_power, scaled.floor())
        self.problem, self._scaled = problem, scaled

    def start_feasible(self) -> ComplexArray:
        """Start from the minimum-power beams [r, K] and return them, or raise `InfeasibleError`."""
        self.least = self.problem.require_feasible().beams_in(self._scaled)
        self._best = rated(self._scaled, self.least)
        return self.least

    def design(self, reason: str = "") -> Design:
        """The best beams. `reason` is why the solver stopped, in case they are not proven and no limit was reached."""
        assert self._best is not None
        return self._described(ReducedDesign(self.problem, self._best, self.lower, *self.multipliers), reason)


class JointProgress(_Gap[JointBeams]):
    """The solve of sub-bands whose Fisher matrices add. Failing better ones, it ends with minimum-power beams."""

    def __init__(
        self, options: IterativePrecoder, problems: Sequence[BeamformingProblem], bands: Sequence[ScaledFisherProblem]
    ) -> None:
        super().__init__(options, bands[0].unit_power, 0.0)
        self._problems, self.bands = problems, bands
        self.minima = [problem.feasible_start() for problem in problems]
        self.least = [minimum.beams_in(band) for minimum, band in zip(self.minima, bands, strict=True)]  # each [r, K]

    def start_feasible(self) -> None:
        """Offer the minimum-power beams. Without users there are none, and the power is spread evenly."""
        starts = [least if least.size else np.eye(len(least), dtype=complex) for least in self.least]
        self.offer(JointBeams(list(map(rated, self.bands, starts))))

    def design(self, reason: str = "") -> BandDesign:
        """As `Progress.design`. A lone sub-band's design carries the proof too."""
        if not self.proven:
            self.start_feasible()
        assert self._best is not None
        if len(self.bands) == 1:
            alone = ReducedDesign(self._problems[0], self._best.parts[0], self.lower, *self.multipliers)
            return BandDesign([self._described(alone, reason)])
        parts = zip_longest(self._problems, self._best.parts, self.multipliers)
        designs = [ReducedDesign(problem, beams, multipliers=own) for problem, beams, own in parts]
        return self._described(BandDesign(designs, self.lower / self._unit_power), reason)
