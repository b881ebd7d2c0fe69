"""Beams that meet the targets with R = I, which no design can beat. In scaled units."""

import numpy as np

from isacsim.common.linalg import abs2, column_dot, identity, square_root, svd
from isacsim.solvers.recovery import Beams, rated
from isacsim.solvers.reduction import ScaledProblem

_MOST_TRIES = 20


def isotropic_beams(scaled: ScaledProblem) -> Beams | None:
    """Look for V with V V^H = I and Re h_k^H v_k >= s_k, among the polar factors of h Diag(d).

    None if a nuclear norm below d.s shows that there is none, or if the search is undecided.
    """
    needed_power = (1 + scaled.noise) / scaled.rho
    if max(needed_power.tolist()) >= 1:
        return None
    needed = weights = np.sqrt(needed_power)
    for _ in range(_MOST_TRIES):
        left, values, right = svd(scaled.channel * weights)
        if sum(values.tolist()) < weights @ needed:
            return None
        beams = left @ right
        reached = column_dot(scaled.channel, beams).real
        if all((reached >= needed).tolist()):
            return rated(scaled, beams)
        weights = weights * np.sqrt(np.maximum(1 - reached**2, 1e-12) / (1 - needed_power))
        weights /= weights.max()
    return None


def degenerate_beams(scaled: ScaledProblem) -> Beams | None:
    """Theorem 4(b): every user's beam along one channel h_l, where that leaves room for R = I."""
    overlap = np.maximum(abs2(scaled.adjoint @ scaled.channel), 1e-150)
    powers = ((1 + scaled.noise) / scaled.rho)[:, None] / overlap
    best = powers.sum(axis=0).argmin()
    if powers[:, best].sum() >= 1:
        return None
    user_beams = scaled.channel[:, best, None] * np.sqrt(powers[:, best])
    sensing = square_root(identity(scaled.rank) - user_beams @ user_beams.conj().T)
    return rated(scaled, np.hstack([user_beams, sensing]))
