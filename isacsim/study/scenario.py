"""Everything that one trial needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from isacsim.beamforming.criteria import Criterion, SubspaceCriterion, floor_of
from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.limits import Limit
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.file_channel import FileChannel
from isacsim.channels.model import ChannelModel, Layout
from isacsim.channels.rayleigh import RayleighChannel
from isacsim.channels.registry import CHANNELS
from isacsim.common.checked import Checked, Instance
from isacsim.common.errors import InputError, warn
from isacsim.common.units import to_db
from isacsim.link.frame import Frame
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.clutter import Clutter
from isacsim.nodes.direction_limit import DirectionLimit, listed_limits
from isacsim.nodes.knowledge import Knowledge
from isacsim.nodes.site import Site
from isacsim.nodes.targets import ExtendedTarget, MultiTarget, NoTarget, Target
from isacsim.nodes.user import User
from isacsim.precoders.base import Precoder
from isacsim.sensing.estimators import check_estimator
from isacsim.study.memory import Sizes, check_memory, trial_bytes

_BANDWIDTH_SLACK_DB = 0.45  # enough for the guard bands of a wide carrier
_LIKELY_SPACINGS_KHZ = (1, 7000)  # 3GPP's run from 1.25 to 960, and those in Hz would start at 7,500

UNDETERMINED = (
    "The CRB is infinite for any beams: the targets cannot be told apart, or a parameter leaves no trace in the echo. "
    "Move them apart, or add antennas."
)


def _or_no_target(given: object) -> object:
    """None, and a multi-target without points, are an empty scene."""
    return NoTarget() if given is None or (isinstance(given, MultiTarget) and not given.points) else given


@dataclass(frozen=True)
class Scenario(Checked):
    """A base station, its users, a target, the channel between them and the frame that is sent.

    The defaults are a small version of the paper's setting: Rayleigh fading, 20 dBm of power and 0 dBm of noise.

    Args:
        base_station: The base station; by default 16 transmit and 20 receive antennas.
        users: A list of `User`; by default eight that ask for 10 dB. An empty list leaves a radar alone.
        target: What is sensed; by default an extended target. None is an empty scene.
        channel: The users' channel model, as an object, a name or a table of options; by default Rayleigh fading.
        frame: The frame's format; by default 256 orthogonal symbols without subcarriers.
        name: The title of the report.
        clutter: Static clutter and self-interference in the echo; by default none.
        limits: A list of `DirectionLimit`, or of dictionaries of their arguments, on the power towards some directions.

    Example:
        >>> import isacsim
        >>> scenario = isacsim.Scenario(
        ...     isacsim.BaseStation(isacsim.LinearArray(8)), [isacsim.User(sinr_db=15)] * 2, isacsim.PointTarget()
        ... )
        >>> scenario.scene.target_azimuth_deg
        (0.0,)
    """

    base_station: Instance[BaseStation] = field(default_factory=BaseStation)
    users: Annotated[Sequence[Instance[User]], AfterValidator(tuple)] = (User(),) * 8
    target: Annotated[Instance[Target], BeforeValidator(_or_no_target)] = field(default_factory=ExtendedTarget)
    channel: Annotated[Instance[ChannelModel], BeforeValidator(CHANNELS.create)] = field(
        default_factory=RayleighChannel
    )
    frame: Instance[Frame] = field(default_factory=Frame)
    name: str = ""
    clutter: Instance[Clutter] | None = None
    limits: Annotated[tuple[Instance[DirectionLimit], ...], BeforeValidator(listed_limits)] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "target", self.target.within(self.site))

    @cached_property
    def layout(self) -> Layout:
        """What the channel model needs to know, for trial 0."""
        station, placements = self.base_station, tuple(user.placement for user in self.users)
        layout, frame = Layout(station.tx_array, placements, 0, station.position_m, station.bearing_deg), self.frame
        if not frame.is_wideband:
            return layout
        prefix_s = frame.cyclic_prefix / (1e3 * frame.spacing_khz)
        return replace(layout, subcarriers=frame.subcarriers, spacing_khz=frame.spacing_khz, prefix_s=prefix_s)

    @cached_property
    def site(self) -> Site:
        """How the target is sensed."""
        return Site(self.base_station, self.channel, self.frame, self.clutter is not None)

    @cached_property
    def knowledge(self) -> Knowledge | None:
        """What the base station knows of the targets in every trial; None if it is told each trial's truth."""
        return Knowledge.in_advance(self.site, self.target)

    @cached_property
    def criterion(self) -> Criterion:
        """What the precoder minimises; that of one draw, if it changes from trial to trial, and that of the first
        sub-band unless the station knows the truth."""
        if self.knowledge:
            return self.knowledge.criteria[0]
        return self.target.criterion(*self.site)

    @cached_property
    def scene(self) -> Scene:
        """What a precoder may know beyond the channel."""
        return self.knowledge.scene if self.knowledge else self.target.scene(self.site)

    @cached_property
    def linear_limits(self) -> tuple[Limit, ...]:
        """The `limits` as limits on the transmit covariance, in mW."""
        array, power = self.base_station.tx_array, self.base_station.power
        return tuple(linear for limit in self.limits for linear in limit.linear_limits(array, power))

    @property
    def uses_sionna(self) -> bool:
        """Whether a trial is known to import Sionna, for the channel or for QAM symbols."""
        draws_with_it = type(self.channel) in CHANNELS.built_in.values() and not isinstance(self.channel, FileChannel)
        has_data = bool(self.users) or self.frame.sensing == "random"
        return (draws_with_it and bool(self.users)) or (has_data and self.frame.modem is not None)

    @property
    def trial_bytes(self) -> int:
        """An estimate of the memory for one trial's arrays, the solver's and the estimator's included."""
        return int(trial_bytes(self._memory_sizes, [self.base_station.precoder_for(self.target.kind)]))

    @property
    def _memory_sizes(self) -> Sizes:
        return Sizes.of(self.site, self.target, len(self.users), self.clutter, self.limits)

    def check_memory(self, precoders: dict[str, Precoder], processes: int, rows: int) -> None:
        """Refuse a run of so many `rows` through these `precoders`, by label, if it would not fit in `processes`."""
        check_memory(self._memory_sizes, precoders, processes, rows, self.uses_sionna)

    def check(self) -> None:
        """Refuse parts that are each valid but do not fit together. The channel model has a `check` of its own."""
        station, users, carrier_ghz = self.base_station, len(self.users), self.channel.carrier_ghz
        tx, rx = station.tx_array.size, station.echo_array.size
        if not 0 < carrier_ghz <= 3000:
            raise InputError(f"channel.carrier_ghz is {carrier_ghz:g}; give it in GHz, up to 3000.")
        if carrier_ghz > 330:
            warn(f"channel.carrier_ghz is {carrier_ghz:g} GHz. If that was meant in MHz, write {carrier_ghz / 1e3:g}.")
        self.target.check(self.site)
        at_the_target = self.target.centred(self.site).criterion(*self.site) if self.knowledge else self.criterion
        if floor_of(at_the_target, tx, station.power) == math.inf:
            warn(UNDETERMINED)
        check_estimator(estimator := station.estimator_for(self.target.kind), self.target.kind)
        if estimator.detects and not self.frame.is_wideband:
            raise InputError("A detector needs a map of range and Doppler. Set frame.subcarriers.")
        estimator.check_scene(station.echo_array, len(self.target.parts()), self.target.knowledge_at(self.site))
        self._check_frame(tx, users)
        self._check_limits()
        self._warn_of_idle_keys()
        self._warn_of_the_band()
        if rx <= tx:
            warn(f"The base station has {rx} receive antennas and {tx} transmit antennas; the model assumes more.")

    def _check_frame(self, tx: int, users: int) -> None:
        """Refuse a frame with too few symbols for its streams, or for the removal of clutter."""
        may_need_all = self.base_station.per_antenna or any(limit.min_eirp_dbm is not None for limit in self.limits)
        frame, streams = self.frame, tx if may_need_all else self.target.sensing_streams(tx, users)
        if self.knowledge and isinstance(self.criterion, SubspaceCriterion):
            streams = max(streams, min(tx, users + int(np.linalg.matrix_rank(self.criterion.directions))))
        if self.clutter and frame.length <= tx:
            raise InputError(
                f"frame.length is {frame.length}, too short to remove clutter: with {tx} transmit antennas, that can "
                f"take {tx} of the symbols. A length of {max(tx + 1, frame.shortest_length(users, streams))} would do."
            )
        if frame.length < (shortest := frame.shortest_length(users, streams)):
            raise InputError(
                f"frame.length is {frame.length}, too short for {users} users and {streams} "
                f"{frame.sensing} sensing streams; a length of {shortest} would do."
            )

    def _check_limits(self) -> None:
        """Refuse limits that no beams could keep even without users, or that the station would not pass on."""
        if not self.limits:
            return
        station = self.base_station.facing(self.scene, self.linear_limits)
        radar = BeamformingProblem(
            np.zeros((station.tx_array.size, 0)),
            station.power,
            1.0,
            1.0,
            None,
            station.per_antenna,
            None,
            self.linear_limits,
        )
        try:
            radar.require_feasible()
        except InfeasibleError as error:
            raise InputError(
                f"No beams with {station.power_dbm:g} dBm keep these limits, even without users: "
                f"{'; '.join(error.limits)}. Loosen one, or raise base_station.power_dbm."
            ) from None
        if (
            self.users
            and not station.pose_problem(np.ones((station.tx_array.size, len(self.users)), complex), self.users).limits
        ):
            raise InputError(f"{type(station).__name__}.pose_problem drops the limits. Build on super().pose_problem.")

    def _warn_of_idle_keys(self) -> None:
        """Warn of settings that have no effect in this scenario."""
        frame, station = self.frame, self.base_station
        for key in ("spacing_khz", "cyclic_prefix", "subband"):
            if not frame.is_wideband and getattr(frame, key) != getattr(Frame, key):
                warn(f"frame.{key} has no effect on one subcarrier. Set frame.subcarriers.")
        if station.knowledge is None and station.sector_deg != BaseStation.sector_deg:
            warn('base_station.sector_deg has no effect unless base_station.knowledge is "none".')
        if station.amplifier_efficiency != 1 and station.circuit_power_dbm is None:
            warn("base_station.amplifier_efficiency has no effect without circuit_power_dbm.")
        has_world = not isinstance(self.channel, RayleighChannel | FileChannel | CDLChannel)
        is_placed = any(user.position_m for user in self.users) or any(part.position_m for part in self.target.parts())
        is_turned = station.bearing_deg and not any(part.rcs_model for part in self.target.parts())
        if (station.position_m or is_turned) and not (has_world or is_placed):
            warn("The base station's position_m and bearing_deg have no effect, as nothing else has a place.")

    def _warn_of_the_band(self) -> None:
        """Warn of noise from another bandwidth than the subcarriers span, and of a spacing in another unit than kHz."""
        frame = self.frame
        if not frame.is_wideband:
            return
        band_mhz, spacing = frame.subcarriers * frame.spacing_khz / 1e3, frame.spacing_khz
        for table, receivers in (("base_station", [self.base_station]), ("users", self.users)):
            for stated in {receiver.bandwidth_mhz or band_mhz for receiver in receivers}:
                if abs(excess_db := to_db(stated / band_mhz)) > _BANDWIDTH_SLACK_DB:
                    error = f"{abs(excess_db):.1f} dB too {'much' if excess_db > 0 else 'little'}"
                    warn(
                        f"{table}.bandwidth_mhz is {stated:g}, but the subcarriers span {band_mhz:g} MHz. All its "
                        f"noise is put on them, which is {error}. Set it to {band_mhz:g}."
                    )
        least, most = _LIKELY_SPACINGS_KHZ
        if spacing > most:
            warn(f"frame.spacing_khz = {spacing:g} is {spacing / 1e3:g} MHz. Its unit is kHz: 30 kHz is 30.")
        elif spacing < least:
            warn(f"frame.spacing_khz = {spacing:g} is {spacing * 1e3:g} Hz. Its unit is kHz: 30 kHz is 30.")
        elif band_mhz > 1e3 * self.channel.carrier_ghz:
            warn(
                f"The subcarriers span {band_mhz:g} MHz, more than the carrier of {self.channel.carrier_ghz:g} GHz. "
                "Check frame.subcarriers, frame.spacing_khz and channel.carrier_ghz."
            )
