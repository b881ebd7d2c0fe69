"""Mean and convex criteria, warm starts, and the baselines that optimise an objective of their own."""

import cvxpy as cp
import numpy as np
import pytest

import isacsim
from isacsim import (
    BeamformingProblem,
    ConvexCriterion,
    FisherCriterion,
    InputError,
    Limit,
    MeanCriterion,
    RDualPrecoder,
    get_precoder,
)
from tests.support.checks import assert_feasible
from tests.support.hard_limits import crb, function_of
from tests.support.hard_problems import point_jacobians, rayleigh, steering

H = rayleigh(np.random.default_rng(4), 6, 2)
VECTORS, SHARES = steering(6, np.linspace(-0.3, 0.5, 5)).T / 20**0.5, np.array([2, 4, 1, 2, 6])
EXPRESSIONS = {
    "reciprocal": lambda z: SHARES @ cp.inv_pos(z),
    "echo-power": lambda z: -SHARES @ z,
    "information": lambda z: -SHARES @ cp.log1p(z),
    "pattern": lambda z: cp.sum_squares(z - SHARES) / 5 + 0.01,
}
NODES = [point_jacobians(6, 8, [angle], [0.1]) for angle in (-0.2, 0.1, 0.35)]
MEAN = MeanCriterion([FisherCriterion(node, [1, 0, 0]) for node in NODES], [1, 2, 1])


def posed(criterion, **options):
    return BeamformingProblem(H, 20.0, 25.0, 1.0, criterion, **options)


@pytest.mark.parametrize("kind", EXPRESSIONS)
@pytest.mark.parametrize("bands", [1, 2])
def test_cvxpy_finds_the_same_optimum(kind, bands):
    criterion = ConvexCriterion(VECTORS / bands**0.5, function_of(kind, SHARES), EXPRESSIONS[kind])
    problems = [posed(criterion), posed(criterion).replace(channel=H[::-1], power=24.0)][:bands]
    ours, theirs = (get_precoder(name).solve_subbands(problems) for name in ("r-dual", "ipm"))
    assert (ours.status, theirs.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    assert min(part.sinr.min() for part in ours.subbands) == pytest.approx(25, rel=1e-3)
    assert max(ours.lower_bound, theirs.lower_bound) <= min(ours.objective, theirs.objective) + 1e-9


@pytest.mark.parametrize("solver", ["CLARABEL", "SDPA"])
def test_a_mean_has_the_optimum_of_the_semidefinite_program(solver):
    if solver == "SDPA":
        pytest.importorskip("sdpap")
    ours, theirs = RDualPrecoder().solve(posed(MEAN)), get_precoder("ipm", solver=solver).solve(posed(MEAN))
    assert (ours.status, theirs.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    each = [crb(node, np.array([1, 0, 0]), ours.beams) for node in NODES]
    assert ours.objective == pytest.approx(np.average(each, weights=[1, 2, 1]), rel=1e-9)


def test_many_nodes_are_condensed_without_changing_the_optimum():
    """Thirty copies of three nodes are the same criterion, and have far more vectors than dimensions."""
    many = MeanCriterion(MEAN.criteria * 30, [1, 2, 1] * 30)
    assert RDualPrecoder().solve(posed(many)).objective == pytest.approx(RDualPrecoder().solve(posed(MEAN)).objective)


def test_the_published_cell_free_optimum():
    """From output/dist_data0.mat of github.com/umut-demirhan/Cell-free-ISAC-beamforming: two stations, five users."""

    def towards(x):
        return [np.exp(1j * np.pi * np.arange(16) * (x - station) / np.hypot(x - station, 50)) for station in (25, 75)]

    channel = np.transpose(
        [np.concatenate(towards(x)) for x in (53.873696, 89.363072, 38.674277, 84.533127, 94.736987)]
    )
    each = np.kron(np.eye(2), np.ones(16))
    criterion = ConvexCriterion(
        each * np.concatenate(towards(91.096907)),
        function_of("echo-power", np.full(2, 0.1)),
        lambda z: -0.1 * cp.sum(z),
    )
    limits = [Limit(np.diag(own), at_most=1.0) for own in each]
    problem = BeamformingProblem(channel, 2.0, 4.5136438, 1.0, criterion, limits=limits)
    design = RDualPrecoder().solve(problem)
    assert_feasible(problem, design)
    assert (design.status, -design.objective) == ("optimal", pytest.approx(2.2339766, rel=2e-6))


def test_a_missing_hessian_is_taken_from_differences():
    exact = function_of("reciprocal", SHARES)
    design = RDualPrecoder().solve(posed(ConvexCriterion(VECTORS, lambda z: exact(z) and (*exact(z)[:2], None))))
    assert design.status == "optimal"
    assert design.objective == pytest.approx(RDualPrecoder().solve(posed(ConvexCriterion(VECTORS, exact))).objective)


def test_a_criterion_that_wants_less_power_gets_it():
    design = RDualPrecoder().solve(posed(ConvexCriterion([np.eye(6)], lambda z: (z[0], np.ones(1), np.zeros((1, 1))))))
    assert (design.status, design.power) == ("optimal", pytest.approx(design.problem.minimum_power, rel=1e-6))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda z: (z @ z, 2.1 * z, 2 * np.eye(5)), "gradient is wrong"),
        (lambda z: (z @ z, 2 * z, np.eye(5)), "Hessian does not match"),
        (lambda z: (-z @ z, -2 * z, -2 * np.eye(5)), "negative curvature"),
        (lambda z: (-z @ z, -2 * z, None), "negative curvature"),
        (lambda z: (z[0] * z[1], np.r_[z[1], z[0], 0, 0, 0], None), "negative curvature"),
        (lambda z: None, "not defined at the beams"),
        (lambda z: z @ z, "must return"),
        (lambda z: (z @ z, 2 * z[:3], None), "shape"),
    ],
)
def test_a_wrong_function_is_refused(function, words):
    with pytest.raises(InputError, match=words):
        RDualPrecoder().solve(posed(ConvexCriterion(VECTORS, function)))


