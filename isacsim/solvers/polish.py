"""Projection of nearly optimal beams onto their active constraints; the objective changes only to second order."""

import numpy as np

from isacsim.common.linalg import abs2, solve, svd
from isacsim.common.units import ComplexArray
from isacsim.solvers.feasibility import user_vectors
from isacsim.solvers.reduction import ScaledProblem

_MAX_VIOLATION = 1e-2  # relative; beyond it, the active constraints cannot be identified
_NEGLIGIBLE = 1e-13
_MAX_STEPS = 3


def project_onto_constraints(scaled: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    """Remove small violations of the SINR constraints, the power constraints and the limits from `beams` [r, streams].

    It takes a few Gauss-Newton steps on the constraints that are violated or nearly so. Each is the smallest step in a
    norm that weights the change along a constraint's vectors by the inverse of the power that it tolerates there. Beams
    with a large violation, or none, are returned as they are.
    """
    users, limits = scaled.users, scaled.constraints
    vectors, owners = user_vectors(scaled)
    # Constraint i is constants_i + the sum of signs_aj |u_a^H w_j|^2 over its vectors a >= 0. The users' are first.
    signs = -np.append(np.ones(len(owners)), limits.forms.signs)[:, None] * np.ones(beams.shape[1])
    signs[range(users), range(users)] = 1 / scaled.sinr
    vectors, owners = np.hstack([vectors, limits.forms.vectors]), np.append(owners, users + limits.forms.owners)
    constants, active = np.append(-scaled.noise, limits.bounds), None
    for _ in range(_MAX_STEPS):
        gains = vectors.conj().T @ beams
        rows, terms = signs * gains, signs * abs2(gains)
        slacks = np.bincount(owners, terms.sum(axis=1)) + constants
        sizes = np.bincount(owners, np.maximum(terms, 0).sum(axis=1)) + np.maximum(constants, 0) + 1e-300
        violation = -(slacks / sizes).min()
        if not _NEGLIGIBLE < violation < _MAX_VIOLATION:
            break
        if active is None:
            active = slacks < 10 * violation * sizes
            # `root` is (I + sum u_a u_a^H / the power that its constraint tolerates)^(-1/2), which defines the norm.
            left, values, _ = svd(vectors * np.maximum(sizes, sizes - slacks)[owners] ** -0.5)
            root = (left * (1 + values**2) ** -0.5) @ left.conj().T
        else:
            active |= slacks < 0
        used = active[owners]
        columns, rows, sums = (
            root @ vectors[:, used],
            rows[used],
            (owners[used] == np.flatnonzero(active)[:, None]) * 1.0,
        )
        gram = sums @ ((columns.conj().T @ columns) * (rows.conj() @ rows.T)).real @ sums.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-12
        beams = beams - (root @ columns * (solve(gram, slacks[active] / 2) @ sums)) @ rows
    return beams
