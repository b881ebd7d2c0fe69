import numpy as np
import pytest
from numpy.testing import assert_array_equal

from isacsim.channels.arrays import LinearArray
from isacsim.channels.model import ChannelModel, draw_channel
from isacsim.common.errors import InputError
from tests.channels.helpers import dropped, stream


def draw_from_model_returning(value):
    class Mine(ChannelModel):
        def draw(self, layout, rng):
            return value

    return draw_channel(Mine(), dropped(2, LinearArray(3), trial=7), stream())


def test_a_model_of_ones_own_may_return_a_plain_real_matrix():
    draw = draw_from_model_returning([[1, 2], [3, 4], [5, 6]])
    assert draw.matrix.dtype == np.complex128
    assert_array_equal(draw.matrix, [[1, 2], [3, 4], [5, 6]])
    assert draw.azimuth_deg is None


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.ones((2, 3)), r"return H\.conj\(\)\.T"),
        (np.ones(3), r"shape \(3,\), but the channel is .* \(3, 2\)"),
        (np.full((3, 2), np.nan), "NaN or infinite entries in trial 7"),
        (None, "returned None"),
    ],
)
def test_a_bad_draw_names_the_model_and_the_cause(value, message):
    with pytest.raises(InputError, match=rf"Mine\.draw .*{message}|Mine\.draw {message}"):
        draw_from_model_returning(value)
