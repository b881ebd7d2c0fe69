"""Limits and channel errors, against a textbook program in CVXPY and against closed forms."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacsim
from isacsim import BeamformingProblem, FisherCriterion, InfeasibleError, InputError, Limit, RDualPrecoder, get_precoder
from tests.support.checks import assert_case_truthful, assert_feasible, measure
from tests.support.hard_limits import KINDS, hard_case
from tests.support.hard_problems import point_jacobians, rayleigh, steering

RNG = np.random.default_rng(3)
H, ROOTS = rayleigh(RNG, 5, 2) * [1, 0.6], 0.04 * rayleigh(RNG, 2, 5, 2)
JACOBIANS = point_jacobians(5, 6, [0.3], [0.2])
POINT = FisherCriterion(JACOBIANS, [1, 0, 0])
A, B = steering(5, [0.55, -0.6]).T
ADDED = {
    "protected": {"limits": [Limit(A, at_most=2.0)]},
    "lit": {"limits": [Limit(B, at_least=130.0)]},
    "stations": {"limits": [Limit(np.diag([1, 1, 0, 0, 0]), at_most=12.0), Limit(A, at_least=5.0, at_most=9.0)]},
    "equality": {"limits": [Limit(B, at_least=110.0, at_most=110.0)]},
    "indefinite": {"limits": [Limit(np.outer(A, A.conj()) - 0.3 * np.outer(B, B.conj()), at_most=0.0)]},
    "errors": {"error_covariance": ROOTS @ ROOTS.conj().mT},
    "all": {"limits": [Limit(A, at_most=8.0)], "error_covariance": ROOTS @ ROOTS.conj().mT, "per_antenna": True},
}
CASES = list(itertools.product(ADDED, ["extended", "point"]))


def posed(added, target, users=2):
    options = {key: value for key, value in ADDED[added].items() if users or key != "error_covariance"}
    return BeamformingProblem(H[:, :users], 60.0, 12.0, 1.0, POINT if target == "point" else None, **options)


def textbook_optimum(problem, zero_forcing=False):
    """The semidefinite relaxation as a paper would write it, or its restriction to zero forcing."""
    size, users = problem.channel.shape
    if zero_forcing:
        inverse, null = np.linalg.pinv(problem.channel.conj().T), np.linalg.svd(problem.channel).U[:, users:]
        inner = cp.Variable((size - users,) * 2, hermitian=True)
        blocks = [cp.Variable(nonneg=True) * np.outer(beam, beam.conj()) for beam in inverse.T]
        blocks, constraints = [*blocks, null @ inner @ null.conj().T], [inner >> 0]
    else:
        blocks = [cp.Variable((size, size), hermitian=True) for _ in range(users + 1)]
        constraints = [block >> 0 for block in blocks]
    total = sum(blocks)

    def trace(matrix):
        return cp.real(cp.trace(matrix @ total))

    constraints.append(cp.real(cp.diag(total)) <= 12 if problem.per_antenna else trace(np.eye(size)) <= 60)
    for user, h in enumerate(problem.channel.T):
        leakage = 0 if problem.error_covariance is None else trace(problem.error_covariance[user])
        constraints.append(cp.real(h.conj() @ ((1 + 1 / 12) * blocks[user] - total) @ h) - leakage >= 1)
    for limit in problem.limits:
        constraints += [] if limit.at_most is None else [trace(limit.matrix) <= limit.at_most]
        constraints += [] if limit.at_least is None else [trace(limit.matrix) >= limit.at_least]
    if problem.criterion is POINT:
        fisher = cp.bmat([[trace(one.conj().T @ other) for other in JACOBIANS] for one in JACOBIANS]) / 1e3
        objective, unit = cp.matrix_frac(np.eye(3)[0], (fisher + fisher.T) / 2), 1e-3
    else:
        real = cp.bmat([[cp.real(total), -cp.imag(total)], [cp.imag(total), cp.real(total)]])
        objective, unit = cp.matrix_frac(np.eye(2 * size), (real + real.T) / 2), 0.5
    return unit * cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("added", "target"), CASES)
def test_the_solvers_find_the_textbook_optimum(added, target):
    problem = posed(added, target)
    optimum, free = textbook_optimum(problem), BeamformingProblem(H, 60.0, 12.0, 1.0, problem.criterion)
    assert optimum > 1.001 * RDualPrecoder().solve(free).objective  # what was added binds
    for name in ["r-dual", "ipm"] if problem.per_antenna else ["r-dual", "ipm", "r-ipm"]:
        design = get_precoder(name).solve(problem)
        assert_feasible(problem, design)
        assert (name, design.status, design.objective) == (name, "optimal", pytest.approx(optimum, rel=1e-4))
        assert design.lower_bound <= optimum * (1 + 1e-5)


@pytest.mark.parametrize(("added", "target"), [("lit", "extended"), ("all", "extended"), ("all", "point")])
def test_sdpa_agrees(added, target):
    pytest.importorskip("sdpap")
    design = get_precoder("ipm", solver="SDPA").solve(posed(added, target))
    assert design.status == "optimal"
    assert design.objective == pytest.approx(RDualPrecoder().solve(posed(added, target)).objective, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("added", "target"), itertools.product(["stations", "lit", "errors"], ["extended", "point"]))
def test_optimal_zero_forcing_is_the_textbook_one(added, target):
    problem = posed(added, target)
    design = get_precoder("zf-optimal").solve(problem)
    assert_feasible(problem, design)
    assert design.objective == pytest.approx(textbook_optimum(problem, zero_forcing=True), rel=1e-4)


@pytest.mark.parametrize("name", ["r-dual", "ipm"])
@pytest.mark.parametrize("most", [3.0, 1e-4])
def test_a_radar_alone_under_one_limit_has_the_closed_form(name, most):
    """The limited direction gets the limit, and the other four share the rest."""
    problem = BeamformingProblem(np.zeros((5, 0)), 60.0, 1, 1, limits=[Limit(A / 5**0.5, at_most=most)])
    design = get_precoder(name).solve(problem)
    assert_feasible(problem, design)
    assert (design.status, design.user_beams.shape) == ("optimal", (5, 0))
    assert design.objective == pytest.approx(1 / most + 16 / (60 - most), rel=design.tolerance)


@pytest.mark.parametrize("target", ["extended", "point"])
def test_per_antenna_power_is_a_limit_for_each_antenna(target):
    problem = posed("protected", target).replace(limits=[Limit(axis, at_most=12.0) for axis in np.eye(5)])
    flagged = RDualPrecoder().solve(problem.replace(limits=[], per_antenna=True))
    assert RDualPrecoder().solve(problem).objective == pytest.approx(flagged.objective, rel=2e-6)


@pytest.mark.parametrize(
    ("added", "target"), itertools.product(["protected", "lit", "errors", "all"], ["extended", "point"])
)
@pytest.mark.parametrize("name", ["min-power", "beampattern", "max-echo", "robust", "max-min-rate", "energy-efficient"])
def test_the_other_precoders_keep_them(name, added, target):
    problem = posed(added, target).replace(scene=isacsim.Scene(isacsim.LinearArray(5), [17], [0], -35))
    design = get_precoder(name, **{"max_iterations": 15} if name == "energy-efficient" else {}).solve(problem)
    assert_feasible(problem, design)
    assert design.status in ("feasible", "optimal")
    assert "not certified" not in design.message
    assert design.objective >= RDualPrecoder().solve(problem).lower_bound


@pytest.mark.parametrize("target", ["extended", "point"])
def test_zero_forcing_makes_up_for_what_leaks(target):
    problem = posed("errors", target)
    design = get_precoder("zf").solve(problem)
    assert measure(problem, design)[:2] == (pytest.approx([12, 12]), pytest.approx(60))


def test_a_precoder_that_cannot_keep_them_refuses_or_is_violated():
    with pytest.raises(InputError, match="cannot keep limits"):
        get_precoder("r-bal").solve(posed("lit", "extended"))
    design = get_precoder("r-bal").solve(posed("errors", "extended"))
    assert (design.status, "ignores the channels' error" in design.message) == ("violated", True)


def test_a_design_of_ones_own_is_checked_against_the_limits():
    free = RDualPrecoder().solve(posed("protected", "point").replace(limits=[]))
    problem = free.problem.replace(limits=[Limit(B, at_most=1e4), Limit(A, at_most=2.0, name="the hospital")])
    design = isacsim.Design(problem, free.user_beams, free.sensing_beams)
    assert (design.status, design.message[:22]) == ("violated", "the hospital is missed")


@pytest.mark.parametrize("target", ["extended", "point"])
@pytest.mark.parametrize("name", ["r-dual", "ipm", "zf"])
def test_only_the_limits_that_conflict_are_named(name, target):
    near = steering(5, [0.56])[:, 0]
    limits = [Limit(B, at_most=100), Limit(A, at_most=1, name="dark"), Limit(B, at_least=1), Limit(near, at_least=50)]
    problem = posed("lit", target).replace(limits=limits)
    assert problem.minimum_power < problem.power
    assert not problem.is_feasible
    with pytest.raises(InfeasibleError, match="dark; limit 3") as caught:
        get_precoder(name).solve(problem)
    assert caught.value.limits == ("dark", "limit 3")


@pytest.mark.parametrize(("factor", "is_feasible"), [(1 + 1e-6, True), (1 - 1e-6, False)])
def test_the_edge_of_feasibility_is_found(factor, is_feasible):
    """One user needs a received power of 12, so a limit along its own channel must allow that."""
    problem = BeamformingProblem(H[:, :1], 60.0, 12.0, 1.0, POINT, limits=[Limit(H[:, 0], at_most=12 * factor)])
    assert problem.is_feasible == is_feasible
    if is_feasible:
        assert RDualPrecoder().solve(problem).status == "optimal"


@pytest.mark.parametrize("target", ["extended", "point"])
@given(st.integers(0, 10**5), st.booleans())
def test_an_equality_is_certified(target, seed, is_full_power):
    """On the power towards a direction, or on the whole budget. Neither leaves the feasible set an interior."""
    rng, free = np.random.default_rng(seed), posed("lit", target).replace(limits=[])
    free = free.replace(channel=rayleigh(rng, 5, 2))
    free, a = free.replace(power=free.minimum_power * rng.choice([1.5, 50])), steering(5, [rng.uniform(-1, 1)])[:, 0]
    level = Limit(a, at_most=1).value(get_precoder("min-power").solve(free.replace(criterion=None)).beams)
    limit = Limit(np.eye(5), at_least=free.power) if is_full_power else Limit(a, at_least=level, at_most=level)
    design = RDualPrecoder().solve(free.replace(limits=[limit]))
    assert_feasible(design.problem, design)
    assert design.status == "optimal"


def test_errors_leave_a_point_target_few_sensing_streams():
    problem = posed("errors", "point")
    design = RDualPrecoder().solve(problem)
    assert (problem.solvable.rank, design.sensing_beams.shape[1], design.status) == (5, 2, "optimal")


def test_sub_bands_may_differ_in_their_limits_and_errors():
    problems = [posed(added, "point") for added in ("protected", "errors", "stations")]
    problems.append(BeamformingProblem(H[::-1], 30.0, 5.0, 1.0, POINT))
    ours, theirs = (get_precoder(name).solve_subbands(problems) for name in ("r-dual", "r-ipm"))
    for problem, part in zip(problems, ours.subbands, strict=True):
        assert_feasible(problem, part)
    assert (ours.status, theirs.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(st.integers(0, 10**5))
def test_hard_problems_get_a_certified_optimum(kind, seed):
    case = hard_case(seed, kind, 6)
    design = RDualPrecoder().solve(case.problem)
    assert_case_truthful(case, design, rounding=1e-8)
    assert design.status == "optimal"


def test_nearly_parallel_users_with_errors_get_no_false_bound():
    """Here M is a difference of terms that are 1e16 times its smallest eigenvalue."""
    case = hard_case(2001968, "extended, errors")
    assert_case_truthful(case, RDualPrecoder().solve(case.problem), rounding=1e-8)


@pytest.mark.parametrize(("added", "target"), CASES)
def test_a_solve_that_is_cut_short_keeps_the_limits(added, target):
    problem = posed(added, target)
    design = RDualPrecoder(max_iterations=2).solve(problem)
    assert_feasible(problem, design)
    assert (design.status, design.stop_reason) == ("feasible", isacsim.StopReason.MAX_ITERATIONS)
    assert design.lower_bound <= RDualPrecoder().solve(problem).objective


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Limit(A), "needs at_most"),
        (lambda: Limit(A, at_most=-3), "linear, not in dB"),
        (lambda: Limit(A, at_most=1, at_least=2), "Swap"),
        (lambda: Limit([[0, 1], [0, 0]], at_most=1), "not Hermitian"),
        (lambda: posed("lit", "point").replace(limits=[Limit([1, 1], at_most=1)]), "for 2 antennas"),
        (lambda: posed("lit", "point").replace(error_covariance=-np.array([np.eye(5)] * 2)), "negative eigenvalue"),
        (lambda: posed("lit", "point").replace(error_covariance=np.eye(5)), "must be .users"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
