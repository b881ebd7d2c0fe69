"""The older formats of a results folder: how each differs from today's, as data, and the functions that apply that.

Which columns a format has is in `columns.py`. A format that only lacks columns needs no entry here.
"""

import base64
import contextlib
import dataclasses
import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from isacsim.beamforming.status import CONSTRAINT_TOLERANCE, DEFAULT_SLACK
from isacsim.common.names import match_name
from isacsim.precoders.base import Precoder
from isacsim.results.columns import COLUMNS, FORMAT_VERSION
from isacsim.study.labelling import labelled
from isacsim.study.scenario import Scenario
from isacsim.study.settings import apply_settings
from isacsim.study.study import Study


@dataclasses.dataclass(frozen=True, kw_only=True)
class OldFormat:
    """What is particular to one format. A folder keeps its first format's defaults, also once it is migrated.

    Attributes:
        summary: The statistics that it added to the summary, in their order.
        constraint_tolerance: Its default, if that is not today's.
        precoders: Its default precoder for each kind of target, if that is not today's.
        design_for: What its frames with subcarriers were designed for, as its `run.json` does not say.
        quantities: The estimated quantities of each kind of target, if its `run.json` does not list them.
        estimators: Its default estimators, if its `run.json` does not say which settings were left unset.
        report_marks: Bytes by which its report's files are recognised, by suffix, if it kept no list of them.
        summary_width: Likewise, the number of its summary's columns after the swept keys.
    """

    summary: tuple[str, ...] = ()
    constraint_tolerance: float | None = None
    precoders: Mapping[str, str] = dataclasses.field(default_factory=dict)
    design_for: str | None = None
    quantities: Mapping[str, list[list[str]]] = dataclasses.field(default_factory=dict)
    estimators: tuple[dict[str, Any], ...] = ()
    report_marks: Mapping[str, bytes] = dataclasses.field(default_factory=dict)
    summary_width: int = 0


OLD_FORMATS = {
    1: OldFormat(
        summary=(
            *("trials", "solved", "optimal_share", "infeasible_share", "violated_share", "error_share"),
            *("crb", "mse", "crb_frame", "crb_floor", "bayesian_bound", "objective", "lower_bound", "gap"),
            *("mse_over_crb", "mse_over_crb_frame", "mse_over_bayesian_bound"),
            *("common_trials", "common_crb", "common_mse", "violated_crb", "violated_mse"),
            *("min_sinr_db", "measured_min_sinr_db", "outage", "ber", "bler", "iterations", "solve_s"),
        ),
        constraint_tolerance=CONSTRAINT_TOLERANCE,
        precoders={"extended": "r-dual", "point": "r-ipm"},
        quantities={"extended": [["response", "power gain"]], "point": [["azimuth", "rad"]]},
        estimators=({"name": "least-squares"}, {"name": "maximum-likelihood", "sector_deg": 180.0}),
        report_marks={
            "html": b"<summary>Every setting, with the defaults filled in</summary>",
            "pdf": b"/MediaBox [ 0 0 252 208.8 ]",
        },
        summary_width=50,
    ),
    2: OldFormat(
        summary=(
            *("mean_trusted", "crb_median", "normalised_mse", "mse_at_median"),
            *("crb_frame_at_median", "bayesian_bound_at_median", "sum_rate", "energy_efficiency"),
            *("detected", "false_alarm_rate", "detected_theory", "false_alarms", "tested_cells", "detection_snr_db"),
        ),
        design_for="centre",
    ),
}
# Programs may address the summary's columns by position, so these come first.
RELEASED_SUMMARY_ORDER = [name for old in OLD_FORMATS.values() for name in old.summary]


def _old_format(version: int) -> OldFormat:
    return OLD_FORMATS.get(version, OldFormat())


def with_missing_entries(run: dict[str, Any]) -> dict[str, Any]:
    """The content of a `run.json` of any format, with the entries that today's has.

    An old one gains `first_format`, which stays with the folder once it is migrated.
    """
    version, scenario = run["format_version"], run["scenario"]
    if version == FORMAT_VERSION:
        return run
    old, run = _old_format(version), run | {"first_format": run.get("first_format", version)}
    if old.design_for and run.get("frames"):
        run["scenario"] = scenario | {"frame": scenario["frame"] | {"design_for": old.design_for}}
    if old.quantities:
        run["targets"] = _inferred_targets(run, old)
        run["columns"] = [*scenario["sweep"], *(name for name, column in COLUMNS.items() if column.since <= version)]
    if old.estimators:
        run["unset"] = list(_inferred_unset(scenario, old))
    return run


