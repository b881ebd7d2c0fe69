"""`run.json` and `snapshot.json`: writing them, and reading those of any format."""

import importlib.metadata
import json
import math
import os
import platform
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from isacsim import __version__
from isacsim.channels.backend import sionna_versions
from isacsim.common.errors import InputError
from isacsim.common.files import read_text, replacing
from isacsim.results.columns import FORMAT_VERSION, Snapshot, header_of
from isacsim.results.formats import with_missing_entries
from isacsim.results.names import check_names
from isacsim.study.study import Statistic, Study

Run = dict[str, Any]
_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


def describe_run(study: Study) -> Run:
    """The content of `run.json` for a new run of this study."""
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "cvxpy", "clarabel")}
    station, targets = study.scenario.base_station, _targets(study)
    settings = {
        "precoders": study.precoders or station.precoder,
        "estimator": station.estimator,
        "rx_antennas": station.rx_array,
    }
    run = {
        "format_version": FORMAT_VERSION,
        "name": study.scenario.name,
        "trials": study.trials,
        "precision": study.precision,
        "statistic": study.statistic,
        "rows_per_trial": study.rows_per_trial,
        "target_kinds": sorted({target["kind"] for target in targets.values()}),
        "targets": targets,
        "frames": _frames(study),
        "knowledge": list(dict.fromkeys(each.target.knowledge_at(each.site) for _, each, _ in study.points)),
        "scenario": study.describe(),
        "unset": [name for name, value in settings.items() if value is None],
        "versions": {
            "isacsim": __version__,
            "python": platform.python_version(),
            **libraries,
            **sionna_versions(),
        },
    }
    run["columns"] = header_of(run)
    check_names(run)
    return json.loads(json.dumps(run))


def _targets(study: Study) -> dict[str, Any]:
    """The kind and the estimated quantities of each swept `target.model`, or under "" of the only one."""
    targets: dict[str, Any] = {}
    for point in study.points:
        target = point.scenario.target
        entry = targets.setdefault(str(point.labels.get("target.model", "")), {"kind": target.kind, "quantities": []})
        entry["quantities"] = list(dict.fromkeys([*entry["quantities"], *target.quantities(point.scenario.site)]))
    return targets


def _frames(study: Study) -> list[dict[str, float]]:
    """The resolution and the limits of each distinct OFDM frame."""
    frames = []
    for scenario in (point.scenario for point in study.points if point.scenario.frame.is_wideband):
        frame, wavelength_m = scenario.frame, scenario.site.wavelength_m
        entry = {
            **{name: getattr(frame, name) for name in ("subcarriers", "spacing_khz", "length")},
            "carrier_ghz": scenario.channel.carrier_ghz,
            "bandwidth_mhz": frame.subcarriers * frame.spacing_khz / 1e3,
            "range_cell_m": frame.range_cell_m,
            "max_range_m": frame.max_range_m,
            "velocity_cell_mps": frame.velocity_cell_mps(wavelength_m),
            "max_velocity_mps": frame.max_velocity_mps(wavelength_m),
        }
        frames.append(tuple(entry.items()))
    return [dict(entry) for entry in dict.fromkeys(frames)]


class _Labelled(TypedDict):
    label: str


class _Scenario(TypedDict):
    seed: int
    precoders: Annotated[list[_Labelled], Field(min_length=1)]
    sweep: dict[str, Annotated[list[bool | float | str], Field(min_length=1)]]
    constraint_tolerance: NotRequired[float]
    metrics: NotRequired[dict[str, Any]]
    estimators: NotRequired[list[_Labelled]]
    base_station: dict[str, Any]
    users: dict[str, Any]
    channel: dict[str, Any]
    target: dict[str, Any]
    frame: dict[str, Any]


class _AnyFormatRun(TypedDict):
    """The entries that `run.json` has in every format."""

    name: str
    trials: int
    precision: float | None
    rows_per_trial: int
    target_kinds: Annotated[list[str], Field(min_length=1)]
    scenario: _Scenario
    versions: dict[str, str]


class _Target(TypedDict):
    kind: str
    quantities: Annotated[list[Annotated[list[str], Field(min_length=2, max_length=2)]], Field(min_length=1)]


class _Frame(TypedDict):
    subcarriers: int
    spacing_khz: float
    length: int
    carrier_ghz: float
    bandwidth_mhz: float
    range_cell_m: float
    max_range_m: float
    velocity_cell_mps: float
    max_velocity_mps: float


class _Run(_AnyFormatRun):
    statistic: NotRequired[Statistic]
    knowledge: NotRequired[list[Literal["truth", "prior", "centre", "none"]]]
    frames: NotRequired[list[_Frame]]
    targets: Annotated[dict[str, _Target], Field(min_length=1)]
    columns: list[str]
    unset: list[str]
    arrays: NotRequired[bool]
    first_version: NotRequired[str]
    first_format: NotRequired[int]
    user_columns: NotRequired[list[str]]
    fingerprints: NotRequired[dict[str, str]]
    mixed_from: NotRequired[list[int]]


