"""The best zero forcing for tr(R^-1), which is sum c_k / p_k + tr(S^-1), with c_k the users' `inverse_gains`."""

import contextlib

import numpy as np

from isacsim.common.linalg import StalledError, abs2, solve, svd
from isacsim.common.units import ComplexArray, RealArray
from isacsim.precoders.zf_optimal.family import SearchResult, ZeroForcingFamily
from isacsim.solvers.recovery import Beams, better

_GAP = 1e-7
_MAX_STEPS = 200


def under_total_power(family: ZeroForcingFamily) -> SearchResult:
    """The optimum by water-filling: p_k = max(min_power_k, sqrt(c_k) x) and S = x I, at the level x that uses the
    budget.
    """
    scaled, roots = family.scaled, np.sqrt(family.inverse_gains)
    # The total power is the maximum over j of a linear function of x, in which the j users with the lowest
    # min_power / sqrt(c) are at the level. So x is the smallest of the levels at which one of those meets the budget.
    order = np.argsort(family.min_powers / roots)
    slopes = scaled.null_size + np.append(0, roots[order].cumsum())
    intercepts = family.spare_power + np.append(0, family.min_powers[order].cumsum())
    level = (intercepts[slopes > 0] / slopes[slopes > 0]).min()
    return SearchResult([Beams(scaled, family.directions * np.sqrt(np.maximum(family.min_powers, roots * level)))])


class _DualPoint:
    """The powers p and the sensing covariance S that minimise the Lagrangian, for the per-antenna multipliers omega
    [N].

    With m_k = u_k^H Diag(omega) u_k and M = Z^H Diag(omega) Z, they are p_k = max(min_power_k, sqrt(c_k / m_k)) and S =
    M^(-1/2). The dual function, `value`, is

        g = sum (c_k / p_k + m_k p_k) + 2 tr M^(1/2) - sum omega.
    """

    def __init__(self, family: ZeroForcingFamily, omega: RealArray) -> None:
        self.family, self.omega = family, omega
        self._antenna_fractions = abs2(family.directions)
        self._beam_multipliers = omega @ self._antenna_fractions
        self.powers = np.maximum(family.min_powers, np.sqrt(family.inverse_gains / self._beam_multipliers))
        self._roots, rotation = np.zeros(0), np.zeros((0, 0), complex)
        if family.null.size:
            _, self._roots, rotation = svd(family.null * np.sqrt(omega)[:, None])
        self.sensing: ComplexArray = rotation.conj().T * (self._roots**-0.5 + 0j)  # a root of S = M^(-1/2)
        self._vectors = family.null @ rotation.conj().T
        self.value = (
            family.inverse_gains / self.powers + self._beam_multipliers * self.powers
        ).sum() + 2 * self._roots.sum()
        self.value -= omega.sum()

    def merit(self, barrier: float) -> float:
        """The barrier function g + t sum log omega, for t = `barrier`."""
        return float(self.value + barrier * np.log(self.omega).sum())

    def newton_step(self, barrier: float) -> tuple[RealArray, float]:
        """The Newton step that maximises `merit`, as a relative change of omega [N], and the slope of the merit along
        it.
        """
        omega, roots, fractions = self.omega, self._roots, self._antenna_fractions
        antenna_powers = fractions @ self.powers + abs2(self._vectors) @ (1 / roots)
        power_slopes = np.where(self.powers > self.family.min_powers, self.powers / (2 * self._beam_multipliers), 0.0)
        curvature = (fractions * power_slopes) @ fractions.T
        for vector, root in zip(self._vectors.T, roots, strict=True):  # the divided differences of M^(-1/2)
            pairs = self._vectors * vector.conj()[:, None]
            curvature += ((pairs / (root * roots * (root + roots))) @ pairs.conj().T).real
        gradient = omega * (antenna_powers - 1) + barrier
        step = solve(curvature * np.outer(omega, omega) + barrier * np.eye(len(omega)), gradient)
        return step, float(gradient @ step)


def under_antenna_limits(family: ZeroForcingFamily) -> SearchResult:
    """The best zero-forcing beams under per-antenna power constraints, by a barrier method on the dual.

    It takes Newton steps on g + t sum log omega, and lowers t, until the best beams are within `_GAP` of the bound g.
    """
    antennas = family.scaled.antennas
    best = family.beams(family.min_powers + 1, np.eye(family.null.shape[1], dtype=complex))
    point = _DualPoint(family, np.full(antennas, best.objective / antennas))
    barrier, steps = 0.1 * best.objective / antennas, 0
    with contextlib.suppress(np.linalg.LinAlgError):  # if rounding stalls the search, keep the best beams so far
        while best.objective > point.value * (1 + _GAP) and steps < _MAX_STEPS:
            step, slope = point.newton_step(barrier)
            point, steps = _line_search(point, step, slope, barrier), steps + 1
            best = better(best, family.beams(point.powers, point.sensing))
            if slope < barrier:
                barrier = max(0.1 * barrier, 1e-3 * _GAP * (1 - family.load) * best.objective / antennas)
    gap = 1 - point.value / best.objective
    return SearchResult([best], steps, f"the powers are the best only to within {gap:.1e}" if gap > 10 * _GAP else "")


def _line_search(point: _DualPoint, step: RealArray, slope: float, barrier: float) -> _DualPoint:
    """The next dual point along the relative `step`, halved until omega stays positive and Armijo's condition holds."""
    length, old = 0.95 / max(0.95, -step.min()), point.merit(barrier) - 1e-14 * point.omega.sum()
    for _ in range(40):
        new = _DualPoint(point.family, point.omega * (1 + length * step))
        if new.merit(barrier) >= old + 0.1 * length * slope:
            return new
        length /= 2
    raise StalledError
