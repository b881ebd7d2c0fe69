"""Gauss-Legendre quadrature over directions, with enough nodes to follow an array's beampattern."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from isacsim.common.units import RealArray


@functools.lru_cache(maxsize=16)
def gauss_legendre(count: int) -> tuple[RealArray, RealArray]:
    """The nodes [count] between -1 and 1, and their weights, which add up to 2."""
    from scipy.special import roots_legendre

    return roots_legendre(count)


def over_rectangle(counts: Sequence[int], half_widths: RealArray) -> tuple[RealArray, RealArray]:
    """The nodes [2, n] of a rectangle around 0 with these `half_widths` [2], and their weights, which add up to 1."""
    (across, across_weights), (up, up_weights) = map(gauss_legendre, counts)
    nodes = np.reshape(np.meshgrid(across, up), (2, -1)) * half_widths[:, None]
    return nodes, np.outer(up_weights, across_weights).ravel() / 4


def arc_through(positions: RealArray, directions: RealArray) -> float:
    """The angle in radians through which a steering vector turns along a path. A beamwidth is about 1.8.

    Args:
        positions: The antennas' positions in wavelengths, [antennas, 3].
        directions: Unit vectors along the path, [3, n].
    """
    return float(2 * np.pi * (positions @ np.diff(directions)).std(axis=0).sum())


def node_count(arc: float, axes: int) -> int:
    """The nodes along an axis with this `arc`, so that no beams can gain by neglecting the gaps between them.

    With several `axes` that turn the steering vector, each gap has more neighbours, and fewer nodes do.
    """
    count = min(4 + 6 * arc, 7 + 2.4 * arc) if axes < 2 else 3 + 1.6 * arc
    return math.ceil(count - 1e-6)
