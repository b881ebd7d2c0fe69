"""The built-in models on several subcarriers. Ray tracing and files are tested beside their other tests."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from isacsim.channels import backend, cdl
from isacsim.channels.arrays import LinearArray, PlanarArray
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.cellular import RMaChannel, UMaChannel, UMiChannel
from isacsim.channels.model import Layout, Placement
from isacsim.channels.paths import Paths, frequency_response
from isacsim.channels.rayleigh import RayleighChannel
from isacsim.common.errors import IsacsimWarning, SettingsError
from isacsim.common.randomness import complex_normal
from tests.channels.helpers import ONE_ANTENNA, assert_mean, dropped, placed, standard_table, stream, unused_settings

ARRAY = PlanarArray(2, 3, pattern="38.901", polarization="dual")
BAND = {"subcarriers": 70, "spacing_khz": 480}  # wide enough to resolve sub-clusters, 5 ns apart
NR_PREFIX_S = 144 / 2048 / 30e3


def name_of(value):
    return type(value).__name__


def sionnas_response(gains, delays):
    """h [subcarriers, ports, users] on `BAND`, by Sionna's own functions."""
    channel = backend.phy().channel
    frequencies = channel.subcarrier_frequencies(BAND["subcarriers"], 1e3 * BAND["spacing_khz"], precision="double")
    return backend.to_numpy(channel.cir_to_ofdm_channel(frequencies, gains, delays))[0, :, 0, 0, :, 0].conj().T


def panels(carrier_ghz, array=ARRAY):
    return {
        "carrier_frequency": 1e9 * carrier_ghz,
        "ut_array": ONE_ANTENNA.panel(carrier_ghz),
        "bs_array": array.panel(carrier_ghz),
        "direction": "downlink",
        "precision": "double",
        **backend.spec_arguments("16.1"),
    }


def plain_cell(cell, layout, rng):
    """The paths of Sionna's own model, without our speed-up, for placed users."""
    name, users = cell.standard.name, len(layout.users)
    walls = {} if name == "RMa" else {"o2i_model": "low"}
    model = getattr(backend.phy().channel.tr38901, name)(**panels(cell.carrier_ghz, layout.array), **walls)
    topology = {
        "ut_loc": cell.drop_users(layout, np.zeros(3), rng)[None],
        "in_state": rng.random((1, users)) < cell.indoor_share,
        "bs_loc": np.array([[[0, 0, cell.base_height_m]]]),
        "ut_orientations": np.zeros((1, users, 3)),
        "bs_orientations": np.radians([[[layout.bearing_deg, 0, 0]]]),
        "ut_velocities": np.zeros((1, users, 3)),
    }
    with backend.seeded(rng):
        tensors = {key: backend.to_tensor(value) for key, value in topology.items()}
        backend.set_topology(model, los=cell.line_of_sight, **tensors)
        return model(1, 1.0)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(subcarriers=st.integers(2, 200), paths=st.integers(0, 5), seed=st.integers(0, 99))
def test_the_response_is_the_sum_of_the_delayed_paths(subcarriers, paths, seed):
    rng, layout = stream(seed), dropped(2, LinearArray(3), subcarriers=subcarriers)
    gains, delays = complex_normal(rng, (2, 3, paths)), 1e-5 * rng.random((2, paths))
    expected = np.einsum("kap,fkp->fak", gains, np.exp(-2j * np.pi * np.multiply.outer(layout.frequencies_hz, delays)))
    assert_allclose(frequency_response(map(Paths, gains, delays), layout), expected.conj(), atol=1e-12)


@pytest.mark.sionna
@pytest.mark.parametrize("cell", [UMiChannel, UMaChannel, RMaChannel])
def test_a_cell_has_the_response_of_plain_sionna(cell):
    model, layout = cell(indoor_share=0.3), dropped(8, ARRAY, bearing_deg=-70, **BAND)
    expected = sionnas_response(*plain_cell(model, layout, stream()))
    scale = np.abs(expected).max(axis=(0, 1))
    assert_allclose(model.draw(layout, stream()).matrix / scale, expected / scale, atol=1e-9)


@pytest.mark.sionna
@pytest.mark.parametrize("profile", "BD")
def test_cdl_has_the_response_of_plain_sionna(profile):
    aod = standard_table(profile)["aod"][np.argmax(standard_table(profile)["powers"])]
    level = backend.to_tensor(np.zeros(3))
    model = backend.phy().channel.tr38901.CDL(profile, delay_spread=300e-9, bs_orientation=level, **panels(3.5))
    rng = stream()
    rng.random(1)  # the azimuth
    with backend.seeded(rng):
        expected = sionnas_response(*model(1, 1, 1.0))
    layout = Layout(ARRAY, (Placement(azimuth_deg=aod),), **BAND)
    assert_allclose(CDLChannel(profile, delay_spread_ns=300).draw(layout, stream()).matrix, expected, atol=1e-9)


