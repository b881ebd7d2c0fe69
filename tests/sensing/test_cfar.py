"""The detector in every direction: its map, its threshold, and what it makes of neighbours."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, ncx2

from isacsim import (
    Array,
    BaseStation,
    CFAREstimator,
    Clutter,
    Frame,
    InputError,
    LinearArray,
    MultiTarget,
    PlanarArray,
    PointTarget,
    Scenario,
    User,
    replay,
)
from isacsim.link.transmission import Transmission
from isacsim.sensing.cell_test import reference_offsets
from isacsim.sensing.peaks import Scan
from isacsim.sensing.thresholds import Extent, expected_peaks
from tests.channels.helpers import assert_mean
from tests.support.models import NumpyRayleigh
from tests.support.ofdm import WAVELENGTH, Isotropic, frames_through

SMALL = Frame(16, "gaussian", subcarriers=24, subband=24)
SPEED_CELL, TOP_SPEED = SMALL.velocity_cell_mps(WAVELENGTH), SMALL.max_velocity_mps(WAVELENGTH)
PAIRS = {
    "more receive antennas": (LinearArray(4), LinearArray(6)),
    "more transmit antennas": (LinearArray(8), LinearArray(2)),
    "one transmit antenna": (LinearArray(1), LinearArray(5)),
    "sparse transmit array": (LinearArray(3, spacing=2), LinearArray(4)),
    "sparse receive array": (LinearArray(4), LinearArray(3, spacing=2)),
    "dense": (LinearArray(4, spacing=0.3), LinearArray(5, spacing=0.49)),
    "irregular": (Array([-0.9, 0, 0.4]), Array([0, 0.45, 1.3, 3.1, 3.7])),
    "curved": (LinearArray(2), Array([[0, -1, 0], [0.3, -0.4, 0], [0.4, 0.1, 0], [0.2, 0.7, 0]])),
    "planar": (PlanarArray(2, 3), PlanarArray(2, 4)),
    "sectored": (LinearArray(2, pattern="38.901", polarization="dual"), LinearArray(5, pattern="38.901")),
}


def scene(target, pair="more receive antennas", frame=SMALL, clutter=None, precoder="isotropic", **options):
    precoder = Isotropic() if precoder == "isotropic" else precoder
    estimator = CFAREstimator(**{"false_alarm": 1e-9} | options)
    station = BaseStation(*PAIRS.get(pair, pair), precoder=precoder, estimator=estimator)
    return Scenario(station, [User(0)], target, NumpyRayleigh(), frame, clutter=clutter)


def mirrored(echo):
    """The echo of the scene's mirror image, noise and all: the elements change sides, and keep their signals."""
    tx, rx = (
        Array(array.element_positions * [1, -1, 1], array.pattern, array.polarization)
        for array in (echo.tx_array, echo.rx_array)
    )
    target = PointTarget(elevation_deg=echo.models[0].elevation_deg or 0, echo_snr_db=0)
    models = replay(scene(target, (tx, rx))).echo.models
    return replace(echo, tx_array=tx, rx_array=rx, models=models)


@settings(max_examples=25)
@given(
    pair=st.sampled_from(list(PAIRS)),
    symbols=st.sampled_from(["orthogonal", "gaussian"]),
    precoder=st.sampled_from(["isotropic", "r-dual"]),
    has_clutter=st.booleans(),
    azimuth_deg=st.floats(-86, 86),
    elevation_deg=st.sampled_from([0, -12]),
    range_m=st.floats(0.1, SMALL.max_range_m),
    velocity_mps=st.floats(-0.9999 * TOP_SPEED, 0.9999 * TOP_SPEED),
    seed=st.integers(0, 1000),
)
@example("more receive antennas", "orthogonal", "r-dual", True, 86, 0, 351, 0.9999 * TOP_SPEED, 0)
@example("dense", "gaussian", "isotropic", True, -86, -12, 0.1, 0.1 * SPEED_CELL, 0)
def test_a_strong_target_is_detected_once_anywhere(
    pair, symbols, precoder, has_clutter, azimuth_deg, elevation_deg, range_m, velocity_mps, seed
):
    assume(abs(velocity_mps) > 0.05 * SPEED_CELL or not has_clutter)
    place = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "range_m": range_m}
    target = PointTarget(**place, velocity_mps=velocity_mps, echo_snr_db=80 if pair == "sectored" else 60)
    clutter = Clutter(gain_db=60, leakage_db=40) if has_clutter else None
    scenario = scene(target, pair, replace(SMALL, symbols=symbols), clutter, precoder)
    trial = replay(scenario, seed)
    assert (trial.row["detected"], trial.row["false_alarms"]) == (1, 0)
    for prefix in ("", "range_", "velocity_"):
        assert trial.row[f"{prefix}mse"] < chi2.isf(1e-5, 1) * trial.row[f"{prefix}crb_frame"]
    image = scenario.base_station.estimator.estimate(mirrored(trial.echo))
    assert -image.azimuth_deg == pytest.approx(
        trial.estimate.azimuth_deg, abs=0.2 * np.degrees(trial.row["crb_frame"] ** 0.5)
    )
    for name, values in trial.estimate.unknowns.items():
        assert image.unknowns[name] == pytest.approx(values, abs=0.2 * trial.row[f"{name}_crb_frame"] ** 0.5)


