"""Maximum likelihood finds a fit at least as good as the truth's, and aliases are reported."""

from dataclasses import replace

import numpy as np
import pytest

import isacsim
from isacsim import Array, BaseStation, Frame, IsacsimWarning, LinearArray, MultiTarget, PointTarget, Scenario, User
from isacsim.sensing.apertures import aperture, sine_period, unambiguous_sector_deg
from tests.support.models import NumpyRayleigh
from tests.support.ofdm import FRAME, Isotropic


def scenario_of(target, tx, rx, frame=None, **station):
    return Scenario(BaseStation(tx, rx, **station), [User(-20)], target, NumpyRayleigh(), frame or Frame(16))


def residual(echo, azimuths_deg):
    """What least squares leaves of the echo, over the noise, with reflectors at these azimuths."""
    sent = echo.transmission.samples
    echoes = [np.outer(echo.rx_array.response(each), echo.tx_array.response(each) @ sent) for each in azimuths_deg]
    basis = np.reshape(echoes, (len(echoes), -1)).T
    left = echo.samples.ravel() - basis @ np.linalg.lstsq(basis, echo.samples.ravel())[0]
    return np.vdot(left, left).real / echo.noise


@pytest.mark.parametrize(
    ("azimuths_deg", "snrs_db", "tx", "rx", "precoder"),
    [
        ([-80, -50, -20, 40, 60], 40, LinearArray(1), LinearArray(10), Isotropic()),
        ([80, 50, 20, -40, -60], 40, LinearArray(1), LinearArray(10, spacing=0.48), Isotropic()),
        ([10, 14, 19], [35, 20, 30], LinearArray(4), LinearArray(6), "r-dual"),
        ([-86, 84], [30, 15], LinearArray(4), LinearArray(6), Isotropic()),
        ([-30, 25], 10, LinearArray(1), Array([0, 0.5, 1, 9, 9.5, 10.1]), Isotropic()),
        ([33], 0, LinearArray(12), LinearArray(2), "min-power"),
    ],
)
def test_the_fit_is_no_worse_than_the_truths(azimuths_deg, snrs_db, tx, rx, precoder):
    points = [{"azimuth_deg": each, "echo_snr_db": snr} for each, snr in np.broadcast(azimuths_deg, snrs_db)]
    for index in range(5):
        trial = isacsim.replay(scenario_of(MultiTarget(points=points), tx, rx, precoder=precoder), index)
        found = np.atleast_1d(trial.estimate.azimuth_deg)
        assert residual(trial.echo, found) <= residual(trial.echo, azimuths_deg) + 1e-6


@pytest.mark.parametrize(
    ("arrays", "elevation_deg", "period"),
    [
        ([LinearArray(4), LinearArray(5)], 0, 2),
        ([LinearArray(4), LinearArray(5)], 20, np.inf),
        ([LinearArray(4, 0.7), LinearArray(1)], 30, 1 / 0.7 / np.cos(np.radians(30))),
        ([LinearArray(4, 2), LinearArray(4, 3)], 0, 1),
        ([LinearArray(4, 2), LinearArray(4, 0.4)], 0, np.inf),
        ([Array([0, 2, 5]), LinearArray(1)], 0, 1),
    ],
)
def test_the_period_of_a_pair_of_arrays(arrays, elevation_deg, period):
    assert sine_period(arrays, elevation_deg) == pytest.approx(period)
    assert unambiguous_sector_deg(arrays, elevation_deg) == pytest.approx(
        2 * np.degrees(np.arcsin(min(period / 2, 1))), abs=0.5
    )


def test_an_aperture_is_that_of_the_positions():
    assert aperture(isacsim.PlanarArray(3, 8, 0.7, polarization="dual")) == aperture(Array(0.7 * np.arange(8))) == 5.6
    assert aperture(isacsim.PlanarArray(4, 1)) == 0


@pytest.mark.parametrize("estimator", [None, "ml", "cfar", {"name": "ml", "sector_deg": 100}])
@pytest.mark.parametrize("rx", [LinearArray(10, 0.7), Array(0.7 * np.arange(10) + 0.002 * (-1) ** np.arange(10))])
def test_a_searched_alias_is_reported_whatever_the_estimator_and_the_cure_works(estimator, rx, recwarn):
    target = PointTarget(azimuth_deg=30, echo_snr_db=20)
    scenario = scenario_of(target, LinearArray(8, 0.7), rx, FRAME, estimator=estimator)
    with pytest.warns(IsacsimWarning, match="ambiguous.*sector_deg to 91 or less"):
        scenario.check()
    narrowed = replace(scenario.base_station.estimator_for("point"), sector_deg=91)
    cured = replace(scenario, base_station=replace(scenario.base_station, estimator=narrowed))
    cured.check()
    assert not recwarn
    assert np.degrees(isacsim.replay(cured).row["mse"] ** 0.5) < 0.3


@pytest.mark.parametrize(
    ("target", "tx", "rx", "words"),
    [
        (None, LinearArray(2, 1), LinearArray(4, 1), "sector_deg to 60 or less"),
        (PointTarget(), LinearArray(4, 1), LinearArray(1), "sector_deg to 60 or less"),
        (PointTarget(), LinearArray(4), LinearArray(5, 2), "unless the transmit beams tell them apart"),
        (PointTarget(azimuth_deg=40), LinearArray(1), Array([[0, 0, 0], [0.4, 0, 0]]), "across boresight.$"),
    ],
)
def test_aliases_of_any_pair_are_reported(target, tx, rx, words):
    with pytest.warns(IsacsimWarning, match=words):
        scenario_of(target, tx, rx, FRAME, estimator="cfar").check()


@pytest.mark.parametrize("tx", [LinearArray(4), LinearArray(4, 2.5)])
def test_a_pair_without_aliases_gets_no_warning(tx, recwarn):
    scenario_of(PointTarget(), tx, LinearArray(5)).check()
    assert not recwarn


@pytest.mark.parametrize(
    "target", [PointTarget(azimuth_deg=-25, echo_snr_db=30), isacsim.ExtendedTarget(azimuth_deg=-25)]
)
def test_a_run_on_an_array_of_any_positions_is_that_on_the_same_grid(target):
    grids = LinearArray(4), LinearArray(6)
    rows = [
        isacsim.simulate(scenario_of(target, *arrays), 2).trials[["crb", "mse"]].to_numpy()
        for arrays in (grids, [Array(grid.positions) for grid in grids])
    ]
    assert rows[0] == pytest.approx(rows[1], rel=1e-6)
