"""The largest x at which an increasing function is not positive, by Newton's method safeguarded by bisection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

_T = TypeVar("_T")
_MAX_EVALUATIONS = 60
_NEAR_ZERO = 1e-12


@dataclass(frozen=True)
class Probe(Generic[_T]):
    """One evaluation of the function: its value `excess` and its `slope` at `x`, with whatever `result` was computed
    there.

    x is feasible if the excess is not positive.
    """

    x: float
    excess: float
    slope: float
    result: _T

    @property
    def root(self) -> float:
        """Newton's estimate of the root, where the tangent crosses zero. NaN if the slope is not positive."""
        return self.x - self.excess / self.slope if self.slope > 0 and math.isfinite(self.excess) else math.nan


def largest_feasible(
    evaluate: Callable[[float], Probe[_T]], start: float, end: float, tolerance: float
) -> Probe[_T] | None:
    """The evaluation at the largest feasible x in (0, end], for an increasing function that is feasible at 0.

    The search begins at `start`. The result is at `end`, or lies below the root by at most `tolerance` and at most a
    tenth of its x. It is None if only 0 is feasible.
    """
    feasible: Probe[_T] | None = None
    low, high, bracketed = 0.0, end, False
    x, steps = min(start, end) if start > 0 else end / 2, [math.inf, math.inf]
    for _ in range(_MAX_EVALUATIONS):
        latest = evaluate(x)
        if latest.excess <= 0:
            feasible, low = latest, latest.x
        else:
            high, bracketed = x, True
        window = min(tolerance, 0.1 * x)
        # Stop at the end of the range, at 0, or once the root is known to lie within the window.
        if low == end or high <= _NEAR_ZERO or (bracketed and high - low <= window):
            break
        if feasible is latest and latest.root - x <= window:
            break
        # Aim just below Newton's root, so that the next point is feasible.
        next_x = latest.root - min(window, 0.1 * abs(latest.root)) / 2
        if not bracketed and (next_x >= end or (math.isnan(next_x) and len(steps) > 2)):
            next_x = end  # no infeasible point is known yet
        elif next_x <= 0 and feasible is None:  # the root is very near 0, so shrink ever faster
            next_x = high / 4 if x == start else high * min(high / end, 0.25)
        elif not low < next_x < high or (bracketed and abs(next_x - x) > steps[-2] / 2):
            next_x = (low + high) / 2  # Newton's step leaves the bracket or converges slowly, so bisect
        steps.append(abs(next_x - x))
        x = next_x
    return feasible
