"""The sum rate on the boundary of the rate region, as a smooth function of the direction in which the rates rise.

A direction x >= 0 [sub-bands, K] stands for the rates min_rates + x_b / hypot(s, g_b) in each sub-band b. The gauge g_b
is the number for which a rise of x_b / g_b uses up that sub-band's power budget, and s >= 0 is the least value that
keeps the CRB under its limit. So every x is feasible. The CRB, which varies with the square root of the spare power
where that runs out, is smooth in s.
"""

import math
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.subbands import BandDesign
from isacsim.common.units import RealArray
from isacsim.precoders.rates.power_limit import budget_limit, single_user_rates
from isacsim.precoders.rates.region import QUARTER_TURN, RateRegion, crb_slopes


class BoundaryPoint(NamedTuple):
    """A design on the boundary, the weighted sum of its rates above the minimum (`value`), and that sum's gradient by
    x.
    """

    design: BandDesign
    value: float
    gradient: RealArray


class Boundary:
    """Maps directions x to points on the boundary of a rate region.

    The gauges g_b and s are homogeneous in x, so their gradients at one point give the first guess at the next.
    """

    def __init__(self, region: RateRegion, angle: float) -> None:
        self.region, self.angle = region, angle  # of the latest point, on the path of `RateRegion.boundary`
        self.weights = region.weights * len(region.min_rates)  # 1 on average, which makes the Hessian about I
        self._max_rises = np.array([single_user_rates(problem) for problem in region.problems]) - region.min_rates
        self._gauge_gradients = np.zeros_like(region.min_rates)
        self._s_gradient: RealArray | None = None

    def along(self, x: RealArray, tolerance: float) -> BoundaryPoint:
        """The boundary point in the direction x [sub-bands, K].

        Its design's sum rate is at most `tolerance` nats short of the boundary. Its value and gradient are those of the
        boundary itself.
        """
        region, weights = self.region, self.weights
        if not x.any():
            return BoundaryPoint(region.base, 0.0, weights + x)
        gauges = np.array([[self._gauge(band, own)] for band, own in enumerate(x)])
        max_gain = (weights * x / np.where(gauges, gauges, 1)).sum()
        typical = (weights * x).sum() / max_gain  # a weighted mean of the gauges; s = typical / tan(angle)

        def path(angle: float) -> tuple[RealArray, RealArray]:
            s = typical / math.tan(angle)
            lengths = np.hypot(s, gauges)
            return region.min_rates + x / lengths, x / lengths**3 * (s * typical / math.sin(angle) ** 2)

        start = self.angle
        if self._s_gradient is not None:
            start = math.atan2(typical, max(float(np.vdot(self._s_gradient, x)), 0))
        last = region.boundary(path, start, tolerance * len(x) / max_gain)
        if last is None:
            return BoundaryPoint(region.base, 0.0, 0 * x)
        self.angle = min(last.root, QUARTER_TURN) if last.root < last.x + tolerance else last.x
        return self._point(last.result, x, gauges, typical / math.tan(self.angle))

    def _point(self, design: BandDesign, x: RealArray, gauges: RealArray, s: float) -> BoundaryPoint:
        """The boundary point for the direction x, with the gradient of its sum rate by x.

        Where the CRB limit is active, s changes with x so as to keep the CRB constant, which adds a term to the
        gradient.
        """
        lengths = np.hypot(s, gauges)

        def chain_rule(by_rates: RealArray) -> tuple[RealArray, float]:
            """Convert a gradient by the rates into that by x at a constant s, and the derivative by -s^2 / 2."""
            along = (by_rates * x).sum(axis=1, keepdims=True) / lengths**3
            return by_rates / lengths - along * gauges * self._gauge_gradients, float(along.sum())

        gradient, rate_by_s = chain_rule(self.weights)
        crb_by_x, crb_by_s = chain_rule(crb_slopes(design))
        self._s_gradient = None
        if self.angle < QUARTER_TURN and crb_by_s > 0:
            gradient = gradient - crb_by_x * (rate_by_s / crb_by_s)
            self._s_gradient = crb_by_x / (crb_by_s * s)
        return BoundaryPoint(design, float((self.weights * x / lengths).sum()), gradient)

    def _gauge(self, band: int, x: RealArray) -> float:
        """The gauge g of one sub-band: a rise in its rates of x / g [K] uses up its power budget. This also stores
        dg/dx.
        """
        top = x.max()
        if not top:
            return 0.0
        min_rates, derivative = self.region.min_rates[band], x / top
        end = max(1 / (derivative / np.maximum(self._max_rises[band], 1e-12)).max(), 1e-12)
        start = 1 / max(self._gauge_gradients[band] @ derivative, 1 / end)
        max_rise, normal = budget_limit(
            self.region.problems[band], lambda rise: (min_rates + rise * derivative, derivative), start, end
        )
        gauge = top / max(max_rise, 1e-15)
        self._gauge_gradients[band] = normal * (gauge / (normal @ x))
        return gauge
