"""The derivatives of the barrier function at one point, for steps dB = L E L^H and d omega = d."""

import math
from typing import Any

import numpy as np

from isacsim.common.batch import Numbers, entry, per_matrix, per_vector, times, total
from isacsim.common.hermitian import from_real, to_real
from isacsim.common.linalg import adjoint, column_dot, eigh, identity
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint


def packed(matrix: ComplexArray, scalar: Any) -> RealArray:
    """A Hermitian E [r, r] and d as real numbers, Re E + Im E and then d. Inner products are kept."""
    shape = (*matrix.shape[:-2], -1)
    return np.concatenate([to_real(matrix).reshape(shape), np.asarray(scalar).reshape(shape)], axis=-1)


def unpacked(vector: RealArray) -> tuple[ComplexArray, Numbers]:
    """The E and d of a packed vector."""
    rank = math.isqrt(vector.shape[-1] - 1)
    return from_real(vector[..., :-1].reshape(*vector.shape[:-1], rank, rank)), entry(vector, -1)


class NewtonSystem:
    """Gradient and Hessian of g + t (log det B + log det M), in the symbols of docs/derivation.md.

    With z_k = a_k^H E a_k and X = T (sum z_k / rho_k a_k a_k^H - E) T^H + d I, the Hessian's negated form is

        sum D_ij |X_ij|^2 + sum C_ij |E_ij|^2 - 2 sum y_k z_k^2 + (N - r) d^2 / (2 omega^1.5).

    The point may be a batch. What has a number for each user is a row [1, K], ready to scale columns.
    """

    def __init__(self, point: DualPoint, sensing: ComplexArray, barrier: Numbers, last_barrier: Numbers) -> None:
        scaled = point.scaled
        self._point, self._barrier, self.rho = point, barrier, scaled.rho[..., None, :]
        self._roots = point.roots[..., None, :]
        self._covariance = (point.roots + per_vector(barrier)) / point.values  # R = M^-1/2 + t M^-1, diagonal in Q
        transform = times(adjoint(point.vectors), point.lifted)
        self.images = times(transform, point.whitened)  # b_k = T a_k, [r, K]
        self.shares = self.images / self.rho
        received = _along(self.shares, self._covariance[..., None] * self.images)
        self.weights = received + (point.multipliers * scaled.noise)[..., None, :]  # y

        # Turn L so that 2 sum y_k a_k a_k^H + S~ = Diag(c).
        served = times(point.whitened * self.weights, adjoint(point.whitened))
        halves, turn = eigh(served + 0.5 * sensing)  # c / 2
        back = adjoint(turn)
        self.factor = times(point.factor, turn)  # L
        self.transform = times(transform, turn)  # T = Q^H L
        self.whitened = times(back, point.whitened)  # a_k
        self.sensing = times(back, sensing, turn)  # S~
        self._transform_h, self._whitened_h = adjoint(self.transform), adjoint(self.whitened)
        self._images_h = adjoint(self.images)

        self._root_sums = 1 / (self._roots.mT + self._roots)
        self._root_products = products = 1 / (self._roots.mT * self._roots)
        self.outer_weights = products * (self._root_sums + per_matrix(last_barrier) * products)  # D
        self.inner_weights = halves[..., None] + halves[..., None, :]  # C
        self._omega_slope, self.omega_weight, self._omega_bend = self._omega_terms(last_barrier)

    def _omega_terms(self, last_barrier: Numbers) -> tuple[Any, Any, Numbers]:
        """The gradient in omega, and the factors of d and d^2 in it that do not come through M."""
        scaled, omega = self._point.scaled, self._point.omega
        spent = total(self._covariance)
        if not scaled.null_size:
            return spent - scaled.antennas, 0.0, 0.0
        null_power = scaled.null_size * omega**-0.5
        weight = null_power / (2 * omega)
        return spent + null_power - scaled.antennas, weight, 0.75 * weight / omega

    def unpacked(self, vector: RealArray) -> tuple[ComplexArray, Any]:
        """The E and d of a packed vector."""
        return unpacked(vector)

    def gradient(self) -> RealArray:
        """sum y_k a_k a_k^H - L^H R L + t I, and tr R + (N - r) / sqrt(omega) - N."""
        served = times(self.whitened * self.weights, self._whitened_h)
        matrix = served - times(self._transform_h * self._covariance[..., None, :], self.transform)
        matrix += per_matrix(self._barrier) * identity(matrix.shape[-1])
        return packed(matrix, self._omega_slope)

    def product(self, vector: RealArray) -> RealArray:
        """The negated Hessian times a packed step, in O(r^3)."""
        step, omega_step = unpacked(vector)
        along = _along(self.whitened, times(step, self.whitened))
        weighted = self.outer_weights * self._change(step, omega_step, along)
        matrix, scalar = self._pull_back(weighted, self._seen(weighted) - 2 * self.weights * along)
        return packed(matrix + self.inner_weights * step, scalar + self.omega_weight * omega_step)

    def curvature(self, step: ComplexArray, omega_step: Any) -> RealArray:
        """The second-order term of the gradient of g along a step: the right-hand side for the correction E2."""
        whitened, weights = self.whitened, self.weights
        moved = times(step, whitened)
        along = _along(whitened, moved)
        change = self._change(step, omega_step, along)

        # R = M^-1/2 bends with M, and M bends with mu.
        turning = _along(moved, moved)
        root_change = change * self._root_sums
        covariance = times(root_change, root_change) * self._root_sums + times(root_change / self._roots, root_change)
        covariance *= self._root_products
        covariance -= self.outer_weights * times(self.shares * (along * along - turning), self._images_h)
        matrix, scalar = self._pull_back(covariance, self._seen(covariance) - 2 * turning * weights)

        # The beam of user k turns from a_k by first + (E^2 a_k + z_k first - |E a_k|^2 a_k), and its weight changes.
        first = whitened * along - moved
        weight_change = self._seen(self.outer_weights * change)
        half = times(times(step, moved * weights) + first * (along * weights - weight_change), self._whitened_h)
        matrix += times(first * weights, adjoint(first))
        return packed(matrix + half + adjoint(half), scalar + self._omega_bend * omega_step**2)

    def _change(self, step: ComplexArray, omega_step: Any, along: RealArray) -> ComplexArray:
        """X: the first-order change in M, in the basis Q."""
        change = times(self.shares * along, self._images_h) - times(self.transform, step, self._transform_h)
        return change + self._of_omega(omega_step)

    def _of_omega(self, omega_step: Any) -> ComplexArray:
        """The part of X that d causes."""
        return per_matrix(omega_step) * identity(self.transform.shape[-1])

    def _on_omega(self, matrix: ComplexArray) -> Any:
        """The adjoint of that."""
        return total(matrix.diagonal(0, -2, -1).real)

    def _seen(self, matrix: ComplexArray) -> RealArray:
        """b_k^H W b_k / rho_k."""
        return _along(self.shares, times(matrix, self.images))

    def _pull_back(self, matrix: ComplexArray, seen: RealArray) -> tuple[ComplexArray, Any]:
        """The adjoint of X applied to W, given what the users see of W. Anything added to that goes along a_k a_k^H."""
        along = times(self.whitened * seen, self._whitened_h)
        return along - times(self._transform_h, matrix, self.transform), self._on_omega(matrix)


def _along(first: ComplexArray, second: ComplexArray) -> RealArray:
    """Re a_k^H b_k for each pair of columns, as a row."""
    return column_dot(first, second, keepdims=True).real
