"""The sum rate on the edge of the region, as a smooth function of the direction in which the rates rise.

A direction x >= 0 [sub-bands, K] stands for the rates floors + x_b / hypot(s, g_b). With the gauge g_b, x_b / g_b uses
up the budget of sub-band b, and s >= 0 is the least that keeps the CRB under its limit. Any x is so feasible, and the
CRB, which moves with the root of the spare power where that runs out, is smooth in s.
"""

import math
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.subbands import BandDesign
from isacsim.common.units import RealArray
from isacsim.precoders.rates.power_limit import lone_rates, reach
from isacsim.precoders.rates.region import QUARTER_TURN, Region, crb_slopes


class EdgePoint(NamedTuple):
    """The `value` is the weighted sum of the rates above their floors. The `gradient` is by the direction."""

    design: BandDesign
    value: float
    gradient: RealArray


class Edge:
    """The g_b and s are homogeneous in x, so their gradients at one point predict them at the next."""

    def __init__(self, region: Region, angle: float) -> None:
        self.region, self.angle = region, angle  # of the latest point, as `Region.edge` has it
        self.weights = region.weights * len(region.floors)  # 1 on average, which makes the Hessian about I
        self._rooms = np.array([lone_rates(problem) for problem in region.problems]) - region.floors
        self._gauge_slopes = np.zeros_like(region.floors)
        self._s_slopes: RealArray | None = None

    def along(self, x: RealArray, tolerance: float) -> EdgePoint:
        """Beams whose sum rate is at most `tolerance` nats short of the edge, with the figures of the edge itself."""
        region, weights = self.region, self.weights
        if not x.any():
            return EdgePoint(region.base, 0.0, weights + x)
        gauges = np.array([[self._gauge(band, own)] for band, own in enumerate(x)])
        most = (weights * x / np.where(gauges, gauges, 1)).sum()
        typical = (weights * x).sum() / most  # of the gauges: s = typical / tan(angle)

        def path(angle: float) -> tuple[RealArray, RealArray]:
            s = typical / math.tan(angle)
            lengths = np.hypot(s, gauges)
            return region.floors + x / lengths, x / lengths**3 * (s * typical / math.sin(angle) ** 2)

        start = self.angle
        if self._s_slopes is not None:
            start = math.atan2(typical, max(float(np.vdot(self._s_slopes, x)), 0))
        if (last := region.edge(path, start, tolerance * len(x) / most)) is None:
            return EdgePoint(region.base, 0.0, 0 * x)
        self.angle = min(last.root, QUARTER_TURN) if last.root < last.place + tolerance else last.place
        return self._point(last.found, x, gauges, typical / math.tan(self.angle))

    def _point(self, design: BandDesign, x: RealArray, gauges: RealArray, s: float) -> EdgePoint:
        """Where the CRB binds, s moves with x so as to hold it."""
        lengths = np.hypot(s, gauges)

        def pulled_back(by_rates: RealArray) -> tuple[RealArray, float]:
            """A gradient by the rates, as those by x and by -s^2 / 2."""
            along = (by_rates * x).sum(axis=1, keepdims=True) / lengths**3
            return by_rates / lengths - along * gauges * self._gauge_slopes, float(along.sum())

        gradient, rate_by_s = pulled_back(self.weights)
        crb_by_x, crb_by_s = pulled_back(crb_slopes(design))
        self._s_slopes = None
        if self.angle < QUARTER_TURN and crb_by_s > 0:
            gradient = gradient - crb_by_x * (rate_by_s / crb_by_s)
            self._s_slopes = crb_by_x / (crb_by_s * s)
        return EdgePoint(design, float((self.weights * x / lengths).sum()), gradient)

    def _gauge(self, band: int, x: RealArray) -> float:
        """g for one sub-band's x [K]. Its gradient is kept."""
        if not (top := x.max()):
            return 0.0
        floors, heading = self.region.floors[band], x / top
        end = max(1 / (heading / np.maximum(self._rooms[band], 1e-12)).max(), 1e-12)
        start = 1 / max(self._gauge_slopes[band] @ heading, 1 / end)
        place, normal = reach(self.region.problems[band], lambda rise: (floors + rise * heading, heading), start, end)
        gauge = top / max(place, 1e-15)
        self._gauge_slopes[band] = normal * (gauge / (normal @ x))
        return gauge
