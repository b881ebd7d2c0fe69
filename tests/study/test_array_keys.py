"""The keys of the base station's elements, on an array with positions of its own."""

import pytest

import isacsim
from isacsim.study.settings import apply_settings

POSITIONS = [[0, 0, 0], [0, 0.4, 0], [0, 1.3, 0.2]]


def changed(key, value):
    scenario = isacsim.Scenario(isacsim.BaseStation(isacsim.Array(POSITIONS, polarization="dual")))
    return apply_settings(scenario, {f"base_station.{key}": value}).base_station


def test_it_keeps_its_positions():
    assert changed("polarization", "single").tx_array == isacsim.Array(POSITIONS)
    assert changed("rx_antennas", 6).rx_array == isacsim.LinearArray(6, polarization="dual")


def test_it_is_not_made_uniform_in_silence():
    with pytest.raises(isacsim.InputError, match="spacing: the array has positions of its own"):
        changed("spacing", 1)
    with pytest.warns(isacsim.IsacsimWarning, match="replaces the Array by a uniform array"):
        changed("tx_antennas", 4)
