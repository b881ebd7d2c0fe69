"""Changing a scenario by dotted keys, such as `users.sinr_db`: the one way in for files, sweeps and `--set`."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from isacsim.channels.arrays import AntennaArray, Array, GridArray, LinearArray, PlanarArray
from isacsim.channels.registry import CHANNELS
from isacsim.common.checked import Checked
from isacsim.common.errors import Fault, InputError, SettingsError, warn
from isacsim.common.limits import check_sizes
from isacsim.common.names import match_name, suggest
from isacsim.common.numerals import read_number
from isacsim.common.plugins import Registry, construct
from isacsim.common.recorded import arguments_of
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.clutter import Clutter
from isacsim.nodes.direction_limit import DirectionLimit, listed_limits
from isacsim.nodes.targets import TARGETS
from isacsim.nodes.targets.reflector import GAIN_KEYS
from isacsim.nodes.user import User
from isacsim.precoders.registry import PRECODERS
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.study.description import ELEMENT_KEYS, describe, describe_scenario
from isacsim.study.scenario import Scenario

MOST_USERS = 4096
ARRAY_KEYS = ("tx_antennas", "rx_antennas", *ELEMENT_KEYS)

Values = dict[str, Any]

# Two ways to give one thing: a new value for a key clears the old values of these.
_DISPLACES = {
    "noise_dbm": ("bandwidth_mhz", "noise_figure_db"),
    "bandwidth_mhz": ("noise_dbm",),
    **{key: tuple(other for other in GAIN_KEYS if other != key) for key in GAIN_KEYS},
    "position_m": ("azimuth_deg", "elevation_deg", "range_m"),
}


def displaced_by(name: str) -> tuple[str, ...]:
    """The keys of the same table that are reset to their defaults when this one is set."""
    return _DISPLACES.get(match_name(name, _DISPLACES) or "", ())


def not_carried_over(table: str, name: str, value: Any, model: type) -> str:
    """The warning for a key that a new model leaves behind."""
    return f"{table}.{name} = {describe(value)} was set for another model, and does not carry over to {model.__name__}."


def apply_settings(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """A copy of `scenario` with new values for some keys. All faults are reported together, under their keys."""
    check_sizes(settings)
    tables: dict[str, Values] = {}
    faults = []
    for key, value in settings.items():
        table, _, name = str(key).partition(".")
        if (known := match_name(table, TABLES)) and (name or known == "limits"):
            tables.setdefault(known, {})[name] = value
        elif known:
            faults.append(Fault(key, f"is a table; give its keys once, under [{known}] or as {known}.KEY"))
        else:
            faults.append(Fault(key, unknown_key(scenario, table)))
    for table in TABLES:
        try:
            if table in tables:
                scenario = dataclasses.replace(scenario, **{table: TABLES[table](scenario, dict(tables[table]))})
        except InputError as error:
            faults += faults_under(table, error)
    if faults:
        raise SettingsError(dict.fromkeys(faults))
    return _without_unused_range(scenario, list(tables.get("target", ())))


def _without_unused_range(scenario: Scenario, new_keys: list[str]) -> Scenario:
    """Clear the target's `range_m` if `new_keys` give its gain directly and nothing else, such as a delay, needs it."""
    target = scenario.target
    has_new_gain = any(match_name(key, new_keys) for key in target.gain_keys) and not match_name("range_m", new_keys)
    with contextlib.suppress(InputError):  # the check before the run says what is wrong
        if has_new_gain and target.range_m and not target.has_cross_section and not target.uses_range(scenario.site):
            return dataclasses.replace(scenario, target=_updated(target, {"range_m": None}))
    return scenario


def unknown_key(scenario: Scenario, name: str, other_keys: Iterable[str] = ()) -> str:
    """The error message for a name that is not a table. It may be a key that was written without its table."""
    tables = describe_scenario(scenario) | {"limits": ["width_deg", "max_eirp_dbm", "min_eirp_dbm"]}
    if full_keys := [f"{table}.{key}" for table, keys in tables.items() if (key := match_name(name, keys))]:
        return f"this key needs its table; did you mean {' or '.join(full_keys)}?"
    return f"unknown key or table; {suggest(name, [*other_keys, *TABLES])}"


def faults_under(prefix: str, error: InputError) -> list[Fault]:
    """The faults of an error, with their keys inside `prefix`."""
    if isinstance(error, SettingsError):
        return [Fault(f"{prefix}.{key}", message) for key, message in error.faults]
    return [Fault(prefix, str(error))]


def _take(values: Values, names: Iterable[str]) -> Values:
    """Remove and return the values whose keys spell one of `names`."""
    return {name: values.pop(key) for key in list(values) if (name := match_name(key, names))}


