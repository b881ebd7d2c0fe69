import pickle

import cvxpy as cp
import numpy as np
import pytest

from isacsim import BeamformingProblem, InfeasibleError, InputError
from tests.support.hard_problems import rayleigh
from tests.support.known_optima import load_cases, problem_of

H = rayleigh(np.random.default_rng(0), 4, 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channel": np.where(np.eye(4, 2), np.nan, H)}, r"channel\[0, 0\] is NaN"),
        ({"channel": H * [1, 0]}, "user 1 is zero"),
        ({"channel": H[:, 0]}, "tx_antennas, users"),
        ({"channel": "H"}, "matrix of numbers"),
        ({"power": -1}, "power must be positive"),
        ({"power": np.inf}, "power must be positive and finite"),
        ({"sinr": [1, 2, 3]}, "3 values.*2 users"),
        ({"noise": 0}, "noise must be positive"),
        ({"noise": 1j}, "real number"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        BeamformingProblem(**{"channel": H, "power": 1, "sinr": 1, "noise": 1} | changes)


def test_a_precoder_cannot_change_the_problem():
    problem = BeamformingProblem(H, 1, 1, 1)
    with pytest.raises(ValueError, match="read-only"):
        problem.channel[0, 0] = 0
    assert H.flags.writeable


@pytest.mark.parametrize(("antennas", "sinr"), [(5, [10, 3, 30, 1]), (3, [2, 1, 0.5, 3])])
def test_minimum_power_matches_a_cone_program(antennas, sinr):
    channel, noise = rayleigh(np.random.default_rng(1), antennas, 4), np.array([1, 2, 0.5, 1])
    beams = cp.Variable((antennas, 4), complex=True)
    received = channel.conj().T @ beams
    constraints = [
        cp.norm(cp.hstack([received[k], noise[k] ** 0.5])) <= (1 + 1 / sinr[k]) ** 0.5 * cp.real(received[k, k])
        for k in range(4)
    ]
    least = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), constraints).solve(cp.CLARABEL) ** 2
    assert BeamformingProblem(channel, 1, sinr, noise).minimum_power == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("case", (CASES := load_cases("infeasible")).values(), ids=CASES)
def test_an_infeasible_problem_says_what_power_would_do(case):
    with pytest.raises(InfeasibleError) as raised:
        problem_of(case).require_feasible()
    assert pickle.loads(pickle.dumps(raised.value)).minimum_power == pytest.approx(case["minimum_power"], rel=1e-6)
