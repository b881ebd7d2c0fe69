"""R-Dual for tr(R^-1), the criterion of an extended target (docs/derivation.md)."""

import contextlib
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BATCH_SIZE, batches
from isacsim.common.batch import batched, listed
from isacsim.common.linalg import StalledError
from isacsim.precoders.base import IterativePrecoder, ProblemSize, Starts
from isacsim.precoders.progress import Progress
from isacsim.solvers.isotropic import isotropic_beams
from isacsim.solvers.r_dual.limit_path import LimitPath
from isacsim.solvers.r_dual.limit_point import LimitDualPoint, Nested
from isacsim.solvers.r_dual.path import ALWAYS_DENSE, LARGEST_DENSE, Path
from isacsim.solvers.r_dual.start import carried_over, limit_starts, warm_start
from isacsim.solvers.reduction import batch_of

_WARM_STEPS = 10  # after which a warm start is given up


def bytes_needed(size: ProblemSize) -> float:
    """An estimate of a solve's memory."""
    if size.per_antenna or size.vectors:
        vectors = size.tx_antennas + size.vectors
        return 80.0 * (min(size.users, size.tx_antennas) ** 2 + vectors) ** 2 + 300 * size.tx_antennas**2
    together = min(size.subbands, BATCH_SIZE) if size.rank <= ALWAYS_DENSE else 1
    return 40.0 * together * min(size.rank, LARGEST_DENSE) ** 4 + 1000 * size.rank**2


def solve_separately(
    options: IterativePrecoder, problems: Sequence[BeamformingProblem], starts: Starts
) -> list[Design]:
    """Minimise tr(R^-1) for each of these problems, which have one size.

    Those without limits or errors are stepped in batches, which gains more than a warm start would.
    """
    if len(problems) == 1 or any(map(_is_general, problems)):
        return [_solve_batch(options, [problem], start)[0] for problem, start in zip_longest(problems, starts)]
    designs: dict[int, Design] = {}
    for indices in batches(problems, ALWAYS_DENSE):
        designs.update(zip(indices, _solve_batch(options, [problems[index] for index in indices]), strict=True))
    return [designs[index] for index in range(len(problems))]


def _is_general(problem: BeamformingProblem) -> bool:
    """Whether the problem has limits or errors, and so needs `LimitPath`."""
    return bool(problem.all_limits or problem.errors)


def _solve_batch(
    options: IterativePrecoder, problems: Sequence[BeamformingProblem], start: Design | None = None
) -> list[Design]:
    """Minimise tr(R^-1) for problems of one size and rank together. Each takes the steps it would alone.

    A batch of one may have a `start`.
    """
    solves = [_try_isotropic(options, problem) for problem in problems]
    unsolved = [progress for progress in solves if not progress.converged]
    for progress in unsolved:
        progress.start_feasible()
    if unsolved and start is not None:
        with contextlib.suppress(np.linalg.LinAlgError):
            path = _warm_path(options, unsolved[0], start)
            while not unsolved[0].ended and unsolved[0].iterations < _WARM_STEPS:
                path = _step(path, unsolved)
    if not all(progress.ended for progress in unsolved):
        _follow(options, unsolved)
    return [progress.design() for progress in solves]


def _try_isotropic(options: IterativePrecoder, problem: BeamformingProblem) -> Progress:
    """Begin a solve by trying the isotropic covariance R = I, which is optimal if it keeps all constraints."""
    scaled = problem.solvable
    progress = Progress(options, problem, scaled)
    progress.multipliers = [Multipliers(np.zeros(problem.users), 1.0)]  # those of the radar-only bound
    progress.offer(isotropic_beams(problem.reduced, scaled))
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
    """The barrier method at its usual starting point, for a batch. Limits and errors allow only a batch of one."""
    problem = solves[0].problem
    if not _is_general(problem):
        scaled = batch_of([progress.problem.reduced for progress in solves])
        return Path(scaled, batched([progress.min_power for progress in solves]), options.tolerance)
    nested, feasible = _nested(options, problem), problem.feasible_start()
    assert problem.least_in_sum is not None
    starts = limit_starts(nested, feasible, problem.least_in_sum)
    return LimitPath(nested, feasible.beams_in(nested.outer), starts, options.tolerance)


def _warm_path(options: IterativePrecoder, progress: Progress, start: Design) -> Path:
    """The barrier method near an earlier design. Raises `StalledError` if that has no multipliers that fit."""
    problem, earlier = progress.problem, start.multipliers if isinstance(start, ReducedDesign) else None
    if earlier is None or earlier.factor is None:
        raise StalledError
    old, omega = start.problem.reduced, earlier.constraints
    matrix, objective = (
        carried_over(earlier.factor, earlier.sinr, old, problem.reduced),
        start.objective * old.unit_power,
    )
    if not _is_general(problem):
        first = warm_start(problem.reduced, matrix, objective, None, None)
        return Path(problem.reduced, progress.min_power, options.tolerance, first)
    nested = _nested(options, problem)
    if omega is None or len(omega) != nested.constraints.forms.count:
        raise StalledError
    first = warm_start(problem.reduced, matrix, objective, nested, omega)
    return LimitPath(nested, problem.feasible_start().beams_in(nested.outer), [first], options.tolerance)


def _nested(options: IterativePrecoder, problem: BeamformingProblem) -> Nested:
    """The problem as `LimitPath` reads it, after checking that the memory is enough."""
    needed = bytes_needed(ProblemSize.of([problem]))
    options._require_bytes(needed, problem.channel.shape, "Serve fewer users, or use fewer limits.")
    return Nested.of(problem.reduced, problem.solvable)


def _step(path: Path, solves: Sequence[Progress]) -> Path:
    """Take one Newton step for a batch, and offer each solve its new beams and lower bound. Returns the new state."""
    path = path.advanced(batched([progress.upper for progress in solves]))
    point, count = path.point, len(solves)
    omegas = [point.omega if isinstance(point, LimitDualPoint) else None] * count
    factors = point.factor.reshape(count, *point.factor.shape[-2:])
    multipliers = map(Multipliers, point.multipliers.reshape(count, -1), listed(point.mean_omega), omegas, factors)
    for progress, beams, bound, own_multipliers in zip(
        solves, path.feasible_beams(), listed(point.bound), multipliers, strict=True
    ):
        progress.iterations += 1
        progress.offer(beams, float(bound), [own_multipliers])
        progress.record(0.0)  # every iterate is repaired, so none violates a constraint
    return path
