"""Changing a study by dotted keys: those of a file, and the overrides that replace them."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isacsim.common.checked import check_fields
from isacsim.common.errors import Fault, SettingsError, warn
from isacsim.common.limits import check_sizes
from isacsim.common.names import is_under, match_name, usual_key
from isacsim.common.numerals import read_number, read_range
from isacsim.study.list_keys import with_lists_decided
from isacsim.study.override_warnings import last_of_each, replaces, warn_of_hidden, warn_of_lost_defaults
from isacsim.study.precoders import PREFIX, with_options
from isacsim.study.scenario import Scenario
from isacsim.study.settings import TABLES, apply_settings, unknown_key
from isacsim.study.study import Study

TOP_KEYS = ("name", *(field.name for field in dataclasses.fields(Study) if field.name not in ("scenario", "sweep")))

_STATION_PRECODER = "base_station.precoder"
_STATION_ESTIMATOR = "base_station.estimator"


def overridden(study: Study, overrides: Mapping[str, Any], written: Mapping[str, Any] | None = None) -> Study:
    """`study` with new values for some keys. `written` are the settings of the file that it came from."""
    check_sizes(overrides)
    changes = with_paths(last_of_each((_as_column(study, key), value) for key, value in overrides.items()), Path())
    changes = with_lists_decided(study, changes)
    settings = _pending_user_keys(study, written or {}, changes) | changes
    changed = configured(_without_conflicts(study, changes), settings) if changes else study
    _warn_of_unused(changed, study, written or {}, changes)
    return changed


def _pending_user_keys(study: Study, written: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """If the file has no users, its `users.*` keys, so that they apply to the users that an override adds."""
    if study.scenario.users:
        return {}
    keys = [key for key in written if is_under(key, "users") and not any(replaces(new, key) for new in changes)]
    return {key: written[key] for key in keys}


def _as_column(study: Study, key: str) -> str:
    """A key as the study's sweep would spell it."""
    key = usual_key(key)
    plain = key.removeprefix("sweep.")
    with contextlib.suppress(SettingsError):  # the label may be that of a precoder among the overrides
        return key.removesuffix(plain) + study.sweep_key(plain)
    return key


def takes_text(key: str) -> bool:
    """Whether the values of this key are text even where they look like numbers."""
    return key.rpartition(".")[2] in ("pattern", "path", "scene", "variable")


def _without_conflicts(study: Study, changes: Mapping[str, Any]) -> Study:
    """The study without those of its precoders and sweeps that would make these overrides ineffective.

    A single value for a swept key removes that sweep. Setting the base station's precoder removes the list of
    precoders, and setting the list resets the base station's. The same holds for estimators.
    """
    keys = [key.removeprefix("sweep.") for key in changes]
    scenario, precoders = study.scenario, study.precoders
    station_keys = [key for key in keys if is_under(key, _STATION_PRECODER)]
    if "precoders" not in changes and station_keys:
        if precoders and not match_name(_STATION_PRECODER, station_keys):
            warn(
                f"{station_keys[0]} is an option of the base station's own precoder, which runs in place of "
                f"{', '.join(precoders)}. For one of those, set precoders.LABEL.{station_keys[0].rpartition('.')[2]}."
            )
        precoders = ()
    elif changes.get("precoders") and not station_keys:
        scenario = apply_settings(scenario, {_STATION_PRECODER: None})
        keys.append(_STATION_PRECODER)
    estimators = study.estimators
    if "estimators" not in changes and any(is_under(key, _STATION_ESTIMATOR) for key in keys):
        if estimators and not match_name(_STATION_ESTIMATOR, keys):
            warn(f"The base station's own estimator, with that option, runs in place of {', '.join(estimators)}.")
        estimators = ()
    elif changes.get("estimators") and not any(is_under(key, _STATION_ESTIMATOR) for key in keys):
        scenario = apply_settings(scenario, {_STATION_ESTIMATOR: None})
        keys.append(_STATION_ESTIMATOR)
    # A sweep that gets new values keeps its place in the grid.
    sweep = {
        swept: values
        for swept, values in study.sweep.items()
        if f"sweep.{swept}" in changes or not any(replaces(key, swept) or replaces(swept, key) for key in keys)
    }
    return dataclasses.replace(study, scenario=scenario, precoders=precoders, sweep=sweep, estimators=estimators)


