import errno
import os
from pathlib import Path

import h5py
import pytest
import scipy.io

import isacsim
from isacsim.cli.overrides import parse_overrides
from tests.support.models import SMALL_TOML, untimed
from tests.support.processes import python


@pytest.mark.sionna
def test_the_default_scenario_is_quiet_feasible_and_binding(tmp_path):
    done = python("-m", "isacsim", "run", "--trials", 8, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["trials"]
    assert all(word in done.stdout for word in ("r-dual", "MSE/CRB", "infeasible", "solve (ms)", "report.html"))
    (folder,) = (tmp_path / "results").iterdir()
    rows = isacsim.load_results(folder).trials.query("precoder == 'r-dual'")
    assert (rows["status"] == "optimal").sum() >= 7
    assert (rows["crb"] > 1.001 * rows["crb_floor"]).sum() >= 6
    assert (folder / "figures/mse_against_crb.png").exists()


def test_init_writes_the_default_and_overwrites_nothing(cli):
    assert cli("init").code == 0
    assert isacsim.load_study("scenario.toml") == isacsim.load_study()
    Path("scenario.toml").write_text("mine")
    assert (cli("init").code, Path("scenario.toml").read_text()) == (2, "mine")


def test_flags_sweep_and_report(cli, monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])
    Path("s.toml").write_text(SMALL_TOML)
    flags = [
        "--trials",
        2,
        "--seed",
        7,
        "--precoder",
        "min-power",
        "--set",
        "users.sinr_db=-5,10",
        "--set",
        "name=A, B",
    ]
    first = cli("run", "s.toml", *flags)
    (folder,) = Path("results").iterdir()
    result = isacsim.load_results(folder)
    assert result.trials["min_sinr_db"].to_numpy() == pytest.approx([-5, 10, -5, 10])
    assert (result.run["scenario"]["seed"], result.run["name"]) == (7, "A, B")

    (folder / "report.html").unlink()
    assert cli("report", folder, "--mat").out == first.out == cli("run", "s.toml", *flags).out
    assert (folder / "report.html").exists()
    assert (folder / "summary.mat").exists()
    assert cli("run", "s.toml").code == 0
    assert len(list(Path("results").iterdir())) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("frame.symbols=16qam", {"frame.symbols": "16qam"}),
        ("frame.symbols=qpsk,16qam", {"sweep.frame.symbols": ["qpsk", "16qam"]}),
        ("frame.length = [32, 64]", {"sweep.frame.length": [32, 64]}),
        ("users.sinr_db=[0,5]", {"users.sinr_db": [0, 5]}),
        ('sweep."users.sinr_db"=[0,5]', {"sweep.users.sinr_db": [0, 5]}),
        ("base_station.tx_antennas=[2,4]", {"base_station.tx_antennas": [2, 4]}),
        ("precoders=zf,r-bal", {"precoders": ["zf", "r-bal"]}),
        ("channel.path_loss=false", {"channel.path_loss": False}),
    ],
)
def test_set(text, expected):
    assert parse_overrides([text]) == expected


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "missing.toml"], "Cannot read"),
        (["run", "--set", "users.sinr"], "KEY=VALUE"),
        (["run", "--set", "users.sinr=3"], "did you mean 'sinr_db'"),
        (["run", "--set", "sinr_db=3"], "did you mean users.sinr_db"),
        (["run", "--set", "channel.carrier_ghz=3.5e9"], "in GHz"),
        (["run", "--set", "frame.length=8"], "a length of 22 would do"),
        (["run", "--precoder", "best"], "not known"),
        (["run", "--trials", "-1"], "trials"),
        (["run", "--workers", 2, "--scheduler", "x"], "either"),
        (["report", "."], "not a results folder"),
        (["run", "--trials", "2.5"], "one whole number"),
        (["run", "--set", "frame.symbols=32QAM"], "there is no 32QAM. Choose from"),
        (["run", "--set", "users.sinr_db=0:20:5"], "first:step:last"),
        (["run", "--set", "target.position_m=30,5"], "[x, y, z]"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, arguments, words):
    done = cli(*arguments)
    assert (done.code, done.out, list(Path().iterdir())) == (2, "", [])
    assert words in done.err


def test_a_precoder_from_an_entry_point(cli, tmp_path, monkeypatch):
    info = tmp_path / "theirs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[isacsim.precoders]\ntheir-zf = theirs:Theirs\n")
    (tmp_path / "theirs.py").write_text(
        "import isacsim\nclass Theirs(isacsim.Precoder):\n"
        "    def __init__(self, inner): self.inner = inner\n"
        "    def solve(self, problem): return isacsim.get_precoder(self.inner).solve(problem)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert all(name in cli("precoders").out for name in ("r-dual", "min-power", "their-zf"))
    Path("s.toml").write_text(SMALL_TOML.replace('"r-dual"', '{name = "their-zf", inner = "zf"}'))
    summary = isacsim.simulate("s.toml").summary
    assert summary["precoder"].tolist() == ["their-zf", "zf"]
    assert summary["crb"][0] == pytest.approx(summary["crb"][1], rel=1e-14, abs=0)


@pytest.fixture
def small(cli, monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])
    Path("s.toml").write_text(SMALL_TOML)


