"""The dual of minimising tr(R^-1) under limits and channel errors (docs/derivation.md)."""

from typing import NamedTuple, Self

import numpy as np

from isacsim.common.linalg import eigh, identity
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint, PreciseDualPoint
from isacsim.solvers.forms import Limits, QuadraticForms
from isacsim.solvers.reduction import ScaledProblem


class Nested(NamedTuple):
    """A problem twice: within the range U of its channels, and in a basis that holds an optimum and starts with U.

    B is as small as the first. M needs the second, in which its large entries stay apart from its small ones.
    """

    inner: ScaledProblem
    outer: ScaledProblem
    constraints: Limits  # those of `outer`

    @classmethod
    def of(cls, reduced: ScaledProblem, solvable: ScaledProblem) -> Self:
        channels = solvable.coordinates(identity(reduced.rank), reduced)
        rest = np.linalg.qr(channels, mode="complete").Q[:, reduced.rank :]
        outer = solvable.in_basis(np.hstack([reduced.basis, solvable.basis @ rest]))
        return cls(reduced, outer, outer.constraints)

    @property
    def errors(self) -> QuadraticForms | None:
        return self.outer.errors


class LimitDualPoint(DualPoint):
    """A dual point with a multiplier omega_j > 0 for each power constraint and limit tr(L_j R) <= c_j.

    With M = sum omega_j L_j + sum mu_k E_k + U (sum mu_k h_k h_k^H - B) U^H of r' dimensions, the dual function is

        g = 2 tr M^(1/2) + 2 (N - r') sqrt(omega_0) - omega . c + sum mu_k n_k.

    The `omega` of the power constraints are given up to a common shift, which `centre` chooses.
    """

    def __init__(self, nested: Nested, factor: ComplexArray, omega: RealArray, barrier: float = 0.0) -> None:
        self.nested, self._unshifted_omega = nested, omega
        super().__init__(nested.inner, factor, barrier)

    @property
    def lifted(self) -> ComplexArray:
        rank = self.scaled.rank
        return np.vstack([self.factor, np.zeros((self.nested.outer.rank - rank, rank))])

    def _unshifted(self) -> ComplexArray:
        """M before the common shift."""
        rank, matrix = self.scaled.rank, self.nested.constraints.forms.combination(self._unshifted_omega)
        matrix[:rank, :rank] += super()._unshifted()
        return matrix + self.nested.errors.combination(self.multipliers) if self.nested.errors else matrix

    def in_extended_precision(self, barrier: float) -> "LimitDualPoint":
        return _PreciseLimitDualPoint(self.nested, self.factor, self.omega, barrier)

    def log_ratio(self, other: Self) -> float:
        """By how much log det M + sum log omega_j exceeds that of `other`."""
        return super().log_ratio(other) + float(np.log(self.omega / other.omega).sum())

    def centre(self, barrier: float) -> None:
        """Shift the omega of the power constraints to maximise the barrier function, and set what depends on them.

        That shift solves tr(M^-1/2 + t M^-1) + (N - r') / sqrt(omega_0) + t sum 1 / omega_n = N. It is found by
        Newton's method on the reciprocal, from below.
        """
        limits, outer = self.nested.constraints, self.nested.outer
        antennas, of_power = outer.antennas, self._unshifted_omega[: limits.partition]
        lowest = min(self._offsets[0], of_power.min())
        gaps, omega_gaps = self._offsets - lowest, of_power - lowest
        excess = antennas**-2.0 if gaps[0] == 0 or outer.null_size else max(barrier / antennas, 1e-30)
        for _ in range(100):
            inverses, omega_inverses = 1 / (gaps + excess), 1 / (omega_gaps + excess)
            roots, outside = np.sqrt(inverses), outer.null_size * omega_inverses[0] ** 0.5
            power = roots.sum() + outside + barrier * (inverses.sum() + omega_inverses.sum())
            slope = (roots @ inverses + outside * omega_inverses[0]) / 2
            slope += barrier * (inverses @ inverses + omega_inverses @ omega_inverses)
            step = max((power / antennas - 1) * power / slope, 0)
            excess += step
            if not step > 1e-7 * excess:
                break
        self.omega = np.append(omega_gaps + excess, self._unshifted_omega[limits.partition :])
        self.values = gaps + excess
        self.roots = np.sqrt(self.values)
        inverse_trace = 2 * (self.roots.sum() + outer.null_size * self.omega[0] ** 0.5)
        self.value = float(inverse_trace - self.omega @ limits.bounds + self.multipliers @ self.scaled.noise)

    @property
    def _largest_omega(self) -> float:
        return float(self.omega.max())

    @property
    def mean_omega(self) -> float:
        return float(self.omega[: self.nested.constraints.partition].mean())


class _PreciseLimitDualPoint(LimitDualPoint, PreciseDualPoint):
    """The same, with the large terms of M, which cancel, formed in extended precision."""


def bound_from_multiplier(
    reduced: ScaledProblem, solved: ScaledProblem, multiplier: ComplexArray, omega: RealArray | None = None
) -> float:
    """A lower bound on tr(R^-1), from any solver's `multiplier` B of R = sum X_k, given in the basis of `solved`.

    B may be singular or slightly indefinite, so its small eigenvalues are raised to each of a few levels, and the best
    bound is returned. `omega` are the multipliers of `solved.constraints`, which only limits and errors need.
    """
    values, vectors = eigh(reduced.coordinates(reduced.coordinates(multiplier, solved).conj().T, solved))
    min_eigenvalues = [smallest for smallest in (1e-11, 1e-9, 1e-7, 1e-5, 1e-3) if smallest > values[0]] or [values[0]]
    factors = [vectors * np.sqrt(np.maximum(values, smallest)) for smallest in min_eigenvalues]
    if omega is None or not (solved.limits or solved.errors):
        return float(max(DualPoint(reduced, factor).bound for factor in factors))
    nested = Nested.of(reduced, solved)
    return float(max(LimitDualPoint(nested, factor, omega).bound for factor in factors))
