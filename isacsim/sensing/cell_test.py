"""The detector's test: a peak against an ordered statistic of the cells around it in range and Doppler."""

import math
from collections.abc import Sequence

import numpy as np

from isacsim.common.blocks import blocks
from isacsim.common.linalg import abs2, column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.azimuth_cells import CELL_ARC, grating_lobes, ray_towards
from isacsim.sensing.echo import Echo
from isacsim.sensing.maps import NODES_PER_CELL, combinations
from isacsim.sensing.peaks import Scan
from isacsim.sensing.response import ResponseModel
from isacsim.sensing.thresholds import Extent, distinct_fraction, rank_among, threshold_for

Pair = tuple[int, int]  # along range, and along Doppler


class CellTest:
    """The map of one far point target, and the threshold at each of its nodes.

    Reference cells lie whole resolution cells from the node, in its own direction, where the noise is independent.
    `cells` is the number of resolution cells that are searched. Those that high sidelobes tie together count as one.
    """

    def __init__(self, echo: Echo, model: ResponseModel, false_alarm: float, reference: Pair, guard: Pair) -> None:
        frame = echo.transmission.frame
        self._offsets = NODES_PER_CELL * reference_offsets((frame.subcarriers, frame.length), reference, guard)
        self.scan = Scan(echo, model, range_margin=int(abs(self._offsets[0]).max()))
        self.reference_cells = self._offsets.shape[1]
        extents = [_range_extent(echo, self.scan), _velocity_extent(echo)]
        self.cells = frame.length * max(round((model.axes[-2].high - model.axes[-2].low) / model.cells[-2]), 1)
        arcs, extent, directions = self.scan.directions
        if extent:
            extents.append(extent)
        self.cells *= directions
        sidelobes = _mean_sidelobe(echo, self.scan)
        self.threshold = threshold_for(false_alarm, self.cells, extents, self.reference_cells, sidelobes)
        for along in range(len(arcs)):
            lobes = grating_lobes(echo, model, arcs, along)
            distinct = np.mean([distinct_fraction(each, self.threshold.typical, len(model.names)) for each in lobes])
            self.cells = max(round(self.cells * distinct), 1)

    def thresholds(self, heights: RealArray, nodes: Sequence[tuple[int, ...]]) -> RealArray:
        """What a peak must explain at each of these nodes of the scan, given the map's `heights`."""
        rank, levels = rank_among(self.reference_cells) - 1, [np.empty(0)]
        indices = np.array(nodes, int).reshape(-1, heights.ndim).T
        for *direction, along_range, along_velocity in blocks(indices, self.reference_cells):
            ranges = along_range[:, None] + self.scan.range_margin + self._offsets[0]
            velocities = (along_velocity[:, None] + self._offsets[1]) % heights.shape[-1]
            around = heights[(*(each[:, None] for each in direction), ranges, velocities)]
            levels.append(np.partition(around, rank, axis=1)[:, rank])
        return self.threshold.factor * np.concatenate(levels)


def noise_level(heights: RealArray) -> float:
    """The mean height of noise over a whole map, from its lower quartile."""
    some = heights.ravel()[:: 1 + 2 * (heights.size // 10_000)]
    return float(np.partition(some, len(some) // 4)[len(some) // 4]) / -math.log(0.75)


def reference_offsets(sizes: Pair, reference: Pair, guard: Pair) -> np.ndarray:
    """The reference cells' offsets [2, cells] on a map that wraps after `sizes` cells, each cell at most once.

    A frame so small that the guard cells fill it has none.
    """
    reaches = [
        np.arange(-min(beyond + within, size // 2), min(beyond + within, (size - 1) // 2) + 1)
        for size, beyond, within in zip(sizes, reference, guard, strict=True)
    ]
    offsets = np.array(np.meshgrid(*reaches)).reshape(2, -1)
    is_reference = (abs(offsets) > np.array(guard)[:, None]).any(axis=0)
    return offsets[:, is_reference if is_reference.any() else offsets.any(axis=0)]


def _steering(echo: Echo, scan: Scan, most: int) -> list[ComplexArray]:
    """Blocks of steering vectors [tx_antennas, n] for at most this many of the scan's directions, evenly spread."""
    grids = scan.map.grids[: len(scan.model.angles)]
    if not grids:
        return [ray_towards(scan.model, np.empty((0, 1))).tx]
    angles = combinations(grids)
    some = angles[:, np.unique(np.linspace(0, angles.shape[1] - 1, most).round().astype(int))]
    return [ray_towards(scan.model, part).tx for part in blocks(some, echo.transmission.frame.elements)]


def _mean_sidelobe(echo: Echo, scan: Scan) -> float:
    """The mean squared correlation of two cells in one direction.

    It comes from the uneven power of what was sent that way, and in clutter from the symbols that the notch takes.
    """
    sent, frame, floors = echo.transmission, echo.transmission.frame, []
    for steering in _steering(echo, scan, most=8):
        powers = abs2(steering.conj().T @ sent.samples) + 1e-300
        powers /= powers.sum(axis=(0, 2), keepdims=True)
        floors.append((powers**2).sum(axis=(0, 2)) - 1 / frame.elements)
    taken = 0 if echo.with_clutter is None else sent.row_space.shape[-1]
    notch = taken / (frame.elements * max(frame.length - taken, 1))
    return min(max(float(np.concatenate(floors).mean()), 0) + notch, 0.5)


def _range_extent(echo: Echo, scan: Scan) -> Extent:
    """An echo turns with the range in proportion to the spread of its energy over the subcarriers."""
    frame, axis, spreads = echo.transmission.frame, scan.model.axes[-2], []
    for steering in _steering(echo, scan, most=64):
        powers = column_power(echo.transmission.beams.conj().mT @ steering) + 1e-300
        weights, places = powers / powers.sum(axis=0), np.arange(frame.subcarriers)
        spreads.append(np.sqrt(np.maximum(places**2 @ weights - (places @ weights) ** 2, 0)))
    turn = 2 * math.pi / frame.subcarriers * (axis.high - axis.low) / scan.model.cells[-2]
    return Extent(turn * float(np.concatenate(spreads).mean()), axis.wraps)


def _velocity_extent(echo: Echo) -> Extent:
    """All velocities are searched. In clutter, the echoes of slow targets are more alike, which shortens the arc."""
    length = echo.transmission.frame.length
    arc = CELL_ARC * math.sqrt(length**2 - 1)
    return Extent(arc if echo.with_clutter is None else max(arc - 0.9 * CELL_ARC, 0), wraps=True)
