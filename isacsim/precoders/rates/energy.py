"""A local maximum of the rate per watt: a search over the power, with the highest sum rate at each."""

import math
from functools import partial

from isacsim.beamforming.problem import InfeasibleError
from isacsim.beamforming.subbands import BandDesign
from isacsim.precoders.rates.ascent import Ascent
from isacsim.precoders.rates.power_limit import MARGIN
from isacsim.precoders.rates.region import Region, gradients
from isacsim.solvers.roots import Probe, last_inside

_TOLERANCE = 1e-5  # of the least power, relatively
_RESOLUTION = 0.02  # of the search: in nats of power, and at most as a share of its range
_WORTH_A_ROUND, _MOST_ROUNDS = 3e-3, 3


def most_efficient(region: Region, ascent: Ascent, overhead: float) -> BandDesign:
    """The most sum rate / (power + `overhead`), from an `ascent` that has ended under the whole budget.

    r-dual cannot limit the total power and each antenna's at once. So the total is lowered first, and if the best
    beams then overload an antenna, every antenna's limit is.
    """
    efficiency = partial(_efficiency, region, overhead)
    start = ascent.best
    found = _over_power(region, ascent, overhead, per_antenna=False)
    if region.problems[0].per_antenna:
        fitting = [design for design in found if region.answer(design).miss.amount <= 1e-10]
        if max(found, key=efficiency, default=start) not in fitting:
            fitting += _over_power(region, ascent, overhead, per_antenna=True)
        found = fitting
    return max([start, *found], key=efficiency)


def _over_power(region: Region, ascent: Ascent, overhead: float, per_antenna: bool) -> list[BandDesign]:
    """The designs that Brent's method tries, between the least power that will do and the budget.

    A whole search for the sum rate follows at the best power, and if that gains much, Brent's method again.
    """
    from scipy.optimize import minimize_scalar

    if ascent.cut_short or (least := _least_power(region, per_antenna)) is None:
        return []
    efficiency, tried = partial(_efficiency, region, overhead), [ascent]

    def inefficiency(root: float) -> float:
        """The rate may rise with the root of the power above the least."""
        lower = None if ascent.cut_short else region.with_power(math.exp(-least.place * (1 - root**2)), per_antenna)
        if lower is None or lower.base.objective > lower.limit:
            return 0.0
        tried.append(tried[-1].moved_to(lower))
        return -efficiency(tried[-1].best)

    for _ in range(_MOST_ROUNDS if least.place > 10 * _TOLERANCE else 0):
        earlier = len(tried)
        minimize_scalar(
            inefficiency, bounds=(0, 1), method="bounded", options={"xatol": _RESOLUTION / max(least.place, 1)}
        )
        if not (leader := max(tried[earlier:], key=lambda each: efficiency(each.best), default=None)):
            break
        before = efficiency(leader.best)
        leader.search()
        if efficiency(leader.best) < before * (1 + _WORTH_A_ROUND):
            break
        tried.append(leader)
    return [least.found, *(each.best for each in tried[1:])]


def _efficiency(region: Region, overhead: float, design: BandDesign) -> float:
    return region.sum_rate(design) / (design.power + overhead)


def _least_power(region: Region, per_antenna: bool) -> Probe[BandDesign] | None:
    """By how many nats the power may fall, with the users at their floors and the CRB under its limit."""

    def probe(fall: float) -> Probe[BandDesign]:
        try:
            design = region.with_power(math.exp(-fall), per_antenna).base
        except InfeasibleError:  # by rounding, at the very end
            return Probe(fall, math.inf, 0.0, region.base)
        slope = -sum(
            own.power * part.problem.power for own, part in zip(gradients(design), design.subbands, strict=True)
        )
        return Probe(fall, math.log(design.objective / region.limit), slope / design.objective, design)

    end = min(math.log(own.power / own.minimum_power) for own in region.posed(1.0, per_antenna)) - MARGIN
    return last_inside(probe, math.log1p(region.slack), end, _TOLERANCE) if end > 0 else None
