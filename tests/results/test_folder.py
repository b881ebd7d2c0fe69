import errno
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from filelock import FileLock

import isacsim
from isacsim import InputError, load_results, simulate
from isacsim.results.store import Store
from tests.support.folders import contents
from tests.support.models import small_scenario, untimed

VERSION_1 = Path(__file__).parents[1] / "released" / "ffd157e" / "results_qpsk"
STUDY = {"precoders": ["r-dual", "zf"], "sweep": {"users.sinr_db": [5, [10, 11, 12]], "frame.sensing": ["random"]}}


pytestmark = pytest.mark.usefixtures("no_figures")


def run(out, trials=5, **options):
    return simulate(small_scenario(), trials, out=out, **STUDY | options)


def assert_unbroken(result, trials=5):
    expected = run(None, trials)
    pd.testing.assert_frame_equal(untimed(result.trials), untimed(expected.trials), check_exact=True)
    assert result.snapshot == expected.snapshot


def test_a_folder_gives_the_tables_back(tmp_path):
    result, loaded = run(tmp_path), load_results(tmp_path)
    pd.testing.assert_frame_equal(result.trials, loaded.trials, check_exact=True)
    assert list(map(float, pd.read_csv(tmp_path / "summary.csv", dtype=str)["mse"])) == loaded.summary["mse"].tolist()
    assert loaded.run["format_version"] == 3
    assert loaded.run["versions"]["backend"] in ("tensorflow", "torch")
    loaded.save_summary(tmp_path / "summary.mat")
    saved = scipy.io.loadmat(tmp_path / "summary.mat", squeeze_me=True)
    assert np.array_equal(saved["mse"], loaded.summary["mse"])
    assert list(saved["precoder"]) == ["r-dual", "zf"] * 2


@pytest.mark.parametrize("kept", [0, 0.02, 0.3, 0.55, 0.9999])
def test_a_file_cut_anywhere_is_repaired(tmp_path, kept):
    run(tmp_path)
    data = (tmp_path / "trials.csv").read_bytes()
    (tmp_path / "trials.csv").write_bytes(data[: int(kept * len(data))])
    assert_unbroken(run(tmp_path))


def test_more_trials_extend_a_run_and_fewer_lose_nothing(tmp_path):
    run(tmp_path, 2)
    before = (tmp_path / "trials.csv").read_bytes()
    assert_unbroken(run(tmp_path, 5))
    assert (tmp_path / "trials.csv").read_bytes().startswith(before)
    with pytest.warns(isacsim.IsacsimWarning, match="All are kept"):
        assert_unbroken(run(tmp_path, 3))


def test_a_resumed_run_stops_at_the_same_precision(tmp_path):
    simulate(small_scenario(), 35, out=tmp_path)
    resumed, unbroken = (simulate(small_scenario(), 999, precision=0.025, out=out) for out in (tmp_path, None))
    assert 35 < len(resumed.trials) == len(unbroken.trials)


def test_a_full_disk_is_explained_and_resumed(tmp_path, monkeypatch):
    write = Store._write

    def until_full(store, data):
        write(store, data[:100] if store.trials == 2 else data)
        if store.trials == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Store, "_write", until_full)
        with pytest.raises(isacsim.IsacsimError, match=r"No space left.*resume"):
            run(tmp_path)
    assert load_results(tmp_path).trials["trial"].max() == 1
    assert_unbroken(run(tmp_path))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"precoders": [isacsim.RDualPrecoder(tolerance=1e-3), "zf"]}, "precoders"),
        ({"sweep": dict(reversed(STUDY["sweep"].items()))}, "order of the sweep"),
    ],
)
def test_another_study_is_refused(tmp_path, changes, words):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=words):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("first", "second"), [(0.5, 0.9), (run, assert_unbroken)])
def test_another_argument_of_a_users_class_is_refused(tmp_path, first, second):
    class Forgetful(isacsim.Precoder):
        def __init__(self, option):
            self.kept_under_another_name = option

        def solve(self, problem):
            return isacsim.MinPowerPrecoder().solve(problem)

    run(tmp_path, 1, precoders=[Forgetful(first)])
    assert len(run(tmp_path, 2, precoders=[Forgetful(option=first)]).trials) == 4
    with pytest.raises(InputError, match=r"precoders\.Forgetful\.option was"):
        run(tmp_path, precoders=[Forgetful(second)])


def test_another_scenario_or_sionna_is_refused(tmp_path, monkeypatch):
    run(tmp_path)
    with pytest.raises(InputError, match=r"base_station\.power_dbm was 20"):
        simulate(small_scenario(power_dbm=21), out=tmp_path, **STUDY)
    monkeypatch.setattr("isacsim.results.identity.sionna_versions", lambda: {"sionna": "9.0"})
    with pytest.raises(InputError, match="Sionna's version"):
        run(tmp_path)


