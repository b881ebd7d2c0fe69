"""Where something is, and how strongly it reflects."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field

from isacsim.channels.geometry import directions
from isacsim.channels.model import ChannelModel
from isacsim.common.checked import Azimuth, Checked, Decibels, Elevation, NotBoolean, Number, Position, Positive
from isacsim.common.errors import Fault, InputError
from isacsim.common.recorded import Recorded
from isacsim.common.units import RealArray, from_db
from isacsim.link.frame import Frame
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.site import Site
from isacsim.sensing.echo import Prior
from isacsim.sensing.rcs import RcsModel, draw_fluctuation_db, mean_rcs_dbsm

GAIN_KEYS = ("gain_db", "rcs_dbsm", "echo_snr_db", "rcs_model")
UNCERTAINTY_KEYS = ("uncertainty_deg", "uncertainty_elevation_deg", "uncertainty_m", "uncertainty_mps")

_NARROWBAND = Frame()
_PLACE_AND_GAIN = """azimuth_deg: The azimuth from the array's boresight, in degrees, positive towards +y.
elevation_deg: The elevation above the horizontal, in degrees.
range_m: The distance from the base station, in metres: for the radar equation, and on subcarriers for the delay.
position_m: (x, y, z) in metres, in the users' coordinates, in place of the two angles and the range.
velocity_mps: The radial velocity in m/s, positive when it approaches. Only a point on subcarriers shows it.
gain_db: The two-way power gain |alpha|^2, in dB. Give at most one of this and the next three; the default is 0 dB.
echo_snr_db: The gain as |alpha|^2 P L N_c / sigma^2 in dB, for the power P, L symbols and N_c subcarriers.
rcs_dbsm: The radar cross-section in dB over 1 m^2. It needs a range or a position.
rcs_model: The cross-section of 3GPP's "small-uav", "large-uav", "human", "vehicle" or "agv", likewise.
heading_deg: The direction of an `rcs_model`'s front, in degrees, measured like the base station's bearing.
uncertainty_deg: The half-width in degrees of an interval around the azimuth. Each trial draws the truth within it.
uncertainty_elevation_deg: The same for the elevation, which a planar array then estimates.
uncertainty_m: The same for the range, or with a `position_m` for each of x and y, in metres.
uncertainty_mps: The same for the velocity, in m/s."""

_HalfWidth = Annotated[float, Field(ge=0, allow_inf_nan=False), NotBoolean]
_Class = TypeVar("_Class", bound=type)


def documents_place_and_gain(cls: _Class) -> _Class:
    """Put the arguments that all reflectors share into a class's docstring, where it says `<place and gain>`."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        indent, marker, _ = line.partition("<place and gain>")
        lines += [indent + each for each in _PLACE_AND_GAIN.splitlines()] if marker else [line]
    cls.__doc__ = "\n".join(lines)
    return cls


