"""The iteration on the virtual uplink that gives the least power for the SINR thresholds (docs/derivation.md).

`vectors` [r, n] are the K channels h_k and then the factors of the error covariances, and `owners` [n] their users.
"""

import math

import numpy as np

from isacsim.common.units import ComplexArray, IndexArray, RealArray
from isacsim.solvers.compiled.jit import compiled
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
    vectors: ComplexArray, owners: IndexArray, sinr: RealArray, uplink: RealArray
) -> tuple[ComplexArray, bool]:
    """Alternate between the MMSE receivers and the `uplink` powers [K], updated in place, that meet the thresholds.

    Returns the last receivers [K, r], and whether the receivers of the first powers could meet the thresholds at all.
    """
    users = len(sinr)
    pivots = np.zeros(users, np.int64)
    directions = np.zeros((users, len(vectors)), np.complex128)
    for step in range(_MAX_STEPS):
        new_directions = mmse_directions(vectors, owners, uplink)
        coupling, powers = np.zeros((users, users)), np.zeros(users)  # the transpose of A
        for j in range(users):
            powers[j] = 1.0
            for a in range(len(owners)):
                gain = 0j
                for i in range(len(vectors)):
                    gain += vectors[i, a].conjugate() * new_directions[j, i]
                coupling[j, owners[a]] += (gain.real**2 + gain.imag**2) * (1 / sinr[j] if a == j else -1.0)
        eliminate(coupling, pivots)
        substitute_forward(coupling, pivots, powers)
        substitute_back(coupling, pivots, powers)
        for k in range(users):
            if not 0 < powers[k] < np.inf:
                return directions, step > 0
        directions, has_converged = new_directions, step > 0
        for k in range(users):
            has_converged = has_converged and powers[k] > (1 - 1e-7) * uplink[k]  # convergence is quadratic
            uplink[k] = powers[k]
        if has_converged:
            break
    return directions, True
