"""Clutter, its removal, and finding targets without their number."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ncx2, poisson

import isacsim
from isacsim import Frame, InputError, MultiTarget, PointTarget, replay, simulate
from isacsim.nodes.clutter import Clutter
from tests.channels.helpers import assert_mean
from tests.support.models import SMALL_TOML
from tests.support.ofdm import (
    FRAME,
    RANGE_CELL,
    VELOCITY_CELL,
    Isotropic,
    bounds_by_differences,
    echo_of,
    frames_through,
    ofdm_scenario,
    truth_of,
)

LOUD = Clutter(gain_db=40, leakage_db=40)  # each 60 dB above the noise of a sample, at 20 dBm and 0 dBm
CAR = {"azimuth_deg": 17, "range_m": 140.3, "velocity_mps": 2.6 * VELOCITY_CELL, "echo_snr_db": 20}
RANDOM = replace(FRAME, sensing="random")


def cfar(false_alarm):
    return {"name": "cfar", "false_alarm": false_alarm}


def test_clutter_is_in_the_echo_and_is_removed_exactly():
    scenario = ofdm_scenario(PointTarget(**CAR), clutter=LOUD, precoder=Isotropic())
    trials = [replay(scenario, index) for index in range(20)]
    assert_mean([np.mean(abs(trial.echo.with_clutter) ** 2) / trial.echo.noise for trial in trials], 2e6)
    echo, plain = trials[0].echo, replay(replace(scenario, clutter=None)).echo
    sent = echo.transmission.samples
    assert echo.samples == pytest.approx(plain.samples - plain.samples @ np.linalg.pinv(sent) @ sent, abs=1e-9)


def test_the_bound_in_clutter_is_that_with_an_unknown_response_on_each_subcarrier():
    scenario = ofdm_scenario(PointTarget(**CAR | {"velocity_mps": 9}), clutter=LOUD)
    trial = replay(scenario)
    sent = trial.transmission.samples
    away = np.eye(32) - np.linalg.pinv(sent, rcond=1e-12) @ sent
    expected = bounds_by_differences(
        lambda values: echo_of(scenario, sent, values) @ away, truth_of(trial.target), 1 / 64
    )
    assert [trial.row[f"{prefix}crb_frame"] for prefix in ("", "range_", "velocity_")] == pytest.approx(
        expected[:3], 1e-4
    )
    cells = np.array([1 / 4, RANGE_CELL, VELOCITY_CELL])
    weighted = np.array([trial.row[f"{prefix}crb"] for prefix in ("", "range_", "velocity_")]) @ cells**-2
    assert weighted == pytest.approx(trial.row["objective"] / (2 * 64 * 32 * abs(trial.target.amplitudes[0]) ** 2))
    assert trial.row["velocity_crb"] > 10 * replay(replace(scenario, clutter=None)).row["velocity_crb"]


@pytest.mark.parametrize(("length", "estimator"), [(16, "ml"), (32, "cfar")])
def test_errors_meet_the_bound_which_pays_for_the_projection(length, estimator):
    target = PointTarget(**CAR | {"velocity_mps": 120, "echo_snr_db": 25})
    frame = replace(RANDOM, length=length, spacing_khz=30)
    rows = frames_through(replay(ofdm_scenario(target, 8, frame, LOUD, precoder=Isotropic(), estimator=estimator)), 80)
    for prefix in ("", "range_", "velocity_"):
        assert_mean(rows[f"{prefix}mse"] / rows[f"{prefix}crb_frame"], 1)
    assert np.mean(rows["range_crb_frame"] / rows["range_crb"]) == pytest.approx(length / (length - 8), rel=0.02)


@pytest.mark.parametrize(("false_alarm", "frames", "clutter"), [(3e-3, 15, LOUD), (3e-4, 80, None)])
def test_the_false_alarm_rate_is_the_setting(false_alarm, frames, clutter):
    trial = replay(ofdm_scenario(None, clutter=clutter, estimator=cfar(false_alarm)))
    rows = frames_through(trial, frames)
    # Isotropic beams on 4 and 8 antennas resolve sqrt(4^2 + 8^2 - 2) azimuths.
    # The cyclic prefix is 4.5 range cells.
    assert set(rows["tested_cells"]) == {9 * 6 * 32}
    assert_mean(rows["false_alarms"] / rows["tested_cells"], false_alarm)
    assert np.isnan([trial.row["detected"], trial.row["mse"]]).all()


@pytest.mark.parametrize("snr_db", [8, 11])
def test_the_theory_is_marcums_q_less_the_cfar_loss(snr_db):
    target = PointTarget(**CAR | {"echo_snr_db": snr_db - 10 * np.log10(8)})  # isotropic beams, and 8 receive antennas
    frame = replace(FRAME, symbols="orthogonal")
    row = replay(ofdm_scenario(target, frame=frame, precoder=Isotropic(), estimator="cfar")).row
    assert row["detection_snr_db"] == pytest.approx(snr_db)
    known, with_loss = (ncx2.sf(-2 * np.log(1e-4), 2, 2 * 10 ** ((snr_db - loss) / 10)) for loss in (0, 0.1))
    assert with_loss < row["detected_theory"] < known


@pytest.mark.parametrize("clutter", [None, LOUD])
def test_a_target_25_db_below_its_neighbour_is_found(clutter):
    weak = {"azimuth_deg": 22, "range_m": 140.3 + 1.4 * RANGE_CELL, "echo_snr_db": 15}
    target = MultiTarget(points=[CAR | {"echo_snr_db": 40}, CAR | weak])
    rows = frames_through(replay(ofdm_scenario(target, clutter=clutter, estimator=cfar(1e-6))), 30)
    assert rows["detected"].min() == 1
    assert rows["false_alarms"].sum() <= poisson.isf(1e-3, 1e-6 * rows["tested_cells"].sum())  # no ghosts
    assert_mean(rows["range_mse"] / rows["range_crb_frame"], 1)


def test_a_missed_target_is_counted_and_has_no_error():
    points = [CAR, {"azimuth_deg": -40, "range_m": 30, "velocity_mps": -50, "echo_snr_db": -30}]
    scenario = ofdm_scenario(MultiTarget(points=points), estimator=cfar(1e-7), precoder=Isotropic(), sinr_db=-30)
    half, none = (replay(scenario, point={"target.points": listed}).row for listed in (points, points[1:]))
    assert (half["detected"], half["false_alarms"], none["detected"]) == (0.5, 0, 0)
    assert half["range_mse"] < 0.01 * RANGE_CELL**2
    assert (np.isnan(none["range_mse"]), none["status"] == "error") == (True, False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": PointTarget(), "clutter": LOUD}, "stands still"),
        ({"target": isacsim.ExtendedTarget(), "clutter": LOUD}, "stands still"),
        ({"target": PointTarget(**CAR), "clutter": LOUD, "tx": 32}, "too short to remove clutter.*A length of 33"),
        ({"target": PointTarget(), "estimator": "cfar", "frame": Frame(32)}, "Set frame.subcarriers"),
        ({"target": MultiTarget(points=[])}, 'no target.*"cfar"'),
    ],
)
def test_what_cannot_be_sensed_is_refused_with_the_cause(options, words):
    with pytest.raises(InputError, match=words):
        simulate(ofdm_scenario(**options), 1)


def test_clutter_comes_from_a_file_and_is_part_of_the_study(tmp_path, monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])
    text = SMALL_TOML + 'subcarriers = 24\n[target]\nmodel = "point"\nvelocity_mps = 60\n'
    (tmp_path / "s.toml").write_text(text + "[clutter]\n")
    rows = simulate(tmp_path / "s.toml", 1, sweep={"clutter.gain_db": [0, 60]}, out=tmp_path / "out").trials
    assert rows["range_mse"][0] == pytest.approx(rows["range_mse"][2], rel=1e-4)
    assert isacsim.load_study(tmp_path / "out").scenario.clutter == Clutter()
    with pytest.raises(InputError, match=r"clutter\.scatterers was 100"):
        simulate(isacsim.load_study(tmp_path / "out", {"clutter.scatterers": 5}), out=tmp_path / "out")
