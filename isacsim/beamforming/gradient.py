"""How the optimum moves with the SINR targets and the budget, which the dual's multipliers tell for nothing."""

from typing import NamedTuple

from isacsim.common.units import RealArray
from isacsim.solvers.recovery import Beams, signal_and_interference


class Gradient(NamedTuple):
    """Of the optimal objective, in the problem's own units. Under a Fisher criterion, of the whole band's."""

    sinr: RealArray  # by each user's linear target, [users]
    power: float  # by the budget


class Multipliers(NamedTuple):
    """Those of one problem's constraints, in its scaled units."""

    sinr: RealArray  # mu, [K]
    power: float  # omega, or its mean over the antennas

    def gradient(self, beams: Beams) -> Gradient:
        """df/dG_k = mu_k |h_k^H w_k|^2 / G_k^2 and df/dP = -omega, at optimal `beams`."""
        scaled = beams.scaled
        signal, _ = signal_and_interference(scaled.adjoint @ beams.matrix)
        return Gradient(self.sinr * signal / scaled.sinr**2 / scaled.unit_power, -self.power / scaled.unit_power**2)
