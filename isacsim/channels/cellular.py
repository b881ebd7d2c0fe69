"""The cells of 3GPP TR 38.901: urban micro, urban macro and rural macro, drawn by Sionna."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from isacsim.channels import backend
from isacsim.channels.built_in import Unused
from isacsim.channels.cell_model import CellStandard, CellularChannel, DelaySpreads
from isacsim.channels.model import Layout
from isacsim.common.checked import Positive


@dataclass(frozen=True, kw_only=True)
class _UrbanChannel(CellularChannel):
    """A cell whose indoor users are behind the walls of a low-loss or a high-loss building."""

    building_loss: Literal["low", "high"] = "low"

    def _sionna_options(self) -> dict[str, Any]:
        return {"o2i_model": self.building_loss}

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        yield from super()._unused_settings(layout)
        if not self.path_loss:
            yield Unused(("building_loss",), "path_loss is false")
        if self._indoor_probabilities(layout) == {0}:
            yield Unused(("building_loss",), "no user is indoors. Set indoor_share, or a user's indoor")
        if backend.has_fixed_wall_loss(self.carrier_ghz):
            yield Unused(("building_loss",), "below 6 GHz, Sionna 2.1 and later give every building a wall of 20 dB")


@dataclass(frozen=True, kw_only=True)
class UMiChannel(_UrbanChannel):
    """The urban micro (street canyon) channel of 3GPP TR 38.901, drawn by Sionna.

    In every trial, users without a position are dropped uniformly over the area of a sector, and shadowing and fading
    are drawn anew. Each user has one vertical, omnidirectional antenna. The base station is 10 m high unless it is
    given a position.

    Args:
        carrier_ghz: The carrier frequency in GHz, from 0.5 to 100.
        min_distance_m: The inner radius of the sector in which users are dropped, horizontally, in metres.
        max_distance_m: Its outer radius, in metres.
        sector_deg: Its width in degrees, centred on boresight.
        user_height_m: The height of dropped users, in metres.
        indoor_share: The probability that a user is indoors, for users whose `indoor` is not set.
        line_of_sight: True or False forces the state of the outdoor users. None draws it with the standard's
            probability.
        path_loss: Whether to apply path loss and building penetration loss.
        shadowing: Whether to apply shadow fading.
        gain_db: An extra power gain on every user's channel, in dB.
        spec_version: The version of TR 38.901 whose tables are used: "16.1", or "19.2" with Sionna 2.1 or later.
        building_loss: The outdoor-to-indoor penetration loss model: "low" or "high".

    Example:
        >>> import isacsim
        >>> channel = isacsim.UMiChannel(max_distance_m=60, line_of_sight=True)
        >>> scenario = isacsim.Scenario(users=[isacsim.User(noise_dbm=-94)] * 4, channel=channel)
    """

    standard = CellStandard("UMi", 10.0, carrier_ghz=(0.5, 100), distance_m=(10, 5000), user_height_m=(1.5, 22.5))

    def _median_spreads(self) -> DelaySpreads:
        log_carrier = math.log10(1 + max(self.carrier_ghz, 2))
        if self.spec_version == "19.2":
            return DelaySpreads(-7.28 - 0.18 * log_carrier, -6.87 - 0.22 * log_carrier, -6.62)
        return DelaySpreads(-7.14 - 0.24 * log_carrier, -6.83 - 0.24 * log_carrier, -6.62)


@dataclass(frozen=True, kw_only=True)
class UMaChannel(_UrbanChannel):
    """The urban macro channel of 3GPP TR 38.901, drawn by Sionna.

    In every trial, users without a position are dropped uniformly over the area of a sector, and shadowing and fading
    are drawn anew. Each user has one vertical, omnidirectional antenna. The base station is 25 m high unless it is
    given a position.

    Args:
        carrier_ghz: The carrier frequency in GHz, from 0.5 to 100.
        min_distance_m: The inner radius of the sector in which users are dropped, horizontally, in metres.
        max_distance_m: Its outer radius, in metres.
        sector_deg: Its width in degrees, centred on boresight.
        user_height_m: The height of dropped users, in metres.
        indoor_share: The probability that a user is indoors, for users whose `indoor` is not set.
        line_of_sight: True or False forces the state of the outdoor users. None draws it with the standard's
            probability.
        path_loss: Whether to apply path loss and building penetration loss.
        shadowing: Whether to apply shadow fading.
        gain_db: An extra power gain on every user's channel, in dB.
        spec_version: The version of TR 38.901 whose tables are used: "16.1", or "19.2" with Sionna 2.1 or later.
        building_loss: The outdoor-to-indoor penetration loss model: "low" or "high".

    Example:
        >>> import isacsim
        >>> channel = isacsim.UMaChannel(indoor_share=0.8)
        >>> scenario = isacsim.Scenario(users=[isacsim.User(noise_dbm=-94)] * 4, channel=channel)
    """

    standard = CellStandard("UMa", 25.0, carrier_ghz=(0.5, 100), distance_m=(10, 5000), user_height_m=(1.5, 22.5))

    min_distance_m: Positive = 35.0
    max_distance_m: Positive = 300.0

    def _median_spreads(self) -> DelaySpreads:
        log_carrier = math.log10(max(self.carrier_ghz, 6))
        if self.spec_version == "19.2":
            return DelaySpreads(-7.067 - 0.0794 * log_carrier, -6.47 - 0.134 * log_carrier, -6.62)
        return DelaySpreads(-6.955 - 0.0963 * log_carrier, -6.28 - 0.204 * log_carrier, -6.62)


@dataclass(frozen=True, kw_only=True)
class RMaChannel(CellularChannel):
    """The rural macro channel of 3GPP TR 38.901, drawn by Sionna.

    In every trial, users without a position are dropped uniformly over the area of a sector, and shadowing and fading
    are drawn anew. Each user has one vertical, omnidirectional antenna. The base station is 35 m high unless it is
    given a position.

    Args:
        carrier_ghz: The carrier frequency in GHz, from 0.5 to 30.
        min_distance_m: The inner radius of the sector in which users are dropped, horizontally, in metres.
        max_distance_m: Its outer radius, in metres.
        sector_deg: Its width in degrees, centred on boresight.
        user_height_m: The height of dropped users, in metres.
        indoor_share: The probability that a user is indoors, for users whose `indoor` is not set.
        line_of_sight: True or False forces the state of the outdoor users. None draws it with the standard's
            probability.
        path_loss: Whether to apply path loss and building penetration loss.
        shadowing: Whether to apply shadow fading.
        gain_db: An extra power gain on every user's channel, in dB.
        spec_version: The version of TR 38.901 whose tables are used: "16.1", or "19.2" with Sionna 2.1 or later.
        street_width_m: The average street width, in metres.
        building_height_m: The average building height, in metres.

    Example:
        >>> import isacsim
        >>> channel = isacsim.RMaChannel(carrier_ghz=0.7)
        >>> scenario = isacsim.Scenario(users=[isacsim.User(noise_dbm=-94)] * 4, channel=channel)
    """

    standard = CellStandard("RMa", 35.0, carrier_ghz=(0.5, 30), distance_m=(10, 10_000), user_height_m=(1, 10))

    min_distance_m: Positive = 35.0
    max_distance_m: Positive = 1000.0
    street_width_m: Positive = 20.0
    building_height_m: Positive = 5.0

    def _sionna_options(self) -> dict[str, Any]:
        return {"average_street_width": self.street_width_m, "average_building_height": self.building_height_m}

    def _median_spreads(self) -> DelaySpreads:
        return DelaySpreads(-7.49, -7.43, -7.47)

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        yield from super()._unused_settings(layout)
        if not self.path_loss:
            yield Unused(("street_width_m", "building_height_m"), "path_loss is false")
        if self.line_of_sight and (self._indoor_probabilities(layout) == {0} or backend.has_indoor_line_of_sight()):
            yield Unused(
                ("street_width_m",), "only the non-line-of-sight path loss depends on it, and line_of_sight is true"
            )
        yield Unused(("spec_version",), "the tables of RMa are the same in v16.1 and v19.2")
