"""Dual points to start from, each with its barrier weight t. `least` are the minimum-power beams [r, K].

If those beams and some R were optimal, B would be sum mu_k h_k h_k^H + Omega, with Omega = omega I - R^-2 and mu the
uplink powers of the beams under the noise Omega. The starts differ in their guess at R.
"""

import contextlib

import numpy as np

from isacsim.common.batch import Numbers, larger, per_vector, times, total
from isacsim.common.linalg import abs2, adjoint, cholesky, eigh, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import AntennaDualPoint, DualPoint
from isacsim.solvers.feasibility import MinimumPower, coupling, water_filled
from isacsim.solvers.recovery import rated
from isacsim.solvers.reduction import ScaledProblem

_BARRIER_SHARE = 0.1


def water_filled_start(scaled: ScaledProblem, least: ComplexArray) -> tuple[DualPoint, Numbers]:
    """R is water-filled, which is usually near the optimum. Omega is lifted a little, to keep B definite."""
    budget = scaled.antennas
    powers, vectors, level = water_filled(scaled, least)
    guess = total(1 / powers) + scaled.null_size / level
    doubt = larger(guess - budget, budget / 1000)
    omega = level**-2 + 2 * _BARRIER_SHARE * doubt / scaled.rank / level
    point = _priced(scaled, least, vectors, per_vector(omega) - powers**-2)
    return _centred(point, larger(guess - point.value, doubt / 10))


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


def antenna_starts(least_peak: MinimumPower, least_total: MinimumPower) -> list[tuple[DualPoint, float]]:
    """Starting points and their t under per-antenna power constraints, the one with the highest dual value first.

    `least_peak` are the beams of least peak antenna power, and `least_total` the reduced ones of least total power.
    """
    scaled, starts = least_total.scaled, []
    with contextlib.suppress(np.linalg.LinAlgError):
        starts.append(_peak_power_start(scaled, least_peak))
    point, barrier = water_filled_start(scaled, least_total.beams)
    starts.append((AntennaDualPoint(scaled, point.factor, np.full(scaled.antennas, point.omega), barrier), barrier))
    return sorted(starts, key=lambda start: -start[0].value)


def _peak_power_start(scaled: ScaledProblem, least: MinimumPower) -> tuple[DualPoint, float]:
    """The multipliers of the least power, which dominate where little power is left, at their best length.

    Their N by N matrix B' becomes B = (U^H B'^-1 U)^-1, which has the same mu, and U B U^H <= B'. Lowering
    the uplink powers in B' gives M large eigenvalues, which nearly parallel users need and steps grow only slowly.
    """
    margin = max(1 - least.total / scaled.antennas, 1e-9)
    omega, channel = least.prices + 0.1 * margin, least.scaled.channel
    whole = (channel * (least.uplink * (1 - 0.75 * margin))) @ channel.conj().T + np.diag(least.prices)
    factor = cholesky(np.linalg.inv(scaled.basis.conj().T @ solve(whole, scaled.basis)))
    point = AntennaDualPoint(scaled, factor, omega)
    length = point.roots.sum() / (omega.sum() - point.multipliers @ scaled.noise)
    barrier = _BARRIER_SHARE * abs(length) * point.roots.sum() / scaled.antennas
    return AntennaDualPoint(scaled, factor * length, omega * length**2, barrier), barrier


def _priced(scaled: ScaledProblem, least: ComplexArray, vectors: ComplexArray, prices: RealArray) -> DualPoint:
    """The point for the Omega with these eigenvectors and eigenvalues."""
    rows, back = prices[..., None, :], adjoint(vectors)
    multipliers = solve(coupling(scaled, least).mT, times(rows, abs2(times(back, least)))[..., 0, :])
    matrix = times(scaled.channel * multipliers[..., None, :], scaled.adjoint) + times(vectors * rows, back)
    return DualPoint(scaled, cholesky(matrix))


def _centred(point: DualPoint, gap: Numbers) -> tuple[DualPoint, Numbers]:
    barrier = _BARRIER_SHARE * larger(gap, point.scaled.antennas / 1000) / point.scaled.rank
    point.centre(barrier)
    return point, barrier
