"""Channels traced by Sionna RT through a scene."""

import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from isacsim.channels.built_in import Unused
from isacsim.channels.geometry import NOBODY_DROPPED, SectorChannel, array_faults, base_position, directions
from isacsim.channels.model import ChannelDraw, Layout
from isacsim.channels.paths import frequency_response
from isacsim.channels.pinned_file import PinnedFile
from isacsim.channels.tracing.scenes import digest_scene, digest_whole_scene, find_scene, is_own_scene
from isacsim.channels.tracing.tracer import Trace, Tracer, get_tracer
from isacsim.common.checked import Count, Decibels, NotBoolean, Positive
from isacsim.common.errors import InputError, warn
from isacsim.common.units import RealArray, from_db

_DROPS_PER_ROUND, _ROUNDS = 32, 64


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@dataclass(frozen=True, kw_only=True)
class RayTracedChannel(PinnedFile, SectorChannel):
    """Channels ray-traced by Sionna RT: the sum of the paths from the base station to each user in a scene.

    Positions are in the scene's coordinates, and the base station is 10 m above the origin unless it is given a
    position. Each user has one vertical, omnidirectional antenna. A user that no path reaches has a zero channel. Only
    the users' positions are random.

    Args:
        carrier_ghz: The carrier frequency in GHz, within the range of the scene's materials.
        min_distance_m: The inner radius of the sector in which users are dropped, horizontally, in metres.
        max_distance_m: Its outer radius, in metres.
        sector_deg: Its width in degrees, centred on boresight.
        user_height_m: The height of dropped users, in metres.
        scene: The name of a scene that comes with Sionna RT, or the path of a Mitsuba XML file.
        outdoors_only: Whether a user dropped under a roof is dropped again.
        max_depth: The largest number of interactions on a path. 0 keeps only the line of sight.
        rays: The number of rays launched to find the paths.
        refraction: Whether to include paths through walls.
        diffraction: Whether to include paths diffracted at wedges.
        gain_db: An extra power gain on every user's channel, in dB.

    Example:
        >>> import isacsim
        >>> station = isacsim.BaseStation(position_m=(8.5, 21, 27))
        >>> scenario = isacsim.Scenario(station, channel=isacsim.RayTracedChannel(scene="munich"))
    """

    scene: Annotated[str, BeforeValidator(_path_as_text)] = "simple_street_canyon"
    max_distance_m: Positive = 50.0
    outdoors_only: bool = True
    max_depth: Annotated[int, Field(ge=0), NotBoolean] = 3
    rays: Count = 100_000
    refraction: bool = True
    diffraction: bool = False
    gain_db: Decibels = 0.0

    def _draw_valid(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        tracer, base = self._tracer(), base_position(layout, self.base_height_m)
        positions = self._drop(tracer, layout, rng)
        traces = self._traces(layout, positions)
        if layout.subcarriers > 1:
            matrix = frequency_response(map(tracer.paths, traces), layout)
        else:
            matrix = np.column_stack([tracer.channel(trace) for trace in traces])
        return ChannelDraw(matrix * np.sqrt(from_db(self.gain_db)), *directions(positions, base, layout.bearing_deg))

    def check(self, layout: Layout, trials: int) -> None:
        """Load the scene, and warn of a base station under a roof and of placed users that no path reaches.

        Args:
            layout: The transmit array, the users and the OFDM numerology.
            trials: The number of trials in the run.
        """
        if not layout.users:
            return
        super().check(layout, trials)
        tracer, base = self._tracer(), base_position(layout, self.base_height_m)
        positions, placed = self._drop(tracer, layout, np.random.default_rng(0)), _is_placed(layout)
        if self.outdoors_only and not placed.all() and tracer.is_covered(base):
            warn(
                f"The base station at {base.tolist()} is under a roof or the ground of {self.scene}, but its users "
                "are dropped outdoors. Check the base station's position_m."
            )
        said_outdoors = np.array([user.indoor is False for user in layout.users])
        may_be_covered = np.where(placed, tracer.is_covered(positions), not self.outdoors_only)
        if ignored := [f"user {index}" for index in np.flatnonzero(said_outdoors & may_be_covered)]:
            warn(
                f"indoor = false has no effect on {', '.join(ignored)}: the scene decides who is indoors. Give a "
                "position_m under the open sky, or drop users with outdoors_only."
            )
        if placed.any():
            reached = np.array([tracer.channel(trace).any() for trace in self._traces(layout, positions[placed])])
            if unreached := [f"user {index}" for index in np.flatnonzero(placed)[~reached]]:
                warn(
                    f"No path reaches {', '.join(unreached)} in {self.scene}, so no trial is feasible. Check "
                    "position_m, raise max_depth or rays, or turn on diffraction."
                )

    def _faults(self, layout: Layout) -> Iterator[str]:
        if any(user.indoor for user in layout.users):
            yield (
                "In the ray-traced channel the scene decides who is indoors. Leave indoor out, and give the user "
                "a position_m inside a building."
            )
        yield from array_faults(layout.array, uses_panel=False)

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        yield from super()._unused_settings(layout)
        if _is_placed(layout).all():
            yield Unused(("outdoors_only",), NOBODY_DROPPED)
        if self.max_depth == 0:
            yield Unused(("rays", "refraction", "diffraction"), "max_depth is 0, which keeps only the line of sight")

    def _max_excess_delay_s(self, layout: Layout) -> float:
        """The largest among the users of one sample drop."""
        tracer = self._tracer()
        positions = self._drop(tracer, layout, np.random.default_rng(0))
        return max(tracer.paths(trace).max_excess_delay_s for trace in self._traces(layout, positions))

    def fingerprint(self) -> str:
        """The name of a built-in scene, or a SHA-256 of your own scene's XML file and meshes."""
        path = self._scene_path()
        return digest_scene(path) if is_own_scene(self.scene) else path.stem

    def _tracer(self) -> Tracer:
        path = self._scene_path()
        return get_tracer(path, self.carrier_ghz, self._digest(path) if is_own_scene(self.scene) else "")

    def _scene_path(self) -> Path:
        given = self._given_path()
        return find_scene(self.scene if given is None else str(self._pinned_path(given)))

    def _given_path(self) -> Path | None:
        return Path(self.scene) if is_own_scene(self.scene) else None

    def _digest(self, path: Path) -> str:
        return digest_whole_scene(path)

    def _traces(self, layout: Layout, positions_m: RealArray) -> list[Trace]:
        """What to trace for users at `positions_m` [users, 3]."""
        trace_to = functools.partial(
            Trace,
            array=layout.array,
            base_m=tuple(base_position(layout, self.base_height_m).tolist()),
            bearing_deg=layout.bearing_deg,
            max_depth=self.max_depth,
            rays=self.rays,
            refraction=self.refraction,
            diffraction=self.diffraction,
        )
        return [trace_to(user_m=tuple(user)) for user in positions_m.tolist()]

    def _drop(self, tracer: Tracer, layout: Layout, rng: np.random.Generator) -> RealArray:
        """World positions [users, 3]. With `outdoors_only`, dropped users are redrawn until they are outdoors."""
        base = base_position(layout, self.base_height_m)
        positions, waiting = self.drop_users(layout, base, rng), ~_is_placed(layout)
        if not self.outdoors_only or not waiting.any():
            return positions
        for _ in range(_ROUNDS):
            drops = np.stack([self.drop_users(layout, base, rng) for _ in range(_DROPS_PER_ROUND)])
            outdoors = ~tracer.is_covered(drops)
            settled = np.flatnonzero(waiting & outdoors.any(axis=0))
            first_outdoors = outdoors.argmax(axis=0)
            positions[settled] = drops[first_outdoors[settled], settled]
            waiting[settled] = False
            if not waiting.any():
                return positions
        raise InputError(
            f"There is no open sky for user {waiting.argmax()} between {self.min_distance_m:g} and "
            f"{self.max_distance_m:g} m from the base station in {self.scene}. Move or widen the sector, check "
            "user_height_m against the ground, or set outdoors_only to false for an indoor scene."
        )


def _is_placed(layout: Layout) -> NDArray[np.bool_]:
    """For each user, whether its position is given."""
    return np.array([user.position_m is not None for user in layout.users])