def _inferred_targets(run: dict[str, Any], old: OldFormat) -> dict[str, Any]:
    """The entry `targets`: the kind and the estimated quantities of each swept `target.model`, or of "" if none is."""
    kinds = run["target_kinds"]
    if not set(kinds) <= old.quantities.keys():
        raise ValueError(f"its target_kinds are {kinds}")
    targets = {}
    for model in map(str, run["scenario"]["sweep"].get("target.model", [""])):
        kind = match_name(model, kinds) or ("point" if '"point"' in model else kinds[0])
        targets[model] = {"kind": kind, "quantities": old.quantities[kind]}
    return targets


def _inferred_unset(scenario: dict[str, Any], old: OldFormat) -> Iterator[str]:
    """The settings that have their default values, and are thus taken to have been left unset.

    That matters where a sweep changes the default, as one of `tx_antennas` changes that of `rx_antennas`.
    """
    station, labels = scenario["base_station"], [entry["label"] for entry in scenario["precoders"]]
    if len(labels) == 1 and "target.model" in scenario["sweep"] and labels[0] in old.precoders.values():
        yield "precoders"
    if station.get("estimator") in old.estimators:
        yield "estimator"
    tx, rx = (size if isinstance(size, list) else [size] for size in map(station.get, ("tx_antennas", "rx_antennas")))
    if isinstance(tx[-1], int) and rx == [*tx[:-1], math.ceil(1.25 * tx[-1])]:
        yield "rx_antennas"


@dataclasses.dataclass(frozen=True)
class _StudyWithOldPrecoders(Study):
    """A study whose default precoder for each kind of target is that of an old format."""

    default_precoders: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def precoders_for(self, scenario: Scenario) -> dict[str, Precoder]:
        default = self.default_precoders.get(scenario.target.kind, "r-dual")
        return self.precoders or labelled(scenario.base_station.precoder or default)


def with_original_defaults(study: Study, run: dict[str, Any]) -> Study:
    """The study with the defaults that held when the first rows of this run's folder were written."""
    old = _old_format(run.get("first_format", FORMAT_VERSION))
    if old.design_for and run["scenario"]["frame"].get("design_for") == old.design_for:
        scenario = apply_settings(study.scenario, {"frame.design_for": old.design_for})
        study = dataclasses.replace(study, scenario=scenario)
    if not old.precoders and old.constraint_tolerance is None:
        return study
    fields = {field.name: getattr(study, field.name) for field in dataclasses.fields(Study)}
    if old.constraint_tolerance is not None and study.constraint_tolerance == DEFAULT_SLACK:
        fields["constraint_tolerance"] = old.constraint_tolerance
    return _StudyWithOldPrecoders(**fields, default_precoders=old.precoders) if old.precoders else Study(**fields)


def unlisted_report_files(folder: Path) -> Iterator[Path]:
    """The files of a report in a format that kept no list of them. They are recognised by their content."""
    for old in OLD_FORMATS.values():
        if old.report_marks:
            yield from _page_and_figures(folder, old.report_marks)
            summaries: dict[str, Callable[[Path], list[str]]] = {"csv": _csv_header, "mat": _matlab_variables}
            for suffix, read_names in summaries.items():
                path = folder / f"summary.{suffix}"
                if path.is_file() and _is_summary(read_names(path), old):
                    yield path


def _page_and_figures(folder: Path, marks: Mapping[str, bytes]) -> Iterator[Path]:
    """`report.html` if it has its mark, each PNG that it embeds, and the PDF beside that if it has its mark."""
    page = _content(folder / "report.html")
    if marks["html"] not in page:
        return
    yield folder / "report.html"
    for name in re.findall(rb"<code>figures/(\w+)\.pdf</code>", page):
        png, pdf = (folder / "figures" / f"{name.decode()}.{suffix}" for suffix in ("png", "pdf"))
        if _content(png) and base64.b64encode(_content(png)) in page:
            yield png
            if marks["pdf"] in _content(pdf):
                yield pdf


def _content(path: Path) -> bytes:
    """A file's bytes, or none if it cannot be read."""
    with contextlib.suppress(OSError):
        if path.is_file():
            return path.read_bytes()
    return b""


def _csv_header(path: Path) -> list[str]:
    return _content(path).partition(b"\n")[0].decode(errors="replace").split(",")


def _matlab_variables(path: Path) -> list[str]:
    import scipy.io

    try:
        return [name for name, _, _ in scipy.io.whosmat(path)]
    except Exception:  # on bad bytes, SciPy raises errors of almost any type
        return []


def _is_summary(names: list[str], old: OldFormat) -> bool:
    """Whether these are the column names of a summary in this format, after any swept keys."""
    statistics = [name for name in names[-old.summary_width :] if not name.endswith(("_low", "_high"))]
    return statistics == ["precoder", *old.summary]
