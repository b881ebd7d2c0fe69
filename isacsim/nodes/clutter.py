"""What else comes back: buildings and the ground, and the transmitter's self-interference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from isacsim.channels.geometry import SectorWidth
from isacsim.common.checked import Checked, Decibels, NotBoolean
from isacsim.common.errors import Fault
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, from_db
from isacsim.link.frame import Frame
from isacsim.link.transmission import Transmission
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.sensing.response import static_response


@dataclass(frozen=True)
class Clutter(Checked):
    """Static scatterers and self-interference, which add G0 Phi to the echo. The receiver projects that out.

    Each trial draws the scatterers anew, with Gaussian amplitudes: at the horizon, uniformly over the sector and over
    the ranges that the cyclic prefix allows. It needs a frame with subcarriers, and targets that move.

    Args:
        scatterers: How many each trial draws.
        gain_db: The sum of their mean two-way power gains, in dB.
        leakage_db: The self-interference: the mean power gain from each transmit to each receive antenna, in dB.
        sector_deg: The full width around boresight over which they are drawn, in degrees.
    """

    scatterers: Annotated[int, Field(ge=0, le=100_000), NotBoolean] = 100
    gain_db: Decibels = 0.0
    leakage_db: Decibels | None = None
    sector_deg: SectorWidth = 120.0

    def conflicts(self) -> Iterator[Fault]:
        if not self.scatterers and self.leakage_db is None:
            yield Fault("scatterers", "with none, and no leakage_db, there is no clutter; leave the table out")

    def draw(self, station: BaseStation, frame: Frame, rng: np.random.Generator) -> ComplexArray:
        """The response G0 [subcarriers, rx_antennas, tx_antennas] for a `station` and `frame`, drawn from `rng`."""
        count, tx, rx = self.scatterers, station.tx_array, station.echo_array
        azimuth_deg, range_m = self.sector_deg * (rng.random(count) - 0.5), frame.max_range_m * rng.random(count)
        amplitudes = complex_normal(rng, (count,), from_db(self.gain_db) / max(count, 1))
        response = static_response(tx, rx, frame, azimuth_deg, 0.0, range_m, amplitudes)
        if self.leakage_db is not None:
            response += complex_normal(rng, (rx.size, tx.size), from_db(self.leakage_db))
        return response

    def added_to(
        self, reflection: Reflection, station: BaseStation, transmission: Transmission, rng: np.random.Generator
    ) -> Reflection:
        """The targets' `reflection` plus the clutter's echo of the `station`'s `transmission`, drawn from `rng`."""
        samples = self.draw(station, transmission.frame, rng) @ transmission.samples
        samples += reflection.samples
        return replace(reflection, samples=samples, has_clutter=True)
