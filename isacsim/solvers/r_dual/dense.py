"""The Newton system solved by a Cholesky factor: r^6 work and r^4 memory, and the fastest way for few users."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from isacsim.common.hermitian import projectors
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.r_dual.newton import NewtonSystem


def factorise(system: NewtonSystem) -> Callable[[RealArray], RealArray]:
    """Build the Hessian in r^2 + 1 real unknowns, and return a function that solves with it.

    Its first term is the Gram matrix of each unknown's X under the weights D, for which X's upper triangle is enough.
    The unknown (k, l) has T E T^H = c (t_k t_l^H - i t_l t_k^H), and every X is divided by that c = (1 + i) / 2.
    """
    *batch, rank, users = system.images.shape
    rows, columns, places, counts, of_omega = _upper_triangle(rank)
    roots = np.sqrt(system.outer_weights.reshape(*batch, 1, -1).take(places, -1) * counts).astype(complex)
    left = np.concatenate([system.transform, system.shares], axis=-1).mT.take(rows, -1) * roots
    right = np.concatenate([system.transform, system.images], axis=-1).mT.take(columns, -1).conj()
    along = np.zeros((*batch, rank * rank + 1, users))
    along[..., :-1, :] = projectors(system.whitened)
    of_users = (left[..., rank:, :] * right[..., rank:, :] * (1j - 1)).view(float)
    served = along * np.sqrt(system.weights)
    parts = (left, right, of_users, roots * of_omega, along, served, system.inner_weights)
    if not batch:
        return _factorised(*parts, system.omega_weight)
    # One Hessian fits the cache, and a batch of them does not.
    solvers = list(map(_factorised, *parts, np.broadcast_to(system.omega_weight, batch)))
    return lambda right_sides: np.array([solver(own) for solver, own in zip(solvers, right_sides, strict=True)])


@functools.cache
def _upper_triangle(rank: int) -> tuple[np.ndarray, ...]:
    """Each entry's row, column and flat place, |c|^2 times the entries that it stands for, and its part in -I / c."""
    rows, columns = np.triu_indices(rank)
    return rows, columns, rows * rank + columns, np.where(rows == columns, 0.5, 1.0), (1j - 1) * (rows == columns)


def _factorised(
    left: ComplexArray,
    right: ComplexArray,
    of_users: RealArray,
    of_omega: ComplexArray,
    along: RealArray,
    served: RealArray,
    inner_weights: RealArray,
    omega_weight: float,
) -> Callable[[RealArray], RealArray]:
    rank = len(inner_weights)
    products = left[:rank, None] * right[:rank]
    entries = np.empty((len(along), left.shape[1]), complex)  # a row for each unknown: its -X
    turned = np.multiply(products.swapaxes(0, 1), -1j, entries[:-1].reshape(products.shape))
    turned += products
    entries[-1] = of_omega
    change = blas.dgemm(1.0, of_users.T, along.T, 1.0, entries.view(float).T, 0, 0, True)  # in place
    hessian = blas.dsyrk(-2.0, served.T, 1.0, blas.dsyrk(1.0, change, trans=1, lower=1), 1, 1, True).T
    diagonal = hessian.reshape(-1)[:: len(hessian) + 1]
    diagonal[:-1] += inner_weights.ravel()
    diagonal[-1] += omega_weight
    return factorise_hessian(hessian, inner_weights)


def factorise_hessian(hessian: RealArray, inner_weights: RealArray) -> Callable[[RealArray], RealArray]:
    """A function that solves with the Hessian, of which the upper triangle is read.

    It is damped in place as far as rounding makes that necessary.
    """
    for damping in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        factor, failed = lapack.dpotrf(hessian.T, lower=1, clean=0)
        if not failed:
            return lambda right_side: lapack.dpotrs(factor, right_side, 1)[0]
        scale = abs(hessian.diagonal())
        scale[: inner_weights.size] += inner_weights.ravel()
        hessian.flat[:: len(hessian) + 1] += damping * scale
    raise np.linalg.LinAlgError("the Hessian is not definite")
