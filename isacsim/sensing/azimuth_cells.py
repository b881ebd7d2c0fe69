"""Azimuths that follow the two-way pattern of the arrays and of the frame that was sent.

The echo from an azimuth, b a^H Phi, is a direction in the space of all echoes. As the azimuth moves, that direction
turns: steadily for isotropic beams, and very fast through a null of the transmit pattern. A target that is an angle x
of that arc away from a node of the map keeps cos^2 x of its power there, so the nodes are spaced evenly along the arc.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.common.blocks import blocks
from isacsim.common.linalg import column_dot, column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.echo import Echo
from isacsim.sensing.response import Ray, ResponseModel

CELL_ARC = math.pi / math.sqrt(3)  # the arc of one resolution cell of a uniform aperture, in radians
_LONGEST_CHORD = 0.25  # of the steps in which the arc is measured, relative to the echo's size
_MOST_HALVINGS = 18
_FINE_NODES_PER_CELL = 12
_CENTRES, _MOST_LOBES = 8, 32
_HIGH_LOBE = 0.5  # the correlation from which a sidelobe of a noise peak may rise above that peak


class Arc(NamedTuple):
    """Rising values [n] of one angle in radians, and the length of the arc from the first to each."""

    angles: RealArray
    arcs: RealArray

    @property
    def length(self) -> float:
        return float(self.arcs[-1])

    def nodes(self, per_cell: int, wraps: bool) -> RealArray:
        """Angles at even steps of the arc, with both ends unless they are the same direction."""
        count = max(math.ceil(per_cell * self.length / CELL_ARC), 2)
        return np.interp(np.linspace(0, self.length, count + 1), self.arcs, self.angles)[: -1 if wraps else None]


def azimuth_arc(echo: Echo, model: ResponseModel) -> Arc:
    """Over the axis of a plane wave's azimuth. Steps are halved until each turns the echo only a little."""
    axis, grid = model.axes[0], model.grids[0]
    first, last = np.arcsin([axis.low, axis.high]) if axis.is_sine else (axis.low, axis.high)
    edges = np.concatenate([[first], grid[(grid > first) & (grid < last)], [last]])
    steps, done = np.stack([edges[:-1], edges[1:]]), []
    for halvings in range(_MOST_HALVINGS + 1):
        entries = 4 * (echo.tx_array.size + echo.rx_array.size)
        turns, chords = np.hstack([_turns(echo, model, *part) for part in blocks(steps, entries)])
        is_long = (chords > _LONGEST_CHORD) & (halvings < _MOST_HALVINGS)
        done.append(np.stack([steps[1], turns])[:, ~is_long])
        if not is_long.any():
            break
        starts, ends = steps[:, is_long]
        steps = np.hstack([[starts, (starts + ends) / 2], [(starts + ends) / 2, ends]])
    ends, turns = np.hstack(done)
    order = np.argsort(ends)
    # The tiny fraction of the azimuth itself keeps the arc rising where the echo does not turn.
    azimuths = np.append(first, ends[order])
    return Arc(azimuths, np.append(0, np.cumsum(turns[order])) + 1e-6 * (azimuths - first))


def grating_lobes(echo: Echo, model: ResponseModel, arcs: Sequence[Arc], along: int) -> list[ComplexArray]:
    """For each of some directions `along` one of the model's angles, the correlations [1 + lobes, 1 + lobes] among its
    echo and those of the high sidelobes of its two-way pattern. Any other angle is held at the middle of its arc."""
    nodes = arcs[along].nodes(_FINE_NODES_PER_CELL, wraps=False)
    angles = np.array([np.full(len(nodes), (arc.angles[0] + arc.angles[-1]) / 2) for arc in arcs])
    angles[along] = nodes
    centres = ((np.arange(_CENTRES) + 0.5) / _CENTRES * len(nodes)).astype(int)
    parts = blocks(angles, 4 * (echo.tx_array.size + echo.rx_array.size))
    patterns = np.hstack([abs(_correlations(echo, model, angles[:, centres], part)) for part in parts])
    matrices = []
    for centre, pattern in zip(centres, patterns, strict=True):
        inner = pattern[1:-1]
        lobes = 1 + np.flatnonzero((inner > _HIGH_LOBE) & (inner > pattern[:-2]) & (inner >= pattern[2:]))
        lobes = lobes[abs(lobes - centre) > _FINE_NODES_PER_CELL // 4]
        chosen = angles[:, [centre, *lobes[np.argsort(-pattern[lobes])[:_MOST_LOBES]]]]
        matrices.append(_correlations(echo, model, chosen, chosen))
    return matrices


def ray_towards(model: ResponseModel, angles: RealArray) -> Ray:
    """A plane wave's ray from each of the directions [angles, n], at the first range and velocity of its grids."""
    (ray,) = model.response(*angles, *(grid[:1] for grid in model.grids[len(angles) :]))
    return ray


def unit_echoes(echo: Echo, model: ResponseModel, angles: RealArray) -> tuple[ComplexArray, ComplexArray]:
    """The two factors of the echo from each direction [angles, n], as unit columns: b, and the frame seen along a."""
    ray = ray_towards(model, angles)
    return unit_columns(ray.rx), unit_columns(echo.transmission.energy_root.conj().T @ ray.tx).conj()


def _correlations(echo: Echo, model: ResponseModel, first: RealArray, second: RealArray) -> ComplexArray:
    """Of the echoes from each of the first directions with those from each of the second, [first, second]."""
    received, lit = zip(unit_echoes(echo, model, first), unit_echoes(echo, model, second), strict=True)
    return (received[0].conj().T @ received[1]) * (lit[0].conj().T @ lit[1])


def unit_columns(columns: ComplexArray) -> ComplexArray:
    """Each column at unit length; a zero column stays zero."""
    return columns / np.sqrt(column_power(columns) + 1e-300)


def _turns(echo: Echo, model: ResponseModel, starts: RealArray, ends: RealArray) -> RealArray:
    """[2, steps]: the angle between the echoes at both ends of each step, and the chord, which also sees a change of
    sign. A step across a narrow null has a small angle, but a long chord."""
    elevation_deg, root = model.elevation_deg or 0.0, echo.transmission.energy_root
    received = [echo.rx_array.response(np.degrees(each), elevation_deg) for each in (starts, ends)]
    steering = [echo.tx_array.steering(np.degrees(each), elevation_deg) for each in (starts, ends)]
    lit = _correlation(*(root.conj().T @ each for each in steering))
    lit *= np.exp(-1j * np.angle(column_dot(*steering)))  # the phase of the array's centre says nothing
    two_way = lit * abs(_correlation(*received))
    return np.stack([np.arccos(np.minimum(abs(two_way), 1)), np.sqrt(2 * np.maximum(1 - two_way.real, 0))])


def _correlation(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """Of each pair of columns; 1 where one is zero."""
    sizes = np.sqrt(column_power(first)) * np.sqrt(column_power(second))
    return np.divide(column_dot(first, second), sizes, out=np.ones(len(sizes), complex), where=sizes > 0)