def _updated(item: Any, values: Values, other_keys: Iterable[str] = ()) -> Any:
    """A new `item` with some arguments replaced by `values`. `other_keys` are also suggested for an unknown key."""
    if not values:
        return item
    old, values = arguments_of(item), dict(values)
    given = _take(values, old)
    if isinstance(item, Checked):
        displaced = {other for key, value in given.items() if value is not None for other in displaced_by(key)}
        old |= {key: default for key, default in _defaults(item).items() if key in displaced}
    return construct(type(item), old | given | values, other_keys)


def _defaults(item: Any) -> Values:
    """The default values of the arguments of the constructor of `item`."""
    parameters = inspect.signature(type(item)).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.default is not parameter.empty}


def _model(table: str, registry: Registry[Any], item: Any, values: Values) -> Any:
    """The channel or target `item` with new values for its keys.

    If `model` names another class, the keys that differ from the old class's defaults carry over where the new class
    has them, and the rest get a warning.
    """
    name = _take(values, ["model"]).get("model")
    if name is None:
        return _updated(item, values, ["model"])
    if isinstance(name, registry.base):
        return _updated(name, values, ["model"])
    try:
        cls = registry.find(str(name))
    except InputError as error:
        raise SettingsError([Fault("model", str(error))]) from None
    if cls is type(item):
        return _updated(item, values, ["model"])
    defaults, replaced = _defaults(item), [*values, *(other for key in values for other in displaced_by(key))]
    were_set = {
        key: value
        for key, value in arguments_of(item).items()
        if describe(value) != describe(defaults.get(key)) and not match_name(key, replaced)
    }
    both_have_fields = dataclasses.is_dataclass(cls) and dataclasses.is_dataclass(item)
    shared = inspect.signature(cls).parameters.keys() if both_have_fields else set[str]()
    made = construct(cls, {key: value for key, value in were_set.items() if key in shared} | values, ["model"])
    for key in sorted(were_set.keys() - shared):
        warn(not_carried_over(table, key, were_set[key], cls))
    return made


def _base_station(scenario: Scenario, values: Values) -> BaseStation:
    """The scenario's base station with new values for keys of `[base_station]`."""
    station = scenario.base_station
    elements = _take(values, ARRAY_KEYS)
    values |= _take(values, ["precoder", "estimator", "tx_array", "rx_array"])
    faults = _build_precoder_and_estimator(station, scenario.target.kind, values)
    faults += _build_arrays(station, elements, values)
    try:
        station = _updated(station, values, ARRAY_KEYS)
    except SettingsError as error:
        faults += error.faults
    if faults:
        raise SettingsError(faults)
    return station


def _build_precoder_and_estimator(station: BaseStation, kind: Any, values: Values) -> list[Fault]:
    """In `values`, replace keys such as `precoder.tolerance` by a precoder or estimator that has those options.

    `kind` is the target's, which decides the defaults. Returns the errors.
    """
    faults = []
    parts = ("precoder", PRECODERS, station.precoder_for(kind)), ("estimator", ESTIMATORS, station.estimator_for(kind))
    for part, registry, present in parts:
        options = {key.partition(".")[2]: values.pop(key) for key in list(values) if key.startswith(f"{part}.")}
        if isinstance(values.get(part), Mapping) and "name" not in values[part]:
            options = dict(values.pop(part)) | options
        if options:
            try:
                values[part] = _updated(registry.create(values.get(part) or present), options)
            except InputError as error:
                faults += faults_under(part, error)
    return faults


def _build_arrays(station: BaseStation, elements: Values, values: Values) -> list[Fault]:
    """Put into `values` the `tx_array` and `rx_array` that the `ARRAY_KEYS` in `elements` ask for. Returns errors."""
    faults = []
    for side in ("tx", "rx"):
        key, array = f"{side}_antennas", getattr(station, f"{side}_array")
        size = elements.pop(key, None)
        if isinstance(given := values.get(f"{side}_array"), AntennaArray):
            array = given
            if size is not None:
                warn(f"base_station.{key} replaces the size of base_station.{side}_array.")
        elif size is not None and array and type(array) not in (LinearArray, PlanarArray):
            warn(f"base_station.{key} replaces the {type(array).__name__} by a uniform array.")
        if size is not None or (array and elements.keys() & ELEMENT_KEYS):
            try:
                values[f"{side}_array"] = _array(array or station.tx_array, size, elements)
            except SettingsError as error:
                faults += [Fault(name if name in ARRAY_KEYS else key, message) for name, message in error.faults]
    return faults


