"""R-Dual: Newton's method on the reduced problem's dual (docs/derivation.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from isacsim.beamforming.design import Design
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BATCH_SIZE, BandDesign, batches, find_minimum_powers
from isacsim.common.batch import batched, listed
from isacsim.common.units import ComplexArray
from isacsim.precoders.base import IterativePrecoder, ProblemSize
from isacsim.precoders.progress import JointProgress, Progress
from isacsim.precoders.r_dual import fisher
from isacsim.solvers.isotropic import isotropic_beams
from isacsim.solvers.r_dual.antenna_path import AntennaPath
from isacsim.solvers.r_dual.path import ALWAYS_DENSE, LARGEST_DENSE, Path
from isacsim.solvers.reduction import ScaledFisherProblem, batch_of

_STALLED = "rounding stopped the solve"


@dataclass(frozen=True, kw_only=True)
class RDualPrecoder(IterativePrecoder):
    """A proven optimum in milliseconds, by Newton's method on the dual of the reduced problem."""

    name = "r-dual"
    _solves_jointly_without_users = True

    def memory_bytes(self, size: ProblemSize) -> float:
        if size.parameters:
            return fisher.bytes_needed(size)
        if size.per_antenna:
            return 80.0 * (size.rank**2 + size.tx_antennas) ** 2 + 300 * size.tx_antennas**2
        together = min(size.subbands, BATCH_SIZE) if size.rank <= ALWAYS_DENSE else 1
        return 40.0 * together * min(size.rank, LARGEST_DENSE) ** 4 + 1000 * size.rank**2

    def _solve(self, problem: BeamformingProblem) -> Design:
        return self._solve_batch([problem])[0]

    def _solve_all(self, problems: Sequence[BeamformingProblem]) -> list[Design]:
        designs: dict[int, Design] = {}
        for places in batches(problems, 0 if problems[0].per_antenna else ALWAYS_DENSE):
            designs.update(zip(places, self._solve_batch([problems[place] for place in places]), strict=True))
        return [designs[place] for place in range(len(problems))]

    def _solve_batch(self, problems: Sequence[BeamformingProblem]) -> list[Design]:
        """Problems of one size and rank. Each takes the steps that it would take alone, and they share a clock."""
        solves = [self._isotropic(problem) for problem in problems]
        if unsolved := [progress for progress in solves if not progress.proven]:
            find_minimum_powers([progress.problem for progress in unsolved])
            for progress in unsolved:
                progress.start_feasible()
            self._follow(unsolved)
        return [progress.design(_STALLED) for progress in solves]

    def _isotropic(self, problem: BeamformingProblem) -> Progress:
        """A solve that has tried R = I."""
        progress = Progress(self, problem, problem.solvable)
        progress.multipliers = [Multipliers(np.zeros(problem.users), 1.0)]  # those of the radar-only floor
        progress.offer(isotropic_beams(problem.reduced))
        if progress.proven:
            progress.record(0.0)
        return progress

    def _follow(self, solves: Sequence[Progress], path: Path | None = None) -> None:
        """Step a batch until each of its solves has ended. One that cannot go on together goes on in halves."""
        try:
            path = path or self._path(
                [progress.problem for progress in solves], batched([progress.least for progress in solves])
            )
            while going := [place for place, progress in enumerate(solves) if not progress.ended]:
                if len(going) < len(solves):
                    path, solves = path.of(going), [solves[place] for place in going]
                path = _step(path, solves)
        except np.linalg.LinAlgError:
            if len(solves) > 1:
                for half in range(len(solves) // 2), range(len(solves) // 2, len(solves)):
                    self._follow([solves[place] for place in half], path and path.of(half))

    def _path(self, problems: Sequence[BeamformingProblem], least: ComplexArray) -> Path:
        problem = problems[0]
        if not problem.per_antenna:
            return Path(batch_of([each.reduced for each in problems]), least, self.tolerance)
        needed = self.memory_bytes(ProblemSize(problem.tx_antennas, problem.reduced.rank, per_antenna=True))
        self._require_bytes(needed, problem.channel.shape, "Serve fewer users, or leave per_antenna false.")
        assert problem.least_in_sum is not None
        return AntennaPath(problem.solvable, problem.require_feasible(), problem.least_in_sum, self.tolerance)

    def _solve_jointly(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        bands = [cast(ScaledFisherProblem, problem.solvable) for problem in problems]
        first, model = problems[0], bands[0].model
        counts = len(model.weights), int(np.count_nonzero(model.weights)), model.cores.shape[2]
        needed = self.memory_bytes(ProblemSize(first.tx_antennas, first.users, len(bands), first.per_antenna, *counts))
        self._require_bytes(needed, first.channel.shape, "Weigh fewer unknowns, or use fewer sub-bands.")
        find_minimum_powers(problems)
        progress = JointProgress(self, problems, bands)
        fisher.follow(progress, self)
        return progress.design(_STALLED)


def _step(path: Path, solves: Sequence[Progress]) -> Path:
    """Advance, and offer each solve its beams and its bound."""
    path = path.advanced(batched([progress.upper for progress in solves]))
    point = path.point
    multipliers = map(Multipliers, point.multipliers.reshape(len(solves), -1), listed(point.mean_omega))
    for progress, beams, bound, own in zip(
        solves, path.feasible_beams(), listed(point.bound), multipliers, strict=True
    ):
        progress.iterations += 1
        progress.offer(beams, float(bound), [own])
        progress.record(0.0)  # every iterate is repaired, so none violates a constraint
    return path
