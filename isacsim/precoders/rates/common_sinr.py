"""The highest SINR that all users can have at once, and an upper bound that certifies it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.units import RealArray
from isacsim.precoders.rates.power_limit import budget_limit, exceeds_budget, single_user_rates
from isacsim.precoders.rates.region import RateRegion

_TOLERANCE = 1e-5  # of the common SINR, relatively


class CommonRate(NamedTuple):
    """A design that gives each user this `rate` in nats, or its own minimum rate if that is higher."""

    design: BandDesign
    rate: float
    angle: float  # its position on the path of `RateRegion.boundary`


def highest_common_rate(region: RateRegion) -> CommonRate:
    """Maximise the least rate: raise the lowest rates together, up to the CRB limit or a sub-band's budget."""
    lowest = float(region.min_rates.min())

    def raised(min_rates: RealArray, rise: float) -> tuple[RealArray, RealArray]:
        """The rates when the common rate is `rise` above the lowest minimum, and their derivatives by the rise."""
        return np.maximum(min_rates, lowest + rise), (min_rates <= lowest + rise).astype(float)

    # `span` is how far the budgets let the common rate rise, and `steepness` is d log(power) / d log(rise) there.
    span, steepness = min(single_user_rates(problem).min() for problem in region.problems) - lowest, 1.0
    for problem, min_rates in zip(region.problems, region.min_rates, strict=True):
        if span > 0:
            limit = budget_limit(problem, partial(raised, min_rates), span, span)
            if limit.x < span:
                span, steepness = limit.x, limit.x * limit.gradient.sum()
    if span <= 0:
        return CommonRate(region.base, lowest, 0.0)

    def path(angle: float) -> tuple[RealArray, RealArray]:
        rates, derivative = raised(region.min_rates, span * math.sin(angle))
        return rates, derivative * span * math.cos(angle)

    # The first guess gives the users the same fraction of the power as the CRB may lose.
    increase = region.allowed_increase
    load = 1 + math.log(increase / (1 + increase)) / steepness if 0 < increase < math.inf else 0.0
    last = region.boundary(path, math.asin(max(load, 0.5)), _TOLERANCE * -math.expm1(-lowest - span) / span)
    if last is None:
        return CommonRate(region.base, lowest, 0.0)
    return CommonRate(last.result, lowest + span * math.sin(last.x), last.x)


def common_sinr_bound(region: RateRegion, rate: float) -> float:
    """An upper bound on the linear SINR that all users can have within the CRB loss, given the achieved common `rate`.

    It tries SINRs ever further above that of `rate`, until a dual bound shows that the CRB limit or the budget would be
    exceeded. Failing that, the bound is the weakest user's SINR with the whole budget to itself.
    """
    single_user_sinr = math.expm1(min(single_user_rates(problem).min() for problem in region.problems))
    step = 5 * _TOLERANCE
    while True:
        sinr = math.expm1(rate) * (1 + step)
        if not sinr < single_user_sinr:
            return single_user_sinr
        rates = np.maximum(region.min_rates, math.log1p(sinr))
        try:
            if region.solve(rates).lower_bound > region.certain_limit:
                return sinr
        except InfeasibleError:
            if any(map(exceeds_budget, region.problems, rates)):
                return sinr
        step *= 4
