"""The threshold above which noise alone has a given number of peaks, when its level is itself estimated.

The detector tests peaks off the grid, so its tests are neither a fixed number nor independent. The mean number of
peaks above a height follows from the size of the searched region alone: it is the expected Euler characteristic of a
chi-squared field (Adler and Taylor, "Random Fields and Geometry"), which along one axis is Rice's rate of crossings.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.common.linalg import abs2, square_root
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.echo import Detection

QUANTILE = 0.75  # of the reference cells, which is the estimate of the noise
_NEGLECTED = 0.003  # the fraction of the false alarms that come from peaks below `Threshold.lowest`
_HEIGHT_STEP = 0.1
_DRAWS = 300


class Extent(NamedTuple):
    """One axis of the searched region: the arc in radians through which an echo turns along it.

    For a surface of two axes, `arc` is half of its perimeter.
    """

    arc: float
    wraps: bool
    area: float = 0.0


class Threshold(NamedTuple):
    factor: float  # on the reference cells' ordered statistic
    typical: float  # over the noise: the median height of a false alarm
    lowest: float  # over the noise: the height below which a peak is all but certain to fail


def expected_peaks(heights: RealArray, extents: Sequence[Extent]) -> RealArray:
    """The mean number of peaks that unit noise has above each height, in a region of up to four axes."""
    sizes = np.ones(1)  # of the region's corners, edges, faces and volumes
    for arc, wraps, area in extents:
        sizes = np.convolve(sizes, [0.0 if wraps else 1.0, arc / math.sqrt(math.pi), area / math.pi])
    roots = np.sqrt(heights)
    densities = np.ones_like(heights), roots, heights - 0.5, roots * (heights - 1.5), heights * (heights - 3) + 0.75
    return np.exp(-heights) * sum(size * density for size, density in zip(sizes, densities, strict=False))


def distinct_fraction(correlations: ComplexArray, height: float, axes: int) -> float:
    """The probability that a noise peak of this height is higher than all its sidelobes, which share its noise.

    Sparse arrays have high sidelobes, and a peak with its sidelobes is one detection. `correlations` are those among
    the peak, which comes first, and its sidelobes. The probability is taken over fixed draws.
    """
    shared = (1 - 1e-6) * correlations[1:, 0]  # which breaks the tie with an exact alias
    if not len(shared):
        return 1.0
    own = square_root(correlations[1:, 1:] - np.outer(shared, shared.conj()))
    noise = own @ complex_normal(np.random.default_rng(0), (1 + axes, own.shape[1], _DRAWS))
    noise *= np.exp(-1j * np.angle(shared))[:, None]
    # Along each axis, a sidelobe also moves to its own top.
    heights = abs2(abs(shared)[:, None] * math.sqrt(height) + noise[0]) + (noise[1:].real ** 2).sum(axis=0)
    return float((heights.max(axis=0) < height).mean())


def rank_among(reference_cells: float) -> int:
    """Which of that many cells, counted from 1 at the lowest, is the ordered statistic."""
    return math.ceil(QUANTILE * reference_cells)


def threshold_for(
    false_alarm: float, cells: int, extents: Sequence[Extent], reference_cells: int, sidelobes: float
) -> Threshold:
    """For `false_alarm` times `cells` peaks in the mean.

    `sidelobes` is the mean squared correlation of any two cells, which random data gives. A peak then lifts its own
    reference cells by that fraction of its height, and they scatter like fewer independent ones.
    """
    from scipy.optimize import brentq
    from scipy.special import betainc

    false_alarm, rank = max(false_alarm, 1e-200), rank_among(reference_cells)
    edges = np.arange(0, 25 - math.log(false_alarm), _HEIGHT_STEP)
    # At low heights the formula fails, and each cell is counted once.
    above = np.maximum(expected_peaks(edges, extents) / cells, np.exp(-edges))
    heights, peaks = edges[1:] - _HEIGHT_STEP / 2, -np.diff(above)
    lifted = heights / (1 + (heights - 1) * sidelobes)
    independent = 1 / (1 + sidelobes * equivalent_mean_cells(reference_cells))
    shape = independent * rank, independent * (reference_cells - rank + 1)  # of the statistic's beta distribution

    def passing(log_factor: float) -> RealArray:
        """The peaks of each height in a cell, times the probability that the threshold lies below them."""
        return peaks * betainc(*shape, -np.expm1(-lifted * math.exp(-log_factor)))

    log_factor = brentq(lambda trial: math.log(passing(trial).sum() / false_alarm + 1e-300), -3, 500, xtol=1e-4)
    typical, lowest = edges[np.searchsorted(np.cumsum(passing(log_factor)) / false_alarm, [0.5, _NEGLECTED])]
    return Threshold(math.exp(log_factor), float(typical), float(lowest))


def equivalent_mean_cells(reference_cells: int) -> float:
    """The number of cells whose mean would scatter as much as the ordered statistic of these."""
    terms = 1 / (reference_cells - np.arange(rank_among(reference_cells)))
    return float(terms.sum() ** 2 / (terms**2).sum())


def detection_probability(snr: RealArray, detection: Detection) -> RealArray:
    """Marcum's Q for steady targets in known cells at these integrated SNRs, averaged over the threshold's scatter."""
    from scipy.stats import ncf

    _, false_alarm, cells = detection
    factor = cells * (false_alarm ** (-1 / cells) - 1)
    return ncf.sf(factor, 2, 2 * cells, 2 * np.clip(snr, 1e-9, 1e4))
