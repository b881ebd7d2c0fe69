"""UMi, UMa and RMa against the closed forms of TR 38.901, Tables 7.4.1-1, 7.4.2-1 and 7.4.3-1 to 7.4.3-3."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from numpy import log10
from numpy.testing import assert_allclose

from isacsim.channels import backend
from isacsim.channels.cellular import RMaChannel, UMaChannel, UMiChannel
from tests.channels.helpers import assert_mean, placed, stream

pytestmark = pytest.mark.sionna

LIGHT = 0.299792458  # metres per nanosecond
USER_HEIGHT = 1.5
USERS = 150


def umi_db(distance, ghz, line_of_sight, mast=10):
    direct, knee = np.hypot(distance, mast - USER_HEIGHT), 4 * (mast - 1) * (USER_HEIGHT - 1) * ghz / LIGHT
    far = 40 * log10(direct) - 9.5 * log10(knee**2 + (mast - USER_HEIGHT) ** 2)
    clear = 32.4 + 20 * log10(ghz) + np.where(distance < knee, 21 * log10(direct), far)
    return clear if line_of_sight else np.maximum(clear, 22.4 + 35.3 * log10(direct) + 21.3 * log10(ghz))


def uma_db(distance, ghz, line_of_sight, mast=25):
    direct, knee = np.hypot(distance, mast - USER_HEIGHT), 4 * (mast - 1) * (USER_HEIGHT - 1) * ghz / LIGHT
    far = 40 * log10(direct) - 9 * log10(knee**2 + (mast - USER_HEIGHT) ** 2)
    clear = 28 + 20 * log10(ghz) + np.where(distance < knee, 22 * log10(direct), far)
    return clear if line_of_sight else np.maximum(clear, 13.54 + 39.08 * log10(direct) + 20 * log10(ghz))


def rma_db(distance, ghz, line_of_sight, mast=35, street=20, roofs=5):
    def near(length):
        slope, offset = min(0.03 * roofs**1.72, 10), min(0.044 * roofs**1.72, 14.77)
        return (
            20 * log10(40 * np.pi * length * ghz / 3) + slope * log10(length) - offset + 0.002 * log10(roofs) * length
        )

    direct, knee = np.hypot(distance, mast - USER_HEIGHT), 2 * np.pi * mast * USER_HEIGHT * ghz / LIGHT
    clear = np.where(distance < knee, near(direct), near(knee) + 40 * log10(direct / knee))
    blocked = 161.04 - 7.1 * log10(street) + 7.5 * log10(roofs) - (24.37 - 3.7 * (roofs / mast) ** 2) * log10(mast)
    blocked += (43.42 - 3.1 * log10(mast)) * (log10(direct) - 3) + 20 * log10(ghz)
    blocked -= 3.2 * log10(11.75 * USER_HEIGHT) ** 2 - 4.97
    return clear if line_of_sight else np.maximum(clear, blocked)


def ring(distances, **options):
    """Users at these distances, spread evenly around the base station."""
    spots = distances * np.exp(2j * np.pi * np.arange(len(distances)) / len(distances))
    return placed([(spot.real, spot.imag, USER_HEIGHT) for spot in spots], **options)


def gain_db(model, layout):
    return 20 * log10(np.abs(model.draw(layout, stream()).matrix[0]))


def loss_db(model, layout):
    """Each user's path loss, from two draws with the same fading."""
    if backend.sionna_versions()["backend"] == "tensorflow":
        return gain_db(replace(model, path_loss=False), layout) - gain_db(model, layout)
    # Sionna 2 draws the path loss before the fading, so turning it off would change the fading too.
    generator = backend.phy().channel.tr38901.LSPGenerator
    sample = generator.sample_pathloss
    with mock.patch.object(generator, "sample_pathloss", lambda self: 0 * sample(self)):
        lossless = gain_db(model, layout)
    return lossless - gain_db(model, layout)


