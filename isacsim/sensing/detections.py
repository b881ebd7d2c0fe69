"""The reflectors that have been detected so far, and the echo that they leave."""

from dataclasses import replace
from typing import NamedTuple

from isacsim.common.units import RealArray
from isacsim.sensing.echo import Echo
from isacsim.sensing.fit import Fit, extended
from isacsim.sensing.peaks import Peak
from isacsim.sensing.response import ResponseModel

MOST_WEAK_TOGETHER = 12  # weak detections beyond these are refined alone
ROUGH = 1e-2  # of the noise: the gain at which a fit is good enough to subtract


class Detected(NamedTuple):
    model: ResponseModel
    values: RealArray


class Detections:
    """Strong reflectors are fitted together at once, as each one's sidelobes disturb the others."""

    def __init__(self, echo: Echo) -> None:
        self._echo, self.residual = echo, echo.samples
        self.strong: list[Detected] = []
        self.weak: list[Detected] = []
        # The echo without the weak ones, and without only those that are too many to be fitted together.
        self._without_weak = self._without_surplus = echo.samples

    def __len__(self) -> int:
        return len(self.strong) + len(self.weak)

    def strong_fit(self, without: int | None = None) -> tuple[Echo, Fit | None]:
        """The echo that the strong reflectors explain, and their fit, in which one may be left out."""
        echo = replace(self._echo, samples=self._without_weak)
        kept = [each for index, each in enumerate(self.strong) if index != without]
        return echo, Fit(echo, *zip(*kept, strict=True)) if kept else None

    def keep_strong(self, fit: Fit) -> None:
        """Take this joint fit's reflectors as the strong ones."""
        self.strong, self.residual = list(map(Detected, fit.models, fit.values)), fit.residual

    def alone(self, peak: Peak) -> Fit:
        """The fit of one more reflector to the residual."""
        return extended(replace(self._echo, samples=self.residual), None, peak.model, peak.values).refined(ROUGH)

    def keep_weak(self, fit: Fit) -> None:
        """Add the reflector that `alone` fitted, and subtract its echo."""
        left = fit.residual
        own, self.residual = self.residual - left, left
        self.weak.append(Detected(fit.models[0], fit.values[0]))
        self._without_weak = self._without_weak - own
        if len(self.weak) > MOST_WEAK_TOGETHER:
            self._without_surplus = self._without_surplus - own

    def together(self) -> Fit | None:
        """The joint fit of the strong reflectors and then the first weak ones; None if there are none."""
        detected = self.strong + self.weak[:MOST_WEAK_TOGETHER]
        if not detected:
            return None
        return Fit(replace(self._echo, samples=self._without_surplus), *zip(*detected, strict=True)).refined(ROUGH / 10)

    @property
    def surplus(self) -> list[Detected]:
        """Those that `together` leaves out."""
        return self.weak[MOST_WEAK_TOGETHER:]
