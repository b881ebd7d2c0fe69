"""All that a target's echo depends on, beside the target itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from isacsim.channels.arrays import AntennaArray
from isacsim.channels.model import ChannelModel
from isacsim.common.units import SPEED_OF_LIGHT, from_db
from isacsim.link.frame import Frame
from isacsim.nodes.base_station import BaseStation


@dataclass(frozen=True)
class Site:
    """How a target is sensed: by which station, on which carrier, with which frame, and whether in clutter.

    A scenario has its own as `scenario.site`. It unpacks as `station, channel = site`, the two arguments that
    `Target.draw` and `Target.place` take.

    Args:
        station: The base station, with its arrays and its position.
        channel: The channel model, which has the carrier frequency.
        frame: The frame's format.
        has_clutter: Whether the receiver removes static clutter, and with it the zero-Doppler part of each echo.
    """

    station: BaseStation
    channel: ChannelModel
    frame: Frame = field(default_factory=Frame)
    has_clutter: bool = False

    def __iter__(self) -> Iterator[Any]:
        return iter((self.station, self.channel))

    def __getitem__(self, index: int) -> Any:
        return (self.station, self.channel)[index]

    @property
    def tx_array(self) -> AntennaArray:
        """The transmit array."""
        return self.station.tx_array

    @property
    def rx_array(self) -> AntennaArray:
        """The receive array."""
        return self.station.echo_array

    @property
    def position_m(self) -> tuple[float, float, float]:
        """Where the station stands: by default above the origin, at the height of the channel model's mast."""
        return self.station.position_m or (0, 0, self.channel.base_height_m)

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength in metres."""
        return SPEED_OF_LIGHT / (self.channel.carrier_ghz * 1e9)

    def radar_gain(self, rcs_dbsm: Any, range_m: Any) -> Any:
        """The linear two-way power gain by the radar equation, lambda^2 sigma / ((4 pi)^3 d^4).

        Args:
            rcs_dbsm: The radar cross-section sigma, in dB over 1 m^2. The elements' gains are in the arrays.
            range_m: The range d, in metres. Arrays of both broadcast.
        """
        return self.wavelength_m**2 * from_db(rcs_dbsm) / ((4 * math.pi) ** 3 * range_m**4)