@dataclass(frozen=True, kw_only=True)
class Reflector(Checked, Recorded):
    """Something in a direction, or at `position_m`. Its gain follows from one of `GAIN_KEYS`, or is 1."""

    azimuth_deg: Azimuth = 0.0
    elevation_deg: Elevation = 0.0
    gain_db: Decibels | None = None
    range_m: Positive | None = None
    rcs_dbsm: Decibels | None = None
    position_m: Position | None = None
    echo_snr_db: Decibels | None = None
    velocity_mps: Number = 0.0
    rcs_model: RcsModel | None = None
    heading_deg: Annotated[float, Field(ge=-360, le=360), NotBoolean] = 0.0
    uncertainty_deg: Annotated[float, Field(ge=0, le=180), NotBoolean] | None = None
    uncertainty_elevation_deg: Annotated[float, Field(ge=0, le=90), NotBoolean] | None = None
    uncertainty_m: _HalfWidth | None = None
    uncertainty_mps: _HalfWidth | None = None

    def conflicts(self) -> Iterator[Fault]:
        gain_keys = self.gain_keys
        if self.position_m is not None and (self.azimuth_deg or self.elevation_deg or self.range_m):
            yield Fault("position_m", "already fixes azimuth_deg, elevation_deg and range_m; leave those out")
        elif len(gain_keys) > 1:
            yield Fault(gain_keys[0], f"give either this, or {' or '.join(gain_keys[1:])}")
        elif self._must_be_complete:
            yield from self.gaps()

    @property
    def _must_be_complete(self) -> bool:
        """False where a multi-target and its points complete each other's radar equation."""
        return True

    def gaps(self) -> Iterator[Fault]:
        """The faults of a radar equation that lacks its range or its cross-section."""
        if self.has_cross_section and self.range_m is None and self.position_m is None:
            yield Fault(self.gain_keys[0], "needs range_m or position_m")
        elif not self.gain_keys and (self.range_m or self.position_m):
            yield Fault("rcs_dbsm", "must be given with a range or a position, for the radar equation; or give gain_db")

    @property
    def gain_keys(self) -> list[str]:
        """The keys by which its gain is given."""
        return [key for key in GAIN_KEYS if getattr(self, key) is not None]

    @property
    def uncertainty_keys(self) -> list[str]:
        """The keys by which an uncertainty is given, even one of 0."""
        return [key for key in UNCERTAINTY_KEYS if getattr(self, key) is not None]

    @property
    def has_cross_section(self) -> bool:
        """Whether its gain follows from the radar equation."""
        return self.rcs_dbsm is not None or self.rcs_model is not None

    @property
    def surroundings(self) -> Site | None:
        """The site of its scenario; None outside one."""
        return vars(self).get("_site")

    def within(self, surroundings: Site | None) -> Self:
        """An equal reflector that belongs to the site `surroundings`, as `scenario.target` does.

        `draw`, `criterion` and `sight` are given only a station and a channel, and find the frame here.
        """
        if surroundings is self.surroundings:
            return self
        placed = copy.copy(self)
        object.__setattr__(placed, "_site", surroundings)
        return placed

    @property
    def frame(self) -> Frame:
        """The frame of its scenario; outside one, a frame of one subcarrier."""
        return self.surroundings.frame if self.surroundings else _NARROWBAND

    def _site_of(self, station: BaseStation, channel: ChannelModel) -> Site:
        """This station and channel model, with the frame and the clutter of its scenario."""
        return Site(station, channel, self.frame, bool(self.surroundings and self.surroundings.has_clutter))

    def place(self, station: BaseStation, channel: ChannelModel) -> tuple[float, float, float | None]:
        """Its azimuth and elevation in degrees and its range in metres, if it has one, as seen from the `station`.

        A station without a position stands above the origin, at the height of the `channel` model's mast.
        """
        if self.position_m is None:
            return self.azimuth_deg, self.elevation_deg, self.range_m
        base = Site(station, channel).position_m
        angles = directions(np.array(self.position_m), np.array(base), station.bearing_deg)
        return float(angles[0]), float(angles[1]), math.dist(self.position_m, base)

    def sight(self, station: BaseStation, channel: ChannelModel) -> Prior:
        """Its `azimuth_deg`, `elevation_deg` and mean linear two-way `gain`, for this `station` and `channel` model."""
        azimuth_deg, elevation_deg, range_m = self.place(station, channel)
        if self.echo_snr_db is not None:
            if not self.surroundings:
                raise InputError(
                    "echo_snr_db depends on the frame. Take the target from its scenario: scenario.target."
                )
            gain = from_db(self.echo_snr_db) * station.noise / (station.power * self.frame.elements)
        elif not self.has_cross_section:
            gain = from_db(self.gain_db or 0)
        elif range_m:
            aspect = self.aspect(station, azimuth_deg, elevation_deg)
            rcs_dbsm = mean_rcs_dbsm(self.rcs_model, *aspect) if self.rcs_model else self.rcs_dbsm
            gain = self._site_of(station, channel).radar_gain(rcs_dbsm, range_m)
        else:
            raise InputError("The target's position_m is that of the base station. Move it away.")
        return Prior(azimuth_deg, elevation_deg, float(gain))

    def aspect(self, station: BaseStation, azimuth_deg: Any, elevation_deg: Any) -> tuple[Any, Any]:
        """Where the `station` lies as seen from the reflector, which it sees at `azimuth_deg` and `elevation_deg`.

        Returns:
            The zenith angle, and the azimuth from the reflector's front, in degrees.
        """
        return 90 + elevation_deg, station.bearing_deg + azimuth_deg + 180 - self.heading_deg

    def fluctuation(self, rng: np.random.Generator, count: int = 1) -> RealArray:
        """`count` factors on its amplitude, drawn from `rng`: log-normal for an `rcs_model`, and otherwise 1."""
        return np.sqrt(from_db(draw_fluctuation_db(self.rcs_model, rng, count))) if self.rcs_model else np.ones(count)
