"""The Newton system for tr(R^-1) under limits and channel errors, where omega is a vector and M is larger than B."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from isacsim.common.hermitian import from_real, projectors
from isacsim.common.linalg import abs2
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import QuadraticForms
from isacsim.solvers.r_dual.dense import factorise_hessian
from isacsim.solvers.r_dual.limit_point import LimitDualPoint
from isacsim.solvers.r_dual.newton import NewtonSystem


class LimitSystem(NewtonSystem):
    """A `NewtonSystem` whose step d has an entry for each multiplier omega_j.

    The change X in M has sum d_j L_j in place of d I, and gains sum z_k mu_k E_k. `surplus` is the primal variable of
    each omega_j > 0, which is t / omega_j on the path.
    """

    def __init__(
        self, point: LimitDualPoint, sensing: ComplexArray, surplus: RealArray, barrier: float, last_barrier: float
    ) -> None:
        self._nested, self._surplus = point.nested, surplus
        limits, errors, to_eigenbasis = point.nested.constraints.forms, point.nested.errors, point.vectors.conj().T
        self._limits = limits.with_vectors(to_eigenbasis @ limits.vectors)
        self._errors = errors and errors.with_vectors(to_eigenbasis @ errors.vectors).scaled(point.multipliers)
        super().__init__(point, sensing, barrier, last_barrier)

    def _traces_with_covariance(self, forms: QuadraticForms) -> RealArray:
        return forms.sums(forms.signs * (self._covariance @ abs2(forms.vectors)))

    def _received(self) -> RealArray:
        """mu_k (h_k^H R h_k + tr(E_k R))."""
        return super()._received() + (self._traces_with_covariance(self._errors) if self._errors else 0.0)

    def _omega_terms(self, last_barrier: float) -> tuple[RealArray, RealArray, RealArray]:
        """The gradient in omega, and what its barrier and the null space add to the Hessian and the correction."""
        omega = self._point.omega
        null_power = np.zeros(len(omega))
        null_power[0] = self._nested.outer.null_size * omega[0] ** -0.5
        used = self._traces_with_covariance(self._limits) + null_power
        slope = used + self._barrier / omega - self._nested.constraints.bounds
        return slope, (self._surplus + null_power / 2) / omega, 0.375 * null_power / omega**2

    def unpacked(self, vector: RealArray) -> tuple[ComplexArray, RealArray]:
        rank = len(self.factor)
        return from_real(vector[: rank * rank].reshape(rank, rank)), vector[rank * rank :]

    def _omega_part(self, omega_step: RealArray) -> ComplexArray:
        return self._limits.combination(omega_step)

    def _omega_adjoint(self, matrix: ComplexArray) -> RealArray:
        return self._limits.traces_with(matrix)

    def _user_part(self, fractions: RealArray) -> ComplexArray:
        return super()._user_part(fractions) + (self._errors.combination(fractions[0]) if self._errors else 0.0)

    def _per_user(self, matrix: ComplexArray) -> RealArray:
        return super()._per_user(matrix) + (self._errors.traces_with(matrix) if self._errors else 0.0)

    def factorise(self) -> Callable[[RealArray], RealArray]:
        """Build and factorise the negated Hessian in E and d. Returns a function that solves with it."""
        size, count, user_projectors = len(self.factor) ** 2, self._limits.count, projectors(self.whitened)
        among_steps, cross, among_forms = self._gram_matrices()
        change = (user_projectors / self.rho) @ user_projectors.T - np.eye(size)  # E -> sum z_k / rho_k a_k a_k^H - E
        among_steps = change @ among_steps @ change - (user_projectors * (2 * self.weights)) @ user_projectors.T
        among_steps.flat[:: size + 1] += self.inner_weights.ravel()
        cross = cross @ change
        if self._errors:  # the coefficient of mu_k E_k is z_k, which is linear in E
            through_errors = among_forms[:, count:] @ user_projectors.T
            half = user_projectors @ (cross[count:] + through_errors[count:] / 2)
            among_steps += half + half.T
            cross += through_errors
        among_limits = among_forms[:count, :count] + np.diag(self.omega_weight)
        hessian = np.block([[among_steps, cross[:count].T], [cross[:count], among_limits]])
        return factorise_hessian(hessian, self.inner_weights)

    def _gram_matrices(self) -> tuple[RealArray, RealArray, RealArray]:
        """The form sum D_ij |X_ij|^2 among the T E T^H, between the L_j and mu_k E_k and those, and among the latter.

        The weights D are, to rounding, a sum of a few products v v^T. Each of them turns the form into products of the
        entries of one Gram matrix.
        """
        forms = self._limits.followed_by(self._errors) if self._errors else self._limits
        rank, coefficients = len(self.factor), forms.coefficients()
        columns = np.hstack([self.transform, forms.vectors])
        among_vectors, rows = np.zeros((len(forms.signs),) * 2), []
        for weights in _factors(self.outer_weights):
            gram = (columns.conj().T * weights) @ columns
            among_vectors += abs2(gram[rank:, rank:])
            rows.append(gram[:rank])
        inner, mixed = np.split(np.array(rows), [rank], axis=2)
        flat = inner.reshape(-1, rank * rank)
        products = (flat.T @ flat.conj()).reshape(rank, rank, rank, rank).swapaxes(1, 2)
        among_steps = (products.real + products.imag.swapaxes(2, 3)).reshape(rank * rank, -1)
        cross = ((1 - 1j) * mixed.T @ mixed.conj().transpose(2, 0, 1)).real.reshape(-1, rank * rank)
        return among_steps, coefficients @ cross, coefficients @ among_vectors @ coefficients.T


def _factors(weights: RealArray) -> RealArray:
    """A low-rank factorisation of `weights`: rows v with sum v v^T = weights, by a pivoted Cholesky decomposition.

    The matrix is scaled to a unit diagonal first, so that small entries are as accurate as large ones.
    """
    scale = np.sqrt(weights.diagonal())
    factor, order, count, _ = lapack.dpstrf(weights / scale / scale[:, None], tol=1e-13)
    return np.triu(factor[:count])[:, np.argsort(order)] * scale
