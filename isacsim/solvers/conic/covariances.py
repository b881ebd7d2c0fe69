"""The feasible set of the semidefinite relaxation, in CVXPY.

Hermitian variables are in the real form of `isacsim.common.hermitian`.
"""

from abc import ABC, abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from isacsim.common.hermitian import congruence, from_real, projectors, to_real
from isacsim.common.linalg import column_power, eigh, square_root
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.feasibility import water_filled
from isacsim.solvers.forms import Limits, QuadraticForms
from isacsim.solvers.recovery import Beams, from_covariances, restore_feasibility
from isacsim.solvers.reduction import ScaledProblem


def semidefinite(size: int) -> Any:
    """A Hermitian positive semidefinite CVXPY variable X [size, size], in its real form.

    It is X = (Z_11 + Z_22) + j (Z_21 - Z_12), for a real Z >= 0 of twice the size. The usual embedding [[Re X, -Im X],
    [Im X, Re X]] >= 0 has no unique multiplier, and solvers stall on it.
    """
    real = cp.Variable((2 * size, 2 * size), PSD=True)
    return real[:size, :size] + real[size:, size:] + real[size:, :size] - real[:size, size:]


def _flat(real: Any) -> Any:
    return cp.vec(real, order="C")


def _within_upper_limits(powers: RealArray, vectors: ComplexArray, limits: Limits) -> tuple[RealArray, ComplexArray]:
    """The eigenvalues and eigenvectors of (R^-1 + sum L_j / c_j)^-1: R, shrunk to keep each upper limit L_j >= 0."""
    is_upper = limits.forms.is_semidefinite & (np.arange(limits.forms.count) >= limits.partition)
    values, vectors = eigh((vectors / powers) @ vectors.conj().T + limits.forms.combination(is_upper / limits.sizes))
    return 1 / np.maximum(values, 1 / powers.max()), vectors


class Band(ABC):
    """One sub-band's part of a program: `blocks` covariances X_k >= 0 that meet the SINR thresholds, with R = sum X_k.

    The variables are scaled to be of similar size, however different the users are: R = F R' F^H. F F^H is the
    covariance of the minimum-power beams `min_power` [r, K], with its small eigenvalues raised to the fraction `fill`
    of the water-filling level, and shrunk where an upper limit asks for that.
    """

    def __init__(self, scaled: ScaledProblem, min_power: ComplexArray, blocks: int, fill: float) -> None:
        self.scaled = scaled
        filled, vectors, self.level = water_filled(scaled, min_power)
        min_powers = column_power(min_power.conj().T @ vectors)
        if fill < 1 and not scaled.null_size and min_power.size:
            min_powers *= scaled.antennas / min_powers.sum()
        self.powers = np.maximum(min_powers, fill * filled)
        if scaled.limits and scaled.limits.forms.count > scaled.limits.partition:
            self.powers, vectors = _within_upper_limits(self.powers, vectors, scaled.limits)
        self.root = vectors * np.sqrt(self.powers)  # F
        self._channel = self.root.conj().T @ scaled.channel
        self._max_interference = (column_power(self._channel) + scaled.noise) / (1 + scaled.sinr)
        self._serves = np.eye(blocks, len(scaled.sinr), dtype=bool)  # which user each block serves
        self._declare()

    @abstractmethod
    def _declare(self) -> None:
        """Create the CVXPY variables and constraints."""

    @abstractmethod
    def _blocks_solved(self) -> list[tuple[ComplexArray, ComplexArray]]:
        """Each X_k as a pair T and X, with X_k = T X T^H."""

    @property
    @abstractmethod
    def has_solution(self) -> bool:
        """Whether the solver returned finite values."""

    @property
    @abstractmethod
    def mu(self) -> RealArray:
        """The multipliers of the SINR constraints, [K]."""

    @abstractmethod
    def omega(self, unit: float) -> RealArray:
        """The multipliers of the power constraints and the limits, for an objective that was divided by `unit`."""

    def scaled_matrices(self, forms: QuadraticForms) -> ComplexArray:
        """F^H A F for each of these matrices, [count, r, r], so that tr(A R) = tr(F^H A F R')."""
        scaled = forms.with_vectors(self.root.conj().T @ forms.vectors)
        return np.array([scaled.matrix(index) for index in range(forms.count)])

    def _constraint_matrices(self) -> ComplexArray:
        """The same for the power constraints and the limits. That of the total power is exactly diagonal."""
        matrices = self.scaled_matrices(self.scaled.constraints.forms)
        if self.scaled.constraints.partition == 1:
            matrices[0] = np.diag(self.powers)
        return matrices

    def _block_scaling(self, serves: NDArray[np.bool_]) -> ComplexArray:
        """A further scaling [r, r] for the block that serves the user marked in `serves` [K].

        It shrinks the block along the other users' channels, to the size of the interference that they can tolerate.
        """
        values, axes = eigh((self._channel * (~serves / self._max_interference)) @ self._channel.conj().T)
        return (axes / np.sqrt(1 + np.maximum(values, 0))) @ axes.conj().T

    def solution(self) -> ComplexArray:
        """The solver's X_k [blocks, r, r], without the slightly negative eigenvalues that it may leave."""
        factors = [root @ square_root(block) for root, block in self._blocks_solved()]
        return np.array([factor @ factor.conj().T for factor in factors])

    def repaired(self, min_power: ComplexArray, in_band: bool = False) -> Beams | None:
        """Feasible beams from the solver's X_k, or None if those are zero. See `recovery.from_covariances`."""
        if self.scaled.users:
            return from_covariances(self.scaled, min_power, self.solution(), in_band)
        sensing = square_root(self.solution().sum(axis=0))
        return restore_feasibility(self.scaled, min_power, sensing) if sensing.any() else None

    def violation(self) -> float:
        """The norm of the violations of the SINR constraints by the solver's X_k."""
        scaled = self.scaled
        received = np.einsum("ki,bij,jk->bk", scaled.adjoint, self.solution(), scaled.channel).real
        margins = (received * np.where(self._serves, 1 / scaled.sinr, -1)).sum(axis=0) - scaled.noise
        if scaled.errors:
            margins -= scaled.errors.traces_with(self.solution().sum(axis=0))
        return float(np.linalg.norm(np.minimum(margins, 0)))


