"""A local maximum of the sum rate, by a quasi-Newton method whose every step ends on the region's edge."""

import math

import numpy as np

from isacsim.beamforming.subbands import BandDesign
from isacsim.common.units import RealArray
from isacsim.precoders.rates.boundary import Edge, EdgePoint
from isacsim.precoders.rates.common_sinr import highest_common
from isacsim.precoders.rates.reallocation import better_elsewhere
from isacsim.precoders.rates.region import Region, rates_of

_STEP_SHORT, _END_SHORT = 1e-3, 2e-5  # nats by which the sum rate may stay short of the edge
# When L-BFGS-B stops. gtol is a slope of the sum rate by one user's rate, along the edge.
_CLOSELY = {"gtol": 0.01, "ftol": 1e-5, "maxls": 6}
_ROUGHLY = {"gtol": 0.05, "ftol": 1e-3, "maxls": 3}
_MOST_ROUNDS = 6


def highest_sum_rate(region: Region, max_solves: int) -> "Ascent":
    """Climb from the highest common SINR."""
    common = highest_common(region)
    ascent = Ascent(Edge(region, common.angle), common.design, _rise(region, common.design), max_solves)
    if region.limit < math.inf:  # or else the floors leave no power even for the radar
        ascent.search()
    return ascent


class Ascent:
    """`best` has the highest sum rate seen so far, and is `start` at first."""

    def __init__(self, edge: Edge, start: BandDesign, direction: RealArray, max_solves: int) -> None:
        self._edge, self._region, self._max_solves = edge, edge.region, max_solves
        self.best, self._best_rate = start, edge.region.sum_rate(start)
        self._direction, self._highest = direction, -math.inf  # of the latest climb's best step

    @property
    def cut_short(self) -> bool:
        return self._region.solves >= self._max_solves

    def moved_to(self, region: Region) -> "Ascent":
        """The same direction in another region with the same floors, after a rough climb there."""
        moved = Ascent(Edge(region, self._edge.angle), region.base, self._direction, self._max_solves)
        moved._climb(_ROUGHLY)
        return moved

    def search(self) -> None:
        """Climb, hop and climb again while that gains, and end closer to the edge."""
        region = self._region
        self._climb(_CLOSELY)
        for _ in range(2 * region.floors.shape[1]):
            if self.cut_short or not (design := better_elsewhere(region, _rise(region, self.best))):
                break
            self._keep(design)
            self._direction = _rise(region, self.best)
            self._climb(_CLOSELY)
        self._step(self._direction, _END_SHORT)

    def _climb(self, stop: dict[str, float]) -> None:
        """L-BFGS-B, begun again if the direction's length has drifted far from the rise that it stands for."""
        from scipy.optimize import Bounds, minimize

        self._highest, tolerance = -math.inf, min(_STEP_SHORT, 0.1 * math.sqrt(self._region.slack))

        def descent(flat: RealArray) -> tuple[float, RealArray]:
            point = self._step(flat.reshape(self._direction.shape), tolerance)
            return -point.value, -point.gradient.ravel()

        def stop_if_cut_short(_: RealArray) -> None:
            if self.cut_short:
                raise StopIteration

        for _ in range(_MOST_ROUNDS):
            before = self._highest
            result = minimize(
                descent,
                self._direction.ravel(),
                jac=True,
                callback=stop_if_cut_short,
                method="L-BFGS-B",
                bounds=Bounds(0, 1e3),  # with both, its first step is the gradient itself
                options=stop,
            )
            drifted = not 0.5 < self._direction.sum() / max(result.x.sum(), 1e-300) < 2
            jammed = result.status == 2 and self._highest > before + _STEP_SHORT
            if self.cut_short or not (drifted or jammed):
                break

    def _step(self, direction: RealArray, tolerance: float) -> EdgePoint:
        point = self._edge.along(direction, tolerance)
        self._keep(point.design)
        if point.value > max(self._highest, 0):
            self._highest = point.value
            self._direction = direction * (point.value / (self._edge.weights * direction).sum())
        return point

    def _keep(self, design: BandDesign) -> None:
        if (rate := self._region.sum_rate(design)) > self._best_rate:
            self.best, self._best_rate = design, rate


def _rise(region: Region, design: BandDesign) -> RealArray:
    """Of the beams' rates above the floors. It is never zero, so that it has a direction."""
    return np.maximum(rates_of(design) - region.floors, 1e-12)
