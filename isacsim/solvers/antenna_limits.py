"""The least power that meets every SINR target when each antenna may use only its share (docs/derivation.md)."""

import contextlib

import numpy as np

from isacsim.common.errors import warn
from isacsim.common.linalg import solve
from isacsim.common.units import RealArray
from isacsim.solvers.central_path.path import CentralPath
from isacsim.solvers.central_path.point import Dual, Point, Sensing
from isacsim.solvers.feasibility import MinimumPower, coupling
from isacsim.solvers.reduction import ScaledProblem

_GAP, _DOUBTFUL = 1e-8, 1e-5  # the proven gap that is sought, and the one that is worth a warning
_MOST_STEPS = 150


class _LeastPowerDual(Dual):
    """Maximise log(mu . n) - sum omega. Any point proves that the budget is at least N mu . n / sum omega."""

    def price_derivatives(self, prices: RealArray) -> tuple[RealArray, RealArray]:
        gradient = self.costs * prices
        gradient[:, : self.users] /= gradient[:, : self.users].sum()
        shares = np.maximum(gradient, 0)
        return gradient, shares[:, None] * shares[..., None]

    def value(self, beta: RealArray, prices: RealArray) -> float:
        terms = self.costs[0] * prices[0]
        return float(np.log(terms[: self.users].sum()) + terms[self.users :].sum())


def minimum_peak_power(scaled: ScaledProblem, in_sum: MinimumPower) -> MinimumPower:
    """The beams whose busiest antenna has the least power, from those `in_sum` of the least total power."""
    antennas, users = scaled.channel.shape
    typical = np.append(in_sum.uplink, np.ones(antennas))[None] / antennas
    nothing = Sensing([np.zeros((antennas, 0), complex)], np.zeros((1, 0, 0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))
    dual = _LeastPowerDual([scaled], nothing, typical)
    start = Point(dual, nothing.wanted, typical * np.append(np.full(users, 0.5), np.ones(antennas)))
    path = CentralPath(start, 1.0, np.log(2 * antennas))
    beams = in_sum.beams_in(scaled)
    total = scaled.spent(beams)
    with contextlib.suppress(np.linalg.LinAlgError):  # rounding has the last word
        for _ in range(_MOST_STEPS):
            path.step(_GAP / 10)
            if path.gap > 1e-4:
                continue
            directions = dual.basis[0] @ path.beams()[0, :, :users]
            powers = solve(coupling(scaled, directions), scaled.noise)
            if powers.min() > 0 and (spent := scaled.spent(found := directions * np.sqrt(powers))) < total:
                beams, total = found, spent
            if total <= _priced(scaled, path.point)[0] @ scaled.noise * (1 + _GAP):
                break
    uplink, prices = _priced(scaled, path.point)
    if (doubt := total / (uplink @ scaled.noise) - 1) > _DOUBTFUL:
        message = f"The least power under a limit for each antenna may be too high by a relative {doubt:.1e}."
        warn(message)
    return MinimumPower(total, beams, uplink, prices, scaled)


def _priced(scaled: ScaledProblem, point: Point) -> tuple[RealArray, RealArray]:
    """mu and omega, scaled so that omega is 1 on average."""
    uplink, prices = np.split(point.prices[0], [len(scaled.sinr)])
    return uplink / prices.mean(), prices / prices.mean()
