"""Feasible beams with the isotropic covariance R = I, the least tr(R^-1) possible. In scaled units."""

import numpy as np

from isacsim.common.linalg import abs2, column_dot, identity, square_root, svd
from isacsim.solvers.recovery import Beams, scaled_to_budget
from isacsim.solvers.reduction import ScaledProblem

_MAX_TRIES = 20


def isotropic_beams(scaled: ScaledProblem, whole: ScaledProblem) -> Beams | None:
    """Search for user beams V [r, K] that meet the SINR thresholds with R = V V^H = I, in the reduced problem `scaled`.

    R = I must also keep the limits of `whole`, which is the same problem with its limits and errors. User k needs
    Re h_k^H v_k >= s_k, with s_k^2 = (1 + tr E_k + n_k) / rho_k. For weights d, the polar factor of H Diag(d)
    maximises the weighted sum of the left sides, and that maximum is the nuclear norm. The weights of users who fall
    short are raised until all are served. Returns None if a nuclear norm below d . s shows that no such V exists, or if
    the search is undecided.
    """
    if whole.limits and whole.limits.excess(identity(whole.rank)).max() > 1e-12:
        return None
    needed_power = (1 + whole.leakage(identity(whole.rank)) + scaled.noise) / scaled.rho
    if max(needed_power.tolist()) >= 1:
        return None
    needed = weights = np.sqrt(needed_power)
    for _ in range(_MAX_TRIES):
        left, values, right = svd(scaled.channel * weights)
        if sum(values.tolist()) < weights @ needed:
            return None
        beams = left @ right
        reached = column_dot(scaled.channel, beams).real
        if all((reached >= needed).tolist()):
            return scaled_to_budget(scaled, beams)
        weights = weights * np.sqrt(np.maximum(1 - reached**2, 1e-12) / (1 - needed_power))
        weights /= weights.max()
    return None


def degenerate_beams(scaled: ScaledProblem) -> Beams | None:
    """The optimum in the degenerate case of the paper's Theorem 4(b), or None if that case does not hold.

    Every user's beam points along the same channel h_l. If their powers add up to less than 1, sensing beams complete
    the covariance to R = I.
    """
    overlap = np.maximum(abs2(scaled.adjoint @ scaled.channel), 1e-150)
    powers = ((1 + scaled.noise) / scaled.rho)[:, None] / overlap
    best = powers.sum(axis=0).argmin()
    if powers[:, best].sum() >= 1:
        return None
    user_beams = scaled.channel[:, best, None] * np.sqrt(powers[:, best])
    sensing = square_root(identity(scaled.rank) - user_beams @ user_beams.conj().T)
    return scaled_to_budget(scaled, np.hstack([user_beams, sensing]))
