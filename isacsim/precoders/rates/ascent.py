"""A local maximum of the sum rate, by a quasi-Newton method whose every step ends on the rate region's boundary."""

import math

import numpy as np

from isacsim.beamforming.subbands import BandDesign
from isacsim.common.units import RealArray
from isacsim.precoders.rates.boundary import Boundary, BoundaryPoint
from isacsim.precoders.rates.common_sinr import highest_common_rate
from isacsim.precoders.rates.reallocation import reallocated
from isacsim.precoders.rates.region import RateRegion, rates_of

_STEP_TOLERANCE, _FINAL_TOLERANCE = 1e-3, 2e-5  # nats by which the sum rate may stay short of the boundary
# When L-BFGS-B stops. gtol is a slope of the sum rate by one user's rate, along the boundary.
_FINE = {"gtol": 0.01, "ftol": 1e-5, "maxls": 6}
_COARSE = {"gtol": 0.05, "ftol": 1e-3, "maxls": 3}
_MAX_ROUNDS = 6


def highest_sum_rate(region: RateRegion, max_solves: int) -> "Ascent":
    """Maximise the sum rate locally, from the max-min design. The result's `best` is the design."""
    common = highest_common_rate(region)
    ascent = Ascent(Boundary(region, common.angle), common.design, _rise(region, common.design), max_solves)
    if region.limit < math.inf:  # otherwise the SINR thresholds leave no power even for the radar
        ascent.search()
    return ascent


class Ascent:
    """A local search for the highest sum rate, over the direction in which the rates rise above their minimum.

    `best` is the design with the highest sum rate so far, and is `start` at first.
    """

    def __init__(self, boundary: Boundary, start: BandDesign, direction: RealArray, max_solves: int) -> None:
        self._boundary, self._region, self._max_solves = boundary, boundary.region, max_solves
        self.best, self._best_rate = start, boundary.region.sum_rate(start)
        self._direction, self._highest = direction, -math.inf  # of the best step in the latest run of L-BFGS-B

    @property
    def out_of_solves(self) -> bool:
        """Whether the allowed number of solves by R-Dual has been reached."""
        return self._region.solves >= self._max_solves

    def moved_to(self, region: RateRegion) -> "Ascent":
        """A new search in a region with another power budget, after a coarse maximisation from this one's direction."""
        moved = Ascent(Boundary(region, self._boundary.angle), region.base, self._direction, self._max_solves)
        moved._maximise(_COARSE)
        return moved

    def search(self) -> None:
        """Maximise the sum rate, and again after each reallocation of the rates that improves it.

        A last step with a tighter tolerance moves the design closer to the boundary.
        """
        region = self._region
        self._maximise(_FINE)
        for _ in range(2 * region.min_rates.shape[1]):
            design = None if self.out_of_solves else reallocated(region, _rise(region, self.best))
            if design is None:
                break
            self._keep(design)
            self._direction = _rise(region, self.best)
            self._maximise(_FINE)
        self._step(self._direction, _FINAL_TOLERANCE)

    def _maximise(self, stop: dict[str, float]) -> None:
        """Run L-BFGS-B over the direction, with the stopping options `stop`.

        It is restarted if its line search stalls after making progress, or if the direction's length has drifted far
        from that of the rise in the rates, which spoils the scaling.
        """
        from scipy.optimize import Bounds, minimize

        self._highest, tolerance = -math.inf, min(_STEP_TOLERANCE, 0.1 * math.sqrt(self._region.allowed_increase))

        def negated_sum_rate(flat: RealArray) -> tuple[float, RealArray]:
            point = self._step(flat.reshape(self._direction.shape), tolerance)
            return -point.value, -point.gradient.ravel()

        def stop_if_out_of_solves(_: RealArray) -> None:
            if self.out_of_solves:
                raise StopIteration

        for _ in range(_MAX_ROUNDS):
            before = self._highest
            result = minimize(
                negated_sum_rate,
                self._direction.ravel(),
                jac=True,
                callback=stop_if_out_of_solves,
                method="L-BFGS-B",
                bounds=Bounds(0, 1e3),  # with both, its first step is the gradient itself
                options=stop,
            )
            drifted = not 0.5 < self._direction.sum() / max(result.x.sum(), 1e-300) < 2
            stalled = result.status == 2 and self._highest > before + _STEP_TOLERANCE
            if self.out_of_solves or not (drifted or stalled):
                break

    def _step(self, direction: RealArray, tolerance: float) -> BoundaryPoint:
        """Evaluate the boundary point in this direction, and remember its design and its direction if they are the best
        so far.
        """
        point = self._boundary.along(direction, tolerance)
        self._keep(point.design)
        if point.value > max(self._highest, 0):
            self._highest = point.value
            self._direction = direction * (point.value / (self._boundary.weights * direction).sum())
        return point

    def _keep(self, design: BandDesign) -> None:
        """Make this design `best` if its sum rate is higher."""
        if (rate := self._region.sum_rate(design)) > self._best_rate:
            self.best, self._best_rate = design, rate


def _rise(region: RateRegion, design: BandDesign) -> RealArray:
    """How far the design's rates are above the minimum rates, [sub-bands, K]. Never zero, so that it defines a
    direction.
    """
    return np.maximum(rates_of(design) - region.min_rates, 1e-12)
