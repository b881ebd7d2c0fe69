"""The designs among which `zf-optimal` chooses, in scaled units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import column_power, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.recovery import Beams


class Found(NamedTuple):
    """Each sub-band's beams, or none if the search gave none, and why it stopped short if it did."""

    beams: Sequence[Beams]
    iterations: int = 0
    note: str = ""


class Family:
    """R = sum p_k u_k u_k^H + Z S Z^H with p >= floors and S >= 0, for users whose channels are independent.

    u_k is the unit column k of the pseudo-inverse of H^H, and Z spans what the basis holds of the users' null space.
    """

    def __init__(self, problem: BeamformingProblem) -> None:
        self.problem, self.scaled = problem, problem.solvable
        scaled, users = self.scaled, problem.users
        basis, triangle = np.linalg.qr(scaled.channel, mode="complete")
        inverse = basis[:, :users] @ solve(triangle[:users].conj().T, np.eye(users, dtype=complex))
        self.costs = column_power(inverse)  # c_k = 1 / |h_k^H u_k|^2, [K]
        self.directions, self.null = inverse / np.sqrt(self.costs), basis[:, users:]  # [r, K] and [r, r - K]
        self.floors = scaled.sinr * scaled.noise * self.costs
        self._least = self.directions * np.sqrt(self.floors)
        self.load = scaled.spent(self._least) / scaled.antennas  # the share of the budget that the floors take

    def beams(self, powers: RealArray, sensing: ComplexArray) -> Beams:
        """For p [K] and a root of S [r - K, streams]. What lies above the floors is scaled to fill the limits."""
        above, sensing = np.maximum(powers - self.floors, 0), self.null @ sensing
        wanted = column_power(np.hstack([self.directions * np.sqrt(above), sensing]).T)
        if self.scaled.per_antenna:
            fill = (wanted / (1 - column_power(self._least.T))).max()
        else:
            fill = wanted.sum() / self.room
        share = 1 / fill if fill else 0.0
        user_beams = self.directions * np.sqrt(self.floors + share * above)
        return Beams(self.scaled, np.hstack([user_beams, sensing * share**0.5]))

    @property
    def room(self) -> float:
        """The total power that the floors leave."""
        return self.scaled.antennas - float(self.floors.sum())
