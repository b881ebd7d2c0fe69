"""The best zero forcing for tr(R^-1) = sum c_k / p_k + tr(S^-1)."""

import contextlib

import numpy as np

from isacsim.common.linalg import StalledError, abs2, solve, svd
from isacsim.common.units import ComplexArray, RealArray
from isacsim.precoders.zf_optimal.family import Family, Found
from isacsim.solvers.recovery import Beams, better

_GAP = 1e-7
_MOST_STEPS = 200


def within_budget(family: Family) -> Found:
    """p_k = max(floor_k, sqrt(c_k) x) and S = x I, for the level x that spends the budget."""
    scaled, roots = family.scaled, np.sqrt(family.costs)
    # The power spent is the largest of the lines that hold the j lowest users at the level, so x is their least root.
    order = np.argsort(family.floors / roots)
    slopes = scaled.null_size + np.append(0, roots[order].cumsum())
    rooms = family.room + np.append(0, family.floors[order].cumsum())
    level = (rooms[slopes > 0] / slopes[slopes > 0]).min()
    return Found([Beams(scaled, family.directions * np.sqrt(np.maximum(family.floors, roots * level)))])


class _Priced:
    """The best p and S when antenna n's power has the price omega_n, and the dual value that they give:

    g = sum (c_k / p_k + m_k p_k) + 2 tr M^(1/2) - sum omega,   m_k = u_k^H Diag(omega) u_k,   M = Z^H Diag(omega) Z.
    """

    def __init__(self, family: Family, omega: RealArray) -> None:
        self.family, self.omega = family, omega
        self._shares = abs2(family.directions)
        self._prices = omega @ self._shares
        self.powers = np.maximum(family.floors, np.sqrt(family.costs / self._prices))
        self._roots, turn = np.zeros(0), np.zeros((0, 0), complex)
        if family.null.size:
            _, self._roots, turn = svd(family.null * np.sqrt(omega)[:, None])
        self.sensing: ComplexArray = turn.conj().T * (self._roots**-0.5 + 0j)  # a root of S = M^(-1/2)
        self._vectors = family.null @ turn.conj().T
        self.value = (family.costs / self.powers + self._prices * self.powers).sum() + 2 * self._roots.sum()
        self.value -= omega.sum()

    def merit(self, barrier: float) -> float:
        return float(self.value + barrier * np.log(self.omega).sum())

    def newton_step(self, barrier: float) -> tuple[RealArray, float]:
        """The relative change of omega towards the maximum of the merit, and the slope along it."""
        omega, roots, shares = self.omega, self._roots, self._shares
        spent = shares @ self.powers + abs2(self._vectors) @ (1 / roots)
        curvature = (shares * ((self.powers > self.family.floors) * self.powers / (2 * self._prices))) @ shares.T
        for vector, root in zip(self._vectors.T, roots, strict=True):  # the divided differences of M^(-1/2)
            pairs = self._vectors * vector.conj()[:, None]
            curvature += ((pairs / (root * roots * (root + roots))) @ pairs.conj().T).real
        gradient = omega * (spent - 1) + barrier
        step = solve(curvature * np.outer(omega, omega) + barrier * np.eye(len(omega)), gradient)
        return step, float(gradient @ step)


def within_limits(family: Family) -> Found:
    """Under a limit for each antenna: Newton's method on g + t sum log omega, until g proves the beams."""
    antennas = family.scaled.antennas
    best = family.beams(family.floors + 1, np.eye(family.null.shape[1], dtype=complex))
    point = _Priced(family, np.full(antennas, best.objective / antennas))
    barrier, steps = 0.1 * best.objective / antennas, 0
    with contextlib.suppress(np.linalg.LinAlgError):  # rounding has the last word
        while best.objective > point.value * (1 + _GAP) and steps < _MOST_STEPS:
            step, slope = point.newton_step(barrier)
            point, steps = _searched(point, step, slope, barrier), steps + 1
            best = better(best, family.beams(point.powers, point.sensing))
            if slope < barrier:
                barrier = max(0.1 * barrier, 1e-3 * _GAP * (1 - family.load) * best.objective / antennas)
    gap = 1 - point.value / best.objective
    return Found([best], steps, f"the powers are the best only to within {gap:.1e}" if gap > 10 * _GAP else "")


def _searched(point: _Priced, step: RealArray, slope: float, barrier: float) -> _Priced:
    length, old = 0.95 / max(0.95, -step.min()), point.merit(barrier) - 1e-14 * point.omega.sum()
    for _ in range(40):
        new = _Priced(point.family, point.omega * (1 + length * step))
        if new.merit(barrier) >= old + 0.1 * length * slope:
            return new
        length /= 2
    raise StalledError
