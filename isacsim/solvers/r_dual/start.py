"""Starting points for the barrier method, each with its barrier parameter t.

If the minimum-power beams `min_power` [r, K] and some covariance R were optimal, B would be sum mu_k h_k h_k^H + Omega,
where Omega = omega I - R^-2 and mu are the uplink powers of those beams under the noise covariance Omega. The starts
differ in their guess at R.
"""

import contextlib

import numpy as np

from isacsim.common.batch import Numbers, larger, per_vector, times, total
from isacsim.common.linalg import StalledError, abs2, adjoint, cholesky, column_power, eigh, identity, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint
from isacsim.solvers.feasibility import MinimumPower, coupling, water_filled
from isacsim.solvers.r_dual.limit_point import LimitDualPoint, Nested
from isacsim.solvers.recovery import scaled_to_budget
from isacsim.solvers.reduction import ScaledProblem

_BARRIER_FRACTION = 0.1  # the first t, as a fraction of the estimated duality gap per dimension
_FAR = 0.02  # the relative gap beyond which a warm start takes more steps than a cold one
_WARM_GAP = 1e-5  # the least relative gap of the path on which a warm start begins


def water_filled_start(scaled: ScaledProblem, min_power: ComplexArray) -> tuple[DualPoint, Numbers]:
    """The usual starting point and its t. It guesses R by water-filling, which is usually near the optimum."""
    matrix, _, objective = _water_filled_guess(scaled, min_power)
    point = DualPoint(scaled, cholesky(matrix))
    return _with_barrier(point, larger(objective - point.value, _gap_estimate(scaled, objective) / 10))


def _water_filled_guess(scaled: ScaledProblem, min_power: ComplexArray) -> tuple[ComplexArray, Numbers, Numbers]:
    """B, omega and the objective for the water-filled R. omega is a little above 1 / level^2, to keep B > 0."""
    powers, vectors, level = water_filled(scaled, min_power)
    objective = total(1 / powers) + scaled.null_size / level
    omega = level**-2 + 2 * _BARRIER_FRACTION * _gap_estimate(scaled, objective) / scaled.rank / level
    return _matrix_for(scaled, min_power, vectors, per_vector(omega) - powers**-2), omega, objective


def _gap_estimate(scaled: ScaledProblem, objective: Numbers) -> Numbers:
    return larger(objective - scaled.antennas, scaled.antennas / 1000)


def minimum_power_start(scaled: ScaledProblem, min_power: ComplexArray) -> tuple[DualPoint, float]:
    """The fallback starting point and its t, for channels on which any sensing power would drown a user.

    It guesses that R is the covariance of the minimum-power beams alone, and halves omega while the dual value rises. M
    then has huge eigenvalues. Newton's method shrinks such eigenvalues quickly, but grows them only slowly.
    """
    beams = scaled_to_budget(scaled, min_power)
    powers, vectors = eigh(beams.matrix @ beams.matrix.conj().T)
    values = np.maximum(powers, 1e-14 * powers[-1]) ** -2
    omega = 2 * values[0]
    point = DualPoint(scaled, cholesky(_matrix_for(scaled, min_power, vectors, omega - values)))
    with contextlib.suppress(np.linalg.LinAlgError):  # B has become indefinite
        while True:
            lower = DualPoint(scaled, cholesky(_matrix_for(scaled, min_power, vectors, omega / 2 - values)))
            if not lower.value > point.value:
                break
            omega, point = omega / 2, lower
    return _with_barrier(point, min(beams.objective - point.value, 1e30))


def carried_over(factor: ComplexArray, mu: RealArray, old: ScaledProblem, new: ScaledProblem) -> ComplexArray:
    """B = L L^H of the reduced problem `old`, for the `new` one. Its term sum mu_k h_k h_k^H follows the channel."""
    rest = factor @ factor.conj().T - (old.channel * mu) @ old.adjoint
    return new.coordinates(new.coordinates(rest, old).conj().T, old) + (new.channel * mu) @ new.adjoint


def warm_start(
    scaled: ScaledProblem, matrix: ComplexArray, objective: float, nested: Nested | None, omega: RealArray | None
) -> tuple[DualPoint, float]:
    """A starting point and its t from the optimum of a similar problem: its `objective`, its B = `matrix`, and under
    limits or errors its `omega`.

    t follows from how far the dual value lies below that objective. B and omega are moved off the boundary to match.
    Raises `StalledError` if it lies so far below that the usual start is better.
    """

    def point_at(barrier: float) -> DualPoint:
        raised = cholesky(matrix + barrier * identity(scaled.rank))
        if nested is None or omega is None:
            return DualPoint(scaled, raised, barrier)
        return LimitDualPoint(nested, raised, omega + barrier / nested.constraints.sizes, barrier)

    terms = scaled.rank + (0 if omega is None else len(omega))
    least = _WARM_GAP * objective / terms
    point = point_at(least)
    if not point.value > (1 - _FAR) * objective:
        raise StalledError
    barrier = _BARRIER_FRACTION * (objective - point.value) / terms
    return (point_at(barrier), barrier) if barrier > 100 * least else (point, least)


