"""Lower bounds from the Lagrange dual, which prove how far beams are from the optimum (docs/derivation.md)."""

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
    """B = L L^H, with the omega that maximises g(B, omega) + t log det M. In scaled units.

    With mu_k = 1 / (rho_k h_k^H B^-1 h_k) and M = omega I + sum mu_k h_k h_k^H - B = Q Diag(m) Q^H,

        g = 2 tr M^(1/2) + 2 (N - r) sqrt(omega) - omega N + sum mu_k n_k  <=  the optimal f.

    `scaled` may be a batch.
    """

    _entry_epsilon = EPSILON  # of the numbers that M is formed in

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
        """The points of some problems of a batch."""
        part = taken(self, which)
        part.scaled = batch_of([self.scaled.members[place] for place in which])
        return part

    @property
    def lifted(self) -> ComplexArray:
        """L in the basis of M."""
        return self.factor

    def _unshifted(self) -> ComplexArray:
        """M without the multiple of I that `centre` chooses."""
        scaled = self.scaled
        served = times(scaled.channel * self.multipliers[..., None, :], scaled.adjoint)
        return served - times(self.factor, adjoint(self.factor))

    def log_ratio(self, other: Self) -> Numbers:
        """By how much log det M exceeds that of `other`."""
        return total(np.log(self.values / other.values))

    def centre(self, barrier: Numbers) -> None:
        """Choose omega anew for the barrier weight t. Sets `omega`, `values` (m), `roots` (sqrt m) and `value` (g)."""
        scaled, shift = self.scaled, -entry(self._offsets, 0)
        if scaled.null_size:
            shift = larger(shift, 0.0)
        gaps = self._offsets + per_vector(shift)
        excess = _spend_budget(gaps, shift, barrier, scaled.null_size, scaled.antennas)
        self.omega: Any = shift + excess
        self.values = gaps + per_vector(excess)
        self.roots = np.sqrt(self.values)
        null_part = scaled.null_size * self.omega**0.5 if scaled.null_size else 0.0
        served = dot(self.multipliers, scaled.noise)
        self.value: Numbers = 2 * (total(self.roots) + null_part) - self.omega * scaled.antennas + served

    def centred(self, barrier: Numbers) -> Self:
        """The point with the same B, and the omega for this t."""
        point = copied(self)
        vars(point).pop("rounding", None)
        point.centre(barrier)
        return point

    @cached_property
    def rounding(self) -> Numbers:
        """How much g may owe to rounding: M is a difference of large terms, and g changes with it by tr(R dM).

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
        """The price of the whole budget."""
        return self.omega

    @property
    def bound(self) -> Numbers:
        """No feasible beams have a smaller f."""
        return self.value - self.rounding


class PreciseDualPoint(DualPoint):
    """The same, with mu and M formed in `longdouble`: three more digits on x86, and none where that is a double."""

    _entry_epsilon = float(np.finfo(np.longdouble).eps)

    def _unshifted(self) -> ComplexArray:
        factor, channel = self.factor.astype(np.clongdouble), self.scaled.channel.astype(np.clongdouble)
        whitened = solve(self.factor, self.scaled.channel).astype(np.clongdouble)
        whitened += solve(self.factor, (channel - factor @ whitened).astype(complex))
        multipliers = 1 / (self.scaled.rho * column_power(whitened))
        self.multipliers = multipliers.astype(float)
        return ((channel * multipliers[..., None, :]) @ adjoint(channel) - factor @ adjoint(factor)).astype(complex)


class AntennaDualPoint(DualPoint):
    """The same under a limit for each antenna, with M = Diag(omega) + U (sum mu_k h_k h_k^H - B) U^H and omega > 0:

        g = 2 tr M^(1/2) - sum omega_n + sum mu_k n_k.

    `scaled` is the reduced problem. `omega` [N] is given up to a shift that is common to all antennas.
    M is kept in a basis that starts with U, where its large entries stay apart from its small ones.
    """

    def __init__(self, scaled: ScaledProblem, factor: ComplexArray, omega: RealArray, barrier: float = 0.0) -> None:
        self._given = omega
        super().__init__(scaled, factor, barrier)

    @property
    def lifted(self) -> ComplexArray:
        return np.vstack([self.factor, np.zeros((self.scaled.null_size, self.scaled.rank))])

    def _unshifted(self) -> ComplexArray:
        basis, rank = self.scaled.whole_basis, self.scaled.rank
        matrix = (basis.conj().T * self._given) @ basis
        matrix[:rank, :rank] += super()._unshifted()
        return matrix

    def log_ratio(self, other: Self) -> float:
        """Likewise with the logarithms of omega."""
        return super().log_ratio(other) + float(np.log(self.omega / other.omega).sum())

    def centre(self, barrier: float) -> None:
        """Choose the shift for which tr(M^-1/2 + t M^-1) + t sum 1 / omega_n = N, as `_spend_budget` does."""
        antennas = self.scaled.antennas
        lowest = min(self._offsets[0], self._given.min())
        gaps, room = self._offsets - lowest, self._given - lowest
        excess = antennas**-2.0 if gaps[0] == 0 else max(barrier / antennas, 1e-30)
        for _ in range(100):
            inverses, pushes = 1 / (gaps + excess), 1 / (room + excess)
            roots = np.sqrt(inverses)
            spent = roots.sum() + barrier * (inverses.sum() + pushes.sum())
            slope = roots @ inverses / 2 + barrier * (inverses @ inverses + pushes @ pushes)
            step = max((spent / antennas - 1) * spent / slope, 0)
            excess += step
            if not step > 1e-7 * excess:
                break
        self.omega, self.values = room + excess, gaps + excess
        self.roots = np.sqrt(self.values)
        self.value = float(2 * self.roots.sum() - self.omega.sum() + self.multipliers @ self.scaled.noise)

    @property
    def _largest_omega(self) -> float:
        return float(self.omega.max())

    @property
    def mean_omega(self) -> float:
        return float(self.omega.mean())


def _spend_budget(gaps: RealArray, shift: Numbers, barrier: Numbers, null_size: int, budget: int) -> Numbers:
    """The x with tr(M^-1/2 + t M^-1) + (N - r) / sqrt(omega) = N, for m = gaps + x and omega = shift + x.

    The reciprocal of that sum is concave and rising, so after its first step Newton's method climbs to the root.
    """
    alone = gaps.ndim == 1  # one problem is sooner done in Python's floats; a batch takes all its terms at once
    terms, root_of = (gaps.tolist(), math.sqrt) if alone else ([gaps.T.copy()], np.sqrt)
    excess: Numbers = 0.25
    for count in range(100):
        spent: Numbers = 0.0
        slope: Numbers = 0.0  # twice the derivative
        for gap in terms:
            inverse = 1 / (gap + excess)
            root, push = root_of(inverse), barrier * inverse
            spent += root + push
            slope += (root + push + push) * inverse
        if not alone:
            spent, slope = spent.sum(axis=0), slope.sum(axis=0)
        if null_size:
            outside = null_size / root_of(shift + excess)
            spent, slope = spent + outside, slope + outside / (shift + excess)
        step = 2 * (spent / budget - 1) * spent / slope
        excess = excess + step if count else larger(excess + step, budget**-2.0)
        if count and not for_any(step > 1e-7 * excess):
            break
    return excess


def bound_from_multiplier(
    reduced: ScaledProblem, solved: ScaledProblem, multiplier: ComplexArray, omega: RealArray | None = None
) -> float:
    """The bound from any solver's B, the multiplier of R = sum X_k in the basis of `solved`.

    It may be singular or slightly indefinite, so a few positive definite matrices near it are tried.
    `omega` [N] are the multipliers of a limit for each antenna.
    """
    values, vectors = eigh(reduced.coordinates(reduced.coordinates(multiplier, solved).conj().T, solved))
    floors = [floor for floor in (1e-11, 1e-9, 1e-7, 1e-5, 1e-3) if floor > values[0]] or [values[0]]
    factors = [vectors * np.sqrt(np.maximum(values, floor)) for floor in floors]
    if omega is None:
        return float(max(DualPoint(reduced, factor).bound for factor in factors))
    return float(max(AntennaDualPoint(reduced, factor, omega).bound for factor in factors))


def most_received(scaled: ScaledProblem, weight: ComplexArray, mu: RealArray, omega: RealArray | None = None) -> float:
    """A bound on tr(Q R) over all feasible designs, for Q = `weight` [r, r], from any multipliers mu >= 0 [K].

    It is sum omega_n - mu.n, once omega >= 0 is shifted so far that for every user
    Diag(omega) >= Q - sum mu_j h_j h_j^H + rho_k mu_k h_k h_k^H.
    """
    given = np.zeros(1) if omega is None else omega
    shared = weight - (scaled.channel * mu) @ scaled.adjoint - np.eye(scaled.rank) * given
    own = np.einsum("k,ik,kj->kij", scaled.rho * mu, scaled.channel, scaled.adjoint)
    spectra = np.linalg.eigvalsh(shared + own if scaled.users else shared)
    shift = max(spectra.max(), -given.min()) + 4 * EPSILON * abs(spectra).max()
    return float((given.mean() + shift) * scaled.antennas - mu @ scaled.noise)
