"""The Cramér-Rao bound of one point target's angle, in closed form."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacsim.beamforming.criteria import FisherCriterion, built_in
from isacsim.beamforming.problem_input import digest
from isacsim.common.errors import InputError
from isacsim.common.linalg import EPSILON, abs2
from isacsim.common.units import ComplexArray
from isacsim.solvers.fisher import FisherModel


@built_in
@dataclass(frozen=True, eq=False)
class AngleCriterion(FisherCriterion):
    """The Cramér-Rao bound of one point target's angle, with its complex amplitude as a nuisance parameter.

    For the response A = b a^H, its derivative A' with respect to the angle, and an amplitude of 1, the objective is

        1 / (tr(A'^H A' R) - |tr(A'^H A R)|^2 / tr(A^H A R)).

    The parameters are the angle and the real and imaginary parts of the amplitude. The objective and its radar-only
    optimum, `floor`, have closed forms.

    Args:
        tx: The transmit steering vector a, [tx_antennas].
        tx_derivative: Its derivative a' with respect to the angle, [tx_antennas], per radian.
        rx: The receive steering vector b, [rx_antennas].
        rx_derivative: Its derivative b', [rx_antennas], per radian.

    Raises:
        InputError: If a vector has the wrong length or is not finite, or a steering vector is zero.

    Example:
        >>> import isacsim
        >>> import numpy as np
        >>> steering, derivative = np.ones(2), np.array([-1j, 1j])
        >>> criterion = isacsim.AngleCriterion(steering, derivative, steering, derivative)
        >>> criterion.objective(np.eye(2))
        0.125
    """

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
    def model(self) -> FisherModel:
        """The derivatives of b a^H by the angle and by the two parts of the amplitude, in the form that solvers read.

        Their rows are in the basis of b and of the part of b' orthogonal to b, and their columns in that of [a, a'].
        """
        directions, triangle = np.linalg.qr(self.directions)
        tx, tx_derivative = triangle.conj().T
        rx_orthogonal, rx_norm = np.sqrt(self.weights)
        rx_parallel = np.vdot(self.rx, self.rx_derivative) / rx_norm
        response = np.array([rx_norm * tx, 0 * tx])
        by_angle = [rx_parallel * tx + rx_norm * tx_derivative, rx_orthogonal * tx]
        cores = np.array([by_angle, response, 1j * response])
        return FisherModel(directions, cores, np.array([1.0, 0, 0]), np.zeros((3, 0)))

    @cached_property
    def directions(self) -> ComplexArray:
        """V = [a, a'] [tx_antennas, 2]. The objective depends on R only through V^H R V."""
        return np.stack([self.tx, self.tx_derivative], axis=1)

    @property
    def aim(self) -> ComplexArray:
        """The sensing beam of `zf` and `min-power`, which is a, as a combination [2, 1] of the `directions`."""
        return np.eye(2, 1, dtype=complex)

    @cached_property
    def weights(self) -> tuple[float, float]:
        """(u, v) such that the information on the angle is u C_11 + v (C_22 - |C_12|^2 / C_11), with C = V^H R V.

        v is |b|^2, and u is the squared norm of the part of b' that is orthogonal to b.
        """
        gain = np.vdot(self.rx, self.rx).real
        orthogonal = self.rx_derivative - self.rx * np.vdot(self.rx, self.rx_derivative) / gain
        return float(np.vdot(orthogonal, orthogonal).real), float(gain)

    def objective(self, beams: ComplexArray) -> float:
        return self.objective_along(self.directions, beams)

    def objective_along(self, directions: ComplexArray, beams: ComplexArray) -> float:
        """The objective, from the steering vectors and the beams in any one orthonormal basis of r dimensions.

        Args:
            directions: V = [a, a'] in that basis, [r, 2].
            beams: The beams in that basis, [r, streams].

        Returns:
            The objective. Infinite if no power reaches the target.
        """
        response_part, derivative_part = directions.conj().T @ beams
        illumination = abs2(response_part).sum()
        if illumination <= EPSILON**2 * abs2(self.tx).sum() * abs2(beams).sum():
            return np.inf
        orthogonal = derivative_part - response_part * np.vdot(response_part, derivative_part) / illumination
        information = self.weights[0] * illumination + self.weights[1] * abs2(orthogonal).sum()
        return float(1 / information) if information > 0 else np.inf

    def floor(self, antennas: int, power: float) -> float:
        """The least objective without users, which puts all power along a or along the part of a' orthogonal to a.

        Args:
            antennas: The number of transmit antennas.
            power: The budget for tr R, linear.

        Returns:
            That optimum. Infinite if the arrays cannot resolve the angle.
        """
        gain = abs2(self.tx).sum()
        orthogonal = self.tx_derivative - self.tx * np.vdot(self.tx, self.tx_derivative) / gain
        information = power * max(self.weights[0] * gain, self.weights[1] * abs2(orthogonal).sum())
        return float(1 / information) if information > 0 else np.inf

    def _content(self) -> Hashable:
        return digest(self.tx, self.tx_derivative, self.rx, self.rx_derivative)
