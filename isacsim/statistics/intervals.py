"""95% confidence intervals from independent trials. docs/statistics.md has their measured coverage."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, gammaincinv, ndtri, stdtrit

from isacsim.common.units import RealArray, from_db, to_db

_TAIL = 0.025  # the probability beyond each end of an interval


class Interval(NamedTuple):
    """An estimate and the ends of its confidence interval. NaN stands for what there is no data for."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan

    def within(self, fraction: float) -> bool:
        """Whether the value is finite, and both ends lie within this fraction of it."""
        lowest, highest = (1 - fraction) * self.value, (1 + fraction) * self.value
        return self.value < np.inf and lowest <= self.low and self.high <= highest


def mean(values: RealArray) -> float:
    """The mean, or NaN if there are no values."""
    return float(values.mean()) if len(values) else np.nan


def decibel_mean(values_db: RealArray) -> float:
    """The mean of values in dB, taken in linear units and converted back to dB."""
    return to_db(mean(from_db(values_db)))


def _half_width(values: RealArray) -> float:
    """Half the width of Student's t interval for the mean. NaN with fewer than two values, or an infinite one."""
    if len(values) < 2 or not np.isfinite(values).all():
        return np.nan
    return float(stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1)) / math.sqrt(len(values))


def student(values: RealArray, least: float = 0) -> Interval:
    """The mean with Student's t interval. The lower end is clipped at `least`, the smallest possible value."""
    centre, width = mean(values), _half_width(values)
    return Interval(centre, float(np.maximum(centre - width, least)), centre + width)


def mean_or_proportion(values: RealArray) -> Interval:
    """The mean of values of an unknown kind: as a proportion if all are 0 or 1, and otherwise by Student's t."""
    return proportion(values) if np.isin(values, (0, 1)).all() else student(values, least=-np.inf)


def ratio_of_means(errors: RealArray, bounds: RealArray) -> Interval:
    """mean(errors) / mean(bounds) for paired values, with an interval by the delta method."""
    bound = mean(bounds)
    if not 0 < bound < np.inf:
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

    The number of values below the true median is binomial. With five or fewer, the interval is 0 to infinity.
    """
    count = len(values)
    if not count:
        return Interval()
    ordered = np.concatenate([[0], np.sort(values), [np.inf]])
    candidates = np.arange(max(int(count / 2 - math.sqrt(count)) - 2, 0), count // 2 + 1)
    rank = candidates[0] + int((bdtr(candidates, count, 0.5) <= _TAIL).sum())
    centre = (ordered[(count + 1) // 2] + ordered[count // 2 + 1]) / 2
    return Interval(float(centre), float(ordered[rank]), float(ordered[count + 1 - rank]))


def product(first: Interval, second: Interval) -> Interval:
    """The product of two positive, independent estimates. On each side, their logarithmic widths add in quadrature."""
    value = first.value * second.value
    if not 0 < value < np.inf:
        return Interval(value)
    with np.errstate(divide="ignore", over="ignore"):
        below, above = np.hypot(*(np.log(np.divide(each[1:], each.value)) for each in (first, second)))
        return Interval(value, float(value * np.exp(-below)), float(value * np.exp(above)))


def proportion(values: RealArray, worst: float = 1) -> Interval:
    """The mean of each trial's fraction of some events, which need not be independent within a trial.

    For each end, one more trial is imagined: with none of the events, or with the fraction `worst`. The end is a
    quantile of the mean under uniformly random weights (Gaffke's bound), by the beta distribution with the same two
    moments. For values of 0 and 1 that is the Clopper-Pearson interval.
    """
    if not len(values):
        return Interval()
    centre = mean(values)
    low = _gaffke_quantile(np.append(values, 0), _TAIL)
    high = _gaffke_quantile(np.append(values, worst), 1 - _TAIL)
    return Interval(centre, min(low, centre), max(high, centre))


def rare_proportion(values: RealArray, ceiling: float = 1) -> Interval:
    """As `proportion`, for rates so small that one wholly wrong trial would swamp them, such as that of bit errors.

    The imagined trial is at the `ceiling` while no event was seen, and nears the worst real one as more trials have
    events: it is the geometric mean of the two, with the ceiling counted twice and the real one once for each such
    trial. That count is Kish's effective one, so it stays low while a few bursts hold most of the events.
    """
    if not values.any():
        return proportion(values, ceiling)
    largest, bursts = values.max(), values.sum() ** 2 / (values**2).sum()
    return proportion(values, largest * max(ceiling / largest, 1) ** (2 / (bursts + 2)))


def _gaffke_quantile(values: RealArray, level: float) -> float:
    """The quantile at `level` of the mean of values in [0, 1] under uniformly random weights that sum to 1.

    The distribution of that mean is approximated by the beta distribution with the same mean and variance.
    """
    centre, variance = values.mean(), values.var() / (len(values) + 1)
    if variance <= (1e-9 * centre) ** 2:
        return float(centre)
    concentration = centre * (1 - centre) / variance - 1
    return float(betaincinv(centre * concentration, (1 - centre) * concentration, level))
