import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacsim
from isacsim import BeamformingProblem, InfeasibleError, InputError, LinearArray, PlanarArray, Scene
from isacsim.precoders.beampattern import BeampatternPrecoder
from isacsim.precoders.beampattern.pattern import mismatch_for
from tests.support.checks import assert_feasible
from tests.support.hard_problems import hard_band, hard_problem, rayleigh
from tests.support.models import small_scenario

GRID = np.arange(-90, 91)


def posed(array, users, azimuths, elevations=None, spare=1.5, per_antenna=False, seed=0):
    """Near and far users with real path loss, and `spare` times the least power."""
    channel = 1e-6 * rayleigh(np.random.default_rng(seed), array.size, users) * np.geomspace(1, 5, users)
    sinr = 8.0 if users <= array.size else 0.5
    needed = BeamformingProblem(channel, 1, sinr, 1e-10, None, per_antenna).minimum_power
    scene = Scene(array, azimuths, elevations or [0] * len(azimuths), None)
    return BeamformingProblem(channel, spare * needed, sinr, 1e-10, None, per_antenna, scene)


def pattern(design, *angles_deg):
    """Relative to that of the isotropic covariance."""
    steering = design.problem.scene.tx_array.steering(*angles_deg)
    return (abs(steering.conj().T @ design.beams) ** 2).sum(axis=1) / design.problem.power


def textbook_mismatch(problem, wanted):
    """The program as the papers state it, with a full covariance for each user, for a budget of 1."""
    size, steering = problem.tx_antennas, problem.scene.tx_array.steering(GRID)
    blocks = [cp.Variable((size, size), hermitian=True) for _ in range(problem.users + 1)]
    total, scale = sum(blocks), cp.Variable()
    constraints = [block >> 0 for block in blocks]
    constraints.append(cp.real(cp.diag(total)) == 1 / size if problem.per_antenna else cp.real(cp.trace(total)) == 1)
    channel = problem.channel * np.sqrt(problem.power / problem.noise)
    for h, block, sinr in zip(channel.T, blocks, problem.sinr, strict=False):
        constraints.append((cp.real(h.conj() @ ((1 + 1 / sinr) * block - total) @ h) - 1) / np.vdot(h, h).real >= 0)
    gains = cp.real(cp.sum(cp.multiply(steering.conj(), total @ steering), axis=0))
    return cp.Problem(cp.Minimize(cp.sum_squares(gains - scale * wanted)), constraints).solve(solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("antennas", "users", "azimuths", "width", "per_antenna"),
    [
        (6, 2, [20], 10, False),
        (6, 3, [-40, 15], 20, False),
        (6, 2, [20], 30, True),
        (5, 1, [0], 10, True),
        (3, 3, [20], 10, False),
        (3, 4, [20], 10, False),
    ],
)
def test_it_matches_the_textbook_program(antennas, users, azimuths, width, per_antenna):
    problem = posed(LinearArray(antennas), users, azimuths, per_antenna=per_antenna)
    design = BeampatternPrecoder(width_deg=width).solve(problem)
    assert_feasible(problem, design)
    assert (design.status, design.power) == ("feasible", pytest.approx(problem.power))
    assert design.message == "optimal for its own objective, the pattern's mismatch"
    if users <= antennas:  # with more users, many beams give the best pattern, and some leave all a surplus
        assert (design.sinr / problem.sinr).min() == pytest.approx(1, abs=1e-5)
    wanted = (abs(np.subtract.outer(azimuths, GRID)) <= width / 2).any(axis=0) * 1.0
    _, (mismatch,), *_ = np.linalg.lstsq(wanted[:, None], pattern(design, GRID))
    assert mismatch == pytest.approx(textbook_mismatch(problem, wanted), rel=2e-5)


