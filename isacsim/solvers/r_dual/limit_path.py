"""R-Dual for tr(R^-1) under limits, per-antenna power constraints and channel errors (docs/derivation.md)."""

from collections.abc import Callable, Sequence

import numpy as np

from isacsim.common.batch import Numbers
from isacsim.common.linalg import StalledError, column_power, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint
from isacsim.solvers.feasibility import coupling
from isacsim.solvers.r_dual.limit_newton import LimitSystem
from isacsim.solvers.r_dual.limit_point import LimitDualPoint, Nested
from isacsim.solvers.r_dual.newton import NewtonSystem
from isacsim.solvers.r_dual.path import Path
from isacsim.solvers.recovery import Beams, restore_feasibility

_BARRIER_CUT = 0.05
_PATIENCE = 30  # after this many steps, t is reduced only very near the central path, which helps a slow solve
_MIN_SHRINK = 0.02  # one step may shrink an omega_j to this fraction of its value
_MOST_SURPLUS = 50  # times its value on the path
_MAX_STEPS_AT_MIN_BARRIER = 30  # after which the remaining gap is attributed to rounding


class LimitPath(Path):
    """The barrier method on g + t (log det B + log det M + sum log omega_j), for one problem.

    `feasible` are beams that keep all constraints, in the basis of `nested.outer`. `starts` are dual points with their
    t: the first is taken, and the last after a failure.
    """

    point: LimitDualPoint
    _min_eigenvalue_ratio = 0.0  # reducing t alone may lower M's smallest eigenvalue by any factor

    def __init__(
        self, nested: Nested, feasible: ComplexArray, starts: Sequence[tuple[DualPoint, float]], tolerance: float
    ) -> None:
        self._nested, self._starts = nested, starts
        self._barrier_terms = nested.inner.rank + nested.constraints.forms.count
        self._steps, self._steps_at_min_barrier = 0, 0
        super().__init__(nested.inner, feasible, tolerance, starts[0])

    def _second_start(self) -> tuple[DualPoint, float]:
        return self._starts[-1]

    def _start_at(self, point: DualPoint, barrier: Numbers) -> None:
        super()._start_at(point, barrier)
        self._surplus = barrier / point.omega

    def adjust_barrier(self, upper: float) -> None:
        """Reduce the barrier parameter t near the central path, and raise it after a short step.

        `upper` is the best objective so far. t stays above a minimum that follows from the tolerance. Raises
        `StalledError` after too many steps at that minimum.
        """
        self._choose_precision(abs(self.point.value))
        barrier, value = self.barrier, self.point.value
        self._steps += 1
        if self._length > 0.9 and self._slope < (5 if self._steps <= _PATIENCE else 0.5) * barrier:
            barrier *= _BARRIER_CUT
        elif self._length <= 0.5:
            barrier = self._raise_barrier(min(3 * barrier, 0.5 * min(upper - value, abs(value)) / self._barrier_terms))
        self.barrier = max(
            barrier, 0.3 ** (1 + self._steps_at_min_barrier // 8) * self._tolerance * value / self._barrier_terms
        )
        if self.barrier > barrier:
            self._steps_at_min_barrier += 1
        if self._steps_at_min_barrier > _MAX_STEPS_AT_MIN_BARRIER:
            raise StalledError

    def _raise_barrier(self, barrier: Numbers) -> Numbers:
        self._surplus = self._surplus + max(barrier - self.barrier, 0) / self.point.omega
        return super()._raise_barrier(barrier)

    def _system(self) -> tuple[NewtonSystem, Callable[[RealArray], RealArray]]:
        system = LimitSystem(self.point, self._sensing, self._surplus, self.barrier, self._last_barrier)
        return system, system.factorise()

    def _newton_step(self) -> None:
        """Also move each constraint's surplus, by the linearised condition omega_j surplus_j = t."""
        before = self.point.omega
        super()._newton_step()
        on_path = self.barrier / self.point.omega
        linearised = (self.barrier - self._surplus * (self.point.omega - before)) / before
        self._surplus = np.clip(linearised, on_path, _MOST_SURPLUS * on_path)

    def _trial_point(self, factor: ComplexArray, omega_step: RealArray) -> LimitDualPoint | None:
        """The dual point with this factor of B and this step in omega. None if an omega_j would shrink too far."""
        omega = self.point.omega + omega_step
        if (omega / self.point.omega).min() < _MIN_SHRINK:
            return None
        return type(self.point)(self._nested, factor, omega, self.barrier)

    def feasible_beams(self) -> list[Beams | None]:
        """Feasible beams from the current dual point, or None if its directions cannot serve the users.

        The beams w within the range U of the channels get the powers that meet the SINR thresholds, and are lifted to
        R U (U^H R U)^-1 w, where R = M^-1/2 + t M^-1. The rest of R, which no h_k receives, is added as sensing beams.
        """
        scaled, outer, point, users = self._scaled, self._nested.outer, self.point, self._scaled.users
        beams, root = self._reduced_beams(), point.vectors * np.sqrt(1 / point.roots + self.barrier / point.values)
        rotation, triangle = np.linalg.qr(root[: scaled.rank].conj().T, mode="complete")
        root = root @ rotation
        in_range = root[:, : scaled.rank] @ solve(triangle[: scaled.rank].conj().T, beams)
        directions, sensing = in_range[:, :users], np.hstack([in_range[:, users:], root[:, scaled.rank :]])
        unwanted = outer.noise + column_power((outer.adjoint @ sensing).T) + outer.leakage(sensing)
        powers = solve(coupling(outer, directions), unwanted)
        if not powers.min() > 0:
            return [None]
        return [restore_feasibility(outer, self._min_power, np.hstack([directions * np.sqrt(powers), sensing]))]
