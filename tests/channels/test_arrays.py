import numpy as np
import pytest
from numpy.testing import assert_allclose

from isacsim.channels import backend
from isacsim.channels.arrays import LinearArray, PlanarArray
from isacsim.common.errors import SettingsError

ARRAYS = [
    LinearArray(5),
    LinearArray(4, spacing=0.7, pattern="38.901"),
    LinearArray(3, polarization="dual"),
    PlanarArray(2, 3, spacing=0.4),
    PlanarArray(3, 2, pattern="38.901", polarization="dual"),
]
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


@pytest.mark.parametrize("array", ARRAYS, ids=repr)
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