def test_a_changed_channel_file_is_refused_but_a_moved_one_is_not(tmp_path):
    def run_on(name, gain):
        np.save(tmp_path / name, gain * np.eye(8, 3) + 0j)
        return simulate(small_scenario(channel=isacsim.FileChannel(tmp_path / name)), 1, out=tmp_path / "out")

    assert run_on("a.npy", 2).trials.equals(run_on("b.npy", 2).trials)
    with pytest.raises(InputError, match="fingerprint"):
        run_on("b.npy", 3)


def test_a_folder_in_use_or_with_other_files_is_refused(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="Another process"):
        run(tmp_path)
    (tmp_path / "trials.csv").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        run(tmp_path)
    assert contents(tmp_path) == {tmp_path / "trials.csv": b"mine"}


def test_an_edited_table_is_refused_and_left_alone(tmp_path):
    run(tmp_path)
    lines = (tmp_path / "trials.csv").read_bytes().splitlines(keepends=True)
    (tmp_path / "trials.csv").write_bytes(b"".join(lines[:2] + lines[3:]))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="edited"):
        run(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("content", "words"), [({"format_version": 4}, "newer isacsim"), ([], "damaged")])
def test_a_newer_or_damaged_folder_is_refused(tmp_path, content, words):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.json").write_text(json.dumps(content))
    for attempt in (load_results, run):
        with pytest.raises(InputError, match=words):
            attempt(tmp_path)


@pytest.mark.parametrize(
    ("file", "edit"),
    [
        ("run.json", lambda run: run.update(rows_per_trial=0)),
        ("run.json", lambda run: run.update(rows_per_trial=2)),
        ("run.json", lambda run: run.update(format_version="1")),
        ("run.json", lambda run: run.update(target_kinds=[])),
        ("run.json", lambda run: run.pop("name")),
        ("run.json", lambda run: run["scenario"].pop("precoders")),
        ("run.json", lambda run: run["scenario"]["precoders"][0].pop("label")),
        ("run.json", lambda run: run["scenario"]["sweep"].update({"users.sinr_db": 5})),
        ("snapshot.json", lambda snapshot: snapshot.pop("point")),
        ("snapshot.json", lambda snapshot: snapshot.pop("true_profile_db")),
        ("snapshot.json", lambda snapshot: snapshot["beampattern_dbm"]["zf"].pop()),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_edited_json_is_refused_untouched(tmp_path, file, edit, version):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True) if version == 1 else run(tmp_path, 1)
    content = json.loads((tmp_path / file).read_text())
    edit(content)
    (tmp_path / file).write_text(json.dumps(content))
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{file} is damaged"):
        load_results(tmp_path)
    with pytest.raises(InputError):
        run(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_without_flock_the_file_to_delete_is_named(tmp_path, monkeypatch, code):
    def missing(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", missing)

    class Nested(isacsim.MinPowerPrecoder):
        def solve(self, problem):
            with pytest.raises(InputError, match="If that run was killed, delete") as raised:
                run(tmp_path)
            assert Path(str(raised.value).rpartition("delete ")[2][:-1]).exists()
            return super().solve(problem)

    for trials in (1, 2):
        assert set(run(tmp_path, trials, precoders=[Nested()], arrays=True).trials["status"]) == {"feasible"}


def test_a_precoder_that_changes_directory_moves_nothing(tmp_path, monkeypatch):
    class Wandering(isacsim.MinPowerPrecoder):
        def solve(self, problem):
            os.chdir(tmp_path / "elsewhere")
            return super().solve(problem)

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.tile(9j * np.eye(8, 3), (20, 1, 1)))
    result = simulate(small_scenario(channel=isacsim.FileChannel("h.npy"), precoder=Wandering()), 3, out="out")
    assert (result.folder, len(result.trials)) == (tmp_path / "out", 3)
    assert (tmp_path / "out/report.html").exists()
    assert list((tmp_path / "elsewhere").iterdir()) == []


def test_echo_antennas_that_follow_a_sweep_are_not_fixed_ones(tmp_path):
    following = isacsim.BaseStation(isacsim.LinearArray(8))
    fixed = isacsim.BaseStation(isacsim.LinearArray(8), isacsim.LinearArray(10))
    options = {"sweep": {"base_station.tx_antennas": [4, 8]}, "out": tmp_path}
    simulate(replace(small_scenario(), base_station=following), 1, **options)
    with pytest.raises(InputError, match="rx_antennas follows"):
        simulate(replace(small_scenario(), base_station=fixed), 2, **options)
