"""Baselines that serve the users first and sense with the power that is left."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import abs2, column_dot, fewest_streams, solve, total_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.precoders.base import Precoder
from isacsim.solvers.feasibility import coupling
from isacsim.solvers.recovery import scaled_to_budget
from isacsim.solvers.reduction import ScaledProblem, ScaledSubspaceProblem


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
        problem.require_feasible()
        scaled = problem.solvable
        if not problem.users:
            return _with_null_space_sensing(problem, scaled.channel)
        directions = scaled.coordinates(np.linalg.pinv(problem.reduced.adjoint, rcond=0), problem.reduced)
        powers = scaled.sinr * scaled.noise / abs2(column_dot(scaled.channel, directions))
        if scaled.errors:
            with_leakage = _powers_for(scaled, directions, scaled.noise)
            powers = powers if with_leakage is None else with_leakage
        beams = directions * np.sqrt(powers)
        return _with_null_space_sensing(problem, beams * np.sqrt(min(1, scaled.antennas / total_power(beams))))


def _powers_for(scaled: ScaledProblem, directions: ComplexArray, noise: Any) -> RealArray | None:
    """The powers [K] on these directions that meet the SINR thresholds under this `noise`, or None if none do."""
    with contextlib.suppress(np.linalg.LinAlgError):
        powers = solve(coupling(scaled, directions), noise)
        if powers.min() >= 0:
            return np.asarray(powers)
    return None


def _with_null_space_sensing(problem: BeamformingProblem, beams: ComplexArray) -> Design:
    """A design from the users' `beams` [r, K or more], with as much sensing in their null space as the limits allow.

    What the sensing leaks through a user's error is made up by more power on the users' beams. If there is no null
    space, those are scaled up to the budget.
    """
    scaled, users = problem.solvable, problem.users
    sensing, extra = _null_space_beams(problem), np.zeros(users)
    if sensing.size and scaled.errors:
        made_up = _powers_for(scaled, beams[:, :users], scaled.leakage(sensing))
        sensing, extra = (sensing[:, :0], extra) if made_up is None else (sensing, made_up)
    if sensing.size:
        limits = scaled.constraints
        added = limits.forms.traces(np.hstack([beams[:, :users] * np.sqrt(extra), sensing]))
        added[0] += scaled.null_size  # outside the basis, each dimension gets the same power
        is_raised = added > 1e-20 * added.max()
        scale = ((limits.bounds - limits.forms.traces(beams))[is_raised] / added[is_raised]).min()
        if scale > 0:
            beams = np.hstack([beams[:, :users] * np.sqrt(1 + scale * extra), beams[:, users:], sensing * scale**0.5])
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
    if sensing.shape[1] > len(sensing):  # a mean has beams for each of its terms
        sensing = fewest_streams(sensing)
    return sensing if total_power(sensing) > 1e-12 * total_power(aimed) else sensing[:, :0]
