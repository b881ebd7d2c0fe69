"""Range and velocity, against closed forms, finite differences and Sionna's time domain."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import isacsim
from isacsim import ExtendedTarget, Frame, InputError, IsacsimWarning, MultiTarget, PointTarget, replay, simulate
from isacsim.channels import backend
from tests.channels.helpers import assert_mean
from tests.support.folders import assert_same_rows
from tests.support.models import NumpyRayleigh, small_scenario
from tests.support.ofdm import (
    FRAME,
    LIGHT,
    RANGE_CELL,
    VELOCITY_CELL,
    WAVELENGTH,
    Isotropic,
    bounds_by_differences,
    echo_of,
    frames_through,
    ofdm_scenario,
    truth_of,
)

CAR = {"azimuth_deg": 17, "range_m": 140.3, "velocity_mps": 31, "echo_snr_db": 20}
TWO = MultiTarget(points=[CAR, {"azimuth_deg": 30, "range_m": 200, "velocity_mps": -12}], echo_snr_db=17)
PREFIXES = ("", "range_", "velocity_")


class Delayed(NumpyRayleigh):
    """Two paths to each user, 1 us apart."""

    def draw(self, layout, rng):
        first, second = (super(Delayed, self).draw(layout, rng) for _ in range(2))
        return first + second * np.exp(2j * np.pi * layout.frequencies_hz * 1e-6)[:, None, None]


@pytest.mark.filterwarnings("ignore:The base station has 1 receive")
def test_one_antenna_has_the_closed_forms_and_no_azimuth(tmp_path):
    station = isacsim.BaseStation(isacsim.LinearArray(1), isacsim.LinearArray(1), noise_dbm=3, precoder=Isotropic())
    scenario = isacsim.Scenario(
        station, [isacsim.User(0)], PointTarget(**CAR), NumpyRayleigh(fixed=True), replace(FRAME, symbols="orthogonal")
    )
    rows = simulate(scenario, 60, precoders=[station.precoder], out=tmp_path).trials
    snr, symbol_s = 100 / (64 * 32), (1 + 144 / 2048) / 30e3
    of_range = (LIGHT / 2) ** 2 / (2 * snr * (2 * np.pi * 30e3) ** 2 * 32 * 64 * (64**2 - 1) / 12)
    of_velocity = (WAVELENGTH / 2) ** 2 / (2 * snr * (2 * np.pi * symbol_s) ** 2 * 64 * 32 * (32**2 - 1) / 12)
    for name, bound in (("range", of_range), ("velocity", of_velocity)):
        assert rows[[f"{name}_crb", f"{name}_crb_frame"]].to_numpy() == pytest.approx(bound, rel=1e-9)
        assert_mean(rows[f"{name}_mse"] / bound, 1)
    assert rows[["crb", "crb_frame", "mse"]].isna().all(axis=None)


@pytest.mark.parametrize("target", [PointTarget(**CAR), TWO])
def test_echo_and_bounds_are_those_of_the_equation(target):
    frame = replace(FRAME, subband=24, design_for="centre")
    scenario = ofdm_scenario(target, channel=Delayed(), frame=frame, noise_dbm=5)
    trial = replay(scenario)
    truth, sent, count = truth_of(trial.target), trial.transmission, len(trial.target.amplitudes)
    assert trial.target.reflect(sent).samples == pytest.approx(echo_of(scenario, sent.samples, truth))
    ideal = np.repeat(sent.beams.transpose(2, 0, 1)[..., None], 32, axis=-1)  # each stream alone, in every symbol
    for column, frames in (("crb_frame", [sent.samples]), ("crb", ideal)):

        def echo(parameters, frames=frames):
            return np.array([echo_of(scenario, each, parameters) for each in frames])

        expected = bounds_by_differences(echo, truth, 10**0.5 / 64).reshape(5, count).mean(axis=1)[:3]
        assert [trial.row[prefix + column] for prefix in PREFIXES] == pytest.approx(expected, rel=1e-5)

    cells = np.array([1 / 4, RANGE_CELL, VELOCITY_CELL])
    weighted = np.array([trial.row[f"{prefix}crb"] for prefix in PREFIXES]) @ cells**-2
    assert weighted == pytest.approx(
        trial.row["objective"] * 10**0.5 / (2 * 64 * 32 * np.mean(abs(trial.target.amplitudes) ** 2))
    )
    assert trial.row["status"] == "optimal"
    assert trial.row["crb_floor"] < trial.row["crb"]
    assert [part.power for part in trial.design.subbands] == pytest.approx(100 * np.array([24, 24, 16]) / 64)
    assert np.array_equal(trial.design.subbands[1].problem.channel, trial.channel[36])
    assert min(part.sinr.min() for part in trial.design.subbands) == pytest.approx(10**1.2, rel=1e-3)


def test_weights_of_the_users_move_the_design():
    rows = [replay(ofdm_scenario(replace(TWO, weights=weights))).row for weights in ({"azimuth": 1}, (0, 1, 0))]
    for (own, other), column in ((rows, "crb"), (rows[::-1], "range_crb")):
        assert own[column] == pytest.approx(own["objective"] / (10**2 + 10**1.7) * 100)
        assert own[column] < (1 - 1e-4) * other[column]
    with pytest.raises(InputError, match="must be for azimuth, range, velocity"):
        replay(ofdm_scenario(replace(TWO, weights={"speed": 1})))


@pytest.mark.sionna
@pytest.mark.parametrize("target", [PointTarget(**CAR), TWO])
def test_each_error_meets_its_bound_with_qam_on_an_urban_channel(target):
    frame = Frame(16, "16qam", subcarriers=48, spacing_khz=60 / 2)
    scenario = ofdm_scenario(target, 8, frame, channel=isacsim.UMiChannel(), power_dbm=36, noise_dbm=-94)
    trial = replay(replace(scenario, users=[isacsim.User(15, noise_dbm=-94)] * 2))
    assert trial.row["status"] == "optimal"
    rows = frames_through(trial, 80)
    for prefix in PREFIXES:
        assert_mean(rows[f"{prefix}mse"] / rows[f"{prefix}crb_frame"], 1)


@settings(max_examples=15)
@given(st.floats(-75, 75), st.floats(1, 350), st.floats(-128, 128), st.sampled_from(["orthogonal", "gaussian"]))
def test_a_target_is_found_anywhere_off_the_grid(azimuth_deg, range_m, velocity_mps, symbols):
    target = PointTarget(azimuth_deg=azimuth_deg, range_m=range_m, velocity_mps=velocity_mps, echo_snr_db=70)
    row = replay(ofdm_scenario(target, frame=replace(FRAME, symbols=symbols, subband=64))).row
    assert all(row[f"{prefix}mse"] < 25 * row[f"{prefix}crb_frame"] for prefix in PREFIXES)
    assert row["velocity_crb_frame"] == pytest.approx(row["velocity_crb"], rel=0.2)


@pytest.mark.sionna
def test_sionnas_modulator_with_a_delay_and_a_doppler_shift_gives_our_echo():
    frame, taps = replace(FRAME, cyclic_prefix=8 / 64), 3
    target = PointTarget(azimuth_deg=25, range_m=taps * RANGE_CELL, velocity_mps=4, gain_db=0)
    trial, phy = replay(ofdm_scenario(target, frame=frame)), backend.phy()
    station, sent = trial.scenario.base_station, trial.transmission
    grid = backend.to_tensor(np.ascontiguousarray(sent.samples.transpose(1, 2, 0))[None, None])
    signal = phy.ofdm.OFDMModulator(8, precision="double")(grid)  # [1, 1, tx, time]

    # Time counts from the middle of the first symbol's useful part, where its Doppler phase is taken.
    steps = 32 * 72
    times = (np.arange(steps + taps) - 8 - 63 / 2) / (64 * 30e3)
    response = trial.target.amplitudes[0] * np.outer(station.echo_array.response(25), station.tx_array.response(25))
    channel = np.zeros((1, 1, 8, 1, 4, steps + taps, taps + 1), complex)
    channel[0, 0, :, 0, :, :, taps] = response[..., None] * np.exp(2j * np.pi * 2 * 4 / WAVELENGTH * times)
    received = phy.channel.ApplyTimeChannel(steps, taps + 1, precision="double")(signal, backend.to_tensor(channel))
    symbols = backend.to_numpy(phy.ofdm.OFDMDemodulator(64, 0, 8, precision="double")(received))[0, 0].transpose(
        2, 0, 1
    )

    ours = trial.target.reflect(sent).samples
    interference = np.pi * (2 * 4 / WAVELENGTH / 30e3) / np.sqrt(3)  # between subcarriers, which we leave out
    assert np.linalg.norm(symbols - ours) / np.linalg.norm(ours) < 1.1 * interference < 0.007


@pytest.mark.filterwarnings("ignore:.*a user misses its SINR")
def test_a_wide_subband_designed_for_its_centre_costs_the_users_and_samples_show_it():
    frame = replace(FRAME, design_for="centre")
    scenario = ofdm_scenario(PointTarget(**CAR), 8, frame, channel=Delayed(), precoder="min-power")
    rows = simulate(scenario, 2, sweep={"frame.subband": [1, 32]}).trials
    assert rows["min_sinr_db"][::2].to_numpy() == pytest.approx(12)
    assert rows["sum_rate"][::2].to_numpy() == pytest.approx(2 * np.log2(1 + 10**1.2))
    assert (rows["min_sinr_db"][1::2].max() < 8, rows["outage"].tolist()) == (True, [0, 1, 0, 1])
    assert rows["measured_min_sinr_db"].to_numpy() == pytest.approx(rows["min_sinr_db"], abs=0.6)


@pytest.mark.sionna
def test_bits_cross_the_grid():
    frame = Frame(16, "qpsk", subcarriers=64, subband=1)
    scenario = ofdm_scenario(PointTarget(**CAR), 8, frame, channel=Delayed(), precoder="zf", sinr_db=5)
    rows = simulate(scenario, 8, sweep={"frame.code_rate": [None, 0.4]}).trials
    assert_mean(rows["ber"][::2], norm.sf(np.sqrt(10**0.5)))
    assert not rows["bler"][1::2].any()
    assert replace(frame, code_rate=0.4).modem.info_bits == pytest.approx(0.4 * 2 * 64 * 16, abs=1)


@pytest.mark.filterwarnings("ignore:.*a user misses its SINR")
def test_any_precoder_is_judged_against_the_joint_bound():
    asked = []

    class Alone(isacsim.Precoder):
        def solve(self, problem):
            asked.append(problem.power)
            return isacsim.RDualPrecoder().solve(problem)

    class Joint(Alone):
        def solve_subbands(self, problems):
            return isacsim.RDualPrecoder().solve_subbands(problems).subbands

    scenario = ofdm_scenario(TWO, channel=Delayed(), frame=replace(FRAME, subband=32, design_for="centre"))
    rows = simulate(scenario, 1, precoders=["r-dual", Joint(), Alone(), "zf"]).trials
    assert (asked, rows["lower_bound"].nunique()) == ([50, 50], 1)
    assert rows["status"].tolist() == ["optimal", "optimal", "feasible", "feasible"]


@pytest.mark.parametrize("estimator", ["ls", "lmmse", "angular-profile"])
def test_an_extended_target_meets_its_bound_on_every_subcarrier(estimator):
    target, frame = ExtendedTarget(azimuth_deg=20, range_m=200, gain_db=0), Frame(16, subcarriers=20, subband=4)
    rows = simulate(ofdm_scenario(target, frame=frame, channel=Delayed(), estimator=estimator), 30).trials
    assert_mean(rows["mse"] / rows["bayesian_bound"].fillna(rows["crb"]), 1)
    assert rows["crb_frame"].to_numpy() == pytest.approx(rows["crb"])
    assert rows["crb_floor"][0] == pytest.approx(8 * 4**2 / (100 * 16))


def test_an_extended_targets_image_shows_its_scatterers():
    places = [(-30, 60), (20, 150)]
    parts = [{"azimuth_deg": azimuth, "range_m": distance, "gain_db": 10} for azimuth, distance in places]
    result = simulate(ofdm_scenario(ExtendedTarget(scatterers=parts), 8, Frame(16, subcarriers=256, subband=256)), 1)
    image = result.snapshot["range_angle"]
    gains, azimuths, ranges = np.array(image["gain_db"]["r-dual"]), np.array(image["azimuth_deg"]), image["range_m"]
    for azimuth, distance in places:
        column = gains[:, np.argmin(abs(azimuths - azimuth))]
        assert (ranges[column.argmax()], column.max()) == (pytest.approx(distance, abs=3), pytest.approx(10, abs=0.5))


def test_the_folder_keeps_the_map_the_limits_and_the_arrays(tmp_path):
    scenario = ofdm_scenario(PointTarget(**CAR), channel=Delayed())
    result = simulate(scenario, 2, out=tmp_path, arrays=True)
    image = isacsim.load_results(tmp_path).snapshot["range_doppler"]
    row, column = np.unravel_index(np.argmax(image["snr_db"]["r-dual"]), np.shape(image["snr_db"]["r-dual"]))
    assert image["range_m"][row] == pytest.approx(140.3, abs=RANGE_CELL / 2)
    assert image["velocity_mps"][column] == pytest.approx(31, abs=VELOCITY_CELL / 2)
    assert result.run["frames"][0]["max_range_m"] == pytest.approx(LIGHT * 144 / 2048 / 60e3)
    with h5py.File(tmp_path / "arrays.h5") as file:
        assert (file["channel"].shape, file["user_beams"].shape) == ((2, 64, 4, 2), (2, 6, 4, 2))
    again = simulate(replace(scenario, channel=isacsim.FileChannel(tmp_path / "arrays.h5", "channel")), 2)
    assert_same_rows(again.trials, result.trials)
    assert replay(tmp_path, 1, own=[Delayed]).row["range_mse"] == result.trials["range_mse"][1]


def test_a_swept_gain_keeps_the_range_and_one_subcarrier_is_the_narrowband_simulator():
    scenario = ofdm_scenario(PointTarget(range_m=90, rcs_dbsm=0))
    trial = replay(scenario, point={"target.echo_snr_db": 30})
    assert (trial.target.range_m[0], abs(trial.target.amplitudes[0]) ** 2 * 100 * 64 * 32) == pytest.approx((90, 1000))
    swept = simulate(small_scenario(), 1, sweep={"frame.subcarriers": [1, 3]}).trials
    assert_same_rows(swept[:1].drop(columns="frame.subcarriers"), simulate(small_scenario(), 1).trials)


@pytest.mark.parametrize(
    ("keys", "frame", "is_refused", "words", "cure"),
    [
        ({"range_m": 400}, {}, True, r"reaches 351\.3 m.*spacing_khz of 26\.3 or less", {"spacing_khz": 26.3}),
        ({"range_m": 400}, {}, True, r"cyclic_prefix of 0\.0801", {"cyclic_prefix": 0.0801}),
        ({"range_m": 9, "velocity_mps": -700}, {}, True, "ambiguous.*spacing_khz of 164 or", {"spacing_khz": 164}),
        ({"velocity_mps": 150}, {}, False, r"tenth of the spacing.*spacing_khz of 35\.1 or", {"spacing_khz": 35.1}),
        ({"velocity_mps": 100}, {"subcarriers": 3276, "length": 500}, False, "a length of 427 or", {"length": 427}),
    ],
)
def test_where_the_model_ends_the_cure_is_named_and_works(keys, frame, is_refused, words, cure, recwarn):
    def check(**changes):
        ofdm_scenario(PointTarget(**CAR | keys), frame=replace(FRAME, **frame | changes)).check()

    check(**cure)
    assert not recwarn
    with pytest.raises(InputError, match=words) if is_refused else pytest.warns(IsacsimWarning, match=words):
        check()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": PointTarget(velocity_mps=3)}, "velocity_mps has no effect"),
        ({"target": ExtendedTarget(velocity_mps=3), "frame": FRAME}, "velocity_mps has no effect"),
        ({"frame": Frame(32, spacing_khz=60)}, "spacing_khz has no effect"),
        ({"frame": FRAME, "bandwidth_mhz": 100}, r"subcarriers span 1\.92 MHz"),
        (
            {"frame": FRAME, "bandwidth_mhz": 3.8},
            r"base_station.bandwidth_mhz is 3.8.*3\.0 dB too much. Set it to 1.92",
        ),
        ({"frame": FRAME, "bandwidth_mhz": 1.5}, r"1\.1 dB too little"),
        ({"frame": replace(FRAME, spacing_khz=30_000)}, "is 30 MHz. Its unit is kHz"),
        ({"frame": replace(FRAME, spacing_khz=0.03)}, "is 30 Hz. Its unit is kHz"),
        ({"frame": replace(FRAME, spacing_khz=960, subcarriers=4096)}, "more than the carrier of 3.5 GHz"),
        ({"channel": isacsim.RayleighChannel(), "bearing_deg": 30}, "bearing_deg have no effect"),
    ],
)
def test_idle_keys_are_reported(options, words):
    with pytest.warns(IsacsimWarning, match=words):
        small_scenario(**options).check()
