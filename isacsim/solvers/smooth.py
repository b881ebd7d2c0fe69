"""The form in which R-Dual sees any convex criterion: a smooth function of linear measurements of the covariances."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from isacsim.common.units import ComplexArray, RealArray


class Derivatives(NamedTuple):
    """A convex function F at one point z [M]."""

    value: float
    gradient: RealArray  # [M]
    hessian: RealArray  # [M, M]
    rounding: float = 0.0  # an estimate of the error in the value, beyond that of its last digits


SmoothFunction = Callable[[RealArray], Derivatives | None]
"""F with its derivatives, or None for a z outside its domain."""


class SmoothObjective(NamedTuple):
    """F(z), where z is the sum over the sub-bands of `coefficients` times the gains u_a^H R u_a along their `vectors`.

    All is in the caller's units. Sub-bands with fewer vectors are padded with zeros.
    """

    vectors: ComplexArray  # u_a, [bands, N, n]
    coefficients: RealArray  # [bands, n, M]
    function: SmoothFunction
    check: Callable[[RealArray], None] | None = None  # raises `InputError` if the derivatives at z are not F's


class Model(Protocol):
    """What stands behind a criterion that depends on R only within a subspace, and whose sub-bands' echoes add.

    The methods take the `models` of all sub-bands, which agree in `shared`.
    """

    @property
    def shared(self) -> dict[str, Any]:
        """What must be equal in all sub-bands, under the names that an error message uses."""

    def band_objective(self, models: Sequence[Any], beams: Sequence[ComplexArray]) -> float:
        """The objective of each sub-band's `beams` [N, streams]."""

    def band_floor(self, models: Sequence[Any], powers: Sequence[float]) -> float:
        """A lower bound on the objective under these budgets, which ignores the users."""

    def smooth(self, models: Sequence[Any], powers: Sequence[float]) -> SmoothObjective:
        """The objective for R-Dual, scaled for these budgets."""
