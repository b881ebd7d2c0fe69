"""The least power that meets every SINR target (the paper's Proposition 1), by uplink-downlink duality."""

from typing import NamedTuple

import numpy as np

from isacsim.common.batch import Numbers, dot, each, for_all, listed, lowest, per_vector, times
from isacsim.common.linalg import abs2, adjoint, column_power, eigh, inverse, solve, svd
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.reduction import ScaledProblem

_MOST_STEPS = 200
_NOISE_FREE = 1e14  # uplink power at which noise is lost in rounding: more of it cannot help


class MinimumPower(NamedTuple):
    """The beams of least power, in the units and the basis of `scaled`."""

    total: float  # P_low
    beams: ComplexArray  # [r, K]
    uplink: RealArray  # lambda, the multipliers of the SINR constraints, [K]
    prices: RealArray  # those of the power limits, [1] or [N], which are 1 on average
    scaled: ScaledProblem

    def beams_in(self, other: ScaledProblem) -> ComplexArray:
        """The beams in the basis of `other`."""
        return other.coordinates(self.beams, self.scaled)


def coupling(scaled: ScaledProblem, directions: ComplexArray) -> RealArray:
    """A [K, K], with A_kk = |h_k^H u_k|^2 / G_k and A_kj = -|h_k^H u_j|^2. Powers p meet the targets if A p >= n."""
    return abs2(times(scaled.adjoint, directions)) * scaled.signs


def minimum_power(scaled: ScaledProblem) -> MinimumPower | None:
    """Alternate between the best receive directions and the uplink powers. None if no power is enough."""
    return minimum_powers(scaled)[0]


def minimum_powers(scaled: ScaledProblem) -> list[MinimumPower | None]:
    """The same for each member. Only problems with independent channels can be a batch."""
    if not scaled.users:
        return [MinimumPower(0.0, own.channel, np.zeros(0), np.ones(1), own) for own in scaled.members]
    start = _zero_forcing_uplink(scaled) if scaled.rank == scaled.users else _balanced_uplink(scaled)
    if start is None:
        return [None]
    uplink, settled = start, False
    for _ in range(_MOST_STEPS):
        directions = _mmse_directions(scaled, uplink)
        matrix = coupling(scaled, directions)
        previous, uplink = uplink, solve(matrix.mT, column_power(directions))
        settled |= lowest(uplink / previous) > 1 - 1e-7  # convergence is quadratic, so this step reached rounding
        if for_all(settled):
            break
    beams = directions * np.sqrt(solve(matrix, scaled.noise))[..., None, :]
    totals, uplinks = listed(dot(uplink, scaled.noise)), uplink.reshape(-1, scaled.users)
    parts = zip(totals, beams.reshape(-1, scaled.rank, scaled.users), uplinks, scaled.members, strict=True)
    return [MinimumPower(total, own, prices, np.ones(1), member) for total, own, prices, member in parts]


def _mmse_directions(scaled: ScaledProblem, uplink: RealArray) -> ComplexArray:
    """Columns along (I + sum lambda_j h_j h_j^H)^-1 h_k, through an SVD so as not to square the condition."""
    left, values, right = svd(scaled.channel * np.sqrt(uplink)[..., None, :])
    return times(left * (values / (1 + values * values))[..., None, :], right)


def _zero_forcing_uplink(scaled: ScaledProblem) -> RealArray:
    return scaled.sinr * column_power(inverse(scaled.adjoint))


def _balanced_uplink(scaled: ScaledProblem) -> RealArray | None:
    """Uplink powers that meet the targets when channels are dependent: balance the SINRs under a rising budget."""
    uplink = scaled.sinr.copy()
    budget, shortfall = float(uplink.sum()), np.inf
    for _ in range(_MOST_STEPS):
        directions = _mmse_directions(scaled, uplink)
        matrix = coupling(scaled, directions / np.sqrt(column_power(directions))).T
        wanted = matrix.diagonal()
        values, vectors = np.linalg.eig((np.diag(wanted) - matrix + 1 / budget) / wanted[:, None])
        previous, shortfall = shortfall, values.real.max()
        if shortfall < 1 - 1e-12:
            return solve(matrix, np.ones(len(matrix)))
        if budget == _NOISE_FREE and shortfall > previous * (1 - 1e-13):
            break
        budget = min(10 * budget, _NOISE_FREE)
        shares = abs(vectors[:, values.real.argmax()])
        uplink = np.maximum(budget * shares / shares.sum(), scaled.sinr)
    return None


def water_filled(scaled: ScaledProblem, least: ComplexArray) -> tuple[RealArray, ComplexArray, Numbers]:
    """A cheap guess at the optimal R: raise the small eigenvalues of the minimum-power covariance to one level.

    Returns the eigenvalues [r], the eigenvectors [r, r] and the level, which the null space has too.
    """
    values, vectors = eigh(times(least, adjoint(least)))
    level = each(lambda own: _level(own.tolist(), scaled), 1, values)
    return np.maximum(values, per_vector(level)), vectors, level


def _level(values: list[float], scaled: ScaledProblem) -> float:
    level, left_over, sharing = np.inf, scaled.antennas - sum(values), scaled.null_size
    for value in [*values, np.inf]:
        if sharing and (level := max(left_over / sharing, 1e-14)) <= value:
            break
        left_over, sharing = left_over + value, sharing + 1
    return level
