"""The iterate of the primal-dual path for a convex criterion, in the symbols of docs/derivation.md.

Every array but y has a leading axis of sub-bands. A sub-band has r dimensions, n vectors u_a, K users, and C
multipliers x: the users' mu, then the omega of the power constraints and limits.
"""

import math
from typing import NamedTuple

import numpy as np

from isacsim.common.units import ComplexArray, IndexArray, RealArray
from isacsim.solvers.compiled.jit import compiled, inner
from isacsim.solvers.compiled.matrices import (
    adjoint,
    assign,
    cholesky,
    cholesky_of_sum,
    column_products,
    inverse_of_triangle,
    outer_sum,
    product,
)


class Dual(NamedTuple):
    """The dual problem, in which B = sum_a signs_a (the multiplier of its owner) u_a u_a^H.

    The first K vectors are the channels. The last s are the criterion's: their signs are -1, their owners count on
    from C, and their multipliers are `coefficients` times y.
    """

    vectors: ComplexArray  # u_a, [r, n]
    signs: RealArray  # [n]
    owners: IndexArray  # [n]
    costs: RealArray  # the noise powers, then the negated bounds: the dual function has costs . x, [C]
    rho: RealArray  # [K]
    coefficients: RealArray  # [s, M]


class Point(NamedTuple):
    """A point of the dual problem, with B = L L^H."""

    y: RealArray  # [M]
    slacks: RealArray  # x, then s_k = phi_k - mu_k, [C + K]
    factor: ComplexArray  # L, [r, r]
    inverse: ComplexArray  # L^-1, [r, r]
    whitened: ComplexArray  # L^-1 u_a, [r, n]
    units: ComplexArray  # a_k, the unit vectors along L^-1 h_k, [r, K]
    is_feasible: bool  # whether B > 0 and all slacks are positive. If not, the rest is incomplete


class Primal(NamedTuple):
    """The primal variables that go with a `Point`."""

    partners: RealArray  # of its slacks: each constraint's surplus, then nu, [C + K]
    sensing: ComplexArray  # S~ = L^H S L, [r, r]


@inner
def vector_weights(dual: Dual, band: int, multipliers: RealArray, y: RealArray) -> RealArray:
    """The weight of each u_a u_a^H in B, [n], from the first C of the `multipliers` and from y."""
    count, weights = dual.costs.shape[1], np.zeros(dual.signs.shape[1])
    for a in range(len(weights)):
        owner = dual.owners[band, a]
        if owner < count:
            weights[a] = dual.signs[band, a] * multipliers[owner]
        else:
            for m in range(len(y)):
                weights[a] -= dual.coefficients[band, owner - count, m] * y[m]
    return weights


@compiled
def dual_point(dual: Dual, multipliers: RealArray, y: RealArray) -> Point:
    """The point with these `multipliers` [bands, C or more] and this y."""
    bands, rank, vectors = dual.vectors.shape
    count, users = dual.costs.shape[1], dual.rho.shape[1]
    slacks, units = np.zeros((bands, count + users)), np.zeros((bands, rank, users), np.complex128)
    factor, inverse = np.zeros((bands, rank, rank), np.complex128), np.zeros((bands, rank, rank), np.complex128)
    whitened, is_feasible = np.zeros((bands, rank, vectors), np.complex128), True
    for band in range(bands):
        matrix = outer_sum(dual.vectors[band], vector_weights(dual, band, multipliers[band], y))
        is_feasible = is_feasible and cholesky(matrix, factor[band])
        if not is_feasible:
            break
        assign(inverse[band], inverse_of_triangle(factor[band]))
        assign(whitened[band], product(inverse[band], dual.vectors[band]))
        lengths = column_products(whitened[band], whitened[band])
        for i in range(count):
            slacks[band, i] = multipliers[band, i]
        for k in range(users):
            slacks[band, count + k] = 1 / (dual.rho[band, k] * lengths[k]) - multipliers[band, k]
            for i in range(rank):
                units[band, i, k] = whitened[band, i, k] * (1 / math.sqrt(lengths[k]))
        for i in range(count + users):
            is_feasible = is_feasible and slacks[band, i] > 0
    return Point(y, slacks, factor, inverse, whitened, units, is_feasible)


