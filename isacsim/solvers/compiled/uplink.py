"""The iteration on the virtual uplink that gives the least power for the SINR thresholds (docs/derivation.md).

`vectors` [r, n] are the K channels h_k and then the factors of the error covariances, and `owners` [n] their users.
"""

import math

import numpy as np

from isacsim.common.units import ComplexArray, IndexArray, RealArray
from isacsim.solvers.compiled.jit import compiled, inner
from isacsim.solvers.compiled.matrices import cholesky_of_sum, eliminate, substitute_back, substitute_forward

_MAX_STEPS = 200


@compiled
def mmse_directions(vectors: ComplexArray, owners: IndexArray, uplink: RealArray) -> ComplexArray:
    """The uplink's MMSE receivers [K, r]: unit vectors along (I + sum lambda_j C_j)^-1 h_k, for its powers lambda."""
    weights, rank = np.zeros(len(owners)), len(vectors)
    for a in range(len(owners)):
        weights[a] = uplink[owners[a]]
    factor = cholesky_of_sum(vectors, weights, 1.0)
    directions = np.zeros((len(uplink), rank), np.complex128)
    for k in range(len(uplink)):
        direction = directions[k]
        for i in range(rank):
            entry = vectors[i, k]
            for j in range(i):
                entry -= factor[i, j] * direction[j]
            direction[i] = entry * (1 / factor[i, i].real)
        for i in range(rank - 1, -1, -1):
            entry = direction[i]
            for j in range(i + 1, rank):
                entry -= factor[j, i].conjugate() * direction[j]
            direction[i] = entry * (1 / factor[i, i].real)
        power = 0.0
        for i in range(rank):
            power += direction[i].real ** 2 + direction[i].imag ** 2
        for i in range(rank):
            direction[i] *= 1 / math.sqrt(power)
    return directions


@compiled
def minimise_power(
    vectors: ComplexArray, owners: IndexArray, sinr: RealArray, noise: RealArray, uplink: RealArray
) -> tuple[ComplexArray, bool]:
    """Alternate between the MMSE receivers and the `uplink` powers [K], updated in place, that meet the thresholds.

    Returns the beams [r, K] along the last receivers, with the powers that meet the thresholds under this `noise`, and
    whether there are any: the receivers of the first powers may not do at all.
    """
    directions, is_met = np.zeros((len(sinr), len(vectors)), np.complex128), False
    for _ in range(_MAX_STEPS):
        new_directions, powers = mmse_directions(vectors, owners, uplink), np.ones(len(sinr))
        if not _solve_for_powers(vectors, owners, sinr, new_directions, powers, True):
            break
        directions, has_converged, is_met = new_directions, is_met, True
        for k in range(len(sinr)):
            has_converged = has_converged and powers[k] > (1 - 1e-7) * uplink[k]  # convergence is quadratic
            uplink[k] = powers[k]
        if has_converged:
            break
    powers, beams = noise.copy(), np.zeros((len(vectors), len(sinr)), np.complex128)
    if not (is_met and _solve_for_powers(vectors, owners, sinr, directions, powers, False)):
        return beams, False
    for i in range(len(vectors)):
        for k in range(len(sinr)):
            beams[i, k] = directions[k, i] * math.sqrt(powers[k])
    return beams, True


@inner
def _solve_for_powers(
    vectors: ComplexArray, owners: IndexArray, sinr: RealArray, directions: ComplexArray, noise: RealArray, is_up: bool
) -> bool:
    """Overwrite the `noise` with the powers p that solve A p = noise, or on the uplink A^T p = noise, for the coupling
    matrix A of these `directions` [K, r]. Returns whether all are positive.
    """
    users = len(sinr)
    matrix, pivots = np.zeros((users, users)), np.zeros(users, np.int64)
    for j in range(users):
        for a in range(len(owners)):
            gain = 0j
            for i in range(len(vectors)):
                gain += vectors[i, a].conjugate() * directions[j, i]
            row, column = (j, owners[a]) if is_up else (owners[a], j)
            matrix[row, column] += (gain.real**2 + gain.imag**2) * (1 / sinr[j] if a == j else -1.0)
    eliminate(matrix, pivots)
    substitute_forward(matrix, pivots, noise)
    substitute_back(matrix, pivots, noise)
    are_positive = True
    for k in range(users):
        are_positive = are_positive and 0 < noise[k] < np.inf
    return are_positive
