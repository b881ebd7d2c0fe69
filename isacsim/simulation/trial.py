"""One trial: one frame, at one sweep point, through one precoder's beams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from isacsim.common.errors import InputError, explain
from isacsim.common.units import ComplexArray
from isacsim.link.reception import Reception
from isacsim.link.transmission import AnyDesign, Transmission
from isacsim.nodes.knowledge import Knowledge
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.results.columns import Row
from isacsim.sensing.echo import Echo, Estimate
from isacsim.simulation.activity import during
from isacsim.simulation.frame import run_frame
from isacsim.simulation.scoring import score_frame
from isacsim.simulation.sharing import SharedWork
from isacsim.simulation.streams import Purpose
from isacsim.simulation.world import World
from isacsim.study.metrics import Metric
from isacsim.study.point import Point
from isacsim.study.scenario import Scenario


@dataclass(eq=False, repr=False)
class Trial:
    """All that happened in a trial, as `replay` returns it and a metric receives it.

    The steps that it did not get to, as when it was infeasible, are None or empty. With subcarriers, `...` in a shape
    is a leading axis of them.

    Args:
        scenario: The scenario at this sweep point.
        seed: The study's seed.
        index: The trial's number, from 0.
        channel: The true channel, [..., tx_antennas, users]. The precoder saw `design.problem.channel`.
        target: The true targets.
        design: The beams. With subcarriers, `design.subbands` has a `Design` for each sub-band.
        row: The columns of `trials.csv`, by name.
        transmission: The frame that was sent. Its `samples` are [..., tx_antennas, length], in sqrt(mW).
        receptions: What each user received. Its `samples` are [..., length], in sqrt(mW).
        estimate: What the estimator made of the echo.
        user_azimuth_deg: The users' azimuths [users], where the channel model knows them.
        knowledge: What the precoder and the estimator were told about the targets.
    """

    scenario: Scenario
    seed: int
    index: int
    channel: ComplexArray
    target: DrawnTarget
    design: AnyDesign | None
    row: Row
    transmission: Transmission | None = None
    receptions: Sequence[Reception] = ()
    estimate: Estimate | None = None
    user_azimuth_deg: Sequence[float] = ()
    knowledge: Knowledge | None = None

    @property
    def _world(self) -> World:
        return World(self.scenario, self.seed, self.index, self.channel, self.target)

    def rng(self, purpose: Purpose) -> np.random.Generator:
        """The trial's random stream for one `purpose`, from its start."""
        return self._world.rng(purpose)

    def reflection(self, sent: Transmission) -> Reflection:
        """What comes back from the targets and from any clutter, before noise, when the frame `sent` goes out."""
        reflection = self._world.reflect(sent)
        return self.knowledge.attached_to(reflection) if self.knowledge else reflection

    @cached_property
    def echo(self) -> Echo | None:
        """What the estimator was given. It is made anew from the same noise, so it is there even if that failed."""
        sent = self.transmission
        if sent is None:
            return None
        return self.scenario.base_station.listen(self.reflection(sent), sent, self.rng(Purpose.ECHO_NOISE))

    def __repr__(self) -> str:
        return f"<Trial {self.index} with {self.row['precoder']}: {self.row['status']}>"


def run_trial(point: Point, precoder: str, shared: SharedWork) -> Trial:
    """Draw the truth, run one frame through the precoder with this label, and score it.

    Draws and designs come from `shared`, as other sweep points and precoders may need the same.
    """
    world, knowledge, station = shared.world(point), shared.knowledge(point), point.scenario.base_station
    record = run_frame(world, knowledge, partial(shared.answer, point, precoder), transmitter=station, receiver=station)
    scores = score_frame(world, record, shared.study.constraint_tolerance)
    user_azimuth_deg = shared.channel(point).azimuth_deg
    trial = Trial(
        scenario=point.scenario,
        seed=world.seed,
        index=world.trial,
        channel=world.channel,
        target=world.target,
        design=record.design,
        row={**point.labels, "trial": world.trial, "precoder": precoder, "message": "", **record.design_columns}
        | scores,
        transmission=record.transmission,
        receptions=record.receptions,
        estimate=record.estimate,
        user_azimuth_deg=() if user_azimuth_deg is None else tuple(user_azimuth_deg),
        knowledge=knowledge,
    )
    if record.estimate is not None and scores.get("status") != "error":
        _add_metrics(trial, shared.study.metrics)
    return trial


def _add_metrics(trial: Trial, metrics: Mapping[str, Metric]) -> None:
    """Add the user's metrics to the trial's row. Each sees the columns before it, and cannot change them."""
    row = trial.row
    for name, metric in metrics.items():
        trial.row = dict(row)
        try:
            with during(trial.index, f"the metric {name}"):
                row[name] = _as_number(metric(trial))
        except (Exception, SystemExit) as error:
            row |= {"status": "error", "message": f"The metric {name} failed: {explain(error)}"}
    trial.row = row


def _as_number(value: Any) -> float:
    """What a metric returned, if that is one real number."""
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise InputError(f"it must return one real number, or NaN for none, not {value!r:.60}.")
    return float(array.item())