def test_errors_meet_the_bound_over_arrays_and_places():
    rng, ratios = np.random.default_rng(0), []
    for index, pair in enumerate(list(PAIRS) * 3):
        place = {"azimuth_deg": rng.uniform(-80, 80), "range_m": rng.uniform(1, 350)}
        target = PointTarget(**place, velocity_mps=rng.uniform(-TOP_SPEED, TOP_SPEED), echo_snr_db=50)
        row = replay(scene(target, pair, clutter=Clutter() if index % 3 else None), index).row
        ratios.append([row[f"{prefix}mse"] / row[f"{prefix}crb_frame"] for prefix in ("", "range_", "velocity_")])
    assert_mean(ratios, 1)
    assert_mean(np.ravel(ratios), 1)


@pytest.mark.parametrize("precoder", ["isotropic", "min-power", "r-dual"])
@pytest.mark.parametrize("pair", [*sorted(PAIRS.keys() - {"planar"}), (LinearArray(16), LinearArray(20))], ids=str)
def test_no_azimuth_is_far_from_a_node_of_the_map(pair, precoder):
    """The correlation of the echoes b a^H Phi, written out."""
    echo = replay(
        scene(PointTarget(azimuth_deg=20, echo_snr_db=0), pair, replace(SMALL, length=20), None, precoder)
    ).echo
    sent = np.hstack(list(echo.transmission.samples))

    def echoes(azimuth_deg):
        factors = echo.rx_array.response(azimuth_deg), sent.T @ echo.tx_array.response(azimuth_deg)
        return [factor / np.linalg.norm(factor, axis=0) for factor in factors]

    nodes, anywhere = echoes(np.degrees(Scan(echo, echo.models[0]).map.grids[0])), echoes(np.linspace(-90, 90, 1500))
    kept = abs((nodes[0].conj().T @ anywhere[0]) * (nodes[1].conj().T @ anywhere[1])).max(axis=0) ** 2
    assert -10 * np.log10(kept.min()) < 1


@pytest.mark.parametrize("clutter", [None, Clutter()])
@pytest.mark.parametrize("name", ["range_m", "velocity_mps"])
def test_the_map_loses_under_a_decibel_between_ranges_and_velocities(name, clutter):
    scenario = scene(PointTarget(velocity_mps=1, echo_snr_db=0), clutter=clutter)
    scan = Scan(echo := replay(scenario).echo, echo.models[0])
    azimuth_deg, sent = np.degrees(scan.map.grids[0][3]), echo.transmission
    on_a_node = {"range_m": SMALL.range_cell_m, "velocity_mps": 2.25 * SPEED_CELL}
    losses = []
    for cells in np.linspace(0.02, 1.5, 12):
        place = on_a_node | {name: cells * (SMALL.range_cell_m if name == "range_m" else SPEED_CELL)}
        target = replace(scenario, target=PointTarget(azimuth_deg=azimuth_deg, **place, gain_db=0)).target
        samples = target.draw(*scenario.site, np.random.default_rng(0)).reflect(sent).samples
        samples = sent.without_static(samples) if clutter else samples
        losses.append(10 * np.log10(np.vdot(samples, samples).real / scan.map.heights(samples).max()))
    assert -1e-3 < min(losses) < 0.5 < max(losses) < 1.1


@pytest.mark.parametrize("azimuth_deg", [10, 20, 42, 55, -55])
def test_few_receive_antennas_leave_no_blind_azimuth(azimuth_deg):
    target = PointTarget(azimuth_deg=azimuth_deg, range_m=40, echo_snr_db=20)
    row = replay(scene(target, (LinearArray(16), LinearArray(4)), precoder="r-dual", false_alarm=1e-6)).row
    assert (row["detected"], row["false_alarms"]) == (1, 0)


