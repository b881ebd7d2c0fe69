"""A first dual point, from the minimum-power beams and the covariance that water-filling makes of them."""

import numpy as np

from isacsim.beamforming.dual import DualPoint
from isacsim.beamforming.feasibility import coupling, water_filled
from isacsim.beamforming.reduction import ScaledProblem
from isacsim.common.linalg import abs2, cholesky, solve
from isacsim.common.units import ComplexArray

_BARRIER_SHARE = 0.1
_LIFT = 2.0


def first_point(scaled: ScaledProblem, least: ComplexArray) -> tuple[DualPoint, float]:
    """A point near the central path, and its barrier weight t, for minimum-power beams `least` [r, K].

    If the water-filled R were optimal, B would be sum mu_k h_k h_k^H + Omega with Omega = omega I - R^-2, and mu
    the uplink powers of the same beams under the noise Omega. Omega is lifted a little, to keep B definite.
    """
    budget = scaled.antennas
    powers, vectors, level = water_filled(scaled, least)
    guess = sum((1 / powers).tolist()) + scaled.null_size / level
    doubt = max(guess - budget, budget / 1000)
    prices = (level**-2 + _LIFT * _BARRIER_SHARE * doubt / scaled.rank / level) - powers**-2
    multipliers = solve(coupling(scaled, least).T, prices @ abs2(vectors.conj().T @ least))
    stacked = np.concatenate([scaled.channel * np.sqrt(multipliers), vectors * np.sqrt(prices)], axis=1)
    point = DualPoint(scaled, cholesky(stacked @ stacked.conj().T))
    barrier = _BARRIER_SHARE * max(guess - point.value, doubt / 10, budget / 1000) / scaled.rank
    point.centre(barrier)
    return point, barrier
