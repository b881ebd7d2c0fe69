"""R-Dual: Newton's method on the reduced problem's dual (docs/derivation.md)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from isacsim.beamforming.criteria import Criterion, FisherCriterion
from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, checked_subbands, joint_model
from isacsim.common.errors import InputError
from isacsim.precoders.base import IterativePrecoder, Precoder, ProblemSize, Starts, checked_problem
from isacsim.precoders.progress import JointProgress
from isacsim.precoders.r_dual import extended
from isacsim.solvers.fisher import FisherModel
from isacsim.solvers.reduction import ScaledSubspaceProblem
from isacsim.solvers.smooth import path_bytes


@dataclass(frozen=True, kw_only=True)
class RDualPrecoder(IterativePrecoder):
    """A certified optimum in milliseconds, by Newton's method on the dual of the reduced problem.

    It is the default precoder. It handles tr(R^-1) and every Fisher, mean or convex criterion, with any limits and
    error covariances, for one problem or a band. Its designs also have the optimum's `gradient`.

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
        if not size.parameters:
            return extended.bytes_needed(size)
        entries = size.parameters * (size.parameters + 1) // 2
        return path_bytes(size.subbands, size.rank, size.users + size.rank + size.vectors + size.directions**2, entries)

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        if users or target == "point":
            _load_compiled_steps(target == "point")

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        super().check_problem(criterion, per_antenna)
        if per_antenna:
            _load_compiled_steps(True)

    def solve(self, problem: BeamformingProblem, start: Design | None = None) -> Design:
        """Design the optimal beams for a problem.

        Args:
            problem: The channel, the constraints and the criterion.
            start: An earlier design by R-Dual for a similar problem, from which to start. That saves steps, and does
                not change what is certified. If it does not help, the solve begins again from the usual start.

        Returns:
            The beams, with their certificate.

        Raises:
            InfeasibleError: If the SINR thresholds and the limits cannot be met within the budget.
        """
        problems = [checked_problem(problem)]
        return self._solve_checked(problems, _checked_starts(problems, start)).subbands[0]

    def solve_subbands(self, problems: Sequence[BeamformingProblem], start: BandDesign | None = None) -> BandDesign:
        """Design the optimal beams for a band.

        Args:
            problems: A problem for each sub-band; see `Precoder.solve_subbands`.
            start: An earlier design for a similar band; see `solve`.

        Returns:
            A design for each sub-band, with the objective and the certificate of the whole band.
        """
        if type(self).solve is not RDualPrecoder.solve:  # a subclass's own `solve` must be used
            return Precoder.solve_subbands(self, problems)
        problems = checked_subbands(problems)
        return self._solve_checked(problems, _checked_starts(problems, start))

    def _solve_separately(self, problems: Sequence[BeamformingProblem], starts: Starts) -> list[Design]:
        return extended.solve_separately(self, problems, starts)

    def _solve_jointly(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """Minimise a convex criterion over all sub-bands at once."""
        from isacsim.precoders.r_dual.convex import ConvexSolve

        size, model = ProblemSize.of(problems), joint_model(problems[0])
        for term in getattr(model, "terms", [model]):
            if isinstance(term, FisherModel):
                needed = self.memory_bytes(size._replace(parameters=len(term.weights), directions=term.cores.shape[2]))
                self._require_bytes(needed, problems[0].channel.shape, "Use fewer parameters or sub-bands.")
        progress = JointProgress(self, problems, [cast(ScaledSubspaceProblem, own.solvable) for own in problems])
        ConvexSolve(self, progress).run(starts)
        return progress.design()


@functools.cache
def _load_compiled_steps(are_all: bool) -> None:
    """Solve a tiny problem, so that the steps are compiled or loaded before a run's workers and timings start.

    tr(R^-1) under a total power constraint needs only those of the minimum power.
    """
    criterion = FisherCriterion([[[1, 1]]]) if are_all else None
    RDualPrecoder()._solve_band([BeamformingProblem([[1], [0]], 1.0, 4.0, 0.2, criterion)], ())


def _checked_starts(problems: Sequence[BeamformingProblem], start: Design | BandDesign | None) -> Starts:
    """The design from which each sub-band starts, or none."""
    if start is None:
        return ()
    starts = start.subbands if isinstance(start, BandDesign) else (start,)
    if not all(isinstance(design, Design) for design in starts):
        raise InputError(f"start must be a design that r-dual returned earlier, not {type(start).__name__}.")
    if [design.problem.channel.shape for design in starts] != [problem.channel.shape for problem in problems]:
        raise InputError("start is a design for other numbers of antennas, users or sub-bands. Leave it out.")
    return starts
