"""Each sub-band's part of Newton's step along the path, in the symbols of docs/derivation.md and of `iterate`.

A sub-band's variables are, in this order: the relative changes of x [C] and of nu [K], and the changes of the
multipliers of the criterion's s vectors. The first two kinds are eliminated, which leaves one system for dz.
"""

from typing import NamedTuple

import numpy as np

from isacsim.common.units import ComplexArray, IndexArray, RealArray
from isacsim.solvers.compiled.iterate import Dual, Point, Primal, user_powers, vector_weights
from isacsim.solvers.compiled.jit import compiled, inner
from isacsim.solvers.compiled.matrices import (
    adjoint,
    assign,
    column_products,
    eliminate,
    longest_definite,
    outer_sum,
    product,
    substitute_back,
    substitute_forward,
)


class Aim(NamedTuple):
    """What a step is to reach, in each sub-band."""

    products: RealArray  # of each slack and its partner, [C + K]
    sensing: ComplexArray  # S~ + dS~ + (E S~ + S~ E) / 2, [r, r]
    covariance: ComplexArray  # that, plus W and its second-order change, [r, r]
    bends: RealArray  # the second-order change of nu_k phi_k, [K]


class Step(NamedTuple):
    """A direction from an iterate."""

    z: RealArray  # dz, [M]
    y: RealArray  # dy, [M]
    slacks: RealArray  # their relative changes, [bands, C + K]
    partners: RealArray  # likewise
    change: ComplexArray  # E = L^-1 dB L^-H, [bands, r, r]
    sensing: ComplexArray  # dS~, [bands, r, r]


@inner
def _variables(dual: Dual, band: int, slacks: RealArray) -> tuple[IndexArray, RealArray]:
    """For each vector, the variable on which its weight in B depends, and the derivative of that weight: both [n]."""
    count, users, vectors = dual.costs.shape[1], dual.rho.shape[1], dual.signs.shape[1]
    variables, slopes = np.zeros(vectors, np.int64), np.zeros(vectors)
    for a in range(vectors):
        owner = dual.owners[band, a]
        variables[a] = owner if owner < count else owner + users
        slopes[a] = dual.signs[band, a] * (slacks[owner] if owner < count else 1.0)
    return variables, slopes


@compiled
def linearise(dual: Dual, point: Point, primal: Primal) -> tuple[RealArray, IndexArray]:
    """Each sub-band's Newton matrix after `eliminate`, and its pivots.

    The last block [s, s] is then the derivative of the gains along the criterion's vectors by their multipliers. nu
    stays a variable, as eliminating it first would add terms of the size 1 / t that swamp the rest.
    """
    bands, rank, vectors = dual.vectors.shape
    count, users = dual.costs.shape[1], dual.rho.shape[1]
    size = count + users + dual.coefficients.shape[1]
    matrices, pivots = np.zeros((bands, size, size)), np.zeros((bands, count + users), np.int64)
    for band in range(bands):
        matrix, whitened = matrices[band], point.whitened[band]
        slacks, partners = point.slacks[band], primal.partners[band]
        variables, slopes = _variables(dual, band, slacks)
        powers = user_powers(slacks, partners, users)

        # Re tr(E (2 W + S~) E) follows from two Gram matrices of the whitened vectors.
        load = outer_sum(point.units[band], powers)
        for i in range(rank):
            for j in range(rank):
                load[i, j] = 2 * load[i, j] + primal.sensing[band, i, j]
        rows = adjoint(whitened)
        gram, loaded = product(rows, whitened), product(rows, product(load, whitened))
        for a in range(vectors):
            for b in range(vectors):
                overlap = gram[a, b].real * loaded[a, b].real + gram[a, b].imag * loaded[a, b].imag
                matrix[variables[a], variables[b]] += slopes[a] * slopes[b] * overlap

        for k in range(users):
            along = np.zeros(size)  # zeta_k = a_k^H E a_k, for each variable
            for a in range(vectors):
                along[variables[a]] += slopes[a] * (gram[k, a].real ** 2 + gram[k, a].imag ** 2) / gram[k, k].real
            for i in range(size):
                weight = 2 * powers[k] * along[i]
                for j in range(size):
                    matrix[i, j] -= weight * along[j]
            for i in range(size):
                rate = powers[k] * along[i] - (slacks[k] * partners[count + k] if i == k else 0.0)  # nu_k ds_k
                matrix[i, count + k] -= rate
                matrix[count + k, i] -= rate
        for i in range(count + users):
            matrix[i, i] += slacks[i] * partners[i] * (1.0 if i < count else -1.0)
        eliminate(matrix, pivots[band])
    return matrices, pivots


@inner
def aim_at(point: Point, primal: Primal, barrier: float) -> Aim:
    """The aim of Newton's step towards the path at t = `barrier`."""
    bands, rank, users = point.units.shape
    products, bends = np.zeros((bands, point.slacks.shape[1])), np.zeros((bands, users))
    sensing, covariance = np.zeros((bands, rank, rank), np.complex128), np.zeros((bands, rank, rank), np.complex128)
    for band in range(bands):
        powers = user_powers(point.slacks[band], primal.partners[band], users)
        assign(covariance[band], outer_sum(point.units[band], powers))
        for i in range(rank):
            sensing[band, i, i] = barrier
            covariance[band, i, i] += barrier
        for i in range(products.shape[1]):
            products[band, i] = barrier
    return Aim(products, sensing, covariance, bends)


