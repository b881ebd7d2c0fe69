"""What a precoder minimises: the part of the Cramér-Rao bound that depends on the transmit covariance R."""

import copy
import hashlib
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.fisher_input import checked_model
from isacsim.common.errors import InputError
from isacsim.common.linalg import EPSILON, abs2, inverse_trace
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.fisher import FisherModel, radar_only_floor


class Criterion(ABC):
    """A sensing objective, in the inverse unit of the power. One of your own needs only `objective`."""

    target: ClassVar[str] = "extended"

    @abstractmethod
    def objective(self, beams: ComplexArray) -> float:
        """The value at R = beams beams^H, for beams [tx_antennas, streams]."""

    def floor(self, antennas: int, power: float) -> float:
        """A lower bound that ignores the users."""
        return -np.inf

    @cached_property
    def key(self) -> Hashable:
        """Equal only for criteria with the same objective. One of your own equals no other."""
        return (type(self), self._content()) if is_built_in(self) else object()

    def _content(self) -> Hashable:
        return ()


@dataclass(frozen=True)
class ResponseCriterion(Criterion):
    """tr(R^-1), for estimating the whole response G of an extended target.

    `subband_width` matters only in a band: it is the width of this problem's sub-band, relative to the others'.
    """

    subband_width: float = field(default=1.0, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.subband_width, numbers.Real) and 0 < self.subband_width < np.inf):
            raise InputError(f"subband_width must be a positive number, not {self.subband_width!r}.")

    def objective(self, beams: ComplexArray) -> float:
        return inverse_trace(beams)

    def floor(self, antennas: int, power: float) -> float:
        return antennas**2 / power


class FisherCriterion(Criterion):
    """sum_i weights_i (J^-1)_ii, with J_ij = prior_ij + Re tr(A_i^H A_j R): any weighted Cramér-Rao bound.

    Args:
        jacobians: [unknowns, rows, tx_antennas]. A_i is the response's derivative by the real unknown i.
        weights: [unknowns], 1 by default, and 0 for a nuisance.
        prior: [unknowns, unknowns], the information that is there without an echo.

    Only the derivatives' row space and their coordinates in it are kept.
    """

    target = "point"

    def __init__(self, jacobians: ArrayLike, weights: ArrayLike | None = None, prior: ArrayLike | None = None) -> None:
        self._model = checked_model(jacobians, weights, prior)

    @property
    def model(self) -> FisherModel:
        """The form in which solvers read it."""
        return self._model

    @property
    def weights(self) -> Any:
        """Of each unknown's variance, [unknowns]."""
        return self.model.weights

    @property
    def directions(self) -> ComplexArray:
        """V [tx_antennas, d]. The objective depends on R only through V^H R V."""
        return self.model.directions

    @property
    def aim(self) -> ComplexArray:
        """Where a baseline sends the power that it has left: mixtures [d, streams] of the directions."""
        return self.model.aim

    def information(self, beams: ComplexArray) -> RealArray:
        """J [unknowns, unknowns] at R = beams beams^H, for beams [tx_antennas, columns]."""
        factor = np.hstack([self.model.prior_root, self._echo_factor(beams)])
        return factor @ factor.T

    def variances(self, beams: ComplexArray) -> RealArray:
        """The diagonal of J^-1 [unknowns]; infinite for an unknown that these beams leave undetermined."""
        return self.model.inverse(self._echo_factor(beams)).variances

    def objective(self, beams: ComplexArray) -> float:
        return self.model.weighted(self.model.inverse(self._echo_factor(beams)))

    def floor(self, antennas: int, power: float) -> float:
        """A lower bound that ignores the users. Infinite if no covariance determines the weighted unknowns."""
        if getattr(self, "_floor", (None,))[0] != power:
            self._floor = power, radar_only_floor([self.model], [power])
        return self._floor[1]

    def _echo_factor(self, beams: ComplexArray) -> RealArray:
        antennas = len(self.model.directions)
        if np.ndim(beams) != 2 or len(beams) != antennas:
            raise InputError(f"beams must be [tx_antennas, columns] = ({antennas}, any), not {np.shape(beams)}.")
        return self.model.echo_factor(np.asarray(beams))

    def _content(self) -> Hashable:
        model = self.model
        return _digest(model.directions, model.cores, model.weights, model.prior_root)


