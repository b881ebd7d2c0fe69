"""The laws that simulated echoes and received samples must obey."""

import numpy as np
import pytest
from scipy.stats import norm

import isacsim
from isacsim import Frame, PointTarget, simulate
from tests.channels.helpers import assert_mean
from tests.support.models import NumpyRayleigh, small_scenario

FIXED = NumpyRayleigh(fixed=True)


def rows_on_one_design(scenario, trials):
    """A fixed channel and an extended target pose one problem in every trial, which is solved once."""
    solve, designs = isacsim.RDualPrecoder.solve, []

    def once(precoder, problem):
        if not designs:
            designs.append(solve(precoder, problem))
        assert np.array_equal(problem.channel, designs[0].problem.channel)
        return designs[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(isacsim.RDualPrecoder, "solve", once)
        rows = simulate(scenario, trials).trials
    assert rows["status"][0] == "optimal"  # the certificate stays with the problem that it was made for
    assert rows["crb"].to_numpy() == pytest.approx(rows["crb"][0], rel=1e-9, abs=0)
    return rows


def ratios(symbols, sensing, length, trials=300):
    scenario = small_scenario(16, 8, 10, Frame(length, symbols, sensing), channel=FIXED, noise_dbm=7)
    rows = rows_on_one_design(scenario, trials)
    assert (rows["crb"] > 1.001 * rows["crb_floor"]).all()
    assert_mean(rows["mse"] / rows["crb_frame"], 1)
    return rows["mse"] / rows["crb"]


def test_orthogonal_streams_meet_the_crb():
    assert_mean(ratios("orthogonal", "orthogonal", 32), 1)


@pytest.mark.parametrize("length", [32, 64])
def test_gaussian_streams_pay_the_wishart_factor(length):
    assert_mean(ratios("gaussian", "random", length), length / (length - 16))


@pytest.mark.parametrize(
    ("symbols", "sensing", "length", "expected"),
    [
        ("gaussian", "orthogonal", 32, 1.17),
        pytest.param("qpsk", "random", 32, 1.94, marks=pytest.mark.sionna),
        pytest.param("qpsk", "orthogonal", 64, 1.06, marks=pytest.mark.sionna),
    ],
)
def test_the_price_of_real_symbols_matches_a_separate_simulation(symbols, sensing, length, expected):
    assert_mean(ratios(symbols, sensing, length), expected)


def test_the_crb_has_its_closed_form():
    row = simulate(small_scenario(sinr_db=0, noise_dbm=10, power_dbm=30), 1).trials.iloc[0]
    assert row["crb"] == pytest.approx(10 * 12 * 8**2 / (1000 * 32))


def test_measured_sinr_matches_the_designed_one():
    """User 0 is far below the others, so it is always the worst; and it is interfered with."""
    scenario = small_scenario(frame=Frame(512, "gaussian", "random"), precoder="min-power")
    users = [isacsim.User(sinr_db=sinr_db, noise_dbm=-3) for sinr_db in (3, 15, 15)]
    rows = simulate(isacsim.Scenario(scenario.base_station, users, channel=FIXED, frame=scenario.frame), 200).trials
    assert rows["min_sinr_db"].to_numpy() == pytest.approx(3)
    assert_mean(10 ** (-rows["measured_min_sinr_db"] / 10), 10**-0.3)


@pytest.mark.sionna
@pytest.mark.parametrize(("symbols", "sinr_db"), [("qpsk", 6), ("16qam", 12)])
def test_uncoded_ber_of_one_user_matches_the_closed_form(symbols, sinr_db):
    rows = simulate(small_scenario(4, 1, sinr_db, Frame(2000, symbols), precoder="min-power"), 40).trials
    snr = 10 ** (sinr_db / 10)
    tails = norm.sf(np.sqrt(snr / 5) * np.array([1, 3, 5]))
    assert_mean(rows["ber"], norm.sf(np.sqrt(snr)) if symbols == "qpsk" else tails @ [3, 2, -1] / 4)
    assert (rows["bler"] == 1).all()


@pytest.mark.sionna
def test_coding_clears_errors_above_capacity_only():
    scenario = small_scenario(frame=Frame(128, "16qam", code_rate=0.5), precoder="min-power")
    summary = simulate(scenario, 3, sweep={"users.sinr_db": [2, 11]}).summary
    assert summary["bler"].tolist() == [1, 0]
    assert summary["ber"][0] > 0.1


def test_channel_error_costs_the_users_their_targets():
    rows = simulate(small_scenario(frame=Frame(1024)), 10, sweep={"base_station.csi_nmse_db": [None, -15]}).trials
    exact, wrong = rows.iloc[::2], rows.iloc[1::2]
    assert (exact["outage"] == 0).all()
    assert (wrong["status"] == "optimal").all()
    assert (wrong["outage"] > 0).all()
    assert wrong["min_sinr_db"].max() < 16.5
    assert wrong["measured_min_sinr_db"].to_numpy() == pytest.approx(wrong["min_sinr_db"], abs=4 * 4.34 / np.sqrt(1024))


@pytest.mark.parametrize("noise_dbm", [-30, 25, 50])
def test_lmmse_meets_its_bayesian_bound_below_the_crb(noise_dbm):
    scenario = small_scenario(frame=Frame(32, "gaussian"), estimator="lmmse", noise_dbm=noise_dbm, channel=FIXED)
    rows = rows_on_one_design(scenario, 400)
    assert_mean(rows["mse"] / rows["bayesian_bound"], 1)
    assert rows["mse"].mean() < rows["crb"].mean() / 10


def test_the_angular_profile_shows_where_the_target_is_and_how_wide():
    target = isacsim.ExtendedTarget(azimuth_deg=-25, scatterers=200)
    scenario = small_scenario(32, frame=Frame(64), target=target, estimator="angular-profile")
    rows = simulate(scenario, 30, sweep={"target.spread_deg": [0, 20]}).trials
    narrow, wide = rows.iloc[::2], rows.iloc[1::2]
    assert narrow["estimated_azimuth_deg"].to_numpy() == pytest.approx(-25, abs=0.3)
    assert narrow["estimated_spread_deg"].max() < 4  # the arrays' own beam
    assert_mean(wide["estimated_azimuth_deg"], -25)
    assert 17 < wide["estimated_spread_deg"].mean() < 22


def test_the_angle_error_meets_the_crb_only_above_the_threshold():
    scenario = small_scenario(target=PointTarget(azimuth_deg=-17.3), precoder="min-power", channel=FIXED)
    with pytest.MonkeyPatch.context() as patch:  # one certificate serves all trials of a fixed channel
        patch.setattr("isacsim.simulation.evaluation.certifier_for", lambda _: isacsim.MinPowerPrecoder())
        rows = simulate(scenario, 400, sweep={"target.gain_db": [-60, -20, 40]}).trials
    low, high, highest = (rows.iloc[index::3] for index in range(3))
    assert low["mse"].mean() > 5 * low["crb"].mean()
    for part in (high, highest):
        assert_mean(part["mse"] / part["crb"], 1)


def test_a_point_target_gets_a_suitable_precoder_and_may_be_missed_by_the_prior():
    rows = simulate(small_scenario(target=PointTarget()), 1, sweep={"target.prior_azimuth_deg": [0, 9]}).trials
    assert rows[["precoder", "status"]].to_numpy().tolist() == [["r-dual", "optimal"]] * 2
    assert rows["crb"][0] == pytest.approx(rows["objective"][0] / (2 * 32))
    assert rows["crb"][1] > 1.2 * rows["crb"][0]
