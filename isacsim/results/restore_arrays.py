"""The antenna arrays that a `run.json` describes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isacsim.channels.arrays import AntennaArray, Array, LinearArray, PlanarArray
from isacsim.common.errors import InputError
from isacsim.common.units import RealArray
from isacsim.results.run_file import Run
from isacsim.study.description import ELEMENT_KEYS, describe_array
from isacsim.study.settings import ARRAY_KEYS


@dataclass(frozen=True, kw_only=True)
class _MovedGrid(PlanarArray):
    """Stands in for a user's subclass of a grid, with the positions that it had."""

    elements: tuple[tuple[float, float, float], ...]

    @property
    def positions(self) -> RealArray:  # type: ignore[override]
        return np.tile(self.elements, (self.polarizations, 1))


def pop_arrays(station: dict[str, Any], run: Run, own: list[Any]) -> dict[str, AntennaArray]:
    """Take the keys of both arrays out of a `base_station` table, and return its `tx_array` and any `rx_array`.

    An array in `own` is preferred to one that is made anew, as its class may have a response of its own.
    """
    tx = {name: station.pop(name, None) for name in ELEMENT_KEYS}
    rx = {name: station.pop(f"rx_{name}", tx[name]) for name in ELEMENT_KEYS}
    rx_is_default = "rx_antennas" in run["unset"] and (rx == tx or tx["spacing"] is None)
    is_swept = any(f"base_station.{key}" in run["scenario"]["sweep"] for key in ARRAY_KEYS)
    arrays = {}
    for side, described in (("tx", tx), ("rx", rx)):
        described["antennas"] = station.pop(f"{side}_antennas", None)
        if f"{side}_positions" in station:
            described["positions"] = station.pop(f"{side}_positions")
        if side == "tx" or not rx_is_default:
            given = [item for item in own if isinstance(item, AntennaArray) and describe_array(item) == described]
            arrays[f"{side}_array"] = given[0] if given else _array(described, is_swept)
    return arrays


def _array(described: dict[str, Any], is_swept: bool) -> AntennaArray:
    """Build an array from its description. A user's subclass is replaced by an array with the same positions."""
    size, positions = described["antennas"], described.get("positions")
    spacing, pattern, polarization = (described[name] for name in ELEMENT_KEYS)
    if positions is not None and spacing is None:
        return Array(positions, pattern, polarization)
    rows, columns = size if isinstance(size, list) and len(size) == 2 else (1, size)
    if positions is None and rows == 1:
        return LinearArray(columns, spacing, pattern, polarization)
    if positions is None:
        return PlanarArray(rows, columns, spacing, pattern, polarization)
    if is_swept:  # only its class knows where the elements go at the other sweep points
        raise InputError("This run sweeps an array of your own class. Pass it in again, as in own=[array].")
    return _MovedGrid(rows, columns, spacing, pattern, polarization, elements=positions)
