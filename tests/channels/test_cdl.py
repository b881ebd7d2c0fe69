import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isacsim.channels.arrays import LinearArray, PlanarArray
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.model import Layout, Placement
from isacsim.common.errors import InputError
from tests.channels.helpers import alignment, assert_mean, dropped, standard_table, stream, trace_now

# The rays of a cluster, in units of its angular spread (TR 38.901, Table 7.5-3).
RAY_OFFSETS = np.outer(
    [1, -1], [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]
).ravel()


def at_azimuths(array, azimuths_deg):
    return Layout(array, tuple(Placement(azimuth_deg=azimuth) for azimuth in azimuths_deg))


def expected_beam_power(table, array, user_deg, beams):
    """E|w^H h|^2 for each column w of `beams`, summed over the table's rays with the strongest cluster at the user."""
    powers = 10 ** (np.array(table["powers"]) / 10)
    turn = user_deg - table["aod"][powers.argmax()]
    total = 0
    for index, (power, aod, zod) in enumerate(zip(powers / powers.sum(), table["aod"], table["zod"], strict=True)):
        offsets = np.zeros(1) if table["los"] and index == 0 else RAY_OFFSETS
        azimuth, zenith = np.meshgrid(aod + turn + table["cASD"] * offsets, zod + table["cZSD"] * offsets)
        rays = array.steering(azimuth.ravel(), 90 - zenith.ravel())
        total += power * np.mean(np.abs(beams.conj().T @ rays) ** 2, axis=1)
    return total


@pytest.mark.sionna
@pytest.mark.parametrize("profile", "ABCDE")
def test_each_user_gets_the_standards_clusters_turned_to_its_azimuth(profile):
    array, azimuths, table = LinearArray(8), [-40.0, 25.0], standard_table(profile)
    trace_now(CDLChannel(profile), dropped(1, array))
    draw = CDLChannel(profile, gain_db=-10).draw(at_azimuths(array, azimuths * 20), stream())
    assert_array_equal(draw.azimuth_deg, azimuths * 20)
    assert_allclose(draw.elevation_deg, 90 - table["zod"][np.argmax(table["powers"])])
    beams = array.steering(azimuths)
    for user, azimuth in enumerate(azimuths):
        power = np.abs(draw.matrix[:, user::2].conj().T @ beams) ** 2
        expected = 0.1 * expected_beam_power(table, array, azimuth, beams)
        # Twenty skewed samples understate their own spread. Rayleigh fading, the widest, has that of its mean.
        assert np.all(np.abs(power.mean(axis=0) - expected) < 4 * expected / np.sqrt(len(power)))
        assert power[:, user].mean() > power[:, 1 - user].mean()


@pytest.mark.sionna
def test_line_of_sight_users_lie_along_their_steering_vectors_and_not_the_mirror_images():
    array = PlanarArray(8, 8)
    draw = CDLChannel("D").draw(at_azimuths(array, [-35, 20, 50]), stream())
    steering = array.steering(draw.azimuth_deg, draw.elevation_deg)
    assert np.all(alignment(draw.matrix, steering) > 0.8)  # 89% of CDL-D's power is in the direct ray
    assert np.all(alignment(draw.matrix, steering.conj()) < 0.3)


@pytest.mark.sionna
def test_users_are_dropped_across_the_sector_and_fade_independently():
    trace_now(CDLChannel("C"), dropped(1, LinearArray(8)))
    draw = CDLChannel("C", sector_deg=40).draw(dropped(20, LinearArray(8)), stream())
    assert 20 < np.ptp(draw.azimuth_deg) <= 40
    assert_mean(draw.matrix[0, ::2] * draw.matrix[0, 1::2].conj(), 0)


def test_what_cdl_cannot_do_is_refused():
    with pytest.raises(InputError, match="no indoor users"):
        CDLChannel().check(Layout(LinearArray(2), (Placement(indoor=True),)), trials=1)
    with pytest.raises(InputError, match="carrier_ghz is 3500"):
        CDLChannel(carrier_ghz=3500).check(dropped(1), trials=1)
