"""Low-rank matrices: their orthonormal bases, and the compressed derivatives of a Fisher criterion."""

import math

import numpy as np

from isacsim.common.units import ComplexArray
from isacsim.solvers.compiled.jit import compiled, inner
from isacsim.solvers.compiled.matrices import adjoint, product


@inner
def row_basis(rest: ComplexArray, negligible: float) -> ComplexArray:
    """Orthonormal rows [rank, columns] that span those of `rest`, which is overwritten.

    This is Gram-Schmidt with pivoting: the longest row that is left is taken next, until none is longer than the
    fraction `negligible` of the first.
    """
    rows, columns = rest.shape
    basis, powers = np.zeros((min(rows, columns), columns), np.complex128), np.zeros(rows)
    for i in range(rows):
        powers[i] = _project_out(rest[i], basis[0])
    rank, least = 0, 0.0
    while rank < len(basis):
        longest = 0
        for i in range(rows):
            longest = i if powers[i] > powers[longest] else longest
        if not powers[longest] > least:
            break
        least, power = max(least, negligible**2 * powers[longest]), powers[longest]
        for k in range(rank):  # once more, as rounding has left a little of the earlier rows
            power = _project_out(rest[longest], basis[k])
        for j in range(columns):
            basis[rank, j] = rest[longest, j] * (1 / math.sqrt(power))
        for i in range(rows):
            powers[i] = _project_out(rest[i], basis[rank])
        rank += 1
    return basis[:rank]


@inner
def _project_out(row: ComplexArray, unit: ComplexArray) -> float:
    """Subtract from the `row` its part along the `unit` vector, and return the squared length of the rest."""
    along, power = 0j, 0.0
    for j in range(len(row)):
        along += row[j] * unit[j].conjugate()
    for j in range(len(row)):
        row[j] -= along * unit[j]
        power += row[j].real ** 2 + row[j].imag ** 2
    return power


@compiled
def compress(jacobians: ComplexArray, negligible: float) -> tuple[ComplexArray, ComplexArray]:
    """The `directions` and `cores` of a `FisherModel`, from dense derivatives [parameters, rows, tx_antennas].

    The directions are a basis of the derivatives' common row space. The cores are their coordinates in it and in a
    basis of their column space. Each derivative is normalised meanwhile, so that a small one loses no accuracy.
    """
    parameters, rows, antennas = jacobians.shape
    scales, scaled = np.zeros(parameters), np.empty((parameters * rows, antennas), np.complex128)
    for p in range(parameters):
        power = 0.0
        for i in range(rows):
            for j in range(antennas):
                power += jacobians[p, i, j].real ** 2 + jacobians[p, i, j].imag ** 2
        scales[p] = 1 / math.sqrt(power) if power else 0.0
        for i in range(rows):
            for j in range(antennas):
                scaled[p * rows + i, j] = jacobians[p, i, j] * scales[p]
    directions = adjoint(_at_least_one(row_basis(scaled, negligible)))

    width = directions.shape[1]
    narrow = product(jacobians.reshape(parameters * rows, antennas), directions)
    columns = np.empty((parameters * width, rows), np.complex128)
    for p in range(parameters):
        for i in range(rows):
            for j in range(width):
                columns[p * width + j, i] = narrow[p * rows + i, j] * scales[p]
    left = _at_least_one(row_basis(columns, negligible))

    cores = np.zeros((parameters, len(left), width), np.complex128)
    for p in range(parameters):
        for m in range(len(left)):
            for i in range(rows):
                for j in range(width):
                    cores[p, m, j] += left[m, i].conjugate() * narrow[p * rows + i, j]
    return directions, cores


@inner
def _at_least_one(basis: ComplexArray) -> ComplexArray:
    """The `basis`, or the first axis in place of an empty one."""
    if not len(basis):
        basis = np.zeros((1, basis.shape[1]), np.complex128)
        basis[0, 0] = 1.0
    return basis


@compiled
def echo_rows(cores: ComplexArray, beams: ComplexArray, negligible: float) -> ComplexArray:
    """Each of the `cores` [p, m, d] times the `beams` [d, streams], as a row [p, m streams].

    A row whose squared length is under `negligible` times that of its core is set to zero.
    """
    parameters, height, width = cores.shape
    rows = product(cores.reshape(parameters * height, width), beams).reshape(parameters, height * beams.shape[1])
    for p in range(parameters):
        power = 0.0
        for j in range(rows.shape[1]):
            power += rows[p, j].real ** 2 + rows[p, j].imag ** 2
        for m in range(height):
            for j in range(width):
                power -= negligible * (cores[p, m, j].real ** 2 + cores[p, m, j].imag ** 2)
        if power <= 0:
            for j in range(rows.shape[1]):
                rows[p, j] = 0
    return rows
