"""Warnings for settings that have no effect because another setting overrides them."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from isacsim.common.errors import warn
from isacsim.common.names import match_name, plain_name
from isacsim.study.description import describe
from isacsim.study.scenario import Scenario
from isacsim.study.settings import displaced_by, not_carried_over


def last_of_each(settings: Iterable[tuple[str, Any]], ignoring: str = "") -> dict[str, Any]:
    """The last value of each key, with a warning for earlier ones. Spelling and the prefix `ignoring` are ignored."""
    kept: dict[str, tuple[str, Any]] = {}
    for key, value in settings:
        name = _identity(key.removeprefix(ignoring))
        if name in kept and describe(kept[name][1]) != describe(value):
            warn(f"{kept[name][0]} = {kept[name][1]} has no effect, as {key} = {value} follows it.")
        kept[name] = key, value
    return dict(kept.values())


def replaces(key: str, other: str) -> bool:
    """Whether setting `key` replaces `other`: the same key, or an alternative such as `gain_db` for `rcs_dbsm`."""
    table, _, name = key.partition(".")
    return _identity(other) in map(_identity, (key, *(f"{table}.{way}" for way in displaced_by(name))))


def warn_of_hidden(plain: Mapping[str, Any], sweep: Mapping[str, list[Any]]) -> None:
    """Warn of each single value in `plain` that a swept key replaces at every point."""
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
    """Warn of channel and target keys that were set explicitly, but are lost when the model changes.

    Only values that differ from the old model's default carry over to a new model. So a key that was set to exactly
    that default silently gets the new model's. `before` is the scenario as written, and `after` are those that run.
    """
    for key in keys:
        table, _, name = key.partition(".")
        old: Any = getattr(before, table) if table in ("channel", "target") else None
        defaults = {field.name: field.default for field in dataclasses.fields(old)} if _has_fields(old) else {}
        field_name = match_name(name, defaults)
        if not field_name:
            continue
        value = getattr(old, field_name)
        if describe(value) != describe(defaults[field_name]):
            continue
        new_models = [getattr(scenario, table) for scenario in after]
        for cls, new in {type(model): model for model in new_models}.items():
            if cls is not type(old) and describe(getattr(new, field_name, None)) != describe(value):
                warn(not_carried_over(table, field_name, value, cls))


def _has_fields(item: object) -> bool:
    return dataclasses.is_dataclass(item)


def _identity(key: str) -> str:
    """A key in a form that is the same for all its spellings. Labels and metric names keep their exact spelling."""
    table, _, rest = key.partition(".")
    if table == "metrics":
        return key
    if table == "precoders" and "." in rest:
        label, _, option = rest.rpartition(".")
        return f"{table}.{label}.{plain_name(option)}"
    return plain_name(key)
