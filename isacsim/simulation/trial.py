"""One trial: one frame, at one sweep point, through one precoder's beams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isacsim.common.errors import InputError, explain
from isacsim.common.linalg import abs2
from isacsim.common.units import ComplexArray, to_db
from isacsim.link.reception import Reception, error_rates
from isacsim.link.transmission import AnyDesign, Transmission, subbands_of
from isacsim.nodes.base_station import Reflection
from isacsim.nodes.targets.base import DrawnTarget
from isacsim.results.columns import Row
from isacsim.sensing.echo import Echo, Estimate
from isacsim.simulation.activity import during
from isacsim.simulation.sharing import SharedWork
from isacsim.simulation.streams import Purpose, stream
from isacsim.study.metrics import Metric
from isacsim.study.scenario import Scenario
from isacsim.study.study import Point

_ROUNDING = 1e-7  # of an SINR that is worked out again from the beams


@dataclass(eq=False, repr=False)
class Trial:
    """All that happened in a trial. What it did not get to, as when it was infeasible, is None or empty.

    `channel` [..., tx_antennas, users] is the true one; the precoder saw `design.problem.channel`. With subcarriers,
    `design.subbands` has a design for each sub-band. `row` has the columns of `trials.csv`.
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
    user_azimuth_deg: Sequence[float] = ()  # where the channel model knows them

    def rng(self, purpose: Purpose) -> np.random.Generator:
        """One of the trial's random streams, from its start."""
        return stream(self.seed, self.index, purpose)

    def reflection(self, sent: Transmission) -> Reflection:
        """What comes back from the target and from any clutter."""
        reflection, clutter = self.target.reflect(sent), self.scenario.clutter
        if clutter is None:
            return reflection
        return clutter.added_to(reflection, self.scenario.base_station, sent, self.rng(Purpose.CLUTTER))

    @cached_property
    def echo(self) -> Echo | None:
        """What the estimator was given. It is made anew from the same noise, so it is there even if that failed."""
        if (sent := self.transmission) is None:
            return None
        return self.scenario.base_station.listen(self.reflection(sent), sent, self.rng(Purpose.ECHO_NOISE))

    def __repr__(self) -> str:
        return f"<Trial {self.index} with {self.row['precoder']}: {self.row['status']}>"


def run_trial(point: Point, precoder: str, shared: SharedWork) -> Trial:
    """Draw, design, send, receive and estimate. The first two may be shared with other points and precoders."""
    station, frame = point.scenario.base_station, point.scenario.frame
    drawn, target = shared.channel(point), shared.target(point)
    design, columns = shared.answer(point, precoder)
    row = {**point.labels, "trial": shared.trial, "precoder": precoder, "message": "", **columns}
    trial = Trial(point.scenario, shared.study.seed, shared.trial, drawn.matrix, target, design, row)
    trial.user_azimuth_deg = () if drawn.azimuth_deg is None else tuple(drawn.azimuth_deg)
    if design is None:
        return trial
    try:
        trial.transmission = sent = station.transmit(design, frame, trial.rng(Purpose.SYMBOLS))
        trial.receptions = _receive(trial, sent)
        with during(trial.index, f"the estimator {type(station.estimator_for(target.kind)).__name__}"):
            trial.estimate = station.sense(trial.reflection(sent), sent, trial.rng(Purpose.ECHO_NOISE))
        row |= _sensing(target, design, sent, trial.estimate)
        if trial.receptions:
            row |= _communication(trial, design, sent, shared.study.constraint_tolerance)
    except (Exception, SystemExit) as error:  # an estimator or a target may be the user's own
        row |= {"status": "error", "message": explain(error)}
    else:
        _add_metrics(trial, shared.study.metrics)
    return trial


def _receive(trial: Trial, sent: Transmission) -> list[Reception]:
    """Each user's reception, with its expected SINR even where a subclass's own `receive` gives none."""
    receptions, noise = [], trial.rng(Purpose.USER_NOISE)
    for index, user in enumerate(trial.scenario.users):
        channel = trial.channel[..., index]
        reception = user.receive(sent, channel, noise, stream=index)
        if reception.expected_sinr is None:
            reception = replace(reception, expected_sinr=user.expected_sinr(sent, channel, index))
        receptions.append(reception)
    return receptions


def _sensing(target: DrawnTarget, design: AnyDesign, sent: Transmission, estimate: Estimate) -> Row:
    figures = target.figures(design, sent, estimate)
    if missing := [name for name, value in figures.items() if name.endswith("mse") and not np.isfinite(value)]:
        raise InputError(f"The estimator gave no finite estimate of this {target.kind} target, for {missing[0]}.")
    azimuths_deg = np.ravel(estimate.azimuth_deg)
    return figures | {
        "bayesian_bound": estimate.bayesian_bound,
        "estimated_azimuth_deg": azimuths_deg[0] if len(azimuths_deg) == 1 and not estimate.detection else np.nan,
        "estimated_spread_deg": estimate.spread_deg,
    }


def _communication(trial: Trial, design: AnyDesign, sent: Transmission, constraint_tolerance: float) -> Row:
    """What the users got, on the true channel. A user's SINR is its signal over all else, each summed over the band."""
    problem, users = subbands_of(design)[0].problem, trial.scenario.users
    powers = abs2(trial.channel.conj().mT @ sent.beams).reshape(-1, len(users), sent.beams.shape[-1])
    signal = powers.diagonal(axis1=1, axis2=2).copy()
    powers[:, range(len(users)), range(len(users))] = 0
    rest = powers.sum(axis=-1) + np.array([user.noise for user in users]) / sent.frame.subcarriers
    sinr, sum_rate = signal.sum(axis=0) / rest.sum(axis=0), np.log2(1 + signal / rest).sum(axis=1).mean()
    ber, bler = error_rates(sent, trial.receptions)
    return {
        "min_sinr_db": to_db(sinr.min()),
        "measured_min_sinr_db": to_db(min(reception.measured_sinr for reception in trial.receptions)),
        "outage": np.mean(sinr * (1 + design.slack(constraint_tolerance) + _ROUNDING) < problem.sinr),
        "sum_rate": sum_rate,
        "energy_efficiency": sum_rate / trial.scenario.base_station.consumed_w(design.power),
        "ber": ber,
        "bler": bler,
    }


def _add_metrics(trial: Trial, metrics: Mapping[str, Metric]) -> None:
    """Each sees the built-in columns and the metrics before it, and cannot change them."""
    row = trial.row
    for name, metric in metrics.items():
        trial.row = dict(row)
        try:
            with during(trial.index, f"the metric {name}"):
                row[name] = _number(metric(trial))
        except (Exception, SystemExit) as error:
            row |= {"status": "error", "message": f"The metric {name} failed: {explain(error)}"}
    trial.row = row


def _number(value: Any) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise InputError(f"it must return one real number, or NaN for none, not {value!r:.60}.")
    return float(array.item())