@pytest.mark.parametrize("azimuth_deg", [-80, -65, 65, 70, 80])
def test_there_is_no_ghost_at_the_other_endfire(azimuth_deg):
    target = PointTarget(azimuth_deg=azimuth_deg, range_m=208, velocity_mps=112.5, echo_snr_db=15)
    rows = frames_through(replay(scene(target, (LinearArray(8), LinearArray(10)), precoder="r-dual")), 5)
    assert (rows["detected"].min(), rows["false_alarms"].max()) == (1, 0)
    assert np.degrees(np.sqrt(rows["mse"].max())) < 3


def test_orthogonal_symbols_lose_no_more_to_the_clutter_notch_than_data():
    frame = Frame(64, subcarriers=48, subband=48)
    target = PointTarget(range_m=120, velocity_mps=19, echo_snr_db=-3)
    scenario = scene(target, (LinearArray(16), LinearArray(20)), frame, Clutter(gain_db=40), "r-dual")
    trial = replay(replace(scenario, users=[User()] * 8))
    streams = np.linalg.matrix_rank(trial.transmission.beams[0])
    assert trial.row["detected"] == 1
    assert trial.row["crb_frame"] / trial.row["crb"] == pytest.approx(63 / (64 - streams), rel=0.05)


@pytest.mark.parametrize("options", [{}, {"reference_cells": 3}, {"reference_cells": (6, 0), "guard_cells": (2, 0)}])
def test_nine_neighbours_do_not_mask_each_other(options):
    frame = Frame(16, subcarriers=96, subband=96, cyclic_prefix=0.1)
    places = [
        (2.1 * (1 + row) * frame.range_cell_m, 2.1 * column * SPEED_CELL) for row in range(3) for column in (-1, 0, 1)
    ]
    target = MultiTarget(points=[{"range_m": far, "velocity_mps": fast} for far, fast in places], echo_snr_db=40)
    scenario = scene(target, (LinearArray(1), LinearArray(1)), frame, **options)
    rng = np.random.default_rng(0)
    assert_all_detected(scenario, rng, 9)


def assert_all_detected(scenario, rng, count):
    """With one antenna and one stream, so that no solver is needed."""
    station, frame, target = scenario.base_station, scenario.frame, scenario.target.draw(*scenario.site, rng)
    beams = np.full((frame.subcarriers, 1, 1), np.sqrt(station.power / frame.subcarriers), complex)
    sent = Transmission(frame, beams, *frame.fill(1, 0, rng))
    estimate = station.sense(target.reflect(sent), sent, rng)
    assert len(estimate.unknowns["range"]) == count
    assert np.sort(estimate.unknowns["range"]) == pytest.approx(np.sort(target.range_m), abs=frame.range_cell_m / 10)


def test_the_sidelobes_of_random_data_in_a_small_frame_mask_nothing():
    frame = Frame(8, "gaussian", subcarriers=12, cyclic_prefix=0.5)
    cells = [(0.5, -2.2), (2.1, 1.4), (3.3, -0.3), (4.6, 3.1), (5.7, -3.4)]
    points = [{"range_m": far * frame.range_cell_m, "velocity_mps": fast * 2 * SPEED_CELL} for far, fast in cells]
    scenario = scene(MultiTarget(points=points, echo_snr_db=45), (LinearArray(1), LinearArray(1)), frame)
    assert_all_detected(scenario, np.random.default_rng(1), 5)


def test_a_target_that_was_first_fitted_at_the_wrong_endfire_is_moved():
    places = [(53, 150, 56, 63), (86.5, 215, 42, 83), (82, 96, 321, 80)]
    keys = ("azimuth_deg", "range_m", "velocity_mps", "echo_snr_db")
    target = MultiTarget(points=[dict(zip(keys, place, strict=True), elevation_deg=-12) for place in places])
    rows = frames_through(replay(scene(target, "sectored", precoder="zf")), 10)
    assert (rows["detected"].min(), rows["false_alarms"].max()) == (1, 0)


