import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

import isacsim
from isacsim import BeamformingProblem, InputError, get_precoder
from isacsim.solvers.conic.options import merged_options
from tests.support.checks import assert_truthful, measure
from tests.support.hard_problems import hard_problem, rayleigh

H = rayleigh(np.random.default_rng(0), 8, 3)
PROBLEM = BeamformingProblem(H, 60, [50, 20, 70], 1)


@pytest.mark.parametrize("name", ["r-dual", "r-bal", "bal", "r-ipm"])
def test_history_is_kept_only_on_request_and_changes_nothing(name):
    plain, traced = (get_precoder(name, history=history).solve(PROBLEM) for history in (False, True))
    assert not plain.history
    assert (traced.objective, traced.iterations) == (plain.objective, plain.iterations)
    assert (traced.history[-1].objective, traced.history[-1].gap) == pytest.approx(
        (plain.objective, plain.gap), abs=1e-12
    )
    assert (np.diff([entry.time_s for entry in traced.history]) > 0).all()


@pytest.mark.parametrize("name", ["r-dual", "r-bal"])
def test_tolerance_and_time_limit(name):
    loose, tight = (get_precoder(name, tolerance=tolerance).solve(PROBLEM) for tolerance in (1e-2, 1e-9))
    assert loose.iterations < tight.iterations
    assert tight.gap <= 1e-9
    hurried = get_precoder(name, time_limit_s=1e-9).solve(PROBLEM)
    assert hurried.status == "feasible"
    assert "time_limit_s" in hurried.message
    assert_truthful(PROBLEM, hurried)


def test_ipm_refuses_a_size_that_would_not_fit():
    with pytest.raises(InputError, match=r"GiB.*r-ipm"):
        isacsim.IPMPrecoder().solve(BeamformingProblem(np.eye(256, 8), 100, 1, 1))
    with pytest.raises(InputError, match="memory_limit_gib"):
        isacsim.IPMPrecoder(memory_limit_gib=1e-3).solve(PROBLEM)


def test_the_cvxpy_solver_is_an_option():
    design = isacsim.RIPMPrecoder(solver="scs").solve(PROBLEM)
    assert design.objective == pytest.approx(get_precoder("r-dual").solve(PROBLEM).objective, rel=1e-4)
    for solver, words in (("nothing", "not installed"), ("osqp", "does not solve semidefinite")):
        with pytest.raises(InputError, match=words):
            isacsim.RIPMPrecoder(solver=solver).solve(PROBLEM)


def test_solver_options_and_our_limits_both_hold():
    scs = merged_options("SCS", {"eps_abs": 0.1}, 1e-8, 5, 7)
    assert SCS.parse_solver_options(scs) == {"eps_abs": 0.1, "eps_rel": 1e-8, "time_limit_secs": 5, "max_iters": 7}
    scs = SCS.parse_solver_options(merged_options("SCS", {"eps": 0.2, "eps_rel": 0.1}, 1e-8, 5, 7))
    assert (scs["eps_abs"], scs["eps_rel"]) == (0.2, 0.1)
    given = {"mosek_params": {"MSK_IPAR_NUM_THREADS": 2, "MSK_DPAR_OPTIMIZER_MAX_TIME": 9}}
    expected = given["mosek_params"] | {"MSK_IPAR_INTPNT_MAX_ITERATIONS": 7}
    assert merged_options("MOSEK", given, 1e-8, 5, 7) == {"mosek_params": expected}


def test_an_option_without_effect_is_reported():
    for options in ({"solver_options": {"max_iter": 3}}, {"solver": "CVXOPT"}):
        with pytest.warns(isacsim.IsacsimWarning, match="max_iterations holds only"):
            isacsim.RIPMPrecoder(max_iterations=50, **options)
    with pytest.raises(InputError, match=r"refused the solver_options.*max_itr"):
        isacsim.RIPMPrecoder(solver_options={"max_itr": 3}).solve(PROBLEM)


@pytest.mark.parametrize("seed", [2, 20, 56])
def test_r_ipm_rescales_for_nearly_parallel_users(seed):
    problem = hard_problem(seed, most_users=6)
    design = get_precoder("r-ipm").solve(problem)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(get_precoder("r-dual").solve(problem).objective, rel=1e-4)


def test_a_solver_that_fails_is_not_silent(monkeypatch):
    import cvxpy

    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.warns(isacsim.IsacsimWarning, match="minimum-power beams"):
        design = isacsim.RIPMPrecoder().solve(PROBLEM)
    assert design.status == "feasible"
    assert_truthful(PROBLEM, design)


@pytest.mark.parametrize("name", ["zf", "min-power"])
def test_a_baseline_just_meets_the_targets_and_senses_with_the_rest(name):
    design = get_precoder(name).solve(PROBLEM)
    sinr, power, _ = measure(PROBLEM, design)
    assert (*sinr, power) == pytest.approx((50, 20, 70, 60))
    assert design.status == "feasible"
    assert_truthful(PROBLEM, design)
    received = H.conj().T @ design.user_beams
    assert np.allclose(received, np.diag(received.diagonal())) == (name == "zf")
    assert np.isclose(np.linalg.norm(design.user_beams) ** 2, PROBLEM.minimum_power) == (name == "min-power")


@pytest.mark.parametrize("channel", [H, H[:2]], ids=["too little power", "too few antennas"])
def test_zero_forcing_is_violated_where_it_cannot_serve(channel):
    problem = BeamformingProblem(channel, 1.01 * BeamformingProblem(channel, 1, 1, 1).minimum_power, 1, 1)
    assert get_precoder("zf").solve(problem).status == "violated"
    assert get_precoder("min-power").solve(problem).status == "feasible"


def test_names_in_any_spelling_and_their_mistakes():
    assert get_precoder("R_BAL", tolerance=1e-3) == isacsim.RBALPrecoder(tolerance=1e-3)
    assert get_precoder("isacsim:ZeroForcingPrecoder") == isacsim.ZeroForcingPrecoder()
    for name, words in (
        ("r-dul", "did you mean 'r-dual'"),
        ("nowhere:X", "Cannot load"),
        ("isacsim:Frame", "subclass"),
    ):
        with pytest.raises(InputError, match=words):
            get_precoder(name)
    with pytest.raises(InputError, match=r"(?s)did you mean 'tolerance'.*max_iterations: should be greater"):
        get_precoder("r-bal", tolerence=1, max_iterations=0)
