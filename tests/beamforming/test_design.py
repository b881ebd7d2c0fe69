import numpy as np
import pytest

from isacsim import BeamformingProblem, Design, InputError, RDualPrecoder
from tests.support.checks import measure
from tests.support.hard_problems import rayleigh

PROBLEM = BeamformingProblem(np.array([[1], [1j]]), power=3, sinr=1, noise=1)
ALONG, ACROSS = np.array([[1], [1j]]) / np.sqrt(2), np.array([[1], [-1j]]) / np.sqrt(2)


def test_figures_come_from_the_beams():
    design = Design(PROBLEM, np.sqrt(2) * ALONG, ACROSS)
    assert (design.sinr[0], design.power, design.objective) == pytest.approx((4, 3, 1 / 2 + 1))
    assert design.lower_bound == pytest.approx(4 / 3)
    assert design.status == "feasible"


@pytest.mark.parametrize(
    ("user", "sensing", "status"),
    [(1.5, 1.5, "optimal"), (1.5, 1.501, "violated"), (0.499, 1, "violated"), (0.5, 1, "feasible")],
)
def test_status(user, sensing, status):
    assert Design(PROBLEM, user**0.5 * ALONG, sensing**0.5 * ACROSS).status == status


def test_a_singular_covariance_has_an_infinite_objective():
    for design in (Design(PROBLEM, ALONG), Design(PROBLEM, ALONG, 0.1 * ALONG)):
        assert (design.objective, design.gap, design.status) == (np.inf, np.inf, "feasible")


@pytest.mark.parametrize(("beams", "words"), [(ALONG.T, r"shape \(1, 2\)"), (ALONG * np.nan, "NaN"), ("w", "numbers")])
def test_bad_beams_are_refused(beams, words):
    with pytest.raises(InputError, match=words):
        Design(PROBLEM, beams)


def test_a_reduced_design_reports_what_its_full_beams_do():
    problem = BeamformingProblem(1e-5 * rayleigh(np.random.default_rng(0), 12, 4), 50, [30, 60, 1, 40], 1e-10)
    design = RDualPrecoder().solve(problem)
    sinr, power, covariance = measure(problem, design)
    assert design.sinr == pytest.approx(sinr, rel=1e-9)
    assert design.power == pytest.approx(power, rel=1e-12)
    assert design.objective == pytest.approx(np.linalg.inv(covariance).trace().real, rel=1e-9)
    assert design.objective > 1.01 * 12**2 / 50
    assert design.sensing_beams.shape[1] <= 12
