"""What a precoder is asked in one frame, built from what the transmitter knows of the channel and the targets."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from isacsim.beamforming.criteria import Criterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.channels.subband import middle_subcarrier, principal_component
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
    error_covariances: Sequence[ComplexArray] = ()  # of each sub-band, if it is designed for all its subcarriers

    @classmethod
    def of(cls, world: World, knowledge: Knowledge) -> "DesignTask":
        """The transmitter estimates one channel for each sub-band: its principal component, or its middle one."""
        scenario, frame = world.scenario, world.scenario.frame
        transmitter = scenario.base_station.facing(knowledge.scene, scenario.linear_limits)
        true = world.channel.reshape(frame.subcarriers, *world.channel.shape[-2:])
        subbands, errors = np.split(true, np.cumsum(frame.subband_sizes)[:-1]), ()
        if frame.is_wideband and frame.design_for == "subband":
            channels, errors = zip(*map(principal_component, subbands), strict=True)
        else:
            channels = tuple(map(middle_subcarrier, subbands))
        unreachable = _unreachable(true, np.array(channels), frame)
        if transmitter.csi_nmse_db is not None:
            rng = world.rng(Purpose.CHANNEL_ERROR)
            channels = tuple(transmitter.estimate_channel(channel, rng) for channel in channels)
        return cls(transmitter, frame, scenario.users, np.array(channels), knowledge.criteria, unreachable, errors)

    @property
    def fractions(self) -> RealArray:
        """Each sub-band's fraction of the band, and so of the power and the noise. [sub-bands]"""
        return self.frame.subband_sizes / self.frame.subcarriers

    @cached_property
    def problems(self) -> Sequence[BeamformingProblem]:
        """One for each sub-band. No precoder is given these, so none can change them or gain from their cached work."""
        if self.frame.is_wideband:
            return self._posed_subbands()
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
        return self.transmitter.design_subbands(self._posed_subbands(), precoder)

    def _posed_subbands(self) -> list[BeamformingProblem]:
        problems = self.transmitter.pose_subbands(self.channels, self.users, self.criteria, self.fractions)
        for index, errors in enumerate(self.error_covariances):
            if errors.any():
                problems[index] = problems[index].replace(error_covariance=errors)
        return problems


def _unreachable(true: ComplexArray, designed: ComplexArray, frame: Frame) -> str:
    """A message if a user's channel is zero where beams are designed.

    `true` is [subcarriers, tx_antennas, users], and `designed` [sub-bands, tx_antennas, users].
    """
    is_blocked: NDArray[np.bool_] = np.count_nonzero(designed, axis=1) == 0  # [sub-bands, users]
    if not is_blocked.any():
        return ""
    is_empty: NDArray[np.bool_] = np.count_nonzero(true, axis=1) == 0  # [subcarriers, users]
    cut_off_users = np.flatnonzero(is_empty.all(axis=0))
    if cut_off_users.size:
        return f"no path reaches user {cut_off_users[0]}"
    user, subband = np.argwhere(is_blocked.T)[0]
    empty, middle = (
        np.flatnonzero(is_empty[:, user]).tolist(),
        subband * frame.subband + frame.subband_sizes[subband] // 2,
    )
    cause = f"is designed for subcarrier {middle}" if frame.design_for == "centre" else "has no others"
    return (
        f"the channel of user {user} is zero on subcarriers {as_runs(empty)} (counting from 0), and sub-band "
        f"{subband} {cause}. Leave the empty ones out of the channel, and set "
        f"frame.subcarriers = {frame.subcarriers - len(empty)}"
    )
