"""Fisher criteria: against optima from a separate implementation, a second solver and closed forms."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import BeamformingProblem, FisherCriterion, InfeasibleError, InputError, RDualPrecoder, get_precoder
from tests.support.checks import assert_band_truthful, assert_feasible
from tests.support.hard_problems import hard_band, point_jacobians, rayleigh
from tests.support.known_optima import load_cases, subbands_of

CASES = load_cases("points", "points-hard", "per-antenna", "subbands")
CHECKED = ["points/prior", "points/every-unknown", "points/echo-power", "points/close-targets", "subbands/8x3-1-over-4"]
H, JACOBIANS = rayleigh(np.random.default_rng(0), 6, 3), point_jacobians(6, 8, [0.2, -0.5], [1, 0.5j])
CRITERION = FisherCriterion(JACOBIANS, [1, 0, 0] * 2)
PROBLEM = BeamformingProblem(H, 100, 30, 1, CRITERION)


@pytest.mark.parametrize(("name", "case"), [("r-dual", case) for case in CASES] + [("r-ipm", case) for case in CHECKED])
def test_the_optimum_is_reached_and_proven(name, case):
    case, precoder = CASES[case], get_precoder(name)
    problems, optimum = subbands_of(case), case["upper"]
    if case["per_antenna"]:
        assert problems[0].minimum_power == pytest.approx(case["minimum_power"], rel=1e-5)  # as far as it is known
    if np.isinf(optimum):
        with pytest.raises(InfeasibleError):
            precoder.solve(problems[0])
        return
    design = precoder.solve_subbands(problems)
    assert design.status == "optimal"
    assert design.objective <= optimum * (1 + precoder.tolerance)
    assert optimum * (1 - 2 * precoder.tolerance) <= design.lower_bound <= optimum * (1 + 1e-8)
    assert_band_truthful(problems, case.get("jacobians"), case.get("weights"), design, case.get("prior"))


@pytest.mark.parametrize(
    ("seeds", "kind"),
    [
        (range(90), {}),
        ([300, 318, 521, 571, 1013, 1340], {}),  # bold steps jam on these, or rounding is near
        ([*range(18), 75, 300], {"per_antenna": True}),
        ([*range(6, 24), 74, 96, 181], {"per_antenna": True, "points": False}),
        (range(12), {"subbands": 3}),
        (range(3), {"subbands": 2, "per_antenna": True}),
    ],
)
def test_hard_problems_get_a_proven_optimum(seeds, kind):
    for seed in seeds:
        problems, jacobians, weights = hard_band(seed, 12, **kind)
        design = RDualPrecoder().solve_subbands(problems)
        assert design.status == "optimal", seed
        assert_band_truthful(problems, jacobians, weights, design)


def test_the_full_program_agrees_and_the_baselines_lie_above():
    best, full = (get_precoder(name).solve(PROBLEM) for name in ("r-dual", "ipm"))
    assert (full.status, full.objective) == ("optimal", pytest.approx(best.objective, rel=1e-5))
    assert best.objective > 1.2 * CRITERION.floor(6, 100)
    for name in ("zf", "min-power"):
        design = get_precoder(name).solve(PROBLEM)
        assert_feasible(PROBLEM, design)
        assert design.objective == pytest.approx(CRITERION.objective(design.beams))
        assert best.objective < design.objective < 5 * best.objective


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_floor_is_near_the_optimum_without_users(seed, targets):
    rng = np.random.default_rng(seed)
    angles = np.linspace(-0.8, 0.8, targets) + rng.uniform(-0.1, 0.1, targets)
    criterion = FisherCriterion(point_jacobians(8, 10, angles, rayleigh(rng, targets)), [1, 0, 0] * targets)
    best = RDualPrecoder().solve(BeamformingProblem(rayleigh(rng, 8, 1), 5, 1e-6, 1, criterion))
    assert 0.95 * best.objective < criterion.floor(8, 5) <= best.objective


@given(st.floats(0.001, 0.999))
def test_the_echo_power_with_one_user_matches_the_closed_form(share):
    """One beam, turned from the target towards the user just far enough."""
    angle, needed = 1.0, np.arccos(share**0.5)
    criterion = FisherCriterion([[[np.cos(angle), np.sin(angle), 0]]])
    design = RDualPrecoder().solve(BeamformingProblem(np.eye(3, 1), 7, 7 * share, 1, criterion))
    assert design.objective == pytest.approx(1 / (7 * np.cos(max(angle - needed, 0)) ** 2), rel=1e-6)


def test_options_have_their_effect():
    plain, traced, loose, tight = (
        RDualPrecoder(**options).solve(PROBLEM)
        for options in ({}, {"history": True}, {"tolerance": 0.1}, {"tolerance": 1e-9})
    )
    assert (traced.objective, len(traced.history)) == (plain.objective, plain.iterations)
    assert loose.iterations < plain.iterations < tight.iterations
    assert tight.gap <= 1e-9
    for limit in ({"max_iterations": 1}, {"time_limit_s": 1e-9}):
        hurried = RDualPrecoder(**limit).solve(PROBLEM)
        assert hurried.status == "feasible"
        assert next(iter(limit)) in hurried.message
        assert hurried.lower_bound <= plain.objective
        assert_feasible(PROBLEM, hurried)


@pytest.mark.parametrize("name", ["r-dual", "r-ipm", "ipm"])
def test_targets_that_cannot_be_told_apart_are_refused(name):
    twins = FisherCriterion(point_jacobians(6, 8, [0.2, 0.2], [1, 1]), [1, 0, 0] * 2)
    with pytest.raises(InputError, match=r"parameters \[0, 3\].*cannot be told apart"):
        get_precoder(name).solve(BeamformingProblem(H, 100, 30, 1, twins))


def test_a_singular_nuisance_changes_nothing():
    idle = FisherCriterion([*JACOBIANS, JACOBIANS[1], 0 * JACOBIANS[1]], [1, 0, 0] * 2 + [0, 0])
    design = RDualPrecoder().solve(BeamformingProblem(H, 100, 30, 1, idle))
    assert (design.status, design.objective) == ("optimal", pytest.approx(RDualPrecoder().solve(PROBLEM).objective))


def test_memory_is_linear_in_the_antennas():
    channel, jacobians = rayleigh(np.random.default_rng(0), 4096, 4), point_jacobians(4096, 6, [0.2, 0.5], [1, 1])
    tracemalloc.start()
    design = RDualPrecoder().solve(BeamformingProblem(channel, 1, 500, 1, FisherCriterion(jacobians, [1, 0, 0] * 2)))
    assert (design.status, design.sensing_beams.shape) == ("optimal", (4096, 8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 4096**2 / 20


@pytest.mark.parametrize("seed", [2299, 4675, 13717])
def test_users_whom_any_sensing_would_drown_need_the_damped_steps(seed):
    problems, jacobians, weights = hard_band(seed, 12)
    design = RDualPrecoder().solve_subbands(problems)
    assert_band_truthful(problems, jacobians, weights, design, rounding=1e-8)
    assert design.status == "optimal"


def test_a_size_that_would_not_fit_is_refused():
    many = FisherCriterion(rayleigh(np.random.default_rng(0), 500, 50, 6))
    with pytest.raises(InputError, match=r"GiB.*fewer parameters"):
        RDualPrecoder().solve(BeamformingProblem(H, 100, 30, 1, many))
