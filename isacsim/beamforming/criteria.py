"""What a precoder minimises: the part of the Cramér-Rao bound that depends on the transmit covariance R."""

import copy
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.fisher_input import checked_model
from isacsim.beamforming.problem_input import digest
from isacsim.common.errors import InputError
from isacsim.common.linalg import inverse_trace
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.fisher import FisherModel, radar_only_floor
from isacsim.solvers.smooth import Model


class Criterion(ABC):
    """A sensing objective that a precoder minimises, as a function of the transmit covariance R.

    A subclass needs only `objective`. `zf`, `min-power`, `beampattern`, `max-echo` and a precoder of your own accept
    it. The solvers accept only the built-in criteria, so state a Cramér-Rao bound as a `FisherCriterion`, and any other
    convex objective as a `ConvexCriterion`.

    Attributes:
        target: The kind of target, "extended" or "point", which is checked against a precoder's `targets`.

    Example:
        >>> import isacsim
        >>> import numpy as np
        >>> class WeakestDirection(isacsim.Criterion):
        ...     def objective(self, beams):
        ...         return float(1 / np.linalg.eigvalsh(beams @ beams.conj().T)[0])
        >>> WeakestDirection().objective(2 * np.eye(4))
        0.25
    """

    target: ClassVar[str] = "extended"

    @abstractmethod
    def objective(self, beams: ComplexArray) -> float:
        """The criterion's value at R = beams beams^H.

        Args:
            beams: [tx_antennas, streams], in the square root of the unit of power.

        Returns:
            The value, in the inverse unit of power. Infinite if these beams cannot sense the target.
        """

    def floor(self, antennas: int, power: float) -> float:
        """A lower bound on the objective that ignores the users: the radar-only bound.

        Args:
            antennas: The number of transmit antennas.
            power: The budget for tr R, linear.

        Returns:
            The bound, in the unit of the objective. By default -inf, which says nothing.
        """
        return -np.inf

    @cached_property
    def key(self) -> Hashable:
        """A hashable value that is equal only for criteria with the same objective. One of your own equals no other."""
        return (type(self), self._content()) if is_built_in(self) else object()

    def _content(self) -> Hashable:
        """What tells two criteria of this class apart."""
        return ()


_BUILT_IN: list[type[Criterion]] = []
_Kind = TypeVar("_Kind", bound=type[Criterion])


def built_in(kind: _Kind) -> _Kind:
    """Mark a class as one whose objective the solvers know. A subclass goes before its base."""
    _BUILT_IN.insert(0, kind)
    return kind


@built_in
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


class SubspaceCriterion(Criterion):
    """A criterion that depends on R only within a subspace, and that R-Dual minimises jointly over sub-bands."""

    target = "point"
    rewards_power = True  # whether more power never raises the objective

    @property
    @abstractmethod
    def model(self) -> Model:
        """The criterion as the solvers read it."""

    @property
    @abstractmethod
    def directions(self) -> ComplexArray:
        """V [tx_antennas, d]. The objective depends on R only through V^H R V."""

    @property
    @abstractmethod
    def aim(self) -> ComplexArray:
        """The sensing beams of `zf` and `min-power`, as combinations [d, streams] of the `directions`."""

    def _checked_beams(self, beams: ComplexArray) -> ComplexArray:
        antennas = len(self.directions)
        if np.ndim(beams) != 2 or len(beams) != antennas:
            raise InputError(f"beams must be [tx_antennas, columns] = ({antennas}, any), not {np.shape(beams)}.")
        return np.asarray(beams)


