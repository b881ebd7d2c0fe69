"""From a user's paths to its channel on each subcarrier."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from isacsim.channels.model import Layout
from isacsim.common.units import ComplexArray, RealArray

LATE_FRACTION = 0.01  # of a channel's power, which may arrive after the cyclic prefix without a warning
# The delay after which that fraction of an exponential power delay profile arrives, in RMS delay spreads.
EXPONENTIAL_EXCESS_DELAY = -math.log(LATE_FRACTION)

_BLOCK = 64  # subcarriers


class Paths(NamedTuple):
    """One user's paths: the coefficients [ports, paths] of y = Hx at the carrier, and delays [paths] from the first."""

    gains: ComplexArray
    delays_s: RealArray

    @property
    def max_excess_delay_s(self) -> float:
        """The least delay after which no more than `LATE_FRACTION` of the power arrives."""
        latest_first = np.argsort(-self.delays_s)
        path_powers = np.sum(np.abs(self.gains) ** 2, axis=0)
        tail_power = np.cumsum(path_powers[latest_first])  # of each path and all later ones; the last is the total
        return float(self.delays_s[latest_first][tail_power > LATE_FRACTION * tail_power[-1:]].max(initial=0))


def frequency_response(users: Iterable[Paths], layout: Layout) -> ComplexArray:
    """The channels h [subcarriers, ports, users]: the conjugate of H(f) = sum over paths of gain exp(-j 2 pi f delay).

    Subcarriers are handled in blocks. A path's phasors in any block are those of the first block times one phase
    factor, which saves most of the exponentials and avoids large temporary arrays.
    """
    frequencies = layout.frequencies_hz
    offsets = frequencies[:_BLOCK] - frequencies[0]
    response = np.empty((len(layout.users), layout.subcarriers, layout.array.size), complex)
    for of_user, (gains, delays_s) in zip(response, users, strict=True):
        conjugates, phase_per_hz = gains.conj().T, 2j * np.pi * delays_s
        phasors = np.exp(np.outer(offsets, phase_per_hz))
        for start in range(0, layout.subcarriers, _BLOCK):
            block = of_user[start : start + _BLOCK]
            np.matmul(phasors[: len(block)], np.exp(frequencies[start] * phase_per_hz)[:, None] * conjugates, out=block)
    return np.ascontiguousarray(np.moveaxis(response, 0, -1))
