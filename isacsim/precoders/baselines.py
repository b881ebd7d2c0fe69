"""Baselines that serve the users first and sense with the power that is left."""

from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import abs2, column_dot, column_power, total_power
from isacsim.common.units import ComplexArray
from isacsim.precoders.base import Precoder
from isacsim.solvers.recovery import rated
from isacsim.solvers.reduction import ScaledFisherProblem


@dataclass(frozen=True)
class MinPowerPrecoder(Precoder):
    """The beams that meet the SINR targets with the least power; the rest senses where no user hears it."""

    name = "min-power"

    def solve(self, problem: BeamformingProblem) -> Design:
        return _sense_with_the_rest(problem, problem.require_feasible().beams_in(problem.solvable))


@dataclass(frozen=True)
class ZeroForcingPrecoder(Precoder):
    """Beams free of interference, each just at its SINR target; the rest senses where no user hears it."""

    name = "zf"

    def solve(self, problem: BeamformingProblem) -> Design:
        least = problem.require_feasible()
        if not problem.users:
            return _sense_with_the_rest(problem, least.beams_in(problem.solvable))
        scaled = problem.reduced
        directions = np.linalg.pinv(scaled.adjoint, rcond=0)
        beams = directions * np.sqrt(scaled.sinr * scaled.noise / abs2(column_dot(scaled.channel, directions)))
        beams *= np.sqrt(min(1, scaled.antennas / total_power(beams)))
        return _sense_with_the_rest(problem, problem.solvable.coordinates(beams, scaled))


def _sense_with_the_rest(problem: BeamformingProblem, beams: ComplexArray) -> Design:
    """Add as much sensing as fits to the users' `beams` [r, K]. Where there is none, they are scaled to the budget."""
    scaled = problem.solvable
    unheard = _unheard(problem)
    if unheard.size and scaled.per_antenna:
        wanted = column_power(unheard.T)
        lit = wanted > 1e-20 * wanted.max()
        if (share := ((1 - column_power(beams.T))[lit] / wanted[lit]).min()) > 0:
            beams = np.hstack([beams, unheard * share**0.5])
    elif unheard.size:
        left_over = max(scaled.antennas - total_power(beams), 0)
        beams = np.hstack([beams, unheard * np.sqrt(left_over / total_power(unheard))])
    return ReducedDesign(problem, rated(scaled, beams))


def _unheard(problem: BeamformingProblem) -> ComplexArray:
    """Beams [r, streams] in the users' null space: aimed at point targets, or else all that the basis holds of it."""
    scaled, reduced = problem.solvable, problem.reduced
    heard = scaled.coordinates(np.eye(reduced.rank, dtype=complex), reduced)
    if not isinstance(scaled, ScaledFisherProblem):
        return np.linalg.qr(heard, mode="complete").Q[:, reduced.rank :]
    towards = scaled.directions @ scaled.criterion.aim
    unheard = towards - heard @ (heard.conj().T @ towards)
    return unheard if total_power(unheard) > 1e-12 * total_power(towards) else unheard[:, :0]
