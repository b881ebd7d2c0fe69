"""`solver="SDPA"`: the dual programs, solved in a process of their own."""

import os
import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacsim
from isacsim import BeamformingProblem, InputError, IPMPrecoder, RIPMPrecoder
from isacsim.solvers.conic import sdpa, sdpa_process
from tests.support.checks import assert_band_truthful, assert_truthful
from tests.support.hard_problems import hard_band, rayleigh
from tests.support.processes import ROOT

pytest.importorskip("sdpap")

# Real path loss, near and far users, and targets that bind.
CHANNEL = rayleigh(np.random.default_rng(0), 6, 3) * [1e-6, 3e-7, 2e-5]
PROBLEM = BeamformingProblem(CHANNEL, 3e4, [50, 20, 70], 1e-10)


def in_this_process(patch):
    """Saves half a second a solve."""
    patch.setattr(sdpa.SeparateSDPA, "call", lambda _, **question: sdpa_process.solve(**question))


@pytest.mark.parametrize("kind", [IPMPrecoder, RIPMPrecoder])
def test_it_proves_r_duals_optimum_and_leaves_no_trace(kind, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    precoder, environment = kind(solver="sdpa", tolerance=1e-6, history=True), dict(os.environ)
    design, optimum = precoder.solve(PROBLEM), isacsim.RDualPrecoder(tolerance=1e-9).solve(PROBLEM)
    assert optimum.objective > 1.2 * PROBLEM.criterion.floor(6, PROBLEM.power)
    assert design.status == "optimal"
    assert design.lower_bound <= optimum.objective <= design.objective * (1 + 1e-9)
    assert 5 < design.iterations < 40
    assert design.history[0].violation < 1e-6
    assert_truthful(PROBLEM, design)
    assert (tuple(capfd.readouterr()), dict(os.environ), os.listdir()) == (("", ""), environment, [])


@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), points=st.booleans(), per_antenna=st.booleans(), subbands=st.sampled_from([1, 2]))
def test_every_criterion_and_limit_on_hard_problems(seed, points, per_antenna, subbands):
    problems, jacobians, weights = hard_band(seed, 3, points, per_antenna, subbands)
    if problems[0].tx_antennas > 8:
        problems, jacobians, weights = hard_band(seed, 3, points, False, subbands)
    kind = IPMPrecoder if problems[0].tx_antennas <= 8 else RIPMPrecoder
    with pytest.MonkeyPatch.context() as patch:
        in_this_process(patch)
        design = kind(solver="SDPA").solve_subbands(problems)
    optimum = isacsim.RDualPrecoder().solve_subbands(problems)
    assert design.status == "optimal"
    assert design.lower_bound <= optimum.objective * (1 + 1e-8)
    assert optimum.lower_bound <= design.objective * (1 + 1e-8)
    assert_band_truthful(problems, jacobians, weights, design, rounding=1e-8)


def test_limits_and_options(monkeypatch):
    in_this_process(monkeypatch)
    hurried = RIPMPrecoder(solver="SDPA", max_iterations=3).solve(PROBLEM)
    assert (hurried.status, hurried.iterations) == ("feasible", 3)
    assert "max_iterations" in hurried.message
    assert_truthful(PROBLEM, hurried)
    with pytest.warns(isacsim.IsacsimWarning, match="SDPA has no time limit"):
        RIPMPrecoder(solver="SDPA", time_limit_s=5)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("maxIter", 3, "no option 'maxIter'"),
        ("convMethod", "EQ", "Leave convMethod out"),
        ("domainMethod", "clique", "Leave domainMethod out"),
        ("rho", 0.5, "Leave rho out"),
        ("mpfPrecision", 400, "double precision"),
        ("resultFile", "report.txt", "sdpaResult names a file"),
        ("lambdaStar", "100", "a finite number"),
        ("lambdaStar", float("nan"), "a finite number"),
        ("lambdaStar", float("inf"), "a finite number"),
        ("lambdaStar", True, "a finite number"),
        ("maxIteration", 2.5, "a whole number"),
        ("numThreads", 0, "a whole number"),
        ("isSymmetric", 1, "true or false"),
        ("print", False, "text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_option_that_would_be_passed_over_is_refused(name, value, words):
    with pytest.raises(InputError, match=words):
        RIPMPrecoder(solver="SDPA", solver_options={name: value}).check(6, 3, "extended")


def test_a_number_of_either_type_reaches_the_solver(tmp_path):
    options = {"lambdaStar": 300, "maxIteration": 4.0, "sdpaResult": str(tmp_path / "result.txt")}
    design = RIPMPrecoder(solver="SDPA", solver_options=options).solve(PROBLEM)
    assert design.iterations == 3 * 4  # in each scaling
    first_iteration = next(line for line in (tmp_path / "result.txt").read_text().splitlines() if line[:3] == " 0 ")
    assert float(first_iteration.split()[1]) == 300**2  # mu, at the start X = Y = lambdaStar I


def test_it_prints_on_request(capfd):
    RIPMPrecoder(solver="SDPA", solver_options={"print": "display"}).solve(PROBLEM)
    assert "objValPrimal" in capfd.readouterr().out


@pytest.mark.parametrize("code", [0, 3])
def test_a_solver_that_ends_its_process_is_reported(code, tmp_path, monkeypatch):
    (tmp_path / "ends.py").write_text(f"raise SystemExit({code})")
    monkeypatch.setattr(sdpa_process, "__file__", str(tmp_path / "ends.py"))
    with pytest.warns(isacsim.IsacsimWarning, match=f"exit code {code}.*minimum-power beams"):
        assert RIPMPrecoder(solver="SDPA").solve(PROBLEM).status == "feasible"


def test_the_papers_size_fits_and_the_refusal_says_so():
    with pytest.raises(InputError, match='solver = "SDPA"'):
        IPMPrecoder(memory_limit_gib=2).check(64, 8, "extended")
    IPMPrecoder(solver="SDPA", memory_limit_gib=2).check(64, 8, "extended")
    with pytest.raises(InputError, match=r"GiB for 128 antennas.*memory_limit_gib\.$"):
        IPMPrecoder(solver="SDPA", memory_limit_gib=2).check(128, 8, "extended")


def test_without_the_package_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sdpap", None)
    with pytest.raises(InputError, match=r"\.\[sdpa\]"):
        RIPMPrecoder(solver="SDPA").solve(PROBLEM)


def test_one_trial_of_the_papers_algorithms(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.syspath_prepend(ROOT / "scenarios")
    script = runpy.run_path(str(ROOT / "scenarios/reproduce_paper.py"))
    assert script["precoders"](script["QUICK"])["ipm"].solver == "SDPA"
    script["one_trial"](script["Mode"](1, (2,), (6,), (), 60, None), tmp_path)
    rows = pd.read_csv(tmp_path / "one_trial.csv")
    assert list(rows["status"]) == ["optimal"] * 7
    assert np.allclose(rows["objective"], rows["objective"].min(), rtol=1e-4)


def test_thousands_of_antennas(monkeypatch):
    in_this_process(monkeypatch)
    problem = BeamformingProblem(rayleigh(np.random.default_rng(1), 4096, 3), 100, 5e4, 1)
    design = RIPMPrecoder(solver="SDPA").solve(problem)
    assert design.status == "optimal"
    assert design.lower_bound > 1.2 * problem.criterion.floor(4096, 100)
