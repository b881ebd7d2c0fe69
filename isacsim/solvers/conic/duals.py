"""The Lagrange duals of the programs, in CVXPY. The X_k are the multipliers of their matrix inequalities.

SDPA's work grows with the number of variables: 2 r^2 here for tr(R^-1) and a few for a Fisher criterion,
against K r^2 and more.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from isacsim.common.hermitian import from_real, projectors, to_real
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.conic.covariances import Band
from isacsim.solvers.conic.information import fisher_bound, informations
from isacsim.solvers.conic.programs import Program
from isacsim.solvers.r_dual.limit_point import bound_from_multiplier
from isacsim.solvers.reduction import ScaledProblem


def is_semidefinite(real: Any) -> Any:
    """The CVXPY constraint X >= 0, for a Hermitian X in its real form."""
    even, odd = (real + real.T) / 2, (real - real.T) / 2
    return cp.bmat([[even, -odd], [odd, even]]) >> 0


def _multiplier(constraint: Any) -> ComplexArray:
    """The Hermitian Lagrange multiplier of a solved constraint from `is_semidefinite`."""
    (first, upper), (lower, last) = (np.hsplit(half, 2) for half in np.vsplit(constraint.dual_value, 2))
    return from_real(first + last + lower - upper)


def combination(columns: RealArray, weights: Any) -> Any:
    """The matrix sum_i weights_i A_i, for square matrices A_i that are given as flattened `columns`."""
    size = round(len(columns) ** 0.5)
    return cp.reshape(columns @ weights, (size, size), order="C")


def _columns(matrices: ComplexArray) -> RealArray:
    """The flattened real forms of Hermitian `matrices` [count, r, r], as columns."""
    return to_real(matrices).reshape(len(matrices), -1).T


class DualBand(Band):
    """The dual form of a sub-band, with the multipliers mu (SINR) and omega (power) as variables.

    If they meet the constraints of `dominate(Q)`, no feasible R' has a tr(Q R') above `trace_bound`.
    """

    def _declare(self) -> None:
        scaled = self.scaled
        self._mu = cp.Variable(len(scaled.sinr), nonneg=True)
        limits = scaled.constraints
        self._omega = cp.Variable(limits.forms.count, nonneg=True)
        self._omega_units = np.where(np.arange(limits.forms.count) < limits.partition, 1.0, 1 / limits.sizes)
        self.of_power = self._omega[0]
        budgets = (limits.bounds * self._omega_units) @ self._omega
        self.trace_bound = budgets - (scaled.noise / self._max_interference) @ self._mu
        self._inequalities: list[Any] = []

    def dominate(self, weight: Any) -> list[Any]:
        """The dual feasibility constraints for Q = `weight` [r, r], one for each block k:

        sum omega_j L_j + sum mu_j C_j - rho_k mu_k h_k h_k^H >= Q.
        """
        scaled, received = self.scaled, projectors(self._channel) / self._max_interference
        left = combination(_columns(self._constraint_matrices()) * self._omega_units, self._omega) - weight
        if scaled.errors:
            left = left + combination(_columns(self.scaled_matrices(scaled.errors)) / self._max_interference, self._mu)
        self._inequalities = [
            is_semidefinite(left + combination(received * np.where(serves, -1 / scaled.sinr, 1), self._mu))
            for serves in self._serves
        ]
        return list(self._inequalities)

    def multiplier_b(self, weight: RealArray) -> ComplexArray:
        """B = sum omega_j L_j + sum mu_k C_k - Q in the basis of `scaled`, at the solver's values and Q = `weight`."""
        scaled, unscale = self.scaled, self.root / self.powers
        weighted_constraints = scaled.constraints.forms.combination(self.omega(1.0))
        weighted_constraints += (scaled.channel * self.mu) @ scaled.adjoint
        if scaled.errors:
            weighted_constraints += scaled.errors.combination(self.mu)
        return weighted_constraints - unscale @ from_real(weight) @ unscale.conj().T

    @property
    def mu(self) -> RealArray:
        return np.maximum(self._mu.value, 0) / self._max_interference

    def omega(self, unit: float) -> RealArray:
        return np.maximum(self._omega.value, 0) * self._omega_units * unit

    @property
    def has_solution(self) -> bool:
        values = [self._mu.value, *(inequality.dual_value for inequality in self._inequalities)]
        return all(value is not None and np.isfinite(value).all() for value in values)

    def _blocks_solved(self) -> list[tuple[ComplexArray, ComplexArray]]:
        return [(self.root, _multiplier(inequality)) for inequality in self._inequalities]


