"""Moving nearly optimal beams onto the constraints that bind, which costs the objective only to second order."""

import numpy as np

from isacsim.common.linalg import abs2, identity, solve, svd
from isacsim.common.units import ComplexArray
from isacsim.solvers.reduction import ScaledProblem

_FAR = 1e-2  # a relative miss beyond which the binding constraints cannot be told
_MET = 1e-13
_MOST_STEPS = 3


def polished(scaled: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    """Gauss-Newton steps on the SINR and antenna constraints that `beams` [N, streams] miss or all but miss.

    A step is the least in a norm that counts what a user hears against the interference and noise that it has.
    """
    users = len(scaled.sinr)
    signs = -np.ones((users + scaled.antennas, beams.shape[1]))
    signs[range(users), range(users)] = 1 / scaled.sinr
    constants = np.concatenate([-scaled.noise, np.ones(scaled.antennas)])
    binding = None
    for _ in range(_MOST_STEPS):
        gains = np.vstack([scaled.adjoint @ beams, beams])
        rows, terms = signs * gains, signs * abs2(gains)
        slacks, sizes = terms.sum(axis=1) + constants, np.maximum(terms, 0).sum(axis=1) + np.maximum(constants, 0)
        miss = -(slacks / np.maximum(sizes, 1e-300)).min()
        if not _MET < miss < _FAR:
            break
        if binding is None:
            binding = slacks < 10 * miss * sizes
            left, values, _ = svd(scaled.channel * (sizes - slacks)[:users] ** -0.5)
            root = identity(scaled.antennas) + (left * ((1 + values**2) ** -0.5 - 1)) @ left.conj().T
            columns = np.hstack([root @ scaled.channel, root])[:, binding]
            overlaps, moves = columns.conj().T @ columns, root @ columns
        rows = rows[binding]
        gram = (overlaps * (rows.conj() @ rows.T)).real
        gram.flat[:: len(gram) + 1] *= 1 + 1e-12
        beams = beams - (moves * solve(gram, slacks[binding] / 2)) @ rows
    return beams
