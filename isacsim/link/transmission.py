"""One frame as it leaves the array. With several subcarriers, every array has a leading axis of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from isacsim.beamforming.design import Design
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.blocks import blocks
from isacsim.common.linalg import eigh, fewest_streams, inverse_trace
from isacsim.common.units import ComplexArray
from isacsim.link.frame import Frame
from isacsim.link.modem import Bits

AnyDesign = Design | BandDesign

_WORST_CONDITION = 1e8  # of Phi Phi^H, up to which its inverse is exact enough
_ROUNDING = 1e-14  # of the largest eigenvalue of Phi Phi^H
_DARK = 1e-12  # the fraction of the strongest direction's amplitude below which one is only rounding


def subbands_of(design: AnyDesign) -> Sequence[Design]:
    """The design of each sub-band. A design without subcarriers is a band of one."""
    return design.subbands if isinstance(design, BandDesign) else [design]


def subband_beams(design: AnyDesign) -> ComplexArray:
    """The beams [sub-bands, tx_antennas, streams], with no more sensing streams than antennas, padded with zeros."""
    each = []
    for part in subbands_of(design):
        beams, users = part.beams, part.problem.users
        is_wide = beams.shape[1] - users > len(beams)
        each.append(np.hstack([beams[:, :users], fewest_streams(beams[:, users:])]) if is_wide else beams)
    padded = np.zeros((len(each), len(each[0]), max(beams.shape[1] for beams in each)), complex)
    for place, beams in zip(padded, each, strict=True):
        place[:, : beams.shape[1]] = beams
    return padded


def subcarrier_beams(design: AnyDesign, frame: Frame) -> ComplexArray:
    """The beams [..., tx_antennas, streams] on each subcarrier. Those of a sub-band divide its power equally."""
    beams, sizes = subband_beams(design), frame.subband_sizes
    return np.repeat(beams / np.sqrt(sizes)[:, None, None], sizes, axis=0).reshape(*frame.band_shape, *beams.shape[1:])


@dataclass(frozen=True, eq=False)
class Transmission:
    """Phi = beams streams. The first streams are the users', in their order."""

    frame: Frame
    beams: ComplexArray  # [..., tx_antennas, streams], in sqrt(mW)
    streams: ComplexArray  # [..., streams, length]
    bits: Bits | None  # [users, info_bits]

    @cached_property
    def samples(self) -> ComplexArray:
        """Phi [..., tx_antennas, length]."""
        return self.beams @ self.streams

    @cached_property
    def adjoint(self) -> ComplexArray:
        """Phi^H [..., length, tx_antennas]."""
        return self.samples.conj().mT

    @cached_property
    def energy(self) -> ComplexArray:
        """Phi Phi^H [..., tx_antennas, tx_antennas]."""
        return self.samples @ self.adjoint

    @cached_property
    def energy_root(self) -> ComplexArray:
        """Orthogonal columns F [tx_antennas, rank], with F F^H the sum of Phi Phi^H over the subcarriers."""
        each = self.samples.reshape(-1, *self.samples.shape[-2:])
        parts = (each[part] for part in blocks(np.arange(len(each)), len(each[0]) * max(each.shape[1:])))
        values, vectors = eigh(np.sum([(part @ part.conj().mT).sum(axis=0) for part in parts], axis=0))
        is_lit = values > _ROUNDING * values[-1]
        return vectors[:, is_lit] * np.sqrt(values[is_lit])

    def fit(self, received: ComplexArray) -> ComplexArray:
        """Y Phi^+: the G [..., rows, tx_antennas] that best explains Y [..., rows, length] as G Phi."""
        fitted = received @ self.adjoint
        for at, inverse in self._inverse_energies.items():
            is_dark = inverse is None
            fitted[at] = np.linalg.lstsq(self.samples[at].T, received[at].T)[0].T if is_dark else fitted[at] @ inverse
        return fitted

    @property
    def inverse_trace(self) -> float:
        """tr((Phi Phi^H)^-1), as a mean over the subcarriers; infinite if the frame leaves a direction dark."""
        inverses = self._inverse_energies.items()
        traces = [
            inverse_trace(self.samples[at]) if inverse is None else inverse.trace().real for at, inverse in inverses
        ]
        return float(sum(traces) / len(traces))

    @cached_property
    def row_space(self) -> ComplexArray:
        """Orthonormal columns Q [..., length, rank] with Phi = Phi Q Q^H. Where the rank is lower, some are zero."""
        _, values, mixtures = np.linalg.svd(self.beams, full_matrices=False)
        is_lit = values > _DARK * values[..., :1]
        rank = is_lit.sum(axis=-1).max()
        return np.linalg.qr((mixtures[..., :rank, :] @ self.streams).conj().mT).Q * is_lit[..., None, :rank]

    def without_static(self, received: ComplexArray) -> ComplexArray:
        """Project Y [..., rows, length] off the row space of Phi, which removes the echo G Phi of any static G."""
        static = received @ self.row_space @ self.row_space.conj().mT
        return np.subtract(received, static, out=static)

    @cached_property
    def _inverse_energies(self) -> dict[tuple[int, ...], ComplexArray | None]:
        """(Phi Phi^H)^-1 by subcarrier; None where it is too ill-conditioned."""
        return {at: _inverse(self.energy[at]) for at in np.ndindex(self.energy.shape[:-2])}


def _inverse(energy: ComplexArray) -> ComplexArray | None:
    """(Phi Phi^H)^-1, or None where that would lose too many digits and an SVD of Phi is needed."""
    factor, failed = lapack.zpotrf(energy, lower=1)
    if failed:
        return None
    root = lapack.ztrtri(factor, lower=1)[0]
    inverse = root.conj().T @ root
    return inverse if inverse.trace().real * energy.trace().real < _WORST_CONDITION else None
