"""Changing an option of one of a study's precoders, as `precoders.LABEL.option`."""

from collections.abc import Mapping
from typing import Any

from isacsim.common.errors import Fault, SettingsError
from isacsim.common.names import match_name, suggest, usual_key
from isacsim.common.plugins import construct
from isacsim.common.recorded import arguments_of
from isacsim.precoders.base import Precoder

PREFIX = "precoders."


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
