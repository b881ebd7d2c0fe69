"""The cells of 3GPP TR 38.901: urban micro, urban macro and rural macro, drawn by Sionna."""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from isacsim.channels import backend
from isacsim.channels.arrays import AntennaArray, LinearArray, has_own
from isacsim.channels.built_in import Idle, SpecVersion, spec_faults
from isacsim.channels.geometry import SectorChannel, array_faults, base_position, directions
from isacsim.channels.model import ChannelDraw, Layout
from isacsim.channels.paths import EXPONENTIAL_REACH, Paths, frequency_response
from isacsim.common.checked import Decibels, Positive, Share
from isacsim.common.errors import warn
from isacsim.common.units import from_db

_EAGER_DRAWS = 8
_MIN_SEPARATION_M = 1e-3


class _Standard(NamedTuple):
    """A cell's name in Sionna, its usual mast, and the ranges in which TR 38.901 defines its path loss."""

    name: str
    base_height_m: float
    carrier_ghz: tuple[float, float]
    distance_m: tuple[float, float]
    user_height_m: tuple[float, float]


class _Spreads(NamedTuple):
    """log10 of the median RMS delay spread in seconds, for each state of a user (TR 38.901, Table 7.5-6)."""

    clear: float
    blocked: float
    indoor: float


@dataclass(frozen=True, kw_only=True)
class CellularChannel(SectorChannel):
    """What UMi, UMa and RMa share. Every trial is a new drop, with new shadowing and fading.

    Users have one vertical, omnidirectional antenna. `line_of_sight` forces the state of the outdoor
    ones; None draws it from the standard's probability. `spec_version` is the version of TR 38.901 whose tables
    are used; "19.2" needs Sionna 2.1 or later.
    """

    standard: ClassVar[_Standard]

    indoor_share: Share = 0.0
    line_of_sight: bool | None = None
    path_loss: bool = True
    shadowing: bool = True
    gain_db: Decibels = 0.0
    spec_version: SpecVersion = "16.1"

    @property
    def base_height_m(self) -> float:
        return self.standard.base_height_m

    @abstractmethod
    def _surroundings(self) -> dict[str, Any]:
        """The arguments that only this cell's Sionna class takes."""

    @abstractmethod
    def _median_spreads(self) -> _Spreads:
        """At this carrier."""

    def _draw_accepted(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        base = base_position(layout, self.base_height_m)
        positions = self.drop_users(layout, base, rng)
        drawn = rng.random(len(positions)) < self.indoor_share
        indoor = np.array(
            [d if user.indoor is None else user.indoor for user, d in zip(layout.users, drawn, strict=True)]
        )
        orientation = np.radians([layout.bearing_deg, 0.0, 0.0])
        with backend.seeded(rng):
            kernel = _kernel(
                self.standard.name,
                layout.array,
                self.carrier_ghz,
                self.line_of_sight,
                layout.subcarriers > 1,
                enable_pathloss=self.path_loss,
                enable_shadow_fading=self.shadowing,
                **self._surroundings(),
                **backend.spec_arguments(self.spec_version),
            )
            gains, delays_s = kernel.outputs(positions[None], indoor[None], base[None, None], orientation[None, None])
        if layout.subcarriers > 1:
            matrix = frequency_response(map(Paths, gains[0, :, 0, 0, :, :, 0], delays_s[0, :, 0]), layout)
        else:
            matrix = gains[0, :, 0, 0, :, :, 0].sum(axis=-1).conj().T
        return ChannelDraw(matrix * np.sqrt(from_db(self.gain_db)), *directions(positions, base, layout.bearing_deg))

    def check(self, layout: Layout, trials: int) -> None:
        super().check(layout, trials)
        if stretched := list(self._outside_standard(layout)):
            message = f"TR 38.901 does not cover this {self.standard.name} cell, so its formulas are extrapolated: "
            warn(message + "; ".join(stretched) + ".")

    def _faults(self, layout: Layout) -> Iterator[str]:
        cell, (low, high) = self.standard.name, self.standard.carrier_ghz
        if not low <= self.carrier_ghz <= high:
            yield f"carrier_ghz is {self.carrier_ghz:g}, but {cell} is defined for {low:g} to {high:g} GHz."
        yield from spec_faults(self.spec_version)
        yield from array_faults(layout.array, uses_panel=True)
        base = base_position(layout, self.base_height_m)
        places = {"the base station": tuple(base)} | _placed_users(layout)
        for name, position in places.items():
            if position[2] <= 0:
                yield f"The height of {name} is {position[2]:g} m. position_m is [x, y, z], with z above the ground."
        # Sionna factorises the users' shadowing correlation, which is singular if two share a spot.
        for (first, here), (second, there) in itertools.combinations(places.items(), 2):
            if math.dist(here[:2], there[:2]) < _MIN_SEPARATION_M:
                yield f"The same x and y are given to {first} and {second}. Move them apart."
        if self.min_distance_m == self.max_distance_m:
            fixed = 0.0 if self.sector_deg == 0 else None
            azimuths = [fixed if u.azimuth_deg is None else u.azimuth_deg for u in layout.users if u.position_m is None]
            if any(azimuth is not None and azimuths.count(azimuth) > 1 for azimuth in azimuths):
                yield "Two users have the same azimuth and distance. Raise max_distance_m, or move them apart."

    def _idle_settings(self, layout: Layout) -> Iterator[Idle]:
        yield from super()._idle_settings(layout)
        if all(user.indoor is not None for user in layout.users):
            yield Idle(("indoor_share",), "every user has an indoor of its own")
        if self._indoor_chances(layout) == {1} and not (self.path_loss and backend.has_sight_to_buildings()):
            yield Idle(("line_of_sight",), "every user is indoors")

    def _reach_s(self, layout: Layout) -> float:
        """That of the median user, in the state with the longest delays. No draw is made, so Sionna is not loaded."""
        spreads, chances = self._median_spreads(), self._indoor_chances(layout)
        outdoors = spreads.clear if self.line_of_sight else spreads.blocked
        possible = [outdoors] * (chances != {1}) + [spreads.indoor] * (chances != {0})
        return EXPONENTIAL_REACH * math.pow(10, max(possible))

    def _indoor_chances(self, layout: Layout) -> set[float]:
        return {self.indoor_share if user.indoor is None else user.indoor for user in layout.users}

    def _outside_standard(self, layout: Layout) -> Iterator[str]:
        base = base_position(layout, self.base_height_m)
        placed = _placed_users(layout)
        lengths = []
        if len(placed) < len(layout.users):
            lengths.append(("min_distance_m", self.min_distance_m, self.standard.distance_m))
            lengths.append(("max_distance_m", self.max_distance_m, self.standard.distance_m))
            lengths.append(("user_height_m", self.user_height_m, self.standard.user_height_m))
        for name, position in placed.items():
            lengths.append((f"the distance of {name}", math.dist(position[:2], base[:2]), self.standard.distance_m))
            lengths.append((f"the height of {name}", position[2], self.standard.user_height_m))
        for name, length, (low, high) in lengths:
            if not low <= length <= high:
                yield f"{name} is {length:g} m, outside {low:g} to {high:g} m"


@dataclass(frozen=True, kw_only=True)
class _UrbanChannel(CellularChannel):
    """A cell whose indoor users are behind the walls of a low-loss or a high-loss building."""

    building_loss: Literal["low", "high"] = "low"

    def _surroundings(self) -> dict[str, Any]:
        return {"o2i_model": self.building_loss}

    def _idle_settings(self, layout: Layout) -> Iterator[Idle]:
        yield from super()._idle_settings(layout)
        if not self.path_loss:
            yield Idle(("building_loss",), "path_loss is false")
        if self._indoor_chances(layout) == {0}:
            yield Idle(("building_loss",), "no user is indoors. Set indoor_share, or a user's indoor")
        if backend.has_one_urban_wall(self.carrier_ghz):
            yield Idle(("building_loss",), "below 6 GHz, Sionna 2.1 and later give every building a wall of 20 dB")


@dataclass(frozen=True, kw_only=True)
class UMiChannel(_UrbanChannel):
    """An urban street canyon, with the base station below the roofs, 10 m up unless placed."""

    standard = _Standard("UMi", 10.0, carrier_ghz=(0.5, 100), distance_m=(10, 5000), user_height_m=(1.5, 22.5))

    def _median_spreads(self) -> _Spreads:
        decades = math.log10(1 + max(self.carrier_ghz, 2))
        if self.spec_version == "19.2":
            return _Spreads(-7.28 - 0.18 * decades, -6.87 - 0.22 * decades, -6.62)
        return _Spreads(-7.14 - 0.24 * decades, -6.83 - 0.24 * decades, -6.62)


@dataclass(frozen=True, kw_only=True)
class UMaChannel(_UrbanChannel):
    """An urban macro cell, with the base station above the roofs, 25 m up unless placed."""

    standard = _Standard("UMa", 25.0, carrier_ghz=(0.5, 100), distance_m=(10, 5000), user_height_m=(1.5, 22.5))

    min_distance_m: Positive = 35.0
    max_distance_m: Positive = 300.0

    def _median_spreads(self) -> _Spreads:
        decades = math.log10(max(self.carrier_ghz, 6))
        if self.spec_version == "19.2":
            return _Spreads(-7.067 - 0.0794 * decades, -6.47 - 0.134 * decades, -6.62)
        return _Spreads(-6.955 - 0.0963 * decades, -6.28 - 0.204 * decades, -6.62)


@dataclass(frozen=True, kw_only=True)
class RMaChannel(CellularChannel):
    """A rural macro cell, with the base station 35 m up unless placed."""

    standard = _Standard("RMa", 35.0, carrier_ghz=(0.5, 30), distance_m=(10, 10_000), user_height_m=(1, 10))

    min_distance_m: Positive = 35.0
    max_distance_m: Positive = 1000.0
    street_width_m: Positive = 20.0
    building_height_m: Positive = 5.0

    def _surroundings(self) -> dict[str, Any]:
        return {"average_street_width": self.street_width_m, "average_building_height": self.building_height_m}

    def _median_spreads(self) -> _Spreads:
        return _Spreads(-7.49, -7.43, -7.47)

    def _idle_settings(self, layout: Layout) -> Iterator[Idle]:
        yield from super()._idle_settings(layout)
        if not self.path_loss:
            yield Idle(("street_width_m", "building_height_m"), "path_loss is false")
        if self.line_of_sight and (self._indoor_chances(layout) == {0} or backend.has_sight_to_buildings()):
            yield Idle(("street_width_m",), "only a blocked path depends on it, and line_of_sight is true")
        yield Idle(("spec_version",), "the tables of RMa are the same in v16.1 and v19.2")


def _placed_users(layout: Layout) -> dict[str, tuple[float, ...]]:
    return {f"user {index}": user.position_m for index, user in enumerate(layout.users) if user.position_m is not None}


@functools.lru_cache(maxsize=16)
def _kernel(
    name: str, array: AntennaArray, carrier_ghz: float, line_of_sight: bool | None, with_delays: bool, **options: Any
) -> backend.Kernel:
    """One Sionna model. `line_of_sight` is part of its identity, because a model never forgets a forced state."""
    model = getattr(backend.phy().channel.tr38901, name)(
        carrier_frequency=carrier_ghz * 1e9,
        ut_array=LinearArray(1).panel(carrier_ghz),
        bs_array=array.panel(carrier_ghz),
        direction="downlink",
        precision="double",
        **options,
    )
    one_position = LinearArray(1, pattern=array.pattern, polarization=array.polarization)
    has_like_elements = not has_own(array, "panel")
    sped_up = has_like_elements and backend.speed_up_cell(model, one_position.panel(carrier_ghz), with_delays)

    def draw_paths(positions: Any, indoor: Any, base: Any, orientation: Any) -> Any:
        """Path coefficients [1, users, 1, 1, ports, paths, 1] of y = Hx, and their delays [1, users, 1, paths]."""
        zeros = 0 * positions
        backend.set_topology(
            model,
            ut_loc=positions,
            bs_loc=base,
            ut_orientations=zeros,
            bs_orientations=orientation,
            ut_velocities=zeros,
            in_state=indoor,
            los=line_of_sight,
        )
        return model(1, 1.0)

    return backend.Kernel(draw_paths, _EAGER_DRAWS, autograph=not sped_up)
