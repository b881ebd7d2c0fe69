import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import BeamformingProblem
from isacsim.beamforming.design import sinr_of
from isacsim.solvers.dual import DualPoint
from isacsim.solvers.isotropic import degenerate_beams, isotropic_beams
from isacsim.solvers.recovery import from_covariances, rank_one
from tests.support.hard_problems import hard_problem, rayleigh
from tests.support.known_optima import load_cases, problem_of

seeds = st.integers(0, 10**6)
KNOWN = list(load_cases("small", "binding", "corner", most_users=8).values())


def random_covariances(rng, count, rank):
    factors = rayleigh(rng, count, rank, rank)
    return factors @ factors.conj().swapaxes(1, 2)


@given(seeds, st.sampled_from(range(len(KNOWN))), st.floats(-3, 2))
def test_any_dual_point_bounds_the_known_optimum(seed, index, log_scale):
    scaled = problem_of(KNOWN[index]).reduced
    factor = 10**log_scale * rayleigh(np.random.default_rng(seed), scaled.rank, scaled.rank)
    assert DualPoint(scaled, factor).bound / scaled.unit_power <= KNOWN[index]["upper"] * (1 + 1e-8)


@given(seeds, st.floats(-3, 1))
def test_any_covariances_become_feasible_beams(seed, log_scale):
    problem = hard_problem(seed, most_users=5)
    scaled = problem.reduced
    covariances = 10**log_scale * random_covariances(np.random.default_rng(seed), problem.users, scaled.rank)
    beams = from_covariances(scaled, problem.require_feasible().beams, covariances).matrix
    assert (sinr_of(scaled.channel, beams, scaled.noise) >= problem.sinr * (1 - 1e-7)).all()
    assert (abs(beams) ** 2).sum() <= scaled.antennas * (1 + 1e-12)


def test_rank_one_extraction_keeps_the_covariance_and_the_sinr():
    rng = np.random.default_rng(0)
    scaled, covariances = BeamformingProblem(rayleigh(rng, 6, 3), 1, 100, 1).reduced, random_covariances(rng, 3, 3)
    beams = np.hstack(rank_one(scaled, covariances))
    received = np.einsum("ik,jil,lk->kj", scaled.channel.conj(), covariances, scaled.channel).real
    expected = received.diagonal() / (received.sum(axis=1) - received.diagonal() + scaled.noise)
    assert beams @ beams.conj().T == pytest.approx(covariances.sum(axis=0))
    assert sinr_of(scaled.channel, beams, scaled.noise) == pytest.approx(expected)


@pytest.mark.parametrize("find", [degenerate_beams, lambda scaled: isotropic_beams(scaled, scaled)])
def test_one_user_is_served_isotropically_just_when_its_share_suffices(find):
    channel = np.ones((4, 1))  # P |h|^2 / N = 8
    assert find(BeamformingProblem(channel, 8, 7.99, 1).reduced).objective == pytest.approx(4)
    assert find(BeamformingProblem(channel, 8, 8.01, 1).reduced) is None
