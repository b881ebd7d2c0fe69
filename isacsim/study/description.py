"""Objects as plain data, for `run.json` and for telling whether two runs are the same study."""

import dataclasses
import functools
import hashlib
import inspect
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from isacsim.channels.arrays import AntennaArray, GridArray, PlanarArray
from isacsim.channels.registry import CHANNELS
from isacsim.common.recorded import arguments_of
from isacsim.nodes.targets import TARGETS
from isacsim.precoders.registry import PRECODERS
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.study.scenario import Scenario

ELEMENT_KEYS = ("spacing", "pattern", "polarization")

_DEEPEST = 8
_PLAIN = (int, float, complex, str)


def describe_scenario(scenario: Scenario, brief: bool = False) -> dict[str, Any]:
    """The tables of a scenario file, with every default filled in. An unset key is null.

    `brief` leaves out the keys of isacsim's own that have their default.
    """
    described = functools.partial(describe, brief=brief)
    station = scenario.base_station
    table = described(station) | {"estimator": described(station.estimator_for(scenario.target.kind))}
    table = {key: value for key, value in table.items() if key not in ("tx_array", "rx_array")}
    table |= _describe_arrays(station.tx_array, station.echo_array, brief)
    users = [describe(user) for user in scenario.users]
    keys = dict.fromkeys(key for user in scenario.users for key in described(user))
    columns = {key: [user.get(key) for user in users] for key in keys}
    # One value where all users agree, and otherwise a list with one for each.
    shared = {key: values[0] if values.count(values[0]) == len(values) else values for key, values in columns.items()}
    tables = {
        "base_station": table,
        "users": {"count": len(users)} | shared,
        "channel": described(scenario.channel),
        "target": described(scenario.target),
        "frame": described(scenario.frame),
    }
    if scenario.clutter:
        tables["clutter"] = described(scenario.clutter)
    if scenario.limits:
        tables["limits"] = described(scenario.limits)
    return tables


def describe_array(array: AntennaArray) -> dict[str, Any]:
    """Its size and its elements, with their `positions` unless they lie on a uniform grid."""
    described = {name: getattr(array, name, None) for name in ELEMENT_KEYS}
    positions = {"positions": np.asarray(array.element_positions, float).tolist()}
    if not isinstance(array, GridArray):
        return {"antennas": len(array.element_positions)} | described | positions
    described = {"antennas": array.columns if array.rows == 1 else [array.rows, array.columns]} | described
    if type(array).positions is GridArray.positions:
        return described
    uniform = PlanarArray(array.rows, array.columns, array.spacing, array.pattern, array.polarization)
    return described if np.array_equal(array.positions, uniform.positions) else described | positions


def _describe_arrays(tx_array: AntennaArray, rx_array: AntennaArray, brief: bool) -> dict[str, Any]:
    """The receive array has keys for its elements only where they differ from the transmit array's."""
    tx, rx = describe_array(tx_array), describe_array(rx_array)
    table = {"tx_antennas": tx["antennas"], "rx_antennas": rx["antennas"]}
    table |= {name: tx[name] for name in ELEMENT_KEYS}
    table |= {f"rx_{name}": rx[name] for name in ELEMENT_KEYS if rx[name] != tx[name]}
    for side, array, described in (("tx", tx_array, tx), ("rx", rx_array, rx)):
        # A folder of version 0.1 lacks the positions of a subclass of a grid, so `brief` does not ask for them.
        if "positions" in described and not (brief and isinstance(array, GridArray)):
            table[f"{side}_positions"] = described["positions"]
    return table


def describe(value: Any, depth: int = 0, brief: bool = False) -> Any:
    """Any value as JSON data. An object gives its class or registered name, and its constructor's arguments.

    `depth` counts the enclosing containers. `brief` leaves out arguments that have isacsim's default, and the digests
    of functions.
    """
    if isinstance(value, np.ndarray) and value.size > 64 and not value.dtype.hasobject:
        return f"array {value.shape}, SHA-256 {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, float | complex | os.PathLike):
        return str(value)
    if depth > _DEEPEST or inspect.isroutine(value) or isinstance(value, type):
        return _name(value) if brief else _function(value)
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, value.keywords], depth, brief)
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth + 1, brief) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, depth + 1, brief) for item in value]
    arguments = _arguments(value)
    if brief:
        defaults = _our_defaults(value)
        arguments = {
            name: given
            for name, given in arguments.items()
            if name not in defaults or describe(given) != defaults[name]
        }
    return _identity(value) | describe(arguments, depth, brief)


def describe_function(function: Any, brief: bool = False) -> Any:
    """A function by the name under which it is imported, and any other callable as `describe` has it."""
    if inspect.isfunction(function):
        return f"{function.__module__}:{function.__qualname__}"
    return describe(function, brief=brief)


def _our_defaults(value: Any) -> dict[str, Any]:
    """The described defaults of the fields that `value` has from a dataclass of isacsim."""
    for cls in type(value).__mro__:
        if cls.__module__.startswith("isacsim.") and dataclasses.is_dataclass(cls):
            return _defaults_of(cls)
    return {}


@functools.cache
def _defaults_of(cls: Any) -> dict[str, Any]:
    defaults = {}
    for field in dataclasses.fields(cls):
        if field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = describe(field.default_factory())
        elif field.default is not dataclasses.MISSING:
            defaults[field.name] = describe(field.default)
    return defaults


def _identity(value: Any) -> dict[str, Any]:
    """The entries that say which class `value` has: its registered name, or the name of a user's class."""
    cls = type(value)
    for key, registry in (("model", CHANNELS), ("model", TARGETS), ("name", PRECODERS), ("name", ESTIMATORS)):
        if isinstance(value, registry.base):
            identity = {key: registry.name_of(cls)}
            if hasattr(value, "fingerprint"):
                identity["fingerprint"] = value.fingerprint()
            return identity
    return {} if cls.__module__.startswith("isacsim.") else {"class": cls.__qualname__}


def _arguments(value: Any) -> dict[str, Any]:
    """The constructor's arguments of `value`. A number or text stored in an attribute of the same name overrides."""
    attributes = getattr(value, "__dict__", {})
    return {
        name: attributes[name] if isinstance(attributes.get(name), _PLAIN) else given
        for name, given in arguments_of(value).items()
    }


def _name(function: Any) -> str:
    return getattr(function, "__qualname__", type(function).__qualname__)


def _function(function: Any) -> str:
    """A function's name, with a digest that tells the lambdas of a sweep apart. Resuming ignores the digest."""
    name = _name(function)
    if not inspect.isfunction(function):
        return name
    code = function.__code__
    constants = [*code.co_consts, *(function.__defaults__ or ()), *inspect.getclosurevars(function).nonlocals.values()]
    content = code.co_code, code.co_names, [value for value in constants if isinstance(value, _PLAIN)]
    return f"{name} {hashlib.sha256(repr(content).encode()).hexdigest()[:8]}"
