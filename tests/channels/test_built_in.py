"""Every built-in model refuses the same in `draw` as in `check`, and reports the settings that have no effect."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from isacsim.channels import backend
from isacsim.channels.arrays import LinearArray
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.cellular import RMaChannel, UMaChannel, UMiChannel
from isacsim.channels.model import ChannelModel, Layout, Placement, draw_channel
from isacsim.channels.ray_traced import RayTracedChannel
from isacsim.channels.rayleigh import RayleighChannel
from isacsim.common.errors import InputError
from tests.channels.helpers import dropped, placed, stream, trace_now, unused_settings

SPOTS = [(60, 5, 1.5), (90, -20, 1.5)]
PAIR = LinearArray(2)  # in every layout, so that they share Sionna's models
PLACED, DROPPED = placed(SPOTS, PAIR), dropped(2, PAIR)
INDOORS, OUTDOORS = placed(SPOTS, PAIR, indoor=True), placed(SPOTS, PAIR, indoor=False)
AIMED = Layout(PAIR, (Placement(azimuth_deg=10), Placement(position_m=SPOTS[0])))
ONE_FREE = Layout(PAIR, (Placement(), Placement(position_m=SPOTS[0], indoor=False)))


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (UMiChannel(line_of_sight=True), placed([(30, 0, 1.5), (30, 0, 5)])),
        (UMaChannel(), placed([(0, 0, 1.5)])),
        (UMiChannel(), placed([(30, 0, 0)])),
        (UMiChannel(min_distance_m=50, max_distance_m=50, sector_deg=0), DROPPED),
        (RMaChannel(carrier_ghz=60), DROPPED),
        (CDLChannel(carrier_ghz=200), DROPPED),
        (CDLChannel(), INDOORS),
        (RayleighChannel(), AIMED),
        (RayTracedChannel(), INDOORS),
    ],
)
def test_a_direct_draw_gives_the_refusal_of_a_run(model, layout):
    with pytest.raises(InputError) as of_a_run:
        model.check(layout, trials=1)
    with pytest.raises(InputError) as of_a_draw:
        model.draw(layout, stream())
    assert str(of_a_draw.value) == str(of_a_run.value)


@pytest.mark.sionna
def test_a_model_of_ones_own_may_run_with_rayleigh_fading_on_placed_users():
    class InverseSquare(ChannelModel):
        def draw(self, layout, rng):
            return RayleighChannel().draw(layout, rng).matrix / [user.position_m[0] for user in layout.users]

    fading = RayleighChannel().draw(DROPPED, stream()).matrix
    assert_array_equal(draw_channel(InverseSquare(), PLACED, stream()).matrix, fading / [60, 90])
    with pytest.raises(InputError, match="no geometry"):
        RayleighChannel().draw(PLACED, stream())


DROP = {"min_distance_m": 40, "max_distance_m": 90, "sector_deg": 30, "user_height_m": 3}
WALLS, STREETS = {"building_loss": "high"}, {"street_width_m": 40, "building_height_m": 15}


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("model", "layouts", "changes"),
    [
        (RayleighChannel(), [dropped(2, LinearArray(1, polarization="dual"))], {"correlation": 0.5}),
        (RayleighChannel(), [dropped(2, LinearArray(2))], {"correlation": 0.5}),
        (CDLChannel(), [AIMED, ONE_FREE], {"sector_deg": 30}),
        (UMiChannel(), [PLACED, AIMED, ONE_FREE], DROP),
        (UMiChannel(), [OUTDOORS, ONE_FREE], {"indoor_share": 0.99}),
        (UMiChannel(), [INDOORS, PLACED], WALLS),
        (UMiChannel(carrier_ghz=28, indoor_share=1), [PLACED, OUTDOORS], WALLS),
        (UMiChannel(carrier_ghz=28, path_loss=False), [INDOORS], WALLS | {"shadowing": False}),
        (RMaChannel(line_of_sight=True), [OUTDOORS, INDOORS], STREETS),
        (RMaChannel(path_loss=False), [PLACED], STREETS),
    ],
)
def test_a_setting_is_reported_exactly_when_it_leaves_the_draw_the_same(model, layouts, changes):
    if model == UMiChannel():  # which is drawn over twenty times
        trace_now(model, DROPPED)
    for layout in layouts:
        before = model.draw(layout, stream()).matrix
        for key, value in changes.items():
            changed = replace(model, **{key: value})
            is_unused = np.array_equal(changed.draw(layout, stream()).matrix, before)
            assert (key in unused_settings(changed, layout)) == is_unused, (key, layout)


@pytest.mark.sionna
@pytest.mark.parametrize(("layout", "path_loss"), [(INDOORS, True), (INDOORS, False), (ONE_FREE, True)])
def test_line_of_sight_is_reported_exactly_when_true_and_false_draw_the_same(layout, path_loss):
    clear, blocked = (UMiChannel(line_of_sight=state, path_loss=path_loss) for state in (True, False))
    is_unused = np.array_equal(clear.draw(layout, stream()).matrix, blocked.draw(layout, stream()).matrix)
    for model in (clear, blocked):
        assert unused_settings(model, layout) == (["line_of_sight"] if is_unused else [])


@pytest.mark.parametrize(
    ("version", "has_one_wall"), [("1.2.2", False), ("2.0.1", False), ("2.1.0", True), ("3.0", True)]
)
def test_building_loss_is_lost_below_6_ghz_from_sionna_2_1(version, has_one_wall, monkeypatch):
    monkeypatch.setattr(backend, "sionna_versions", lambda: {"sionna": version})
    monkeypatch.setattr(backend, "sionna_is_at_least", backend.sionna_is_at_least.__wrapped__)
    assert unused_settings(UMaChannel(**WALLS), INDOORS) == (["building_loss"] if has_one_wall else [])


def test_each_unused_setting_is_reported_once_and_with_its_reason():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        UMiChannel(sector_deg=30, user_height_m=3, path_loss=False, **WALLS).check(PLACED, trials=1)
    assert [str(warning.message) for warning in caught] == [
        "sector_deg, user_height_m have no effect: every user has a position_m, so none is dropped.",
        "building_loss has no effect: path_loss is false.",
    ]


@pytest.mark.parametrize("model", [CDLChannel(), UMiChannel(), UMaChannel(), RMaChannel()])
def test_defaults_are_never_reported(model):
    assert unused_settings(model, OUTDOORS) == []
