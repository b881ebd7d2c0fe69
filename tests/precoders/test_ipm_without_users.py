"""`ipm` and `r-ipm` for a radar alone."""

import numpy as np
import pytest

import isacsim
from isacsim import BeamformingProblem, IPMPrecoder, RIPMPrecoder
from isacsim.solvers.conic import sdpa, sdpa_process
from tests.support.checks import assert_band_truthful
from tests.support.models import small_scenario

TX, RX, NO_USERS = isacsim.LinearArray(5), isacsim.LinearArray(7), np.zeros((5, 0))


@pytest.fixture(params=["CLARABEL", "SDPA"])
def solver(request, monkeypatch):
    if request.param == "SDPA":
        pytest.importorskip("sdpap")
        monkeypatch.setattr(sdpa.SeparateSDPA, "call", lambda _, **question: sdpa_process.solve(**question))
    return request.param


def jacobians_of(*targets):
    jacobians = []
    for azimuth_deg, amplitude in targets:
        a, b = TX.response(azimuth_deg), RX.response(azimuth_deg)
        slope = np.outer(RX.response_derivative(azimuth_deg), a) + np.outer(b, TX.response_derivative(azimuth_deg))
        jacobians += [amplitude * slope, np.outer(b, a), 1j * np.outer(b, a)]
    return np.array(jacobians)


@pytest.mark.parametrize("kind", [IPMPrecoder, RIPMPrecoder])
def test_one_target_gets_a_beam_with_all_the_power(kind, solver):
    """With more receive than transmit antennas that is optimal, and the variance is 1 / (P N |b'|^2)."""
    criterion = isacsim.FisherCriterion(jacobians_of((-37, 1)), [1, 0, 0])
    design = kind(solver=solver).solve(BeamformingProblem(NO_USERS, 10, [], [], criterion))
    slope_power = (np.pi * np.cos(np.radians(37))) ** 2 * 7 * (7**2 - 1) / 12
    assert design.status == "optimal"
    assert design.objective == pytest.approx(1 / (10 * 5 * slope_power), rel=1e-4)


@pytest.mark.parametrize(("kind", "per_antenna"), [(IPMPrecoder, True), (RIPMPrecoder, False)])
def test_unequal_subbands_reach_r_duals_optimum(kind, per_antenna, solver):
    jacobians = np.array([jacobians_of((-20, 1), (15, 0.5j)), jacobians_of((-20, 1j), (15, 0.2))])
    weights = np.array([1, 0, 0] * 2)
    problems = [
        BeamformingProblem(NO_USERS, 10, [], [], isacsim.FisherCriterion(own, weights), per_antenna)
        for own in jacobians
    ]
    design = kind(solver=solver).solve_subbands(problems)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(isacsim.RDualPrecoder().solve_subbands(problems).objective, rel=1e-4)
    assert_band_truthful(problems, jacobians, weights, design, rounding=1e-8)


@pytest.mark.parametrize("target", [isacsim.PointTarget(azimuth_deg=25), isacsim.ExtendedTarget()])
def test_in_a_run(target):
    rows = isacsim.simulate(small_scenario(4, 0, target=target), 1, precoders=["r-dual", "ipm", "r-ipm"]).trials
    assert rows["status"].tolist() == ["optimal"] * 3
    np.testing.assert_allclose(rows["crb"], rows["crb"][0], rtol=1e-4)
