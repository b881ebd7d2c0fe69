"""sum-rate, max-min-rate and energy-efficient, against closed forms, scans and a second solver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import isacsim
from isacsim import (
    BeamformingProblem,
    EnergyEfficientPrecoder,
    FisherCriterion,
    InfeasibleError,
    InputError,
    MaxMinRatePrecoder,
    RDualPrecoder,
    SumRatePrecoder,
)
from isacsim.precoders.rates import common_sinr
from tests.support.checks import assert_band_truthful, assert_feasible, assert_truthful
from tests.support.hard_problems import hard_band, point_jacobians, rayleigh
from tests.support.models import small_scenario
from tests.support.rate_scans import Scan, sum_rate

PRECODERS = MaxMinRatePrecoder, SumRatePrecoder, EnergyEfficientPrecoder
JACOBIANS, WEIGHTS = point_jacobians(4, 4, [0.2], [1]), np.array([1, 0, 0])
CRITERIA = {"extended": None, "point": FisherCriterion(JACOBIANS, WEIGHTS)}


def two_users(seed, target="extended", sinr=1.0, per_antenna=False):
    """With real path loss, one user 6 dB nearer."""
    channel = rayleigh(np.random.default_rng(seed), 4, 2) * [1e-6, 2e-6]
    return BeamformingProblem(channel, 100.0, sinr, 1e-12, CRITERIA[target], per_antenna)


def one_user():
    """8 antennas, 100 mW, and an SINR of 3 for each mW."""
    return BeamformingProblem(np.full((8, 1), 1e-6 * (3 / 8) ** 0.5), 100.0, 0.5, 1e-12)


@pytest.mark.parametrize("kind", [MaxMinRatePrecoder, SumRatePrecoder])
@pytest.mark.parametrize("loss_db", [0, 0.1, 3, 300])
def test_one_user_gets_the_closed_form(kind, loss_db):
    """Its power p solves 1 / p + 7^2 / (100 - p) = limit."""
    design = kind(crb_loss_db=loss_db).solve(one_user())
    limit = 0.64 * max(10 ** (loss_db / 10), 1 + 1e-6)
    power = np.roots([limit, 48 - 100 * limit, 100]).max()
    assert design.sinr[0] == pytest.approx(3 * power, rel=5e-5)
    assert design.status == ("feasible" if loss_db else "optimal")
    assert design.lower_bound == pytest.approx(0.64)


@pytest.mark.parametrize(("circuit_dbm", "amplifier"), [(10, 1.0), (20, 0.4)])
def test_one_users_efficiency_has_the_closed_form(circuit_dbm, amplifier):
    """Without a limit on the CRB, log(1 + 3 p) / (p + c) peaks at 1 + 3 p = (3 c - 1) / W((3 c - 1) / e)."""
    precoder = EnergyEfficientPrecoder(crb_loss_db=300, circuit_power_dbm=circuit_dbm, amplifier_efficiency=amplifier)
    design, overhead = precoder.solve(one_user()), amplifier * 10 ** (circuit_dbm / 10)
    power = ((3 * overhead - 1) / lambertw((3 * overhead - 1) / np.e).real - 1) / 3
    best = np.log2(1 + 3 * power) / (power + overhead)
    assert sum_rate(design) / (design.power + overhead) == pytest.approx(best, rel=1e-4)
    assert design.power == pytest.approx(power, rel=0.03)
    assert design.power == pytest.approx(np.trace(design.covariance).real)


def test_one_users_efficiency_under_a_crb_limit():
    """Its power p needs p + 7^2 / (limit - 1 / p) in all."""
    design = EnergyEfficientPrecoder(crb_loss_db=3, circuit_power_dbm=20).solve(one_user())
    own = np.linspace(1, 50, 10_000)
    total = own + 49 / (0.64 * 10**0.3 - 1 / own)
    best = (np.log2(1 + 3 * own) / (total + 100))[total <= 100].max()
    assert sum_rate(design) / (design.power + 100) == pytest.approx(best, rel=1e-4)
    assert_truthful(design.problem, design)


@pytest.mark.parametrize(
    ("target", "loss_db", "seed", "per_antenna"),
    [
        *[("extended", loss_db, seed, False) for seed, loss_db in enumerate([0, 0.1, 1, 300])],
        *[("point", loss_db, seed, False) for seed, loss_db in enumerate([1, 0.1])],
        ("extended", 300, 0, True),
    ],
)
def test_no_scan_beats_the_sum_rate(target, loss_db, seed, per_antenna):
    problem = two_users(seed, target, per_antenna=per_antenna)
    design, scan = SumRatePrecoder(crb_loss_db=loss_db).solve(problem), Scan(problem, loss_db)
    assert_feasible(problem, design)
    assert problem.criterion.objective(design.beams) <= scan.limit * (1 + 1e-7)
    assert not scan.reaches_rate(sum_rate(design) + 0.01)


def test_users_who_are_alike_do_not_stay_at_the_saddle_of_equal_rates():
    problem = BeamformingProblem([[1, 1], [0.2, -0.2]], 10.0, 0.01, 1.0)
    rate, scan = sum_rate(SumRatePrecoder(crb_loss_db=300).solve(problem)), Scan(problem, 300)
    assert rate > sum_rate(MaxMinRatePrecoder(crb_loss_db=300).solve(problem)) + 0.5
    assert (scan.reaches_rate(rate - 0.01), scan.reaches_rate(rate + 0.01)) == (True, False)


@pytest.mark.parametrize(("target", "loss_db"), [("extended", 3), ("point", 300)])
def test_no_scan_beats_the_efficiency(target, loss_db):
    problem, overhead = two_users(7, target), 10**1.5
    design = EnergyEfficientPrecoder(crb_loss_db=loss_db, circuit_power_dbm=15).solve(problem)
    scan, efficiency = Scan(problem, loss_db), sum_rate(design) / (design.power + overhead)
    assert_feasible(problem, design)
    assert design.problem is problem
    assert design.power < 0.9 * problem.power
    assert problem.criterion.objective(design.beams) <= scan.limit * (1 + 1e-7)
    assert not scan.reaches_efficiency(1.01 * efficiency, overhead)
    assert scan.reaches_efficiency(0.97 * efficiency, overhead)


def test_antenna_limits_that_are_far_off_cost_no_efficiency():
    precoder = EnergyEfficientPrecoder(crb_loss_db=20, circuit_power_dbm=10)
    free, limited = (precoder.solve(two_users(1, per_antenna=per_antenna)) for per_antenna in (False, True))
    assert_feasible(limited.problem, limited)
    assert sum_rate(limited) / (limited.power + 10) == pytest.approx(sum_rate(free) / (free.power + 10), rel=1e-3)


@pytest.mark.parametrize(("target", "loss_db"), [("extended", 1), ("point", 1), ("point", 60)])
def test_a_second_solver_confirms_the_bound_on_the_common_sinr(target, loss_db):
    problem = two_users(2, target)
    sinr, bound, design = MaxMinRatePrecoder(crb_loss_db=loss_db).common_sinr(problem)
    assert sinr == pytest.approx(design.subbands[0].sinr.min())
    assert sinr < bound < 1.001 * sinr
    assert "is certified" in design.message
    limit, solver = Scan(problem, loss_db).limit, isacsim.RIPMPrecoder()
    below, above = (two_users(2, target, share * bound) for share in (0.998, 1.002))
    assert solver.solve(below).objective < limit
    assert not above.is_feasible or solver.solve(above).objective > limit


def test_a_user_with_a_higher_floor_keeps_it():
    alike = MaxMinRatePrecoder().common_sinr(two_users(3)).sinr
    problem = two_users(3, sinr=[1, 1.5 * alike])
    sinr, bound, design = MaxMinRatePrecoder(crb_loss_db=0.1).common_sinr(problem)
    assert design.subbands[0].sinr == pytest.approx([sinr, 1.5 * alike])
    assert 1 < sinr < bound < min(1.001 * sinr, 1.5 * alike)


def test_a_search_that_stops_early_claims_no_proof(monkeypatch):
    highest = MaxMinRatePrecoder().common_sinr(two_users(3)).sinr
    monkeypatch.setattr(common_sinr, "_TOLERANCE", 0.05)
    sinr, bound, design = MaxMinRatePrecoder().common_sinr(two_users(3))
    assert sinr < highest < bound
    assert "is not certified" in design.message


def test_a_limit_on_the_solves_is_reported():
    design = SumRatePrecoder(max_iterations=1).solve(two_users(0))
    assert "max_iterations reached" in design.message
    assert sum_rate(design) >= sum_rate(MaxMinRatePrecoder().solve(design.problem))


@pytest.mark.parametrize("target", CRITERIA)
def test_sub_bands_share_the_loss_better_than_each_for_itself(target):
    first = two_users(4, target)
    problems = [first, BeamformingProblem(two_users(5).channel / 4, 50.0, 1.0, 0.5e-12, first.criterion)]
    precoder, optimum = SumRatePrecoder(), RDualPrecoder().solve_subbands(problems)
    band = precoder.solve_subbands(problems)
    assert [part.problem for part in band.subbands] == problems
    assert_band_truthful(problems, None if target == "extended" else [JACOBIANS] * 2, WEIGHTS, band)
    assert band.objective / optimum.objective == pytest.approx(10**0.1, rel=1e-4)
    assert band.lower_bound == pytest.approx(optimum.lower_bound)
    rates = [[sum_rate(part) for part in parts] for parts in (band.subbands, map(precoder.solve, problems))]
    together, apart = np.array(rates) @ [2 / 3, 1 / 3]
    assert together > apart + 0.01


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 0.5, 6, 300]))
def test_hard_problems_keep_their_floors_and_limit_and_never_fall_below_the_start(seed, points, loss_db):
    (problem,), _, _ = hard_band(seed, 3, points)
    if problem.criterion.floor(problem.tx_antennas, problem.power) == np.inf:
        return
    optimum = RDualPrecoder().solve(problem)
    designs = fair, most, thrifty = [
        kind(crb_loss_db=loss_db, **{"max_iterations": 25} if index else {}).solve(problem)
        for index, kind in enumerate(PRECODERS)
    ]
    for design in designs:
        assert_feasible(problem, design)
        assert design.status in ("optimal", "feasible")
        assert design.objective <= optimum.objective * 10 ** (loss_db / 10) * (1 + 2e-6)
    assert fair.sinr.min() >= problem.sinr.min() * (1 - 1e-7)
    assert sum_rate(most) >= sum_rate(fair)
    assert sum_rate(thrifty) / thrifty.power >= sum_rate(most) / most.power


def test_a_run_gives_the_base_stations_consumption_to_the_precoder():
    scenario = small_scenario(4, 2, 0, amplifier_efficiency=0.5)
    own = {"name": "energy-efficient", "crb_loss_db": 10}
    precoders = [own, own | {"circuit_power_dbm": 20, "amplifier_efficiency": 0.5, "label": "fixed"}, "sum-rate"]
    sweep = {"base_station.circuit_power_dbm": [10, 20]}
    rows = isacsim.simulate(scenario, 1, precoders=precoders, sweep=sweep).trials
    power, efficiency = (rows[name].to_numpy().reshape(2, 3) for name in ("power_dbm", "energy_efficiency"))
    assert power[0, 0] < power[1, 0] == power[1, 1] < power[1, 2] == pytest.approx(20)
    assert efficiency[0, 0] > efficiency[0, 1] > efficiency[0, 2]
    assert (set(rows["status"]), rows["outage"].max()) == ({"feasible"}, 0)


@pytest.mark.parametrize("kind", PRECODERS)
def test_bad_input_is_refused(kind):
    class Own(isacsim.Criterion):
        def objective(self, beams):
            return 1.0

    with pytest.raises(InfeasibleError):
        kind().solve(two_users(0, sinr=1e6))
    with pytest.raises(InputError, match=f"{kind.name} .* FisherCriterion"):
        kind().solve(BeamformingProblem(np.eye(2), 9, 1, 1, Own()))
    with pytest.raises(InputError, match="solve takes"):
        kind().solve(np.eye(2))
    with pytest.raises(InputError, match="crb_loss_db"):
        replace(kind(), crb_loss_db=-1)


@pytest.mark.parametrize("kind", PRECODERS)
def test_floors_that_take_the_whole_budget_are_all_that_there_is(kind):
    design = kind().solve(BeamformingProblem(np.ones((4, 1)), 0.5, 2.0, 1.0))
    assert (design.status, design.sinr[0], design.iterations) == ("feasible", pytest.approx(2), pytest.approx(1, abs=1))
