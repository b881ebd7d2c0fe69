"""The least power that meets every SINR threshold (the paper's Proposition 1), by uplink-downlink duality."""

from typing import NamedTuple

import numpy as np

from isacsim.common.batch import Numbers, dot, each, for_all, listed, lowest, per_vector, times
from isacsim.common.linalg import abs2, adjoint, column_power, eigh, inverse, solve, svd
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.reduction import ScaledProblem

_MAX_STEPS = 200
_NOISE_FREE = 1e14  # uplink power at which noise is lost in rounding: more of it cannot help


class MinimumPower(NamedTuple):
    """The beams of least power, in the units and the basis of `scaled`."""

    total: float  # the least budget, the paper's P_low
    beams: ComplexArray  # [r, K]
    uplink: RealArray  # lambda [K]: the multipliers of the SINR constraints, which are the virtual uplink's powers
    power_multipliers: RealArray  # of the total [1] or per-antenna [N] power constraints, with a mean of 1
    scaled: ScaledProblem

    def beams_in(self, other: ScaledProblem) -> ComplexArray:
        """The beams in the basis of `other`."""
        return other.coordinates(self.beams, self.scaled)


def coupling(scaled: ScaledProblem, directions: ComplexArray) -> RealArray:
    """The matrix A [K, K] with which powers p on the beam `directions` u_k [r, K] meet the SINR thresholds if A p >= n.

    A_kk = |h_k^H u_k|^2 / G_k and A_kj = -|h_k^H u_j|^2, for the thresholds G_k and the noise powers n.
    """
    return abs2(times(scaled.adjoint, directions)) * scaled.signs


def minimum_power(scaled: ScaledProblem) -> MinimumPower | None:
    """The beams that meet every SINR threshold with the least total power. None if no power is enough."""
    return minimum_powers(scaled)[0]


def minimum_powers(scaled: ScaledProblem) -> list[MinimumPower | None]:
    """`minimum_power` of each problem in a batch. Only problems with linearly independent channels can be batched.

    It alternates between the MMSE receivers of the virtual uplink and the uplink powers that meet the thresholds with
    them. By duality, the final receivers are the optimal downlink beam directions.
    """
    if not scaled.users:
        return [MinimumPower(0.0, own.channel, np.zeros(0), np.ones(1), own) for own in scaled.members]
    start = _zero_forcing_uplink(scaled) if scaled.rank == scaled.users else _balanced_uplink(scaled)
    if start is None:
        return [None]
    uplink, converged = start, False
    for _ in range(_MAX_STEPS):
        directions = _mmse_directions(scaled, uplink)
        matrix = coupling(scaled, directions)
        previous, uplink = uplink, solve(matrix.mT, column_power(directions))
        converged |= lowest(uplink / previous) > 1 - 1e-7  # convergence is quadratic, so this step reached rounding
        if for_all(converged):
            break
    beams = directions * np.sqrt(solve(matrix, scaled.noise))[..., None, :]
    totals, uplinks = listed(dot(uplink, scaled.noise)), uplink.reshape(-1, scaled.users)
    parts = zip(totals, beams.reshape(-1, scaled.rank, scaled.users), uplinks, scaled.members, strict=True)
    return [
        MinimumPower(total, own_beams, own_uplink, np.ones(1), member) for total, own_beams, own_uplink, member in parts
    ]


def _mmse_directions(scaled: ScaledProblem, uplink: RealArray) -> ComplexArray:
    """The uplink MMSE receivers [r, K], along (I + sum lambda_j h_j h_j^H)^-1 h_k for the `uplink` powers lambda.

    The SVD avoids squaring the condition number.
    """
    left, values, right = svd(scaled.channel * np.sqrt(uplink)[..., None, :])
    return times(left * (values / (1 + values * values))[..., None, :], right)


def _zero_forcing_uplink(scaled: ScaledProblem) -> RealArray:
    """The uplink powers [K] that meet the SINR thresholds with zero-forcing receivers."""
    return scaled.sinr * column_power(inverse(scaled.adjoint))


def _balanced_uplink(scaled: ScaledProblem) -> RealArray | None:
    """Uplink powers [K] that meet the SINR thresholds on linearly dependent channels. None if there are none.

    This is SINR balancing under a total budget that rises tenfold in each step. The largest eigenvalue of the extended
    coupling matrix is the common ratio of threshold to SINR, and its eigenvector gives the powers.
    """
    uplink = scaled.sinr.copy()
    budget, shortfall = float(uplink.sum()), np.inf
    for _ in range(_MAX_STEPS):
        directions = _mmse_directions(scaled, uplink)
        matrix = coupling(scaled, directions / np.sqrt(column_power(directions))).T
        signal_gains = matrix.diagonal()
        values, vectors = np.linalg.eig((np.diag(signal_gains) - matrix + 1 / budget) / signal_gains[:, None])
        previous, shortfall = shortfall, values.real.max()
        if shortfall < 1 - 1e-12:
            return solve(matrix, np.ones(len(matrix)))
        if budget == _NOISE_FREE and shortfall > previous * (1 - 1e-13):
            break
        budget = min(10 * budget, _NOISE_FREE)
        eigenvector = abs(vectors[:, values.real.argmax()])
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
