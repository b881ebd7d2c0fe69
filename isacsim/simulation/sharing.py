"""The draws and designs that the sweep points and precoders of one trial have in common."""

import contextlib
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from isacsim.beamforming.criteria import Criterion, is_built_in
from isacsim.channels.model import ChannelDraw, draw_channel
from isacsim.nodes.targets.base import DrawnTarget
from isacsim.simulation.activity import during
from isacsim.simulation.evaluation import Answer, Contest, design_subcarriers, unreached_user
from isacsim.simulation.streams import Purpose, stream
from isacsim.study.scenario import Scenario
from isacsim.study.study import Point, Study

T = TypeVar("T")


class SharedWork:
    """Remembers only its latest channel, target and problem, so points should come in `sharing_order`.

    Files are looked for from the folder `home`, wherever a user's code has gone since.
    """

    def __init__(self, study: Study, trial: int, home: str) -> None:
        self.study, self.trial, self._home = study, trial, home
        self._latest: dict[str, tuple[Any, Any]] = {}

    def channel(self, point: Point) -> ChannelDraw:
        return self._kept("channel", point.channel_key, lambda: self._draw_channel(point.scenario))

    def target(self, point: Point) -> DrawnTarget:
        return self._kept("target", id(point), lambda: self._draw_target(point.scenario))

    def answer(self, point: Point, label: str) -> Answer:
        precoder = point.precoders[label]
        key, criteria = self._kept("criteria", id(point), lambda: self._criteria(point))
        contest, answers = self._kept("contest", key, lambda: (self._contest(point, criteria), dict[int, Answer]()))
        if id(precoder) not in answers:
            answers[id(precoder)] = contest.answer(label, precoder)
        return answers[id(precoder)]

    def _kept(self, name: str, key: Any, make: Callable[[], T]) -> T:
        if name not in self._latest or self._latest[name][0] != key:
            self._latest[name] = key, make()
        return self._latest[name][1]

    def _draw_channel(self, scenario: Scenario) -> ChannelDraw:
        if not scenario.users:
            return ChannelDraw(np.zeros((*scenario.frame.band_shape, scenario.base_station.tx_array.size, 0), complex))
        layout, rng = replace(scenario.layout, trial=self.trial), stream(self.study.seed, self.trial, Purpose.CHANNEL)
        at_home = contextlib.nullcontext() if os.getcwd() == self._home else contextlib.chdir(self._home)
        with during(self.trial, "the channel model"), at_home:
            drawn = draw_channel(scenario.channel, layout, rng)
        (matrix := drawn.matrix.view()).flags.writeable = False  # or one metric could change it for all
        return replace(drawn, matrix=matrix)

    def _draw_target(self, scenario: Scenario) -> DrawnTarget:
        with during(self.trial, "the target"):
            return scenario.target.draw(*scenario.site, stream(self.study.seed, self.trial, Purpose.TARGET))

    def _criteria(self, point: Point) -> tuple[Hashable, Sequence[Criterion]]:
        """Those of each sub-band, behind the key of the problem that they pose."""
        criteria = point.scenario.target.criteria(point.scenario.site, self.target(point))
        return (point.channel_key, _problem_key(point, criteria)), criteria

    def _contest(self, point: Point, criteria: Sequence[Criterion]) -> Contest:
        station, frame, matrix = point.scenario.base_station, point.scenario.frame, self.channel(point).matrix
        channel = matrix.reshape(frame.subcarriers, *matrix.shape[-2:])
        seen = channel[design_subcarriers(frame)]
        if station.csi_nmse_db is not None:
            rng = stream(self.study.seed, self.trial, Purpose.CHANNEL_ERROR)
            seen = np.array([station.estimate_channel(each, rng) for each in seen])
        slack = self.study.constraint_tolerance
        return Contest(self.trial, point.scenario, seen, criteria, slack, unreached_user(channel, frame))


def sharing_order(points: Sequence[Point]) -> list[int]:
    """The points' indices, with those together that have the same channel, and within these the same problem."""
    groups: dict[Any, dict[Any, list[int]]] = {}
    for index, point in enumerate(points):
        key = _problem_key(point, [point.scenario.criterion])
        groups.setdefault(point.channel_key, {}).setdefault(key, []).append(index)
    return [index for problems in groups.values() for indices in problems.values() for index in indices]


def _problem_key(point: Point, criteria: Sequence[Criterion]) -> Hashable:
    """Points with the same channel and equal keys pose the same problem."""
    scenario, station = point.scenario, point.scenario.base_station
    users = tuple((user.sinr, user.noise) for user in scenario.users)
    aim = tuple(criterion.key for criterion in criteria) if is_built_in(criteria[0]) else id(point)
    return station.power, station.per_antenna, scenario.scene, scenario.frame.subband, users, aim
