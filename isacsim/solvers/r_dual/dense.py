"""The Newton system solved by a Cholesky factor: r^6 work and r^4 memory, and the fastest way for few users."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from isacsim.common.hermitian import projectors
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.r_dual.newton import NewtonSystem


def factorise(system: NewtonSystem) -> Callable[[RealArray], RealArray]:
    """Build and factorise the negated Hessian in its r^2 + 1 real variables. Returns a function that solves with it.

    Its first term is the Gram matrix, under the weights D, of the change X in M that each variable causes. X is
    Hermitian, so its upper triangle is enough. The variable (k, l) has T E T^H = c (t_k t_l^H - i t_l t_k^H), where t_k
    is column k of T, and every X is divided by that c = (1 + i) / 2. The symbols are those of `NewtonSystem`.
    """
    *batch, rank, users = system.images.shape
    rows, columns, flat_indices, counts, omega_term = _upper_triangle(rank)
    roots = np.sqrt(system.outer_weights.reshape(*batch, 1, -1).take(flat_indices, -1) * counts).astype(complex)
    left = np.concatenate([system.transform, system.images_over_rho], axis=-1).mT.take(rows, -1) * roots
    right = np.concatenate([system.transform, system.images], axis=-1).mT.take(columns, -1).conj()
    user_projectors = np.zeros((*batch, rank * rank + 1, users))
    user_projectors[..., :-1, :] = projectors(system.whitened)
    user_terms = (left[..., rank:, :] * right[..., rank:, :] * (1j - 1)).view(float)
    weighted_projectors = user_projectors * np.sqrt(system.weights)
    parts = (left, right, user_terms, roots * omega_term, user_projectors, weighted_projectors, system.inner_weights)
    if not batch:
        return _factorised(*parts, system.omega_weight)
    # One Hessian fits the cache, and a batch of them does not.
    solvers = list(map(_factorised, *parts, np.broadcast_to(system.omega_weight, batch)))
    return lambda right_sides: np.array(
        [solver(right_side) for solver, right_side in zip(solvers, right_sides, strict=True)]
    )


@functools.cache
def _upper_triangle(rank: int) -> tuple[np.ndarray, ...]:
    """Constants for the entries of the upper triangle of a matrix [rank, rank].

    Returns each entry's row, column and flat index, its weight in a squared norm (|c|^2 = 1/2 on the diagonal, and
    twice that off it), and its value in -I / c, with the c of `factorise`.
    """
    rows, columns = np.triu_indices(rank)
    return rows, columns, rows * rank + columns, np.where(rows == columns, 0.5, 1.0), (1j - 1) * (rows == columns)


def _factorised(
    left: ComplexArray,
    right: ComplexArray,
    user_terms: RealArray,
    omega_term: ComplexArray,
    user_projectors: RealArray,
    weighted_projectors: RealArray,
    inner_weights: RealArray,
    omega_weight: float,
) -> Callable[[RealArray], RealArray]:
    """Assemble one problem's negated Hessian from the pieces that `factorise` prepared, and return its solver.

    `left` and `right` hold the columns of T at each upper-triangle entry's row and column, so their products give T E
    T^H. `user_terms` and `omega_term` are the parts of X that come from mu and from omega. The Gram matrix of the X is
    formed by BLAS, the term -2 sum y_k z_k^2 comes from `weighted_projectors`, and `inner_weights` and `omega_weight`
    go on the diagonal.
    """
    rank = len(inner_weights)
    products = left[:rank, None] * right[:rank]
    entries = np.empty((len(user_projectors), left.shape[1]), complex)  # a row for each variable: its -X
    step_terms = np.multiply(products.swapaxes(0, 1), -1j, entries[:-1].reshape(products.shape))
    step_terms += products
    entries[-1] = omega_term
    change = blas.dgemm(1.0, user_terms.T, user_projectors.T, 1.0, entries.view(float).T, 0, 0, True)  # in place
    hessian = blas.dsyrk(-2.0, weighted_projectors.T, 1.0, blas.dsyrk(1.0, change, trans=1, lower=1), 1, 1, True).T
    diagonal = hessian.reshape(-1)[:: len(hessian) + 1]
    diagonal[:-1] += inner_weights.ravel()
    diagonal[-1] += omega_weight
    return factorise_hessian(hessian, inner_weights)


def factorise_hessian(hessian: RealArray, inner_weights: RealArray) -> Callable[[RealArray], RealArray]:
    """The Cholesky solver for a negated Hessian, of which the upper triangle is read.

    If rounding has made it indefinite, its diagonal is increased in place until the factorisation succeeds.
    """
    for damping in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        factor, failed = lapack.dpotrf(hessian.T, lower=1, clean=0)
        if not failed:
            return lambda right_side: lapack.dpotrs(factor, right_side, 1)[0]
        scale = abs(hessian.diagonal())
        scale[: inner_weights.size] += inner_weights.ravel()
        hessian.flat[:: len(hessian) + 1] += damping * scale
    raise np.linalg.LinAlgError("the Hessian is not definite")