@pytest.mark.parametrize("line_of_sight", [True, False])
@pytest.mark.parametrize(("cell", "formula"), [(UMiChannel, umi_db), (UMaChannel, uma_db), (RMaChannel, rma_db)])
def test_outdoor_path_loss_on_both_sides_of_the_breakpoint(cell, formula, line_of_sight):
    distances = np.array([15.0, 60, 150, 400, 1200, 4800])
    loss = loss_db(cell(line_of_sight=line_of_sight), ring(distances))
    assert_allclose(loss, formula(distances, 3.5, line_of_sight), atol=1e-6)


def test_carrier_mast_and_surroundings_reach_the_path_loss():
    distances = np.array([100.0, 2000])
    model = RMaChannel(carrier_ghz=0.8, line_of_sight=False, street_width_m=30, building_height_m=12)
    loss = loss_db(model, ring(distances, position_m=(0, 0, 50)))
    assert_allclose(loss, rma_db(distances, 0.8, False, mast=50, street=30, roofs=12), atol=1e-6)


def test_without_path_loss_and_shadowing_the_mean_gain_is_gain_db():
    model = UMiChannel(line_of_sight=False, path_loss=False, shadowing=False, gain_db=-30)
    assert_mean(np.abs(model.draw(ring(np.full(USERS, 2000.0)), stream()).matrix[0]) ** 2, 1e-3)


def test_shadowing_has_the_standards_spread():
    # These users are 200 m apart, and shadowing decorrelates over 13 m.
    model, layout = UMiChannel(line_of_sight=False), ring(np.full(USERS, 4800.0))
    shadowing = gain_db(model, layout) - gain_db(replace(model, shadowing=False), layout)
    assert_mean(shadowing, 0)
    assert_mean(shadowing**2, 7.82**2)


def test_line_of_sight_has_the_standards_probability_even_after_it_was_forced():
    layout = ring(np.full(USERS, 60.0))
    gain_db(UMiChannel(line_of_sight=True), layout)
    is_clear = np.isclose(loss_db(UMiChannel(), layout), umi_db(60, 3.5, True))
    assert_mean(is_clear, 18 / 60 + np.exp(-60 / 36) * (1 - 18 / 60))


@pytest.mark.parametrize(
    ("building_loss", "ghz", "version"),
    [("low", 3.5, "16.1"), ("low", 28, "16.1"), ("high", 28, "16.1"), ("high", 28, "19.2")],
)
def test_indoor_loss(building_loss, ghz, version):
    is_first = not backend.sionna_is_at_least(2, 1)
    if is_first and version == "19.2":
        pytest.skip("v19.2 needs Sionna 2.1")
    concrete = 10 ** (-(5 + 4 * ghz) / 10)
    if building_loss == "low":
        wall, spread = 5 - 10 * log10(0.3 * 10 ** (-(2 + 0.2 * ghz) / 10) + 0.7 * concrete), 4.4
    else:
        coated_glass = 23 + 0.3 * ghz if version == "16.1" else 25.4 + 0.11 * ghz
        wall, spread = 5 - 10 * log10(0.7 * 10 ** (-coated_glass / 10) + 0.3 * concrete), 6.5
    depth, depth_variance = 25 / 2, 25**2 / 12  # uniform
    if not is_first and ghz < 6:
        wall, spread = 20, 0
    elif not is_first:
        depth, depth_variance = 25 / 3, 25**2 / 18  # the lesser of two uniforms

    model = UMiChannel(carrier_ghz=ghz, line_of_sight=False, building_loss=building_loss, spec_version=version)
    excess = loss_db(model, ring(np.full(USERS, 2000.0), indoor=True)) - umi_db(2000, ghz, False) - wall - depth / 2
    assert_mean(excess, 0)
    assert_mean(excess**2, spread**2 + depth_variance / 4)


def test_indoor_share_applies_to_users_who_do_not_say():
    model, distances = UMiChannel(line_of_sight=False, indoor_share=0.3), np.full(100, 200.0)
    assert_mean(~np.isclose(loss_db(model, ring(distances)), umi_db(200, 3.5, False)), 0.3)
    assert_allclose(loss_db(model, ring(distances, indoor=False)), umi_db(200, 3.5, False))