class ResponseDual(Program[DualBand]):
    """The dual of minimising tr(R^-1): maximise 2 tr Y + 2 (N - r) sqrt(omega) - (omega N - mu . n).

    The multipliers must dominate a matrix M with [[M, Y], [Y, I]] >= 0. Y is R^-1 at the optimum. In the scaled basis
    it is D^(1/2) Z D^(1/2) with D = (F^H F)^-1, and Z is R'^-1. Only such diagonal scalings keep the constraints
    sparse, on which SDPA's speed depends.
    """

    def __init__(self, band: DualBand, reduced: ScaledProblem) -> None:
        self.bands, self._reduced, scaled = [band], reduced, band.scaled
        rank, null_size = scaled.rank, scaled.null_size
        self._unit = ((1 / band.powers).sum() + null_size / band.level) / scaled.antennas
        self._weight, inverse = cp.Variable((rank, rank)), cp.Variable((rank, rank))
        inverse_powers = 1 / (band.powers * self._unit)
        corner, mirrored = inverse @ np.diag(inverse_powers**0.5), np.diag(inverse_powers**0.5) @ inverse
        constraints = band.dominate(self._weight)
        constraints.append(is_semidefinite(cp.bmat([[self._weight, corner], [mirrored, np.eye(rank)]])))
        objective = 2 * inverse_powers @ cp.vec(inverse, order="C")[:: rank + 1] - band.trace_bound
        if null_size:
            root = cp.Variable()
            below = cp.bmat([[band.of_power * band.level, root], [root, 1]])
            constraints.append(null_size**0.5 * below >> 0)  # or its multiplier is N, far beyond SDPA's start
            objective += 2 * null_size / (band.level * self._unit) ** 0.5 * root
        self.problem = cp.Problem(cp.Maximize(objective), constraints)

    def bound(self) -> float:
        (band,) = self.bands
        multiplier_b = band.multiplier_b(self._weight.value) * self._unit
        return bound_from_multiplier(self._reduced, band.scaled, multiplier_b, band.omega(self._unit))


class FisherDual(Program[DualBand]):
    """The dual for a Fisher criterion: maximise 2 tr(C^T beta) - tr(G prior) - the sub-bands' `trace_bound`.

    G >= beta beta^T, and each sub-band's multipliers must dominate sum G_ij pairs_ij, with the pairs of `Information`.
    A mean has a beta and a G for each of its terms.
    """

    def __init__(self, bands: Sequence[DualBand]) -> None:
        self.bands, self._terms, self._betas = bands, informations(bands), []
        constraints, objective, weights = [], -sum(band.trace_bound for band in bands), [0] * len(bands)
        for term in self._terms:
            weight_matrix = term.weight_matrix * bands[0].scaled.antennas ** 0.5
            beta, square = cp.Variable(weight_matrix.shape), cp.Variable(term.prior.shape, symmetric=True)
            self._betas.append(beta)
            constraints.append(cp.bmat([[square, beta.T], [beta, np.eye(len(weight_matrix))]]) >> 0)
            objective += 2 * cp.sum(cp.multiply(weight_matrix, beta)) - cp.sum(cp.multiply(term.prior, square))
            for index, pairs in enumerate(term.pairs):
                weights[index] += combination(_columns(pairs), cp.vec(square, order="C"))
        for band, weight in zip(bands, weights, strict=True):
            constraints += band.dominate(weight)
        self.problem = cp.Problem(cp.Maximize(objective), constraints)

    def bound(self) -> float:
        return fisher_bound(self._terms, [beta.value for beta in self._betas], self.bands)
