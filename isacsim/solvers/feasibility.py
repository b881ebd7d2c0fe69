"""The least power that meets every SINR threshold (the paper's Proposition 1), by uplink-downlink duality."""

from typing import NamedTuple

import numpy as np

from isacsim.common.batch import Numbers, each, per_vector, times
from isacsim.common.linalg import abs2, adjoint, column_dot, eigh, solve
from isacsim.common.units import ComplexArray, IndexArray, RealArray
from isacsim.solvers.reduction import ScaledProblem

_MAX_STEPS = 200
_ONE = np.ones(1)
_NOISE_FREE = 1e14  # uplink power at which noise is lost in rounding: more of it cannot help
_ZERO_FORCING = 1e60  # uplink power at which the MMSE receivers of independent channels are the zero-forcing ones


class MinimumPower(NamedTuple):
    """The beams that need the least budget, in the units and the basis of `scaled`. Under limits, see `least_load`."""

    total: float  # the budget that they need, the paper's P_low
    beams: ComplexArray  # [r, K], and any sensing beams that a lower limit needs
    uplink: RealArray  # lambda [K]: the multipliers of the SINR constraints, which are the virtual uplink's powers
    power_multipliers: RealArray  # of `scaled.constraints`
    scaled: ScaledProblem
    gap: float = 0.0  # by how much less a budget might do, as far as the multipliers certify

    @property
    def may_fit(self) -> bool:
        """False if it is certified that the problem's budget is not enough."""
        return self.total - self.gap <= self.scaled.antennas * (1 + 1e-12)

    def beams_in(self, other: ScaledProblem) -> ComplexArray:
        """The beams in the basis of `other`."""
        return other.coordinates(self.beams, self.scaled)


def coupling(scaled: ScaledProblem, directions: ComplexArray) -> RealArray:
    """The matrix A [K, K] with which powers p on the beam `directions` u_k [r, K] meet the SINR thresholds if A p >= n.

    A_kk = |h_k^H u_k|^2 / G_k and A_kj = -|h_k^H u_j|^2, each less u_j^H E_k u_j, for the thresholds G_k and the noise
    powers n.
    """
    matrix = abs2(times(scaled.adjoint, directions)) * scaled.signs
    return matrix - scaled.errors.along(directions) if scaled.errors else matrix


def minimum_power(scaled: ScaledProblem) -> MinimumPower | None:
    """The beams that meet every SINR threshold with the least total power. None if no power is enough.

    It alternates between the MMSE receivers of the virtual uplink and the uplink powers that meet the thresholds with
    them. By duality, the final receivers are the optimal downlink beam directions. The limits are ignored.
    """
    from isacsim.solvers.compiled.uplink import minimise_power

    if not scaled.users:
        return MinimumPower(0.0, scaled.channel, np.zeros(0), _ONE, scaled)
    vectors, owners = user_vectors(scaled)
    uplink = np.full(scaled.users, _ZERO_FORCING if scaled.rank == scaled.users and not scaled.errors else _NOISE_FREE)
    given = vectors, owners, scaled.sinr.copy(), scaled.noise.copy()
    beams, is_met = minimise_power(*given, uplink)
    if not is_met and (balanced := _balanced_uplink(scaled)) is not None:
        beams, is_met = minimise_power(*given, uplink := balanced)
    return MinimumPower(float(uplink.dot(scaled.noise)), beams, uplink, _ONE, scaled) if is_met else None


def user_vectors(scaled: ScaledProblem) -> tuple[ComplexArray, IndexArray]:
    """The factors of each C_k = h_k h_k^H + E_k as columns [r, n], the channels first, and the user of each [n]."""
    vectors, owners = scaled.channel, np.arange(scaled.users)
    if scaled.errors:
        vectors, owners = np.hstack([vectors, scaled.errors.vectors]), np.append(owners, scaled.errors.owners)
    return vectors.copy(), owners


def _balanced_uplink(scaled: ScaledProblem) -> RealArray | None:
    """Uplink powers [K] that meet the SINR thresholds where zero forcing cannot. None if there are none.

    This is SINR balancing under a total budget that rises tenfold in each step. The largest eigenvalue of the extended
    coupling matrix is the common ratio of threshold to SINR, and its eigenvector gives the powers.
    """
    from isacsim.solvers.compiled.uplink import mmse_directions

    uplink, (vectors, owners) = scaled.sinr.copy(), user_vectors(scaled)
    budget, shortfall = float(uplink.sum()), np.inf
    for _ in range(_MAX_STEPS):
        directions = mmse_directions(vectors, owners, uplink).T
        matrix = coupling(scaled, directions).T
        signal_gains = abs2(column_dot(scaled.channel, directions)) / scaled.sinr
        values, modes = np.linalg.eig((np.diag(signal_gains) - matrix + 1 / budget) / signal_gains[:, None])
        previous, shortfall = shortfall, values.real.max()
        if shortfall < 1 - 1e-12:
            return solve(matrix, np.ones(len(matrix)))
        if budget == _NOISE_FREE and shortfall > previous * (1 - 1e-13):
            break
        budget = min(10 * budget, _NOISE_FREE)
        eigenvector = abs(modes[:, values.real.argmax()])
        uplink = np.maximum(budget * eigenvector / eigenvector.sum(), scaled.sinr)
    return None


def water_filled(scaled: ScaledProblem, min_power: ComplexArray) -> tuple[RealArray, ComplexArray, Numbers]:
    """A cheap guess at the optimal R: the covariance of the minimum-power beams [r, K], water-filled up to the budget.

    Returns the eigenvalues [r], the eigenvectors [r, r] and the water level, which is also the power in each dimension
    of the null space.
    """
    values, vectors = eigh(times(min_power, adjoint(min_power)))
    level = each(lambda own: _level(own.tolist(), scaled), 1, values)
    return np.maximum(values, per_vector(level)), vectors, level


def _level(values: list[float], scaled: ScaledProblem) -> float:
    """The water level that uses the whole budget, given the ascending eigenvalues of the minimum-power covariance."""
    level, left_over, count = np.inf, scaled.antennas - sum(values), scaled.null_size
    for value in [*values, np.inf]:
        if count:  # the number of dimensions that are at the level
            level = max(left_over / count, 1e-14)
            if level <= value:
                break
        left_over, count = left_over + value, count + 1
    return level
