"""Finding targets without their number, at a constant false-alarm rate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from isacsim.common.checked import Checked, NotBoolean
from isacsim.common.errors import Fault, InputError
from isacsim.common.units import RealArray
from isacsim.sensing.cell_test import CellTest, Pair, noise_level
from isacsim.sensing.detections import ROUGH, Detected, Detections
from isacsim.sensing.echo import Detection, Echo, Estimate, Estimator
from isacsim.sensing.fit import Fit
from isacsim.sensing.matching import estimate_of
from isacsim.sensing.peaks import NEAR_THE_TOP, Peak, Scan
from isacsim.sensing.response import ResponseModel, SectorDeg
from isacsim.sensing.search import MOST_STARTS, best_with_one_more
from isacsim.sensing.thresholds import equivalent_mean_cells

_Cells = Annotated[int, Field(ge=0, le=200), NotBoolean]

MOST_DETECTIONS = 1000
_STRONG = 50  # times the noise: a peak whose sidelobes, or whose errors, would leave something to detect
_MOST_MASKED = 16  # strong peaks in a row that are subtracted though they fail their test


@dataclass(frozen=True)
class CFAREstimator(Checked, Estimator):
    """An ordered-statistic detector on the map of azimuth, range and Doppler, and on a planar array of elevation.

    Peaks are refined off the grid, tested and subtracted, from the strongest down, and at last refined together. It
    searches the directions in which the base station expects targets, at all ranges and velocities.

    Args:
        false_alarm: The mean number of false alarms in each resolution cell.
        sector_deg: The full width around boresight in which targets are reported, in degrees.
        reference_cells: How many resolution cells beyond the guard cells, on each side, estimate the noise. One number,
            or one for the range and one for Doppler.
        guard_cells: How many on each side of a peak are left out, in the same form.
    """

    targets = ("point",)
    detects = True

    false_alarm: Annotated[float, Field(gt=0, le=0.05), NotBoolean] = 1e-4
    sector_deg: SectorDeg = 180.0
    reference_cells: _Cells | tuple[_Cells, _Cells] = 12
    guard_cells: _Cells | tuple[_Cells, _Cells] = 1

    def conflicts(self) -> Iterator[Fault]:
        if not any(_pair(self.reference_cells)):
            yield Fault("reference_cells", "there must be at least one, along the range or along Doppler")

    def estimate(self, echo: Echo) -> Estimate:
        if not echo.models or not all(model.is_plane_wave and "range" in model.names for model in echo.models):
            raise InputError("cfar looks for point targets in the far field, in a frame with subcarriers.")
        window = _pair(self.reference_cells), _pair(self.guard_cells)
        models = [model.in_sector(self.sector_deg) for model in _merged(echo.models)]
        tests = [CellTest(echo, model, self.false_alarm, *window) for model in models]
        outside = [Scan(echo, part) for model in models for part in model.outside()]
        detected = _Detector(echo, tests, outside).run()
        cells, reference_cells = sum(test.cells for test in tests), equivalent_mean_cells(tests[0].reference_cells)
        estimate = estimate_of(
            echo.models[0].names, [each.model for each in detected], [each.values for each in detected]
        )
        return replace(estimate, detection=Detection(cells, self.false_alarm, reference_cells))


def _merged(models: Sequence[ResponseModel]) -> Iterator[ResponseModel]:
    """One model that spans the directions of all that differ only in their intervals, so that no cell counts twice."""
    for elevation_deg in dict.fromkeys(model.elevation_deg for model in models):
        alike = [model for model in models if model.elevation_deg == elevation_deg]
        ends = {name: [end for model in alike for end in model.intervals[name]] for name in alike[0].angles}
        yield (alike[0].whole or alike[0]).within({name: (min(own), max(own)) for name, own in ends.items()})


def _pair(cells: int | Pair) -> Pair:
    """The counts along the range and along Doppler."""
    return (cells, cells) if isinstance(cells, int) else cells


class _Detector:
    """One frame's detection. Strong reflectors `outside` the sector are subtracted too, and not reported."""

    def __init__(self, echo: Echo, tests: Sequence[CellTest], outside: Sequence[Scan]) -> None:
        self._echo, self._outside, self._found = echo, outside, Detections(echo)
        self._tests = {test.scan.model: test for test in tests}
        self._heights: dict[ResponseModel, RealArray] = {}
        self._rejected: set[tuple[ResponseModel, tuple[int, ...]]] = set()
        self._masked = 0

    def run(self) -> list[Detected]:
        """The detections within the sector."""
        while True:
            self._heights.clear()
            self._heights |= {model: test.scan.map.heights(self._found.residual) for model, test in self._tests.items()}
            if not (self._take_strong() or self._take_weak()):
                return [each for each in self._confirmed() + self._found.surplus if each.model in self._tests]
            if len(self._found) > MOST_DETECTIONS:
                raise InputError(f"There are over {MOST_DETECTIONS} detections. Lower false_alarm.")

    def _take_strong(self) -> bool:
        """Subtract the highest peak if it is far above the noise.

        Other targets' sidelobes may fill its reference cells, so its test waits until they are subtracted too.
        """
        level = min(noise_level(heights) for heights in self._heights.values())
        strong = _STRONG * min(level, self._echo.noise)
        inside = _highest([(self._tests[model].scan, heights) for model, heights in self._heights.items()], strong)
        outside = _highest([(scan, scan.map.heights(self._found.residual)) for scan in self._outside], strong)
        if not (inside or outside) or self._masked >= _MOST_MASKED:
            return False
        fits = [best_with_one_more(*self._found.strong_fit(), peaks) for peaks in (inside, outside) if peaks]
        # An explanation outside the sector must be clearly better, or it may be an alias of one inside.
        margin = level * max(test.threshold.factor for test in self._tests.values())
        grown = fits[-1] if fits[-1].explained > fits[0].explained + margin else fits[0]
        as_good = (fit for fit in self._moved(grown) if fit.explained > grown.explained - margin)
        self._found.keep_strong(next(as_good, grown))
        top = max(inside + outside, key=lambda peak: peak.height)
        self._masked = self._masked + 1 if top.height < margin * math.log(4) else 0
        return True

    def _moved(self, grown: Fit) -> Iterator[Fit]:
        """Fits without the newest reflector of `grown`, in which one of its neighbours is found anew.

        One that was fitted to a sidelobe leaves a peak beside it that is no further target.
        """
        scans = [*(test.scan for test in self._tests.values()), *self._outside]
        for index in np.flatnonzero(grown.overlaps[-1]).tolist():
            echo, others = self._found.strong_fit(without=index)
            residual = others.residual if others else echo.samples
            if peaks := _highest([(scan, scan.map.heights(residual)) for scan in scans], 0):
                yield best_with_one_more(echo, others, peaks)

    def _take_weak(self) -> bool:
        """Refine each peak that may pass its test, and subtract it if it does. Returns whether any did."""
        candidates: list[tuple[Peak, float]] = []
        for model, test in self._tests.items():
            heights = self._heights[model]
            peaks = test.scan.peaks(heights, test.threshold.lowest * noise_level(heights))
            peaks = [peak for peak in peaks if (model, peak.node) not in self._rejected]
            candidates += zip(peaks, test.thresholds(heights, [peak.node for peak in peaks]), strict=True)
        before = len(self._found)
        for peak, threshold in sorted(candidates, key=lambda candidate: -candidate[0].height):
            if peak.height >= NEAR_THE_TOP * threshold and len(self._found) <= MOST_DETECTIONS:
                self._rejected.add((peak.model, peak.node))
                if (fit := self._found.alone(peak)).explained > threshold:
                    self._found.keep_weak(fit)
        return len(self._found) > before

    def _confirmed(self) -> list[Detected]:
        """The joint fit, without what the others can explain as well: a sidelobe that was taken before its target, or
        a strong peak that fails its test even now."""
        fit, is_strong = self._found.together(), [index < len(self._found.strong) for index in range(len(self._found))]
        while fit and (index := self._redundant(fit, np.array(is_strong[: len(fit)]))) is not None:
            del is_strong[index]
            fit = rest.refined(ROUGH / 10) if (rest := fit.without([index])) else None
        return list(map(Detected, fit.models, fit.values)) if fit else []

    def _redundant(self, fit: Fit, is_strong: np.ndarray) -> int | None:
        """A reflector that explains less than its threshold beyond the others. Only strong ones and their neighbours
        are tested again."""
        for index in np.argsort(fit.contributions).tolist():
            model, has_neighbour = fit.models[index], fit.overlaps[index, is_strong].any()
            if model not in self._tests or not (is_strong[index] or has_neighbour):
                continue
            test, gain = self._tests[model], fit.contributions[index]
            (threshold,) = test.thresholds(self._heights[model], [test.scan.nearest_node(fit.values[index])])
            if gain > threshold and fit.overlaps[index].any() and (rest := fit.without([index])):
                gain = fit.explained - rest.refined(ROUGH).explained
            if gain <= threshold:
                return index
        return None


def _highest(maps: Sequence[tuple[Scan, RealArray]], lowest: float) -> list[Peak]:
    """The peaks that could be the highest of these maps, if a node is above `lowest`; from the highest down."""
    top = max((scan.highest(heights) for scan, heights in maps), default=0.0)
    if top <= lowest:
        return []
    peaks = [peak for scan, heights in maps for peak in scan.peaks(heights, top, MOST_STARTS)]
    return sorted(peaks, key=lambda peak: -peak.height)
