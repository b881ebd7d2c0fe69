"""The state that every iterative solver keeps: its best feasible beams, its best bound, and when to stop."""

import time
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Generic, TypeVar

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.evaluated import Evaluated, HistoryEntry
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.status import StopReason, relative_gap
from isacsim.beamforming.subbands import BandDesign, JointBeams
from isacsim.common.units import ComplexArray
from isacsim.precoders.base import IterativePrecoder
from isacsim.solvers.feasibility import MinimumPower
from isacsim.solvers.recovery import Beams, scaled_to_budget, with_few_streams
from isacsim.solvers.reduction import ScaledProblem, ScaledSubspaceProblem

_STALLED = "rounding stopped the solve"

_Beams = TypeVar("_Beams", Beams, JointBeams)
_Design = TypeVar("_Design", bound=Evaluated)


def _rank(beams: Beams | JointBeams) -> tuple[bool, float]:
    return beams.misses_a_limit, beams.objective


class _Bounds(Generic[_Beams]):
    """The best feasible beams, whose objective is an upper bound on the optimum, and the best lower bound. In scaled
    units.
    """

    def __init__(self, options: IterativePrecoder, unit_power: float, lower: float) -> None:
        self._began = time.perf_counter()
        self._options, self._unit_power = options, unit_power
        self._history: list[HistoryEntry] = []
        self._best: _Beams | None = None
        self.lower = lower
        self.multipliers: Sequence[Multipliers] = ()  # of each sub-band, at the dual point that gave `lower`
        self.iterations = 0

    def offer(self, beams: _Beams | None, bound: float = -np.inf, multipliers: Sequence[Multipliers] = ()) -> None:
        """Keep these feasible beams, and this lower bound with its multipliers, if they improve on the best so far."""
        if beams is not None and (self._best is None or _rank(beams) < _rank(self._best)):
            self._best = beams
        if bound > self.lower:
            self.lower, self.multipliers = bound, multipliers

    def record(self, violation: float) -> None:
        """Add the present state to the history, if one was asked for."""
        if self._options.history:
            objective = self.upper / self._unit_power
            self._history.append(HistoryEntry(self.iterations, self.elapsed_s, objective, violation, self.gap))

    @property
    def best(self) -> _Beams | None:
        """The best feasible beams so far."""
        return self._best

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._began

    @property
    def upper(self) -> float:
        """The objective of the best beams."""
        return np.inf if self._best is None or self._best.misses_a_limit else self._best.objective

    @property
    def gap(self) -> float:
        """The relative duality gap between the best beams and the best bound."""
        return relative_gap(self.upper, self.lower)

    @property
    def converged(self) -> bool:
        """Whether the gap is within the tolerance, with a margin for rounding in the change of units."""
        return self.gap <= self._options.tolerance * 0.99

    @property
    def ended(self) -> bool:
        """Whether the solve has converged or has reached a limit."""
        return self.converged or bool(self.limit_reached)

    @property
    def limit_reached(self) -> StopReason | None:
        """The limit that ends the solve, if any."""
        if self.iterations >= (self._options.max_iterations or np.inf):
            return StopReason.MAX_ITERATIONS
        return StopReason.TIME_LIMIT if self.elapsed_s >= self._options.time_limit_s else None

    def _annotated(self, design: _Design, reason: str) -> _Design:
        """Give the design this solve's iterations, tolerance and history, and say why the solve ended."""
        design.iterations, design.tolerance, design.history = self.iterations, self._options.tolerance, self._history
        design.stop_reason = StopReason.CONVERGED
        if self.gap > design.tolerance:
            limit = self.limit_reached
            design.stop_reason = limit or StopReason.STALLED
            design.message = f"{f'{limit} reached' if limit else reason}, with a duality gap of {design.gap:.1e}"
        return design


class Progress(_Bounds[Beams]):
    """The progress of the solve of one problem, in the basis of `scaled`."""

    def __init__(self, options: IterativePrecoder, problem: BeamformingProblem, scaled: ScaledProblem) -> None:
        super().__init__(options, scaled.unit_power, scaled.floor())
        self.problem, self._scaled = problem, scaled

    def start_feasible(self) -> ComplexArray:
        """Start from the minimum-power beams [r, K] and return them, or raise `InfeasibleError`."""
        self.min_power = self.problem.feasible_start().beams_in(self._scaled)
        self._best = scaled_to_budget(self._scaled, self.min_power)
        return self.min_power

    def design(self, reason: str = _STALLED) -> Design:
        """The design of the best beams. `reason` says why the solver stopped, if it neither converged nor reached a
        limit.
        """
        assert self._best is not None
        return self._annotated(ReducedDesign(self.problem, self._best, self.lower, *self.multipliers), reason)


class JointProgress(_Bounds[JointBeams]):
    """The progress of a joint solve of sub-bands whose Fisher matrices add.

    `minima` are the sub-bands' minimum-power solutions, and `min_power` their beams, which are the result if no better
    ones are found. Asking for either raises `InfeasibleError` if a sub-band has none.
    """

    def __init__(
        self, options: IterativePrecoder, problems: Sequence[BeamformingProblem], bands: Sequence[ScaledSubspaceProblem]
    ) -> None:
        super().__init__(options, bands[0].unit_power, -np.inf)
        self.problems, self.bands = problems, bands

    @cached_property
    def minima(self) -> list[MinimumPower]:
        return [problem.feasible_start() for problem in self.problems]

    @cached_property
    def min_power(self) -> list[ComplexArray]:
        return [solution.beams_in(band) for solution, band in zip(self.minima, self.bands, strict=True)]

    def start_feasible(self) -> None:
        """Offer the minimum-power beams. Without users there may be none, and the power is spread evenly."""
        starts = [
            min_power if min_power.size else np.eye(len(min_power), dtype=complex) for min_power in self.min_power
        ]
        self.offer(JointBeams(list(map(scaled_to_budget, self.bands, starts))))

    def design(self, reason: str = _STALLED) -> BandDesign:
        """The design of the best beams; see `Progress.design`. A single sub-band's design gets the bound too."""
        if not self.converged:
            self.start_feasible()
        assert self._best is not None
        best = [with_few_streams(part) for part in self._best.parts]
        if len(self.bands) == 1:
            design = ReducedDesign(self.problems[0], best[0], self.lower, *self.multipliers)
            return BandDesign([self._annotated(design, reason)])
        parts = zip_longest(self.problems, best, self.multipliers)
        designs = [ReducedDesign(problem, beams, multipliers=multipliers) for problem, beams, multipliers in parts]
        band = BandDesign(designs, self.lower / self._unit_power)
        band.objective = self._best.objective / self._unit_power  # which would be computed again from the same beams
        return self._annotated(band, reason)
