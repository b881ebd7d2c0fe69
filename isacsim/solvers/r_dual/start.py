"""Starting points for the barrier method, each with its barrier parameter t.

If the minimum-power beams `min_power` [r, K] and some covariance R were optimal, B would be sum mu_k h_k h_k^H + Omega,
where Omega = omega I - R^-2 and mu are the uplink powers of those beams under the noise covariance Omega. The starts
differ in their guess at R.
"""

import contextlib

import numpy as np

from isacsim.common.batch import Numbers, larger, per_vector, times, total
from isacsim.common.linalg import abs2, adjoint, cholesky, eigh, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import AntennaDualPoint, DualPoint
from isacsim.solvers.feasibility import MinimumPower, coupling, water_filled
from isacsim.solvers.recovery import scaled_to_budget
from isacsim.solvers.reduction import ScaledProblem

_BARRIER_FRACTION = 0.1  # the first t, as a fraction of the estimated duality gap per dimension


def water_filled_start(scaled: ScaledProblem, min_power: ComplexArray) -> tuple[DualPoint, Numbers]:
    """The usual starting point and its t. It guesses R by water-filling, which is usually near the optimum.

    omega is raised a little above 1 / level^2, to keep B positive definite.
    """
    budget = scaled.antennas
    powers, vectors, level = water_filled(scaled, min_power)
    objective = total(1 / powers) + scaled.null_size / level
    gap_estimate = larger(objective - budget, budget / 1000)
    omega = level**-2 + 2 * _BARRIER_FRACTION * gap_estimate / scaled.rank / level
    point = _point_for(scaled, min_power, vectors, per_vector(omega) - powers**-2)
    return _with_barrier(point, larger(objective - point.value, gap_estimate / 10))


def minimum_power_start(scaled: ScaledProblem, min_power: ComplexArray) -> tuple[DualPoint, float]:
    """The fallback starting point and its t, for channels on which any sensing power would drown a user.

    It guesses that R is the covariance of the minimum-power beams alone, and halves omega while the dual value rises. M
    then has huge eigenvalues. Newton's method shrinks such eigenvalues quickly, but grows them only slowly.
    """
    beams = scaled_to_budget(scaled, min_power)
    powers, vectors = eigh(beams.matrix @ beams.matrix.conj().T)
    values = np.maximum(powers, 1e-14 * powers[-1]) ** -2
    omega = 2 * values[0]
    point = _point_for(scaled, min_power, vectors, omega - values)
    with contextlib.suppress(np.linalg.LinAlgError):  # B has become indefinite
        while True:
            lower = _point_for(scaled, min_power, vectors, omega / 2 - values)
            if not lower.value > point.value:
                break
            omega, point = omega / 2, lower
    return _with_barrier(point, min(beams.objective - point.value, 1e30))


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


def _peak_power_start(scaled: ScaledProblem, min_power: MinimumPower) -> tuple[DualPoint, float]:
    """A starting point and its t from the multipliers of the least peak power, which dominate when little power is
    spare.

    Their N x N matrix B' is reduced to B = (U^H B'^-1 U)^-1, which has the same mu and U B U^H <= B'. The uplink powers
    in B' are lowered, which gives M the large eigenvalues that nearly parallel users need and that steps grow only
    slowly. The point is then multiplied by the scale that maximises the dual function.
    """
    margin = max(1 - min_power.total / scaled.antennas, 1e-9)
    omega, channel = min_power.power_multipliers + 0.1 * margin, min_power.scaled.channel
    full_matrix = (channel * (min_power.uplink * (1 - 0.75 * margin))) @ channel.conj().T + np.diag(
        min_power.power_multipliers
    )
    factor = cholesky(np.linalg.inv(scaled.basis.conj().T @ solve(full_matrix, scaled.basis)))
    point = AntennaDualPoint(scaled, factor, omega)
    scale = point.roots.sum() / (omega.sum() - point.multipliers @ scaled.noise)
    barrier = _BARRIER_FRACTION * abs(scale) * point.roots.sum() / scaled.antennas
    return AntennaDualPoint(scaled, factor * scale, omega * scale**2, barrier), barrier


def _point_for(scaled: ScaledProblem, min_power: ComplexArray, vectors: ComplexArray, values: RealArray) -> DualPoint:
    """The dual point B = sum mu_k h_k h_k^H + Omega, for the Omega with these eigenvectors and eigenvalues.

    mu are the uplink powers with which the minimum-power beams meet the SINR thresholds under the noise Omega.
    """
    rows, inverse_vectors = values[..., None, :], adjoint(vectors)
    multipliers = solve(coupling(scaled, min_power).mT, times(rows, abs2(times(inverse_vectors, min_power)))[..., 0, :])
    matrix = times(scaled.channel * multipliers[..., None, :], scaled.adjoint) + times(vectors * rows, inverse_vectors)
    return DualPoint(scaled, cholesky(matrix))


def _with_barrier(point: DualPoint, gap: Numbers) -> tuple[DualPoint, Numbers]:
    """Choose t from an estimate of the duality `gap`, and set the point's omega for it. Returns the point and t."""
    barrier = _BARRIER_FRACTION * larger(gap, point.scaled.antennas / 1000) / point.scaled.rank
    point.centre(barrier)
    return point, barrier
