import re
import shutil
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import isacsim
from isacsim import simulate
from tests.support.models import SMALL_TOML, small_scenario
from tests.support.processes import lines_in, started, wait_until

pytestmark = pytest.mark.usefixtures("no_figures")

STUDY = {"precoders": ["r-dual", "zf"], "sweep": {"users.sinr_db": [17, 50], "users.count": [2, 3]}}


def read(folder):
    with h5py.File(folder / "arrays.h5") as file:
        return {name: file[name][()] for name in file}


def assert_same_arrays(folder, other):
    np.testing.assert_equal(read(folder), read(other))


def test_each_row_has_the_channel_and_beams_that_give_its_values(tmp_path):
    rows, arrays = simulate(small_scenario(), 2, out=tmp_path, arrays=True, **STUDY).trials, read(tmp_path)
    assert [array.shape for array in arrays.values()] == [(16, 8, 3), (16, 8, 8), (16, 8, 3)]
    assert set(rows["status"]) == {"optimal", "feasible", "infeasible"}
    for index, row in rows.iterrows():
        channel, sensing, own = (array[index] for array in arrays.values())
        users = row["users.count"]
        assert not channel[:, users:].any()
        assert np.isnan(own).all() == np.isnan(sensing).all() == (row["status"] == "infeasible")
        if row["status"] != "infeasible":
            beams = np.hstack([own, sensing])
            gains = abs(channel[:, :users].conj().T @ beams) ** 2
            sinr = gains.diagonal() / (gains.sum(axis=1) - gains.diagonal() + 1)
            assert 10 * np.log10(sinr.min()) == pytest.approx(row["min_sinr_db"])
            assert np.trace(np.linalg.inv(beams @ beams.conj().T)).real == pytest.approx(row["objective"])


@pytest.mark.filterwarnings("error::isacsim.IsacsimWarning")
def test_a_file_channel_reads_them_back(tmp_path):
    first = simulate(small_scenario(), 3, out=tmp_path, arrays=True).trials
    again = simulate(small_scenario(channel=isacsim.FileChannel(tmp_path / "arrays.h5", "channel")), 3).trials
    assert again["mse"].to_numpy() == pytest.approx(first["mse"], rel=1e-9)


@pytest.mark.parametrize("damage", ["none", "never asked for", "deleted", "one deleted", "ahead"])
def test_a_resumed_run_has_the_arrays_of_an_unbroken_one(tmp_path, damage):
    simulate(small_scenario(), 4, out=tmp_path / "unbroken", arrays=True, **STUDY)
    out = simulate(small_scenario(), 3, out=tmp_path / "out", arrays=damage != "never asked for", **STUDY).folder
    if damage == "deleted":
        (out / "arrays.h5").unlink()
    elif damage == "one deleted":
        with h5py.File(out / "arrays.h5", "r+") as file:
            del file["sensing_beams"]
    elif damage == "ahead":
        (out / "trials.csv").write_text("".join((out / "trials.csv").read_text().splitlines(keepends=True)[:9]))
    before = (out / "trials.csv").read_bytes()
    simulate(small_scenario(), 4, out=out, arrays=damage == "never asked for", **STUDY)
    assert_same_arrays(out, tmp_path / "unbroken")
    assert (out / "trials.csv").read_bytes().startswith(before)


def test_they_survive_a_kill(tmp_path):
    (tmp_path / "s.toml").write_text(SMALL_TOML)
    script = "import isacsim; isacsim.simulate('s.toml', 10**5, out='out', arrays=True)"
    with started("-c", script, cwd=tmp_path) as process:
        wait_until(lambda: lines_in(tmp_path / "out/trials.csv") > 20)
        process.send_signal(signal.SIGKILL)
    trials = lines_in(tmp_path / "out/trials.csv") // 2 + 3
    for name in ("out", "unbroken"):
        simulate(tmp_path / "s.toml", trials, out=tmp_path / name, arrays=True)
    assert_same_arrays(tmp_path / "out", tmp_path / "unbroken")
    assert not list(tmp_path.rglob(".partial-*"))


def test_an_early_stop_and_the_users_additions(tmp_path):
    rows = simulate(small_scenario(), 999, precision=0.2, out=tmp_path, arrays=True).trials
    with h5py.File(tmp_path / "arrays.h5", "r+") as file:
        assert len(file["channel"]) == len(rows) < 999
        file["labels"] = [1, 2]
    simulate(small_scenario(), len(rows) + 1, out=tmp_path)
    assert read(tmp_path)["labels"].tolist() == [1, 2]
    with pytest.raises(isacsim.InputError, match="out"):
        simulate(small_scenario(), 1, arrays=True)


@pytest.mark.filterwarnings("error::isacsim.IsacsimWarning")
@pytest.mark.parametrize("subcarriers", [1, 4])
def test_a_radar_without_users_is_stored_and_resumed(tmp_path, subcarriers):
    scenario = small_scenario(
        users=0, channel=isacsim.RayleighChannel(), frame=isacsim.Frame(32, subcarriers=subcarriers)
    )
    simulate(scenario, 1, out=tmp_path, arrays=True)
    result = simulate(tmp_path, 2, out=tmp_path)
    arrays = read(tmp_path)
    assert [(len(array), *array.shape[-2:]) for array in arrays.values()] == [(2, 8, 0), (2, 8, 8), (2, 8, 0)]
    assert np.sum(abs(arrays["sensing_beams"][1]) ** 2) == pytest.approx(100)
    result.save_summary(tmp_path / "summary.mat")
    assert scipy.io.loadmat(tmp_path / "summary.mat")["crb"] == result.summary["crb"].item()


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="GNU Octave is not installed")
@pytest.mark.parametrize("band", [(), (5,)])
def test_the_documented_matlab_lines_give_antennas_by_users(tmp_path, band):
    """Octave has no h5read, so a function stands in that reverses the axes, as MATLAB's does."""
    channel = np.arange(2 * 8 * 3 * np.prod(band, dtype=int)).reshape(2, *band, 8, 3) * (1 + 2j)
    scipy.io.savemat(tmp_path / "stored.mat", {"r": channel.real.T, "i": channel.imag.T})
    (tmp_path / "h5read.m").write_text("function stored = h5read(file, name)\n  stored = load('stored.mat');\nend\n")
    (lines,) = re.findall(r"```matlab\n(.*?)```", (Path(__file__).parents[2] / "docs/trials.md").read_text(), re.DOTALL)
    command = ["octave-cli", "--norc", "--no-history", "--quiet", "--eval", f"{lines}save -v6 H.mat H"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "H.mat")["H"], channel.swapaxes(-1, -2).T)
