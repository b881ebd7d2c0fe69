"""A criterion that is any smooth convex function of linear measurements of the transmit covariance."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.criteria import SubspaceCriterion, built_in
from isacsim.beamforming.problem_input import SameObject, checked_hermitian, checked_numbers, digest
from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.convex import ConvexModel
from isacsim.solvers.forms import QuadraticForms


@built_in
class ConvexCriterion(SubspaceCriterion):
    """F(z) with z_m = tr(matrices[m] R), for a smooth convex function F of your own. R is the transmit covariance.

    R-Dual minimises it with a certificate. It checks the derivatives against differences of the values, and refuses a
    function that fails or shows a negative curvature. Over sub-bands the z add, so all must have the same `function`.

    Args:
        matrices: Hermitian, [M, tx_antennas, tx_antennas]. Or vectors [M, tx_antennas], where a stands for a a^H.
        function: Takes z [M], and returns F, its gradient [M] and its Hessian [M, M]; or None where z is outside its
            domain. That domain must contain the z of every positive definite R. If the Hessian is None, it is taken
            from differences of the gradient.
        expression: For `ipm` and `r-ipm` alone: a function that takes z as a CVXPY expression, and returns F as one.

    Raises:
        InputError: If a matrix is not Hermitian, all are zero, or `function` cannot be called.

    Example:
        >>> import isacsim
        >>> import numpy as np
        >>> def reciprocals(z):
        ...     return (np.sum(1 / z), -1 / z**2, np.diag(2 / z**3)) if z.min() > 0 else None
        >>> isacsim.ConvexCriterion([[1, 0], [0, 2]], reciprocals).objective(np.eye(2))
        1.25
    """

    rewards_power = False

    def __init__(
        self, matrices: ArrayLike, function: Callable[[RealArray], Any], expression: Callable[[Any], Any] | None = None
    ) -> None:
        given = checked_numbers("matrices", matrices)
        if given.ndim not in (2, 3) or not given.any():
            raise InputError(
                f"matrices must be [M, tx_antennas, tx_antennas], or vectors [M, tx_antennas], and not all zero. They "
                f"have the shape {given.shape}."
            )
        if not callable(function) or not (expression is None or callable(expression)):
            raise InputError("function must be a function of z that returns (value, gradient, hessian).")
        if given.ndim == 2:
            forms = QuadraticForms(given.T, np.ones(len(given)), np.arange(len(given)), len(given))
        else:
            forms = QuadraticForms.of([checked_hermitian(f"matrices[{m}]", own) for m, own in enumerate(given)])
        self._model = ConvexModel(forms, function, expression)

    @property
    def model(self) -> ConvexModel:
        """The matrices and the function, as the solvers read them."""
        return self._model

    @property
    def directions(self) -> ComplexArray:
        """V [tx_antennas, d], orthonormal. The objective depends on R only through V^H R V."""
        return self._model.directions

    @cached_property
    def aim(self) -> ComplexArray:
        """The sensing beams of `zf` and `min-power` [d, d], which spread their power evenly over the `directions`."""
        return np.eye(self.directions.shape[1], dtype=complex)

    def measurements(self, beams: ComplexArray) -> RealArray:
        """z [M] at R = beams beams^H, for `beams` [tx_antennas, streams]."""
        return self._model.forms.traces(self._checked_beams(beams))

    def objective(self, beams: ComplexArray) -> float:
        return self._model.band_objective([self._model], [self._checked_beams(beams)])

    def _content(self) -> Hashable:
        forms, function, expression = self._model.forms, self._model.function, self._model.expression
        return digest(forms.vectors, forms.signs, forms.owners), SameObject(function), SameObject(expression)
