import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isacsim.channels.cellular import UMiChannel
from isacsim.channels.geometry import directions
from isacsim.channels.model import Layout, Placement
from isacsim.common.errors import SettingsError
from tests.channels.helpers import ONE_ANTENNA, assert_mean, dropped, stream

BASE = np.array([5.0, -3.0, 10.0])


def test_directions_are_measured_from_the_turned_boresight():
    azimuth, elevation = directions(BASE + np.array([[0, 7, 0], [-7, 0, 7], [1, -1, 0]]), BASE, bearing_deg=90)
    assert_allclose(azimuth, [0, 90, -135])
    assert_allclose(elevation, [0, 45, 0])


def test_users_fall_uniformly_over_the_area_of_the_sector():
    model = UMiChannel(min_distance_m=20, max_distance_m=80, sector_deg=60, user_height_m=2)
    positions = model.drop_users(dropped(4000, bearing_deg=90), BASE, stream())
    offsets = (positions - BASE) @ [1, 1j, 0]
    distance, angle_deg = np.abs(offsets), np.angle(offsets, deg=True)
    assert np.all((distance >= 20) & (distance <= 80) & (np.abs(angle_deg - 90) <= 30) & (positions[:, 2] == 2))
    assert_mean(distance < 50, (50**2 - 20**2) / (80**2 - 20**2))
    assert_mean(angle_deg < 75, 1 / 4)


def test_placing_users_does_not_move_the_others():
    users = (Placement(position_m=(1, 2, 3)), Placement(azimuth_deg=90), Placement())
    mixed = UMiChannel().drop_users(Layout(ONE_ANTENNA, users), BASE, stream())
    assert_array_equal(mixed[0], [1, 2, 3])
    assert mixed[1, 0] == pytest.approx(BASE[0])
    assert mixed[1, 1] > BASE[1]
    assert_array_equal(mixed[2], UMiChannel().drop_users(dropped(3), BASE, stream())[2])


def test_contradictions_are_refused():
    with pytest.raises(SettingsError, match="max_distance_m: should be at least min_distance_m"):
        UMiChannel(min_distance_m=200)
    with pytest.raises(SettingsError, match="only one of the two"):
        Placement(position_m=(1, 2, 3), azimuth_deg=0)
