"""A user's convex function of z_m = tr(Q_m R): calling it, checking it, and posing it for R-Dual."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.hermitian import spanning_vectors, to_real
from isacsim.common.linalg import EPSILON, column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import QuadraticForms, orthonormal_basis
from isacsim.solvers.smooth import Derivatives, SmoothObjective

_STEPS = (1e-3, 1e-5, 1e-7)  # relative, of the differences. One of them suits a function with the right derivatives
_MISMATCH = 2e-5  # the relative difference beyond which a gradient counts as wrong
_HESSIAN_MISMATCH = 1e-2  # a Hessian that is nearly right only slows the solve
_NEGATIVE = 1e-5  # the eigenvalue of a Hessian, scaled to a unit diagonal, that counts as a negative curvature


@dataclass(frozen=True, eq=False)
class ConvexModel:
    """The matrices Q_m and the function of a `ConvexCriterion`. It is a `smooth.Model`."""

    forms: QuadraticForms
    function: Callable[[RealArray], Any]
    expression: Callable[[Any], Any] | None

    @cached_property
    def directions(self) -> ComplexArray:
        """An orthonormal basis [N, d] of the span of the matrices."""
        return orthonormal_basis(self.forms.vectors)

    @property
    def shared(self) -> dict[str, Any]:
        return {"kind of criterion": "convex", "number of matrices": self.forms.count, "function": self.function}

    def band_objective(self, models: Sequence["ConvexModel"], beams: Sequence[ComplexArray]) -> float:
        answer = self._call(np.sum([model.forms.traces(own) for model, own in zip(models, beams, strict=True)], axis=0))
        return np.inf if answer is None else answer[0]

    def band_floor(self, models: Sequence["ConvexModel"], powers: Sequence[float]) -> float:
        return -np.inf

    def smooth(self, models: Sequence["ConvexModel"], powers: Sequence[float]) -> SmoothObjective:
        parts = [model._measurements for model in models]
        count = max(len(coefficients) for _, coefficients in parts)
        vectors = np.zeros((len(parts), len(self.directions), count), complex)
        coefficients = np.zeros((len(parts), count, self.forms.count))
        for band, (own_vectors, own_coefficients) in enumerate(parts):
            vectors[band, :, : len(own_coefficients)] = own_vectors
            coefficients[band, : len(own_coefficients)] = own_coefficients
        return SmoothObjective(vectors, coefficients, self.derivatives, self.check)

    @cached_property
    def _measurements(self) -> tuple[ComplexArray, RealArray]:
        """Vectors [N, n] and the coefficients [n, M] that take their gains to z. There are at most d^2 vectors."""
        forms, size = self.forms, self.directions.shape[1]
        if len(forms.signs) <= size * size:
            return forms.vectors, forms.coefficients().T
        inside = forms.with_vectors(self.directions.conj().T @ forms.vectors)
        matrices = np.array([to_real(inside.matrix(index)).ravel() for index in range(forms.count)])
        combinations, from_gains = spanning_vectors(size)
        return self.directions @ combinations, from_gains @ matrices.T

    def derivatives(self, z: RealArray) -> Derivatives | None:
        """F and its derivatives at z. Raises `InputError` if the Hessian's diagonal shows a negative curvature."""
        answer = self._call(z)
        if answer is None:
            return None
        value, gradient, hessian = answer
        if hessian is None:
            return Derivatives(value, gradient, self._differences(z, gradient))
        if hessian.diagonal().min() < -_NEGATIVE * abs(hessian).max():
            raise _not_convex()
        return Derivatives(value, gradient, hessian)

    def check(self, z: RealArray) -> None:
        """Raise `InputError` if, around z, F has a negative curvature or derivatives that do not fit its values."""
        here = self.derivatives(z)
        if here is None:
            return
        sizes = self._sizes(z)
        for direction in np.random.default_rng(0).uniform(-1, 1, (3, len(z))) * sizes:
            self._check_along(z, direction, here)
        hessian = here.hessian * sizes * sizes[:, None]
        # A difference of gradients is off by a fraction of the gradient itself.
        scales = np.sqrt(abs(hessian.diagonal()) + 1e-3 * abs(here.gradient * sizes).max() + 1e-300)
        if np.linalg.eigvalsh((hessian + hessian.T) / (2 * scales * scales[:, None]))[0] < -_NEGATIVE:
            raise _not_convex()

    def checked_expression(self, variable: Any, z: RealArray) -> Any:
        """F of a CVXPY `variable` whose value is z. Raises `InputError` unless it is convex and has F's value there."""
        assert self.expression is not None
        objective, answer = self.expression(variable), self._call(z)
        if not (hasattr(objective, "is_convex") and objective.is_scalar() and objective.is_convex()):
            raise InputError("The criterion's expression must return a scalar that CVXPY knows to be convex.")
        if answer is None or not abs(objective.value - answer[0]) <= 1e-6 * abs(answer[0]):
            raise InputError(
                f"The criterion's expression gives {float(objective.value):.6g} where its function gives "
                f"{answer and answer[0]}. They must be the same F."
            )
        return objective

    def _check_along(self, z: RealArray, direction: RealArray, here: Derivatives) -> None:
        """Compare central differences along the `direction` with the gradient and the Hessian."""
        slope, bend = here.gradient @ direction, here.hessian @ direction
        slope_size, bend_size = abs(here.gradient * direction).sum(), abs(here.hessian) @ abs(direction)
        slopes, gradient_fits, hessian_fits = [], [], []
        for step in _STEPS:
            ahead, behind = self._call(z + step * direction), self._call(z - step * direction)
            if ahead is None or behind is None:
                continue
            slopes.append((ahead[0] - behind[0]) / (2 * step))
            # Where the gradient vanishes, as at a perfect match, the curvature sets the scale.
            allowed = (
                _MISMATCH * (slope_size + 1e-3 * bend_size @ abs(direction)) + 8 * EPSILON * abs(here.value) / step
            )
            gradient_fits.append((abs(slopes[-1] - slope) <= allowed, allowed))
            miss = abs((ahead[1] - behind[1]) / (2 * step) - bend) @ abs(direction)
            hessian_fits.append(miss <= _HESSIAN_MISMATCH * bend_size @ abs(direction) + _MISMATCH * slope_size)
        if slopes and not any(fits for fits, _ in gradient_fits):
            raise InputError(
                f"The criterion's gradient is wrong: along one direction it gives a slope of {slope:.6g}, where the "
                f"values give {np.median(slopes):.6g}. Correct it. The function must also be smooth."
            )
        if slopes and not any(hessian_fits):
            raise InputError(
                "The criterion's Hessian does not match the differences of its gradient. Correct it, or return None "
                "in its place."
            )

    def _differences(self, z: RealArray, gradient: RealArray) -> RealArray:
        """The Hessian at z by differences of the gradient: central ones, or one-sided at the edge of the domain."""
        hessian = np.zeros((len(z), len(z)))
        for index, step in enumerate(1e-5 * self._sizes(z)):
            move = np.zeros(len(z))
            move[index] = step
            ahead, behind = self._call(z + move), self._call(z - move)
            if ahead or behind:
                change = (ahead[1] if ahead else gradient) - (behind[1] if behind else gradient)
                hessian[index] = change / (2 * step if ahead and behind else step)
        return (hessian + hessian.T) / 2

    def _sizes(self, z: RealArray) -> RealArray:
        """The scale of each entry of z, on which differences are taken.

        That is its magnitude. The entry of an indefinite matrix may be 0 by cancellation, so it has a larger floor.
        """
        forms = self.forms
        norms = forms.sums(column_power(forms.vectors))
        level = (abs(z) / np.where(norms, norms, np.inf)).max() or 1.0
        is_definite = abs(forms.sums(forms.signs)) == forms.sums(abs(forms.signs))
        return np.maximum(abs(z), np.where(norms, norms, 1.0) * level * np.where(is_definite, 1e-12, 1e-2))

    def _call(self, z: RealArray) -> tuple[float, RealArray, RealArray | None] | None:
        """What the user's function returns, with its shapes checked. A value that is not finite counts as None."""
        with np.errstate(all="ignore"):
            answer = self.function(z.copy())
        if answer is None:
            return None
        try:
            value, gradient, hessian = answer
            value, gradient = float(_real(value)), _real(gradient)
            hessian = None if hessian is None else _real(hessian)
        except (TypeError, ValueError):
            raise InputError(
                "A criterion's function must return (value, gradient, hessian), all real, or None outside its domain."
            ) from None
        if gradient.shape != z.shape or (hessian is not None and hessian.shape != z.shape * 2):
            raise InputError(
                f"For {len(z)} matrices, the criterion's gradient must have the shape {z.shape} and its Hessian "
                f"{z.shape * 2}, not {gradient.shape} and {getattr(hessian, 'shape', None)}."
            )
        is_finite = math.isfinite(value + gradient.sum() + (0 if hessian is None else hessian.sum()))
        return (value, gradient, hessian) if is_finite else None


def _real(given: Any) -> RealArray:
    """A copy as an array of floats. Raises `TypeError` for complex numbers."""
    return np.asarray(given).astype(float, order="C", casting="same_kind")


def _not_convex() -> InputError:
    return InputError(
        "The criterion's function has a negative curvature, so it is not convex, and no optimum could be certified. "
        "To maximise a concave function, negate it."
    )
