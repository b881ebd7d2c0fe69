"""Small dense linear algebra. LAPACK is called directly: at 8 x 8, NumPy's wrappers cost more than the work.

What takes [..., rows, columns] also takes a batch of matrices, and then raises `LinAlgError` if any one fails.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from isacsim.common.batch import Numbers, each, where
from isacsim.common.units import ComplexArray, RealArray

EPSILON = float(np.finfo(float).eps)

# a_k^H b_k for each pair of columns, of matrices [..., rows, columns].
column_dot: Callable[..., ComplexArray] = functools.partial(np.vecdot, axis=-2)


class StalledError(np.linalg.LinAlgError):
    """A solver can make no further progress, because of rounding errors."""


def _check(info: int, what: str) -> None:
    """Raise `LinAlgError` if a LAPACK routine returned a nonzero `info`."""
    if info:
        raise np.linalg.LinAlgError(what)


def eigh(matrix: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """The eigenvalues in ascending order, and the eigenvectors, of a Hermitian matrix [..., n, n]."""
    if matrix.ndim > 2:
        return np.linalg.eigh(matrix, "U")
    values, vectors, info = lapack.zheevd(matrix)
    _check(info, "no eigendecomposition")
    return values, vectors


def eigvalsh(matrix: ComplexArray) -> RealArray:
    """The eigenvalues of a Hermitian matrix, in ascending order."""
    values, _, info = lapack.zheevd(matrix, 0)
    _check(info, "no eigenvalues")
    return values


def svd(matrix: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
    """The compact U, s, V^H of a matrix [..., rows, columns]."""
    if matrix.ndim > 2:
        return np.linalg.svd(matrix, full_matrices=False)
    size = min(matrix.shape)  # with room for a square of this size, LAPACK works on the triangle of a tall matrix
    left, values, right, info = lapack.zgesvd(matrix, full_matrices=0, lwork=size * (size + 3) + max(matrix.shape))
    _check(info, "no singular value decomposition")
    return left, values, right


def real_svd(matrix: RealArray) -> tuple[RealArray, RealArray]:
    """All the left singular vectors [rows, rows] of a real matrix, and its singular values in descending order.

    They come from the small triangular factor of a QR decomposition of the transpose.
    """
    if matrix.shape[1] < len(matrix):
        matrix = np.hstack([matrix, np.zeros((len(matrix), len(matrix)))])
    triangle = np.triu(lapack.dgeqrf(matrix.T)[0][: len(matrix)])
    _, values, right, info = lapack.dgesvd(triangle)
    _check(info, "no singular value decomposition")
    return right.T, values


def cholesky(matrix: ComplexArray) -> ComplexArray:
    """The lower triangular L with L L^H = matrix [..., n, n]."""
    if matrix.ndim > 2:
        return np.asarray(np.linalg.cholesky(matrix))
    factor, info = lapack.zpotrf(matrix, 1)
    _check(info, "not positive definite")
    return factor


def is_positive_definite(matrix: ComplexArray) -> Numbers:
    """Whether a Hermitian matrix [..., n, n] has a Cholesky factor."""
    if matrix.ndim > 2:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.ones(len(cholesky(matrix)), bool)
        return each(is_positive_definite, 2, matrix)
    return not lapack.zpotrf(matrix, 1)[1]


def solve(matrix: Any, right_side: Any) -> Any:
    """matrix^-1 right_side, both real or both complex, for a matrix [..., n, n] and a vector or a matrix for each."""
    if matrix.ndim > 2:
        if right_side.ndim == 2:
            return np.linalg.solve(matrix, right_side[..., None])[..., 0]
        return np.linalg.solve(matrix, right_side)
    *_, solution, info = (lapack.zgesv if matrix.dtype.kind == "c" else lapack.dgesv)(matrix, right_side)
    _check(info, "singular matrix")
    return solution


def inverse(matrix: ComplexArray) -> Any:
    """The inverse of a complex matrix [..., n, n]."""
    return np.linalg.inv(matrix) if matrix.ndim > 2 else solve(matrix, identity(len(matrix)))


def square_root(covariance: ComplexArray) -> ComplexArray:
    """A factor F with F F^H = covariance, which may be singular; negative eigenvalues count as zero."""
    values, vectors = eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def fewest_streams(beams: ComplexArray) -> ComplexArray:
    """Beams W' with W' W'^H = W W^H and at most one column per antenna, from a QR decomposition of W^H."""
    return adjoint(np.asarray(np.linalg.qr(adjoint(beams), mode="r")))


def inverse_trace(beams: ComplexArray) -> Numbers:
    """tr((W W^H)^-1) for W = `beams` [..., rows, streams]; infinite where W W^H is numerically singular.

    It is computed as ||L^-1||_F^2 for a square L with L L^H = W W^H, which avoids squaring the condition number.
    """
    rows, streams = beams.shape[-2:]
    if streams < rows:
        return np.inf
    root = np.asarray(beams, complex)
    if streams > rows:
        root = fewest_streams(root) if root.ndim > 2 else lapack.zgeqrf(root.T)[0][:rows].T * _lower_triangle(rows)
    try:
        trace = total_power_each(inverse(root))
    except np.linalg.LinAlgError:
        return each(inverse_trace, 2, beams) if beams.ndim > 2 else np.inf
    return where(trace * total_power_each(root) < (EPSILON * streams) ** -2, trace, np.inf)


def abs2(values: Any) -> RealArray:
    """Squared magnitudes."""
    return (values * values.conj()).real


def column_power(matrix: ComplexArray) -> RealArray:
    """The squared norm of each column."""
    return column_dot(matrix, matrix).real


def total_power(matrix: ComplexArray) -> float:
    """The squared Frobenius norm."""
    return float(np.vdot(matrix, matrix).real)


def total_power_each(matrix: ComplexArray) -> Numbers:
    """The total power (squared Frobenius norm) of each matrix [..., rows, columns]."""
    if matrix.ndim == 2:
        return float(np.vdot(matrix, matrix).real)
    return column_power(matrix.reshape(len(matrix), -1).T)


def adjoint(matrix: np.ndarray) -> np.ndarray:
    """The conjugate transpose of a matrix [..., rows, columns]."""
    return matrix.conj().mT


@functools.cache
def identity(size: int) -> ComplexArray:
    """A shared, read-only identity matrix."""
    matrix = np.eye(size, dtype=complex)
    matrix.flags.writeable = False
    return matrix


@functools.cache
def _lower_triangle(size: int) -> RealArray:
    return np.tri(size)


@functools.cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the block. On small matrices, NumPy's and SciPy's pools slow each other down."""
    changed = [(library, count) for library in _blas_libraries() if (count := library.get_num_threads()) != 1]
    for library, _ in changed:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in changed:
            library.set_num_threads(count)