@inner
def correct(aim: Aim, point: Point, primal: Primal, first: Step, share: float) -> None:
    """Change the `aim` so that a step also takes back `share` times the second-order errors of the step `first`.

    That of W is the least reliable far from the path, and is taken back by the square of the share.
    """
    bands, rank, users = point.units.shape
    count = point.slacks.shape[1] - users
    for band in range(bands):
        slacks, partners = point.slacks[band], primal.partners[band]
        change, units, powers = first.change[band], point.units[band], user_powers(slacks, partners, users)
        for i in range(count + users):
            aim.products[band, i] -= share * slacks[i] * partners[i] * first.slacks[band, i] * first.partners[band, i]

        # a_k turns by d = zeta_k a_k - E a_k, and to second order by -E d - |d|^2 a_k.
        turns = product(change, units)
        along = column_products(units, turns)
        for i in range(rank):
            for k in range(users):
                turns[i, k] = along[k] * units[i, k] - turns[i, k]
        lengths, second = column_products(turns, turns), product(change, turns)
        for k in range(users):
            aim.bends[band, k] = -share * powers[k] * lengths[k]
            for i in range(rank):
                turn = first.partners[band, count + k] * turns[i, k] - second[i, k] - lengths[k] * units[i, k]
                second[i, k] = powers[k] * turn
        mixed, squared = product(second, adjoint(units)), outer_sum(turns, powers)
        crossed = product(change, first.sensing[band])
        for i in range(rank):
            for j in range(rank):
                of_sensing = -0.5 * (crossed[i, j] + crossed[j, i].conjugate())
                aim.sensing[band, i, j] += share * of_sensing
                of_users = mixed[i, j] + mixed[j, i].conjugate() + squared[i, j]
                aim.covariance[band, i, j] += share * (of_sensing + share * of_users)


@inner
def right_sides(
    dual: Dual, point: Point, primal: Primal, matrices: RealArray, pivots: IndexArray, aim: Aim
) -> tuple[RealArray, RealArray]:
    """Each sub-band's right-hand side after the elimination, and the z [M] that a step with dy = 0 would reach."""
    count, users = dual.costs.shape[1], dual.rho.shape[1]
    rights, z = np.zeros((len(matrices), matrices.shape[1])), np.zeros(len(point.y))
    for band in range(len(rights)):
        right, slacks, partners = rights[band], point.slacks[band], primal.partners[band]
        variables, slopes = _variables(dual, band, slacks)
        gains = column_products(point.whitened[band], product(aim.covariance[band], point.whitened[band]))
        for a in range(len(gains)):
            right[variables[a]] += slopes[a] * gains[a]
        for i in range(count):
            right[i] += slacks[i] * dual.costs[band, i] + aim.products[band, i]
        for k in range(users):
            nu = partners[count + k]
            right[k] -= slacks[k] * nu
            right[count + k] = slacks[count + k] * nu - aim.products[band, count + k] + aim.bends[band, k]
        substitute_forward(matrices[band], pivots[band], right)
        for a in range(dual.coefficients.shape[1]):
            for m in range(len(z)):
                z[m] -= dual.coefficients[band, a, m] * right[count + users + a]
    return rights, z


@inner
def complete(
    dual: Dual,
    point: Point,
    primal: Primal,
    matrices: RealArray,
    pivots: IndexArray,
    aim: Aim,
    rights: RealArray,
    dz: RealArray,
    dy: RealArray,
) -> Step:
    """The whole step, once the sub-bands' common dz and dy are known. It overwrites the `rights`."""
    bands, rank, _ = dual.vectors.shape
    count, users = dual.costs.shape[1], dual.rho.shape[1]
    slacks, partners = np.zeros((bands, count + users)), np.zeros((bands, count + users))
    changes, sensing = np.zeros((bands, rank, rank), np.complex128), np.zeros((bands, rank, rank), np.complex128)
    for band in range(bands):
        solution, moves = rights[band], np.zeros(count)
        for a in range(dual.coefficients.shape[1]):
            solution[count + users + a] = 0.0
            for m in range(len(dy)):
                solution[count + users + a] += dual.coefficients[band, a, m] * dy[m]
        substitute_back(matrices[band], pivots[band], solution)
        for i in range(count + users):
            both = aim.products[band, i] / (point.slacks[band, i] * primal.partners[band, i]) - 1
            if i < count:
                slacks[band, i], partners[band, i] = solution[i], both - solution[i]
                moves[i] = solution[i] * point.slacks[band, i]
            else:
                slacks[band, i], partners[band, i] = both - solution[i], solution[i]

        assign(changes[band], outer_sum(point.whitened[band], vector_weights(dual, band, moves, dy)))
        crossed = product(changes[band], primal.sensing[band])
        for i in range(rank):
            for j in range(i + 1):
                kept = primal.sensing[band, i, j] + 0.5 * (crossed[i, j] + crossed[j, i].conjugate())
                sensing[band, i, j] = aim.sensing[band, i, j] - kept
                sensing[band, j, i] = sensing[band, i, j].conjugate()
    return Step(dz, dy, slacks, partners, changes, sensing)


@inner
def longest_length(primal: Primal, step: Step, longest: float) -> float:
    """The length, at most `longest`, at which the step first reaches a boundary. It is 0 if the step is not finite."""
    bands, rank, _ = step.change.shape
    identity = np.zeros((rank, rank), np.complex128)
    for i in range(rank):
        identity[i, i] = 1.0
    for band in range(bands):
        for i in range(step.slacks.shape[1]):
            fall = -min(step.slacks[band, i], step.partners[band, i])
            if fall * longest > 1:
                longest = 1 / fall
    for band in range(bands):
        longest = longest_definite(identity, step.change[band], longest)
        longest = longest_definite(primal.sensing[band], step.sensing[band], longest)
    return longest
