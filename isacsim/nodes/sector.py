"""The sector that a station searches when it knows nothing of the targets, and the criterion of that search."""

from functools import cached_property
from typing import Any

import numpy as np

from isacsim.beamforming.convex import ConvexCriterion
from isacsim.channels.geometry import unit_vectors
from isacsim.common.linalg import square_root
from isacsim.common.quadrature import arc_through, node_count, over_rectangle
from isacsim.common.units import ComplexArray, RealArray
from isacsim.nodes.base_station import BaseStation
from isacsim.sensing.apertures import is_one_row
from isacsim.sensing.response import Intervals


class SearchCriterion(ConvexCriterion):
    """The mean of 1 / (a^H R a) over the sector of a `station`: the mean time that it takes to reach a given SNR."""

    def __init__(self, station: BaseStation) -> None:
        half_widths_deg = np.array([station.sector_deg, station.elevation_sector_deg]) / 2
        angles_deg, self._weights = over_rectangle(sector_node_counts(station), half_widths_deg)
        self._steering = station.tx_array.steering(*angles_deg)
        super().__init__((self._steering / np.sqrt(self._weights)).T, _sum_of_reciprocals, _as_expression)

    @cached_property
    def aim(self) -> ComplexArray:
        """The sensing beams of `zf` and `min-power` [d, d], whose covariance is the mean of a a^H over the sector."""
        inside = self.directions.conj().T @ self._steering
        return square_root((inside * self._weights) @ inside.conj().T)


def sector_node_counts(station: BaseStation) -> tuple[int, int]:
    """The nodes in azimuth and in elevation. A single row sees no more off the horizon, and has its nodes on it."""
    array, path = station.tx_array, np.linspace(-0.5, 0.5, 17)
    across = arc_through(array.positions, unit_vectors(path * station.sector_deg, 0 * path))
    if is_one_row(array):
        return node_count(across, axes=1), 1
    up = arc_through(array.positions, unit_vectors(0 * path, path * station.elevation_sector_deg))
    return node_count(across, axes=2), node_count(up, axes=2)


def searches_elevations(station: BaseStation) -> bool:
    """Whether its estimator is told no elevation, even where the targets' are fixed: a search, or a detector."""
    return station.knowledge == "none" or bool(station.estimator and station.estimator.detects)


def sector_intervals(station: BaseStation) -> Intervals:
    """The ends of the sector in radians, by the name of the angle."""
    widths_deg = {"azimuth": station.sector_deg, "elevation": station.elevation_sector_deg}
    return {name: (-np.radians(width / 2), np.radians(width / 2)) for name, width in widths_deg.items()}


def _sum_of_reciprocals(z: RealArray) -> tuple[float, RealArray, RealArray] | None:
    return (float(np.sum(1 / z)), -1 / z**2, np.diag(2 / z**3)) if z.min() > 0 else None


def _as_expression(z: Any) -> Any:
    """Each entry is measured in the value that it comes with, which keeps the conic solver's numbers near 1."""
    import cvxpy as cp

    return (1 / z.value) @ cp.inv_pos(cp.multiply(1 / z.value, z))
