"""A cache of the draws and designs that the sweep points and precoders of one trial have in common."""

import contextlib
import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from isacsim.channels.model import ChannelDraw
from isacsim.nodes.knowledge import Knowledge
from isacsim.nodes.transmitter import Transmitter
from isacsim.simulation.design_task import DesignTask
from isacsim.simulation.evaluation import Answer, Evaluation
from isacsim.simulation.world import World, draw_target, draw_users_channel
from isacsim.study.point import Point
from isacsim.study.study import Study

T = TypeVar("T")


class SharedWork:
    """Remembers only the latest result of each kind, so points should come in `sharing_order`.

    Channel files are looked for from the folder `home`, wherever a user's code has gone since.
    """

    def __init__(self, study: Study, trial: int, home: str) -> None:
        self.study, self.trial, self._home = study, trial, home
        self._latest: dict[str, tuple[Any, Any]] = {}

    def channel(self, point: Point) -> ChannelDraw:
        """The true channel, which points share unless they differ in the channel model or the layout."""

        def draw() -> ChannelDraw:
            # A channel file's path may be relative to where the run began, and a user's code may have left that folder.
            with contextlib.nullcontext() if os.getcwd() == self._home else contextlib.chdir(self._home):
                return draw_users_channel(point.scenario, self.study.seed, self.trial)

        return self._cached("channel", point.channel_key, draw)

    def world(self, point: Point) -> World:
        """The truth at this point, which its precoders share."""
        scenario, seed = point.scenario, self.study.seed

        def draw() -> World:
            channel = self.channel(point).matrix
            return World(scenario, seed, self.trial, channel, draw_target(scenario, seed, self.trial))

        return self._cached("world", id(point), draw)

    def knowledge(self, point: Point) -> Knowledge:
        """What the base station knows at this point, which its precoders share."""
        if point.scenario.knowledge:
            return point.scenario.knowledge
        site, target = point.scenario.site, point.scenario.target
        return self._cached(
            "knowledge", id(point), lambda: Knowledge.from_truth(site, target, self.world(point).target)
        )

    def answer(self, point: Point, label: str, knowledge: Knowledge) -> Answer:
        """The answer of the precoder with this label, which points share if they pose the same problems."""
        task = self._cached("task", (id(point), knowledge), lambda: DesignTask.of(self.world(point), knowledge))
        evaluation, answers = self._cached(
            "evaluation",
            task.key,
            lambda: (Evaluation(task, self.trial, self.study.constraint_tolerance), dict[int, Answer]()),
        )
        precoder = point.precoders[label]
        if id(precoder) not in answers:
            answers[id(precoder)] = evaluation.answer(label, precoder)
        return answers[id(precoder)]

    def _cached(self, kind: str, key: Any, make: Callable[[], T]) -> T:
        """The latest result of this kind if it was made for this key; otherwise a new one from `make`."""
        if kind not in self._latest or self._latest[kind][0] != key:
            self._latest[kind] = key, make()
        return self._latest[kind][1]


def sharing_order(points: Sequence[Point]) -> list[int]:
    """The points' indices, with those together that have the same channel, and within these the same problem."""
    groups: dict[Any, dict[Hashable, list[int]]] = {}
    for index, point in enumerate(points):
        groups.setdefault(point.channel_key, {}).setdefault(_problem_group(point), []).append(index)
    return [index for problems in groups.values() for indices in problems.values() for index in indices]


def _problem_group(point: Point) -> Hashable:
    """Equal for points that would pose the same problem on one channel, for which a matrix of ones stands in."""
    scenario, station = point.scenario, point.scenario.base_station
    channel = np.ones((station.tx_array.size, len(scenario.users)), complex)
    problem = Transmitter.pose_problem(station.facing(scenario.scene), channel, scenario.users, scenario.criterion)
    return hash(problem.key), scenario.frame.subband, scenario.frame.design_for, scenario.limits
