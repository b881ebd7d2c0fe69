"""The truth of one trial: the users' channel and the targets, and what they do to a frame."""

from dataclasses import dataclass, replace

import numpy as np

from isacsim.channels.model import ChannelDraw, draw_channel
from isacsim.common.units import ComplexArray
from isacsim.link.reception import Reception
from isacsim.link.transmission import Transmission
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.simulation.activity import during
from isacsim.simulation.streams import Purpose, stream
from isacsim.study.scenario import Scenario


@dataclass(frozen=True, eq=False)
class World:
    """Only propagation and scoring may read `channel` [..., tx_antennas, users] and `target`."""

    scenario: Scenario
    seed: int
    trial: int
    channel: ComplexArray
    target: DrawnTarget

    def rng(self, purpose: Purpose) -> np.random.Generator:
        """One of the trial's random streams, from its start."""
        return stream(self.seed, self.trial, purpose)

    def deliver(self, sent: Transmission) -> list[Reception]:
        """What each user receives. It has its expected SINR even where a subclass's own `receive` gives none."""
        receptions, noise = [], self.rng(Purpose.USER_NOISE)
        for index, user in enumerate(self.scenario.users):
            channel = self.channel[..., index]
            reception = user.receive(sent, channel, noise, stream=index)
            if reception.expected_sinr is None:
                reception = replace(reception, expected_sinr=user.expected_sinr(sent, channel, index))
            receptions.append(reception)
        return receptions

    def reflect(self, sent: Transmission) -> Reflection:
        """What comes back from the targets and from any clutter."""
        reflection, clutter = self.target.reflect(sent), self.scenario.clutter
        if clutter is None:
            return reflection
        return clutter.added_to(reflection, self.scenario.base_station, sent, self.rng(Purpose.CLUTTER))


def draw_users_channel(scenario: Scenario, seed: int, trial: int) -> ChannelDraw:
    """The true channel of a trial, read-only so that no metric can change it for the others."""
    if not scenario.users:
        return ChannelDraw(np.zeros((*scenario.frame.band_shape, scenario.base_station.tx_array.size, 0), complex))
    layout = replace(scenario.layout, trial=trial)
    with during(trial, "the channel model"):
        drawn = draw_channel(scenario.channel, layout, stream(seed, trial, Purpose.CHANNEL))
    matrix = drawn.matrix.view()
    matrix.flags.writeable = False
    return replace(drawn, matrix=matrix)


def draw_target(scenario: Scenario, seed: int, trial: int) -> DrawnTarget:
    """The true targets of a trial."""
    with during(trial, "the target"):
        target = scenario.target.placed(scenario.site, stream(seed, trial, Purpose.PLACE))
        return target.draw(scenario.base_station, scenario.channel, stream(seed, trial, Purpose.TARGET))
