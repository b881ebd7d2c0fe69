"""R-Dual: Newton's method on the reduced problem's dual (docs/derivation.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from isacsim.beamforming.design import Design
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BATCH_SIZE, BandDesign, batches
from isacsim.common.batch import batched, listed
from isacsim.precoders.base import IterativePrecoder, ProblemSize
from isacsim.precoders.progress import JointProgress, Progress
from isacsim.precoders.r_dual import fisher
from isacsim.solvers.isotropic import isotropic_beams
from isacsim.solvers.r_dual.antenna_path import AntennaPath
from isacsim.solvers.r_dual.path import ALWAYS_DENSE, LARGEST_DENSE, Path
from isacsim.solvers.reduction import ScaledSubspaceProblem, batch_of

_STALLED = "rounding stopped the solve"


@dataclass(frozen=True, kw_only=True)
class RDualPrecoder(IterativePrecoder):
    """A certified optimum in milliseconds, by Newton's method on the dual of the reduced problem.

    It is the default precoder. It handles tr(R^-1) and every Fisher criterion, under a total or per-antenna power
    constraint, for one problem or a band. Its designs also have the optimum's `gradient`.

    Args:
        tolerance: The relative duality gap at which to stop, above 0 and at most 0.1.
        max_iterations: The most iterations. At a limit, the best feasible beams so far are returned.
        time_limit_s: The most time, in seconds. It is checked between iterations.
        history: Whether the design lists the time, objective, constraint violation and gap of each iteration.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> design = isacsim.RDualPrecoder().solve(problem)
        >>> str(design.status), round(design.objective, 4)  # R = diag(12, 12, 6)
        ('optimal', 0.3333)
    """

    name = "r-dual"

    def memory_bytes(self, size: ProblemSize) -> float:
        if size.parameters:
            return fisher.bytes_needed(size)
        if size.per_antenna:
            return 80.0 * (size.rank**2 + size.tx_antennas) ** 2 + 300 * size.tx_antennas**2
        together = min(size.subbands, BATCH_SIZE) if size.rank <= ALWAYS_DENSE else 1
        return 40.0 * together * min(size.rank, LARGEST_DENSE) ** 4 + 1000 * size.rank**2

    def _solve_separately(self, problems: Sequence[BeamformingProblem]) -> list[Design]:
        if len(problems) == 1:  # nothing to group
            return self._solve_batch(problems)
        designs: dict[int, Design] = {}
        for indices in batches(problems, 0 if problems[0].per_antenna else ALWAYS_DENSE):
            designs.update(zip(indices, self._solve_batch([problems[index] for index in indices]), strict=True))
        return [designs[index] for index in range(len(problems))]

    def _solve_batch(self, problems: Sequence[BeamformingProblem]) -> list[Design]:
        """Minimise tr(R^-1) for problems of one size and rank together. Each takes the steps it would alone."""
        solves = [self._try_isotropic(problem) for problem in problems]
        unsolved = [progress for progress in solves if not progress.converged]
        if unsolved:
            for progress in unsolved:
                progress.start_feasible()
            self._follow(unsolved)
        return [progress.design(_STALLED) for progress in solves]

    def _try_isotropic(self, problem: BeamformingProblem) -> Progress:
        """Begin a solve by trying the isotropic covariance R = I, which is optimal if it can serve the users."""
        progress = Progress(self, problem, problem.solvable)
        progress.multipliers = [Multipliers(np.zeros(problem.users), 1.0)]  # those of the radar-only bound
        progress.offer(isotropic_beams(problem.reduced))
        if progress.converged:
            progress.record(0.0)
        return progress

    def _follow(self, solves: Sequence[Progress], path: Path | None = None) -> None:
        """Step a batch of solves, from the state `path` or from the start, until each has converged or reached a limit.

        A solve that ends leaves the batch. If a step fails, the two halves of the batch continue separately, until the
        problem that fails is alone. That one keeps its best beams so far.
        """
        try:
            if path is None:
                path = self._start(solves)
            while True:
                active = [index for index, progress in enumerate(solves) if not progress.ended]
                if not active:
                    return
                if len(active) < len(solves):
                    path, solves = path.of(active), [solves[index] for index in active]
                path = _step(path, solves)
        except np.linalg.LinAlgError:
            if len(solves) > 1:
                for half in range(len(solves) // 2), range(len(solves) // 2, len(solves)):
                    self._follow([solves[index] for index in half], path and path.of(half))

    def _start(self, solves: Sequence[Progress]) -> Path:
        """The barrier method at its starting point, for a batch. Per-antenna constraints allow only a batch of one."""
        problem = solves[0].problem
        if not problem.per_antenna:
            scaled = batch_of([progress.problem.reduced for progress in solves])
            return Path(scaled, batched([progress.min_power for progress in solves]), self.tolerance)
        needed = self.memory_bytes(ProblemSize(problem.tx_antennas, problem.reduced.rank, per_antenna=True))
        self._require_bytes(needed, problem.channel.shape, "Serve fewer users, or leave per_antenna false.")
        assert problem.least_in_sum is not None
        return AntennaPath(problem.solvable, problem.require_feasible(), problem.least_in_sum, self.tolerance)

    def _solve_jointly(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """Minimise a Fisher criterion over all sub-bands at once, after checking that the memory is enough."""
        bands = [cast(ScaledSubspaceProblem, problem.solvable) for problem in problems]
        first, model = problems[0], bands[0].criterion.model
        counts = len(model.weights), int(np.count_nonzero(model.weights)), model.cores.shape[2]
        needed = self.memory_bytes(ProblemSize(first.tx_antennas, first.users, len(bands), first.per_antenna, *counts))
        self._require_bytes(needed, first.channel.shape, "Weigh fewer parameters, or use fewer sub-bands.")
        progress = JointProgress(self, problems, bands)
        fisher.follow(progress, self)
        return progress.design(_STALLED)


def _step(path: Path, solves: Sequence[Progress]) -> Path:
    """Take one Newton step for a batch, and offer each solve the new feasible beams and lower bound. Returns the new
    state.
    """
    path = path.advanced(batched([progress.upper for progress in solves]))
    point = path.point
    multipliers = map(Multipliers, point.multipliers.reshape(len(solves), -1), listed(point.mean_omega))
    for progress, beams, bound, own_multipliers in zip(
        solves, path.feasible_beams(), listed(point.bound), multipliers, strict=True
    ):
        progress.iterations += 1
        progress.offer(beams, float(bound), [own_multipliers])
        progress.record(0.0)  # every iterate is repaired, so none violates a constraint
    return path
