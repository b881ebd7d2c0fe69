import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isacsim
from isacsim import AngleCriterion, BeamformingProblem, LinearArray, get_precoder
from isacsim.solvers.dual import bound_on_trace
from tests.support.checks import assert_feasible
from tests.support.hard_problems import rayleigh


def point_problem(channel, power, sinr, noise, rx=12, azimuth_deg=0):
    tx, rx = LinearArray(len(channel)), LinearArray(rx)
    vectors = tx.steering(azimuth_deg), tx.response_derivative(azimuth_deg).conj()
    criterion = AngleCriterion(*vectors, rx.response(azimuth_deg), rx.response_derivative(azimuth_deg))
    return BeamformingProblem(channel, power, sinr, noise, criterion)


CHECK_CHANNEL = (0.5 / np.sqrt(8) + np.sqrt(0.75 / 42) * (np.arange(8) - 3.5))[:, None]
BINDING = point_problem(rayleigh(np.random.default_rng(1), 8, 3), 100, 50, 1, azimuth_deg=25)


@pytest.mark.parametrize("name", ["r-dual", "r-ipm", "ipm"])
@pytest.mark.parametrize(("sinr_db", "root_crb_deg"), [(0, 0.476601), (18, 0.516212)])
def test_the_check_values(name, sinr_db, root_crb_deg):
    design = get_precoder(name).solve(point_problem(CHECK_CHANNEL, 1, 10 ** (sinr_db / 10), 0.01))
    assert np.degrees(np.sqrt(100 * design.objective / (2 * 64))) == pytest.approx(root_crb_deg, abs=1e-6)


def test_the_check_problem_is_infeasible_above_20_db():
    with pytest.raises(isacsim.InfeasibleError):
        get_precoder("r-ipm").solve(point_problem(CHECK_CHANNEL, 1, 101, 0.01))


@pytest.mark.parametrize("rx", [3, 12])
def test_the_reduced_and_the_full_program_agree(rx):
    problem = point_problem(BINDING.channel, 100, 50, 1, rx, azimuth_deg=25)
    reduced, full = (get_precoder(name).solve(problem) for name in ("r-ipm", "ipm"))
    assert reduced.objective == pytest.approx(full.objective, rel=1e-5)
    assert reduced.objective > 1.05 * problem.criterion.floor(8, 100)
    for design in (reduced, full):
        assert design.status == "optimal"
        assert design.objective == pytest.approx(problem.criterion.objective(design.beams), rel=1e-9)
        assert_feasible(problem, design)


def test_the_program_does_not_grow_with_the_antennas():
    problem = point_problem(rayleigh(np.random.default_rng(0), 2048, 3), 1, 200, 1, rx=2100, azimuth_deg=10)
    design = get_precoder("r-ipm").solve(problem)
    assert (problem.solvable.rank, design.status) == (5, "optimal")
    assert design.sensing_beams.shape[1] <= 5
    assert_feasible(problem, design)


@pytest.fixture(scope="module")
def best():
    return get_precoder("r-ipm").solve(BINDING)


@given(st.complex_numbers(max_magnitude=3), st.lists(st.floats(0, 1e4), min_size=3, max_size=3))
def test_any_multipliers_give_a_bound(best, offset, multipliers):
    scaled = BINDING.solvable
    columns = scaled.directions @ np.array([[1, offset], [0, 1]])
    weight = (columns * BINDING.criterion.weights) @ columns.conj().T
    assert bound_on_trace(scaled, weight, np.array(multipliers), np.zeros(1)) * scaled.unit_power >= 1 / best.objective


@pytest.mark.parametrize("name", ["zf", "min-power"])
def test_the_baselines_aim_the_rest_at_the_target(name, best):
    design = get_precoder(name).solve(BINDING)
    assert_feasible(BINDING, design)
    assert design.sinr == pytest.approx(50)
    assert best.objective < design.objective < 2 * best.objective


@pytest.mark.parametrize("name", ["r-bal", "bal"])
def test_other_precoders_name_those_that_can(name):
    with pytest.raises(isacsim.InputError, match=r"does not handle point targets.*r-dual"):
        get_precoder(name).solve(BINDING)
