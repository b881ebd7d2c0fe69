"""The last place before a rising function passes zero, by Newton's method within a bracket."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

_T = TypeVar("_T")
_MOST_PROBES = 60
_NEAR_ZERO = 1e-12


@dataclass(frozen=True)
class Probe(Generic[_T]):
    """The function at one place, and what was `found` there. The place is inside if `excess` is not positive."""

    place: float
    excess: float
    slope: float
    found: _T

    @property
    def root(self) -> float:
        """Where the tangent passes zero; NaN if there is none."""
        return self.place - self.excess / self.slope if self.slope > 0 and math.isfinite(self.excess) else math.nan


def last_inside(probe: Callable[[float], Probe[_T]], start: float, end: float, tolerance: float) -> Probe[_T] | None:
    """A probe inside, at `end` or within `tolerance` of the root and a tenth of its place. None if only 0 is inside."""
    inside: Probe[_T] | None = None
    low, high, bracketed = 0.0, end, False
    place, steps = min(start, end) if start > 0 else end / 2, [math.inf, math.inf]
    for _ in range(_MOST_PROBES):
        latest = probe(place)
        if latest.excess <= 0:
            inside, low = latest, latest.place
        else:
            high, bracketed = place, True
        window = min(tolerance, 0.1 * place)
        if low == end or high <= _NEAR_ZERO or (bracketed and high - low <= window):
            break
        if inside is latest and latest.root - place <= window:
            break
        aim = latest.root - min(window, 0.1 * abs(latest.root)) / 2
        if not bracketed and (aim >= end or (math.isnan(aim) and len(steps) > 2)):
            aim = end
        elif aim <= 0 and inside is None:
            aim = high / 4 if place == start else high * min(high / end, 0.25)
        elif not low < aim < high or (bracketed and abs(aim - place) > steps[-2] / 2):
            aim = (low + high) / 2
        steps.append(abs(aim - place))
        place = aim
    return inside
