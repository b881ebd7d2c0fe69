import importlib.util
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from isacsim.channels.tracing import runtime
from isacsim.common.errors import InputError, IsacsimError
from isacsim.sensing.rcs import (
    FIVE_POINT_MODELS,
    RcsModel,
    draw_fluctuation_db,
    five_point_rcs_dbsm,
    five_points,
    mean_rcs_dbsm,
)
from tests.channels.helpers import assert_mean

MODELS = get_args(RcsModel)
SIONNA_NAMES = {
    "small-uav": ("uav-small-size", 1),
    "large-uav": ("uav-large-size", 2),
    "human": ("human", 2),
    "vehicle": ("vehicle-single-sp", 2),
    "agv": ("agv-single-sp", 2),
}
# Lobes end at whole degrees, where Sionna's single precision decides. So the grid lies just on each side of them.
ZENITHS, AZIMUTHS = (
    grid.ravel()
    for grid in np.meshgrid(*(np.add.outer(np.arange(end + 1), [-0.002, 0.002]).ravel()[1:-1] for end in (180, 360)))
)
SINGLE_PRECISION_DB = 1e-3


@pytest.mark.parametrize(
    ("model", "zenith", "azimuth", "expected"),
    [
        ("small-uav", 17, 200, -12.81),
        ("vehicle", 79.7, -90, 20.75),
        ("vehicle", 71.75, 360 - 40.54 / 2, 15.52 - 3),
        ("agv", 90, 180 + 720, 11.01),
        ("human", 180, 0, 2.14 - 7.7),
        ("large-uav", 180, 123, 13.55),
    ],
)
def test_peaks_half_power_widths_and_floors(model, zenith, azimuth, expected):
    assert mean_rcs_dbsm(model, zenith, azimuth) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "edge"), [("vehicle", (80, 45)), ("vehicle", (80, -45)), ("vehicle", (30, 90)), ("large-uav", (135, 0))]
)
def test_an_edge_belongs_to_the_lobe_that_starts_there(model, edge):
    assert mean_rcs_dbsm(model, *edge) == pytest.approx(mean_rcs_dbsm(model, *np.add(edge, 1e-9)), abs=1e-6)


def test_each_of_five_points_is_brightest_from_where_it_faces_and_may_have_its_own_direction():
    x, y, z = five_points("vehicle").T
    zeniths, azimuths = np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))
    each = five_point_rcs_dbsm("vehicle", zeniths[:, None], azimuths[:, None])
    assert each.argmax(axis=1).tolist() == [0, 1, 2, 3, 4]
    assert_allclose(five_point_rcs_dbsm("vehicle", zeniths, azimuths), each.diagonal())
    with pytest.raises(InputError, match="for vehicle and agv, but not for human"):
        five_points("human")


@pytest.mark.parametrize(("model", "length", "width"), [("vehicle", 5, 2), ("agv", 1, 0.5)])
def test_the_front_is_the_short_edge(model, length, width):
    front, left, back, right, _ = five_points(model)
    assert_allclose([front - back, left - right], [[length, 0, 0], [0, width, 0]])


@pytest.mark.parametrize(("model", "deviation"), list(zip(MODELS, [3.74, 2.5, 3.94, 3.41, 2.51], strict=True)))
def test_the_fluctuation_keeps_the_mean_but_for_what_is_cut(model, deviation):
    drawn, s = draw_fluctuation_db(model, np.random.default_rng(0), 200_000), deviation * np.log(10) / 10
    highest = np.exp(3 * s - s**2 / 2)
    assert 10 ** (drawn.max() / 10) == pytest.approx(highest)
    assert_mean(10 ** (drawn / 10), stats.norm.cdf(3 - s) + highest * stats.norm.sf(3))


@pytest.fixture(scope="module")
def sionna_rcs():
    if not (Path(importlib.util.find_spec("sionna").origin).parent / "rt/rcs").is_dir():
        pytest.skip("this Sionna RT has no rcs")
    try:
        runtime.rt()
    except IsacsimError as error:
        pytest.skip(str(error))
    return importlib.import_module("sionna.rt.rcs")


def there_and_back(turned_deg=0.0):
    """Sionna's incident and scattered directions of propagation for the grid, in a frame that is turned about z."""
    zenith, azimuth = np.radians(ZENITHS), np.radians(AZIMUTHS - turned_deg)
    to_radar = np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], "float32")
    vector = importlib.import_module("mitsuba").Vector3f
    return vector(-to_radar), vector(to_radar)


def sionna_target(sionna_rcs, object_type, model_type=2, **size):
    return sionna_rcs.TR38901SensingTarget(
        name="target", object_type=object_type, model_type=model_type, random_sigma_s=True, **size
    ).scattering_model


@pytest.mark.sionna
@pytest.mark.parametrize("model", MODELS)
def test_one_point_is_sionnas(sionna_rcs, model):
    (point,) = sionna_target(sionna_rcs, *SIONNA_NAMES[model])._rcs
    expected = point.sigma_md_db(*there_and_back()).numpy()
    assert_allclose(mean_rcs_dbsm(model, ZENITHS, AZIMUTHS), expected, atol=SINGLE_PRECISION_DB, rtol=0)
    theirs = point.sigma_s_db(*there_and_back(), seed=1).numpy()
    ours = draw_fluctuation_db(model, np.random.default_rng(0), theirs.size)
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
    assert ours.max() == pytest.approx(theirs.max(), abs=1e-5)


@pytest.mark.sionna
@pytest.mark.parametrize("model", FIVE_POINT_MODELS)
def test_five_points_are_sionnas(sionna_rcs, model):
    size = {"length": 1.0, "width": 0.5} if model == "agv" else {}
    target = sionna_target(sionna_rcs, f"{model}-multi-sp", **size)
    places, turns = target.spst.lcs_positions.numpy().T, np.degrees(target.spst.lcs_orientations.numpy()[0])
    order = np.linalg.norm(places[:, None] - five_points(model), axis=2).argmin(axis=1)
    assert sorted(order) == [0, 1, 2, 3, 4]
    assert_allclose(five_points(model)[order], places, atol=1e-6)
    ours = five_point_rcs_dbsm(model, ZENITHS[:, None], AZIMUTHS[:, None])
    for index, point, turn in zip(order, target._rcs, turns, strict=True):
        expected = point.sigma_md_db(*there_and_back(turn)).numpy()
        assert_allclose(ours[:, index], expected, atol=SINGLE_PRECISION_DB, rtol=0)
        assert point.sigma_s_std_db == sionna_target(sionna_rcs, *SIONNA_NAMES[model])._rcs[0].sigma_s_std_db