@compiled
def whitening_at(dual: Dual, multipliers: RealArray) -> ComplexArray:
    """Matrices T [bands, r, r] with T P T^H = I, where P has the positive terms of B at these `multipliers`."""
    bands, rank, _ = dual.vectors.shape
    result = np.zeros((bands, rank, rank), np.complex128)
    for band in range(bands):
        weights = vector_weights(dual, band, multipliers[band], np.zeros(0))
        assign(result[band], inverse_of_triangle(cholesky_of_sum(dual.vectors[band], weights, 1e-300)))
    return result


@inner
def user_powers(slacks: RealArray, partners: RealArray, users: int) -> RealArray:
    """p_k = nu_k phi_k [K] in one sub-band. The whitened beam of user k is sqrt(p_k) a_k."""
    powers, count = np.zeros(users), len(slacks) - users
    for k in range(users):
        powers[k] = partners[count + k] * (slacks[count + k] + slacks[k])
    return powers


@compiled
def duality_gap(point: Point, primal: Primal) -> float:
    """The gap that the iterate would certify if it were feasible: the slacks times their partners, and tr(B S)."""
    gap = 0.0
    for band in range(len(point.slacks)):
        for i in range(point.slacks.shape[1]):
            gap += point.slacks[band, i] * primal.partners[band, i]
        for i in range(primal.sensing.shape[1]):
            gap += primal.sensing[band, i, i].real
    return gap


@compiled
def beams_at(point: Point, primal: Primal) -> ComplexArray:
    """The users' beams and a square root of S, [bands, r, K + r]. On the path, they are feasible."""
    bands, rank, users = point.units.shape
    beams = np.zeros((bands, rank, users + rank), np.complex128)
    for band in range(bands):
        whitened, root = np.zeros((rank, users + rank), np.complex128), np.zeros((rank, rank), np.complex128)
        powers = user_powers(point.slacks[band], primal.partners[band], users)
        cholesky(primal.sensing[band], root)
        for i in range(rank):
            for k in range(users):
                whitened[i, k] = point.units[band, i, k] * math.sqrt(powers[k])
            for j in range(i + 1):
                whitened[i, users + j] = root[i, j]
        assign(beams[band], product(adjoint(point.inverse[band]), whitened))
    return beams


@compiled
def measure(dual: Dual, beams: ComplexArray) -> tuple[RealArray, RealArray, RealArray]:
    """Of `beams` [bands, r, streams]: z [M], each constraint's surplus [bands, C], and the sizes of those [bands, C].

    A user's surplus is its signal over its threshold, less its interference and noise. Those two are its size.
    """
    bands, _, vectors = dual.vectors.shape
    count, users = dual.costs.shape[1], dual.rho.shape[1]
    z, surplus, sizes = np.zeros(dual.coefficients.shape[2]), np.zeros((bands, count)), np.zeros((bands, count))
    for band in range(bands):
        received = product(adjoint(beams[band]), dual.vectors[band])
        for k in range(users):
            surplus[band, k] = (received[k, k].real ** 2 + received[k, k].imag ** 2) * (dual.rho[band, k] - 1)
            received[k, k] = 0
        gains = column_products(received, received)
        for a in range(vectors):
            owner = dual.owners[band, a]
            if owner < count:
                surplus[band, owner] -= dual.signs[band, a] * gains[a]
                sizes[band, owner] += gains[a]
            else:
                for m in range(len(z)):
                    z[m] += dual.coefficients[band, owner - count, m] * gains[a]
        for i in range(count):
            surplus[band, i] -= dual.costs[band, i]
            if i < users:
                sizes[band, i] += dual.costs[band, i]
            elif dual.costs[band, i]:
                sizes[band, i] = abs(dual.costs[band, i])
    return z, surplus, sizes


@compiled
def rounding_scale(dual: Dual, point: Point, beams: ComplexArray) -> float:
    """tr(R dB) over the machine precision, for the rounding error dB of B and the covariance R of the `beams`.

    Entry (i, j) of B is off by about eps sqrt(P_ii P_jj), where P adds up the magnitudes of B's terms.
    """
    total = 0.0
    for band in range(len(beams)):
        weights = vector_weights(dual, band, point.slacks[band], point.y)
        for i in range(beams.shape[1]):
            terms, power = 0.0, 0.0
            for a in range(len(weights)):
                terms += abs(weights[a]) * (dual.vectors[band, i, a].real ** 2 + dual.vectors[band, i, a].imag ** 2)
            for j in range(beams.shape[2]):
                power += beams[band, i, j].real ** 2 + beams[band, i, j].imag ** 2
            total += terms * power
    return total
