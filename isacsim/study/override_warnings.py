"""Settings that hide one another. Each has its effect, or a warning says why not."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from isacsim.common.errors import warn
from isacsim.common.names import match_name, plain_name
from isacsim.study.description import describe
from isacsim.study.scenario import Scenario
from isacsim.study.settings import displaced_by, not_carried_over


def last_of_each(settings: Iterable[tuple[str, Any]], ignoring: str = "") -> dict[str, Any]:
    """One value for each key, however it is spelled: the last. Keys count as one with and without `ignoring`."""
    kept: dict[str, tuple[str, Any]] = {}
    for key, value in settings:
        name = _identity(key.removeprefix(ignoring))
        if name in kept and describe(kept[name][1]) != describe(value):
            warn(f"{kept[name][0]} = {kept[name][1]} has no effect, as {key} = {value} follows it.")
        kept[name] = key, value
    return dict(kept.values())


def replaces(key: str, other: str) -> bool:
    """Whether a new value for `key` takes the place of one for `other`: the same key, or the same thing another way."""
    table, _, name = key.partition(".")
    return _identity(other) in map(_identity, (key, *(f"{table}.{way}" for way in displaced_by(name))))


def warn_of_hidden(plain: Mapping[str, Any], sweep: Mapping[str, list[Any]]) -> None:
    """Warn of each single value that no point of the sweep keeps."""
    for key, value in plain.items():
        for swept, values in sweep.items():
            if _identity(key).startswith(f"{_identity(swept)}."):
                cure = f"To give it to every point, sweep it too, over [{value!r}]."
            elif replaces(swept, key) and not (match_name(swept, [key]) and describe(value) in describe(values)):
                cure = "Leave one of the two out."
            else:
                continue
            warn(f"{key} = {value} has no effect, as the sweep of {swept} replaces it. {cure}")


def warn_of_lost_defaults(keys: Iterable[str], before: Scenario, after: Iterable[Scenario]) -> None:
    """A new model cannot tell that a key was set to the old one's default, so such a key does not carry over."""
    for key in keys:
        table, _, name = key.partition(".")
        old: Any = getattr(before, table) if table in ("channel", "target") else None
        defaults = {field.name: field.default for field in dataclasses.fields(old)} if _has_fields(old) else {}
        if (name := match_name(name, defaults) or "") and describe(value := getattr(old, name)) == describe(
            defaults[name]
        ):
            for new in {type(part := getattr(scenario, table)): part for scenario in after}.values():
                if type(new) is not type(old) and describe(getattr(new, name, None)) != describe(value):
                    warn(not_carried_over(table, name, value, type(new)))


def _has_fields(item: object) -> bool:
    return dataclasses.is_dataclass(item)


def _identity(key: str) -> str:
    """Labels and metrics that differ at all are different ones."""
    table, _, rest = key.partition(".")
    if table == "metrics":
        return key
    if table == "precoders" and "." in rest:
        label, _, option = rest.rpartition(".")
        return f"{table}.{label}.{plain_name(option)}"
    return plain_name(key)
