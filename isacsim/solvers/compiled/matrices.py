"""Factorisations of small matrices, which are faster as loops than as calls of LAPACK."""

import math

import numpy as np

from isacsim.common.units import ComplexArray, IndexArray, RealArray
from isacsim.solvers.compiled.jit import inner


@inner
def cholesky(matrix: ComplexArray, factor: ComplexArray) -> bool:
    """Write L with L L^H = `matrix` into the lower triangle of `factor`, which may be the matrix itself.

    Returns whether the matrix is positive definite.
    """
    for i in range(len(matrix)):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k].conjugate()
            if j < i:
                factor[i, j] = entry * (1 / factor[j, j].real)
            elif entry.real > 0:
                factor[i, i] = math.sqrt(entry.real)
            else:
                return False
    return True


@inner
def cholesky_of_sum(vectors: ComplexArray, weights: RealArray, shift: float) -> ComplexArray:
    """The Cholesky factor of shift I + sum weights_a u_a u_a^H, leaving out the terms whose weight is not positive.

    Each column u_a is rotated into the factor, so that a large term does not round a small one away.
    """
    size = len(vectors)
    factor, rest = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
    for i in range(size):
        factor[i, i] = math.sqrt(shift)
    for a in range(len(weights)):
        if weights[a] > 0:
            for i in range(size):
                rest[i] = math.sqrt(weights[a]) * vectors[i, a]
            for j in range(size):
                length = math.sqrt(factor[j, j].real ** 2 + rest[j].real ** 2 + rest[j].imag ** 2)
                cosine, sine = factor[j, j].real / length, rest[j] * (1 / length)
                for i in range(j, size):
                    old = factor[i, j]
                    factor[i, j] = cosine * old + sine.conjugate() * rest[i]
                    rest[i] = cosine * rest[i] - sine * old
    return factor


@inner
def inverse_of_triangle(factor: ComplexArray) -> ComplexArray:
    """The inverse of a Cholesky factor, of which only the lower triangle is read."""
    size = len(factor)
    inverse = np.zeros((size, size), np.complex128)
    for i in range(size):
        scale = 1 / factor[i, i].real
        inverse[i, i] = scale
        for k in range(i):
            entry = factor[i, k] * scale
            for j in range(k + 1):
                inverse[i, j] -= entry * inverse[k, j]
    return inverse


@inner
def adjoint(matrix: ComplexArray) -> ComplexArray:
    """The conjugate transpose, as a new array."""
    result = np.zeros((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@inner
def product(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """The matrix product, by BLAS. Calling it through this one function keeps the compilation short."""
    return np.dot(first, second)


@inner
def times_vector(matrix: RealArray, vector: RealArray) -> RealArray:
    """The product of a real matrix and a vector."""
    result = np.zeros(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] = total
    return result


@inner
def outer_sum(columns: ComplexArray, weights: RealArray) -> ComplexArray:
    """sum weights_a u_a u_a^H, over the `columns` u_a."""
    weighted = np.empty((columns.shape[1], columns.shape[0]), np.complex128)
    for a in range(columns.shape[1]):
        for i in range(columns.shape[0]):
            weighted[a, i] = weights[a] * columns[i, a].conjugate()
    return product(columns, weighted)


@inner
def column_products(first: ComplexArray, second: ComplexArray) -> RealArray:
    """Re a^H b, for each pair of columns."""
    result = np.zeros(first.shape[1])
    for i in range(first.shape[0]):
        for a in range(first.shape[1]):
            result[a] += first[i, a].real * second[i, a].real + first[i, a].imag * second[i, a].imag
    return result


@inner
def assign(target: ComplexArray, source: ComplexArray) -> None:
    """Copy a matrix. The same by a slice takes seconds to compile."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@inner
def longest_definite(matrix: ComplexArray, change: ComplexArray, longest: float) -> float:
    """The largest length up to `longest`, to 0.2%, for which matrix + length change is positive definite."""
    trial, low, high, length = np.empty(matrix.shape, np.complex128), 0.0, longest, longest
    for _ in range(60):
        for i in range(len(matrix)):
            for j in range(i + 1):
                trial[i, j] = matrix[i, j] + length * change[i, j]
        if cholesky(trial, trial):
            low = length
        else:
            high = length
        if high - low <= 0.002 * high:
            break
        length = (low + high) / 2
    return low


@inner
def eliminate(matrix: RealArray, pivots: IndexArray) -> None:
    """Gaussian elimination of the first len(pivots) variables, in place, with partial pivoting among their rows.

    The factors are stored as LAPACK stores them. The block of the other variables becomes the Schur complement.
    A singular matrix gives NaNs.
    """
    size, count = len(matrix), len(pivots)
    for k in range(count):
        pivot = k
        for i in range(k + 1, count):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        pivots[k] = pivot
        for j in range(size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        pivot_row = matrix[k, k + 1 :]
        for i in range(k + 1, size):
            ratio, row = matrix[i, k] / matrix[k, k], matrix[i, k + 1 :]
            matrix[i, k] = ratio
            for j in range(len(row)):
                row[j] -= ratio * pivot_row[j]


@inner
def substitute_forward(matrix: RealArray, pivots: IndexArray, right: RealArray) -> None:
    """Apply what `eliminate` did to a right-hand side, in place. Its last entries become the Schur complement's."""
    for k in range(len(pivots)):
        right[k], right[pivots[k]] = right[pivots[k]], right[k]
    for i in range(len(matrix)):
        total = right[i]
        for k in range(min(i, len(pivots))):
            total -= matrix[i, k] * right[k]
        right[i] = total


@inner
def substitute_back(matrix: RealArray, pivots: IndexArray, right: RealArray) -> None:
    """Solve for the eliminated variables in place, after `substitute_forward`, given the others at the end."""
    for k in range(len(pivots) - 1, -1, -1):
        total = right[k]
        for j in range(k + 1, len(matrix)):
            total -= matrix[k, j] * right[j]
        right[k] = total / matrix[k, k]