@pytest.mark.parametrize(
    ("expression", "words"),
    [(None, "Give the ConvexCriterion an expression"), (cp.sum, "the same F"), (cp.min, "convex")],
)
def test_ipm_needs_the_same_function_as_an_expression(expression, words):
    with pytest.raises(InputError, match=words):
        get_precoder("ipm").solve(posed(ConvexCriterion(VECTORS, function_of("reciprocal", SHARES), expression)))


@pytest.mark.parametrize("criterion", [MEAN, ConvexCriterion(VECTORS, function_of("information", SHARES))])
def test_the_baselines_lie_above_the_optimum(criterion):
    best, fair, plain = (get_precoder(name).solve(posed(criterion)) for name in ("r-dual", "zf-optimal", "zf"))
    assert_feasible(posed(criterion), fair)
    assert best.objective < fair.objective <= plain.objective


@pytest.mark.parametrize("criterion", [None, MEAN], ids=["extended", "mean"])
@pytest.mark.parametrize("options", [{}, {"per_antenna": True}, {"limits": [Limit(VECTORS[1], at_most=0.3)]}])
def test_a_warm_start_saves_steps_and_certifies_the_same(criterion, options):
    problem, solver = posed(criterion, **options), RDualPrecoder()
    moved = problem.replace(channel=H + 0.01 * rayleigh(np.random.default_rng(0), 6, 2))
    cold, warm = solver.solve(moved), solver.solve(moved, start=solver.solve(problem))
    assert_feasible(moved, warm)
    assert (warm.status, warm.objective) == ("optimal", pytest.approx(cold.objective, rel=1e-6))
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("criterion", [None, MEAN], ids=["extended", "mean"])
def test_a_useless_start_does_no_harm(criterion):
    solver, problem = RDualPrecoder(), posed(criterion)
    others = [
        problem.replace(channel=1e3 * H[::-1], power=1e-3),
        problem.replace(per_antenna=True),
        posed(None),
        posed(MEAN),
    ]
    for start in [*map(solver.solve, others), get_precoder("zf").solve(problem)]:
        design = solver.solve(problem, start=start)
        assert (design.status, design.objective) == (
            "optimal",
            pytest.approx(solver.solve(problem).objective, rel=1e-6),
        )
    with pytest.raises(isacsim.InfeasibleError):
        solver.solve(problem.replace(power=0.5 * problem.minimum_power), start=solver.solve(problem))
    with pytest.raises(InputError, match="other numbers of antennas"):
        solver.solve(problem.replace(channel=H[:, :1], sinr=1, noise=1), start=solver.solve(problem))


def test_a_rate_search_refuses_a_negative_criterion():
    with pytest.raises(InputError, match="needs a positive criterion"):
        get_precoder("sum-rate").solve(posed(ConvexCriterion(VECTORS, function_of("echo-power", SHARES))))


def test_max_echo_has_the_closed_form_for_one_user():
    """One beam gives the user just its threshold, and turns from there as far as it can towards the target."""
    array, h = isacsim.LinearArray(6), H[:, 0]
    problem = BeamformingProblem(
        h[:, None], 20.0, 15 * np.vdot(h, h).real, 1.0, scene=isacsim.Scene(array, [-35], [0], None)
    )
    design, a = get_precoder("max-echo").solve(problem), array.steering(-35)
    along = abs(np.vdot(h, a)) / np.linalg.norm(h)
    expected = (15**0.5 * along + 5**0.5 * (6 - along**2) ** 0.5) ** 2
    assert isacsim.beampattern(design.beams, array, [-35])[0] == pytest.approx(expected, rel=2e-6)
    assert (design.status, design.message) == ("feasible", "optimal for its own objective, the echo power")


@pytest.mark.parametrize(("gains_db", "lit"), [((0, -6), -30), ((-6, 0), 30)])
def test_max_echo_lights_the_stronger_target(gains_db, lit):
    array = isacsim.LinearArray(8)
    problem = BeamformingProblem(
        np.zeros((8, 0)), 2.0, 1, 1, scene=isacsim.Scene(array, [-30, 30], [0, 0], None, None, 1, gains_db)
    )
    assert isacsim.beampattern(get_precoder("max-echo").solve(problem).beams, array, [lit]) == pytest.approx(
        16, rel=1e-5
    )
