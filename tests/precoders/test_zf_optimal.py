import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import brentq

import isacsim
from isacsim import BeamformingProblem, FisherCriterion, InfeasibleError, InputError, ZeroForcingPrecoder
from isacsim.precoders.zf_optimal import OptimalZeroForcingPrecoder
from tests.support.checks import assert_band_truthful, assert_feasible, assert_truthful
from tests.support.hard_problems import hard_band, point_jacobians, rayleigh
from tests.support.known_optima import load_cases, problem_of
from tests.support.models import small_scenario

OURS, PLAIN = OptimalZeroForcingPrecoder(), ZeroForcingPrecoder()


def near_far(seed, antennas, users, criterion=None, per_antenna=False):
    """With real path loss. The budget is 1.6 times what zero forcing needs, so that some floors bind."""
    channel = 1e-6 * rayleigh(np.random.default_rng(seed), antennas, users) * np.geomspace(1, 8, users)
    spent = (abs(np.linalg.pinv(channel.conj().T)) ** 2).sum(axis=1) * 10 * 1e-10
    needed = antennas * spent.max() if per_antenna else spent.sum()
    return BeamformingProblem(channel, 1.6 * needed, 10.0, 1e-10, criterion, per_antenna)


def directions_and_floors(problem):
    inverse = np.linalg.pinv(problem.channel.conj().T)
    lengths = np.linalg.norm(inverse, axis=0)
    return inverse / lengths, problem.sinr * problem.noise * lengths**2


def modelled(problems, jacobians=None, weights=None, prior=0):
    """The optimum of a plain CVXPY model, in units of the first sub-band's power for each antenna."""
    unit, covariances, constraints = problems[0].power / problems[0].tx_antennas, [], []
    for problem in problems:
        (directions, floors), null = directions_and_floors(problem), null_space(problem.channel.conj().T)
        powers = cp.Variable(problem.users)
        covariance = directions @ cp.diag(powers) @ directions.conj().T
        if null.size:
            sensing = cp.Variable((null.shape[1],) * 2, hermitian=True)
            covariance, constraints = covariance + null @ sensing @ null.conj().T, [*constraints, sensing >> 0]
        spent = cp.real(cp.diag(covariance))
        spent = problem.tx_antennas * spent if problem.per_antenna else cp.sum(spent)
        constraints += [powers >= floors / unit, spent <= problem.power / unit]
        covariances.append(covariance)
    if jacobians is None:
        real, imaginary = cp.real(covariances[0]), cp.imag(covariances[0])
        objective = cp.tr_inv(cp.bmat([[real, -imaginary], [imaginary, real]])) / 2
    else:
        size, information = len(weights), cp.Variable((len(weights),) * 2, symmetric=True)
        traces = sum(
            cp.real(np.einsum("ima,jmb->ijba", own.conj(), own).reshape(size**2, -1) @ cp.vec(covariance, order="C"))
            for own, covariance in zip(jacobians, covariances, strict=True)
        )
        constraints.append(information == prior / unit + cp.reshape(traces, (size, size), order="C"))
        objective = cp.matrix_frac(np.diag(np.sqrt(weights)), information)
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL") / unit


