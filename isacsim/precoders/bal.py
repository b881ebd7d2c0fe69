"""The balanced augmented Lagrangian method, on the reduced problem (R-BAL) and on the full one (BAL)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.checked import Count, Positive
from isacsim.precoders.base import IterativePrecoder, ProblemSize
from isacsim.precoders.progress import Progress
from isacsim.solvers.bal.splitting import Splitting
from isacsim.solvers.bal.stepper import AcceleratedStepper, FixedStepper
from isacsim.solvers.dual import bound_from_multiplier
from isacsim.solvers.isotropic import degenerate_beams
from isacsim.solvers.recovery import from_covariances

_PROVE_EVERY = 10  # iterations; recovering beams and a bound costs about as much as two
_BYTES_PER_ENTRY = 400  # of the X_k, with their copies


@dataclass(frozen=True, kw_only=True)
class _BalancedLagrangian(IterativePrecoder):
    """`step` is the first tau and `regularization` is delta, both for the scaled problem.

    The paper's variant has `fixed_step=True` and `stop_at_violation=1e-9`: no acceleration, and a stop on the norm
    of the constraint residual in place of the proven gap.
    """

    targets = ("extended",)
    honours_per_antenna = False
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

    def _solve(self, problem: BeamformingProblem) -> Design:
        scaled = problem.reduced if self.reduces else problem.reduced.in_full()
        progress = Progress(self, problem, scaled)
        least = progress.start_feasible()
        # With equality constraints and no sensing block, the degenerate case would converge to a wrong value.
        progress.offer(degenerate_beams(scaled))
        if progress.proven:
            progress.record(0.0)
            return progress.design()
        splitting = Splitting(scaled, problem.users + (not self.reduces), self.regularization)
        stepper = (FixedStepper if self.fixed_step else AcceleratedStepper)(splitting, least, self.step)
        try:
            self._iterate(problem, stepper, progress)
        except (np.linalg.LinAlgError, ArithmeticError):
            return progress.design("the iteration diverged")
        return progress.design("stop_at_violation reached")

    def _iterate(self, problem: BeamformingProblem, stepper: FixedStepper, progress: Progress) -> None:
        splitting, stop = stepper.splitting, False
        while not stop:
            stepper.advance()
            progress.iterations += 1
            stop = bool(progress.limit_reached)
            if self.stop_at_violation:
                stop |= splitting.violation(stepper.state) <= self.stop_at_violation
            if stop or (progress.iterations % _PROVE_EVERY == 0 and (self.history or not self.stop_at_violation)):
                primal, omegas, _ = splitting.parts(stepper.state)
                progress.offer(
                    from_covariances(splitting.scaled, stepper.least, primal[:-2]),
                    bound_from_multiplier(problem.reduced, splitting.scaled, omegas[0]),
                )
                if self.history:
                    progress.record(splitting.violation(stepper.state))
                stop |= progress.proven and not self.stop_at_violation


@dataclass(frozen=True, kw_only=True)
class RBALPrecoder(_BalancedLagrangian):
    """The paper's Algorithm 1: a first-order method on the reduced problem, O(K^4) an iteration."""

    name = "r-bal"
    reduces = True


@dataclass(frozen=True, kw_only=True)
class BALPrecoder(_BalancedLagrangian):
    """The same first-order method on the full problem, O(K N^3) an iteration."""

    name = "bal"
    reduces = False