def _warn_of_unused(study: Study, written: Study, settings: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Warn of each setting that has no effect, unless an override replaced it on purpose.

    `written` and `settings` are the file's study and keys, and `study` is the result of applying `changes` to them.
    """
    new_keys = [key.removeprefix("sweep.") for key in changes]
    remaining = {key: value for key, value in settings.items() if not any(replaces(new, key) for new in new_keys)}
    warn_of_hidden(remaining | dict(changes), study.sweep)
    if not any(point.scenario.users for point in study.points):
        for key in changes:
            if is_under(key, "users") and not is_under(key, "users.count"):
                warn(f"{key} has no effect, as there are no users.")
    unswept = [key for key in remaining if not any(replaces(swept, key) for swept in study.sweep)]
    warn_of_lost_defaults(unswept, written.scenario, [point.scenario for point in study.points])


def with_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The settings with channel and scene files as absolute paths, taking relative ones from `folder`."""

    def resolved(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [resolved(key, item) for item in value]
        is_file = isinstance(value, str) and (key.endswith("path") or value.lower().endswith(".xml"))
        if not is_file:
            return value
        typed, from_windows = (folder / os.path.expanduser(name) for name in (value, value.replace("\\", "/")))
        return str((typed if os.path.exists(typed) else from_windows).absolute())

    files = ("channel.path", "channel.scene")
    return {key: resolved(key, value) if key.endswith(files) else value for key, value in settings.items()}


def configured(study: Study, settings: Mapping[str, Any]) -> Study:
    """`study` with new values for these dotted keys. All errors are reported together, under their keys.

    A key is one of the study's own (`trials`), a swept key (`sweep.KEY`), a precoder's option
    (`precoders.LABEL.option`), a metric (`metrics.NAME`) or a key of the scenario (`users.sinr_db`).
    """
    top, swept, plain, options, metrics, faults = {}, {}, {}, {}, {}, []
    for key, value in settings.items():
        table, _, rest = key.partition(".")
        if name := match_name(key, TOP_KEYS):
            top[name] = value
        elif match_name(table, ["sweep"]) and rest:
            swept[rest] = _swept_values(rest, value)
        elif key.startswith(PREFIX):
            options[rest] = value
        elif table == "metrics":
            metrics[rest] = value
        elif match_name(table, TABLES):
            plain[key] = value
        else:
            faults.append(Fault(table, unknown_key(study.scenario, table, [*TOP_KEYS, "sweep"])))
    count_key = match_name("users.count", plain)
    if count_key and plain[count_key] == 0 and match_name(count_key, study.sweep | swept):
        plain[count_key] = 1  # the sweep replaces it, and takes the other keys of its users from this one
    named, name_faults = check_fields(Scenario, {"name": top.pop("name", study.scenario.name)})
    sweep = study.sweep | swept
    if metrics:
        listed, unreadable = check_fields(Study, {"metrics": top.get("metrics", study.metrics)})
        top["metrics"], faults = listed.get("metrics", {}) | metrics, faults + unreadable
    faults += name_faults + check_fields(Study, top | {"sweep": sweep})[1]
    try:
        scenario = dataclasses.replace(apply_settings(study.scenario, plain), **named)
    except SettingsError as error:
        faults += [_with_placement_hint(fault) for fault in error.faults]
    if faults:
        raise SettingsError(dict.fromkeys(faults))
    study = dataclasses.replace(study, scenario=scenario, sweep=sweep, **top)
    study = _with_options(study, options) if options else study
    _ = study.points  # which validates the swept values
    _warn_of_ambiguous_ranges(study, settings)
    return study


def _warn_of_ambiguous_ranges(study: Study, settings: Mapping[str, Any]) -> None:
    """Warn of a swept range such as `[0:5:10]` with as many values as users, which may be meant as one per user."""
    for key, value in settings.items():
        is_bracketed_range = key.startswith("sweep.users.") and isinstance(value, str) and value.startswith("[")
        if is_bracketed_range:
            values = study.sweep[key.removeprefix("sweep.")]
            if len(values) == len(study.scenario.users):
                warn(f"The range {value} is swept. To give each user one of its values, write them out: {values}.")


def _with_options(study: Study, options: Mapping[str, Any]) -> Study:
    """The study with new values for keys `LABEL.option`, of the listed precoders or else of the base station's."""
    precoders = with_options(study.precoders_for(study.scenario), options)
    if study.precoders or match_name(_STATION_PRECODER, study.sweep):
        return dataclasses.replace(study, precoders=precoders)
    (own,) = precoders.values()
    return dataclasses.replace(study, scenario=apply_settings(study.scenario, {_STATION_PRECODER: own}))


def _swept_values(key: str, given: Any) -> Any:
    """A range as its values, and numbers in quotes as numbers."""
    if isinstance(given, str):
        return read_range(given.strip("[] ")) or given
    if not isinstance(given, list) or takes_text(key):
        return given
    numbers = [read_number(value) if isinstance(value, str) else value for value in given]
    return given if any(number is None for number in numbers) else numbers


def _with_placement_hint(fault: Fault) -> Fault:
    """Reword the error for a top-level key such as `trials` that was written below a TOML table's heading."""
    if fault.message.startswith("unknown key") and match_name(fault.key.partition(".")[2], TOP_KEYS):
        return Fault(fault.key, "this key belongs at the top of the file, above the first table")
    return fault
