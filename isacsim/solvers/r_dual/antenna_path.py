"""R-Dual for tr(R^-1) with a limit for each antenna (docs/derivation.md)."""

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
from isacsim.solvers.recovery import Beams, restore
from isacsim.solvers.reduction import ScaledProblem

_BARRIER_CUT = 0.05
_PATIENCE = 30  # steps before t is cut only very near the path, as a solve that crawls needs
_LEAST_SHRINK = 0.02  # the factor by which one step may shrink an omega_n
_MOST_AT_REST = 30  # steps at the least t, before the rest of the gap is put down to rounding


class AntennaPath(Path):
    """The path of g + t (log det B + log det M + sum log omega_n). `least` are the minimum-power beams [N, K]."""

    _least_fall = 0.0  # a cut in t alone may lower that eigenvalue by any factor

    def __init__(
        self, full: ScaledProblem, least_peak: MinimumPower, least_total: MinimumPower, tolerance: float
    ) -> None:
        reduced = least_total.scaled
        self._full, self._starts = full, antenna_starts(least_peak, least_total)
        self._terms, self._steps, self._at_rest = reduced.rank + reduced.antennas, 0, 0
        super().__init__(reduced, least_peak.beams_in(full), tolerance)

    def _first_start(self) -> tuple[DualPoint, float]:
        return self._starts[0]

    def _second_start(self) -> tuple[DualPoint, float]:
        return self._starts[-1]

    def adjust_barrier(self, upper: float) -> None:
        """Cut t near the path, and raise it after a short step."""
        barrier, value = self.barrier, self.point.value
        self._steps += 1
        if self._length > 0.9 and self._slope < (5 if self._steps <= _PATIENCE else 0.5) * barrier:
            barrier *= _BARRIER_CUT
        elif self._length <= 0.5:
            barrier = self._raised(min(3 * barrier, 0.5 * min(upper - value, abs(value)) / self._terms))
        self.barrier = max(barrier, 0.3 ** (1 + self._at_rest // 8) * self._tolerance * value / self._terms)
        self._at_rest += self.barrier > barrier
        if self._at_rest > _MOST_AT_REST:
            raise StalledError

    def _system(self) -> tuple[NewtonSystem, Callable[[RealArray], RealArray]]:
        system = AntennaSystem(self.point, self._sensing, self.barrier, self._last_barrier)
        return system, system.factorise()

    def _moved(self, factor: ComplexArray, omega_step: RealArray) -> AntennaDualPoint | None:
        omega = self.point.omega + omega_step
        if (omega / self.point.omega).min() < _LEAST_SHRINK:
            return None
        return AntennaDualPoint(self._scaled, factor, omega, self.barrier)

    def feasible_beams(self) -> list[Beams | None]:
        """The reduced beams w with their powers, lifted to R U (U^H R U)^-1 w. No user hears the rest of R."""
        scaled, point, users = self._scaled, self.point, len(self._scaled.sinr)
        beams = self._reduced_beams()
        load = scaled.noise + column_power((scaled.adjoint @ beams[:, users:]).T)
        powers = solve(coupling(scaled, beams[:, :users]), load)
        if not powers.min() > 0:
            return [None]
        beams[:, :users] *= np.sqrt(powers)
        root = point.vectors * np.sqrt(1 / point.roots + self.barrier / point.values)
        turn, triangle = np.linalg.qr(root[: scaled.rank].conj().T, mode="complete")
        root = scaled.whole_basis @ root @ turn
        heard, rest = root[:, : scaled.rank] @ solve(triangle[: scaled.rank].conj().T, beams), root[:, scaled.rank :]
        return [restore(self._full, self._least, np.hstack([heard, rest]))]
