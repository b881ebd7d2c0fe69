"""The feasible set, in CVXPY. Hermitian unknowns are in the real form of `isacsim.common.hermitian`."""

from abc import ABC, abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from isacsim.common.hermitian import congruence, from_real, projectors, to_real
from isacsim.common.linalg import column_power, eigh, square_root
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.feasibility import water_filled
from isacsim.solvers.recovery import Beams, from_covariances, rated
from isacsim.solvers.reduction import ScaledProblem


def semidefinite(size: int) -> Any:
    """A Hermitian X >= 0, as (Z_11 + Z_22) + j (Z_21 - Z_12) for any real Z >= 0.

    The usual [[Re X, -Im X], [Im X, Re X]] >= 0 has no unique multiplier, and solvers stall on it.
    """
    whole = cp.Variable((2 * size, 2 * size), PSD=True)
    return whole[:size, :size] + whole[size:, size:] + whole[size:, :size] - whole[:size, size:]


def _flat(real: Any) -> Any:
    return cp.vec(real, order="C")


class Band(ABC):
    """One sub-band's `blocks` matrices X_k >= 0 that meet the SINR targets, with R = sum X_k.

    The unknowns are scaled to be of like size, however far apart the users are. R = F R' F^H, where F F^H is the
    minimum-power covariance with its small eigenvalues raised to the share `fill` of the water-filling level.
    """

    def __init__(self, scaled: ScaledProblem, least: ComplexArray, blocks: int, fill: float) -> None:
        self.scaled = scaled
        filled, vectors, self.level = water_filled(scaled, least)
        own = column_power(least.conj().T @ vectors)
        if fill < 1 and not scaled.null_size:
            own *= scaled.antennas / own.sum()
        self.powers = np.maximum(own, fill * filled)
        self.root = vectors * np.sqrt(self.powers)  # F
        self._channel = self.root.conj().T @ scaled.channel
        self._bearable = (column_power(self._channel) + scaled.noise) / (1 + scaled.sinr)  # each user's interference
        self._own = np.eye(blocks, len(scaled.sinr), dtype=bool)  # which user each block serves
        self._pose()

    @abstractmethod
    def _pose(self) -> None:
        """Make the CVXPY unknowns."""

    @abstractmethod
    def _answers(self) -> list[tuple[ComplexArray, ComplexArray]]:
        """Each X_k as a pair T and X, with X_k = T X T^H."""

    @property
    @abstractmethod
    def has_solution(self) -> bool: ...

    @property
    @abstractmethod
    def mu(self) -> RealArray:
        """The multipliers of the SINR constraints, [K]."""

    @abstractmethod
    def omega(self, unit: float) -> RealArray | None:
        """Those of the antennas' limits [N], if there are any, for an objective that was divided by `unit`."""

    def _shrink(self, is_own: NDArray[np.bool_]) -> ComplexArray:
        """What shrinks a block further towards the other users, to the interference that they can bear: [r, r]."""
        values, axes = eigh((self._channel * (~is_own / self._bearable)) @ self._channel.conj().T)
        return (axes / np.sqrt(1 + np.maximum(values, 0))) @ axes.conj().T

    def solution(self) -> ComplexArray:
        """The solver's X_k [blocks, r, r], without the slightly negative eigenvalues that it may leave."""
        factors = [root @ square_root(block) for root, block in self._answers()]
        return np.array([factor @ factor.conj().T for factor in factors])

    def repaired(self, least: ComplexArray, in_band: bool = False) -> Beams | None:
        """Beams that meet every constraint, from the solver's X_k and the minimum-power beams `least` [r, K]."""
        if self.scaled.users:
            return from_covariances(self.scaled, least, self.solution(), in_band)
        sensing = square_root(self.solution().sum(axis=0))
        return rated(self.scaled, sensing) if sensing.any() else None

    def violation(self) -> float:
        """The norm of what the solver's X_k lack of the SINR constraints."""
        scaled = self.scaled
        heard = np.einsum("ki,bij,jk->bk", scaled.adjoint, self.solution(), scaled.channel).real
        margins = (heard * np.where(self._own, 1 / scaled.sinr, -1)).sum(axis=0) - scaled.noise
        return float(np.linalg.norm(np.minimum(margins, 0)))


class Covariances(Band):
    """The X_k as unknowns."""

    def _pose(self) -> None:
        scaled, channel = self.scaled, self._channel
        self.total = cp.Variable((scaled.rank, scaled.rank))
        self._blocks: list[tuple[ComplexArray, Any]] = []
        total, margins = 0, -scaled.noise
        for is_own in self._own:
            shrink = self._shrink(is_own)
            block = semidefinite(scaled.rank)
            self._blocks.append((self.root @ shrink, block))
            total = total + congruence(shrink) @ _flat(block)
            margins = margins + (projectors(shrink @ channel) * np.where(is_own, 1 / scaled.sinr, -1)).T @ _flat(block)
        self.sinr: Any = margins / self._bearable >= 0
        self.sum = total == _flat(self.total)
        self.spent = self.trace(np.diag(self.powers + 0j)) / scaled.antennas
        self.limit: Any = (
            projectors(self.root.conj().T).T @ _flat(self.total) if scaled.per_antenna else self.spent
        ) <= 1

    def trace(self, matrix: ComplexArray) -> Any:
        """tr(matrix R'), for a Hermitian constant or a stack of them."""
        return to_real(matrix).reshape(*matrix.shape[:-2], -1) @ _flat(self.total)

    @property
    def mu(self) -> RealArray:
        return np.maximum(self.sinr.dual_value, 0) / self._bearable

    def omega(self, unit: float) -> RealArray | None:
        return np.maximum(self.limit.dual_value, 0) * unit if self.scaled.per_antenna else None

    @property
    def has_solution(self) -> bool:
        return all(value is not None and np.isfinite(value).all() for value in (self.total.value, self.sum.dual_value))

    def _answers(self) -> list[tuple[ComplexArray, ComplexArray]]:
        return [(root, from_real(block.value)) for root, block in self._blocks]
