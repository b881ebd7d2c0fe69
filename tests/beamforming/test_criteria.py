import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import AngleCriterion, FisherCriterion, InputError
from isacsim.beamforming.criteria import ResponseCriterion
from tests.support.hard_problems import point_jacobians, rayleigh, steering

seeds = st.integers(0, 10**6)
BEAMS = rayleigh(np.random.default_rng(0), 8, 5)


def test_the_information_matches_finite_differences_of_the_echo():
    truth = np.array([-0.4, 1.0, 0.5, 0.1, -0.3, 0.8, 0.2, 0.4, 0.0])  # angle and amplitude of each target

    def echo(unknowns):
        angles, real, imaginary = unknowns.reshape(3, 3).T
        return ((steering(10, angles) * (real + 1j * imaginary)) @ steering(8, angles).conj().T @ BEAMS).ravel()

    slopes = np.array([(echo(truth + step) - echo(truth - step)) / 2e-6 for step in 1e-6 * np.eye(9)])
    expected = (slopes.conj() @ slopes.T).real
    criterion = FisherCriterion(point_jacobians(8, 10, truth[::3], truth[1::3] + 1j * truth[2::3]), [1, 0, 0] * 3)
    assert criterion.information(BEAMS) == pytest.approx(expected, abs=1e-8 * expected.max())
    assert criterion.variances(BEAMS) == pytest.approx(np.linalg.inv(expected).diagonal(), rel=1e-6)
    assert criterion.objective(BEAMS) == pytest.approx(np.linalg.inv(expected).diagonal()[::3].sum(), rel=1e-6)


@given(seeds, st.sampled_from([1, 3, 11, 40]), st.sampled_from([2, 300]))
def test_any_rank_units_and_prior_give_the_dense_variances(seed, rank, columns):
    rng = np.random.default_rng(seed)
    jacobians, beams = rayleigh(rng, 4, 30, rank) @ rayleigh(rng, rank, 50), rayleigh(rng, 50, columns)
    root, units = 30 * rng.normal(size=(4, 2)), 10 ** rng.uniform(-12, 12, 4)
    rows = (jacobians @ beams).reshape(4, -1)
    expected = np.linalg.inv(root @ root.T + (rows.conj() @ rows.T).real).diagonal()
    criterion = FisherCriterion(jacobians * units[:, None, None], prior=root @ root.T * units * units[:, None])
    assert criterion.variances(beams) * units**2 == pytest.approx(expected, rel=1e-9, abs=0)
    assert criterion.directions.shape == (50, rank)
    assert 0 < criterion.floor(50, np.linalg.norm(beams) ** 2) <= criterion.objective(beams)


def test_only_what_is_undetermined_is_infinite():
    jacobians = point_jacobians(8, 10, [0.3, 0.3, -0.5], [1e-7, 2e-7j, 1e-7])
    assert np.isinf(FisherCriterion(jacobians).variances(BEAMS)).tolist() == [False, True, True] * 2 + [False] * 3
    twins = FisherCriterion(point_jacobians(8, 10, [0.3, np.pi - 0.3], [1e-7, 1e-7]), [1, 0, 0] * 2)
    assert twins.objective(BEAMS) == twins.floor(8, 1) == np.inf
    alone = FisherCriterion(jacobians[6:], [1, 0, 0])
    idle = FisherCriterion([*jacobians[6:], jacobians[7], 0 * jacobians[7]], [1, 0, 0, 0, 0])
    assert idle.objective(BEAMS) == pytest.approx(alone.objective(BEAMS))
    assert alone.objective(np.linalg.qr(alone.directions, "complete").Q[:, 2:]) == np.inf


@given(seeds, st.integers(1, 9), st.integers(2, 9))
def test_the_angle_criterion_is_a_fisher_criterion(seed, tx, rx):
    rng = np.random.default_rng(seed)
    (a, da), (b, db), beams = rayleigh(rng, 2, tx), rayleigh(rng, 2, rx), rayleigh(rng, tx, 3)
    angle, response = AngleCriterion(a, da, b, db), np.outer(b, a.conj())
    general = FisherCriterion([np.outer(db, a.conj()) + np.outer(b, da.conj()), response, 1j * response], [1, 0, 0])
    assert angle.information(beams) == pytest.approx(general.information(beams), abs=1e-9)
    assert angle.objective(beams) == pytest.approx(general.objective(beams))
    assert 0.8 * angle.floor(tx, 3) <= general.floor(tx, 3) <= angle.floor(tx, 3)


def test_keys_follow_the_content():
    class Own(ResponseCriterion):
        def objective(self, beams):
            return 1.0

    def criteria():
        jacobians = point_jacobians(8, 10, [0.3], [1])
        fisher = [(jacobians,), (2 * jacobians,), (jacobians, [1, 0, 0]), (jacobians, None, np.eye(3))]
        angle = [AngleCriterion(*BEAMS.T[:4]), AngleCriterion(*BEAMS.T[1:])]
        return [ResponseCriterion(), *angle, *(FisherCriterion(*arguments) for arguments in fisher), Own()]

    assert len({criterion.key for criterion in criteria() + criteria()}) == 9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"jacobians": np.ones((2, 4))}, "parameters, rows, tx_antennas"),
        ({"jacobians": np.full((2, 1, 4), np.nan)}, "NaN"),
        ({"jacobians": "A"}, "numbers"),
        ({"weights": [1]}, "for 2 parameters"),
        ({"weights": [1, -1]}, "0 for a nuisance"),
        ({"weights": [0, 0]}, "positive for at least one"),
        ({"prior": [[1, 2], [2, 1]]}, "semidefinite"),
        ({"prior": [[1, 1], [0, 1]]}, "symmetric"),
        ({"prior": 1j * np.eye(2)}, "real"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        FisherCriterion(**{"jacobians": np.ones((2, 1, 4))} | changes)