def test_only_the_sector_is_reported_and_what_is_outside_leaves_no_ghost():
    points = [
        {"azimuth_deg": 12, "range_m": 100, "velocity_mps": 40, "echo_snr_db": 20},
        {"azimuth_deg": -50, "range_m": 130, "velocity_mps": 60, "echo_snr_db": 50},
    ]
    narrow, whole = (replay(scene(MultiTarget(points=points), sector_deg=width)) for width in (60, 180))
    assert narrow.estimate.azimuth_deg == pytest.approx(12, abs=1)
    assert (narrow.row["detected"], whole.row["detected"]) == (0.5, 1)
    assert narrow.row["tested_cells"] / whole.row["tested_cells"] == pytest.approx(np.sin(np.radians(30)), abs=0.1)


def test_the_threshold_follows_the_noise_and_not_its_stated_level():
    target = PointTarget(azimuth_deg=-20, range_m=100, velocity_mps=40, echo_snr_db=12)
    trial = replay(scene(target, false_alarm=1e-6))
    for scale in (1e-3, 30):
        estimate = trial.scenario.base_station.estimator.estimate(
            replace(trial.echo, samples=scale * trial.echo.samples)
        )
        assert estimate.azimuth_deg == pytest.approx(trial.estimate.azimuth_deg, abs=2)


def test_the_mean_number_of_peaks_is_that_of_a_finely_sampled_field():
    noise = np.random.default_rng(0).normal(size=(3000, 6, 5, 2)).view(complex)[..., 0]
    heights = abs(np.fft.fft2(noise, (36, 30))) ** 2 / 60
    is_peak = heights > 6
    for shift in [(0, 1), (1, 0), (1, 1), (1, -1)]:
        is_peak &= (heights > np.roll(heights, shift, (1, 2))) & (
            heights > np.roll(heights, np.negative(shift), (1, 2))
        )
    extents = [Extent(2 * np.pi * np.arange(size).std(), wraps=True) for size in (6, 5)]
    assert_mean(is_peak.sum(axis=(1, 2)), expected_peaks(np.array(6.0), extents))


@pytest.mark.parametrize(
    ("pair", "options"),
    [
        ("more receive antennas", {}),
        ("more transmit antennas", {"clutter": Clutter(gain_db=40)}),
        ("sparse transmit array", {"sector_deg": 70}),
        ((LinearArray(1), Array([0, 0.5, 4, 4.6])), {}),
        ((LinearArray(1), LinearArray(1)), {"reference_cells": 3}),
    ],
    ids=str,
)
def test_the_false_alarm_rate_is_the_setting_though_cells_are_dependent(pair, options):
    frame = replace(SMALL, cyclic_prefix=0.25)
    trial = replay(scene(None, pair, frame, false_alarm=4e-3, **options))
    rows = frames_through(trial, round(70 / (4e-3 * trial.row["tested_cells"])))
    assert_mean(rows["false_alarms"] / rows["tested_cells"], 4e-3)


def test_off_the_grid_detection_is_within_1_5_db_of_marcums_q():
    rng, scenario = np.random.default_rng(0), scene(PointTarget(gain_db=0), false_alarm=1e-4)
    trial, station, detected, theory = replay(scenario), scenario.base_station, [], []
    for snr_db in rng.uniform(8, 13, 200):
        place = {
            "azimuth_deg": rng.uniform(-60, 60),
            "range_m": rng.uniform(1, 350),
            "velocity_mps": rng.uniform(-500, 500),
        }
        target = replace(scenario, target=PointTarget(**place, gain_db=0)).target.draw(*scenario.site, rng)
        sent = station.transmit(trial.design, SMALL, rng)
        clean = target.reflect(sent)
        scale = np.sqrt(10 ** (snr_db / 10) * target.sample_noise) / np.linalg.norm(clean.samples)
        estimate = station.sense(replace(clean, samples=scale * clean.samples), sent, rng)
        detected.append(target.figures(trial.design, sent, estimate)["detected"])
        theory.append([ncx2.sf(-2 * np.log(1e-4), 2, 2 * 10 ** ((snr_db - loss) / 10)) for loss in (0, 1.5)])
    known_cell, with_loss = np.mean(theory, axis=0)
    assert with_loss < np.mean(detected) < known_cell


def test_reference_cells_are_counted_once_and_leave_out_the_guard():
    assert reference_offsets((100, 100), (12, 12), (1, 1)).shape == (2, 27**2 - 9)
    assert reference_offsets((100, 6), (2, 12), (0, 1)).shape == (2, 5 * 6 - 3)
    assert reference_offsets((2, 3), (12, 12), (1, 1)).shape == (2, 5)
    with pytest.raises(InputError, match="reference_cells: there must be at least one"):
        CFAREstimator(reference_cells=(0, 0))
