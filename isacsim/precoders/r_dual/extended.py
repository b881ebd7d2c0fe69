"""R-Dual for tr(R^-1), the criterion of an extended target (docs/derivation.md)."""

from collections.abc import Sequence

import numpy as np

from isacsim.beamforming.design import Design
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BATCH_SIZE, batches
from isacsim.common.batch import batched, listed
from isacsim.common.errors import InputError
from isacsim.precoders.base import IterativePrecoder, ProblemSize, Starts
from isacsim.precoders.progress import Progress
from isacsim.solvers.isotropic import isotropic_beams
from isacsim.solvers.r_dual.antenna_path import AntennaPath
from isacsim.solvers.r_dual.path import ALWAYS_DENSE, LARGEST_DENSE, Path
from isacsim.solvers.reduction import batch_of


def bytes_needed(size: ProblemSize) -> float:
    """An estimate of a solve's memory."""
    if size.per_antenna:
        return 80.0 * (size.rank**2 + size.tx_antennas) ** 2 + 300 * size.tx_antennas**2
    together = min(size.subbands, BATCH_SIZE) if size.rank <= ALWAYS_DENSE else 1
    return 40.0 * together * min(size.rank, LARGEST_DENSE) ** 4 + 1000 * size.rank**2


def solve_separately(
    options: IterativePrecoder, problems: Sequence[BeamformingProblem], starts: Starts
) -> list[Design]:
    """Minimise tr(R^-1) for each of these problems, which have one size."""
    if any(problem.limits or problem.errors for problem in problems):
        raise InputError("r-dual does not handle limits or channel errors for an extended target.")
    if len(problems) == 1:  # nothing to group
        return _solve_batch(options, problems)
    designs: dict[int, Design] = {}
    for indices in batches(problems, 0 if problems[0].per_antenna else ALWAYS_DENSE):
        designs.update(zip(indices, _solve_batch(options, [problems[index] for index in indices]), strict=True))
    return [designs[index] for index in range(len(problems))]


def _solve_batch(options: IterativePrecoder, problems: Sequence[BeamformingProblem]) -> list[Design]:
    """Minimise tr(R^-1) for problems of one size and rank together. Each takes the steps it would alone."""
    solves = [_try_isotropic(options, problem) for problem in problems]
    unsolved = [progress for progress in solves if not progress.converged]
    if unsolved:
        for progress in unsolved:
            progress.start_feasible()
        _follow(options, unsolved)
    return [progress.design() for progress in solves]


def _try_isotropic(options: IterativePrecoder, problem: BeamformingProblem) -> Progress:
    """Begin a solve by trying the isotropic covariance R = I, which is optimal if it can serve the users."""
    progress = Progress(options, problem, problem.solvable)
    progress.multipliers = [Multipliers(np.zeros(problem.users), 1.0)]  # those of the radar-only bound
    progress.offer(isotropic_beams(problem.reduced))
    if progress.converged:
        progress.record(0.0)
    return progress


def _follow(options: IterativePrecoder, solves: Sequence[Progress], path: Path | None = None) -> None:
    """Step a batch of solves, from the state `path` or from the start, until each has converged or reached a limit.

    A solve that ends leaves the batch. If a step fails, the two halves of the batch continue separately, until the
    problem that fails is alone. That one keeps its best beams so far.
    """
    try:
        if path is None:
            path = _start(options, solves)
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
                _follow(options, [solves[index] for index in half], path and path.of(half))


def _start(options: IterativePrecoder, solves: Sequence[Progress]) -> Path:
    """The barrier method at its starting point, for a batch. Per-antenna constraints allow only a batch of one."""
    problem = solves[0].problem
    if not problem.per_antenna:
        scaled = batch_of([progress.problem.reduced for progress in solves])
        return Path(scaled, batched([progress.min_power for progress in solves]), options.tolerance)
    needed = bytes_needed(ProblemSize(problem.tx_antennas, problem.reduced.rank, per_antenna=True))
    options._require_bytes(needed, problem.channel.shape, "Serve fewer users, or leave per_antenna false.")
    assert problem.least_in_sum is not None
    return AntennaPath(problem.solvable, problem.require_feasible(), problem.least_in_sum, options.tolerance)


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
