"""All that is particular to folders of format version 1."""

import base64
import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isacsim.beamforming.status import CONSTRAINT_TOLERANCE, DEFAULT_SLACK
from isacsim.common.names import match_name
from isacsim.precoders.base import Precoder
from isacsim.results.columns import RELEASED_COLUMNS
from isacsim.study.precoders import labelled
from isacsim.study.scenario import Scenario
from isacsim.study.study import Study

_QUANTITIES = {"extended": [["response", "power gain"]], "point": [["azimuth", "rad"]]}
_PRECODERS = {"extended": "r-dual", "point": "r-ipm"}
_ESTIMATORS = {"extended": {"name": "least-squares"}, "point": {"name": "maximum-likelihood", "sector_deg": 180.0}}
_SUMMARY_LENGTH = 50  # columns, from `precoder` to `solve_s`


def completed(run: dict[str, Any]) -> dict[str, Any]:
    """Its `run.json` with the entries of version 2. `first_format` stays with the folder once it is migrated."""
    scenario, kinds = run["scenario"], run["target_kinds"]
    if not set(kinds) <= _QUANTITIES.keys():
        raise ValueError(f"its target_kinds are {kinds}")
    models = map(str, scenario["sweep"].get("target.model", [""]))
    of_model = {model: match_name(model, kinds) or ("point" if '"point"' in model else kinds[0]) for model in models}
    return run | {
        "first_format": 1,
        "targets": {model: {"kind": kind, "quantities": _QUANTITIES[kind]} for model, kind in of_model.items()},
        "columns": [*scenario["sweep"], *RELEASED_COLUMNS],
        "unset": list(_at_their_defaults(scenario)),
    }


def _at_their_defaults(scenario: dict[str, Any]) -> Iterator[str]:
    """Version 1 does not say whether these were given, which matters where a sweep would change their default."""
    station, labels = scenario["base_station"], [entry["label"] for entry in scenario["precoders"]]
    if len(labels) == 1 and "target.model" in scenario["sweep"] and labels[0] in _PRECODERS.values():
        yield "precoders"
    if station.get("estimator") in _ESTIMATORS.values():
        yield "estimator"
    tx, rx = (size if isinstance(size, list) else [size] for size in map(station.get, ("tx_antennas", "rx_antennas")))
    if isinstance(tx[-1], int) and rx == [*tx[:-1], math.ceil(1.25 * tx[-1])]:
        yield "rx_antennas"


class _FirstStudy(Study):
    """A study with the default precoders of version 1."""

    def precoders_for(self, scenario: Scenario) -> dict[str, Precoder]:
        default = _PRECODERS.get(scenario.target.kind, "r-dual")
        return self.precoders or labelled(scenario.base_station.precoder or default)


def as_begun(study: Study, run: dict[str, Any]) -> Study:
    """The study with the defaults that held when this folder's first rows were written."""
    if run.get("first_format") != 1:
        return study
    fields = {field.name: getattr(study, field.name) for field in dataclasses.fields(study)}
    if study.constraint_tolerance == DEFAULT_SLACK:
        fields["constraint_tolerance"] = CONSTRAINT_TOLERANCE
    return _FirstStudy(**fields)


def report_files(folder: Path) -> Iterator[Path]:
    """The files that its report wrote, told by their content: it kept no list of them."""
    page = _bytes(folder / "report.html")
    if b"<summary>Every setting, with the defaults filled in</summary>" in page:
        yield folder / "report.html"
        for name in re.findall(rb"<code>figures/(\w+)\.pdf</code>", page):
            png, pdf = (folder / "figures" / f"{name.decode()}.{suffix}" for suffix in ("png", "pdf"))
            if _bytes(png) and base64.b64encode(_bytes(png)) in page:
                yield from [png, pdf] if b"/MediaBox [ 0 0 252 208.8 ]" in _bytes(pdf) else [png]
    if _is_summary(_bytes(folder / "summary.csv").partition(b"\n")[0].decode(errors="replace").split(",")):
        yield folder / "summary.csv"
    if (folder / "summary.mat").is_file() and _is_summary(_variables(folder / "summary.mat")):
        yield folder / "summary.mat"


def _bytes(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        if path.is_file():
            return path.read_bytes()
    return b""


def _variables(path: Path) -> list[str]:
    import scipy.io

    try:
        return [name for name, _, _ in scipy.io.whosmat(path)]
    except Exception:  # on bad bytes, SciPy raises errors of almost any type
        return []


def _is_summary(names: list[str]) -> bool:
    own = names[-_SUMMARY_LENGTH:]
    return own[:3] + own[-1:] == ["precoder", "trials", "solved", "solve_s"]
