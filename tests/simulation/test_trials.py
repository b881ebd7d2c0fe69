"""What becomes a row, what is shared between rows, and what is refused before the run."""

import sys

import numpy as np
import pandas as pd
import pytest

import isacsim
from isacsim import Design, InputError, IsacsimWarning, simulate
from tests.support.models import NumpyRayleigh, small_scenario, untimed


class Custom(isacsim.Precoder):
    def __init__(self, answer):
        self.answer = answer

    def solve(self, problem):
        return self.answer(problem, isacsim.RDualPrecoder().solve(problem))


class Boastful(Design):
    objective, lower_bound, status = 0.0, 1e9, "optimal"


def easier(problem, _):
    return isacsim.RDualPrecoder().solve(isacsim.BeamformingProblem(problem.channel, problem.power, 1, 1))


@pytest.mark.sionna
def test_the_same_seed_gives_the_same_rows_and_its_neighbour_unrelated_ones():
    scenario = small_scenario(channel=isacsim.RayleighChannel())
    first, again, neighbour = (simulate(scenario, 30, seed).trials for seed in (0, 0, 1))
    pd.testing.assert_frame_equal(untimed(first), untimed(again), check_exact=True)
    assert pd.concat([first, neighbour])["minimum_power_dbm"].round(9).is_unique


def test_a_row_does_not_depend_on_the_rest_of_the_study():
    alone = simulate(small_scenario(precoder="zf"), 3).trials
    among = simulate(small_scenario(), 5, precoders=["r-bal", "zf"], sweep={"users.sinr_db": [5, 17]}).trials
    among = among[(among["precoder"] == "zf") & (among["users.sinr_db"] == 17)].head(3).reset_index(drop=True)
    pd.testing.assert_frame_equal(untimed(alone), untimed(among)[untimed(alone).columns], check_exact=True)


def test_channels_and_designs_are_made_once():
    calls = []

    class Counting(NumpyRayleigh):
        def draw(self, layout, rng):
            calls.append("draw")
            return super().draw(layout, rng)

    precoder = Custom(lambda _, design: calls.append("solve") or design)
    sweep = {"frame.length": [32, 64], "channel.gain_db": [0, 3], "users.sinr_db": [0, 5, 9], "target.gain_db": [0, 9]}
    rows = simulate(small_scenario(channel=Counting()), 2, precoders=[precoder, "zf"], sweep=sweep).trials
    assert (calls.count("draw"), calls.count("solve"), len(rows)) == (2 * 2, 2 * 6, 2 * 24 * 2)
    powers = rows.groupby("channel.gain_db")["minimum_power_dbm"].mean()
    assert powers[0] - powers[3] == pytest.approx(3)


def test_infeasible_trials_are_rows_with_the_power_that_they_need():
    result = simulate(small_scenario(power_dbm=14.5), 30)
    infeasible = result.trials["status"] == "infeasible"
    assert 0 < infeasible.sum() < 30
    assert infeasible.equals(result.trials["minimum_power_dbm"] > 14.5)
    assert result.trials["mse"].isna().equals(infeasible)
    assert result.summary["infeasible_share"][0] == infeasible.mean()


def test_a_user_that_no_path_reaches_makes_the_trial_infeasible():
    class Blocked(NumpyRayleigh):
        def draw(self, layout, rng):
            return super().draw(layout, rng) * [1, 0, 1]

    with pytest.warns(IsacsimWarning, match="Every trial is infeasible"):
        row = simulate(small_scenario(channel=Blocked()), 1).trials.iloc[0]
    assert (row["status"], row["minimum_power_dbm"], row["message"]) == ("infeasible", np.inf, "no path reaches user 1")


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda p, d: 1 / 0, "ZeroDivisionError.*test_trials.py, line"),
        (lambda p, d: sys.exit(0), "SystemExit"),
        (lambda p, d: Design(p, d.user_beams * np.nan), "NaN"),
        (lambda p, d: Design(p, d.user_beams.T), "shape"),
        (lambda p, d: d.user_beams, "returned ndarray"),
    ],
)
def test_a_failing_precoder_gives_error_rows_and_one_warning(answer, words):
    with pytest.warns(IsacsimWarning, match=words) as warned:
        result = simulate(small_scenario(), 3, precoders=[Custom(answer), "r-dual"])
    assert len(warned) == 1
    assert result.trials["status"].tolist() == ["error", "optimal"] * 3
    assert result.trials["message"][::2].str.contains(words).all()
    assert result.summary["error_share"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (lambda p, d: Design(p, d.user_beams, d.sensing_beams), "optimal"),
        (lambda p, d: Design(p, d.user_beams, np.tile(d.sensing_beams, 100) / 10), "optimal"),
        (lambda p, d: Design(p, 1.1 * d.user_beams, d.sensing_beams), "violated"),
        (lambda p, d: Boastful(p, d.user_beams, d.sensing_beams / 2), "feasible"),
        (easier, "violated"),
    ],
)
def test_a_precoder_is_judged_against_the_proven_optimum(answer, status):
    own, best = (
        row for _, row in simulate(small_scenario(), 1, precoders=[Custom(answer), "r-dual"]).trials.iterrows()
    )
    assert (own["status"], np.isnan(own["gap"])) == (status, status == "violated")
    assert own["lower_bound"] == best["lower_bound"] > 1.01 * 64 / 100
    assert own["crb_frame"] == pytest.approx(own["crb"])