@pytest.mark.sionna
@pytest.mark.parametrize(
    "model",
    [
        RayleighChannel(correlation=0.5, gain_db=-20, delay_spread_ns=300),
        CDLChannel("D", gain_db=-20),
        UMiChannel(gain_db=20, indoor_share=0.3),
    ],
    ids=name_of,
)
def test_the_subcarrier_at_the_carrier_is_the_narrowband_draw(model):
    narrow, wide = (model.draw(dropped(3, ARRAY, **band), stream()) for band in ({}, BAND))
    assert_allclose(wide.matrix[35], narrow.matrix, rtol=1e-9)
    assert not np.allclose(wide.matrix[0], narrow.matrix, rtol=0.01, atol=0)
    assert_array_equal(wide.azimuth_deg, narrow.azimuth_deg)


@pytest.mark.sionna
@pytest.mark.parametrize("model", [RayleighChannel(correlation=0.5), CDLChannel("D", delay_spread_ns=0)], ids=name_of)
def test_no_delay_spread_is_flat(model):
    narrow, wide = (model.draw(dropped(2, ARRAY, **band), stream()).matrix for band in ({}, BAND))
    assert_allclose(wide, [narrow] * 70, rtol=1e-9)


@pytest.mark.sionna
def test_rayleigh_has_the_frequency_correlation_of_an_exponential_profile_and_keeps_its_law():
    layout = dropped(4000, LinearArray(2), subcarriers=6, spacing_khz=400)
    h = RayleighChannel(correlation=0.6, gain_db=-10, delay_spread_ns=300).draw(layout, stream()).matrix
    apart_hz = np.subtract.outer(layout.frequencies_hz, layout.frequencies_hz)
    of_y_hx = 0.1 / (1 + 2j * np.pi * apart_hz * 300e-9)
    assert_mean(np.einsum("fk,gk->kfg", h[:, 0].conj(), h[:, 0]), of_y_hx)
    assert_mean(np.einsum("fk,gk->kfg", h[:, 0].conj(), h[:, 1]), 0.6 * of_y_hx)
    edge = h[0, 1]
    assert_mean(edge**2, 0)
    assert_mean(np.abs(edge) ** 2 > 0.2, np.exp(-2))
    assert_mean(edge[::2] * edge[1::2].conj(), 0)


@pytest.mark.parametrize("model", [RayleighChannel, CDLChannel])
def test_a_delay_spread_needs_subcarriers(model):
    assert unused_settings(model(delay_spread_ns=30), dropped(2)) == ["delay_spread_ns"]
    assert unused_settings(model(delay_spread_ns=30), dropped(2, subcarriers=2)) == []
    with pytest.raises(SettingsError, match="delay_spread_ns"):
        model(delay_spread_ns=-1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "spacing_khz"),
    [
        (RayleighChannel(delay_spread_ns=600), 30),
        (CDLChannel(delay_spread_ns=1000), 30),
        (UMaChannel(), 60),
        (UMiChannel(indoor_share=0.1), 120),
    ],
    ids=name_of,
)
def test_delays_beyond_the_prefix_are_told_the_prefix_that_would_do(model, spacing_khz):
    layout = dropped(2, subcarriers=12, spacing_khz=spacing_khz, prefix_s=NR_PREFIX_S * 30 / spacing_khz)
    with pytest.warns(IsacsimWarning, match="delays exceed the cyclic prefix") as caught:
        model.check(layout, trials=1)
    share = float(re.search(r"cyclic_prefix to ([\d.]+),", str(caught[0].message))[1])
    model.check(replace(layout, prefix_s=share / spacing_khz / 1e3), trials=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model", [RayleighChannel(), CDLChannel(), UMiChannel(), UMaChannel(), RMaChannel()], ids=name_of
)
def test_the_default_models_fit_the_usual_prefix_and_narrowband_needs_none(model):
    model.check(dropped(2, subcarriers=12, prefix_s=NR_PREFIX_S), trials=1)
    model.check(dropped(2), trials=1)


@pytest.mark.sionna
@pytest.mark.parametrize("profile", "ABCDE")
def test_the_max_excess_delay_of_cdl_is_that_of_the_standards_table(profile):
    table = standard_table(profile)
    powers, delays = 10 ** (np.array(table["powers"]) / 10), np.array(table["delays"])
    reach = cdl._MAX_EXCESS_DELAY[profile]
    assert powers[delays > reach].sum() <= 0.01 * powers.sum() < powers[delays >= reach].sum()
    assert Paths(np.sqrt(powers)[None], delays).max_excess_delay_s == reach


@pytest.mark.sionna
@pytest.mark.parametrize(
    "model",
    [UMiChannel(line_of_sight=False), UMaChannel(line_of_sight=False, carrier_ghz=28), RMaChannel(indoor_share=1)],
    ids=name_of,
)
def test_the_max_excess_delay_of_a_cell_is_near_that_of_its_median_user(model):
    layout = placed([(100 + 200 * (k % 8), 200 * (k // 8), 1.5) for k in range(64)])
    gains, delays = map(backend.to_numpy, plain_cell(model, layout, stream()))
    reaches = [paths.max_excess_delay_s for paths in map(Paths, gains[0, :, 0, 0, :, :, 0], delays[0, :, 0])]
    assert 0.5 < np.median(reaches) / model._max_excess_delay_s(layout) < 1.5