@dataclass(frozen=True, eq=False)
class AngleCriterion(FisherCriterion):
    """1 / (tr(A'^H A' R) - |tr(A'^H A R)|^2 / tr(A^H A R)), for the angle of a point target with A = b a^H.

    `tx` is a [tx_antennas], `rx` is b [rx_antennas], and the derivatives are per radian. The unknowns are the angle,
    and as nuisances the real and imaginary part of an amplitude of 1. The objective and the floor have closed forms.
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
        directions, along = np.linalg.qr(self.directions)
        (towards, turning), (across, gain) = along.conj().T, np.sqrt(self.weights)
        parallel = np.vdot(self.rx, self.rx_derivative) / gain
        response = np.array([gain * towards, 0 * towards])
        cores = np.array([[parallel * towards + gain * turning, across * towards], response, 1j * response])
        return FisherModel(directions, cores, np.array([1.0, 0, 0]), np.zeros((3, 0)))

    @cached_property
    def directions(self) -> ComplexArray:
        """V = [a, a'] [tx_antennas, 2]. The objective depends on R only through V^H R V."""
        return np.stack([self.tx, self.tx_derivative], axis=1)

    @property
    def aim(self) -> ComplexArray:
        return np.eye(2, 1, dtype=complex)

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

    def _content(self) -> Hashable:
        return _digest(self.tx, self.tx_derivative, self.rx, self.rx_derivative)


_BUILT_IN = (AngleCriterion, FisherCriterion, ResponseCriterion)
_DEFINING = ("objective", "objective_along", "variances", "information", "model", "weights", "directions")


def is_built_in(criterion: object) -> bool:
    """Whether its objective is one that the solvers know: ours, or a subclass's that redefines no part of it."""
    kind = type(criterion)
    if "objective" in getattr(criterion, "__dict__", ()):
        return False
    if kind in _BUILT_IN:
        return True
    base = next((base for base in _BUILT_IN if issubclass(kind, base)), None)
    return base is not None and all(
        getattr(kind, name) is getattr(base, name) for name in _DEFINING if name in dir(base)
    )


def for_subbands(criteria: Sequence[Criterion], widths: RealArray) -> list[Criterion]:
    """The criteria of sub-bands of these `widths` [sub-bands], each tr(R^-1) with its `subband_width`."""
    placed = list(criteria)
    for index, (criterion, width) in enumerate(zip(criteria, np.divide(widths, max(widths)), strict=True)):
        if isinstance(criterion, ResponseCriterion) and width != criterion.subband_width:
            placed[index] = copy.copy(criterion)  # a subclass may have a constructor of its own
            object.__setattr__(placed[index], "subband_width", float(width))
    return placed


def target_of(criterion: object) -> str:
    """The kind of target, "extended" or "point", also for an object that does not say."""
    return getattr(criterion, "target", Criterion.target)


def floor_of(criterion: object, antennas: int, power: float) -> float:
    """The criterion's floor. -inf if it has none, or only inherits that of another objective."""
    floor = getattr(criterion, "floor", None)
    inherited = any(getattr(floor, "__func__", None) is base.floor for base in _BUILT_IN)
    return -np.inf if floor is None or (inherited and not is_built_in(criterion)) else float(floor(antennas, power))


def _digest(*arrays: np.ndarray) -> Hashable:
    content = b"".join((array + 0.0).tobytes() for array in arrays)  # adding 0 turns -0 into 0
    return tuple(array.shape for array in arrays), hashlib.sha256(content).digest()