def test_a_singular_covariance_gives_an_infinite_crb(tmp_path):
    result = simulate(small_scenario(precoder=Custom(lambda p, d: Design(p, d.user_beams))), 2, out=tmp_path)
    assert (result.trials[["crb", "crb_frame"]] == np.inf).all(axis=None)
    assert result.summary["crb"][0] == np.inf


def test_an_estimator_of_ones_own():
    class Constant(isacsim.Estimator):
        def __init__(self, value):
            self.value = value

        def estimate(self, echo):
            return np.full((echo.rx_array.size, echo.tx_array.size), self.value)

    target = isacsim.ExtendedTarget(scatterers=[isacsim.Scatterer(phase_deg=0)])
    assert simulate(small_scenario(target=target, estimator=Constant(3)), 1).trials["mse"][0] == pytest.approx(4 * 96)
    with pytest.warns(IsacsimWarning, match="no finite estimate"):
        assert simulate(small_scenario(estimator=Constant(np.nan)), 1).trials["status"][0] == "error"


def test_a_sweep_makes_a_users_class_anew():
    class Derived(isacsim.ChannelModel):
        def __init__(self, gain_db=0):
            self.matrix = 10 ** (gain_db / 20) * np.eye(8, 3)

        def draw(self, layout, rng):
            return self.matrix

    rows = simulate(small_scenario(channel=Derived(5)), 1, sweep={"channel.gain_db": [10, 20]}).trials
    assert rows["minimum_power_dbm"].to_numpy() == pytest.approx(10 * np.log10(3) + 17 - np.array([10, 20]))


def test_a_precoders_option_can_be_swept():
    sweep = {"base_station.precoder.max_iterations": [1, 2]}
    assert simulate(small_scenario(precoder="r-bal"), 1, sweep=sweep).trials["iterations"].tolist() == [1, 2]


def test_swept_precoders_share_no_design_however_the_key_is_spelt():
    rows = simulate(small_scenario(), 1, sweep={"BaseStation.precoder": ["r-dual", "zf"]}).trials
    assert rows[["precoder", "status"]].to_numpy().tolist() == [["r-dual", "optimal"], ["zf", "feasible"]]


