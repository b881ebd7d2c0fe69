"""A radar alone has no channel to check or to draw."""

import pytest

import isacsim
from isacsim.channels.arrays import LinearArray
from isacsim.channels.model import draw_channel
from tests.channels.helpers import dropped, stream

MODELS = [
    isacsim.RayleighChannel(correlation=0.5, delay_spread_ns=1000),
    isacsim.CDLChannel(sector_deg=30),
    isacsim.UMiChannel(max_distance_m=60),
    isacsim.RayTracedChannel(),
    isacsim.FileChannel("absent.npy"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize(("subcarriers", "shape"), [(1, (4, 0)), (3, (3, 4, 0))])
def test_the_channel_has_no_columns(model, subcarriers, shape):
    layout = dropped(0, LinearArray(4), subcarriers=subcarriers)
    model.check(layout, trials=2)
    assert draw_channel(model, layout, stream()).matrix.shape == shape


def test_the_base_station_sees_no_error_in_no_channel():
    channel = draw_channel(MODELS[0], dropped(0, LinearArray(4)), stream()).matrix
    assert isacsim.BaseStation(LinearArray(4), csi_nmse_db=-10).estimate_channel(channel, stream()).shape == (4, 0)
