import json
import re
import sys

import numpy as np
import pytest
import scipy.io

import isacsim
from tests.support.channel_files import FAULTS
from tests.support.processes import ROOT, python

SAMPLES = ROOT / "tests/files/samples"
CLEAN = SAMPLES / "clean.npy"
REQUEST = ["--power-dbm", 20, "--sinr-db", 20, "--noise-dbm", -100]
UNIT_NOISE = ["--power-dbm", 20, "--sinr-db", 10, "--noise-dbm", 0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clean.npy", []),
        ("clean.npy", ["--precoder", "R_BAL"]),
        ("spreadsheet.csv", []),
        ("two_candidates.mat", ["--variable", "H_true"]),
        ("users_by_antennas.mat", ["--layout", "users-by-antennas"]),
    ],
)
def test_the_known_result(cli, name, options):
    done = cli("solve", SAMPLES / name, *REQUEST, "--json", *options)
    result = json.loads(done.out)
    assert (done.code, result["status"]) == (0, "optimal")
    assert (result["objective"], result["lower_bound"]) == pytest.approx((0.659455, 0.659455), abs=2e-6)
    assert (result["minimum_power_dbm"], result["power_dbm"]) == pytest.approx((13.344, 20), abs=1e-3)
    assert "8x3" in done.err


def arrays_in(name):
    with np.load(name) as file:
        return dict(file)


@pytest.mark.parametrize(("name", "load"), [("beams.mat", scipy.io.loadmat), ("beams.npz", arrays_in)])
def test_saved_beams_meet_a_target_for_each_user(cli, name, load):
    done = cli("solve", CLEAN, "--power-dbm", 20, "--sinr-db", "22,21,23", "--noise-dbm", "-99,-100,-98", "--out", name)
    saved = load(name)
    gains = abs(np.load(CLEAN).conj().T @ np.hstack([saved["user_beams"], saved["sensing_beams"]])) ** 2
    sinr = gains.diagonal() / (gains.sum(axis=1) - gains.diagonal() + 10 ** np.array([-9.9, -10, -9.8]))
    assert 10 * np.log10(sinr) == pytest.approx([22, 21, 23], abs=1e-6)
    assert "duality gap" in done.out
    assert "h_k^H x" in done.out


def test_an_infeasible_request_says_what_it_takes(cli, tmp_path):
    request = ["solve", CLEAN, "--power-dbm", 10, "--sinr-db", 20, "--noise-dbm", -100, "--out", "beams.mat"]
    plain, as_json = cli(*request), cli(*request, "--json")
    assert (plain.code, as_json.code, json.loads(as_json.out)["status"]) == (3, 3, "infeasible")
    assert "13.344 dBm" in plain.err
    assert not list(tmp_path.iterdir())


def test_a_baseline_is_shown_against_the_optimum(cli):
    result = json.loads(cli("solve", CLEAN, *REQUEST, "--json", "--precoder", "zf").out)
    assert result["objective"] > result["lower_bound"] == pytest.approx(0.659455, abs=2e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([SAMPLES / "users_by_antennas.mat"], "--layout"),
        ([SAMPLES / "truncated.mat"], "cut short"),
        (["missing.mat"], "missing.mat"),
        ([CLEAN, "--sinr-db", "1,2"], "each of the 3 users"),
        ([CLEAN, "--power-dbm", "nan"], "--power-dbm"),
        ([CLEAN, "--draw", 1], "1 draw"),
        ([CLEAN, "--out", "beams.txt"], ".mat or .npz"),
        ([SAMPLES / "pages.mat", "--out", SAMPLES / "pages.mat"], "would be lost"),
        ([CLEAN, "--precoder", "r-dual,zf", "--out", "beams.mat"], "one precoder"),
        ([CLEAN, "--draw", 0.5], "whole number"),
    ],
)
def test_bad_input_exits_2(cli, arguments, words):
    done = cli("solve", *REQUEST, *arguments)
    assert (done.code, done.out) == (2, "")
    assert words in done.err


def test_axes(cli):
    guessed = cli("solve", FAULTS / "paths.npy", *UNIT_NOISE)
    assert "Warning" in guessed.err
    assert "--axes sionna-cir (8 antennas, 2 users, 3 paths summed" in guessed.err
    named = cli("solve", FAULTS / "paths.npy", *UNIT_NOISE, "--axes", "user,-,-,antenna,path,-")
    assert (named.code, named.err) == (0, "")
    assert "read as 8x2" in named.out
    assert "minimum power  -0.678 dBm" in named.out
    assert "8x2" in cli("solve", FAULTS / "uplink_grid.mat", *UNIT_NOISE, "--axes", "-,-,antenna,-,user,draw,draw").out


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_out_replaces_only_our_beams(cli, save, tmp_path, monkeypatch, suffix):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / f"beams{suffix}").touch()
    assert [cli("solve", CLEAN, *REQUEST, "--out", f"~/beams{suffix}").code for _ in range(2)] == [0, 0]
    workspace = save(suffix, user_beams=np.ones(2), sensing_beams=np.ones(2))
    before = workspace.read_bytes()
    refused = cli("solve", CLEAN, *REQUEST, "--out", f"~/{workspace.name}")
    assert (refused.code, refused.out, workspace.read_bytes()) == (2, "", before)
    itself = cli("solve", f"~/beams{suffix}", *REQUEST, "--variable", "user_beams", "--out", f"beams{suffix}")
    assert "is the channel file" in itself.err


def test_numbers_as_they_are_pasted(cli):
    pasted = ["--power-dbm", ".2e2", "--sinr-db", "[20, 2e1, +20.]", "--noise-dbm", "\u22121e2", "--draw", "0e0"]
    assert cli("solve", CLEAN, *pasted, "--json").out == cli("solve", CLEAN, *REQUEST, "--json").out != ""


