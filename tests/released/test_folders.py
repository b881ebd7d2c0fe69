"""Results folders written by a release open whole and resume, and their studies give the same rows today."""

import contextlib
import importlib.metadata
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import isacsim
from isacsim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*a trial that is not whole")
MAY_DIFFER = pytest.mark.filterwarnings("ignore:.*not those that this study gives now")

HERE = Path(__file__).parent
# Each folder, with the code that its release gave its study.
CODES = {
    "ffd157e/results_sweep": "9805ec8f",
    "ffd157e/results_point": "f1e1dc09",
    "ffd157e/results_models": "68c3a2aa",
    "ffd157e/results_qpsk": "07706c7f",
    "f586584/results_ofdm": "1790b230",
    "f586584/results_cfar": "fb254e57",
    "f586584/results_metric": "e96cca47",
    "f586584/results_names": "7e202428",
}
WITH_SIONNA, WITH_ARRAYS, WITH_CFAR = "ffd157e/results_qpsk", "f586584/results_ofdm", "f586584/results_cfar"
WITH_OWN_TARGET = "f586584/results_names"
# The others need Sionna, or have a detector that has been corrected since.
REPRODUCED = [name for name in CODES if name not in (WITH_SIONNA, WITH_CFAR)]
# ffd157e gave rates and shares Student's interval, which is [0, 0] where there was no event.
CORRECTED = [f"{name}_{end}" for name in ("outage", "ber", "bler") for end in ("low", "high")]


@pytest.fixture(autouse=True)
def as_released(monkeypatch):
    """The Sionna version that the folders record, and no figures."""
    version = importlib.metadata.version
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "1.2.2" if name == "sionna" else version(name))
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])


def stored(name, file="trials.csv"):
    table = pd.read_csv(HERE / name / file, dtype=object)
    for column in table:
        with contextlib.suppress(ValueError):
            table[column] = table[column].map(float)
    return table


def assert_holds(table, expected, rtol, but=()):
    numbers = expected.select_dtypes("number").drop(columns=["message", *but], errors="ignore")
    np.testing.assert_allclose(table[numbers.columns].astype(float), numbers, rtol=rtol, atol=0)
    for name in {"precoder", "status"} & set(expected):
        assert table[name].tolist() == expected[name].tolist()


def assert_same_trials(table, name):
    """How the sensing covariance is split into streams is not unique, and that decides the frame that is sent.

    It has changed for r-dual and zf under a Fisher criterion, and r-bal's depends on rounding.
    """
    expected, but = stored(name), ["solve_s", "gap", "iterations"]
    if name == WITH_ARRAYS:
        but.append("measured_min_sinr_db")  # f586584 fitted each subcarrier by itself
    same_frames = (expected["precoder"] != "r-bal") & (name not in (WITH_ARRAYS, WITH_OWN_TARGET))
    assert_holds(table[same_frames], expected[same_frames], 1e-5, but)
    of_the_frame = ("mse", "crb_frame", "measured_min_sinr_db", "estimated_azimuth_deg", "outlier", "nees", "_low")
    assert_holds(table, expected, 1e-5, but + [column for column in expected if column.endswith(of_the_frame)])


@pytest.mark.parametrize("name", CODES)
def test_a_folder_opens_whole(name):
    result = isacsim.load_results(HERE / name)
    assert_holds(result.trials, stored(name), 0)
    assert_holds(result.summary, stored(name, "summary.csv"), 1e-9, but=CORRECTED if "ffd157e" in name else ())
    assert result.snapshot == json.loads((HERE / name / "snapshot.json").read_text())
    assert isacsim.load_study(HERE / name / "scenario.toml").sweep.keys() == result.sweep.keys()


def interrupted(name, tmp_path):
    """A copy of a folder whose run was killed while it wrote a row, and the number of rows before that one."""
    folder = shutil.copytree(HERE / name, tmp_path / "results")
    lines = (folder / "trials.csv").read_bytes().splitlines(keepends=True)
    half = len(lines) // 2
    (folder / "trials.csv").write_bytes(b"".join(lines[: half + 1]) + lines[half + 1][:30])
    return folder, half


