"""The designs among which `zf-optimal` chooses, in scaled units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import column_power, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.recovery import Beams


class SearchResult(NamedTuple):
    """The best beams of each sub-band (none if the search failed), its iterations, and any reason for an early stop."""

    beams: Sequence[Beams]
    iterations: int = 0
    note: str = ""


class ZeroForcingFamily:
    """The zero-forcing designs R = sum p_k u_k u_k^H + Z S Z^H, for users whose channels are linearly independent.

    u_k is the unit column k of the pseudo-inverse of H^H, and Z spans the users' null space within the solver's basis.
    With no interference, each SINR constraint is a minimum power, p_k >= min_powers_k. S is any positive semidefinite
    matrix.
    """

    def __init__(self, problem: BeamformingProblem) -> None:
        self.problem, self.scaled = problem, problem.solvable
        if self.scaled.null_size and (problem.limits or problem.errors):
            self.scaled = self.scaled.in_full()  # the equivalent problem has a limit on the power of every dimension
        scaled, users = self.scaled, problem.users
        basis, triangle = np.linalg.qr(scaled.channel, mode="complete")
        inverse = basis[:, :users] @ solve(triangle[:users].conj().T, np.eye(users, dtype=complex))
        self.inverse_gains = column_power(inverse)  # c_k = 1 / |h_k^H u_k|^2, [K]
        self.directions, self.null = inverse / np.sqrt(self.inverse_gains), basis[:, users:]  # [r, K] and [r, r - K]
        self.min_powers = scaled.sinr * scaled.noise * self.inverse_gains
        self._min_beams = self.directions * np.sqrt(self.min_powers)
        self.load = scaled.required_budget(self._min_beams) / scaled.antennas  # the part of the budget that they need

    def beams(self, powers: RealArray, sensing: ComplexArray) -> Beams:
        """The beams for the users' `powers` p [K] and a square root of S [r - K, streams].

        The sensing power and the users' power above their minimum are scaled together until a power constraint is
        tight, if nothing else could speak against that.
        """
        if self.problem.limits or self.problem.errors or not self.scaled.rewards_power:
            return Beams(self.scaled, np.hstack([self.directions * np.sqrt(powers), self.null @ sensing]))
        extra, sensing = np.maximum(powers - self.min_powers, 0), self.null @ sensing
        antenna_powers = column_power(np.hstack([self.directions * np.sqrt(extra), sensing]).T)
        if self.problem.per_antenna:
            usage = (antenna_powers / (1 - column_power(self._min_beams.T))).max()
        else:
            usage = antenna_powers.sum() / self.spare_power
        scale = 1 / usage if usage else 0.0
        user_beams = self.directions * np.sqrt(self.min_powers + scale * extra)
        return Beams(self.scaled, np.hstack([user_beams, sensing * scale**0.5]))

    @property
    def spare_power(self) -> float:
        """The total power that is left once every user has its minimum."""
        return self.scaled.antennas - float(self.min_powers.sum())
