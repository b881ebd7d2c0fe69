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
from isacsim.results.formats import with_original_defaults
from isacsim.results.run_file import Run, read_run
from isacsim.study.differences import differences
from isacsim.study.study import Study


def changes(old: Run, study: Study) -> list[str]:
    """Describe each difference between a stored run and this study that would change the rows.

    A key that was introduced after `old` was written is no difference as long as it has its default.
    """
    before = {"constraint_tolerance": CONSTRAINT_TOLERANCE, "metrics": {}} | old["scenario"]
    new, brief = _identity(study, brief=False), _identity(study, brief=True)
    changed = list(differences("", _comparable(before, old["versions"]), new, brief))
    stored = old.get("fingerprints", {})
    for key, digest in study.contents()["inputs"].items():
        if stored.get(key, digest) != digest:
            changed.append(f"{key} has other contents")
    follows_tx = study.scenario.base_station.rx_array is None
    records_unset = old.get("first_format") != 1  # for format 1, `unset` is only inferred
    if records_unset and ("rx_antennas" in old["unset"]) != follows_tx and _sweeps_only_tx(study):
        changed.append("whether base_station.rx_antennas follows the swept tx_antennas")
    return changed


def _study_code(study: Study) -> str:
    """A hash of eight characters that changes whenever the rows would, and not when a release adds a key."""
    return hashlib.sha256(json.dumps(_identity(study, brief=True), sort_keys=True).encode()).hexdigest()[:8]


def default_folder(study: Study, stem: str) -> Path:
    """`results/STEM-CODE`, unless this study has a folder there under the code of an earlier release."""
    folder = Path("results", f"{stem}-{_study_code(study)}")
    if folder.exists():
        return folder
    for other in sorted(folder.parent.glob(f"{glob.escape(stem)}-{'[0-9a-f]' * 8}")):
        with contextlib.suppress(InputError):
            run = read_run(other)
            if not changes(run, with_original_defaults(study, run)):
                return other
    return folder


def _identity(study: Study, brief: bool) -> dict[str, Any]:
    """All that the study's rows depend on, as JSON data. `brief` leaves out newer keys that have their defaults."""
    return _comparable(json.loads(json.dumps(study.describe(brief))), sionna_versions())


def _comparable(scenario: dict[str, Any], versions: dict[str, str]) -> dict[str, Any]:
    """A described scenario, rearranged for comparison with another.

    A channel file counts by its content and not by its path. Precoders are keyed by their labels, and the base
    station's own counts only if it is among those that are run.
    """
    precoders = {f"precoders.{entry['label']}": entry for entry in scenario["precoders"]}
    path_keys = ("path", "scene") if "fingerprint" in scenario["channel"] else ()
    return {
        "Sionna's version": versions.get("sionna"),
        "the order of the sweep": list(scenario["sweep"]),
        **{key: value for key, value in scenario.items() if key != "estimators"},
        "base_station": {key: value for key, value in scenario["base_station"].items() if key != "precoder"},
        "precoders": [entry["label"] for entry in precoders.values()],
        **precoders,
        **{f"estimators.{entry['label']}": entry for entry in scenario.get("estimators", ())},
        "channel": {key: value for key, value in scenario["channel"].items() if key not in path_keys},
    }


def _sweeps_only_tx(study: Study) -> bool:
    """Whether the sweep changes the number of transmit antennas, and does not set that of receive antennas."""
    sizes = {point.scenario.base_station.tx_array.size for point in study.points}
    return sizes != {study.scenario.base_station.tx_array.size} and "base_station.rx_antennas" not in study.sweep
