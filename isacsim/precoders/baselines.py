"""Baselines that serve the users first and sense with the power that is left."""

from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import abs2, column_dot, column_power, total_power
from isacsim.common.units import ComplexArray
from isacsim.precoders.base import Precoder
from isacsim.solvers.recovery import scaled_to_budget
from isacsim.solvers.reduction import ScaledSubspaceProblem


@dataclass(frozen=True)
class MinPowerPrecoder(Precoder):
    """The minimum-power beams for the SINR thresholds, with the rest of the power sensing in the users' null space.

    It is feasible whenever any design is, and ignores the criterion except to aim at point targets. It has no options.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> isacsim.MinPowerPrecoder().solve(problem).sinr.round(6).tolist()
        [12.0, 12.0]
    """

    name = "min-power"

    def solve(self, problem: BeamformingProblem) -> Design:
        return _with_null_space_sensing(problem, problem.require_feasible().beams_in(problem.solvable))


@dataclass(frozen=True)
class ZeroForcingPrecoder(Precoder):
    """Zero-forcing beams just at the SINR thresholds, with the rest of the power sensing in the users' null space.

    The beams are the columns of the channel's pseudo-inverse. If they need more than the budget, they are scaled down
    and the design is "violated". It has no options.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> isacsim.ZeroForcingPrecoder().solve(problem).sinr.round(6).tolist()
        [12.0, 12.0]
    """

    name = "zf"

    def solve(self, problem: BeamformingProblem) -> Design:
        min_power = problem.require_feasible()
        if not problem.users:
            return _with_null_space_sensing(problem, min_power.beams_in(problem.solvable))
        scaled = problem.reduced
        directions = np.linalg.pinv(scaled.adjoint, rcond=0)
        beams = directions * np.sqrt(scaled.sinr * scaled.noise / abs2(column_dot(scaled.channel, directions)))
        beams *= np.sqrt(min(1, scaled.antennas / total_power(beams)))
        return _with_null_space_sensing(problem, problem.solvable.coordinates(beams, scaled))


def _with_null_space_sensing(problem: BeamformingProblem, beams: ComplexArray) -> Design:
    """A design from the users' `beams` [r, K], with as much sensing power in their null space as the limits allow.

    If there is no null space, the users' beams are scaled up to the budget.
    """
    scaled = problem.solvable
    sensing = _null_space_beams(problem)
    if sensing.size and scaled.per_antenna:
        antenna_powers = column_power(sensing.T)
        is_used = antenna_powers > 1e-20 * antenna_powers.max()
        spare = 1 - column_power(beams.T)
        scale = (spare[is_used] / antenna_powers[is_used]).min()
        if scale > 0:
            beams = np.hstack([beams, sensing * scale**0.5])
    elif sensing.size:
        left_over = max(scaled.antennas - total_power(beams), 0)
        beams = np.hstack([beams, sensing * np.sqrt(left_over / total_power(sensing))])
    return ReducedDesign(problem, scaled_to_budget(scaled, beams))


def _null_space_beams(problem: BeamformingProblem) -> ComplexArray:
    """Sensing beams [r, streams] that no user receives, not yet scaled to a power.

    Under a Fisher criterion they are the beams towards the targets, projected onto the users' null space. Otherwise
    they are an orthonormal basis of the part of that null space within the solver's basis.
    """
    scaled, reduced = problem.solvable, problem.reduced
    channel_basis = scaled.coordinates(np.eye(reduced.rank, dtype=complex), reduced)
    if not isinstance(scaled, ScaledSubspaceProblem):
        return np.linalg.qr(channel_basis, mode="complete").Q[:, reduced.rank :]
    aimed = scaled.directions @ scaled.criterion.aim
    sensing = aimed - channel_basis @ (channel_basis.conj().T @ aimed)
    return sensing if total_power(sensing) > 1e-12 * total_power(aimed) else sensing[:, :0]
