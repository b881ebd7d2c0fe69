"""Scanning an echo for one kind of reflector: the nodes of its likelihood map, and that map's peaks."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from isacsim.common.units import RealArray
from isacsim.sensing.axis import Axis
from isacsim.sensing.direction_cells import searched_directions
from isacsim.sensing.echo import Echo
from isacsim.sensing.maps import NODES_PER_CELL, SHIFTS, DelayDopplerMap, LikelihoodMap
from isacsim.sensing.response import ResponseModel, are_shifted

NEAR_THE_TOP = 0.85  # a peak's interpolated height is at least this fraction of its true one
_BETWEEN_NODES = 0.5  # and its highest node at least this, at 0.9 dB along each of three axes
_FOURTH_AXIS = 0.8  # the same for a further axis
_FLAT_NODES_PER_CELL = 6  # without subcarriers a map is cheap


class Peak(NamedTuple):
    """A local maximum of a map, interpolated between its nodes."""

    height: float  # the energy that a reflector there would explain
    model: ResponseModel
    values: RealArray  # [parameters]
    node: tuple[int, ...]


class Scan:
    """A likelihood map with nodes that cover the model's axes. `range_margin` adds that many nodes on both sides of
    the range axis, which have heights but no peaks."""

    def __init__(self, echo: Echo, model: ResponseModel, range_margin: int = 0) -> None:
        self.model, self.range_margin, grids = model, range_margin, list(model.grids)
        self._searched = [slice(None)] * len(grids)
        is_shifted = are_shifted(model.response(*(grid[:1] for grid in grids)))
        self.directions = searched_directions(echo, model)
        for index, arc in enumerate(self.directions.arcs):
            grids[index] = arc.nodes(NODES_PER_CELL if is_shifted else _FLAT_NODES_PER_CELL, model.axes[index].wraps)
        if is_shifted:
            along_range, along_velocity = (model.names.index(name) for name in SHIFTS)
            ranges = _bins(model.axes[along_range], model.cells[along_range], 0.0, range_margin)
            # No node lies in the clutter notch at zero velocity.
            grids[along_velocity] = _bins(model.axes[along_velocity], model.cells[along_velocity], 0.5)
            grids[along_range] = ranges
            self._searched[along_range] = slice(range_margin, len(ranges) - range_margin)
        self.map = (DelayDopplerMap if is_shifted else LikelihoodMap)(echo, model, grids)
        self._grids = [grid[part] for grid, part in zip(self.map.grids, self._searched, strict=True)]

    def highest(self, heights: RealArray) -> float:
        """The height of the highest node that is searched."""
        return float(heights[tuple(self._searched)].max())

    def nearest_node(self, values: RealArray) -> tuple[int, ...]:
        """The node that is nearest to these values of the parameters."""
        return tuple(
            int(abs(axis.shortest(axis.coordinate(grid) - axis.coordinate(value))).argmin())
            for axis, grid, value in zip(self.model.axes, self._grids, values, strict=True)
        )

    def peaks(self, heights: RealArray, lowest: float, most: int | None = None) -> list[Peak]:
        """The peaks of the map's `heights` that may reach `lowest` off the grid, from the highest down."""
        heights, axes = heights[tuple(self._searched)], self.model.axes
        floor = _BETWEEN_NODES * _FOURTH_AXIS ** max(len(axes) - 3, 0) * lowest
        nodes = local_maxima(heights, floor, [axis.wraps for axis in axes])
        tops, values = heights[tuple(nodes)], []
        for index, (axis, grid) in enumerate(zip(axes, self._grids, strict=True)):
            offsets, gains = _vertex(heights, nodes, index, axis.wraps)
            tops = tops * gains
            values.append(_value_at(axis, grid, nodes[index] + offsets))
        order = np.argsort(-tops, kind="stable")[:most]
        order, places = order[tops[order] >= NEAR_THE_TOP * lowest], np.transpose(values)
        return [Peak(float(tops[at]), self.model, places[at], tuple(nodes[:, at].tolist())) for at in order]


def _bins(axis: Axis, cell: float, offset: float, margin: int = 0) -> RealArray:
    """The FFT's bins that cover an axis, at whole steps plus `offset` from zero, with `margin` more on each side."""
    step = cell / NODES_PER_CELL
    first = math.floor(axis.low / step - offset + 1e-6)
    count = round(axis.period / step) if axis.wraps else math.ceil(axis.high / step - offset - 1e-6) - first + 1
    return (first + offset + np.arange(-margin, count + margin)) * step


def local_maxima(heights: RealArray, floor: float, wraps: list[bool]) -> np.ndarray:
    """The indices [axes, peaks] of the nodes above `floor` that have no higher neighbour, diagonal ones included."""
    nodes, sizes = np.array(np.nonzero(heights > floor)), np.array(heights.shape)[:, None]
    for step in itertools.product((0, -1, 1), repeat=heights.ndim):
        moved = nodes + np.array(step)[:, None]
        moved = np.where(np.array(wraps)[:, None], moved % sizes, np.clip(moved, 0, sizes - 1))
        nodes = nodes[:, heights[tuple(nodes)] >= heights[tuple(moved)]]
    return nodes


def _vertex(heights: RealArray, nodes: np.ndarray, index: int, wraps: bool) -> tuple[RealArray, RealArray]:
    """How far along one axis each peak lies from its node, in nodes, and by what factor it is higher there.

    The fourth root of a sinc's squared main lobe is close to a parabola.
    """
    size, count = heights.shape[index], nodes.shape[1]
    if size < 3:
        return np.zeros(count), np.ones(count)
    own = nodes[index]
    centre = own if wraps else np.clip(own, 1, size - 2)
    before, middle, after = (
        heights[(*nodes[:index], (centre + step) % size, *nodes[index + 1 :])] ** 0.25 for step in (-1, 0, 1)
    )
    slope, bend = (after - before) / 2, before + after - 2 * middle
    place = centre + np.divide(slope, -bend, out=(own - centre).astype(float), where=bend < 0)
    place = np.clip(place, own - 0.5, own + 0.5)
    place = place if wraps else np.clip(place, 0, size - 1)
    top = middle + (place - centre) * (slope + (place - centre) * bend / 2)
    return place - own, np.maximum(top**4 / heights[tuple(nodes)], 1)


def _value_at(axis: Axis, grid: RealArray, places: RealArray) -> RealArray:
    """The parameter at fractional indices into its grid."""
    coordinates = axis.coordinate(grid)
    if axis.wraps:
        around = np.concatenate([coordinates[-1:] - axis.period, coordinates, coordinates[:1] + axis.period])
        return axis.value(np.interp(places + 1, np.arange(len(around)), around))
    # A quarter of a step off the ends, where a user's response may have no slope.
    return axis.value(np.interp(np.clip(places, 0.25, len(grid) - 1.25), np.arange(len(grid)), coordinates))
