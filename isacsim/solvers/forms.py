"""Hermitian matrices kept as signed sums of outer products: error covariances, limits, and a criterion's matrices."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from isacsim.common.linalg import EPSILON, abs2, column_dot, column_power, eigh, identity
from isacsim.common.units import ComplexArray, IndexArray, RealArray

Factors = tuple[ComplexArray, RealArray]
"""Vectors u_a [N, rank] and their signs [rank], which stand for the matrix sum signs_a u_a u_a^H."""


@dataclass(frozen=True, eq=False)
class QuadraticForms:
    """`count` Hermitian matrices: A_i is the sum of signs_a u_a u_a^H over the vectors a whose owner is i."""

    vectors: ComplexArray  # u_a, [dimension, n]
    signs: RealArray  # 1 or -1, [n]
    owners: IndexArray  # [n]
    count: int

    @classmethod
    def of(cls, matrices: Sequence[Factors]) -> "QuadraticForms":
        """The forms of one or more factorised matrices."""
        vectors, signs = zip(*matrices, strict=True)
        owners = np.arange(len(matrices)).repeat([len(own) for own in signs])
        return cls(np.concatenate(vectors, axis=1), np.concatenate(signs), owners, len(matrices))

    def traces(self, beams: ComplexArray) -> RealArray:
        """tr(A_i R) [count] at R = beams beams^H."""
        return self.sums(self.signs * self.gains(beams))

    def traces_with(self, matrix: ComplexArray) -> RealArray:
        """tr(A_i matrix) [count], for a Hermitian matrix."""
        return self.sums(self.signs * column_dot(self.vectors, matrix @ self.vectors).real)

    def gains(self, beams: ComplexArray) -> RealArray:
        """u_a^H R u_a [n] at R = beams beams^H."""
        received = self.vectors.conj().T @ beams
        return np.vecdot(received, received).real

    def sums(self, values: RealArray) -> RealArray:
        """The sum of `values` [n] over the vectors of each matrix, [count]."""
        return np.asarray(np.bincount(self.owners, values, self.count), float)

    @property
    def is_semidefinite(self) -> NDArray[np.bool_]:
        """Whether each matrix has only positive terms, [count]."""
        return self.sums(np.minimum(self.signs, 0)) == 0

    def along(self, directions: ComplexArray) -> RealArray:
        """d_j^H A_i d_j [count, columns], for each column d_j of `directions`."""
        return self.coefficients() @ abs2(self.vectors.conj().T @ directions)

    def coefficients(self) -> RealArray:
        """The matrix [count, n] that takes the `gains` to the `traces`."""
        return (self.owners == np.arange(self.count)[:, None]) * self.signs

    def matrix(self, index: int) -> ComplexArray:
        """A_i, [dimension, dimension]."""
        is_own = self.owners == index
        return (self.vectors[:, is_own] * self.signs[is_own]) @ self.vectors[:, is_own].conj().T

    def combination(self, weights: RealArray) -> ComplexArray:
        """sum weights_i A_i, [dimension, dimension]."""
        return (self.vectors * (self.signs * weights[self.owners])) @ self.vectors.conj().T

    def followed_by(self, other: "QuadraticForms") -> "QuadraticForms":
        """The matrices of both, in this order."""
        return QuadraticForms(
            np.concatenate([self.vectors, other.vectors], axis=1),
            np.concatenate([self.signs, other.signs]),
            np.concatenate([self.owners, other.owners + self.count]),
            self.count + other.count,
        )

    def with_vectors(self, vectors: ComplexArray) -> "QuadraticForms":
        """The same forms in another basis or unit, in which the vectors are these."""
        return QuadraticForms(vectors, self.signs, self.owners, self.count)

    def scaled(self, scales: RealArray) -> "QuadraticForms":
        """The matrices scales_i A_i, for positive `scales` [count]."""
        return self.with_vectors(self.vectors * np.sqrt(scales)[self.owners])


@dataclass(frozen=True, eq=False)
class Limits:
    """The constraints tr(L_j R) <= c_j. A lower limit is a negated one."""

    forms: QuadraticForms  # L_j
    bounds: RealArray  # c_j, [count]
    names: Sequence[str]  # for messages. Limits of one name are reported together
    partition: int = 0  # this many of them, from the first, add up to the total power constraint

    @property
    def sizes(self) -> RealArray:
        """|c_j|, or 1 where that is 0, [count]."""
        return np.where(self.bounds, abs(self.bounds), 1.0)

    def load(self, beams: ComplexArray) -> float:
        """The largest fraction of a positive bound that the beams use. It is proportional to their power."""
        return float((self.forms.traces(beams) / np.where(self.bounds > 0, self.bounds, np.inf)).max(initial=0.0))

    def followed_by(self, other: "Limits") -> "Limits":
        """The limits of both, in this order."""
        forms = self.forms.followed_by(other.forms)
        return Limits(forms, np.concatenate([self.bounds, other.bounds]), [*self.names, *other.names], self.partition)

    def excess(self, beams: ComplexArray) -> RealArray:
        """By how much the beams miss each limit [count], relative to its bound, or to its terms if that is 0."""
        forms = self.forms
        gains = forms.gains(beams)
        sizes = np.where(self.bounds, abs(self.bounds), forms.sums(gains))
        return (forms.sums(forms.signs * gains) - self.bounds) / np.maximum(sizes, 1e-300)

    def only(self, is_kept: np.ndarray) -> "Limits":
        """The limits for which `is_kept` [count] is true."""
        forms, kept = self.forms, is_kept[self.forms.owners]
        owners = (np.cumsum(is_kept) - 1)[forms.owners[kept]]
        names = [name for name, keep in zip(self.names, is_kept, strict=True) if keep]
        forms = QuadraticForms(forms.vectors[:, kept], forms.signs[kept], owners, len(names))
        return Limits(forms, self.bounds[is_kept], names, self.partition if is_kept[: self.partition].all() else 0)


@functools.lru_cache(maxsize=64)
def total_power_limit(dimension: int, budget: float) -> Limits:
    """The constraint tr R <= budget."""
    forms = QuadraticForms(identity(dimension), np.ones(dimension), np.zeros(dimension, int), 1)
    return Limits(forms, np.array([float(budget)]), ["the power budget"], 1)


def factorise(matrix: ComplexArray) -> Factors:
    """The factors of a Hermitian matrix, with as many vectors as its rank to rounding.

    A pivoted Cholesky decomposition is tried first. It is fast, and keeps the axes of a diagonal matrix.
    """
    negligible = 16 * EPSILON * abs(matrix).max()
    factor, order, rank, _ = lapack.zpstrf(matrix, tol=negligible, lower=1)
    vectors = np.empty((len(matrix), rank), complex)
    vectors[order - 1] = np.tril(factor[:, :rank])
    if abs(matrix - vectors @ vectors.conj().T).max() <= 4 * len(matrix) * negligible:
        return vectors, np.ones(rank)
    values, vectors = eigh(matrix)
    is_kept = abs(values) > (8 + len(matrix)) * 2 * EPSILON * abs(values).max()
    return vectors[:, is_kept] * np.sqrt(abs(values[is_kept])), np.sign(values[is_kept])


def orthonormal_basis(vectors: ComplexArray) -> ComplexArray:
    """An orthonormal basis [N, r] of the span of `vectors` [N, n], by a pivoted QR. If that is everything, it is I."""
    lengths = np.sqrt(column_power(vectors))
    factors, _, reflectors, _, _ = lapack.zgeqp3(vectors / np.where(lengths, lengths, 1))
    rank = np.count_nonzero(abs(factors.diagonal()) > 50 * EPSILON)
    return identity(rank) if rank == len(vectors) else lapack.zungqr(factors[:, :rank], reflectors[:rank])[0]


def spanning_subset(vectors: ComplexArray) -> tuple[IndexArray, RealArray]:
    """Indices of `vectors` [N, n] whose outer products span those of all, and the weights [chosen, n] that give each.

    The outer products are compared through their gains along random directions, by a pivoted QR. The number of those
    directions doubles until it is well above the rank.
    """
    lengths = column_power(vectors)
    lengths[lengths == 0] = 1
    count, rng = 6 * len(vectors) + 16, np.random.default_rng(0)
    while True:
        gains = abs2(rng.standard_normal((count, 2 * len(vectors))).view(complex) @ vectors) / lengths
        factors, order, *_ = lapack.dgeqp3(gains, lwork=64 * (len(lengths) + 1))
        rank = int(np.count_nonzero(abs(factors.diagonal()) > 1e-13 * abs(factors[0, 0]))) or 1
        if rank < 0.8 * count:
            break
        count *= 2
    weights = np.empty((rank, len(lengths)))
    weights[:, order - 1] = solve_triangular(factors[:rank, :rank], np.triu(factors[:rank]))
    chosen = order[:rank] - 1
    return chosen, weights * lengths / lengths[chosen, None]
