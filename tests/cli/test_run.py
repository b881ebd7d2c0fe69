from pathlib import Path

import pytest

import isacsim
from isacsim.cli.overrides import parse_overrides
from tests.support.models import SMALL_TOML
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
    assert summary["crb"][0] == summary["crb"][1]
