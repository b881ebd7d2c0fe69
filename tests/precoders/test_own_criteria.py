"""A solver handles a criterion or refuses it."""

import numpy as np
import pytest

from isacsim import AngleCriterion, BeamformingProblem, InputError, Precoder, get_precoder
from isacsim.beamforming.criteria import FisherCriterion, ResponseCriterion
from isacsim.precoders.base import evaluated_design
from isacsim.precoders.registry import certifier_for
from tests.support.hard_problems import rayleigh

H, VECTORS = rayleigh(np.random.default_rng(0), 6, 2), rayleigh(np.random.default_rng(1), 4, 6)


class Duck:
    def objective(self, beams):
        return -1e-3 * np.linalg.norm(beams[0]) ** 2


class OwnResponse(Duck, ResponseCriterion):
    pass


class OwnAngle(Duck, AngleCriterion):
    pass


class OwnFisher(Duck, FisherCriterion):
    pass


OWN = [Duck(), OwnResponse(), OwnAngle(*VECTORS), OwnFisher(VECTORS[:, None])]


@pytest.mark.parametrize("criterion", OWN)
@pytest.mark.parametrize("name", ["r-dual", "r-bal", "bal", "r-ipm", "ipm"])
def test_solvers_refuse_an_objective_that_they_do_not_know(name, criterion):
    assert certifier_for(criterion) is None
    with pytest.raises(InputError, match=f"{type(criterion).__name__}.*FisherCriterion"):
        get_precoder(name).solve(BeamformingProblem(H, 50, 10, 1, criterion))


@pytest.mark.parametrize("criterion", OWN)
@pytest.mark.parametrize("name", ["zf", "min-power"])
def test_baselines_report_its_true_objective_and_no_bound(name, criterion):
    design = get_precoder(name).solve(BeamformingProblem(H, 50, 10, 1, criterion))
    assert design.objective == criterion.objective(design.beams)
    assert (design.status, design.lower_bound, design.gap) == ("feasible", -np.inf, np.inf)


def test_a_subclass_that_keeps_the_objective_is_solved():
    class Named(ResponseCriterion):
        label = "mine"

    assert certifier_for(Named()).solve(BeamformingProblem(H, 50, 10, 1, Named())).status == "optimal"


def test_a_precoder_that_wraps_ours_keeps_its_proof():
    class Wrapper(Precoder):
        def solve(self, problem):
            return get_precoder("r-dual").solve(problem)

    design = evaluated_design(Wrapper(), BeamformingProblem(H, 20, 20, 1))
    assert (design.status, design.slack(1e-2)) == ("optimal", 1e-7)
