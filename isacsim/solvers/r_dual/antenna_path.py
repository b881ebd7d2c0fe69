"""R-Dual for tr(R^-1) under per-antenna power constraints (docs/derivation.md)."""

from collections.abc import Callable

import numpy as np

from isacsim.common.linalg import StalledError, column_power, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import AntennaDualPoint, DualPoint
from isacsim.solvers.feasibility import MinimumPower, coupling
from isacsim.solvers.r_dual.antenna_newton import AntennaSystem
from isacsim.solvers.r_dual.newton import NewtonSystem
from isacsim.solvers.r_dual.path import Path
from isacsim.solvers.r_dual.start import antenna_starts
from isacsim.solvers.recovery import Beams, restore_feasibility
from isacsim.solvers.reduction import ScaledProblem

_BARRIER_CUT = 0.05
_PATIENCE = 30  # after this many steps, t is reduced only very near the central path, which helps a slow solve
_MIN_SHRINK = 0.02  # one step may shrink an omega_n to this fraction of its value
_MAX_STEPS_AT_MIN_BARRIER = 30  # after which the remaining gap is attributed to rounding


class AntennaPath(Path):
    """The barrier method on g + t (log det B + log det M + sum log omega_n), with a multiplier omega_n for each
    antenna.

    `full` is the problem in the antennas' basis. `least_peak` are its beams of least peak antenna power, and
    `least_total` the reduced problem's beams of least total power.
    """

    _min_eigenvalue_ratio = 0.0  # reducing t alone may lower M's smallest eigenvalue by any factor

    def __init__(
        self, full: ScaledProblem, least_peak: MinimumPower, least_total: MinimumPower, tolerance: float
    ) -> None:
        reduced = least_total.scaled
        self._full, self._starts = full, antenna_starts(least_peak, least_total)
        self._barrier_terms, self._steps, self._steps_at_min_barrier = reduced.rank + reduced.antennas, 0, 0
        super().__init__(reduced, least_peak.beams_in(full), tolerance)

    def _first_start(self) -> tuple[DualPoint, float]:
        return self._starts[0]

    def _second_start(self) -> tuple[DualPoint, float]:
        return self._starts[-1]

    def adjust_barrier(self, upper: float) -> None:
        """Reduce the barrier parameter t near the central path, and raise it after a short step.

        `upper` is the best objective so far. t stays above a minimum that follows from the tolerance. Raises
        `StalledError` after too many steps at that minimum.
        """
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

    def _system(self) -> tuple[NewtonSystem, Callable[[RealArray], RealArray]]:
        system = AntennaSystem(self.point, self._sensing, self.barrier, self._last_barrier)
        return system, system.factorise()

    def _trial_point(self, factor: ComplexArray, omega_step: RealArray) -> AntennaDualPoint | None:
        """The dual point with this factor of B and this step in omega. None if an omega_n would shrink too far."""
        omega = self.point.omega + omega_step
        if (omega / self.point.omega).min() < _MIN_SHRINK:
            return None
        return AntennaDualPoint(self._scaled, factor, omega, self.barrier)

    def feasible_beams(self) -> list[Beams | None]:
        """Feasible beams over all antennas from the current dual point, or None if its directions cannot serve the
        users.

        The reduced beams w get the powers that meet the SINR thresholds, and are lifted to R U (U^H R U)^-1 w, where R
        = M^-1/2 + t M^-1 and U is the basis of the channels. The rest of R, which no user receives, is added as sensing
        beams.
        """
        scaled, point, users = self._scaled, self.point, len(self._scaled.sinr)
        beams = self._reduced_beams()
        noise_and_sensing = scaled.noise + column_power((scaled.adjoint @ beams[:, users:]).T)
        powers = solve(coupling(scaled, beams[:, :users]), noise_and_sensing)
        if not powers.min() > 0:
            return [None]
        beams[:, :users] *= np.sqrt(powers)
        root = point.vectors * np.sqrt(1 / point.roots + self.barrier / point.values)
        rotation, triangle = np.linalg.qr(root[: scaled.rank].conj().T, mode="complete")
        root = scaled.whole_basis @ root @ rotation
        in_range, rest = root[:, : scaled.rank] @ solve(triangle[: scaled.rank].conj().T, beams), root[:, scaled.rank :]
        return [restore_feasibility(self._full, self._min_power, np.hstack([in_range, rest]))]
