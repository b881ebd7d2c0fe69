"""A scenario with its trials, precoders and sweep: all that decides the rows of a run."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from isacsim.beamforming.status import DEFAULT_SLACK
from isacsim.common.checked import Checked, Count, Instance, NotBoolean
from isacsim.common.errors import Fault, SettingsError, warn
from isacsim.common.names import is_under, match_name, usual_key
from isacsim.precoders.base import Precoder
from isacsim.study.checks import check_points
from isacsim.study.description import describe, describe_function, describe_scenario
from isacsim.study.fingerprints import fingerprints_of
from isacsim.study.labelling import labelled, labelled_estimators
from isacsim.study.metrics import named_metrics
from isacsim.study.point import Point
from isacsim.study.precoders import PREFIX, split_option, with_options
from isacsim.study.scenario import Scenario
from isacsim.study.settings import apply_settings, faults_under

MOST_POINTS = 10_000
MOST_ROWS = 10_000_000
ESTIMATOR = "estimator"  # the column of the estimators' labels, and their axis of the grid

Statistic = Literal["auto", "mean", "median"]


def _axes(given: Any) -> dict[str, list[Any]]:
    """A sweep's keys in their usual spelling, each with a list of distinct values."""
    if not isinstance(given, Mapping):
        raise ValueError('should give each swept key its values, as in "users.sinr_db" = [0, 5, 10]')
    axes: dict[str, list[Any]] = {}
    for key, values in given.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ValueError(f"{key} should have a list of values")
        listed = itertools.islice(values, MOST_POINTS + 1)
        plain = [value.tolist() if isinstance(value, np.ndarray | np.generic) else value for value in listed]
        if not plain or len({label_of(value) for value in plain}) < len(plain):
            raise ValueError(f"{key} should have at least one value, and none twice")
        spelling = str(key).strip()
        is_option = usual_key(spelling).startswith(PREFIX)  # whose label keeps its spelling
        if not is_option and match_name(spelling, axes):
            raise ValueError(f"{key} is swept twice, in different spellings; keep one")
        axes[PREFIX + spelling[len(PREFIX) :] if is_option else usual_key(spelling)] = plain
    return axes


def label_of(value: Any, brief: bool = False) -> float | str:
    """How a swept value stands in a table: a number, a truth value or one line of text."""
    described = describe(value, brief=brief)
    return described if isinstance(described, int | float | str) else json.dumps(described)


