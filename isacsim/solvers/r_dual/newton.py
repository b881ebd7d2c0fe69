"""The derivatives of the barrier function at a dual point B = L L^H, for steps dB = L E L^H and d omega = d."""

import math
from typing import Any

import numpy as np

from isacsim.common.batch import Numbers, entry, per_matrix, per_vector, times, total
from isacsim.common.hermitian import from_real, to_real
from isacsim.common.linalg import adjoint, column_dot, eigh, identity
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint


def packed(matrix: ComplexArray, scalar: Any) -> RealArray:
    """Pack a Hermitian E [r, r] and a number d into a real vector: Re E + Im E, then d. Inner products are kept."""
    shape = (*matrix.shape[:-2], -1)
    return np.concatenate([to_real(matrix).reshape(shape), np.asarray(scalar).reshape(shape)], axis=-1)


def unpacked(vector: RealArray) -> tuple[ComplexArray, Numbers]:
    """The Hermitian E and the number d of a vector from `packed`."""
    rank = math.isqrt(vector.shape[-1] - 1)
    return from_real(vector[..., :-1].reshape(*vector.shape[:-1], rank, rank)), entry(vector, -1)


class NewtonSystem:
    """The gradient and Hessian of the barrier function g + t (log det B + log det M), as in docs/derivation.md.

    With B = L L^H and M = Q Diag(m) Q^H, let T = Q^H L, a_k be the unit vector along L^-1 h_k, and y_k = mu_k (h_k^H R
    h_k + n_k). A step (E, d) changes mu_k by the fraction z_k = a_k^H E a_k, and M by X = T (sum z_k / rho_k a_k a_k^H
    - E) T^H + d I. The quadratic form of the negated Hessian is

        sum D_ij |X_ij|^2 + sum C_ij |E_ij|^2 - 2 sum y_k z_k^2 + (N - r) d^2 / (2 omega^1.5),

    where D is `outer_weights` and C is `inner_weights`. `sensing` is S~ = L^H S L. The gradient uses `barrier` as t,
    and the Hessian the previous step's `last_barrier`. The point may be a batch. A quantity with one number for each
    user is a row [1, K], ready to scale columns.
    """

    def __init__(self, point: DualPoint, sensing: ComplexArray, barrier: Numbers, last_barrier: Numbers) -> None:
        scaled = point.scaled
        self._point, self._barrier, self.rho = point, barrier, scaled.rho[..., None, :]
        self._roots = point.roots[..., None, :]
        self._covariance = (point.roots + per_vector(barrier)) / point.values  # R = M^-1/2 + t M^-1, diagonal in Q
        transform = times(adjoint(point.vectors), point.lifted)
        self.images = times(transform, point.whitened)  # b_k = T a_k, [r, K]
        self.images_over_rho = self.images / self.rho
        self.weights = self._received() + (point.multipliers * scaled.noise)[..., None, :]  # y

        # Rotate L so that 2 sum y_k a_k a_k^H + S~ = Diag(c).
        user_term = times(point.whitened * self.weights, adjoint(point.whitened))
        half_diagonal, rotation = eigh(user_term + 0.5 * sensing)  # c / 2
        rotation_h = adjoint(rotation)
        self.factor = times(point.factor, rotation)  # L
        self.transform = times(transform, rotation)  # T = Q^H L
        self.whitened = times(rotation_h, point.whitened)  # a_k
        self.sensing = times(rotation_h, sensing, rotation)  # S~
        self._transform_h, self._whitened_h = adjoint(self.transform), adjoint(self.whitened)
        self._images_h = adjoint(self.images)

        self._root_sums = 1 / (self._roots.mT + self._roots)
        self._root_products = products = 1 / (self._roots.mT * self._roots)
        self.outer_weights = products * (self._root_sums + per_matrix(last_barrier) * products)  # D
        self.inner_weights = half_diagonal[..., None] + half_diagonal[..., None, :]  # C
        self._omega_slope, self.omega_weight, self._omega_curvature = self._omega_terms(last_barrier)

    def _received(self) -> RealArray:
        """mu_k h_k^H R h_k."""
        return _column_products(self.images_over_rho, self._covariance[..., None] * self.images)

    def _omega_terms(self, last_barrier: Numbers) -> tuple[Any, Any, Numbers]:
        """The gradient in omega, and the null space's parts of the Hessian and of the second-order term in d."""
        scaled, omega = self._point.scaled, self._point.omega
        power = total(self._covariance)
        if not scaled.null_size:
            return power - scaled.antennas, 0.0, 0.0
        null_power = scaled.null_size * omega**-0.5
        weight = null_power / (2 * omega)
        return power + null_power - scaled.antennas, weight, 0.75 * weight / omega

    def unpacked(self, vector: RealArray) -> tuple[ComplexArray, Any]:
        """The E and d of a packed vector."""
        return unpacked(vector)

    def gradient(self) -> RealArray:
        """The gradient, packed: sum y_k a_k a_k^H - L^H R L + t I in E, and tr R + (N - r) / sqrt(omega) - N in d."""
        user_term = times(self.whitened * self.weights, self._whitened_h)
        matrix = user_term - times(self._transform_h * self._covariance[..., None, :], self.transform)
        matrix += per_matrix(self._barrier) * identity(matrix.shape[-1])
        return packed(matrix, self._omega_slope)

    def product(self, vector: RealArray) -> RealArray:
        """The negated Hessian times a packed step, in O(r^3)."""
        step, omega_step = unpacked(vector)
        along = _column_products(self.whitened, times(step, self.whitened))
        weighted = self.outer_weights * self._change(step, omega_step, along)
        matrix, scalar = self._adjoint(weighted, self._per_user(weighted) - 2 * self.weights * along)
        return packed(matrix + self.inner_weights * step, scalar + self.omega_weight * omega_step)

    def curvature(self, step: ComplexArray, omega_step: Any) -> RealArray:
        """The second-order term of the gradient of g along the step (E, d), packed.

        Solving the Newton system with it as the right-hand side gives the second-order correction E2 of the step.
        """
        whitened, weights = self.whitened, self.weights
        moved = times(step, whitened)
        along = _column_products(whitened, moved)
        change = self._change(step, omega_step, along)

        # The second-order change in R = M^-1/2: from the curvature of the matrix root, and from that of mu in M.
        moved_norms = _column_products(moved, moved)
        root_change = change * self._root_sums
        covariance = times(root_change, root_change) * self._root_sums + times(root_change / self._roots, root_change)
        covariance *= self._root_products
        covariance -= self.outer_weights * self._user_part(along * along - moved_norms)
        matrix, scalar = self._adjoint(covariance, self._per_user(covariance) - 2 * moved_norms * weights)

        # The direction a_k of user k changes by `first`, and to second order by E^2 a_k + z_k first - |E a_k|^2 a_k.
        # Its weight y_k changes too.
        first = whitened * along - moved
        weight_change = self._per_user(self.outer_weights * change)
        half = times(times(step, moved * weights) + first * (along * weights - weight_change), self._whitened_h)
        matrix += times(first * weights, adjoint(first))
        return packed(matrix + half + adjoint(half), scalar + self._omega_curvature * omega_step**2)

    def _change(self, step: ComplexArray, omega_step: Any, along: RealArray) -> ComplexArray:
        """X, the first-order change in M in its eigenbasis Q, for the step (E, d) with z_k = `along`."""
        return self._user_part(along) - times(self.transform, step, self._transform_h) + self._omega_part(omega_step)

    def _user_part(self, fractions: RealArray) -> ComplexArray:
        """The part of the change in M that changing each mu_k by these `fractions` causes."""
        return times(self.images_over_rho * fractions, self._images_h)

    def _omega_part(self, omega_step: Any) -> ComplexArray:
        """The part d I of the change in M that a step d in omega causes."""
        return per_matrix(omega_step) * identity(self.transform.shape[-1])

    def _omega_adjoint(self, matrix: ComplexArray) -> Any:
        """The adjoint of `_omega_part` applied to a matrix: its trace."""
        return total(matrix.diagonal(0, -2, -1).real)

    def _per_user(self, matrix: ComplexArray) -> RealArray:
        """The adjoint of `_user_part` applied to W = `matrix`: b_k^H W b_k / rho_k, with b_k = T a_k."""
        return _column_products(self.images_over_rho, times(matrix, self.images))

    def _adjoint(self, matrix: ComplexArray, per_user: RealArray) -> tuple[ComplexArray, Any]:
        """The adjoint of the map (E, d) -> X applied to W = `matrix`, as its parts in E and in d.

        `per_user` is `_per_user(W)`. Anything that the caller adds to it becomes a further multiple of a_k a_k^H.
        """
        along = times(self.whitened * per_user, self._whitened_h)
        return along - times(self._transform_h, matrix, self.transform), self._omega_adjoint(matrix)


def _column_products(first: ComplexArray, second: ComplexArray) -> RealArray:
    """Re a_k^H b_k for each pair of columns, as a row."""
    return column_dot(first, second, keepdims=True).real
