"""The estimate covers what a trial allocates, and a refusal names the keys that drive it."""

import tracemalloc

import numpy as np
import pytest

import isacsim
from isacsim import Frame, InputError, LinearArray
from isacsim.sensing.response import static_response
from isacsim.study.settings import apply_settings
from tests.support.models import small_scenario

pytestmark = pytest.mark.filterwarnings("ignore::isacsim.IsacsimWarning")

OFDM = {"frame.subcarriers": 96, "frame.symbols": "gaussian"}
CAR = {"target.model": "point", "target.velocity_mps": 90, "target.echo_snr_db": 20}


def points(count):
    rng = np.random.default_rng(0)
    places = rng.uniform([-60, 10, 20], [60, 340, 120], (count, 3)).tolist()
    listed = [dict(zip(("azimuth_deg", "range_m", "velocity_mps"), place, strict=True)) for place in places]
    return {"target.model": "multi", "target.azimuth_deg": 0, "target.echo_snr_db": 30, "target.points": listed}


def scenario_with(settings):
    return apply_settings(small_scenario(sinr_db=5), settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"base_station.rx_antennas": 500, "target.model": "point"},
        {"base_station.rx_antennas": 500, "target.spread_deg": 30, "base_station.estimator": "lmmse"},
        {"base_station.rx_antennas": 500, "base_station.estimator": "angular-profile"},
        {"target.scatterers": 20_000, "frame.subcarriers": 48, "target.spread_deg": 60},
        {"frame.length": 30_000, "frame.symbols": "gaussian"},
        OFDM | CAR | {"frame.subcarriers": 600, "frame.subband": 600, "clutter.scatterers": 10_000},
        OFDM | CAR | {"base_station.spacing": 8, "base_station.estimator": "cfar", "frame.cyclic_prefix": 0.5},
        OFDM | points(6) | {"frame.subband": 24},
    ],
    ids=lambda settings: ",".join(key.partition(".")[2] for key in settings),
)
def test_the_estimate_covers_a_trial(settings):
    scenario = scenario_with(settings)
    isacsim.simulate(
        scenario_with(OFDM | CAR | {"base_station.estimator": "cfar", "frame.subcarriers": 12}), 1
    )  # imports
    tracemalloc.start()
    try:
        assert isacsim.simulate(scenario, 1).trials["status"][0] == "optimal"
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < scenario.trial_bytes < 3 * peak + 2**27


@pytest.mark.parametrize(
    ("settings", "options", "named", "not_named"),
    [
        (
            OFDM | points(30) | {"base_station.tx_antennas": 24},
            {},
            r"To need less, lower the number of target.points \(30\)",
            "per_antenna",
        ),
        (
            OFDM | points(10) | {"frame.subcarriers": 3300, "base_station.tx_antennas": 20},
            {},
            r"target.points \(10\).*frame.subcarriers \(3,300\)",
            "length",
        ),
        ({"frame.length": 10**11}, {}, r"frame.length \(100,000,000,000\)", "subcarriers"),
        (
            {"frame.length": 10_000, "frame.subcarriers": 100_000},
            {},
            "frame.length.*frame.subcarriers|frame.subc.*length",
            "users",
        ),
        ({"base_station.tx_antennas": 10**12}, {}, "tx_antennas", "length"),
        ({"base_station.rx_antennas": 10**9}, {}, "rx_antennas", "users"),
        ({"base_station.spacing": 1e299}, {}, "base_station.spacing", "length"),
        (OFDM | CAR | {"base_station.spacing": 1e5}, {}, "base_station.spacing", "users"),
        ({"target.scatterers": 10**10}, {}, "target.scatterers", "antennas"),
        (
            {"base_station.tx_antennas": 256, "users.count": 200, "base_station.per_antenna": True},
            {},
            "per_antenna false",
            "length",
        ),
        (
            OFDM | CAR | {"base_station.tx_antennas": 30},
            {"precoders": ["r-dual", "ipm"]},
            "replace the precoder ipm",
            "r-dual",
        ),
        (
            OFDM | CAR | {"base_station.tx_antennas": 200, "users.count": 30, "base_station.per_antenna": True},
            {"precoders": ["zf-optimal"]},
            "per_antenna false.*replace the precoder zf-optimal",
            "length",
        ),
        (
            OFDM | CAR,
            {"precoders": [{"name": "ipm", "memory_limit_gib": 0.02}]},
            "frame.subband.*raise memory_limit_gib",
            "length",
        ),
        ({}, {"trials": 9_000_000}, r"lower trials.*9,000,000 rows", "antennas"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_keys_that_drive_it(settings, options, named, not_named, monkeypatch):
    monkeypatch.setattr("isacsim.study.memory.memory_limit_bytes", lambda: 8 * 2**30)
    with pytest.raises(InputError, match=named) as refusal:
        isacsim.Study(scenario_with(settings), **{"trials": 1} | options).check()
    assert not_named not in str(refusal.value)


def test_only_a_channel_that_varies_enlarges_the_reduced_problem(monkeypatch):
    monkeypatch.setattr("isacsim.study.memory.memory_limit_bytes", lambda: 8 * 2**30)
    settings = OFDM | CAR | {"base_station.tx_antennas": 48, "channel.model": isacsim.RayleighChannel()}
    scenario_with(settings).check_memory({"r-ipm": isacsim.RIPMPrecoder()}, 1, 1)
    with pytest.raises(InputError, match=r'set frame\.design_for to "centre"'):
        scenario_with(settings | {"channel.delay_spread_ns": 100}).check_memory({"r-ipm": isacsim.RIPMPrecoder()}, 1, 1)


def test_many_scatterers_are_summed_in_blocks():
    rng, frame, tx, rx = np.random.default_rng(0), Frame(subcarriers=500), LinearArray(2), LinearArray(3)
    azimuth_deg, range_m, alpha = rng.uniform(-60, 60, 4000), rng.uniform(0, 300, 4000), rng.normal(size=4000) + 0j
    delays = np.exp(-2j * np.pi * 30e3 * np.outer([-250, 57], 2 * range_m / 299_792_458))
    expected = np.einsum("ns,s,rs,ts->nrt", delays, alpha, rx.response(azimuth_deg), tx.response(azimuth_deg))
    assert static_response(tx, rx, frame, azimuth_deg, 0.0, range_m, alpha)[[0, 307]] == pytest.approx(expected)


def test_a_frame_must_hold_a_sensing_stream_for_each_limited_antenna():
    settings = {"target.model": "point", "base_station.tx_antennas": 32, "base_station.per_antenna": True}
    with pytest.raises(InputError, match="a length of 35 would do"):
        isacsim.simulate(scenario_with(settings), 1)
    assert isacsim.simulate(scenario_with(settings | {"frame.length": 35}), 1).trials["status"][0] == "optimal"
