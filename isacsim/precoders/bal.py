"""The balanced augmented Lagrangian method, on the reduced problem (R-BAL) and on the full one (BAL)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.checked import Count, Positive
from isacsim.precoders.base import IterativePrecoder, ProblemSize, Starts
from isacsim.precoders.progress import Progress
from isacsim.solvers.bal.splitting import Splitting
from isacsim.solvers.bal.stepper import AcceleratedStepper, FixedStepper
from isacsim.solvers.isotropic import degenerate_beams
from isacsim.solvers.r_dual.limit_point import bound_from_multiplier
from isacsim.solvers.recovery import from_covariances

_CHECK_EVERY = 10  # iterations; recovering beams and a bound costs about as much as two
_BYTES_PER_ENTRY = 400  # of the X_k, with their copies


@dataclass(frozen=True, kw_only=True)
class _BalancedLagrangian(IterativePrecoder):
    """What R-BAL and BAL share. `reduces` says whether the problem is first restricted to the range of the channel."""

    targets = ("extended",)
    honours_per_antenna = False
    honours_limits = False
    reduces: ClassVar[bool]

    max_iterations: Count = 10_000
    time_limit_s: Positive = 60.0
    step: Positive = 0.3
    fixed_step: bool = False
    stop_at_violation: Positive | None = None
    regularization: Positive = 1e-10

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        self._require_bytes(self.memory_bytes(ProblemSize(tx_antennas, users)), (tx_antennas, users), "Use r-dual.")

    def memory_bytes(self, size: ProblemSize) -> float:
        return _BYTES_PER_ENTRY * (size.users + 5) * (size.rank if self.reduces else size.tx_antennas) ** 2

    def _solve_separately(self, problems: Sequence[BeamformingProblem], starts: Starts) -> list[Design]:
        return [self._solve(problem) for problem in problems]

    def _solve(self, problem: BeamformingProblem) -> Design:
        """Minimise tr(R^-1) for one problem, starting from its minimum-power beams."""
        scaled = problem.reduced if self.reduces else problem.reduced.in_full()
        if problem.errors:  # the method has no such term, so the design is `violated`
            plain = self._solve(problem.replace(error_covariance=None))
            design = Design(problem, plain.user_beams, plain.sensing_beams, plain.iterations)
            design.stop_reason, design.note = plain.stop_reason, f"{self.name} ignores the channels' error covariance"
            return design
        progress = Progress(self, problem, scaled)
        min_power = progress.start_feasible()
        # With equality constraints and no sensing block, the degenerate case would converge to a wrong value.
        progress.offer(degenerate_beams(scaled))
        if progress.converged:
            progress.record(0.0)
            return progress.design()
        blocks = problem.users if self.reduces else problem.users + 1  # the full problem has a block for sensing
        splitting = Splitting(scaled, blocks, self.regularization)
        stepper = (FixedStepper if self.fixed_step else AcceleratedStepper)(splitting, min_power, self.step)
        try:
            self._iterate(problem, stepper, progress)
        except (np.linalg.LinAlgError, ArithmeticError):
            return progress.design("the iteration diverged")
        return progress.design("stop_at_violation reached")

    def _iterate(self, problem: BeamformingProblem, stepper: FixedStepper, progress: Progress) -> None:
        """Iterate until the stopping rule or a limit is met, offering feasible beams and a bound to `progress` at
        intervals.
        """
        splitting, stop = stepper.splitting, False
        while not stop:
            stepper.advance()
            progress.iterations += 1
            stop = bool(progress.limit_reached)
            if self.stop_at_violation:
                stop |= splitting.violation(stepper.state) <= self.stop_at_violation
            needs_gap = self.history or not self.stop_at_violation
            if stop or (needs_gap and progress.iterations % _CHECK_EVERY == 0):
                primal, omegas, _ = splitting.parts(stepper.state)
                progress.offer(
                    from_covariances(splitting.scaled, stepper.min_power, primal[:-2]),
                    bound_from_multiplier(problem.reduced, splitting.scaled, omegas[0]),
                )
                if self.history:
                    progress.record(splitting.violation(stepper.state))
                stop |= progress.converged and not self.stop_at_violation


@dataclass(frozen=True, kw_only=True)
class RBALPrecoder(_BalancedLagrangian):
    """The paper's Algorithm 1: a first-order method on the reduced problem, O(K^4) an iteration.

    It is a balanced augmented Lagrangian method for K users, and minimises tr(R^-1) under a total power constraint.

    Args:
        tolerance: The relative duality gap at which to stop, above 0 and at most 0.1.
        max_iterations: The most iterations. At a limit, the best feasible beams so far are returned.
        time_limit_s: The most time, in seconds. It is checked between iterations.
        history: Whether the design lists the time, objective, constraint violation and gap of every tenth iteration.
        step: The first step size tau, in the scaled units of docs/derivation.md.
        fixed_step: Whether to keep that step size and use no acceleration, as the paper does.
        stop_at_violation: If set, stop when the norm of the constraint residual is at most this, and not on the duality
            gap. The paper uses 1e-9.
        regularization: The paper's delta, which regularises the multipliers' linear system, in scaled units.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> round(isacsim.RBALPrecoder().solve(problem).objective, 4)
        0.3333
    """

    name = "r-bal"
    reduces = True


@dataclass(frozen=True, kw_only=True)
class BALPrecoder(_BalancedLagrangian):
    """The same first-order method on the full problem, O(K N^3) an iteration.

    It is the iteration of `RBALPrecoder` without the reduction, for K users and N antennas.

    Args:
        tolerance: The relative duality gap at which to stop, above 0 and at most 0.1.
        max_iterations: The most iterations. At a limit, the best feasible beams so far are returned.
        time_limit_s: The most time, in seconds. It is checked between iterations.
        history: Whether the design lists the time, objective, constraint violation and gap of every tenth iteration.
        step: The first step size tau, in the scaled units of docs/derivation.md.
        fixed_step: Whether to keep that step size and use no acceleration, as the paper does.
        stop_at_violation: If set, stop when the norm of the constraint residual is at most this, and not on the duality
            gap. The paper uses 1e-9.
        regularization: The paper's delta, which regularises the multipliers' linear system, in scaled units.
    """

    name = "bal"
    reduces = False
