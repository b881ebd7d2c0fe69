"""95% confidence intervals from independent trials. docs/statistics.md has their measured coverage."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, gammaincinv, ndtri, stdtrit

from isacsim.common.units import RealArray

_TAIL = 0.025


class Interval(NamedTuple):
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan

    def within(self, share: float) -> bool:
        """Whether both ends are within this share of a finite value."""
        return self.value < np.inf and (1 - share) * self.value <= self.low and self.high <= (1 + share) * self.value


def mean(values: RealArray) -> float:
    return float(values.mean()) if len(values) else np.nan


def _half_width(values: RealArray) -> float:
    if len(values) < 2 or not np.isfinite(values).all():
        return np.nan
    return float(stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1)) / math.sqrt(len(values))


def student(values: RealArray, least: float = 0) -> Interval:
    """The mean by Student's t. The lower end stops at the `least` that the quantity can be."""
    centre, width = mean(values), _half_width(values)
    return Interval(centre, float(np.maximum(centre - width, least)), centre + width)


def ratio_of_means(errors: RealArray, bounds: RealArray) -> Interval:
    """By the delta method."""
    if not 0 < (bound := mean(bounds)) < np.inf:
        return Interval()
    ratio = mean(errors) / bound
    width = _half_width(errors - ratio * bounds) / bound
    return Interval(ratio, float(np.maximum(ratio - width, 0)), ratio + width)


def skewed_mean(values: RealArray) -> Interval:
    """The mean of positive values with a long tail, such as squared errors.

    The mean is taken as gamma distributed, as that of squared Gaussian errors is. Its spread is that of Student's
    interval, with the fewer degrees of freedom that a long tail leaves to the variance (Satterthwaite's).
    """
    centre, width = mean(values), _half_width(values)
    if not width > 0:
        return Interval(centre, centre - width, centre + width)
    count, squares = len(values), ((values - centre) / width) ** 2
    kurtosis = np.mean(squares**2) / squares.mean() ** 2
    freedom = min(count - 1, 2 * count / (kurtosis - (count - 3) / (count - 1)))
    widening = stdtrit(freedom, 1 - _TAIL) / stdtrit(count - 1, 1 - _TAIL)
    shape = (ndtri(1 - _TAIL) * centre / (width * widening)) ** 2
    with np.errstate(divide="ignore", over="ignore"):
        low, high = centre * shape / gammaincinv(shape, [1 - _TAIL, _TAIL])
    return Interval(centre, min(low, centre), high)


def median(values: RealArray) -> Interval:
    """The median of values from 0 to infinity, between two order statistics. It holds for every distribution.

    The number of values below the true median is binomial. With five or fewer, the interval is all there is.
    """
    if not (count := len(values)):
        return Interval()
    ordered = np.concatenate([[0], np.sort(values), [np.inf]])
    candidates = np.arange(max(int(count / 2 - math.sqrt(count)) - 2, 0), count // 2 + 1)
    rank = candidates[0] + int((bdtr(candidates, count, 0.5) <= _TAIL).sum())
    centre = (ordered[(count + 1) // 2] + ordered[count // 2 + 1]) / 2
    return Interval(float(centre), float(ordered[rank]), float(ordered[count + 1 - rank]))


def product(first: Interval, second: Interval) -> Interval:
    """Of two positive, independent estimates: on each side, their widths in the logarithm add as squares."""
    value = first.value * second.value
    if not 0 < value < np.inf:
        return Interval(value)
    with np.errstate(divide="ignore", over="ignore"):
        below, above = np.hypot(*(np.log(np.divide(each[1:], each.value)) for each in (first, second)))
        return Interval(value, float(value * np.exp(-below)), float(value * np.exp(above)))


def share(values: RealArray, worst: float = 1) -> Interval:
    """The mean of each trial's share of some events, which need not be independent within a trial.

    For each end, one more trial is imagined: with none of the events, or with the share `worst`. The end is a
    quantile of the mean under uniformly random weights (Gaffke's bound), by the beta distribution with the same two
    moments. For values of 0 and 1 that is the Clopper-Pearson interval.
    """
    if not len(values):
        return Interval()
    centre = mean(values)
    low, high = _weighted_mean(np.append(values, 0), _TAIL), _weighted_mean(np.append(values, worst), 1 - _TAIL)
    return Interval(centre, min(low, centre), max(high, centre))


def rare_share(values: RealArray, ceiling: float = 1) -> Interval:
    """As `share`, for rates so small that one wholly wrong trial would swamp them, such as that of bit errors.

    The imagined trial is at the `ceiling` while no event was seen, and nears the worst real one as more trials have
    events: it is the geometric mean of the two, with the ceiling counted twice and the real one once for each such
    trial. That count is Kish's effective one, so it stays low while a few bursts hold most of the events.
    """
    if not values.any():
        return share(values, ceiling)
    largest, bursts = values.max(), values.sum() ** 2 / (values**2).sum()
    return share(values, largest * max(ceiling / largest, 1) ** (2 / (bursts + 2)))


def _weighted_mean(values: RealArray, level: float) -> float:
    centre, variance = values.mean(), values.var() / (len(values) + 1)
    if variance <= (1e-9 * centre) ** 2:
        return float(centre)
    size = centre * (1 - centre) / variance - 1
    return float(betaincinv(centre * size, (1 - centre) * size, level))
