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
    """A user with one antenna and an SINR threshold. The channel model draws whatever of its place is not given.

    Args:
        sinr_db: The SINR that the precoder must give it, in dB.
        position_m: (x, y, z) in metres, for the channel models that have a geometry.
        azimuth_deg: Its azimuth from the base station's boresight, in degrees.
        indoor: Whether it is indoors, for 3GPP's cell models.
        noise_dbm: Its noise power over the whole band, in dBm; by default 0.
        bandwidth_mhz: In place of `noise_dbm`, the bandwidth of thermal noise at 290 K, in MHz.
        noise_figure_db: What the receiver adds to that thermal noise, in dB.

    Example:
        >>> import isacsim
        >>> users = [isacsim.User(sinr_db=20, noise_dbm=-90)] * 4
        >>> users[0].sinr
        100.0
    """

    sinr_db: Decibels = 10.0
    position_m: Position | None = None
    azimuth_deg: Azimuth | None = None
    indoor: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.placement  # which checks itself

    @cached_property
    def sinr(self) -> float:
        """The SINR threshold, linear."""
        return float(from_db(self.sinr_db))

    @property
    def placement(self) -> Placement:
        """What the channel model is told of its place."""
        return Placement(self.position_m, self.azimuth_deg, self.indoor)

    def receive(
        self, transmission: Transmission, channel: ComplexArray, rng: np.random.Generator, stream: int
    ) -> Reception:
        """Receive y = h^H Phi + noise.

        Args:
            transmission: The frame Phi that was sent.
            channel: This user's true channel h, [..., tx_antennas].
            rng: The generator that draws the noise.
            stream: The index of the stream that carries this user's symbols.

        Returns:
            The reception, whose `samples` are [..., length] in sqrt(mW).
        """
        frame, row = transmission.frame, channel.conj()[..., None, :]
        samples = complex_normal(rng, (*frame.band_shape, frame.length), self.noise / frame.subcarriers)
        samples += (row @ transmission.samples)[..., 0, :]
        gain = np.vecdot(channel, transmission.beams[..., stream])
        sinr = self.expected_sinr(transmission, channel, stream)
        return Reception(samples, transmission.streams[..., stream, :], gain, sinr)

    def expected_sinr(self, transmission: Transmission, channel: ComplexArray, stream: int) -> RealArray:
        """The linear SINR of `stream` on each subcarrier [...], for a `channel` [..., tx_antennas].

        It follows from the `transmission`'s beams and the noise power, whatever symbols and noise a frame holds.
        """
        powers = abs2(channel.conj()[..., None, :] @ transmission.beams)[..., 0, :]
        interference = np.delete(powers, stream, axis=-1).sum(axis=-1)
        return powers[..., stream] / (interference + self.noise / transmission.frame.subcarriers)
