"""A study's list of precoders: their labels, and changing one's options as `precoders.LABEL.option`."""

import itertools
from collections.abc import Mapping
from typing import Any

from isacsim.common.errors import Fault, InputError, SettingsError
from isacsim.common.names import match_name, suggest, usual_key
from isacsim.common.plugins import construct
from isacsim.common.recorded import arguments_of
from isacsim.precoders.base import Precoder
from isacsim.precoders.registry import PRECODERS

PREFIX = "precoders."


def labelled(given: Any) -> dict[str, Precoder]:
    """Precoders by the label of their rows, from a list of names, tables and instances, or from a mapping."""
    precoders: dict[str, Precoder] = {}
    faults = []
    for label, entry in _entries(given):
        name = entry.get("name") if isinstance(entry, Mapping) else entry
        try:
            precoder = PRECODERS.create(entry)
        except SettingsError as error:
            faults += [f"{name}: {line}" for line in str(error).splitlines()]
        except InputError as error:
            faults += str(error).splitlines()
        else:
            precoders[_unused(label or _own_label(precoder, name), precoders)] = precoder
    if faults:
        raise InputError(" | ".join(faults))
    return precoders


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


def _own_label(precoder: Precoder, name: Any) -> str:
    """The label of a precoder that was given none: its own name, its entry point's, or its class's."""
    is_entry_point = isinstance(name, str) and ":" not in name
    return precoder.name or (name if is_entry_point else type(precoder).__name__)


def _unused(label: str, taken: Mapping[str, Any]) -> str:
    """`label`, or if that is taken, the first free one of "label (2)", "label (3)" and so on."""
    label = " ".join(label.split())
    numbered = (f"{label} ({number})" for number in itertools.count(2))
    return next(choice for choice in itertools.chain([label], numbered) if choice not in taken)


def split_option(key: str, precoders: Mapping[str, Precoder]) -> tuple[str, str]:
    """The label and the option that `LABEL.option` spells."""
    typed, _, option = key.rpartition(".")
    label = typed if typed in precoders else match_name(typed, precoders)
    if label:
        return label, usual_key(option)
    message = f"should be precoders.LABEL.option, for a precoder that is run; {suggest(typed or key, precoders)}"
    raise SettingsError([Fault(PREFIX + key, message)])


def with_options(precoders: Mapping[str, Precoder], settings: Mapping[str, Any]) -> dict[str, Precoder]:
    """The precoders, with those rebuilt for which `settings` has a key `LABEL.option`."""
    changes: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        label, option = split_option(key, precoders)
        changes.setdefault(label, {})[option] = value
    changed = dict(precoders)
    for label, options in changes.items():
        try:
            changed[label] = construct(type(precoders[label]), arguments_of(precoders[label]) | options)
        except SettingsError as error:
            raise SettingsError(Fault(f"{PREFIX}{label}.{key}", message) for key, message in error.faults) from None
    return changed