def _array(like: AntennaArray, size: Any, elements: Values) -> AntennaArray:
    """`like` with the spacing, pattern or polarisation in `elements`; with a `size`, a uniform array of that size."""
    if size is None and not isinstance(like, GridArray) and "spacing" in elements:
        raise SettingsError(
            [Fault("spacing", "the array has positions of its own and no spacing; scale those instead")]
        )
    spacing = like.spacing if isinstance(like, GridArray) else LinearArray.spacing
    present = {"spacing": spacing, "pattern": like.pattern, "polarization": like.polarization}
    options = {name: elements.get(name, value) for name, value in present.items()}
    if size is None and type(like) is Array:
        return Array(like.element_positions, options["pattern"], options["polarization"])
    if size is None:
        return _updated(like, {name: elements[name] for name in ELEMENT_KEYS if name in elements})
    if isinstance(size, list | tuple) and len(size) == 2:
        return PlanarArray(*size, **options)
    if isinstance(size, list | tuple) or (isinstance(size, str) and read_number(size) is None):
        raise SettingsError([Fault("size", f"should be a count or [rows, columns] (got {size!r})")])
    return LinearArray(size, **options)


def is_per_user(key: str, value: Any) -> bool:
    """Whether a value of a key in `[users]` is a list with an entry for each user."""
    if not isinstance(value, list | tuple) or match_name(key, ["count"]):
        return False
    return not match_name(key, ["position_m"]) or any(isinstance(item, list | tuple) for item in value)


def _users(users: tuple[User, ...], values: Values) -> tuple[User, ...]:
    """The users with new values for keys of `[users]`, each either one value for all or a list with one per user.

    A higher `count` adds copies of the last user, or of the default user if there were none.
    """
    count, faults = _take(values, ["count"]).get("count", len(users)), []
    users = users or (User(),)
    count = (read_number(count) or count) if isinstance(count, str) else count
    if isinstance(count, float) and count.is_integer():
        count = int(count)
    if isinstance(count, bool) or not isinstance(count, int) or not 0 <= count <= MOST_USERS:
        faults.append(Fault("count", f"should be a whole number from 0 to {MOST_USERS} (got {count!r})"))
        count, values = 1, {key: value for key, value in values.items() if not is_per_user(key, value)}
    lists = {key: value for key, value in values.items() if is_per_user(key, value)}
    for key, value in lists.items():
        if count and len(value) != count:
            faults.append(Fault(key, f"has {len(value)} values for {count} users; give one value, or one for each"))
            del values[key]
    differing = [key for key in arguments_of(users[0]) if len({getattr(user, key) for user in users}) > 1]
    if count > len(users) and (unset := [key for key in differing if not match_name(key, values)]):
        faults.append(Fault("count", f"cannot add users, as the {len(users)} given differ in {', '.join(unset)}"))
    updated = []
    if not count:  # the keys are checked all the same
        values = {key: value for key, value in values.items() if key not in lists}
    for index in range(max(count, 1)):
        own = {key: value[index] if key in lists else value for key, value in values.items()}
        try:
            updated.append(_updated(users[min(index, len(users) - 1)], own, ["count"]))
        except SettingsError as error:
            faults += error.faults
    if faults:
        raise SettingsError(faults)
    return tuple(updated[:count])


def _limits(scenario: Scenario, values: Values) -> tuple[DirectionLimit, ...]:
    """The scenario's limits, replaced by the list under the empty key, and with new values for the other keys.

    A key sets every limit, but `max_eirp_dbm` and `min_eirp_dbm` set only the limits that have one, if any do.
    """
    limits = scenario.limits
    if "" in values:
        try:
            limits = listed_limits(values.pop(""))
        except SettingsError:
            raise
        except ValueError as error:
            raise InputError(str(error)) from None
    if values and not limits:
        return (construct(DirectionLimit, values),)
    levels = _take(values, ["max_eirp_dbm", "min_eirp_dbm"])
    unused = [key for key in levels if all(getattr(limit, key) is None for limit in limits)]
    return tuple(
        _updated(
            limit, values | {key: levels[key] for key in levels if key in unused or getattr(limit, key) is not None}
        )
        for limit in limits
    )


# Each rebuilds its part of a scenario. The target comes first, as it decides the default precoder and estimator.
TABLES: dict[str, Callable[[Scenario, Values], Any]] = {
    "target": lambda scenario, values: _model("target", TARGETS, scenario.target, values),
    "base_station": _base_station,
    "users": lambda scenario, values: _users(tuple(scenario.users), values),
    "channel": lambda scenario, values: _model("channel", CHANNELS, scenario.channel, values),
    "frame": lambda scenario, values: _updated(scenario.frame, values),
    "clutter": lambda scenario, values: _updated(scenario.clutter or Clutter(), values),
    "limits": _limits,
}
