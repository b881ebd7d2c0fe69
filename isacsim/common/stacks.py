"""Linear algebra on stacks of small matrices, [stack, n, n]. A stack of one goes straight to LAPACK."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from isacsim.common.linalg import cholesky, eigvalsh, svd
from isacsim.common.units import ComplexArray, RealArray


def as_reals(matrices: ComplexArray) -> RealArray:
    """Each matrix as one row of real and imaginary parts. The product of two rows is Re tr(X^H Y)."""
    return matrices.reshape(len(matrices), matrices[0].size).view(float)


def cholesky_and_inverse(matrices: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """L and L^-1, with L L^H the matrix. Raises `LinAlgError` unless all are positive definite."""
    if len(matrices) == 1:
        factor = cholesky(matrices[0])
        return factor[None], lapack.ztrtri(factor, 1)[0][None]
    factors: Any = np.linalg.cholesky(matrices)
    return factors, np.array([lapack.ztrtri(factor, 1)[0] for factor in factors])


def left_singular(matrices: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """The U and s of each compact singular value decomposition."""
    vectors, values, _ = zip(*map(svd, matrices), strict=True)
    return np.array(vectors), np.array(values)


def eigenvalue_range(matrices: ComplexArray) -> tuple[float, float]:
    """The least and the largest eigenvalue among all the Hermitian matrices."""
    if len(matrices) == 1:
        values = eigvalsh(matrices[0])
        return values[0], values[-1]
    spectra = np.linalg.eigvalsh(matrices)
    return spectra.min(), spectra.max()


def top_eigenvalues(matrices: ComplexArray) -> RealArray:
    """The largest eigenvalue of each Hermitian matrix."""
    return np.array([eigvalsh(matrix)[-1] for matrix in matrices])


def lowest_rate(changes: ComplexArray, matrices: ComplexArray) -> float:
    """The smallest eigenvalue of X^-1 D over pairs of a Hermitian D in `changes` and a positive definite X.

    If it is a negative number -r, then X + t D stays positive definite for all steps t < 1 / r.
    """
    lowest = np.inf
    for change, matrix in zip(changes, matrices, strict=True):
        rates, _, failed = lapack.zhegv(change, matrix, jobz="N")
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        lowest = min(lowest, rates[0])
    return lowest


def arrow_solver(matrices: RealArray, shared: int) -> Callable[[RealArray], RealArray]:
    """A solver for a block-arrow linear system, by the Schur complement.

    Each symmetric matrix of the stack [stack, n, n] is one block's system. Its first `shared` variables are common to
    all blocks, and their equations are summed over the blocks. The other variables are local to the block.

    Returns:
        A function from right-hand sides [stack, n] to solutions [stack, n], each starting with the shared variables.
    """
    if len(matrices) == 1:
        factors, pivots, singular = lapack.dgetrf(matrices[0].T)
        if singular:
            raise np.linalg.LinAlgError("singular matrix")
        return lambda right: lapack.dgetrs(factors, pivots, right[0])[0][None]
    local, border = matrices[:, shared:, shared:], matrices[:, shared:, :shared]
    local_inverse_border = np.linalg.solve(local, border)
    border_rows = border.reshape(-1, shared).T
    shared_block = matrices[:, :shared, :shared].sum(axis=0)
    schur_complement = shared_block - border_rows @ local_inverse_border.reshape(-1, shared)

    def solve(right: RealArray) -> RealArray:
        local_solution = np.linalg.solve(local, right[:, shared:, None])[..., 0]
        solution = np.empty_like(right)
        reduced_right = right[:, :shared].sum(axis=0) - border_rows @ local_solution.ravel()
        solution[:, :shared] = np.linalg.solve(schur_complement, reduced_right)
        solution[:, shared:] = local_solution - local_inverse_border @ solution[0, :shared]
        return solution

    return solve
