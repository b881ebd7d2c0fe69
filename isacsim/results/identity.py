"""Whether a folder holds the same study, and which folder a study gets by default."""

import contextlib
import glob
import hashlib
import json
from pathlib import Path
from typing import Any

from isacsim.beamforming.status import CONSTRAINT_TOLERANCE
from isacsim.channels.backend import sionna_versions
from isacsim.common.errors import InputError
from isacsim.results.run_file import Run, read_run
from isacsim.results.version_1 import as_begun
from isacsim.study.differences import differences
from isacsim.study.study import Study


def changes(old: Run, study: Study) -> list[str]:
    """All that the rows depend on and that differs, in words. A key that is newer than `old` may have its default."""
    before = {"constraint_tolerance": CONSTRAINT_TOLERANCE, "metrics": {}} | old["scenario"]
    new, brief = _identity(study, brief=False), _identity(study, brief=True)
    found = list(differences("", _keyed(before, old["versions"]), new, brief))
    stored = old.get("fingerprints", {})
    for key, digest in study.contents()["inputs"].items():
        if stored.get(key, digest) != digest:
            found.append(f"{key} has other contents")
    follows_tx = study.scenario.base_station.rx_array is None
    if "first_format" not in old and ("rx_antennas" in old["unset"]) != follows_tx and _sweeps_only_tx(study):
        found.append("whether base_station.rx_antennas follows the swept tx_antennas")
    return found


def _study_code(study: Study) -> str:
    """Eight characters that change whenever the rows would, and not when a release adds a key."""
    return hashlib.sha256(json.dumps(_identity(study, brief=True), sort_keys=True).encode()).hexdigest()[:8]


def default_folder(study: Study, stem: str) -> Path:
    """`results/STEM-CODE`, unless this study has a folder there under the code of an earlier release."""
    folder = Path("results", f"{stem}-{_study_code(study)}")
    for other in [] if folder.exists() else sorted(folder.parent.glob(f"{glob.escape(stem)}-{'[0-9a-f]' * 8}")):
        with contextlib.suppress(InputError):
            if not changes(run := read_run(other), as_begun(study, run)):
                return other
    return folder


def _identity(study: Study, brief: bool) -> dict[str, Any]:
    return _keyed(json.loads(json.dumps(study.describe(brief))), sionna_versions())


def _keyed(scenario: dict[str, Any], versions: dict[str, str]) -> dict[str, Any]:
    """A channel's file counts by its content, wherever it lies, and the station's precoder only if it is run."""
    precoders = {f"precoders.{entry['label']}": entry for entry in scenario["precoders"]}
    moved = ("path", "scene") if "fingerprint" in scenario["channel"] else ()
    return {
        "Sionna's version": versions.get("sionna"),
        "the order of the sweep": list(scenario["sweep"]),
        **scenario,
        "base_station": {key: value for key, value in scenario["base_station"].items() if key != "precoder"},
        "precoders": [entry["label"] for entry in precoders.values()],
        **precoders,
        "channel": {key: value for key, value in scenario["channel"].items() if key not in moved},
    }


def _sweeps_only_tx(study: Study) -> bool:
    sizes = {point.scenario.base_station.tx_array.size for point in study.points}
    return sizes != {study.scenario.base_station.tx_array.size} and "base_station.rx_antennas" not in study.sweep
