import numpy as np
import pytest

from isacsim import BeamformingProblem, Design, FisherCriterion, InputError, Precoder, RDualPrecoder, get_precoder
from tests.support.checks import assert_band_truthful
from tests.support.hard_problems import point_jacobians, rayleigh

CHANNELS, JACOBIANS = rayleigh(np.random.default_rng(0), 3, 5, 2), point_jacobians(5, 6, [0.2], [1])
# With a delay, which no sub-band determines alone.
RANGED = np.array([[*JACOBIANS, 1j * frequency * JACOBIANS[1]] for frequency in (-1, 0, 1)])
WEIGHTS, PRIOR = np.array([30, 0, 0, 1]), np.diag([1e4, 0, 0, 0])


def band(channels=CHANNELS, prior=None):
    return [
        BeamformingProblem(channel, power, 2, 1, FisherCriterion(own, WEIGHTS, prior))
        for channel, power, own in zip(channels, (9, 20, 5), RANGED, strict=True)
    ]


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_both_solvers_agree_on_unequal_budgets_and_ranks(prior):
    channels = CHANNELS.copy()
    channels[1, :, 0] = JACOBIANS[1, 0].conj()  # a user in the target's direction
    problems = band(channels, prior)
    assert [problem.solvable.rank for problem in problems] == [4, 3, 4]
    ours, other = (get_precoder(name).solve_subbands(problems) for name in ("r-dual", "r-ipm"))
    for design in (ours, other):
        assert design.status == "optimal"
        assert_band_truthful(problems, RANGED, WEIGHTS, design, prior)
    assert ours.objective == pytest.approx(other.objective, rel=1e-5)
    assert ours.subbands[0].objective == np.inf


def test_a_precoder_with_only_solve_is_asked_for_each_and_judged_as_a_band():
    asked = []

    class Own(Precoder):
        def solve(self, problem):
            asked.append(problem)
            design = get_precoder("zf").solve(problem)
            return Design(problem, design.user_beams * (0.9 if len(asked) == 5 else 1), design.sensing_beams)

    problems = band()
    design, best = Own().solve_subbands(problems), RDualPrecoder().solve_subbands(problems)
    assert asked == problems
    assert_band_truthful(problems, RANGED, WEIGHTS, design)
    assert 0 < design.lower_bound < best.objective < design.objective
    figures = design.figures_against(best.lower_bound)
    assert (figures["status"], figures["gap"]) == ("feasible", design.objective / best.lower_bound - 1)
    short = Own().solve_subbands(problems)
    assert short.status == "violated"
    assert "in sub-band 1, the SINR of user" in short.message


def test_the_objectives_of_an_extended_target_add():
    problems = [BeamformingProblem(channel, 9, 5, 1) for channel in CHANNELS]
    design, alone = RDualPrecoder().solve_subbands(problems), [RDualPrecoder().solve(problem) for problem in problems]
    assert design.status == "optimal"
    assert design.objective == pytest.approx(sum(each.objective for each in alone), rel=1e-14)
    assert design.lower_bound == pytest.approx(sum(each.lower_bound for each in alone), rel=1e-14)


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (BeamformingProblem(CHANNELS[0], 9, 2, 1), "kind of criterion"),
        (BeamformingProblem(CHANNELS[0], 9, 2, 1, FisherCriterion(RANGED[0])), "weights"),
        (BeamformingProblem(CHANNELS[0, :, :1], 9, 2, 1), "antennas and users"),
        (band(prior=PRIOR)[0], "prior"),
        (None, "list of BeamformingProblem"),
    ],
)
def test_subbands_that_do_not_belong_together_are_refused(last, words):
    with pytest.raises(InputError, match=words):
        RDualPrecoder().solve_subbands([*band(), last])
