"""Lower bounds from the Lagrange dual, which certify how far beams are from the optimum (docs/derivation.md)."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from isacsim.common.batch import Numbers, copied, dot, entry, for_any, larger, per_vector, taken, times, total
from isacsim.common.linalg import EPSILON, adjoint, column_power, eigh, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.reduction import ScaledProblem, batch_of


class DualPoint:
    """A point of the dual problem for tr(R^-1), and the dual function g there. In scaled units.

    The point is B = L L^H > 0, where L is the `factor`, with the power multiplier omega that maximises g + t log det M
    for the `barrier` parameter t. With mu_k = 1 / (rho_k h_k^H B^-1 h_k) and M = omega I + sum mu_k h_k h_k^H - B = Q
    Diag(m) Q^H,

        g = 2 tr M^(1/2) + 2 (N - r) sqrt(omega) - omega N + sum mu_k n_k  <=  the optimal f.

    `scaled` may be a batch.
    """

    _entry_epsilon = EPSILON  # the precision in which M is formed

    def __init__(self, scaled: ScaledProblem, factor: ComplexArray, barrier: Numbers = 0.0) -> None:
        self.scaled = scaled
        self.factor = factor  # L, [r, r]
        whitened = solve(factor, scaled.channel)
        lengths = column_power(whitened)
        self.whitened = whitened / np.sqrt(lengths)[..., None, :]  # a_k = unit(L^-1 h_k), [r, K]
        self.multipliers = 1 / (scaled.rho * lengths)  # mu, [K]
        self._offsets, self.vectors = eigh(self._unshifted())
        self.centre(barrier)

    def of(self, which: Sequence[int]) -> Self:
        """The points of the problems with these indices in the batch."""
        part = taken(self, which)
        part.scaled = batch_of([self.scaled.members[place] for place in which])
        return part

    @property
    def lifted(self) -> ComplexArray:
        """L in the basis of M."""
        return self.factor

    def _unshifted(self) -> ComplexArray:
        """M - omega I = sum mu_k h_k h_k^H - B: the part of M that does not depend on omega."""
        scaled = self.scaled
        sinr_term = times(scaled.channel * self.multipliers[..., None, :], scaled.adjoint)
        return sinr_term - times(self.factor, adjoint(self.factor))

    def log_ratio(self, other: Self) -> Numbers:
        """By how much log det M exceeds that of `other`."""
        return total(np.log(self.values / other.values))

    def centre(self, barrier: Numbers) -> None:
        """Set omega to the maximiser of g + t log det M for the barrier parameter t, keeping B.

        This sets `omega`, the eigenvalues m of M as `values`, their square `roots`, and g as `value`.
        """
        scaled, shift = self.scaled, -entry(self._offsets, 0)
        if scaled.null_size:
            shift = larger(shift, 0.0)
        gaps = self._offsets + per_vector(shift)
        excess = _budget_root(gaps, shift, barrier, scaled.null_size, scaled.antennas)
        self.omega: Any = shift + excess
        self.values = gaps + per_vector(excess)
        self.roots = np.sqrt(self.values)
        null_part = scaled.null_size * self.omega**0.5 if scaled.null_size else 0.0
        sinr_term = dot(self.multipliers, scaled.noise)
        self.value: Numbers = 2 * (total(self.roots) + null_part) - self.omega * scaled.antennas + sinr_term

    def in_extended_precision(self, barrier: Numbers) -> "DualPoint":
        """The same point, with mu and M formed in `longdouble`."""
        return PreciseDualPoint(self.scaled, self.factor, barrier)

    def centred(self, barrier: Numbers) -> Self:
        """A copy with the same B, and with omega chosen for this barrier parameter."""
        point = copied(self)
        vars(point).pop("rounding", None)
        point.centre(barrier)
        return point

    @cached_property
    def rounding(self) -> Numbers:
        """An estimate of the rounding error in g. M is a difference of large terms, and an error dM changes g by tr(R
        dM).

        Entry (i, j) of the difference is off by about eps sqrt(B_ii B_jj), and its eigenvalues by eps |M - omega I|.
        """
        covariance_diagonal = np.vecdot(self.vectors, self.vectors / self.roots[..., None, :]).real
        entries = dot(covariance_diagonal, np.vecdot(self.lifted, self.lifted).real)
        spectrum = (self._largest_omega + entry(self.values, -1)) * self.scaled.antennas
        return 4 * self._entry_epsilon * entries + 2 * EPSILON * spectrum

    @property
    def _largest_omega(self) -> Numbers:
        return abs(self.omega)

    @property
    def mean_omega(self) -> Numbers:
        """The multiplier of the total power budget."""
        return self.omega

    @property
    def bound(self) -> Numbers:
        """g less its rounding error: no feasible beams have a smaller objective f."""
        return self.value - self.rounding


class PreciseDualPoint(DualPoint):
    """A dual point whose mu and M are formed in `longdouble`: three more digits on x86, and none where that is a
    double.
    """

    _entry_epsilon = float(np.finfo(np.longdouble).eps)

    def _unshifted(self) -> ComplexArray:
        """M - omega I in extended precision, with one step of iterative refinement of L^-1 h_k. It also updates mu."""
        factor, channel = self.factor.astype(np.clongdouble), self.scaled.channel.astype(np.clongdouble)
        whitened = solve(self.factor, self.scaled.channel).astype(np.clongdouble)
        whitened += solve(self.factor, (channel - factor @ whitened).astype(complex))
        multipliers = 1 / (self.scaled.rho * column_power(whitened))
        self.multipliers = multipliers.astype(float)
        return ((channel * multipliers[..., None, :]) @ adjoint(channel) - factor @ adjoint(factor)).astype(complex)


def _budget_root(gaps: RealArray, shift: Numbers, barrier: Numbers, null_size: int, budget: int) -> Numbers:
    """Find the omega at which the covariance R = M^-1/2 + t M^-1, with the null space, uses exactly the `budget` N.

    Returns the x with tr(M^-1/2 + t M^-1) + (N - r) / sqrt(omega) = N, where M has the eigenvalues gaps + x, omega is
    shift + x, and t is `barrier`. Newton's method is applied to the reciprocal of the left side. That is concave and
    increasing, so after the first step the iterates rise monotonically to the root.
    """
    is_single = gaps.ndim == 1  # one problem is faster in Python's floats; a batch takes all its terms at once
    terms, root_of = (gaps.tolist(), math.sqrt) if is_single else ([gaps.T.copy()], np.sqrt)
    excess: Numbers = 0.25
    for count in range(100):
        power: Numbers = 0.0
        slope: Numbers = 0.0  # minus twice the derivative of the power
        for gap in terms:
            inverse = 1 / (gap + excess)
            root, barrier_term = root_of(inverse), barrier * inverse
            power += root + barrier_term
            slope += (root + barrier_term + barrier_term) * inverse
        if not is_single:
            power, slope = power.sum(axis=0), slope.sum(axis=0)
        if null_size:
            outside = null_size / root_of(shift + excess)
            power, slope = power + outside, slope + outside / (shift + excess)
        step = 2 * (power / budget - 1) * power / slope
        excess = excess + step if count else larger(excess + step, budget**-2.0)
        if count and not for_any(step > 1e-7 * excess):
            break
    return excess


def bound_on_trace(scaled: ScaledProblem, weight: ComplexArray, mu: RealArray, omega: RealArray) -> float:
    """An upper bound on tr(Q R) over all feasible designs, for Q = `weight` [r, r], by weak duality.

    Any multipliers mu >= 0 [K] of the SINR constraints and omega >= 0 of `scaled.constraints` give one: omega . c -
    mu . n. Those of the power constraints are first shifted by the least amount that keeps them non-negative and
    gives, for every user, sum omega_j L_j + sum mu_j C_j - rho_k mu_k h_k h_k^H >= Q.
    """
    limits = scaled.constraints
    common_part = weight - (scaled.channel * mu) @ scaled.adjoint - limits.forms.combination(omega)
    if scaled.errors:
        common_part -= scaled.errors.combination(mu)
    user_parts = np.einsum("k,ik,kj->kij", scaled.rho * mu, scaled.channel, scaled.adjoint)
    spectra = np.linalg.eigvalsh(common_part + user_parts if scaled.users else common_part)
    shift = max(spectra.max(), -omega[: limits.partition].min()) + 4 * EPSILON * (abs(spectra).max() + omega.max())
    return float(omega @ limits.bounds + shift * scaled.antennas - mu @ scaled.noise)
