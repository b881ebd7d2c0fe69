"""The sensitivity of the optimum to the SINR thresholds and the power budget, from the Lagrange multipliers."""

from typing import NamedTuple

from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.recovery import Beams, signal_and_interference


class Gradient(NamedTuple):
    """The derivatives of the optimal objective, in the problem's own units.

    Under a Fisher criterion on several sub-bands, they are those of the whole band's objective.
    """

    sinr: RealArray  # with respect to each user's linear SINR threshold, [users]
    power: float  # with respect to the power budget


class Multipliers(NamedTuple):
    """The Lagrange multipliers of one problem's SINR and power constraints, in its scaled units."""

    sinr: RealArray  # mu, [K]
    power: float  # omega, or its mean over the antennas
    constraints: RealArray | None = None  # the omega of each of the scaled problem's `constraints`, if it has limits
    factor: ComplexArray | None = None  # under tr(R^-1), L with B = L L^H in the reduced problem's basis

    def gradient(self, beams: Beams) -> Gradient:
        """The derivatives of the optimum f, given the optimal `beams` w_k, converted to the caller's units.

        By the envelope theorem, df/dG_k = mu_k |h_k^H w_k|^2 / G_k^2 for the SINR threshold G_k, and df/dP = -omega for
        the budget P.
        """
        scaled = beams.scaled
        signal, _ = signal_and_interference(scaled.adjoint @ beams.matrix)
        return Gradient(self.sinr * signal / scaled.sinr**2 / scaled.unit_power, -self.power / scaled.unit_power**2)
