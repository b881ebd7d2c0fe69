"""A Hermitian matrix X as the real matrix Re X + Im X, which has as many unknowns and the same inner products."""

import numpy as np

from isacsim.common.units import ComplexArray, RealArray


def to_real(matrix: ComplexArray) -> RealArray:
    return matrix.real + matrix.imag


def from_real(real: RealArray) -> ComplexArray:
    half = real * (0.5 + 0.5j)
    return half + half.conj().mT


def projectors(vectors: ComplexArray) -> RealArray:
    """Each v_k v_k^H of `vectors` [..., r, K] as a flat real column, [..., r^2, K]."""
    products = vectors[..., None, :] * vectors.conj()[..., None, :, :]
    return to_real(products).reshape(*vectors.shape[:-2], vectors.shape[-2] ** 2, vectors.shape[-1])


def congruence(transform: ComplexArray) -> RealArray:
    """The matrix [r^2, r^2] that takes a flat real X to T X T^H."""
    products = transform[:, None, :, None] * transform.conj()[:, None, :]
    return np.add(products.real, products.imag.swapaxes(2, 3), order="C").reshape(transform.size, -1)
