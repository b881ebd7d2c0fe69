"""The semidefinite programs, in CVXPY. Importing this module imports CVXPY."""

from abc import ABC, abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np

from isacsim.beamforming.dual import angle_bound, bound_from_multiplier
from isacsim.beamforming.feasibility import water_filled
from isacsim.beamforming.reduction import ScaledAngleProblem, ScaledProblem
from isacsim.common.linalg import column_power, square_root
from isacsim.common.units import ComplexArray, RealArray

# A Hermitian matrix is the real matrix Re X + Im X here, whose inner products are the same. Multipliers then come
# back in a known form, and CVXPY builds the problem faster.


def _real(matrix: ComplexArray) -> RealArray:
    return matrix.real + matrix.imag


def _hermitian(real: RealArray) -> ComplexArray:
    return ((1 + 1j) * real + (1 - 1j) * real.T) / 2


def _semidefinite(real: Any) -> Any:
    symmetric, skew = (real + real.T) / 2, (real - real.T) / 2
    return cp.bmat([[symmetric, -skew], [skew, symmetric]]) >> 0


def _inner(matrix: ComplexArray, real: Any) -> Any:
    """tr(matrix X), for a Hermitian constant."""
    return _real(matrix).ravel() @ cp.vec(real, order="C")


def _outer(vector: ComplexArray) -> ComplexArray:
    return np.outer(vector, vector.conj())


class Program(ABC):
    """X_k = F X'_k F^H >= 0 that meet the SINR targets, with R = sum X_k.

    F is the root of a guess at R, which keeps the unknowns of like size however far apart the users are.
    """

    problem: Any

    def __init__(self, scaled: ScaledProblem, guess_root: ComplexArray, blocks: int) -> None:
        self._root = guess_root
        self._blocks = [cp.Variable((scaled.rank, scaled.rank)) for _ in range(blocks)]
        self._total = cp.Variable((scaled.rank, scaled.rank))
        channel = guess_root.conj().T @ scaled.channel
        self._row_scales = 1 / (column_power(channel) + scaled.noise)
        margins = [
            _inner(_outer(h), rho * block - self._total) - noise
            for h, rho, noise, block in zip(channel.T, scaled.rho, scaled.noise, self._blocks, strict=False)
        ]
        self._sinr = cp.multiply(self._row_scales, cp.hstack(margins)) >= 0
        self._sum = sum(self._blocks) == self._total
        self._constraints = [self._sinr, self._sum, *map(_semidefinite, self._blocks)]
        self._spent = _inner(guess_root.conj().T @ guess_root / scaled.antennas, self._total)  # tr R / N

    @property
    def has_solution(self) -> bool:
        values = [self._total.value, self._sum.dual_value]
        return all(value is not None and np.isfinite(value).all() for value in values)

    def covariances(self) -> ComplexArray:
        """The solver's X_k [blocks, r, r], without the slightly negative eigenvalues that it may leave."""
        factors = [self._root @ square_root(_hermitian(block.value)) for block in self._blocks]
        return np.array([factor @ factor.conj().T for factor in factors])

    def violation(self) -> float:
        return float(np.linalg.norm(self._sinr.violation() / self._row_scales))

    @abstractmethod
    def bound(self) -> float:
        """A proven lower bound, from the solver's multipliers."""


class ResponseProgram(Program):
    """Minimise tr(R^-1) + (N - r)^2 / (N - tr R), through the Schur complement [[T, I], [I, R]] >= 0."""

    def __init__(self, scaled: ScaledProblem, reduced: ScaledProblem, least: ComplexArray, blocks: int) -> None:
        powers, vectors, level = water_filled(scaled, least)
        super().__init__(scaled, vectors * np.sqrt(powers), blocks)
        self._scaled, self._reduced = scaled, reduced
        self._inverse_root = (vectors / np.sqrt(powers)).conj().T
        self._unit = ((1 / powers).sum() + scaled.null_size / level) / scaled.antennas
        inverse, one = cp.Variable((scaled.rank, scaled.rank)), np.eye(scaled.rank)
        objective = cp.diag(inverse) @ (1 / powers) if scaled.rank > 1 else cp.sum(inverse) / powers[0]
        constraints = [*self._constraints, _semidefinite(cp.bmat([[inverse, one], [one, self._total]]))]
        if scaled.null_size:
            share = scaled.null_size * level / scaled.antennas
            objective += scaled.null_size / level * cp.inv_pos((1 - self._spent) / share)
        else:
            constraints.append(self._spent <= 1)
        self.problem = cp.Problem(cp.Minimize(objective / self._unit), constraints)

    def bound(self) -> float:
        multiplier = self._inverse_root.conj().T @ _hermitian(self._sum.dual_value) @ self._inverse_root
        return bound_from_multiplier(self._reduced, self._scaled, multiplier * self._unit)


class AngleProgram(Program):
    """Maximise u C_11 + v (C_22 - |C_12|^2 / C_11), the information on a point target's angle, with C = V^H R V."""

    def __init__(self, scaled: ScaledAngleProblem, least: ComplexArray, blocks: int) -> None:
        powers, vectors, _ = water_filled(scaled, least)
        super().__init__(scaled, vectors * np.sqrt(powers), blocks)
        self._scaled = scaled
        self._unit = 1 / scaled.criterion.floor(scaled.antennas, scaled.antennas)
        directions = self._root.conj().T @ scaled.directions
        self._lengths = np.sqrt(np.maximum(column_power(scaled.directions), 1e-300) * scaled.antennas)
        towards, turning = (directions / self._lengths).T
        cross = np.outer(turning, towards.conj())
        lit, turned, cross_real, cross_imaginary = (
            _inner(matrix, self._total)
            for matrix in (_outer(towards), _outer(turning), (cross + cross.conj().T) / 2, (cross - cross.conj().T) / 2j)
        )
        self._cross = cp.Variable(2)
        self._cross_is = self._cross == cp.hstack([cross_real, cross_imaginary])
        self._weights = np.array(scaled.criterion.weights) * self._lengths**2 / self._unit
        information = self._weights[0] * lit + self._weights[1] * (turned - cp.quad_over_lin(self._cross, lit))
        self.problem = cp.Problem(cp.Minimize(-information), [*self._constraints, self._cross_is, self._spent <= 1])

    def bound(self) -> float:
        # The multiplier of C_12 is -2 v C_12 / C_11, and the best x is -C_12 / C_11.
        offset = complex(*self._cross_is.dual_value) / (2 * self._weights[1]) * self._lengths[1] / self._lengths[0]
        multipliers = np.maximum(self._sinr.dual_value, 0) * self._row_scales * self._unit
        return angle_bound(self._scaled, offset, multipliers)