@pytest.mark.parametrize(("antennas", "users"), [(8, 3), (5, 1), (4, 4), (1, 1), (64, 8)])
def test_it_matches_the_closed_form(antennas, users):
    problem = near_far(1, antennas, users)
    directions, floors = directions_and_floors(problem)
    costs = 1 / abs(np.vecdot(problem.channel / np.linalg.norm(problem.channel, axis=0), directions, axis=0)) ** 2
    spare = antennas - users
    level = brentq(lambda x: np.maximum(floors, costs**0.5 * x).sum() + spare * x - problem.power, 0, 2 * problem.power)
    powers = np.maximum(floors, costs**0.5 * level)
    design = OURS.solve(problem)
    assert_truthful(problem, design)
    assert design.objective == pytest.approx((costs / powers).sum() + spare / level, rel=1e-9)
    np.testing.assert_allclose(design.sinr, problem.sinr * powers / floors, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize(("antennas", "users", "targets"), [(5, 2, 0), (3, 3, 0), (5, 2, 1), (6, 3, 2), (3, 3, 1)])
def test_it_matches_a_cvxpy_model(antennas, users, targets, per_antenna):
    jacobians, weights, criterion = None, np.array([1, 0, 0] * targets), None
    if targets:
        jacobians = 0.1 * point_jacobians(antennas, 6, [0.3, -0.5][:targets], [1, 0.5j][:targets])[None]
        criterion = FisherCriterion(jacobians[0], weights)
    problem = near_far(2, antennas, users, criterion, per_antenna)
    band = OURS.solve_subbands([problem])
    assert_band_truthful([problem], jacobians, weights, band)
    assert band.objective == pytest.approx(modelled([problem], jacobians, weights), rel=2e-5)
    assert (band.status, band.message) == ("feasible", "")
    heard = abs(problem.channel.conj().T @ band.subbands[0].beams) ** 2
    np.testing.assert_allclose(heard.sum(axis=1), heard.diagonal(), rtol=1e-12)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("per_antenna", [False, True])
def test_subbands_are_designed_jointly(per_antenna):
    """No sub-band determines the delay alone."""
    plain, weights, prior = 0.1 * point_jacobians(4, 5, [0.2], [1]), np.array([3, 0, 0, 1]), np.diag([2e3, 0, 0, 0])
    jacobians = np.array([[*plain, 1j * frequency * plain[1]] for frequency in (-1, 0, 1)])
    criteria = [FisherCriterion(own, weights, prior) for own in jacobians]
    problems = [near_far(seed, 4, 2, criterion, per_antenna) for seed, criterion in enumerate(criteria)]
    band = OURS.solve_subbands(problems)
    assert_band_truthful(problems, jacobians, weights, band, prior)
    assert band.objective == pytest.approx(modelled(problems, jacobians, weights, prior), rel=2e-5)


def test_it_is_near_the_optimum_on_sionna_channels():
    cases = load_cases("sionna").values()
    ours, plain = (
        np.array([precoder.solve(problem_of(case)).objective / case["upper"] for case in cases])
        for precoder in (OURS, PLAIN)
    )
    assert (np.median(ours), ours.max()) == pytest.approx((1.016, 1.165), abs=1e-3)
    assert plain.max() > 5000


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6), st.sampled_from([(False, False, 1), (False, True, 1), (True, False, 1), (True, False, 2)])
)
def test_it_is_never_worse_than_zf_and_as_truthful(seed, kind):
    problems, _, _ = hard_band(seed, 4, *kind)
    ours, plain = OURS.solve_subbands(problems), PLAIN.solve_subbands(problems)
    assert ours.objective <= plain.objective
    assert (ours.status == "violated") == (plain.status == "violated")
    if ours.status != "violated":
        for problem, design in zip(problems, ours.subbands, strict=True):
            assert_feasible(problem, design)


def test_it_says_why_zero_forcing_fails():
    close = BeamformingProblem([[1, 1], [0, 0.1], [0, 0]], 10, 0.5, 1)
    design = OURS.solve(close)
    assert design.status == "violated"
    assert "zero forcing needs 10.05 times the budget" in design.message
    assert "dependent" in OURS.solve(BeamformingProblem([[1, 2], [1, 2]], 10, 0.5, 1)).message
    with pytest.raises(InfeasibleError):
        OURS.solve(BeamformingProblem(close.channel, 0.1, 0.5, 1))


def test_a_subband_that_does_not_fit_leaves_the_others_at_their_best():
    criterion = FisherCriterion(point_jacobians(3, 4, [0.2], [1]), [1, 0, 0])
    fits = near_far(0, 3, 2, criterion)
    band = OURS.solve_subbands([fits, BeamformingProblem([[1, 1], [0, 0.1], [0, 0]], 10, 0.5, 1, criterion)])
    assert band.status == "violated"
    assert "in sub-band 1, zero forcing needs" in band.message
    assert band.subbands[0].objective == pytest.approx(OURS.solve(fits).objective)


def test_targets_that_no_beams_tell_apart_have_an_infinite_objective():
    criterion = FisherCriterion(point_jacobians(4, 4, [0.2, 0.2], [1, 1]))
    assert OURS.solve(near_far(0, 4, 2, criterion)).objective == np.inf


def test_it_refuses_what_it_cannot_do():
    class Own(isacsim.Criterion):
        def objective(self, beams):
            return 1.0

    with pytest.raises(InputError, match="does not know the objective"):
        OURS.solve(near_far(0, 4, 2, Own()))
    with pytest.raises(InputError, match="BeamformingProblem"):
        OURS.solve(np.eye(2))


def test_in_a_run_it_lies_between_the_optimum_and_zf():
    rows = isacsim.simulate(small_scenario(sinr_db=10), 4, precoders=["r-dual", OURS, "zf"], progress=False).trials
    crb = rows.pivot(index="trial", columns="precoder", values="crb")
    assert ((crb["r-dual"] < crb["zf-optimal"]) & (crb["zf-optimal"] < crb["zf"])).all()


def test_it_does_not_import_cvxpy():
    code = (
        "import sys, isacsim; from isacsim.precoders.zf_optimal import OptimalZeroForcingPrecoder as Z\n"
        "for criterion, each in [(None, False), (None, True), (isacsim.FisherCriterion([[[1, 2, 3]]]), False)]:\n"
        "    Z().solve(isacsim.BeamformingProblem([[1], [1], [2]], 9, 2, 1, criterion, each))\n"
        "sys.exit('cvxpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
