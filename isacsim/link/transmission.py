"""One frame as it leaves the array."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from isacsim.common.linalg import inverse_trace
from isacsim.common.units import ComplexArray
from isacsim.link.frame import Frame
from isacsim.link.modem import Bits

_WORST_CONDITION = 1e8  # of Phi Phi^H, up to which its inverse is exact enough


@dataclass(frozen=True, eq=False)
class Transmission:
    """Phi = beams streams. The first streams are the users', in their order."""

    frame: Frame
    beams: ComplexArray  # [tx_antennas, streams], in sqrt(mW)
    streams: ComplexArray  # [streams, length]
    bits: Bits | None  # [users, info_bits]

    @cached_property
    def samples(self) -> ComplexArray:
        """Phi [tx_antennas, length]."""
        return self.beams @ self.streams

    @cached_property
    def adjoint(self) -> ComplexArray:
        """Phi^H [length, tx_antennas]."""
        return self.samples.conj().T

    @cached_property
    def energy(self) -> ComplexArray:
        """Phi Phi^H [tx_antennas, tx_antennas]."""
        return self.samples @ self.adjoint

    def fit(self, received: ComplexArray) -> ComplexArray:
        """Y Phi^+: the G [rows, tx_antennas] that best explains Y [rows, length] as G Phi."""
        if self._inverse_energy is None:
            return np.asarray(np.linalg.lstsq(self.samples.T, received.T)[0].T, complex)
        return received @ self.adjoint @ self._inverse_energy

    @property
    def inverse_trace(self) -> float:
        """tr((Phi Phi^H)^-1); infinite if the frame leaves a direction dark."""
        return inverse_trace(self.samples) if self._inverse_energy is None else float(self._inverse_energy.trace().real)

    @cached_property
    def _inverse_energy(self) -> ComplexArray | None:
        """(Phi Phi^H)^-1, or None where that would lose too many digits and an SVD of Phi is needed."""
        factor, failed = lapack.zpotrf(self.energy, lower=1)
        if failed:
            return None
        root = lapack.ztrtri(factor, lower=1)[0]
        inverse = root.conj().T @ root
        return inverse if inverse.trace().real * self.energy.trace().real < _WORST_CONDITION else None
