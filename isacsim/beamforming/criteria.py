"""What a precoder minimises: the part of the Cramér-Rao bound that depends on the transmit covariance R."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.linalg import EPSILON, abs2, inverse_trace
from isacsim.common.units import ComplexArray


class Criterion(ABC):
    """A sensing objective, in the inverse unit of the power."""

    target: ClassVar[str]

    @abstractmethod
    def objective(self, beams: ComplexArray) -> float:
        """The value at R = beams beams^H, for beams [tx_antennas, streams]."""

    @abstractmethod
    def floor(self, antennas: int, power: float) -> float:
        """A lower bound that ignores the users."""


@dataclass(frozen=True)
class ResponseCriterion(Criterion):
    """tr(R^-1), for estimating the whole response G of an extended target."""

    target = "extended"

    def objective(self, beams: ComplexArray) -> float:
        return inverse_trace(beams)

    def floor(self, antennas: int, power: float) -> float:
        return antennas**2 / power


@dataclass(frozen=True, eq=False)
class AngleCriterion(Criterion):
    """1 / (tr(A'^H A' R) - |tr(A'^H A R)|^2 / tr(A^H A R)), for the angle of a point target with A = b a^H.

    `tx` is a [tx_antennas], `rx` is b [rx_antennas], and the derivatives are per radian.
    """

    target = "point"

    tx: ComplexArray
    tx_derivative: ComplexArray
    rx: ComplexArray
    rx_derivative: ComplexArray

    def __post_init__(self) -> None:
        for name in ("tx", "tx_derivative", "rx", "rx_derivative"):
            vector = np.array(getattr(self, name), dtype=complex)
            if vector.shape != (np.size(getattr(self, name[:2])),) or not np.isfinite(vector).all():
                raise InputError(f"{name} must be a finite vector with one entry for each antenna of its array.")
            object.__setattr__(self, name, vector)
        if not (self.tx.any() and self.rx.any()):
            raise InputError("A steering vector is zero: the array does not see the target's direction.")

    @cached_property
    def directions(self) -> ComplexArray:
        """V = [a, a'] [tx_antennas, 2]. The objective depends on R only through V^H R V."""
        return np.stack([self.tx, self.tx_derivative], axis=1)

    @cached_property
    def weights(self) -> tuple[float, float]:
        """(u, v) such that, with C = V^H R V, the information is u C_11 + v (C_22 - |C_12|^2 / C_11)."""
        gain = np.vdot(self.rx, self.rx).real
        across = self.rx_derivative - self.rx * np.vdot(self.rx, self.rx_derivative) / gain
        return float(np.vdot(across, across).real), float(gain)

    def objective(self, beams: ComplexArray) -> float:
        return self.objective_along(self.directions, beams)

    def objective_along(self, directions: ComplexArray, beams: ComplexArray) -> float:
        """The objective, with V and the beams both given in any one orthonormal basis."""
        towards, turning = directions.conj().T @ beams
        lit = abs2(towards).sum()
        if lit <= EPSILON**2 * abs2(self.tx).sum() * abs2(beams).sum():
            return np.inf
        across = turning - towards * np.vdot(towards, turning) / lit
        information = self.weights[0] * lit + self.weights[1] * abs2(across).sum()
        return float(1 / information) if information > 0 else np.inf

    def floor(self, antennas: int, power: float) -> float:
        gain = abs2(self.tx).sum()
        across = self.tx_derivative - self.tx * np.vdot(self.tx, self.tx_derivative) / gain
        information = power * max(self.weights[0] * gain, self.weights[1] * abs2(across).sum())
        return float(1 / information) if information > 0 else np.inf
