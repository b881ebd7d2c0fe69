"""The study that a `run.json` describes."""

import contextlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from isacsim.channels.arrays import Array, LinearArray, PlanarArray
from isacsim.channels.registry import CHANNELS
from isacsim.common.errors import InputError, warn
from isacsim.common.names import is_under
from isacsim.common.plugins import Registry, construct, import_named
from isacsim.nodes.targets import TARGETS
from isacsim.precoders.registry import PRECODERS
from isacsim.results.formats import with_original_defaults
from isacsim.results.restore_arrays import pop_arrays
from isacsim.results.run_file import Run
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.study.description import describe
from isacsim.study.differences import is_described_by
from isacsim.study.scenario import Scenario
from isacsim.study.settings import apply_settings
from isacsim.study.study import ESTIMATOR, Study, label_of


def restored_study(run: Run, own: Iterable[Any] = (), only: str | None = None) -> Study:
    """Rebuild the study from `run`, the content of `run.json`.

    `own` has the user's objects, classes and functions, which are otherwise imported by name.

    With `only`, the listed precoders of other labels are left out, so that their classes are not needed.
    """
    described, own = run["scenario"], list(own)
    sweep = {key: [_swept_value(key, label, own) for label in labels] for key, labels in described["sweep"].items()}
    estimators = {
        entry["label"]: _restored_part(ESTIMATORS, {key: entry[key] for key in entry if key != "label"}, own)
        for entry in described.get("estimators", ())
    }
    if estimators:
        del sweep[ESTIMATOR]
    precoders = {}
    if "precoders" not in run["unset"] and not any(is_under(key, "base_station.precoder") for key in sweep):
        for entry in described["precoders"]:
            if only in (None, entry["label"]):
                options = {key: value for key, value in entry.items() if key != "label"}
                precoders[entry["label"]] = _restored_part(PRECODERS, options, own)
        kept = tuple(f"precoders.{label}." for label in precoders)
        sweep = {key: values for key, values in sweep.items() if not is_under(key, "precoders") or key.startswith(kept)}
    scenario = _scenario(run, own, needs_precoder=not precoders)
    study = Study(scenario, max(run["trials"], 1), described["seed"], precoders, sweep, run["precision"])
    settings: dict[str, Any] = {"metrics": _metrics(described.get("metrics", {}), own)}
    settings["estimators"] = estimators
    settings["statistic"] = run.get("statistic", study.statistic)
    settings |= {key: described[key] for key in ("constraint_tolerance",) if key in described}
    return with_original_defaults(replace(study, **settings), run)


def _scenario(run: Run, own: list[Any], needs_precoder: bool) -> Scenario:
    """Rebuild the scenario, with the user's objects from `own`, and the base station's precoder only if needed."""
    described = run["scenario"]
    station = dict(described["base_station"])
    arrays = pop_arrays(station, run, own)
    station = {key: value for key, value in station.items() if key not in run["unset"]} | arrays
    if not needs_precoder:
        station.pop("precoder", None)
    for key, registry in (("precoder", PRECODERS), ("estimator", ESTIMATORS)):
        if station.get(key):
            station[key] = _restored_part(registry, station[key], own)
    tables = {
        "base_station": station,
        "users": described["users"],
        "channel": {"model": _restored_part(CHANNELS, described["channel"], own)},
        "target": {"model": _restored_part(TARGETS, described["target"], own)},
        "frame": described["frame"],
        "clutter": described.get("clutter", {}),
    }
    settings = {f"{table}.{key}": value for table, values in tables.items() for key, value in values.items()}
    return apply_settings(Scenario(name=run["name"]), settings | {"limits": described.get("limits", [])})


def _restored_part(registry: Registry[Any], entry: Mapping[str, Any], own: list[Any]) -> Any:
    """Rebuild a precoder, estimator, channel model or target from its `entry` in `run.json`.

    If `own` has instances of its class, the one whose options match best is used. Otherwise it is constructed, from a
    class in `own` or by its name in `registry`.
    """
    naming = "model" if registry in (CHANNELS, TARGETS) else "name"
    name = str(entry.get(naming))
    options = {key: value for key, value in entry.items() if key not in (naming, "fingerprint")}
    classes = [item if isinstance(item, type) else type(item) for item in own]
    given = [
        item for item, cls in zip(own, classes, strict=True) if _bare_name(registry.name_of(cls)) == _bare_name(name)
    ]
    if instances := [item for item in given if not isinstance(item, type)]:
        return max(instances, key=lambda item: sum(describe(item).get(key) == options[key] for key in options))
    try:
        return registry.create(given[0] if given else name, **options)
    except InputError as error:
        if name in registry.built_in:
            raise
        raise InputError(
            f"This run's {registry.noun} {_bare_name(name)} is a class of your own. Pass it in again, as in "
            f"own=[{_bare_name(name)}(...)]. ({error})"
        ) from None


def _bare_name(name: str) -> str:
    """The name of a class or function without its module, which differs between a script and what imports it."""
    return name.rpartition(":")[2].rpartition(".")[2]


def _swept_value(key: str, label: Any, own: list[Any]) -> Any:
    """Rebuild the value of the swept `key` that `trials.csv` shows as `label`.

    It is a matching object from `own`, or else the label itself, or the list or object that it describes as JSON.
    """
    objects = [item for item in own if not isinstance(item, type)]
    matches = [item for item in objects if label_of(item) == label]
    matches = matches or [item for item in objects if is_described_by(item, label)]
    if matches:
        return matches[0]
    if not (isinstance(label, str) and label.startswith(("[", "{", "null"))):
        return label
    try:
        value = json.loads(label)
    except ValueError:
        return label
    if not isinstance(value, dict):
        return value
    if key.endswith(("tx_array", "rx_array")):
        for cls in (LinearArray, PlanarArray, Array):
            with contextlib.suppress(InputError):
                return construct(cls, value)
        raise InputError(f"This run sweeps {key} over arrays that it cannot make anew. Pass them in, as own=[array].")
    for registry, naming in ((CHANNELS, "model"), (TARGETS, "model"), (PRECODERS, "name"), (ESTIMATORS, "name")):
        with contextlib.suppress(InputError):
            if naming in value:
                part = _restored_part(registry, value, own)
                if naming == "model" or label_of(part) == label:  # a precoder or an estimator may be swept as a table
                    return part
    return value


def _metrics(described: Mapping[str, Any], own: list[Any]) -> dict[str, Any]:
    """The function of each described metric, from `own` or imported. One in neither is left out, with a warning."""
    metrics = {}
    functions = [item for item in own if callable(item)]
    for name, entry in described.items():
        is_named = isinstance(entry, str) and "<lambda>" not in entry
        given = [item[name] for item in own if isinstance(item, Mapping) and name in item]
        given += [item for item in functions if is_named and getattr(item, "__name__", None) == _bare_name(entry)]
        given += [item for item in functions if not isinstance(entry, str) and is_described_by(item, entry)]
        with contextlib.suppress(InputError):
            metrics[name] = given[0] if given else import_named(str(entry), "metric", "function")
    if missing := [name for name in described if name not in metrics]:
        message = f'The metric {missing[0]} is left out. Pass it in again, as in own=[{{"{missing[0]}": function}}].'
        warn(message)
    return metrics
