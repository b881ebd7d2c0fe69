"""The directions at which a plane wave is looked for, and the size of the region that they cover.

Over azimuth and elevation, the arc of `azimuth_cells.py` becomes a metric g: a small step d in the two angles turns the
echo by sqrt(d^T g d).
"""

import math
from typing import NamedTuple

import numpy as np

from isacsim.common.blocks import blocks
from isacsim.common.linalg import abs2, column_dot
from isacsim.common.units import RealArray
from isacsim.sensing.apertures import aperture, vertical_aperture
from isacsim.sensing.azimuth_cells import CELL_ARC, Arc, azimuth_arc, unit_echoes
from isacsim.sensing.echo import Echo
from isacsim.sensing.response import ResponseModel
from isacsim.sensing.thresholds import Extent

_STEP = 1e-4  # radians, of the differences that give the metric
_SAMPLES_PER_CELL = 3  # at which the metric is measured
_FASTEST = 3  # times the median rate of turning. Only a tiny patch around a null is faster, and gets no more nodes


class Directions(NamedTuple):
    """An arc for each of a model's angles, and the region's extent and number of resolution cells."""

    arcs: list[Arc]
    extent: Extent | None = None
    cells: int = 1


def searched_directions(echo: Echo, model: ResponseModel) -> Directions:
    """Those of a plane wave. Any other model has no arcs, and is searched on its own grids."""
    if not model.angles:
        return Directions([])
    if model.angles == ("azimuth",):
        arc = azimuth_arc(echo, model)
        return Directions([arc], Extent(arc.length, model.axes[0].wraps), max(round(arc.length / CELL_ARC), 1))
    edges = [_edges(echo, model, name) for name in model.angles]
    middles = np.array(np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in edges), indexing="ij"))
    steps = np.array([own[1] - own[0] for own in edges])
    units = np.eye(len(edges))
    rates = [np.sqrt(_squared_rate(echo, model, middles, unit)) for unit in units]
    turns = [
        np.moveaxis(rate * steps[axis], axis, 0).reshape(len(edges[axis]) - 1, -1) for axis, rate in enumerate(rates)
    ]
    arcs = [_densest_arc(*each) for each in zip(edges, turns, strict=True)]
    cells = max(float(own.sum(axis=0).mean()) for own in turns) / CELL_ARC
    if len(edges) == 1:
        return Directions(arcs, Extent(float(turns[0].sum()), wraps=False), max(round(cells), 1))
    mixed = (_squared_rate(echo, model, middles, units.sum(axis=0)) - rates[0] ** 2 - rates[1] ** 2) / 2
    area = float(np.sqrt(np.maximum((rates[0] * rates[1]) ** 2 - mixed**2, 0)).sum() * steps.prod())
    half_perimeter = sum(float(own[:, [0, -1]].sum()) for own in turns) / 2
    return Directions(arcs, Extent(half_perimeter, False, area), max(round(max(area / CELL_ARC**2, cells)), 1))


def _edges(echo: Echo, model: ResponseModel, name: str) -> RealArray:
    """Even steps across the interval of one angle."""
    first, last = model.intervals[name]
    size = sum(map(aperture if name == "azimuth" else vertical_aperture, (echo.tx_array, echo.rx_array)))
    return np.linspace(first, last, 5 + math.ceil(_SAMPLES_PER_CELL * (size + 2) * (last - first)))


def _squared_rate(echo: Echo, model: ResponseModel, angles: RealArray, direction: RealArray) -> RealArray:
    """d^T g d at each of the `angles` [angles, ...], for the `direction` d [angles]."""
    parts = []
    for some in blocks(angles.reshape(len(angles), -1), 8 * (echo.tx_array.size + echo.rx_array.size)):
        here, there = (unit_echoes(echo, model, some + side * _STEP / 2 * direction[:, None]) for side in (-1, 1))
        parts.append(1 - abs2(column_dot(here[0], there[0]) * column_dot(here[1], there[1])))
    return np.maximum(np.concatenate(parts), 0).reshape(angles.shape[1:]) / _STEP**2


def _densest_arc(edges: RealArray, turns: RealArray) -> Arc:
    """An arc as long as that of any cut, from each step's `turns` [steps, cuts]. Its nodes then suit all cuts."""
    steps = np.minimum(turns.max(axis=1), _FASTEST * np.median(turns.max(axis=1)))
    return Arc(edges, np.append(0, np.cumsum(steps)) + 1e-6 * (edges - edges[0]))
