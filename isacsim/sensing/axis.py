"""The line, or the circle, along which one parameter is searched."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_LAST_SINE = 1 - 1e-9  # at endfire itself, a response has no slope in the azimuth


@dataclass(frozen=True)
class Axis:
    """An interval of a coordinate in which the response is smooth: the parameter itself, or with `is_sine` its sine.

    The response repeats after `period`. An interval that would hold a whole period is one period long, and wraps.
    """

    low: float
    high: float
    period: float = math.inf
    is_sine: bool = False

    @classmethod
    def between(cls, first: float, last: float, period: float, is_sine: bool) -> "Axis":
        """From one value of the parameter to another. Of several periods, the middle one is kept."""
        low, high = (math.sin(first), math.sin(last)) if is_sine else (first, last)
        surplus = max(high - low - period, 0)
        return cls(low + surplus / 2, high - surplus / 2, period, is_sine)

    @property
    def wraps(self) -> bool:
        return self.high - self.low >= self.period * (1 - 1e-9)

    def coordinate(self, value: Any) -> Any:
        return np.sin(value) if self.is_sine else value

    def value(self, coordinate: Any) -> Any:
        """The parameter at a coordinate, which is first wrapped or clipped into the interval."""
        if self.wraps:
            coordinate = coordinate - self.period * np.floor((coordinate - self.low) / self.period)
        coordinate = np.clip(coordinate, self.low, self.high)
        return np.arcsin(np.clip(coordinate, -_LAST_SINE, _LAST_SINE)) if self.is_sine else coordinate

    def slope(self, value: float) -> float:
        """The derivative of the parameter by the coordinate."""
        return 1 / math.cos(value) if self.is_sine else 1.0

    def is_blocked(self, value: float, direction: float) -> bool:
        """Whether the value is at the end towards which the sign of `direction` points."""
        if self.wraps:
            return False
        return value >= self.value(self.high) if direction > 0 else value <= self.value(self.low)

    def stops_at_endfire(self, value: float) -> bool:
        """Whether the value is at one end of an axis that runs from endfire to endfire, and does not wrap."""
        return self.is_sine and not self.wraps and self.high - self.low == 2 and abs(value) >= self.value(1.0)

    def shortest(self, difference: Any) -> Any:
        """A difference of coordinates, taken the shorter way round if the axis wraps."""
        return difference - self.period * np.round(difference / self.period) if self.wraps else difference
