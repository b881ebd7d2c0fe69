"""Projection of nearly optimal beams onto their active constraints; the objective changes only to second order."""

import numpy as np

from isacsim.common.linalg import abs2, identity, solve, svd
from isacsim.common.units import ComplexArray
from isacsim.solvers.reduction import ScaledProblem

_MAX_VIOLATION = 1e-2  # relative; beyond it, the active constraints cannot be identified
_NEGLIGIBLE = 1e-13
_MAX_STEPS = 3


def project_onto_constraints(scaled: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    """Remove small violations of the SINR and per-antenna power constraints from `beams` [N, streams].

    It takes a few Gauss-Newton steps on the constraints that are violated or nearly so. Each is the smallest step in a
    norm that weights the change in what a user receives by the inverse of that user's interference and noise. Beams
    with a large violation, or none, are returned as they are.
    """
    users = len(scaled.sinr)
    # Constraint i is sum_j signs_ij |gains_ij|^2 + constants_i >= 0: first the users', then the antennas'.
    signs = -np.ones((users + scaled.antennas, beams.shape[1]))
    signs[range(users), range(users)] = 1 / scaled.sinr
    constants = np.concatenate([-scaled.noise, np.ones(scaled.antennas)])
    active = None
    for _ in range(_MAX_STEPS):
        gains = np.vstack([scaled.adjoint @ beams, beams])
        rows, terms = signs * gains, signs * abs2(gains)
        slacks = terms.sum(axis=1) + constants
        sizes = np.maximum(terms, 0).sum(axis=1) + np.maximum(constants, 0)
        violation = -(slacks / np.maximum(sizes, 1e-300)).min()
        if not _NEGLIGIBLE < violation < _MAX_VIOLATION:
            break
        if active is None:
            active = slacks < 10 * violation * sizes
            # `root` is (I + sum h_k h_k^H / (interference + noise of user k))^(-1/2), which defines the norm.
            left, values, _ = svd(scaled.channel * (sizes - slacks)[:users] ** -0.5)
            root = identity(scaled.antennas) + (left * ((1 + values**2) ** -0.5 - 1)) @ left.conj().T
            columns = np.hstack([root @ scaled.channel, root])[:, active]
            overlaps, moves = columns.conj().T @ columns, root @ columns
        rows = rows[active]
        gram = (overlaps * (rows.conj() @ rows.T)).real
        gram.flat[:: len(gram) + 1] *= 1 + 1e-12
        beams = beams - (moves * solve(gram, slacks[active] / 2)) @ rows
    return beams
