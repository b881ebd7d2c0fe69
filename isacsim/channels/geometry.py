"""What the geometric models share: coordinates, which arrays they support, and dropping users at random."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from isacsim.channels.arrays import AntennaArray, has_own
from isacsim.channels.built_in import BuiltInChannel, Unused
from isacsim.channels.model import Layout
from isacsim.common.checked import NotBoolean, Positive
from isacsim.common.errors import Fault
from isacsim.common.units import RealArray

SectorWidth = Annotated[float, Field(ge=0, le=360), NotBoolean]
NOBODY_DROPPED = "every user has a position_m, so none is dropped"

_PROBED_AZIMUTHS_DEG = np.arange(-179.5, 180, 3.7)
_PROBED_ELEVATIONS_DEG = (-61.0, -23.0, 0.0, 17.0, 52.0)


def base_position(layout: Layout, standard_height_m: float) -> RealArray:
    """The centre of the array in world coordinates, [3]."""
    return np.array((0, 0, standard_height_m) if layout.position_m is None else layout.position_m, dtype=float)


def directions(positions_m: RealArray, base_m: RealArray, bearing_deg: float) -> tuple[RealArray, RealArray]:
    """Azimuths from boresight and elevations, in degrees, of world positions [..., 3]."""
    x, y, z = np.moveaxis(positions_m - base_m, -1, 0)
    azimuth_deg = (np.degrees(np.arctan2(y, x)) - bearing_deg + 180) % 360 - 180
    return azimuth_deg, np.degrees(np.arctan2(z, np.hypot(x, y)))


def draw_azimuths(layout: Layout, sector_deg: float, rng: np.random.Generator) -> RealArray:
    """Each user's azimuth from boresight in degrees, [users]: as placed, or else uniform in the sector."""
    # Drawn for all, so that placing one user does not move the others.
    azimuths_deg = sector_deg * (rng.random(len(layout.users)) - 0.5)
    for index, user in enumerate(layout.users):
        if user.position_m is not None:
            azimuths_deg[index], _ = directions(np.array(user.position_m), base_position(layout, 0), layout.bearing_deg)
        elif user.azimuth_deg is not None:
            azimuths_deg[index] = user.azimuth_deg
    return azimuths_deg


def unused_sector(layout: Layout) -> Iterator[Unused]:
    """Reports `sector_deg` as unused if every user's azimuth is given."""
    if all(user.position_m is not None or user.azimuth_deg is not None for user in layout.users):
        yield Unused(("sector_deg",), "every user has a position_m or an azimuth_deg")


def array_faults(array: AntennaArray, uses_panel: bool) -> Iterator[str]:
    """Error messages for what a user's array subclass overrides that a Sionna model would ignore.

    Sionna takes only the positions, pattern and polarisation. `uses_panel` says that the model is given `array.panel`,
    so that a subclass which overrides that method describes itself.
    """
    if uses_panel and has_own(array, "panel"):
        return
    name = type(array).__name__
    if _has_polarizations_apart(array):
        yield (
            f"The second half of {name}.positions differs from the first, but this model has both polarisations of "
            "an element at one place. List the same positions twice, or use isacsim.Array(positions)."
        )
    if _has_other_response(array):
        yield (
            f"{name} has a response of its own, which the echo would follow and the users' channels could not: this "
            "model takes only an array's positions, pattern and polarization. For other positions, use "
            "isacsim.Array(positions). Otherwise build the channels from layout.array.steering in a ChannelModel of "
            "your own, or choose the model rayleigh or file."
        )


def _has_polarizations_apart(array: AntennaArray) -> bool:
    """Whether a subclass puts the two ports of a dual-polarised element at different positions."""
    if array.polarization == "single" or not has_own(array, "positions"):
        return False
    first, second = np.split(array.positions, 2)
    return not np.allclose(first, second)


def _has_other_response(array: AntennaArray) -> bool:
    """Whether a subclass's response differs, beyond a common phase, from that of its positions and pattern."""
    if not (has_own(array, "response") or has_own(array, "steering")):
        return False
    for elevation_deg in _PROBED_ELEVATIONS_DEG:
        expected = AntennaArray.response(array, _PROBED_AZIMUTHS_DEG, elevation_deg)
        direction = _PROBED_AZIMUTHS_DEG, elevation_deg
        for own in (array.response(*direction), array.steering(*direction).conj()):
            shared_phase = np.angle(np.sum(own * expected.conj(), axis=0))
            if not np.allclose(own, expected * np.exp(1j * shared_phase), atol=1e-6):
                return True
    return False


@dataclass(frozen=True, kw_only=True)
class SectorChannel(BuiltInChannel):
    """A model whose users, unless placed, fall uniformly over the area of a sector around boresight.

    Distances are horizontal, from the base station.
    """

    carrier_ghz: Positive = 3.5
    min_distance_m: Positive = 10.0
    max_distance_m: Positive = 100.0
    sector_deg: SectorWidth = 120.0
    user_height_m: Positive = 1.5

    def conflicts(self) -> Iterator[Fault]:
        if self.max_distance_m < self.min_distance_m:
            yield Fault(
                "max_distance_m",
                f"should be at least min_distance_m, which is {self.min_distance_m:g} (got {self.max_distance_m:g})",
            )

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        if all(user.position_m is not None for user in layout.users):
            yield Unused(("min_distance_m", "max_distance_m", "sector_deg", "user_height_m"), NOBODY_DROPPED)
        yield from unused_sector(layout)

    def drop_users(self, layout: Layout, base_m: RealArray, rng: np.random.Generator) -> RealArray:
        """Each user's position: the given one, or else uniformly distributed over the sector's area.

        Args:
            layout: The users, and the bearing of the base station's array.
            base_m: The base station's position in metres, [3].
            rng: The generator for the drop.

        Returns:
            World coordinates in metres, [users, 3].
        """
        angles = np.radians(layout.bearing_deg + draw_azimuths(layout, self.sector_deg, rng))
        distances = np.sqrt(rng.uniform(self.min_distance_m**2, self.max_distance_m**2, angles.size))
        positions = np.full((angles.size, 3), self.user_height_m)
        positions[:, 0] = base_m[0] + distances * np.cos(angles)
        positions[:, 1] = base_m[1] + distances * np.sin(angles)
        for index, user in enumerate(layout.users):
            if user.position_m is not None:
                positions[index] = user.position_m
        return positions


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> RealArray:
    """The unit vectors [3, ...] towards these directions."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
