"""The mean of several Cramér-Rao bounds, as for a target whose place is uncertain."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from isacsim.beamforming.criteria import FisherCriterion, SubspaceCriterion, built_in, is_built_in
from isacsim.beamforming.problem_input import checked_numbers
from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.fisher import MeanModel


@built_in
class MeanCriterion(SubspaceCriterion):
    """A weighted mean of Fisher criteria, such as the expected CRB over the quadrature nodes of a prior.

    Args:
        criteria: `FisherCriterion` objects, one or more, for the same transmit array.
        weights: [criteria], not negative. They are divided by their sum. By default all are equal.

    Raises:
        InputError: If a criterion is of another kind or for another array, or a weight is not valid.

    Example:
        >>> import isacsim
        >>> import numpy as np
        >>> either = [isacsim.FisherCriterion([[[1, 0]]]), isacsim.FisherCriterion([[[0, 2]]])]
        >>> isacsim.MeanCriterion(either, [1, 3]).objective(np.eye(2))  # (1 + 3 / 4) / 4
        0.4375
    """

    def __init__(self, criteria: Sequence[FisherCriterion], weights: ArrayLike | None = None) -> None:
        self._criteria = tuple(criteria) if isinstance(criteria, Iterable) else ()
        if not self._criteria or not all(
            isinstance(own, FisherCriterion) and is_built_in(own) for own in self._criteria
        ):
            raise InputError("MeanCriterion takes a list of one or more FisherCriterion, with their own objective.")
        if len({len(own.directions) for own in self._criteria}) > 1:
            raise InputError("The criteria of a mean are for different numbers of antennas. Give all the same array.")
        given = checked_numbers("weights", np.ones(len(self._criteria)) if weights is None else weights)
        if given.shape != (len(self._criteria),) or given.imag.any() or given.real.min() < 0 or not given.any():
            raise InputError(f"weights must be {len(self._criteria)} real numbers: none negative, and not all 0.")
        self._weights = given.real / given.real.sum()
        self._weights.flags.writeable = False
        self._terms = [
            (weight, own) for weight, own in zip(self._weights.tolist(), self._criteria, strict=True) if weight
        ]

    @property
    def criteria(self) -> tuple[FisherCriterion, ...]:
        """The criteria that were given."""
        return self._criteria

    @property
    def weights(self) -> RealArray:
        """Their weights [criteria], which add up to 1."""
        return self._weights

    @cached_property
    def model(self) -> MeanModel:
        """The terms with a positive weight, as the solvers read them."""
        return MeanModel([own.model for _, own in self._terms], [weight for weight, _ in self._terms])

    @cached_property
    def directions(self) -> ComplexArray:
        """V [tx_antennas, d]: those of all terms, side by side."""
        return np.hstack([own.directions for _, own in self._terms])

    @cached_property
    def aim(self) -> ComplexArray:
        """The sensing beams of `zf` and `min-power` [d, streams]: each term's, with its weight as their power."""
        return np.asarray(block_diag(*(own.aim * weight**0.5 for weight, own in self._terms)))

    def objective(self, beams: ComplexArray) -> float:
        return sum(weight * own.objective(beams) for weight, own in self._terms)

    def floor(self, antennas: int, power: float) -> float:
        return sum(weight * own.floor(antennas, power) for weight, own in self._terms)

    def _content(self) -> Hashable:
        return tuple((weight, own.key) for weight, own in self._terms)
