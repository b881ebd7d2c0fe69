"""What a precoder is asked in one frame, built from what the transmitter knows of the channel and the targets."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from isacsim.beamforming.criteria import Criterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.numerals import as_runs
from isacsim.common.units import ComplexArray, RealArray
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign
from isacsim.nodes.knowledge import Knowledge
from isacsim.nodes.transmitter import Transmitter
from isacsim.nodes.user import User
from isacsim.precoders.base import Precoder
from isacsim.simulation.streams import Purpose
from isacsim.simulation.world import World


@dataclass(frozen=True, eq=False)
class DesignTask:
    """A beamforming problem for each sub-band. A frame without subcarriers is a band of one."""

    transmitter: Transmitter
    frame: Frame
    users: Sequence[User]
    channels: ComplexArray  # as the transmitter has estimated them, [sub-bands, tx_antennas, users]
    criteria: Sequence[Criterion]
    unreachable: str  # why no power would serve the users, where a channel is zero; otherwise empty

    @classmethod
    def of(cls, world: World, knowledge: Knowledge) -> "DesignTask":
        """The transmitter estimates the channel of each sub-band's middle subcarrier."""
        scenario, frame = world.scenario, world.scenario.frame
        transmitter = scenario.base_station.facing(knowledge.scene)
        true = world.channel.reshape(frame.subcarriers, *world.channel.shape[-2:])
        estimated = true[_middle_subcarriers(frame)]
        if transmitter.csi_nmse_db is not None:
            rng = world.rng(Purpose.CHANNEL_ERROR)
            estimated = np.array([transmitter.estimate_channel(channel, rng) for channel in estimated])
        return cls(transmitter, frame, scenario.users, estimated, knowledge.criteria, _unreachable(true, frame))

    @property
    def fractions(self) -> RealArray:
        """Each sub-band's fraction of the band, and so of the power and the noise. [sub-bands]"""
        return self.frame.subband_sizes / self.frame.subcarriers

    @cached_property
    def problems(self) -> Sequence[BeamformingProblem]:
        """One for each sub-band. No precoder is given these, so none can change them or gain from their cached work."""
        if self.frame.is_wideband:
            return self.transmitter.pose_subbands(self.channels, self.users, self.criteria, self.fractions)
        return [self.transmitter.pose_problem(self.channels[0], self.users, self.criteria[0])]

    @property
    def key(self) -> Hashable:
        """Equal for tasks that have the same answers."""
        return self.unreachable or (self.frame.band_shape, *(problem.key for problem in self.problems))

    def solved_by(self, precoder: Precoder) -> AnyDesign:
        """The precoder's design, for problems that are posed anew.

        Without subcarriers, the public interface has one `Design` and no band.
        """
        if not self.frame.is_wideband:
            return self.transmitter.design_beams(self.channels[0], self.users, self.criteria[0], precoder)
        problems = self.transmitter.pose_subbands(self.channels, self.users, self.criteria, self.fractions)
        return self.transmitter.design_subbands(problems, precoder)


def _middle_subcarriers(frame: Frame) -> NDArray[np.int_]:
    """The subcarrier for whose channel each sub-band is designed. [sub-bands]"""
    sizes = frame.subband_sizes
    return np.cumsum(sizes) - (sizes + 1) // 2


def _unreachable(channel: ComplexArray, frame: Frame) -> str:
    """A message if a user's `channel` [subcarriers, tx_antennas, users] is zero where beams are designed."""
    middles = _middle_subcarriers(frame)
    blocked_users = np.flatnonzero(~channel[middles].any(axis=1).all(axis=0))
    if not blocked_users.size:
        return ""
    is_empty: NDArray[np.bool_] = np.count_nonzero(channel, axis=1) == 0  # [subcarriers, users]
    cut_off_users = np.flatnonzero(is_empty.all(axis=0))
    if cut_off_users.size:
        return f"no path reaches user {cut_off_users[0]}"
    user = blocked_users[0]
    empty, subband = np.flatnonzero(is_empty[:, user]).tolist(), is_empty[middles, user].argmax()
    return (
        f"the channel of user {user} is zero on subcarriers {as_runs(empty)} (counting from 0), and sub-band "
        f"{subband} is designed for subcarrier {middles[subband]}. Leave the empty ones out of the channel, and set "
        f"frame.subcarriers = {frame.subcarriers - len(empty)}"
    )
