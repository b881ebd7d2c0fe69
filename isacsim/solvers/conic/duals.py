"""The Lagrange duals of the programs, in CVXPY. The X_k are the multipliers of their matrix inequalities.

SDPA's work grows with the unknowns: 2 r^2 here for tr(R^-1) and a few for a Fisher criterion, against K r^2 and more.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from isacsim.common.hermitian import from_real, projectors, to_real
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.conic.covariances import Band
from isacsim.solvers.conic.programs import Information, Program
from isacsim.solvers.dual import bound_from_multiplier
from isacsim.solvers.reduction import ScaledProblem
from isacsim.solvers.whitening import Whitened


def is_semidefinite(real: Any) -> Any:
    """X >= 0, for a Hermitian X in its real form."""
    even, odd = (real + real.T) / 2, (real - real.T) / 2
    return cp.bmat([[even, -odd], [odd, even]]) >> 0


def _multiplier(constraint: Any) -> ComplexArray:
    """The Hermitian multiplier of such a constraint."""
    (first, upper), (lower, last) = (np.hsplit(half, 2) for half in np.vsplit(constraint.dual_value, 2))
    return from_real(first + last + lower - upper)


def combination(columns: RealArray, weights: Any) -> Any:
    """The weighted sum of matrices that are given as flat columns."""
    size = round(len(columns) ** 0.5)
    return cp.reshape(columns @ weights, (size, size), order="C")


class Prices(Band):
    """The prices mu and omega as unknowns. No feasible R' has a tr(Q R') above `cost`, if they `cover` Q."""

    def _pose(self) -> None:
        scaled = self.scaled
        self._mu = cp.Variable(len(scaled.sinr), nonneg=True)
        self._omega = cp.Variable(scaled.antennas if scaled.per_antenna else 1, nonneg=True)
        self.budget = cp.sum(self._omega) * (scaled.antennas / self._omega.size)
        self.cost = self.budget - (scaled.noise / self._bearable) @ self._mu
        self._limits: list[Any] = []

    def cover(self, weight: Any) -> list[Any]:
        """Diag(omega) + sum mu_j h_j h_j^H - rho_k mu_k h_k h_k^H >= Q for each block, with Q = `weight` [r, r]."""
        scaled = self.scaled
        spent = projectors(self.root.conj().T) if scaled.per_antenna else np.diag(self.powers).reshape(-1, 1)
        heard, left = projectors(self._channel) / self._bearable, combination(spent, self._omega) - weight
        self._limits = [
            is_semidefinite(left + combination(heard * np.where(is_own, -1 / scaled.sinr, 1), self._mu))
            for is_own in self._own
        ]
        return list(self._limits)

    def room(self, weight: RealArray) -> ComplexArray:
        """B = Diag(omega) + sum mu_k h_k h_k^H - Q in the basis of `scaled`, at the solver's prices and its Q."""
        scaled, back = self.scaled, self.root / self.powers
        priced = np.eye(scaled.rank) * self._omega.value + (scaled.channel * self.mu) @ scaled.adjoint
        return priced - back @ from_real(weight) @ back.conj().T

    @property
    def mu(self) -> RealArray:
        return np.maximum(self._mu.value, 0) / self._bearable

    def omega(self, unit: float) -> RealArray | None:
        return np.maximum(self._omega.value, 0) * unit if self.scaled.per_antenna else None

    @property
    def has_solution(self) -> bool:
        values = [self._mu.value, *(limit.dual_value for limit in self._limits)]
        return all(value is not None and np.isfinite(value).all() for value in values)

    def _answers(self) -> list[tuple[ComplexArray, ComplexArray]]:
        return [(self.root, _multiplier(limit)) for limit in self._limits]


class ResponseDual(Program[Prices]):
    """Maximise 2 tr Y + 2 (N - r) sqrt(omega) - cost, for prices that cover an M with [[M, Y], [Y, I]] >= 0.

    Y is R^-1 at the optimum. In the scaled basis it is D^(1/2) Z D^(1/2) with D = (F^H F)^-1, and Z is R'^-1. Only such
    diagonal scalings keep each unknown in a few entries, on which SDPA's speed depends.
    """

    def __init__(self, band: Prices, reduced: ScaledProblem) -> None:
        self.bands, self._reduced, scaled = [band], reduced, band.scaled
        rank, null_size = scaled.rank, scaled.null_size
        self._unit = ((1 / band.powers).sum() + null_size / band.level) / scaled.antennas
        self._weight, inverse = cp.Variable((rank, rank)), cp.Variable((rank, rank))
        costs = 1 / (band.powers * self._unit)
        corner, mirrored = inverse @ np.diag(costs**0.5), np.diag(costs**0.5) @ inverse
        constraints = band.cover(self._weight)
        constraints.append(is_semidefinite(cp.bmat([[self._weight, corner], [mirrored, np.eye(rank)]])))
        objective = 2 * costs @ cp.vec(inverse, order="C")[:: rank + 1] - band.cost
        if null_size:
            root = cp.Variable()
            below = cp.bmat([[band.budget * band.level / scaled.antennas, root], [root, 1]])
            constraints.append(null_size**0.5 * below >> 0)  # or its multiplier is N, far beyond SDPA's start
            objective += 2 * null_size / (band.level * self._unit) ** 0.5 * root
        self.problem = cp.Problem(cp.Maximize(objective), constraints)

    def bound(self) -> float:
        (band,) = self.bands
        room = band.room(self._weight.value) * self._unit
        return bound_from_multiplier(self._reduced, band.scaled, room, band.omega(self._unit))


class FisherDual(Program[Prices]):
    """Maximise 2 tr(C^T beta) - tr(G prior) - costs, for G >= beta beta^T and prices that cover sum G_ij pairs_ij."""

    def __init__(self, bands: Sequence[Prices], whitened: Whitened) -> None:
        self.bands, self._information = bands, Information(bands, whitened)
        wanted, prior = self._information.wanted * bands[0].scaled.antennas ** 0.5, self._information.prior
        self._beta, square = cp.Variable(wanted.shape), cp.Variable(prior.shape, symmetric=True)
        constraints = [cp.bmat([[square, self._beta.T], [self._beta, np.eye(len(wanted))]]) >> 0]
        objective = 2 * cp.sum(cp.multiply(wanted, self._beta)) - cp.sum(cp.multiply(prior, square))
        for band, pairs in zip(bands, self._information.pairs, strict=True):
            constraints += band.cover(combination(to_real(pairs).reshape(len(pairs), -1).T, cp.vec(square, order="C")))
            objective -= band.cost
        self.problem = cp.Problem(cp.Maximize(objective), constraints)

    def bound(self) -> float:
        return self._information.bound(self._beta.value, self.bands)
