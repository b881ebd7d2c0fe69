import numpy as np
import pytest
from numpy.testing import assert_allclose

from isacsim.channels.arrays import LinearArray, PlanarArray
from isacsim.channels.model import Layout, Placement
from isacsim.channels.rayleigh import RayleighChannel
from isacsim.common.errors import InputError
from tests.channels.helpers import assert_mean, dropped, stream


def exponential(size, correlation):
    return correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


@pytest.mark.sionna
def test_entries_are_circular_gaussian_with_the_given_gain():
    entries = RayleighChannel(gain_db=-20).draw(dropped(500, LinearArray(40)), stream()).matrix.ravel()
    assert_mean(entries, 0)
    assert_mean(entries**2, 0)
    assert_mean(np.abs(entries) ** 2, 0.01)
    assert_mean(np.abs(entries) ** 2 > 0.02, np.exp(-2))


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("array", "correlation", "expected"),
    [
        (LinearArray(4), 0.0, np.eye(4)),
        (LinearArray(4), 0.8, exponential(4, 0.8)),
        (
            PlanarArray(2, 3, polarization="dual"),
            0.6,
            np.kron(np.eye(2), np.kron(exponential(3, 0.6), exponential(2, 0.6))),
        ),
    ],
)
def test_covariance_across_the_array(array, correlation, expected):
    matrix = RayleighChannel(correlation=correlation).draw(dropped(10_000, array), stream()).matrix
    assert_mean(np.einsum("ik,jk->kij", matrix, matrix.conj()), expected)
    assert_mean(matrix[0, ::2] * matrix[0, 1::2].conj(), 0)  # and none between users


@pytest.mark.sionna
def test_full_correlation_gives_every_port_the_same_gain():
    matrix = RayleighChannel(correlation=1).draw(dropped(3, PlanarArray(2, 2)), stream()).matrix
    assert_allclose(matrix, np.tile(matrix[0], (4, 1)))


def test_placed_users_are_refused_rather_than_ignored():
    with pytest.raises(InputError, match="no geometry"):
        RayleighChannel().check(Layout(LinearArray(4), (Placement(azimuth_deg=10),)), trials=1)
