"""A Hermitian matrix X represented by the real matrix Re X + Im X.

Re X is symmetric and Im X antisymmetric, so nothing is lost, and inner products tr(X Y) are preserved.
"""

import functools

import numpy as np

from isacsim.common.units import ComplexArray, RealArray


def to_real(matrix: ComplexArray) -> RealArray:
    """Re X + Im X for Hermitian matrices X [..., r, r]."""
    return matrix.real + matrix.imag


def from_real(real: RealArray) -> ComplexArray:
    """The inverse of `to_real`: the symmetric part is Re X, and the antisymmetric part is Im X."""
    half = real * (0.5 + 0.5j)
    return half + half.conj().mT


def projectors(vectors: ComplexArray) -> RealArray:
    """The real form of v_k v_k^H for each column of `vectors` [..., r, K], flattened into columns [..., r^2, K]."""
    products = vectors[..., None, :] * vectors.conj()[..., None, :, :]
    return to_real(products).reshape(*vectors.shape[:-2], vectors.shape[-2] ** 2, vectors.shape[-1])


@functools.lru_cache(maxsize=8)
def spanning_vectors(size: int) -> tuple[ComplexArray, RealArray]:
    """Vectors v_a [r, r^2] whose projectors span the Hermitian matrices, and the matrix [r^2, r^2] that takes the
    flattened real form of X to the c with X = sum c_a v_a v_a^H. They are e_i, and e_i + e_j and e_i + i e_j for i > j.
    """
    axes, (rows, columns) = np.eye(size, dtype=complex), np.tril_indices(size, -1)
    vectors = np.hstack([axes, axes[:, rows] + axes[:, columns], axes[:, rows] + 1j * axes[:, columns]])
    return vectors, np.asarray(np.linalg.inv(projectors(vectors)), float)


def congruence(transform: ComplexArray) -> RealArray:
    """The matrix [r^2, r^2] of the map X -> T X T^H on flattened real forms, for T = `transform` [r, r]."""
    products = transform[:, None, :, None] * transform.conj()[:, None, :]
    return np.add(products.real, products.imag.swapaxes(2, 3), order="C").reshape(transform.size, -1)
