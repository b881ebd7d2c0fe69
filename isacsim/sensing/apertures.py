"""What the positions of a pair of arrays let them see: their resolution in angle, and their aliases."""

import math
from collections.abc import Sequence

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.blocks import blocks
from isacsim.common.linalg import abs2, column_dot, column_power
from isacsim.common.units import RealArray

_DIGITS = 9  # of a position in wavelengths
_IDENTICAL = 1 - 1e-9  # the similarity of two directions that no echo can tell apart
_ALIKE = 0.98  # that of two whose echoes differ by 0.1 dB


def aperture(array: AntennaArray) -> float:
    """The horizontal size in wavelengths: the extent plus one mean spacing, or 0 for a single column."""
    x, y, _ = array.positions.T
    columns = len(np.unique(np.round(x + 1j * y, _DIGITS)))
    return round(math.hypot(np.ptp(x), np.ptp(y)) * columns / (columns - 1), 12) if columns > 1 else 0.0


def vertical_aperture(array: AntennaArray) -> float:
    """The height in wavelengths: the extent plus one mean spacing, or 0 for a single row."""
    heights = np.unique(np.round(array.positions[:, 2], _DIGITS))
    return round(np.ptp(heights) * len(heights) / (len(heights) - 1), 12) if len(heights) > 1 else 0.0


def sees_elevation(*arrays: AntennaArray) -> bool:
    """Whether their heights tell the elevation apart from the azimuth, as those of a planar array do."""
    offsets = np.vstack([array.positions - array.positions[0] for array in arrays])
    if not offsets[:, 2].any():
        return False
    return bool(np.linalg.matrix_rank(offsets, tol=1e-6) > np.linalg.matrix_rank(offsets[:, :2], tol=1e-6))


def sees_azimuth(*arrays: AntennaArray) -> bool:
    """Whether any has more than one column."""
    return any((array.positions[:, :2] != array.positions[0, :2]).any() for array in arrays)


def is_flat(*arrays: AntennaArray) -> bool:
    """Whether each lies in a plane across boresight, so that its phases are linear in the sine of the azimuth."""
    return not any(np.ptp(array.positions[:, 0]) for array in arrays)


def is_one_row(*arrays: AntennaArray) -> bool:
    """Whether each is a horizontal line across boresight, which measures only cos(elevation) sin(azimuth)."""
    return is_flat(*arrays) and not any(np.ptp(array.positions[:, 2]) for array in arrays)


def sine_period(arrays: Sequence[AntennaArray], elevation_deg: float) -> float:
    """The least change in the sine of the azimuth that leaves every array's response alike; infinite above 2.

    It is 2 at half a wavelength, where the two endfires look the same.
    """
    gaps = np.concatenate([np.diff(np.unique(np.round(array.positions[:, 1], _DIGITS))) for array in arrays])
    if not len(gaps) or not is_flat(*arrays):
        return math.inf
    # The closest two elements must turn against each other by whole circles.
    turns = gaps.min() * math.cos(math.radians(elevation_deg))
    periods = np.minimum(np.arange(1, min(int(2 * turns + 1e-6), 10_000) + 1) / turns, 2)
    repeats = _mirror_similarity(arrays, periods / 2, elevation_deg) > _IDENTICAL
    return float(periods[repeats][0]) if repeats.any() else math.inf


def unambiguous_sector_deg(arrays: Sequence[AntennaArray], elevation_deg: float) -> float:
    """The widest sector around boresight in which no direction has an alias, exact or to within 0.1 dB."""
    size = sum(aperture(array) for array in arrays)
    if not size:
        return 0.0
    sines = np.linspace(0, 1, 200 + int(40 * size))
    similarity = _mirror_similarity(arrays, sines, elevation_deg)
    if similarity.min() > _IDENTICAL:  # a line along boresight cannot tell left from right
        return 0.0
    inner = similarity[1:-1]
    is_alias = (inner > _ALIKE) & (inner > similarity[:-2]) & (inner >= similarity[2:])
    edge = min(sine_period(arrays, elevation_deg) / 2, 1)
    if is_alias.any() and (near := sines[1:-1][is_alias][0]) < edge - sines[1]:  # and not that same one
        edge = near
    return 2 * math.degrees(math.asin(edge))


def _mirror_similarity(arrays: Sequence[AntennaArray], sines: RealArray, elevation_deg: float) -> RealArray:
    """The squared correlation [n] of the arrays' joint response between the azimuths with these sines and their mirror
    images. For flat arrays it holds for any two directions that are twice as far apart in their sines."""
    similarity = np.ones(len(sines))
    for array in arrays:
        for part in blocks(np.arange(len(sines)), array.size):
            azimuth_deg = np.degrees(np.arcsin(sines[part]))
            left, right = (array.response(side * azimuth_deg, elevation_deg) for side in (1, -1))
            similarity[part] *= abs2(column_dot(left, right)) / (column_power(left) * column_power(right) + 1e-300)
    return similarity