@pytest.mark.parametrize(
    ("array", "target", "peak"),
    [
        (PlanarArray(3, 3), (21, -15), (21, -15)),
        (LinearArray(8), (45, 45), (30, 0)),  # on the same cone
        (LinearArray(8), (150, 0), (30, 0)),  # behind
        (PlanarArray(8, 1), (50, -20), (0, -20)),
        (LinearArray(4, polarization="dual"), (10, 0), (10, 0)),
        (LinearArray(8, spacing=0.25), (10, 0), (10, 0)),
    ],
)
def test_the_beam_is_where_the_array_sees_the_target(array, target, peak):
    """Also where power could be hidden: in the other polarisation, or in beams that point nowhere."""
    design = BeampatternPrecoder().solve(posed(array, 1, target[:1], target[1:], spare=1e3))
    everywhere = pattern(design, *np.reshape(np.meshgrid(GRID[::2], GRID[::2]), (2, -1)))
    assert pattern(design, peak[:1], peak[1:])[0] > max(0.75 * everywhere.max(), 2)


def test_the_default_width_is_ten_degrees_for_sixteen_antennas():
    scene = Scene(LinearArray(16), [20], [0], None)
    assert (mismatch_for(scene, None).rows == mismatch_for(scene, 10).rows).all()


@pytest.mark.parametrize("azimuths", [[], [0.5]])
def test_one_antenna_sends_all_its_power(azimuths):
    problem = posed(LinearArray(1), 1, azimuths)
    assert BeampatternPrecoder(width_deg=0.1).solve(problem).power == pytest.approx(problem.power)


def test_without_a_target_the_pattern_is_flat():
    np.testing.assert_allclose(
        pattern(BeampatternPrecoder().solve(posed(LinearArray(6), 2, [], spare=9)), GRID), 1, 1e-4
    )


def test_an_antenna_that_cannot_be_filled_is_left_below_its_limit():
    """Any power from the first antenna beyond the first user's beam would drown the second user."""
    scene = Scene(LinearArray(2), [0], [0], None)
    problem = BeamformingProblem([[1, 1], [0, 0.1]], 2000, [1, 5], 1, None, True, scene)
    design = BeampatternPrecoder().solve(problem)
    assert_feasible(problem, design)
    assert "spend only" in design.message
    assert design.power < 0.99 * problem.power


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6).filter(lambda seed: hard_problem(seed, 4).tx_antennas <= 8), st.booleans(), st.booleans())
def test_the_constraints_hold_on_hard_problems(seed, points, per_antenna):
    (hard,), _, _ = hard_band(seed, 4, points, per_antenna)
    scene = Scene(LinearArray(hard.tx_antennas), [10], [0], None)
    problem = BeamformingProblem(hard.channel, hard.power, hard.sinr, hard.noise, hard.criterion, per_antenna, scene)
    design = BeampatternPrecoder().solve(problem)
    assert_feasible(problem, design)
    assert design.objective == pytest.approx(problem.criterion.objective(design.beams), rel=1e-3)


def test_a_run_aims_it_at_the_target():
    scenario = small_scenario(target=isacsim.PointTarget(azimuth_deg=25), sinr_db=10)
    trial = isacsim.replay(isacsim.Study(scenario, precoders=[BeampatternPrecoder()]))
    assert trial.row["status"] == "feasible"
    assert abs(GRID[pattern(trial.design, GRID).argmax()] - 25) <= 2


def test_bad_input_is_refused():
    precoder, channel = BeampatternPrecoder(), np.eye(4, 2)
    with pytest.raises(InputError, match=r"scene=isacsim\.Scene"):
        precoder.solve(BeamformingProblem(channel, 9, 1, 1))
    with pytest.raises(InputError, match="has 5 antennas"):
        precoder.solve(BeamformingProblem(channel, 9, 1, 1, scene=Scene(LinearArray(5), [0], [0], None)))
    with pytest.raises(InputError, match="width_deg"):
        BeampatternPrecoder(width_deg=0)
    with pytest.raises(InfeasibleError):
        precoder.solve(posed(LinearArray(4), 2, [0], spare=0.9))
