"""MUSIC and Capon on the receive array."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks

from examples.own_target import NearField
from isacsim import (
    BaseStation,
    CaponEstimator,
    Clutter,
    Frame,
    InputError,
    LinearArray,
    MultiTarget,
    MUSICEstimator,
    PlanarArray,
    PointTarget,
    Scenario,
    replay,
    simulate,
)
from tests.channels.helpers import assert_mean
from tests.support.ofdm import FRAME, Isotropic

RX = LinearArray(10)


def scene(target, estimator, arrays=(LinearArray(8), RX), frame=Frame(128, "gaussian"), **station):  # noqa: B008
    return Scenario(BaseStation(*arrays, precoder=Isotropic(), estimator=estimator, **station), [], target, frame=frame)


def receive_crb(trial):
    """The deterministic bound of Stoica and Nehorai, for waveforms that the receiver does not know."""
    truth = trial.target
    b, slopes = RX.response(truth.azimuth_deg), RX.response_derivative(truth.azimuth_deg)
    waves = truth.amplitudes[:, None] * (LinearArray(8).response(truth.azimuth_deg).T @ trial.transmission.samples)
    orthogonal = slopes - b @ np.linalg.pinv(b) @ slopes
    information = 2 * ((slopes.conj().T @ orthogonal) * (waves @ waves.conj().T).T).real / truth.sample_noise
    return np.linalg.inv(information).diagonal().mean()


@pytest.mark.parametrize("azimuths_deg", [[23.37], [-51.2], [-30.4, 14.1]], ids=str)
def test_music_meets_the_receive_arrays_own_bound(azimuths_deg):
    target = MultiTarget(points=[{"azimuth_deg": each} for each in azimuths_deg], echo_snr_db=35)
    rows = simulate(scene(target, "music"), 120, metrics={"own": receive_crb}).trials
    assert_mean(rows["mse"] / rows["own"], 1)


def beam_scan_peaks(trial):
    """How many peaks within 6 dB of the highest a beam of the receive array has around the targets."""
    power = np.linalg.norm(RX.response(np.linspace(0, 25, 501)).conj().T @ trial.echo.samples, axis=1) ** 2
    return len(find_peaks(power, height=power.max() / 4)[0])


@pytest.mark.parametrize("estimator", ["music", "capon"])
def test_two_targets_within_one_beam_are_resolved(estimator):
    target = MultiTarget(points=[{"azimuth_deg": 10}, {"azimuth_deg": 15}], echo_snr_db=50)
    rows = simulate(scene(target, estimator), 12, metrics={"peaks": beam_scan_peaks}).trials
    assert rows["peaks"].median() == 1
    assert np.degrees(np.sqrt(rows["mse"].max())) < 0.25


def test_capon_finds_the_peak_of_its_spectrum_written_out():
    trial = replay(scene(PointTarget(azimuth_deg=-37, echo_snr_db=15), "capon"))
    azimuths_deg, samples = np.linspace(-40, -34, 6001), trial.echo.samples
    b = RX.response(azimuths_deg)
    reciprocal = np.vecdot(b, np.linalg.solve(samples @ samples.conj().T, b), axis=0).real
    assert trial.estimate.azimuth_deg == pytest.approx(azimuths_deg[reciprocal.argmin()], abs=1e-3)


@pytest.mark.parametrize("kind", [MUSICEstimator, CaponEstimator])
@pytest.mark.parametrize("count", [1, 4])
def test_any_count_gives_an_estimate_for_each_target(kind, count):
    target = MultiTarget(points=[{"azimuth_deg": -20, "echo_snr_db": 45}, {"azimuth_deg": 35, "echo_snr_db": 30}])
    estimate = replay(scene(target, kind(count=count))).estimate
    assert sorted(estimate.azimuth_deg) == pytest.approx([-20, -20] if count == 1 else [-20, 35], abs=0.5)


@pytest.mark.parametrize("estimator", ["music", "capon"])
def test_on_subcarriers_each_direction_gets_its_own_range_and_velocity(estimator):
    points = [
        {"azimuth_deg": -20, "elevation_deg": 12, "range_m": 70, "velocity_mps": 90, "echo_snr_db": 55},
        {"azimuth_deg": 15, "elevation_deg": -5, "range_m": 220, "velocity_mps": -60, "echo_snr_db": 35},
    ]
    arrays = PlanarArray(2, 2), PlanarArray(3, 4)
    scenario = replace(scene(MultiTarget(points=points), estimator, arrays, FRAME, knowledge="none"), clutter=Clutter())
    estimate = replay(scenario).estimate
    found = np.array(
        [estimate.azimuth_deg, estimate.elevation_deg, *(estimate.unknowns[n] for n in ("range", "velocity"))]
    )
    assert pytest.approx(np.array([[-20, 12, 70, 90], [15, -5, 220, -60]]), abs=1) == found[:, np.argsort(found[0])].T


def test_overlapping_intervals_do_not_report_one_target_twice():
    points = [{"azimuth_deg": -6, "echo_snr_db": 60}, {"azimuth_deg": 14, "echo_snr_db": 45}]
    rows = simulate(scene(MultiTarget(points=points, uncertainty_deg=14), "music"), 15).trials
    assert np.degrees(np.sqrt(rows["mse"].median())) < 0.1


def test_music_finds_a_users_target_in_the_near_field():
    target = NearField(azimuth_deg=20.2, range_m=3, echo_snr_db=50)
    estimate = replay(scene(target, "music", (LinearArray(4), LinearArray(40)))).estimate
    assert (estimate.azimuth_deg, estimate.unknowns["range"][0]) == pytest.approx((20.2, 3), abs=0.02)


def test_too_few_antennas_or_samples_are_refused():
    with pytest.raises(InputError, match="10 antennas for 10 sources"):
        simulate(scene(PointTarget(), MUSICEstimator(count=10)))
    row = replay(scene(PointTarget(), "capon", frame=Frame(8))).row
    assert (row["status"], "Raise frame.length" in row["message"]) == ("error", True)