class Covariances(Band):
    """The primal form, with the X_k as variables.

    `total` is R'. The constraints are `sinr`, `sum` (the blocks add up to R') and `limit` (all the others).
    """

    def _declare(self) -> None:
        scaled, channel = self.scaled, self._channel
        self.total = cp.Variable((scaled.rank, scaled.rank))
        self._blocks: list[tuple[ComplexArray, Any]] = []
        total, margins = 0, -scaled.noise
        for serves in self._serves:
            scaling = self._block_scaling(serves)
            block = semidefinite(scaled.rank)
            self._blocks.append((self.root @ scaling, block))
            total = total + congruence(scaling) @ _flat(block)
            margins = margins + (projectors(scaling @ channel) * np.where(serves, 1 / scaled.sinr, -1)).T @ _flat(block)
        if scaled.errors:
            margins = margins - self.trace(self.scaled_matrices(scaled.errors))
        self.sinr: Any = margins / self._max_interference >= 0
        self.sum = total == _flat(self.total)
        self.budget_fraction = self.trace(np.diag(self.powers + 0j)) / scaled.antennas
        limits = scaled.constraints
        self.limit: Any = (
            self.trace(self._constraint_matrices() / limits.sizes[:, None, None]) <= limits.bounds / limits.sizes
        )

    def trace(self, matrix: ComplexArray) -> Any:
        """tr(matrix R'), for a Hermitian constant or a stack of them."""
        return to_real(matrix).reshape(*matrix.shape[:-2], -1) @ _flat(self.total)

    @property
    def mu(self) -> RealArray:
        return np.maximum(self.sinr.dual_value, 0) / self._max_interference

    def omega(self, unit: float) -> RealArray:
        multipliers = 0.0 if self.limit.dual_value is None else np.maximum(self.limit.dual_value, 0)
        return multipliers * unit / self.scaled.constraints.sizes

    @property
    def has_solution(self) -> bool:
        return all(value is not None and np.isfinite(value).all() for value in (self.total.value, self.sum.dual_value))

    def _blocks_solved(self) -> list[tuple[ComplexArray, ComplexArray]]:
        return [(root, from_real(block.value)) for root, block in self._blocks]
