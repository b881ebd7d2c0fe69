"""R-Dual: Newton's method on the reduced problem's dual (docs/derivation.md)."""

from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.design import Design
from isacsim.beamforming.isotropic import isotropic_beams
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.precoders.base import IterativePrecoder
from isacsim.precoders.progress import Progress
from isacsim.precoders.r_dual.path import Path, StalledError


@dataclass(frozen=True, kw_only=True)
class RDualPrecoder(IterativePrecoder):
    """A proven optimum in milliseconds, by Newton's method on the dual of the reduced problem."""

    name = "r-dual"
    targets = ("extended",)

    def _solve(self, problem: BeamformingProblem) -> Design:
        scaled = problem.reduced
        progress = Progress(self, problem, scaled)
        progress.offer(isotropic_beams(scaled))
        if not progress.proven:
            least = progress.start_feasible()
            try:
                self._follow(Path(scaled, least, self.tolerance), progress)
            except (StalledError, np.linalg.LinAlgError):
                return progress.design("rounding stopped the solve")
        else:
            progress.record(0.0)
        return progress.design()

    def _follow(self, path: Path, progress: Progress) -> None:
        while not (progress.proven or progress.limit_reached):
            if progress.iterations:
                path.adjust_barrier(progress.best.objective)
            path.step()
            progress.iterations += 1
            progress.offer(path.feasible_beams(), path.point.bound)
            progress.record(0.0)  # every iterate is repaired, so none violates a constraint