@MAY_DIFFER
@pytest.mark.parametrize("name", REPRODUCED)
def test_an_interrupted_folder_resumes_to_the_rows_of_the_release(name, tmp_path):
    folder, kept = interrupted(name, tmp_path)
    for result in (isacsim.simulate(folder / "scenario.toml", out=folder), isacsim.load_results(folder)):
        assert_holds(result.trials[:kept], stored(name)[:kept], 0)
        assert_same_trials(result.trials, name)


@MAY_DIFFER
def test_an_old_folder_keeps_its_design_for_the_middle_subcarriers(tmp_path):
    folder, _ = interrupted(WITH_ARRAYS, tmp_path)
    with pytest.warns(isacsim.IsacsimWarning, match="a user misses its SINR threshold"):
        resumed = isacsim.simulate(folder / "scenario.toml", 5, out=folder)
    assert resumed.run["scenario"]["frame"]["design_for"] == "centre"
    assert isacsim.replay(folder, 0, "zf").scenario.frame.design_for == "centre"
    assert isacsim.load_study(folder / "scenario.toml").scenario.frame.design_for == "subband"


@MAY_DIFFER
def test_a_folder_with_a_detector_keeps_its_rows_and_gains_new_ones(tmp_path):
    folder, kept = interrupted(WITH_CFAR, tmp_path)
    for result in (isacsim.simulate(folder / "scenario.toml", 5, out=folder), isacsim.load_results(folder)):
        assert_holds(result.trials[:kept], stored(WITH_CFAR)[:kept], 0)
        assert result.trials["trial"].tolist() == [0, 1, 2, 3, 4]
        assert result.trials[["detected", "false_alarms", "tested_cells"]].notna().all(axis=None)


@MAY_DIFFER
def test_stored_arrays_stay_whole_and_grow_with_the_rows(tmp_path):
    folder, kept = interrupted(WITH_ARRAYS, tmp_path)
    result = isacsim.simulate(folder / "scenario.toml", 5, out=folder, arrays=True)
    with h5py.File(HERE / WITH_ARRAYS / "arrays.h5") as old, h5py.File(folder / "arrays.h5") as new:
        assert set(old) == {"channel", "user_beams", "sensing_beams"}
        for name, values in old.items():
            assert new[name].shape == (len(result.trials), *values.shape[1:])
            np.testing.assert_array_equal(new[name][:kept], values[:kept])
        np.testing.assert_allclose(new["channel"][: len(old["channel"])], old["channel"], rtol=1e-12)
        np.testing.assert_array_equal(new["channel"][-1], isacsim.replay(result, 4, "zf").channel)


@pytest.mark.parametrize(
    "name", ["ffd157e/results_sweep", "ffd157e/results_models", "f586584/results_metric", "f586584/results_names"]
)
def test_a_new_run_gives_the_rows_of_the_release(name):
    result = isacsim.simulate(HERE / name / "scenario.toml")
    assert_same_trials(result.trials, name)
    snapshots = result.snapshot, isacsim.load_results(HERE / name).snapshot
    for snapshot in snapshots:
        snapshot["estimated_profile_db"].pop("r-bal", None)
    assert snapshots[0] == snapshots[1]


@MAY_DIFFER
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.sionna if name == WITH_SIONNA else ()) for name in CODES]
)
def test_the_command_finds_its_folder_again(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(HERE / name, tmp_path / "results" / f"scenario-{CODES[name]}")
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(HERE / name / "scenario.toml")])
    assert list(folder.parent.iterdir()) == [folder]
    assert_holds(isacsim.load_results(folder).trials, stored(name), 0)


def test_a_new_folder_records_the_version(tmp_path):
    isacsim.simulate(HERE / "ffd157e/results_point/scenario.toml", 1, out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["versions"]["isacsim"] == isacsim.__version__
