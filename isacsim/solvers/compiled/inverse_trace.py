"""The value, gradient and Hessian of a sum of weighted Cramér-Rao bounds, by the entries of the Fisher matrices."""

import math

import numpy as np

from isacsim.common.units import RealArray
from isacsim.solvers.compiled.jit import compiled


@compiled
def inverse_trace_derivatives(
    entries: RealArray, priors: RealArray, weights: RealArray, errors: RealArray
) -> tuple[float, RealArray, RealArray, float]:
    """F = sum tr(C^T J^-1 C) over some terms, each with its own J = prior + the echo's part, and C^T = `weights`.

    `entries` has the lower triangle of each term's echo part, row by row. `priors` is [terms, p, p] and `weights`
    [terms, q, p]. With beta = C^T J^-1 and G = beta^T beta, dF = -tr(G dJ) and d^2 F = 2 tr(G dJ J^-1 dJ). Returns F,
    which is infinite unless each J > 0, its gradient, the blocks of its Hessian, and sum |beta errors|^2.
    """
    terms, weighted, size = weights.shape
    count = size * (size + 1) // 2
    gradient, hessian = np.zeros(terms * count), np.zeros((terms, count, count))
    value, error = 0.0, 0.0
    for term in range(terms):
        first = term * count
        inverse = np.zeros((size, size))  # J, then its inverse by Gauss-Jordan elimination
        for i in range(size):
            for j in range(i + 1):
                inverse[i, j] = inverse[j, i] = priors[term, i, j] + entries[first + i * (i + 1) // 2 + j]
        for k in range(size):
            pivot = inverse[k, k]
            if not pivot > 0:
                return math.inf, gradient, hessian, 0.0
            inverse[k, k] = 1.0
            for j in range(size):
                inverse[k, j] /= pivot
            for i in range(size):
                if i != k:
                    ratio, inverse[i, k] = inverse[i, k], 0.0
                    for j in range(size):
                        inverse[i, j] -= ratio * inverse[k, j]

        outer, beta = np.zeros((size, size)), np.zeros(size)  # G, and one row of beta
        for c in range(weighted):
            for i in range(size):
                beta[i] = 0.0
                for j in range(size):
                    beta[i] += weights[term, c, j] * inverse[j, i]
                value += beta[i] * weights[term, c, i]
            for i in range(size):
                for j in range(size):
                    outer[i, j] += beta[i] * beta[j]
                    error += beta[i] * beta[j] * errors[term, i, j]

        for i in range(size):
            for j in range(i + 1):
                row, share = i * (i + 1) // 2 + j, 0.5 if i == j else 1.0  # an entry off the diagonal is two
                gradient[first + row] = -2 * share * outer[i, j]
                for k in range(size):
                    for m in range(k + 1):
                        both = outer[i, k] * inverse[j, m] + outer[j, m] * inverse[i, k]
                        both += outer[i, m] * inverse[j, k] + outer[j, k] * inverse[i, m]
                        hessian[term, row, k * (k + 1) // 2 + m] = share * (1.0 if k == m else 2.0) * both
    return value, gradient, hessian, error