class _RangeDoppler(TypedDict):
    range_m: Annotated[list[float], Field(min_length=1)]
    velocity_mps: Annotated[list[float], Field(min_length=1)]
    snr_db: dict[str, list[list[float]]]
    truth: list[_Pair]
    names: list[str]
    estimates: dict[str, list[_Pair]]


class _RangeAngle(TypedDict):
    range_m: Annotated[list[float], Field(min_length=1)]
    azimuth_deg: Annotated[list[float], Field(min_length=1)]
    gain_db: dict[str, list[list[float]]]
    truth: list[_Pair]


class _Limit(TypedDict):
    azimuth_deg: float
    width_deg: float
    elevation_deg: float
    max_eirp_dbm: float | None
    min_eirp_dbm: float | None


class _Snapshot(TypedDict):
    limits: NotRequired[list[_Limit]]
    elevation_deg: NotRequired[float]
    range_doppler: NotRequired[_RangeDoppler]
    range_angle: NotRequired[_RangeAngle]
    trial: int
    point: dict[str, Any]
    azimuth_deg: Annotated[list[float], Field(min_length=2)]
    user_azimuth_deg: list[float]
    target_azimuth_deg: list[float]
    beampattern_dbm: dict[str, list[float]]
    estimated_profile_db: dict[str, list[float]]
    true_profile_db: NotRequired[list[float]]


def read_run(folder: Path) -> Run:
    """The content of `run.json`, checked, and completed with the entries that later formats have added."""
    path = folder / "run.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a results folder: it has no run.json. Give the folder that a run wrote.")
    try:
        run = json.loads(read_text(path))
        version = run.get("format_version") if isinstance(run, dict) else None
        if not isinstance(version, int) or version < 1:
            raise ValueError("it has no format_version")
        if version <= FORMAT_VERSION:
            return _checked_run(with_missing_entries(_checked(_AnyFormatRun, run)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or was edited ({error}). Restore it from a copy.") from None
    raise InputError(
        f"{folder} has format version {version}, from a newer isacsim; this one reads up to version "
        f"{FORMAT_VERSION}. Upgrade isacsim."
    )


def _checked_run(run: Run) -> Run:
    """Return the run, or raise a `ValueError` if an entry has the wrong type or contradicts another."""
    scenario = _checked(_Run, run)["scenario"]
    if run["rows_per_trial"] != math.prod(map(len, scenario["sweep"].values())) * len(scenario["precoders"]):
        raise ValueError("rows_per_trial does not fit its sweep and precoders")
    if not {*scenario["sweep"], "trial", "precoder", "status", "message"} <= set(run["columns"]):
        raise ValueError("its columns do not name its rows")
    if run["targets"].keys() != {str(label) for label in scenario["sweep"].get("target.model", [""])}:
        raise ValueError("its targets do not fit its sweep")
    check_names(run)
    return run


def read_snapshot(folder: Path) -> Snapshot | None:
    """The checked content of `snapshot.json`, or None if the folder has no such file."""
    path = folder / "snapshot.json"
    if not os.path.lexists(path):
        return None
    try:
        snapshot = _checked(_Snapshot, json.loads(read_text(path)))
        curves = [*snapshot["beampattern_dbm"].values(), *snapshot["estimated_profile_db"].values()]
        if snapshot["estimated_profile_db"]:
            curves.append(snapshot.get("true_profile_db", []))
        if any(len(curve) != len(snapshot["azimuth_deg"]) or not math.isfinite(sum(curve)) for curve in curves):
            raise ValueError("a curve does not fit its azimuths")
        for name, across, levels in (
            ("range_doppler", "velocity_mps", "snr_db"),
            ("range_angle", "azimuth_deg", "gain_db"),
        ):
            for image in snapshot.get(name, {}).get(levels, {}).values():
                if list(map(len, image)) != [len(snapshot[name][across])] * len(snapshot[name]["range_m"]):
                    raise ValueError(f"an image in {name} does not fit its axes")
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged or was edited ({error}). Delete it; only the figures of one trial need it."
        ) from None
    return snapshot


def _checked(schema: Any, content: Any) -> Any:
    """Return JSON `content`, or raise a `ValueError` that names its first mismatch with the TypedDict `schema`."""
    try:
        TypeAdapter(schema).validate_python(content, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": ")) from None
    return content


def write_json(path: Path, content: dict[str, Any], indent: int | None = 2) -> None:
    """Replace a JSON file atomically."""
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=indent) + "\n", encoding="utf-8")
