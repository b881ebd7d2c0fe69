"""Checking every point of a study before its first trial."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from isacsim.beamforming.criteria import target_of
from isacsim.common.errors import InputError, warn
from isacsim.precoders.base import Precoder
from isacsim.precoders.registry import certifier_for
from isacsim.study.point import Point


def check_points(points: Sequence[Point], trials: int, processes: int) -> None:
    """Raise one `InputError` for all that cannot run, and give each distinct warning once."""
    errors: dict[str, str] = {}
    checked_channels: set[Any] = set()
    rows = trials * sum(len(point.precoders) for point in points)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for point in points:
            scenario, where = point.scenario, ", ".join(f"{key} = {label}" for key, label in point.labels.items())
            messages = list(_refusals([partial(scenario.check_memory, point.precoders, processes, rows)]))
            if not messages:
                checks: list[Callable[[], None]] = [scenario.check]
                checks += [partial(_check_precoder, point, *labelled) for labelled in point.precoders.items()]
                checks.append(partial(_check_certifier, point))
                if scenario.users and point.channel_key not in checked_channels:
                    checked_channels.add(point.channel_key)
                    checks.append(partial(scenario.channel.check, scenario.layout, trials))
                messages = list(_refusals(checks))
            for message in messages:
                errors.setdefault(message, f"At {where}: {message}" if where else message)
        _warn_of_a_hidden_precoder(points[0])
    if errors:
        raise InputError("\n".join(list(errors.values())[:20]))
    for warning in {str(warning.message): warning for warning in caught}.values():
        warnings.warn(warning.message, stacklevel=5)


def _refusals(checks: Sequence[Callable[[], None]]) -> Iterator[str]:
    """Run each check, and give the message of each that refuses."""
    for check in checks:
        try:
            check()
        except InputError as error:
            yield str(error)


def _check_precoder(point: Point, label: str, precoder: Precoder) -> None:
    scenario = point.scenario
    station, criterion = scenario.base_station, scenario.criterion
    precoder.check(station.tx_array.size, len(scenario.users), target_of(criterion))
    precoder.check_problem(criterion, station.per_antenna)
    if scenario.limits and not precoder.honours_limits:
        raise InputError(f"The precoder {label} cannot keep limits. Choose r-dual or ipm, or leave the limits out.")


def _check_certifier(point: Point) -> None:
    """The precoder that certifies the optimum runs in every trial. Its check compiles it, once for all workers."""
    if certifier := certifier_for(point.scenario.criterion):
        _check_precoder(point, certifier.name, certifier)
        if point.scenario.limits:  # which need the same steps as a point target
            certifier.check(point.scenario.base_station.tx_array.size, len(point.scenario.users), "point")


def _warn_of_a_hidden_precoder(point: Point) -> None:
    """Warn if the base station has a precoder that the study's list of precoders replaces."""
    own = point.scenario.base_station.precoder
    if own is None or any(key.startswith("precoders.") for key in point.labels):
        return
    if not any(
        listed is own or (type(own).__module__.startswith("isacsim.") and own == listed)
        for listed in point.precoders.values()
    ):
        warn(
            f"base_station.precoder ({own.name or type(own).__name__}) has no effect, as precoders are listed "
            f"({', '.join(point.precoders)}). Add it to the list, or leave the list out."
        )
