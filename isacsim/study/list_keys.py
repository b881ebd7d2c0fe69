"""Whether a list on the command line is one value or a sweep, which the type of its key decides."""

import contextlib
import inspect
import re
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from typing import Annotated, Any

import numpy as np

from isacsim.channels.registry import CHANNELS
from isacsim.common.errors import InputError
from isacsim.common.names import match_name
from isacsim.common.plugins import Registry
from isacsim.nodes.clutter import Clutter
from isacsim.nodes.direction_limit import DirectionLimit
from isacsim.nodes.targets import TARGETS
from isacsim.precoders.registry import PRECODERS
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.study.labelling import labelled
from isacsim.study.study import Study

_USUAL_LISTS = ("position_m", "scatterers", "points", "axes")  # which take a list in a class that states no type


class ListOrSweep(list[Any]):
    """The values of `KEY=[A,B,C]`, or without brackets of `KEY=A,B,C`, until the type of the key is known."""

    def __init__(self, values: Iterable[Any], has_brackets: bool) -> None:
        super().__init__(values)
        self.has_brackets = has_brackets

    def is_one_value(self, annotation: Any) -> bool:
        """Whether the list is one value of this type, and not a sweep. If both would fit, brackets mean one value."""
        could_be_swept = all(_fits(item, annotation) for item in self)
        if not self.has_brackets:
            return _fits(self, annotation) and not could_be_swept
        return _fits(self, annotation) or (_fits([], annotation) and not could_be_swept)


def with_lists_decided(study: Study, changes: Mapping[str, Any]) -> dict[str, Any]:
    """These overrides, with each `ListOrSweep` as a plain list under `KEY` or under `sweep.KEY`."""
    decided = {}
    for key, value in changes.items():
        if not isinstance(value, ListOrSweep):
            decided[key] = value
            continue
        plain = key.removeprefix("sweep.")
        owner, _, name = plain.rpartition(".")
        is_one_value = False
        with contextlib.suppress(InputError):  # an unknown class is reported where it is set
            classes = _classes_of(owner, study, changes)
            is_one_value = any(value.is_one_value(_annotation_of(cls, name)) for cls in classes)
        decided[plain if is_one_value else key] = list(value)
    return decided


def _classes_of(owner: str, study: Study, changes: Mapping[str, Any]) -> Iterator[type]:
    """The classes that a table, precoder or estimator has in the changed study: several, if its model is swept."""
    scenario, station = study.scenario, study.scenario.base_station
    if owner.startswith("precoders."):
        listed = labelled(changes["precoders"]) if "precoders" in changes else study.precoders_for(scenario)
        if label := match_name(owner.removeprefix("precoders."), listed):
            yield type(listed[label])
        return
    fixed = {
        "": type(scenario),
        "limits": DirectionLimit,
        "base_station": type(station),
        "frame": type(scenario.frame),
        "clutter": type(scenario.clutter or Clutter()),
    }
    if (table := match_name(owner, fixed)) is not None:
        yield fixed[table]
    chosen: dict[str, tuple[str, Registry[Any], Any]] = {
        "target": ("target.model", TARGETS, scenario.target),
        "channel": ("channel.model", CHANNELS, scenario.channel),
        "base_station.precoder": (owner, PRECODERS, station.precoder_for(scenario.target.kind)),
        "base_station.estimator": (owner, ESTIMATORS, station.estimator_for(scenario.target.kind)),
    }
    if part := match_name(owner, chosen):
        key, registry, present = chosen[part]
        for choice in _values_of(key, study, changes) or [present]:
            name = choice.get("name") if isinstance(choice, Mapping) else choice
            yield registry.find(name) if isinstance(name, str) else type(present if name is None else name)


def _values_of(key: str, study: Study, changes: Mapping[str, Any]) -> list[Any]:
    """The values that the overrides or the study's sweep give a key; empty if they give none."""
    if plain := match_name(key, changes):
        return [changes[plain]]
    if swept := match_name(f"sweep.{key}", changes):
        return list(changes[swept])
    return list(study.sweep.get(match_name(key, study.sweep), ()))


def _annotation_of(cls: type, key: str) -> Any:
    """The type of a constructor's argument. Where the annotation leaves it open, the default shows it."""
    for base in cls.__mro__[:-1]:
        constructor = base.__init__  # type: ignore[misc]
        parameters = inspect.signature(constructor).parameters
        if name := match_name(key, parameters):
            written = inspect.get_annotations(constructor).get(name, Any)  # the signature has only its short text
            annotation, default = _evaluated(written, base, name), parameters[name].default
            is_untyped = annotation is Any
            if is_untyped or annotation in (list, tuple, np.ndarray):
                if isinstance(default, list | tuple | np.ndarray):
                    return _type_like(default)
                if is_untyped and name in _USUAL_LISTS:
                    return np.ndarray
            return annotation
    return np.ndarray if match_name(key, _USUAL_LISTS) else Any


def _evaluated(annotation: Any, cls: type, name: str) -> Any:
    """The type that an annotation given as text stands for. If it cannot be evaluated, a guess: `list` or `Any`."""
    if not isinstance(annotation, str):
        return annotation
    with contextlib.suppress(NameError, AttributeError, TypeError, KeyError):
        return typing.get_type_hints(cls if is_dataclass(cls) else cls.__init__)[name]  # type: ignore[misc]
    return list if re.search(r"list|tuple|sequence|array", annotation, re.IGNORECASE) else Any


def _type_like(value: Any) -> Any:
    """The type `list[list[...]]`, nested as deep as `value`."""
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return Any
    return types.GenericAlias(list, _type_like(value[0]) if len(value) else Any)


def _fits(value: Any, annotation: Any) -> bool:
    """Whether a value has the annotation's structure of lists and tables. Its numbers and names are not checked."""
    annotation = getattr(annotation, "__value__", annotation)  # of an alias made by a type statement
    origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin is Annotated:
        return _fits(value, arguments[0])
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, member) for member in arguments if member is not types.NoneType)
    if hasattr(origin, "__array__"):
        return isinstance(value, list)
    if isinstance(origin, type) and issubclass(origin, Mapping):
        return isinstance(value, Mapping)
    if isinstance(origin, type) and issubclass(origin, Iterable) and not issubclass(origin, str | bytes):
        members = [member for member in arguments if member is not ...] or [Any]
        return isinstance(value, list) and all(any(_fits(item, member) for member in members) for item in value)
    if is_dataclass(origin):
        return isinstance(value, Mapping | str)
    return not isinstance(value, list | Mapping if origin in (bool, int, float, str) else list)