def test_equal_names_get_distinct_labels():
    rows = simulate(small_scenario(), 1, precoders=["zf", "ZF", {"name": "zf", "label": "mine"}]).trials
    assert rows["precoder"].tolist() == ["zf", "zf (2)", "mine"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sweep": {"frame.length": [64, 10]}}, "At frame.length = 10.*a length of 11 would do"),
        ({"sweep": {"users.sinr": [1]}}, "did you mean 'sinr_db'"),
        ({"sweep": {"users.count": [2, -1]}}, "whole number from 0"),
        ({"sweep": {"users.count": []}}, "at least one value"),
        ({"sweep": {"users.sinr_db": range(200), "frame.length": range(32, 99)}}, "limit is 10,000"),
        ({"sweep": {"users.sinr_db": range(10**12)}}, "limit is 10,000"),
        ({"sweep": {"base_station.tx_antennas": [8, 10**6]}}, "GiB, half of the memory"),
        ({"sweep": {"frame.length": [10**11]}}, "GiB, half of the memory"),
        ({"sweep": {"target.model": ["point"]}, "precoders": "r-bal"}, "does not handle point targets.*r-ipm"),
        ({"sweep": {"base_station.estimator": ["ml"]}}, "does not handle extended targets"),
        ({"trials": 10**9}, "limit is 10,000,000"),
        ({"trials": 0}, "trials"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        simulate(small_scenario(), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_too_few_echo_antennas_get_a_warning():
    with pytest.warns(IsacsimWarning, match="8 receive antennas and 8 transmit"):
        simulate(small_scenario(), 1, sweep={"base_station.rx_antennas": [8]})


def test_one_listed_precoders_option_can_be_swept():
    calls = []
    counting = Custom(lambda _, design: calls.append(1) or design)
    precoders = [{"name": "r-bal", "label": "My R-BAL"}, counting]
    rows = simulate(
        small_scenario(), 1, precoders=precoders, sweep={"precoders.my r_bal.Max-Iterations": [1, 2]}
    ).trials
    assert rows["iterations"][::2].tolist() == rows["precoders.My R-BAL.max_iterations"][::2].tolist() == [1, 2]
    assert (len(calls), rows["crb"][1]) == (1, rows["crb"][3])
    for key, words in (("precoders.zf.step", "Choose from: My R-BAL"), ("precoders.My R-BAL.stop", "unknown key")):
        with pytest.raises(InputError, match=words):
            simulate(small_scenario(), 1, precoders=precoders, sweep={key: [1]})


def test_a_precoder_sees_its_scene():
    scenes = []
    precoder = Custom(lambda problem, design: scenes.append(problem.scene) or design)
    simulate(small_scenario(csi_nmse_db=-30, precoder=precoder), 1, sweep={"target.azimuth_deg": [5, 9]})
    simulate(small_scenario(target=isacsim.PointTarget(elevation_deg=3, prior_azimuth_deg=7), precoder=precoder), 1)
    array = isacsim.LinearArray(8)
    assert scenes == [
        isacsim.Scene(array, (5,), (0,), -30),
        isacsim.Scene(array, (9,), (0,), -30),
        isacsim.Scene(array, (7,), (3,), None),
    ]


def test_single_precision_beams_are_judged_with_the_constraint_tolerance():
    precoder = Custom(lambda p, d: Design(p, d.user_beams.astype(np.complex64) * (1 - 1e-6), d.sensing_beams))
    rows = simulate(small_scenario(precoder=precoder), 10).trials
    assert (set(rows["status"]) <= {"optimal", "feasible"}, rows["outage"].max()) == (True, 0)
    strict = simulate(small_scenario(precoder=precoder), 10, constraint_tolerance=1e-7).trials
    assert strict["message"].str.contains(r"SINR of user \d is .*e-06 below").all()
    assert (set(strict["status"]), strict["outage"].min() > 0) == ({"violated"}, True)


@pytest.mark.parametrize(("needed", "ending"), [(np.inf, "some"), ("too hard", "some"), (1e3, "need 30.0 dBm")])
def test_a_precoder_that_finds_no_beams_leaves_its_users_in_outage(recwarn, needed, ending):
    def sometimes(problem, design):
        if problem.channel[0, 0].real > 0:
            raise isacsim.InfeasibleError(needed)
        return design

    result = simulate(small_scenario(precoder=Custom(sometimes)), 12)
    gave_up = result.trials["status"] == "infeasible"
    assert 0 < gave_up.mean() == result.summary["outage"][0] < 1
    assert result.trials["message"][gave_up].str.contains(f"found no beams.*{ending}$").all()
    assert (result.summary["error_share"][0], len(recwarn)) == (0, 0)


def test_a_precoder_that_the_list_hides_is_reported():
    with pytest.warns(IsacsimWarning, match=r"base_station.precoder \(r-bal\) has no effect"):
        simulate(small_scenario(precoder="r-bal"), 1, precoders=["zf"])


def test_the_workers_own_memory_is_counted(monkeypatch):
    monkeypatch.setattr("isacsim.study.memory.memory_limit_bytes", lambda: 12 * 2**30)
    with pytest.raises(InputError, match=r"500 workers would take.*at most 3\d workers"):
        simulate(small_scenario(channel=isacsim.RayleighChannel()), 1000, workers=500)
