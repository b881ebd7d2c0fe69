"""A study's lists of precoders and of estimators, each entry under the label that its rows get."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from isacsim.common.errors import InputError, SettingsError
from isacsim.common.names import match_name
from isacsim.common.plugins import Registry
from isacsim.precoders.base import Precoder
from isacsim.precoders.registry import PRECODERS
from isacsim.sensing.echo import Estimator
from isacsim.sensing.estimators import ESTIMATORS

Part = TypeVar("Part")


def labelled(given: Any) -> dict[str, Precoder]:
    """Precoders by the label of their rows, from a list of names, tables and instances, or from a mapping."""
    return _labelled(given, PRECODERS, lambda precoder, name: precoder.name or _plain_label(precoder, name))


def labelled_estimators(given: Any) -> dict[str, Estimator]:
    """The same for estimators. A built-in one is labelled by the name under which it was asked for."""

    def own_label(estimator: Estimator, name: Any) -> str:
        names = [key for key, cls in ESTIMATORS.built_in.items() if type(estimator) is cls]
        return (match_name(str(name), names) or names[0]) if names else _plain_label(estimator, name)

    return _labelled(given, ESTIMATORS, own_label)


def _labelled(given: Any, registry: Registry[Part], own_label: Callable[[Part, Any], str]) -> dict[str, Part]:
    """`own_label` names an entry that has no label, given its part and the name by which it was asked for."""
    parts: dict[str, Part] = {}
    faults = []
    for label, entry in _entries(given):
        name = entry.get("name") if isinstance(entry, Mapping) else entry
        try:
            part = registry.create(entry)
        except SettingsError as error:
            faults += [f"{name}: {line}" for line in str(error).splitlines()]
        except InputError as error:
            faults += str(error).splitlines()
        else:
            parts[_unused(label or own_label(part, name), parts)] = part
    if faults:
        raise InputError(" | ".join(faults))
    return parts


def _plain_label(part: object, name: Any) -> str:
    """The label of a part that has no name of its own: its entry point's, or its class's."""
    is_entry_point = isinstance(name, str) and ":" not in name
    return name if is_entry_point else type(part).__name__


def _entries(given: Any) -> list[tuple[str, Any]]:
    """Each entry with its label, which is empty if none was given."""
    if isinstance(given, Mapping) and not isinstance(given.get("name"), str):
        entries = list(given.items())
    else:
        entries = [("", entry) for entry in (given if isinstance(given, list | tuple) else [given])]
    for index, (label, entry) in enumerate(entries):
        if isinstance(entry, Mapping):
            options = dict(entry)
            entries[index] = options.pop("label", label), options
    return [(str(label), entry) for label, entry in entries]


def _unused(label: str, taken: Mapping[str, Any]) -> str:
    """`label`, or if that is taken, the first free one of "label (2)", "label (3)" and so on."""
    label = " ".join(label.split())
    numbered = (f"{label} ({number})" for number in itertools.count(2))
    return next(choice for choice in itertools.chain([label], numbered) if choice not in taken)
