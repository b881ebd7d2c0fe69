"""The least budget that meets every SINR threshold under per-antenna power constraints (docs/derivation.md)."""

import contextlib

import numpy as np

from isacsim.common.errors import warn
from isacsim.common.linalg import solve
from isacsim.common.units import RealArray
from isacsim.solvers.central_path.path import CentralPath
from isacsim.solvers.central_path.point import Dual, Point, Sensing
from isacsim.solvers.feasibility import MinimumPower, coupling
from isacsim.solvers.reduction import ScaledProblem

_GAP = 1e-8  # the relative duality gap at which to stop
_WARNING_GAP = 1e-5
_MAX_STEPS = 150


class _LeastPowerDual(Dual):
    """The dual problem: maximise log(mu . n) - sum omega. At any feasible point, the budget is at least N mu . n / sum
    omega.

    `multipliers` [1, K + N] are mu and then omega, and `costs` are their coefficients: n for mu, and -1 for omega.
    """

    def price_derivatives(self, multipliers: RealArray) -> tuple[RealArray, RealArray]:
        """The gradient and the negated Hessian of `value`, for relative changes of the multipliers."""
        gradient = self.costs * multipliers
        gradient[:, : self.users] /= gradient[:, : self.users].sum()
        fractions = np.maximum(gradient, 0)
        return gradient, fractions[:, None] * fractions[..., None]

    def value(self, beta: RealArray, multipliers: RealArray) -> float:
        """The dual objective, log(mu . n) - sum omega."""
        terms = self.costs[0] * multipliers[0]
        return float(np.log(terms[: self.users].sum()) + terms[self.users :].sum())


def minimum_peak_power(scaled: ScaledProblem, least_total: MinimumPower) -> MinimumPower:
    """The beams that meet the SINR thresholds with the least power on the most loaded antenna.

    It starts from `least_total`, the beams of least total power, and follows the central path of the dual problem.
    Near the end, each dual point gives beam directions, whose powers are set to meet the thresholds exactly. It stops
    when the best of these beams are within `_GAP` of the dual bound.
    """
    antennas, users = scaled.channel.shape
    typical = np.append(least_total.uplink, np.ones(antennas))[None] / antennas  # the sizes of mu and omega
    no_sensing = Sensing([np.zeros((antennas, 0), complex)], np.zeros((1, 0, 0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))
    dual = _LeastPowerDual([scaled], no_sensing, typical)
    start = Point(dual, no_sensing.wanted, typical * np.append(np.full(users, 0.5), np.ones(antennas)))
    path = CentralPath(start, 1.0, np.log(2 * antennas))
    best_beams = least_total.beams_in(scaled)
    best_budget = scaled.required_budget(best_beams)
    with contextlib.suppress(np.linalg.LinAlgError):  # if rounding stalls the path, keep the best beams so far
        for _ in range(_MAX_STEPS):
            path.step(_GAP / 10)
            if path.gap > 1e-4:
                continue
            directions = dual.basis[0] @ path.beams()[0, :, :users]
            powers = solve(coupling(scaled, directions), scaled.noise)
            if powers.min() > 0:
                beams = directions * np.sqrt(powers)
                budget = scaled.required_budget(beams)
                if budget < best_budget:
                    best_beams, best_budget = beams, budget
            mu, _omega = _normalised_multipliers(scaled, path.point)
            if best_budget <= mu @ scaled.noise * (1 + _GAP):
                break
    mu, omega = _normalised_multipliers(scaled, path.point)
    gap = best_budget / (mu @ scaled.noise) - 1
    if gap > _WARNING_GAP:
        warn(f"The least power under per-antenna power constraints may be too high by a relative {gap:.1e}.")
    return MinimumPower(best_budget, best_beams, mu, omega, scaled)


def _normalised_multipliers(scaled: ScaledProblem, point: Point) -> tuple[RealArray, RealArray]:
    """The multipliers of the SINR constraints, mu [K], and of the antennas' limits, omega [N], with mean(omega) = 1."""
    mu, omega = np.split(point.prices[0], [len(scaled.sinr)])
    return mu / omega.mean(), omega / omega.mean()
