from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isacsim
from isacsim import replay
from tests.support.models import small_scenario


def scenario_of(target, antennas=16, spacing=0.5, **options):
    station = isacsim.BaseStation(isacsim.LinearArray(antennas, spacing), precoder="zf", **options)
    return replace(small_scenario(sinr_db=5, target=target), base_station=station)


@given(azimuth_deg=st.floats(-85, 85), elevation_deg=st.sampled_from([0, -20]), spacing=st.sampled_from([0.4, 0.5, 1]))
def test_the_angular_profile_gives_the_true_azimuth_anywhere(azimuth_deg, elevation_deg, spacing):
    target = isacsim.ExtendedTarget(
        scatterers=[{"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "gain_db": 20}]
    )
    row = replay(scenario_of(target, spacing=spacing, estimator="angular-profile")).row
    assert row["estimated_azimuth_deg"] == pytest.approx(azimuth_deg, abs=0.6)


@pytest.mark.parametrize("azimuth_deg", [70, 75, 80, -80])
def test_the_angular_profile_near_endfire(azimuth_deg):
    target = isacsim.ExtendedTarget(azimuth_deg=azimuth_deg, spread_deg=0, gain_db=20)
    row = replay(scenario_of(target, estimator="angular-profile")).row
    assert row["estimated_azimuth_deg"] == pytest.approx(azimuth_deg, abs=0.3)


@pytest.mark.parametrize("snr_db", [-25, -15, 40])
def test_maximum_likelihood_finds_the_top_of_a_dense_scan(snr_db):
    grid = np.linspace(-90, 90, 20_001)
    for index in range(4):
        trial = replay(scenario_of(isacsim.PointTarget(azimuth_deg=-33, echo_snr_db=snr_db), 8), index)
        echo, angles = trial.echo, np.append(grid, trial.estimate.azimuth_deg)
        lit = echo.tx_array.response(angles).T @ echo.transmission.samples
        heights = (
            abs(np.vecdot(lit, echo.rx_array.response(angles).conj().T @ echo.samples)) ** 2 / np.vecdot(lit, lit).real
        )
        assert heights[-1] >= heights.max() * (1 - 1e-12)


def test_an_echo_put_together_by_hand_is_estimated():
    trial = replay(scenario_of(isacsim.PointTarget(azimuth_deg=12), 8))
    estimate = isacsim.MaximumLikelihoodEstimator(sector_deg=40).estimate(replace(trial.echo, models=()))
    assert estimate.azimuth_deg == pytest.approx(trial.estimate.azimuth_deg, abs=1e-7)
