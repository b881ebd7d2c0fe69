"""The elevation on a planar array, and the position that follows from an estimate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import (
    Array,
    BaseStation,
    Frame,
    LinearArray,
    MultiTarget,
    PlanarArray,
    PointTarget,
    Scenario,
    User,
    replay,
    simulate,
)
from isacsim.sensing.peaks import Scan
from tests.channels.helpers import assert_mean
from tests.support.models import NumpyRayleigh
from tests.support.ofdm import WAVELENGTH, bounds_by_differences, frames_through

LIGHT = 299_792_458
FLAT, OFDM = Frame(32, "gaussian"), Frame(16, "gaussian", subcarriers=24, subband=24)
BENT = Array([[0, -0.6, 0], [0.2, 0, 0.5], [0.1, 0.4, -0.3], [0, 0.9, 0.4], [0.3, -0.2, -0.7]], pattern="38.901")
PAIRS = {
    "planar": (PlanarArray(2, 3), PlanarArray(3, 4)),
    "a row sends": (LinearArray(4), PlanarArray(4, 2)),
    "bent": (PlanarArray(2, 2), BENT),
}


def scene(target, pair="planar", frame=FLAT, **station):
    return Scenario(BaseStation(*PAIRS.get(pair, pair), **station), [User(sinr_db=12)], target, NumpyRayleigh(), frame)


@given(azimuth_deg=st.floats(-80, 80), elevation_deg=st.floats(-60, 60))
def test_the_derivative_by_elevation_is_that_of_the_response(azimuth_deg, elevation_deg):
    above, below = (BENT.response(azimuth_deg, elevation_deg + step) for step in (1e-5, -1e-5))
    slope = (above - below) / np.radians(2e-5)
    assert BENT.elevation_derivative(azimuth_deg, elevation_deg) == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("pair", PAIRS)
def test_the_positions_bound_is_that_of_cartesian_parameters(pair):
    target = PointTarget(position_m=(70, -40, 55), velocity_mps=30, echo_snr_db=20, uncertainty_m=5)
    trial = replay(scene(target, pair, OFDM, position_m=(0, 0, 10)))
    station, truth, sent = trial.scenario.base_station, trial.target, trial.transmission.samples
    frequencies, times = (np.arange(24) - 12) * 30e3, np.arange(16) * OFDM.symbol_s

    def echo(parameters):
        x, y, z, velocity, real, imaginary = parameters
        angles, distance = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), np.linalg.norm([x, y, z])
        turn = np.exp(4j * np.pi * (velocity / WAVELENGTH * times - distance / LIGHT * frequencies[:, None]))
        response = np.outer(station.echo_array.response(*angles), station.tx_array.response(*angles))
        return complex(real, imaginary) * (response @ sent) * turn[:, None]

    azimuth, elevation = np.radians([truth.azimuth_deg[0], truth.elevation_deg[0]])
    towards = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    position, amplitude = truth.range_m[0] * np.array(towards), truth.amplitudes[0]
    bounds = bounds_by_differences(echo, np.array([*position, 30, amplitude.real, amplitude.imag]), truth.sample_noise)
    assert trial.row["position_crb_frame"] == pytest.approx(bounds[:3].sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("pair", "frame", "knowledge"),
    [("planar", FLAT, "prior"), ("a row sends", FLAT, "none"), ("bent", FLAT, "truth"), ("planar", OFDM, "prior")],
)
def test_azimuth_elevation_and_position_meet_their_bounds(pair, frame, knowledge):
    widths = {"uncertainty_deg": 20, "uncertainty_elevation_deg": 12, "range_m": 150 if frame is OFDM else None}
    target = PointTarget(azimuth_deg=-28, elevation_deg=14, echo_snr_db=30, **widths)
    rows = simulate(scene(target, pair, frame, knowledge=knowledge), 80).trials
    assert rows["outlier"].max() == 0
    for prefix in ("", "elevation_", "position_")[: 3 if frame is OFDM else 2]:
        assert_mean(rows[f"{prefix}mse"] / rows[f"{prefix}crb_frame"], 1)


def test_a_row_gives_a_position_too_and_one_subcarrier_none():
    target, row = PointTarget(azimuth_deg=31, range_m=200, echo_snr_db=25), (LinearArray(4), LinearArray(6))
    rows = frames_through(replay(scene(target, row, OFDM)), 60)
    assert rows["position_crb"] == pytest.approx(200**2 * rows["crb"] + rows["range_crb"])
    assert_mean(rows["position_mse"] / rows["position_crb_frame"], 1)
    assert np.isnan(replay(scene(replace(target, range_m=None), row)).row["position_crb"])


def test_a_column_estimates_the_elevation_alone():
    target = PointTarget(elevation_deg=-9, uncertainty_elevation_deg=15, echo_snr_db=25)
    rows = simulate(scene(target, (PlanarArray(4, 1), PlanarArray(6, 1))), 60).trials
    assert rows["mse"].isna().all()
    assert_mean(rows["elevation_mse"] / rows["elevation_crb_frame"], 1)


def three_points(*elevations_deg):
    places = [(-12, 60, 14), (20, 180, -160), (39, 290, 300)]
    points = [
        {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "range_m": range_m, "velocity_mps": velocity_mps}
        for (azimuth_deg, range_m, velocity_mps), elevation_deg in zip(places, elevations_deg, strict=True)
    ]
    return MultiTarget(points=points, echo_snr_db=25)


def test_the_detector_is_not_told_the_elevations_and_counts_no_cell_twice():
    station = {"estimator": {"name": "cfar", "false_alarm": 1e-7}, "precoder": "beampattern", "knowledge": "none"}
    cells = replay(scene(three_points(0, 0, 0), frame=OFDM, **station)).row["tested_cells"]
    for elevations_deg in ((-3, -3.1, -3.2), (-25, 2, 22)):
        trial = replay(scene(three_points(*elevations_deg), frame=OFDM, **station | {"knowledge": "truth"}))
        assert [model.elevation_deg for model in trial.echo.models] == [None]
        assert (trial.row["detected"], trial.row["false_alarms"]) == (1, 0)
        assert np.sort(trial.estimate.elevation_deg) == pytest.approx(np.sort(elevations_deg), abs=1)
        assert trial.row["tested_cells"] < 1.5 * cells  # it searches 180 degrees, and not 120


def test_a_released_scene_keeps_a_steep_target():
    trial = replay(scene(three_points(0, 50, -40), frame=OFDM, estimator={"name": "cfar", "false_alarm": 1e-7}))
    assert (trial.row["detected"], trial.row["false_alarms"]) == (1, 0)


@settings(max_examples=10)
@given(pair=st.sampled_from([*PAIRS, (PlanarArray(2, 8), PlanarArray(2, 10))]), seed=st.integers(0, 100))
def test_no_direction_is_far_from_a_node_of_the_map(pair, seed):
    """The correlation of the echoes b a^H Phi, written out. It loses under 1.5 dB for each of the two angles."""
    echo = replay(scene(PointTarget(echo_snr_db=0), pair, replace(OFDM, length=20), knowledge="none"), seed).echo
    sent, rng = np.hstack(list(echo.transmission.samples)), np.random.default_rng(seed)

    def echoes(*angles_deg):
        factors = echo.rx_array.response(*angles_deg), sent.T @ echo.tx_array.response(*angles_deg)
        return [factor / np.linalg.norm(factor, axis=0) for factor in factors]

    nodes = echoes(*np.degrees(np.meshgrid(*Scan(echo, echo.models[0]).map.grids[:2])).reshape(2, -1))
    anywhere = echoes(rng.uniform(-60, 60, 500), rng.uniform(-30, 30, 500))
    kept = abs((nodes[0].conj().T @ anywhere[0]) * (nodes[1].conj().T @ anywhere[1])).max(axis=0) ** 2
    assert -10 * np.log10(kept.min()) < 3


def test_false_alarms_over_both_angles_are_as_many_as_set():
    estimator = {"name": "cfar", "false_alarm": 3e-3}
    rows = frames_through(replay(scene(None, frame=OFDM, knowledge="none", estimator=estimator)), 70)
    assert_mean(rows["false_alarms"] / rows["tested_cells"], 3e-3)
