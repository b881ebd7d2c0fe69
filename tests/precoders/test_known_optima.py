"""Every solver against optima from a separate implementation."""

import pytest

from isacsim import InfeasibleError, get_precoder
from tests.support.checks import assert_truthful
from tests.support.known_optima import load_cases, problem_of

EVERY = ("paper", "small", "binding", "sionna", "corner", "hard", "large")
MUST_PROVE = {
    "r-dual": (load_cases(*EVERY), 1e-6),
    "r-bal": (load_cases("paper", "small", "binding", "sionna", "corner", most_users=8), 1e-6),
    "bal": (load_cases("small"), 1e-6),
    "r-ipm": (load_cases("small", "binding", "sionna", "corner", "hard", most_users=4), 1e-4),
    "ipm": (load_cases("small"), 1e-4),
}


@pytest.mark.parametrize(("name", "case"), [(name, case) for name, (cases, _) in MUST_PROVE.items() for case in cases])
def test_the_optimum_is_reached_and_proven(name, case):
    cases, tolerance = MUST_PROVE[name]
    problem, optimum = problem_of(cases[case]), cases[case]["upper"]
    design = get_precoder(name).solve(problem)
    assert design.status == "optimal"
    assert design.objective <= optimum * (1 + tolerance)
    assert optimum * (1 - 2 * tolerance) <= design.lower_bound <= optimum * (1 + 1e-8)
    if problem.tx_antennas <= 256:
        assert_truthful(problem, design)


@pytest.mark.parametrize("name", ["r-dual", "r-bal", "bal", "r-ipm"])
def test_a_solve_that_is_cut_short_is_feasible_and_says_so(name):
    for case in load_cases("hard", most_users=4).values():
        problem = problem_of(case)
        design = get_precoder(name, max_iterations=2).solve(problem)
        assert_truthful(problem, design)
        assert design.lower_bound <= case["upper"] * (1 + 1e-8)
        assert (design.status, design.iterations) == ("feasible", 2)
        assert "max_iterations" in design.message


@pytest.mark.parametrize("name", [*MUST_PROVE, "zf", "min-power"])
def test_an_infeasible_problem_raises(name):
    for case in load_cases("infeasible").values():
        with pytest.raises(InfeasibleError):
            get_precoder(name).solve(problem_of(case))
