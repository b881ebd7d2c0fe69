from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import umi_draws
from isacsim.channels import backend, cell_model
from isacsim.channels.arrays import LinearArray, PlanarArray
from isacsim.channels.cellular import RMaChannel, UMaChannel, UMiChannel
from isacsim.channels.model import Layout, Placement
from isacsim.common.errors import InputError, IsacsimError, IsacsimWarning
from tests.channels.helpers import ONE_ANTENNA, alignment, dropped, placed, stream


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("array", "carrier_ghz", "bearing_deg"),
    [(LinearArray(16), 3.5, 0), (PlanarArray(6, 8, spacing=0.6, pattern="38.901"), 28, 130)],
    ids=["linear", "planar, turned"],
)
def test_a_line_of_sight_user_lies_along_our_steering_vector_and_not_its_mirror_image(array, carrier_ghz, bearing_deg):
    azimuths = np.tile([-40.0, 25.0], 20)
    distances = np.linspace(20, 40, azimuths.size)
    elevations = np.degrees(np.arctan2(1.5 - 12, distances))
    spots = 7 - 4j + distances * np.exp(1j * np.radians(azimuths + bearing_deg))
    layout = placed([(z.real, z.imag, 1.5) for z in spots], array, position_m=(7, -4, 12), bearing_deg=bearing_deg)

    draw = UMiChannel(carrier_ghz=carrier_ghz, line_of_sight=True).draw(layout, stream())

    assert_allclose(draw.azimuth_deg, azimuths)
    assert_allclose(draw.elevation_deg, elevations)
    # The median Rice factor of 9 dB puts 89% of the power in the direct ray.
    assert np.median(alignment(draw.matrix, array.steering(azimuths, elevations))) > 0.85
    assert np.median(alignment(draw.matrix, array.steering(-azimuths, elevations))) < 0.2
    assert np.median(alignment(draw.matrix, array.response(azimuths, elevations))) < 0.2
    if array.rows > 1:
        assert np.median(alignment(draw.matrix, array.steering(azimuths, -elevations))) < 0.4


@pytest.mark.sionna
def test_draws_are_those_of_plain_sionna_in_the_benchmark():
    plain = umi_draws.eager_sionna()
    for trial in range(2):
        ours = UMiChannel().draw(dropped(8, LinearArray(64)), stream(trial=trial)).matrix
        assert_allclose(ours, plain(stream(trial=trial)), rtol=1e-9)


@pytest.mark.sionna
@pytest.mark.parametrize("cell", [UMiChannel, UMaChannel, RMaChannel])
def test_the_speed_up_does_not_change_the_channel(cell, monkeypatch):
    if not backend.sionna_versions()["sionna"].startswith("1.2."):
        pytest.skip("only Sionna 1.2 is sped up")
    layout = dropped(12, PlanarArray(2, 3, pattern="38.901", polarization="dual"), bearing_deg=-70)
    model = cell(carrier_ghz=1.8, indoor_share=0.3)
    fast = model.draw(layout, stream()).matrix
    monkeypatch.setattr(backend, "speed_up_cell", lambda *arguments: False)
    monkeypatch.setattr(cell_model, "_kernel", cell_model._kernel.__wrapped__)
    assert_allclose(fast, model.draw(layout, stream()).matrix, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "layout", "message"),
    [
        (RMaChannel(carrier_ghz=60), dropped(1), "carrier_ghz is 60, but RMa is defined for 0.5 to 30 GHz"),
        (UMiChannel(), placed([(30, 0, 0)]), "height of user 0 is 0 m"),
        (UMiChannel(), placed([(30, 0, 1.5), (30, 0, 5)]), "same x and y are given to user 0 and user 1"),
        (UMiChannel(), placed([(0, 0, 1.5)]), "the base station and user 0"),
        (
            UMiChannel(min_distance_m=50, max_distance_m=50),
            Layout(ONE_ANTENNA, (Placement(azimuth_deg=5),) * 2),
            "same azimuth and distance",
        ),
    ],
)
def test_what_the_model_cannot_compute_is_refused(model, layout, message):
    with pytest.raises(InputError, match=message):
        model.check(layout, trials=1)


def test_leaving_the_standards_range_warns():
    with pytest.warns(IsacsimWarning, match="the distance of user 0 is 5 m, outside 10 to 5000 m"):
        UMiChannel().check(placed([(3, 4, 1.5)]), trials=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cell", [UMiChannel, UMaChannel, RMaChannel])
def test_the_defaults_are_within_the_standard(cell):
    cell().check(dropped(4), trials=1)


@pytest.mark.sionna
def test_changed_private_names_cost_the_speed_up_and_stop_what_would_be_wrong(monkeypatch):
    if not backend.sionna_versions()["sionna"].startswith("1.2."):
        pytest.skip("these names are Sionna 1.2's")
    assert not backend.speed_up_cell(SimpleNamespace(_cir_sampler=SimpleNamespace()), None, with_delays=False)
    with pytest.raises(IsacsimError, match=r"correct its path loss\. Install"):
        backend.set_topology(SimpleNamespace())
    monkeypatch.delattr(backend.phy().config, "_tf_rng")
    with pytest.raises(IsacsimError, match=r"seed its draws\. Install"):
        UMiChannel().draw(dropped(1), stream())