def limit_starts(nested: Nested, least_load: MinimumPower, least_total: MinimumPower) -> list[tuple[DualPoint, float]]:
    """Starting points and their t under limits or errors, the one with the highest dual value first.

    `least_load` are beams that keep the limits with a margin, and `least_total` the beams of least total power.
    """
    starts = []
    for start, beams in (_least_load_start, least_load), (_water_filled_limit_start, least_total):
        with contextlib.suppress(np.linalg.LinAlgError):
            starts.append(start(nested, beams))
    if not starts:
        raise StalledError
    return sorted(starts, key=lambda start: -start[0].value)


def _water_filled_limit_start(nested: Nested, least_total: MinimumPower) -> tuple[DualPoint, float]:
    """The water-filled start, with the multiplier for each upper limit at which it alone would be kept."""
    matrix, level_omega, objective = _water_filled_guess(nested.outer, least_total.beams_in(nested.outer))
    limits, factor = nested.constraints, _within_channels(nested, matrix)
    alone = (limits.forms.sums(np.sqrt(column_power(limits.forms.vectors))) / nested.constraints.sizes) ** 2
    omega = np.where(limits.forms.is_semidefinite, np.maximum(alone - level_omega, 0), 0.0)
    omega[: limits.partition] = level_omega
    value = LimitDualPoint(nested, factor, omega * (np.arange(len(omega)) < limits.partition)).value
    gap = max(
        objective - value,
        _gap_estimate(nested.outer, objective) / 10,
        omega @ limits.bounds - level_omega * nested.outer.antennas,
    )
    barrier = _BARRIER_FRACTION * gap / (nested.inner.rank + len(omega) - limits.partition)
    omega[limits.partition :] += barrier / nested.constraints.sizes[limits.partition :]
    return LimitDualPoint(nested, factor, omega, barrier), barrier


def _least_load_start(nested: Nested, least_load: MinimumPower) -> tuple[DualPoint, float]:
    """A starting point and its t from the multipliers of the least load, which dominate when little room is left.

    Their uplink powers are lowered, which gives M the large eigenvalues that nearly parallel users need and that steps
    grow only slowly. The point is then multiplied by the scale that maximises the dual function.
    """
    outer, limits = nested.outer, nested.constraints
    margin = max(1 - least_load.total / outer.antennas, 1e-9)
    uplink = least_load.uplink * (1 - 0.75 * margin)
    matrix = (outer.channel * uplink) @ outer.adjoint + limits.forms.combination(least_load.power_multipliers)
    if outer.errors:
        matrix += outer.errors.combination(uplink)
    factor = _within_channels(nested, matrix)
    omega = least_load.power_multipliers + 0.1 * margin * outer.antennas / len(limits.bounds) / nested.constraints.sizes
    point = LimitDualPoint(nested, factor, omega)
    roots = point.roots.sum() + outer.null_size * point.omega[0] ** 0.5
    scale = abs(roots / (2 * roots - point.value))
    barrier = _BARRIER_FRACTION * scale * roots / outer.antennas
    return LimitDualPoint(nested, factor * scale, omega * scale**2, barrier), barrier


def _within_channels(nested: Nested, matrix: ComplexArray) -> ComplexArray:
    """The factor of B = (U^H B'^-1 U)^-1 for a larger B' = `matrix`. It has the same mu, and U B U^H <= B'."""
    rank = nested.inner.rank
    reversed_factor = cholesky(matrix[::-1, ::-1])[::-1, ::-1]
    return reversed_factor[:rank, :rank].copy()


def _matrix_for(
    scaled: ScaledProblem, min_power: ComplexArray, vectors: ComplexArray, values: RealArray
) -> ComplexArray:
    """B = sum mu_k C_k + Omega, for the Omega with these eigenvectors and eigenvalues.

    mu are the uplink powers with which the minimum-power beams meet the SINR thresholds under the noise Omega.
    """
    rows, inverse_vectors = values[..., None, :], adjoint(vectors)
    multipliers = solve(coupling(scaled, min_power).mT, times(rows, abs2(times(inverse_vectors, min_power)))[..., 0, :])
    matrix = times(scaled.channel * multipliers[..., None, :], scaled.adjoint) + times(vectors * rows, inverse_vectors)
    return matrix + scaled.errors.combination(multipliers) if scaled.errors else matrix


def _with_barrier(point: DualPoint, gap: Numbers) -> tuple[DualPoint, Numbers]:
    """Choose t from an estimate of the duality `gap`, and set the point's omega for it. Returns the point and t."""
    barrier = _BARRIER_FRACTION * larger(gap, point.scaled.antennas / 1000) / point.scaled.rank
    point.centre(barrier)
    return point, barrier
