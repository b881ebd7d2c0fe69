"""A local maximum of the rate per watt: a search over the power, with the highest sum rate at each."""

import math
from functools import partial

from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.subbands import BandDesign
from isacsim.precoders.rates.ascent import Ascent
from isacsim.precoders.rates.power_limit import MARGIN
from isacsim.precoders.rates.region import RateRegion, gradients
from isacsim.solvers.roots import Probe, largest_feasible

_TOLERANCE = 1e-5  # of the least power, relatively
_RESOLUTION = 0.02  # of the search over log(power), and at most this fraction of its range
_MIN_GAIN, _MAX_ROUNDS = 3e-3, 3  # a round must raise the efficiency by this fraction for another to follow


def most_efficient(region: RateRegion, ascent: Ascent, overhead: float) -> BandDesign:
    """The design with the highest sum rate / (power + `overhead`), given the finished `ascent` at the full budget."""
    start = ascent.best
    return max([start, *_search_over_power(region, ascent, overhead)], key=partial(_efficiency, region, overhead))


def _search_over_power(region: RateRegion, ascent: Ascent, overhead: float) -> list[BandDesign]:
    """Search for the most efficient power by Brent's method, and return every design that was tried.

    The power runs from the lowest that meets the constraints up to the budget, with a coarse maximisation of the sum
    rate at each. A full maximisation follows at the best power, and if that gains much, another round.
    """
    from scipy.optimize import minimize_scalar

    lowest = None if ascent.out_of_solves else _lowest_power(region)
    if lowest is None:
        return []
    efficiency, tried = partial(_efficiency, region, overhead), [ascent]

    def inefficiency(root: float) -> float:
        """The negated efficiency at a power between the lowest (root = 0) and the budget (root = 1).

        log(power) is quadratic in `root`, because the rate may rise with the square root of the power above the lowest.
        """
        lower = None if ascent.out_of_solves else region.with_power(math.exp(-lowest.x * (1 - root**2)))
        if lower is None or lower.base.objective > lower.limit:
            return 0.0
        tried.append(tried[-1].moved_to(lower))
        return -efficiency(tried[-1].best)

    for _ in range(_MAX_ROUNDS if lowest.x > 10 * _TOLERANCE else 0):
        earlier = len(tried)
        minimize_scalar(
            inefficiency, bounds=(0, 1), method="bounded", options={"xatol": _RESOLUTION / max(lowest.x, 1)}
        )
        leader = max(tried[earlier:], key=lambda each: efficiency(each.best), default=None)
        if leader is None:
            break
        before = efficiency(leader.best)
        leader.search()
        if efficiency(leader.best) < before * (1 + _MIN_GAIN):
            break
        tried.append(leader)
    return [lowest.result, *(each.best for each in tried[1:])]


def _efficiency(region: RateRegion, overhead: float, design: BandDesign) -> float:
    """The design's sum rate in nats over its transmit power plus the `overhead`."""
    return region.sum_rate(design) / (design.power + overhead)


def _lowest_power(region: RateRegion) -> Probe[BandDesign] | None:
    """The lowest power at which the users have their minimum rates and the CRB is under its limit, with its design.

    The result's x is log(budget / power). It is None if the power cannot be lowered.
    """

    def evaluate(reduction: float) -> Probe[BandDesign]:
        try:
            design = region.with_power(math.exp(-reduction)).base
        except InfeasibleError:  # by rounding, at the very end
            return Probe(reduction, math.inf, 0.0, region.base)
        slope = -sum(
            own.power * part.problem.power for own, part in zip(gradients(design), design.subbands, strict=True)
        )
        return Probe(reduction, math.log(design.objective / region.limit), slope / design.objective, design)

    end = (
        min(math.log(own.tx_antennas / own.least_in_sum.total) for own in region.problems if own.least_in_sum) - MARGIN
    )
    return largest_feasible(evaluate, math.log1p(region.allowed_increase), end, _TOLERANCE) if end > 0 else None
