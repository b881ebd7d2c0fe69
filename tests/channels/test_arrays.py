import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isacsim.channels import backend
from isacsim.channels.arrays import Array, LinearArray, PlanarArray
from isacsim.common.errors import SettingsError
from isacsim.nodes.base_station import BaseStation

ARRAYS = [
    LinearArray(5),
    LinearArray(4, spacing=0.7, pattern="38.901"),
    LinearArray(3, polarization="dual"),
    PlanarArray(2, 3, spacing=0.4),
    PlanarArray(3, 2, pattern="38.901", polarization="dual"),
]
SCATTERED = [[0.3, -1.1, 0.2], [-0.45, 0.0, 0.0], [0.0, 0.35, -0.8], [1.2, 2.6, 0.55]]
IRREGULAR = [Array([0, 0.5, 2, 3]), Array(SCATTERED), Array(SCATTERED, "38.901", "dual")]
AZIMUTHS = np.array([0.0, 20, -47, 85, 130, -170])
ELEVATIONS = np.array([0.0, -10, 35, 60, -5, 20])


@pytest.mark.sionna
@pytest.mark.parametrize("array", ARRAYS, ids=repr)
@pytest.mark.parametrize("carrier_ghz", [3.5, 28])
def test_positions_and_order_are_sionnas(array, carrier_ghz):
    positions_m = backend.to_numpy(array.panel(carrier_ghz).ant_pos)
    assert_allclose(array.positions * 0.299792458 / carrier_ghz, positions_m, atol=1e-12)


@pytest.mark.sionna
@pytest.mark.parametrize("array", ARRAYS, ids=repr)
def test_response_is_sionnas_field_times_its_phase(array):
    panel = array.panel(0.299792458)  # a wavelength of one metre
    zenith, azimuth = np.radians(90 - ELEVATIONS), np.radians(AZIMUTHS)
    towards = np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])
    expected = np.exp(2j * np.pi * backend.to_numpy(panel.ant_pos) @ towards)
    for number in range(1, array.polarizations + 1):
        vertical, _ = getattr(panel, f"ant_pol{number}").field(backend.to_tensor(zenith), backend.to_tensor(azimuth))
        expected[backend.to_numpy(getattr(panel, f"ant_ind_pol{number}"))] *= backend.to_numpy(vertical)
    assert_allclose(array.response(AZIMUTHS, ELEVATIONS), expected, atol=1e-9)


def test_half_wavelength_row_has_the_textbook_phases():
    assert_allclose(LinearArray(3).response(30), [-1j, 1, 1j], atol=1e-12)
    assert_allclose(LinearArray(3).steering(30), [1j, 1, -1j], atol=1e-12)


def test_38901_element_has_8_dbi_a_65_degree_beam_and_a_30_db_floor():
    element = LinearArray(1, pattern="38.901")
    gain_db = 20 * np.log10(np.abs(element.response([0, 32.5, 0, 180, 360 - 32.5], [0, 0, -32.5, 0, 0])[0]))
    assert_allclose(gain_db, [8, 5, 5, -22, 5])


class Tapered(LinearArray):
    def response(self, azimuth_deg, elevation_deg=0.0):
        return np.cos(np.radians(azimuth_deg)) * super().response(azimuth_deg, elevation_deg)


def test_an_own_response_has_its_own_derivative():
    plain, azimuths = LinearArray(5), np.radians(AZIMUTHS)
    expected = np.cos(azimuths) * plain.response_derivative(AZIMUTHS) - np.sin(azimuths) * plain.response(AZIMUTHS)
    assert_allclose(Tapered(5).response_derivative(AZIMUTHS), expected, atol=1e-7)


@pytest.mark.parametrize("array", ARRAYS + IRREGULAR, ids=repr)
def test_derivative_matches_finite_differences(array):
    step_deg = 1e-4
    change = array.response(AZIMUTHS + step_deg, ELEVATIONS) - array.response(AZIMUTHS - step_deg, ELEVATIONS)
    assert_allclose(array.response_derivative(AZIMUTHS, ELEVATIONS), change / np.radians(2 * step_deg), atol=1e-7)
    assert array.response_derivative(10.0).shape == (array.size,)


@pytest.mark.parametrize(
    ("options", "key"),
    [({"antennas": 0}, "antennas"), ({"spacing": -1}, "spacing"), ({"pattern": "dipole"}, "pattern")],
)
def test_a_bad_field_is_named(options, key):
    with pytest.raises(SettingsError, match=key):
        LinearArray(**{"antennas": 4} | options)


def test_the_phase_is_that_of_the_distance_to_a_far_source():
    azimuth, elevation = np.radians(AZIMUTHS), np.radians(ELEVATIONS)
    sources = 1e8 * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    distances = np.linalg.norm(sources - np.array(SCATTERED)[..., None], axis=1)
    assert_allclose(Array(SCATTERED).response(AZIMUTHS, ELEVATIONS), np.exp(-2j * np.pi * distances), atol=1e-6)


@pytest.mark.parametrize("grid", ARRAYS, ids=repr)
def test_an_array_at_the_positions_of_a_grid_responds_like_it(grid):
    for positions in (grid.positions, grid.element_positions, grid.element_positions[:, 1:]):
        array = Array(positions, grid.pattern, grid.polarization)
        assert array.size == grid.size
        assert_allclose(array.response(AZIMUTHS, ELEVATIONS), grid.response(AZIMUTHS, ELEVATIONS))


def test_an_array_is_a_value():
    given = np.array([-0.0, 0.5, 2])
    array = Array(given, polarization="Dual")
    given[0] = 7
    same = [Array([[0, 0, 0], [0, 0.5, 0], [0, 2, 0]], "omni", "dual"), pickle.loads(pickle.dumps(array))]
    assert {array, *same, dataclasses.replace(array), eval(repr(array))} == {array}
    assert array not in (Array([0, 0.5, 2]), Array([0, 2, 0.5], polarization="dual"), LinearArray(3))
    assert not any(each.positions.flags.writeable for each in same)
    with pytest.raises(dataclasses.FrozenInstanceError):
        array.pattern = "38.901"


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (8, "got 8"),
        ([], "the shape"),
        (np.ones((3, 5)), r"the shape \[3, 5\]"),
        ([[0, 1], [2]], "different lengths"),
        ([0, 1j], "real numbers"),
        ([0, np.nan], "finite"),
        ([0, 1, 0, 1], "more than once"),
    ],
)
def test_bad_positions_are_refused(positions, message):
    with pytest.raises(SettingsError, match=f"positions.*{message}"):
        Array(positions)


@pytest.mark.parametrize(
    ("array", "default"),
    [
        (Array([0, 0.5, 2, 3]), PlanarArray(1, 5)),
        (Array([0]), PlanarArray(1, 2)),
        (Array(PlanarArray(2, 4, 0.9).positions, "38.901", "dual"), PlanarArray(2, 5, 0.5, "38.901", "dual")),
    ],
)
def test_the_default_receive_array_is_a_half_wavelength_grid(array, default):
    assert BaseStation(array).echo_array == default