class Shouting(isacsim.Precoder):
    def solve(self, problem):
        raise RuntimeError("\x1b[31mred\x1b]0;title\x07\x1b[2J\x9b\r")


class Wandering(isacsim.MinPowerPrecoder):
    def solve(self, problem):
        os.chdir(os.environ["ELSEWHERE"])
        return super().solve(problem)


def test_a_run_in_which_every_trial_failed_exits_1_and_spares_the_terminal(cli, small):
    done = cli("run", "s.toml", "--precoder", f"{__name__}:Shouting")
    assert done.code == 1
    assert "failed. The first: RuntimeError: red (test_run.py" in done.err
    assert all(line.isprintable() for line in (done.out + done.err).split("\n"))
    assert cli("run", "s.toml", "--precoder", f"{__name__}:Shouting,zf").code == 0


def test_results_stay_put_when_a_precoder_changes_folder(cli, small, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.setenv("ELSEWHERE", str(tmp_path / "elsewhere"))
    assert cli("run", "s.toml", "--precoder", f"{__name__}:Wandering", "--out", "out", "--mat").code == 0
    assert list((tmp_path / "elsewhere").iterdir()) == []
    assert {"report.html", "summary.mat"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_the_report_of_a_read_only_folder(cli, small, monkeypatch):
    summary = cli("run", "s.toml", "--out", "out").out.partition("Report:")[0]
    before = {path: path.stat().st_mtime_ns for path in Path("out").rglob("*")}
    assert cli("report", "out", "--out", "copy", "--mat").out == f"{summary}Report: {Path('copy/report.html')}\n"
    assert {"report.html", "summary.csv", "summary.mat"} <= {path.name for path in Path("copy").iterdir()}
    assert {path: path.stat().st_mtime_ns for path in Path("out").rglob("*")} == before

    def refuse(*_):  # permissions would not stop root
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "replace", refuse)
    done = cli("report", "out")
    assert (done.code, done.out) == (0, summary)
    assert "Read-only file system. Name another folder with --out" in done.err


def test_version(cli):
    assert cli("--version").out == f"isacsim {isacsim.__version__}\n"


SWALLOWING = {
    "an import": "import signal\ntry: signal.raise_signal(signal.SIGINT)\nexcept BaseException: pass\n",
    "a finaliser": "import signal\nclass Noisy:\n    def __del__(self): signal.raise_signal(signal.SIGINT)\n",
}


@pytest.mark.parametrize("place", SWALLOWING)
def test_ctrl_c_is_not_swallowed(tmp_path, place):
    mine = (
        "import isacsim\nclass Mine(isacsim.MinPowerPrecoder):\n    def __init__(self): globals().get('Noisy', int)()"
    )
    (tmp_path / "mine.py").write_text(SWALLOWING[place] + mine)
    done = python("-m", "isacsim", "run", "--precoder", "mine:Mine", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "Interrupted.\n")


def test_arrays_and_a_mat_file_beside_the_users_own(cli, small):
    Path("out").mkdir()
    Path("out/summary.mat").write_text("mine")
    done = cli("run", "s.toml", "--out", "out", "--mat", "--arrays")
    assert (done.code, Path("out/summary.mat").read_text(), "summary.isacsim.mat" in done.err) == (0, "mine", True)
    assert scipy.io.loadmat("out/summary.isacsim.mat")["trials"].ravel().tolist() == [4, 4]
    with h5py.File("out/arrays.h5") as file:
        assert file["channel"].shape == (8, 8, 3)
    Path("out/report.html").write_text("mine")
    assert cli("run", "s.toml", "--out", "out", "--arrays").out.endswith("report.isacsim.html\n")


def test_a_folder_is_run_on_and_keeps_its_statistic(cli, monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])
    Path("s.toml").write_text(SMALL_TOML)
    assert "Medians" in cli("run", "s.toml", "--trials", 2, "--set", "statistic=median", "--out", "short").out
    assert "Medians" in cli("report", "short").out
    assert "Medians" not in cli("report", "short", "--statistic", "mean").out
    assert cli("report", "short", "--statistic", "mode").code == 2

    assert "Medians" in cli("run", "short", "--trials", 4).out
    assert untimed(isacsim.load_results("short").trials).equals(untimed(isacsim.simulate("s.toml").trials))
    assert not Path("results").exists()