@dataclass(frozen=True)
class Study(Checked):
    """A scenario with its trials, seed, precoders and sweep: everything that determines the rows of a run.

    Args:
        scenario: The base station, users, target, channel and frame.
        trials: The number of Monte Carlo trials.
        seed: The seed of all randomness.
        precoders: Names or instances to compare, as a list or a mapping by label. By default, the base station's.
        sweep: Values for dotted keys, as in `{"users.sinr_db": [0, 10]}`. Several keys make a grid.
        precision: Stop early, once each MSE's 95% confidence interval is within this fraction of it. None runs all
            trials.
        constraint_tolerance: The relative constraint violation above which a design of your own gets the status
            `violated`.
        metrics: Functions of a `Trial`, by the name of the column that each fills.
        statistic: What `precision` applies to and the figures show: "mean", "median", or "auto", which is the mean
            where that is reliable.
        estimators: Names or instances to compare on the same echoes, as a list or a mapping by label. Their labels fill
            the column `estimator`, which counts as a swept key. By default the base station's runs alone.

    Example:
        >>> import isacsim
        >>> study = isacsim.Study(precoders=["r-dual", "zf"], sweep={"users.sinr_db": [0, 5, 10]})
        >>> study.rows_per_trial
        6
    """

    scenario: Instance[Scenario] = field(default_factory=Scenario)
    trials: Count = 100
    seed: Annotated[int, Field(ge=0), NotBoolean] = 1
    precoders: Annotated[Any, BeforeValidator(labelled)] = ()
    sweep: Annotated[Any, BeforeValidator(_axes)] = field(default_factory=dict)
    precision: Annotated[float, Field(gt=0, lt=1), NotBoolean] | None = None
    constraint_tolerance: Annotated[float, Field(gt=0, le=0.1), NotBoolean] = DEFAULT_SLACK
    metrics: Annotated[Any, BeforeValidator(named_metrics)] = field(default_factory=dict)
    statistic: Statistic = "auto"
    estimators: Annotated[Any, BeforeValidator(labelled_estimators)] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            object.__setattr__(self, "sweep", {self.sweep_key(key): values for key, values in self.sweep.items()})
        except SettingsError as error:
            raise SettingsError(faults_under("sweep", error)) from None

    def conflicts(self) -> Iterator[Fault]:
        points = math.prod(len(values) for values in self.axes.values())
        rows = points * self.trials * max(len(self.precoders), 1)
        if points > MOST_POINTS:
            yield Fault(
                "sweep",
                f"the grid has at least {points:,} points, and the limit is {MOST_POINTS:,}; sweep fewer values",
            )
        elif rows > MOST_ROWS:
            yield Fault("trials", f"the run would have {rows:,} rows, and the limit is {MOST_ROWS:,}; split it up")
        if self.precoders and any(is_under(key, "base_station.precoder") for key in self.sweep):
            cure = "leave those out, or sweep an option of one as precoders.LABEL.option"
            yield Fault("sweep", f"base_station.precoder cannot be swept when precoders are listed; {cure}")
        if self.estimators and any(key == ESTIMATOR or is_under(key, "base_station.estimator") for key in self.sweep):
            yield Fault("sweep", "the estimator cannot be swept when estimators are listed; list each setting there")

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The values along each axis of the grid: the sweep's, and then the labels of any `estimators`."""
        return self.sweep | ({ESTIMATOR: list(self.estimators)} if self.estimators else {})

    def sweep_key(self, key: str) -> str:
        """A swept key in the spelling of its column in the results: "Users.SINR-dB" gives "users.sinr_db".

        In "precoders.LABEL.option", the label is spelt as in the study's list of precoders, and keeps its hyphens.

        Args:
            key: A dotted key, in any letter case and with `-` or `_`.
        """
        if not usual_key(key).startswith(PREFIX):
            return usual_key(key)
        return PREFIX + ".".join(split_option(key[len(PREFIX) :], self.precoders_for(self.scenario)))

    def precoders_for(self, scenario: Scenario) -> dict[str, Precoder]:
        """The precoders to run, by label: the listed ones, or else the base station's.

        Args:
            scenario: The scenario of one sweep point.
        """
        return self.precoders or labelled(scenario.base_station.precoder_for(scenario.target.kind))

    @cached_property
    def points(self) -> list[Point]:
        """The grid, with the last key changing fastest."""
        points, faults = [], []
        instances: dict[Any, Precoder] = {}
        for values in itertools.product(*self.axes.values()):
            try:
                points.append(self._point(dict(zip(self.axes, values, strict=True)), instances))
            except SettingsError as error:
                faults += faults_under("sweep", error)
        if faults:
            raise SettingsError(list(dict.fromkeys(faults))[:20])
        return points

    def _point(self, settings: dict[str, Any], instances: dict[Any, Precoder]) -> Point:
        """The sweep point at which the swept keys have the values `settings`.

        `instances` holds the precoders of earlier points, by label and swept options. Points with the same precoder get
        the same object, which lets a trial reuse its designs.
        """
        labels = {key: label_of(value) for key, value in settings.items()}
        options = {key.removeprefix(PREFIX): settings.pop(key) for key in labels if key.startswith(PREFIX)}
        if self.estimators:
            settings["base_station.estimator"] = self.estimators[settings.pop(ESTIMATOR)]
        scenario = apply_settings(self.scenario, settings)
        precoders = with_options(self.precoders_for(scenario), options)
        for label, precoder in precoders.items():
            precoder_keys = (
                key for key in labels if key.startswith(f"{PREFIX}{label}.") or is_under(key, "base_station.precoder")
            )
            precoders[label] = instances.setdefault((label, *(labels[key] for key in precoder_keys)), precoder)
        return Point(labels, scenario, precoders)

    @property
    def rows_per_trial(self) -> int:
        """The number of rows that each trial adds: one for each sweep point and precoder."""
        return sum(len(point.precoders) for point in self.points)

    def check(self, processes: int = 1) -> None:
        """Validate every sweep point before any trial runs. Each distinct warning is given once.

        Args:
            processes: The number of worker processes, for the estimate of memory.

        Raises:
            InputError: With every reason why a point cannot run.
        """
        check_points(self.points, self.trials, processes)
        own = self.scenario.base_station.estimator
        if own and self.estimators and describe(own) not in describe(list(self.estimators.values())):
            warn("base_station.estimator has no effect, as estimators are listed. Add it to the list.")

    def contents(self) -> dict[str, dict[str, str]]:
        """Under "inputs", digests of the arrays that the user's own objects hold, which `describe` cannot show."""
        scenario, station = self.scenario, self.scenario.base_station
        parts: dict[str, Any] = {
            "channel": scenario.channel,
            "target": scenario.target,
            "base_station.estimator": station.estimator,
        }
        parts |= {PREFIX + label: precoder for label, precoder in self.precoders_for(scenario).items()}
        parts |= {f"estimators.{label}": estimator for label, estimator in self.estimators.items()}
        parts |= {f"metrics.{name}": metric for name, metric in self.metrics.items()}
        parts |= {f"sweep.{key}.{at}": value for key, values in self.sweep.items() for at, value in enumerate(values)}
        return {"inputs": fingerprints_of(parts)}

    def describe(self, brief: bool = False) -> dict[str, Any]:
        """As JSON data, what must stay the same for a run to resume: all but trials, precision, statistic and name.

        Args:
            brief: Whether to leave out the keys that have their default.
        """
        swept_files = {
            point.scenario.channel.fingerprint()
            for point in {point.channel_key: point for point in self.points}.values()
            if hasattr(point.scenario.channel, "fingerprint") and self.sweep
        }
        precoders = self.precoders or self.points[0].precoders
        estimators = [{"label": label} | describe(item, brief=brief) for label, item in self.estimators.items()]
        return {
            "seed": self.seed,
            "precoders": [{"label": label} | describe(item, brief=brief) for label, item in precoders.items()],
            "sweep": {key: [label_of(value, brief) for value in values] for key, values in self.axes.items()},
            "constraint_tolerance": self.constraint_tolerance,
            "metrics": {name: describe_function(metric, brief) for name, metric in self.metrics.items()},
            **({"estimators": estimators} if estimators else {}),
            **describe_scenario(self.scenario, brief),
            **({"channel_fingerprints": sorted(swept_files)} if swept_files else {}),
        }
