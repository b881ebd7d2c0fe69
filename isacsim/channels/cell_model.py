"""The base of the TR 38.901 cells: dropping users, drawing their paths with Sionna, and checking the layout."""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from isacsim.channels import backend
from isacsim.channels.arrays import AntennaArray, LinearArray, has_own
from isacsim.channels.built_in import SpecVersion, Unused, spec_faults
from isacsim.channels.geometry import SectorChannel, array_faults, base_position, directions
from isacsim.channels.model import ChannelDraw, Layout
from isacsim.channels.paths import EXPONENTIAL_EXCESS_DELAY, Paths, frequency_response
from isacsim.common.checked import Decibels, Probability
from isacsim.common.errors import warn
from isacsim.common.units import from_db

_EAGER_DRAWS = 8  # before TensorFlow traces a graph
_MIN_SEPARATION_M = 1e-3


class CellStandard(NamedTuple):
    """A cell's name in Sionna, its base station's height, and the ranges in which TR 38.901 defines its path loss."""

    name: str
    base_height_m: float
    carrier_ghz: tuple[float, float]
    distance_m: tuple[float, float]
    user_height_m: tuple[float, float]


class DelaySpreads(NamedTuple):
    """log10 of the median RMS delay spread in seconds, for each state of a user (TR 38.901, Table 7.5-6)."""

    line_of_sight: float
    non_line_of_sight: float
    indoor: float


@dataclass(frozen=True, kw_only=True)
class CellularChannel(SectorChannel):
    """What UMi, UMa and RMa share: dropping users, calling Sionna, and checking the standard's ranges."""

    standard: ClassVar[CellStandard]

    indoor_share: Probability = 0.0
    line_of_sight: bool | None = None
    path_loss: bool = True
    shadowing: bool = True
    gain_db: Decibels = 0.0
    spec_version: SpecVersion = "16.1"

    @property
    def base_height_m(self) -> float:
        return self.standard.base_height_m

    @abstractmethod
    def _sionna_options(self) -> dict[str, Any]:
        """The arguments that only this cell's Sionna class takes."""

    @abstractmethod
    def _median_spreads(self) -> DelaySpreads:
        """The cell's median delay spreads at this carrier frequency."""

    def _draw_valid(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        base = base_position(layout, self.base_height_m)
        positions = self.drop_users(layout, base, rng)
        indoor = rng.random(len(positions)) < self.indoor_share
        for index, user in enumerate(layout.users):
            if user.indoor is not None:
                indoor[index] = user.indoor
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
                **self._sionna_options(),
                **backend.spec_arguments(self.spec_version),
            )
            gains, delays_s = kernel.outputs(positions[None], indoor[None], base[None, None], orientation[None, None])
        if layout.subcarriers > 1:
            matrix = frequency_response(map(Paths, gains[0, :, 0, 0, :, :, 0], delays_s[0, :, 0]), layout)
        else:
            matrix = gains[0, :, 0, 0, :, :, 0].sum(axis=-1).conj().T
        return ChannelDraw(matrix * np.sqrt(from_db(self.gain_db)), *directions(positions, base, layout.bearing_deg))

    def check(self, layout: Layout, trials: int) -> None:
        """Reject an unsupported layout, and warn of distances and heights outside the ranges of TR 38.901.

        Args:
            layout: The transmit array, the users and the OFDM numerology.
            trials: The number of trials in the run.
        """
        super().check(layout, trials)
        if violations := list(self._outside_standard(layout)):
            message = f"TR 38.901 does not cover this {self.standard.name} cell, so its formulas are extrapolated: "
            warn(message + "; ".join(violations) + ".")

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

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        yield from super()._unused_settings(layout)
        if all(user.indoor is not None for user in layout.users):
            yield Unused(("indoor_share",), "indoor is set for every user")
        if self._indoor_probabilities(layout) == {1} and not backend.has_indoor_line_of_sight():
            yield Unused(("line_of_sight",), "every user is indoors")

    def _max_excess_delay_s(self, layout: Layout) -> float:
        """That of an exponential profile with the largest median delay spread among the states that can occur.

        No channel is drawn, so Sionna is not loaded.
        """
        spreads, indoor_probabilities = self._median_spreads(), self._indoor_probabilities(layout)
        possible = []
        if indoor_probabilities != {1}:
            possible.append(spreads.line_of_sight if self.line_of_sight else spreads.non_line_of_sight)
        if indoor_probabilities != {0}:
            possible.append(spreads.indoor)
        return EXPONENTIAL_EXCESS_DELAY * math.pow(10, max(possible))

    def _indoor_probabilities(self, layout: Layout) -> set[float]:
        """The distinct probabilities of being indoors among the users: {0} if none can be, {1} if all are."""
        return {self.indoor_share if user.indoor is None else user.indoor for user in layout.users}

    def _outside_standard(self, layout: Layout) -> Iterator[str]:
        """A phrase for each distance or height outside the range in which TR 38.901 defines the path loss."""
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


def _placed_users(layout: Layout) -> dict[str, tuple[float, ...]]:
    """The positions of the users that have one, by a name for messages."""
    return {f"user {index}": user.position_m for index, user in enumerate(layout.users) if user.position_m is not None}


@functools.lru_cache(maxsize=16)
def _kernel(
    name: str, array: AntennaArray, carrier_ghz: float, line_of_sight: bool | None, with_delays: bool, **options: Any
) -> backend.Kernel:
    """A cached Sionna model of a cell, as a function from the users' positions to their paths.

    `line_of_sight` is part of the cache's key, because a Sionna model never forgets a forced state.
    """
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