@pytest.mark.parametrize("names", [["--precoder", "r-dual, zf"], ["--precoder", "r-dual", "--precoder", "zf"]])
def test_several_precoders(cli, names):
    alone = {name: cli("solve", CLEAN, *REQUEST, "--json", "--precoder", name).out for name in ("r-dual", "zf")}
    together = json.loads(cli("solve", CLEAN, *REQUEST, "--json", *names).out)
    assert together == {name: json.loads(text) for name, text in alone.items()}
    assert "precoder       zf\nstatus         feasible" in cli("solve", CLEAN, *REQUEST, *names).out


def test_a_per_antenna_power_constraint(cli):
    request = ["solve", CLEAN, *REQUEST, "--json"]
    in_sum = json.loads(cli(*request, "--out", "sum.npz").out)
    each = json.loads(cli(*request, "--per-antenna", "--out", "each.npz").out)

    def peak(name):
        beams = arrays_in(name)
        return (abs(np.hstack([beams["user_beams"], beams["sensing_beams"]])) ** 2).sum(axis=1).max()

    assert peak("each.npz") <= 100 / 8 * (1 + 1e-7) < peak("sum.npz")
    assert each["status"] == "optimal"
    assert each["lower_bound"] > in_sum["objective"]
    between = (in_sum["minimum_power_dbm"] + each["minimum_power_dbm"]) / 2
    assert [cli(*request, "--power-dbm", between, *flag).code for flag in ([], ["--per-antenna"])] == [0, 3]
    assert cli(*request, "--per-antenna", "--precoder", "r-bal").code == 2


class GivesUp(isacsim.Precoder):
    def solve(self, problem):
        raise isacsim.InfeasibleError(np.inf)


class Noisy(isacsim.Precoder):
    def solve(self, problem):
        design = isacsim.Design(problem, problem.channel)
        design.message = "\x1b[2J\x9b1m\rdone"
        return design


class Impossible(isacsim.Precoder):
    def solve(self, problem):
        best = isacsim.get_precoder("r-dual").solve(problem)
        design = isacsim.Design(problem, best.user_beams, best.sensing_beams)
        design._objective = best.objective / 2
        return design


@pytest.fixture
def own(monkeypatch):
    """Makes a precoder of this module known as `own:Class`."""
    monkeypatch.setitem(sys.modules, "own", sys.modules[__name__])


def test_a_precoder_that_finds_no_beams(cli, own, tmp_path):
    done = cli("solve", CLEAN, *REQUEST, "--precoder", "own:GivesUp", "--json", "--out", "beams.mat")
    result = json.loads(done.out)
    assert (done.code, result["status"], list(tmp_path.iterdir())) == (3, "infeasible", [])
    assert result["minimum_power_dbm"] == pytest.approx(13.344, abs=1e-3)
    assert "own:GivesUp found no beams" in done.err


def test_a_precoders_claim_of_its_objective_is_not_taken(cli, own):
    result = json.loads(cli("solve", CLEAN, *REQUEST, "--precoder", "own:Impossible", "--json").out)
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(0.659455, abs=2e-6))


def test_an_objective_below_its_bound_exits_1(cli, tmp_path, monkeypatch):
    figures = isacsim.Design.figures_against
    monkeypatch.setattr(isacsim.Design, "figures_against", lambda design, bound: figures(design, 2 * bound))
    done = cli("solve", CLEAN, *REQUEST, "--out", "beams.mat")
    assert (done.code, list(tmp_path.iterdir())) == (1, [])
    assert "below its lower bound" in done.err


def test_no_escape_code_is_printed(cli, own, save, channel):
    done = cli("solve", save(".npz", **{"\x1b[31mH": channel}), *REQUEST, "--precoder", "own:Noisy")
    assert done.out.replace("\n", "").isprintable()
    assert "variable H," in done.out
    assert "done" in done.out


def test_users_that_only_rounding_tells_apart(cli, save, channel, tmp_path):
    dependent = np.column_stack([channel[:, 0], channel[:, 1], channel[:, 0] * np.exp(1j) / 3]) * 1e5
    np.savetxt(tmp_path / "five_digits.csv", dependent, fmt="%.5g")
    as_double = save(".npy", dependent.astype(np.complex64).astype(complex))
    for path, users in [(FAULTS / "parallel_single.npy", "0, 1"), (as_double, "0, 2"), ("five_digits.csv", "0, 2")]:
        done = cli("solve", path, *UNIT_NOISE)
        assert done.code == 3
        assert f"users {users} (counting from 0) are parallel to within the file's precision" in done.err
        assert "--power-dbm" not in done.err


@pytest.mark.parametrize(("name", "sinr_db"), [("clean.npy", 20), ("clean.npy", 23), ("parallel_single.npy", -3)])
def test_the_advised_power_is_enough(cli, name, sinr_db):
    request = ["solve", CLEAN if name == "clean.npy" else FAULTS / name, "--sinr-db", sinr_db, "--noise-dbm", 0]
    (advised,) = re.findall(r"need (\S+) dBm", cli(*request, "--power-dbm", -20).err)
    assert [cli(*request, "--power-dbm", float(advised) - less).code for less in (0, 0.002)] == [0, 3]


@pytest.mark.parametrize("arguments", [["--help"], ["solve", CLEAN, *REQUEST]])
def test_no_heavy_library_is_loaded(tmp_path, arguments):
    done = python("-X", "importtime", "-m", "isacsim", *arguments, cwd=tmp_path)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in loaded
    assert not loaded & {"sionna", "tensorflow", "torch", "cvxpy", "matplotlib", "pandas", "distributed"}
