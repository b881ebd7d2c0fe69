"""A user with one antenna."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacsim.channels.model import Placement
from isacsim.common.checked import Azimuth, Decibels, Position
from isacsim.common.linalg import abs2
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, RealArray, from_db
from isacsim.link.reception import Reception
from isacsim.link.transmission import Transmission
from isacsim.nodes.receiver import Receiver


@dataclass(frozen=True)
class User(Receiver):
    """A receiver that asks for `sinr_db`. The channel model draws whatever of its place is not given."""

    sinr_db: Decibels = 10.0
    position_m: Position | None = None
    azimuth_deg: Azimuth | None = None
    indoor: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.placement  # which checks itself

    @cached_property
    def sinr(self) -> float:
        """The linear SINR target."""
        return float(from_db(self.sinr_db))

    @property
    def placement(self) -> Placement:
        return Placement(self.position_m, self.azimuth_deg, self.indoor)

    def receive(
        self, transmission: Transmission, channel: ComplexArray, rng: np.random.Generator, stream: int
    ) -> Reception:
        """y = h^H Phi + noise, for this user's `channel` h [..., tx_antennas]. Its symbols are those of `stream`."""
        frame, row = transmission.frame, channel.conj()[..., None, :]
        samples = complex_normal(rng, (*frame.band_shape, frame.length), self.noise / frame.subcarriers)
        samples += (row @ transmission.samples)[..., 0, :]
        gain = np.vecdot(channel, transmission.beams[..., stream])
        sinr = self.expected_sinr(transmission, channel, stream)
        return Reception(samples, transmission.streams[..., stream, :], gain, sinr)

    def expected_sinr(self, transmission: Transmission, channel: ComplexArray, stream: int) -> RealArray:
        """The linear SINR of `stream` on each subcarrier [...], for a `channel` [..., tx_antennas].

        It follows from the beams and the noise power, whatever symbols and noise a frame holds.
        """
        powers = abs2(channel.conj()[..., None, :] @ transmission.beams)[..., 0, :]
        interference = np.delete(powers, stream, axis=-1).sum(axis=-1)
        return powers[..., stream] / (interference + self.noise / transmission.frame.subcarriers)