@built_in
class FisherCriterion(SubspaceCriterion):
    """A weighted sum of the Cramér-Rao bounds of real parameters of the target response.

    The objective is

        sum_i weights_i (J^-1)_ii,   with J_ij = prior_ij + Re tr(A_i^H A_j R),

    where A_i is the derivative of the response matrix with respect to parameter i, and R is the transmit covariance.
    For L symbols in noise of the power sigma^2, the Fisher information matrix is 2 L J / sigma^2.

    Args:
        jacobians: The A_i, complex, [parameters, rows, tx_antennas], each per unit of its parameter. The rows are
            usually the receive antennas. Only their row space, and their coordinates in it, are stored.
        weights: [parameters], not negative. 1 by default, and 0 for a nuisance parameter.
        prior: The information that is there without an echo, [parameters, parameters], in the units of J. None by
            default.

    Raises:
        InputError: If a shape is wrong, an entry is not finite, or the prior is not positive semidefinite.

    Example:
        >>> import isacsim
        >>> import numpy as np
        >>> criterion = isacsim.FisherCriterion([[[1, 0]], [[0, 2]]])  # two parameters, one row, two antennas
        >>> criterion.variances(np.eye(2)).tolist()
        [1.0, 0.25]
    """

    def __init__(self, jacobians: ArrayLike, weights: ArrayLike | None = None, prior: ArrayLike | None = None) -> None:
        self._model = checked_model(jacobians, weights, prior)

    @property
    def model(self) -> FisherModel:
        """The compressed derivatives, with the weights and the prior, as the solvers read them."""
        return self._model

    @property
    def weights(self) -> Any:
        """The weight of each parameter's variance, [parameters]."""
        return self.model.weights

    @property
    def directions(self) -> ComplexArray:
        """V [tx_antennas, d]. The objective depends on R only through V^H R V."""
        return self.model.directions

    @property
    def aim(self) -> ComplexArray:
        """The sensing beams of `zf` and `min-power`, as combinations [d, streams] of the `directions`."""
        return self.model.aim

    def information(self, beams: ComplexArray) -> RealArray:
        """The matrix J at R = beams beams^H.

        Args:
            beams: [tx_antennas, columns]: beams, or the samples of a whole frame.

        Returns:
            J, [parameters, parameters].
        """
        factor = np.hstack([self.model.prior_root, self._echo_factor(beams)])
        return factor @ factor.T

    def variances(self, beams: ComplexArray) -> RealArray:
        """The Cramér-Rao bound of each parameter at R = beams beams^H, without the factor sigma^2 / (2 L).

        Args:
            beams: [tx_antennas, columns]: beams, or the samples of a whole frame.

        Returns:
            The diagonal of J^-1, [parameters]. Infinite for a parameter that these beams leave undetermined.
        """
        return self.model.inverse(self._echo_factor(beams)).variances

    def objective(self, beams: ComplexArray) -> float:
        return self.model.weighted(self.model.inverse(self._echo_factor(beams)))

    def floor(self, antennas: int, power: float) -> float:
        """A lower bound on the objective that ignores the users. For one target it is within about 2% of that optimum.

        Args:
            antennas: The number of transmit antennas.
            power: The budget for tr R, linear.

        Returns:
            The bound. Infinite if no covariance determines the weighted parameters.
        """
        if getattr(self, "_floor", (None,))[0] != power:  # the bound for the latest power is cached
            self._floor = power, radar_only_floor([self.model], [power])
        return self._floor[1]

    def _echo_factor(self, beams: ComplexArray) -> RealArray:
        """F with F F^T = J - prior, after checking the shape of the beams."""
        return self.model.echo_factor(self._checked_beams(beams))

    def _content(self) -> Hashable:
        model = self.model
        return digest(model.directions, model.cores, model.weights, model.prior_root)


# A subclass that overrides one of these has an objective of its own.
_DEFINING = ("objective", "objective_along", "variances", "information", "model", "weights", "directions")


def is_built_in(criterion: object) -> bool:
    """Whether the solvers know its objective: it is built in, or a subclass that overrides no part of it."""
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
    """The criteria of a band whose sub-bands have these `widths` [sub-bands], in subcarriers.

    A `ResponseCriterion` is copied with its relative `subband_width` set, by which it is weighted in the band's
    objective. Other criteria are returned as they are.
    """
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
    """The criterion's radar-only lower bound, or -inf if it has none.

    A subclass that redefines the objective but inherits a built-in `floor` has none, as that bounds another objective.
    """
    floor = getattr(criterion, "floor", None)
    inherited = any(getattr(floor, "__func__", None) is base.floor for base in _BUILT_IN)
    return -np.inf if floor is None or (inherited and not is_built_in(criterion)) else float(floor(antennas, power))
