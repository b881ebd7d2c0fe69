"""Dual points to start from, each with its barrier weight t. `least` are the minimum-power beams [r, K].

If those beams and some R were optimal, B would be sum mu_k h_k h_k^H + Omega, with Omega = omega I - R^-2 and mu the
uplink powers of the beams under the noise Omega. The two starts differ in their guess at R.
"""

import contextlib

import numpy as np

from isacsim.beamforming.dual import DualPoint
from isacsim.beamforming.feasibility import coupling, water_filled
from isacsim.beamforming.recovery import rated
from isacsim.beamforming.reduction import ScaledProblem
from isacsim.common.linalg import abs2, cholesky, eigh, solve
from isacsim.common.units import ComplexArray, RealArray

_BARRIER_SHARE = 0.1


def water_filled_start(scaled: ScaledProblem, least: ComplexArray) -> tuple[DualPoint, float]:
    """R is water-filled, which is usually near the optimum. Omega is lifted a little, to keep B definite."""
    budget = scaled.antennas
    powers, vectors, level = water_filled(scaled, least)
    guess = sum((1 / powers).tolist()) + scaled.null_size / level
    doubt = max(guess - budget, budget / 1000)
    omega = level**-2 + 2 * _BARRIER_SHARE * doubt / scaled.rank / level
    point = _priced(scaled, least, vectors, omega - powers**-2)
    return _centred(point, max(guess - point.value, doubt / 10))


def minimum_power_start(scaled: ScaledProblem, least: ComplexArray) -> tuple[DualPoint, float]:
    """R is that of the beams alone, as where any sensing power would drown a user. Omega is halved while g rises.

    M then has huge eigenvalues. Newton's method shrinks these quickly, but grows them only slowly.
    """
    beams = rated(scaled, least)
    powers, vectors = eigh(beams.matrix @ beams.matrix.conj().T)
    values = np.maximum(powers, 1e-14 * powers[-1]) ** -2
    omega = 2 * values[0]
    point = _priced(scaled, least, vectors, omega - values)
    with contextlib.suppress(np.linalg.LinAlgError):  # B has become indefinite
        while (lower := _priced(scaled, least, vectors, omega / 2 - values)).value > point.value:
            omega, point = omega / 2, lower
    return _centred(point, min(beams.objective - point.value, 1e30))


def _priced(scaled: ScaledProblem, least: ComplexArray, vectors: ComplexArray, prices: RealArray) -> DualPoint:
    """The point for the Omega with these eigenvectors and eigenvalues."""
    multipliers = solve(coupling(scaled, least).T, prices @ abs2(vectors.conj().T @ least))
    matrix = (scaled.channel * multipliers) @ scaled.adjoint + (vectors * prices) @ vectors.conj().T
    return DualPoint(scaled, cholesky(matrix))


def _centred(point: DualPoint, gap: float) -> tuple[DualPoint, float]:
    barrier = _BARRIER_SHARE * max(gap, point.scaled.antennas / 1000) / point.scaled.rank
    point.centre(barrier)
    return point, barrier
