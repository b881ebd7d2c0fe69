"""The Newton system for tr(R^-1) under per-antenna power constraints, where omega is a vector and M is N x N."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from isacsim.common.hermitian import from_real, projectors
from isacsim.common.linalg import abs2
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint
from isacsim.solvers.r_dual.dense import factorise_hessian
from isacsim.solvers.r_dual.newton import NewtonSystem


class AntennaSystem(NewtonSystem):
    """A `NewtonSystem` whose step d has an entry for each antenna's multiplier omega_n.

    The change X in M has Q^H Diag(d) Q in place of d I, and the barrier of omega > 0 replaces the null space's terms.
    """

    def __init__(self, point: DualPoint, sensing: ComplexArray, barrier: float, last_barrier: float) -> None:
        self._vectors = point.scaled.whole_basis @ point.vectors  # Q, over the antennas
        self._vectors_h = self._vectors.conj().T
        super().__init__(point, sensing, barrier, last_barrier)

    def _omega_terms(self, last_barrier: float) -> tuple[RealArray, RealArray, float]:
        """The gradient in omega (each antenna's power + t / omega_n - 1), the barrier's curvature, and no second-order
        term.
        """
        omega = self._point.omega
        return abs2(self._vectors) @ self._covariance + self._barrier / omega - 1, last_barrier / omega**2, 0.0

    def unpacked(self, vector: RealArray) -> tuple[ComplexArray, RealArray]:
        rank = len(self.factor)
        return from_real(vector[: rank * rank].reshape(rank, rank)), vector[rank * rank :]

    def _omega_part(self, omega_step: RealArray) -> ComplexArray:
        """Q^H Diag(d) Q: the change in M, in its eigenbasis Q, that a step d in omega causes."""
        return (self._vectors_h * omega_step) @ self._vectors

    def _omega_adjoint(self, matrix: ComplexArray) -> RealArray:
        """The adjoint of `_omega_part` applied to a matrix W: the diagonal of Q W Q^H, [N]."""
        return np.vecdot(self._vectors, self._vectors @ matrix).real

    def factorise(self) -> Callable[[RealArray], RealArray]:
        """Build and factorise the negated Hessian in its r^2 + N variables. Returns a function that solves with it.

        The weights D are, to rounding, a sum of a few products v v^T. Each of them turns sum D_ij |X_ij|^2 into
        products of the entries of one Gram matrix, from which the blocks for E, for omega and between them are
        assembled.
        """
        rank, antennas = len(self.factor), len(self._vectors)
        size = rank * rank
        columns = np.hstack([self.transform, self._vectors_h])
        among_antennas, rows = np.diag(self.omega_weight), []
        for weights in _factors(self.outer_weights):
            gram = (columns.conj().T * weights) @ columns
            among_antennas += abs2(gram[rank:, rank:])
            rows.append(gram[:rank])
        inner, mixed = np.split(np.array(rows), [rank], axis=2)
        flat = inner.reshape(-1, size)
        products = (flat.T @ flat.conj()).reshape(rank, rank, rank, rank).swapaxes(1, 2)
        among_steps = (products.real + products.imag.swapaxes(2, 3)).reshape(size, size)
        cross = ((1 - 1j) * mixed.T @ mixed.conj().transpose(2, 0, 1)).real.reshape(antennas, size)

        user_projectors = projectors(self.whitened)
        change = (user_projectors / self.rho) @ user_projectors.T - np.eye(
            size
        )  # from E to sum z_k / rho_k a_k a_k^H - E
        among_steps = change @ among_steps @ change - (user_projectors * (2 * self.weights)) @ user_projectors.T
        among_steps.flat[:: size + 1] += self.inner_weights.ravel()
        cross = cross @ change
        hessian = np.block([[among_steps, cross.T], [cross, among_antennas]])
        return factorise_hessian(hessian, self.inner_weights)


def _factors(weights: RealArray) -> RealArray:
    """A low-rank factorisation of `weights`: rows v with sum v v^T = weights, by a pivoted Cholesky decomposition.

    The matrix is scaled to a unit diagonal first, so that small entries are as accurate as large ones.
    """
    scale = np.sqrt(weights.diagonal())
    factor, order, count, _ = lapack.dpstrf(weights / scale / scale[:, None], tol=1e-13)
    return np.triu(factor[:count])[:, np.argsort(order)] * scale
