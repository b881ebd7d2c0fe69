"""Finding a known number of reflectors in an echo: the joint maximum of their likelihood."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from isacsim.link.frame import Frame
from isacsim.sensing.echo import Echo
from isacsim.sensing.fit import Fit, extended
from isacsim.sensing.peaks import NEAR_THE_TOP, Peak, Scan
from isacsim.sensing.plane_wave import PlaneWave
from isacsim.sensing.response import ResponseModel

MOST_STARTS = 24  # sparse arrays have many peaks of nearly one height
_BETTER = 0.05  # of the noise: the gain that shows another maximum
_MOST_ROUNDS = 20
_OTHER_PEAKS = 3  # lower peaks from which a reflector is looked for again
_LOWER_PEAKS = 0.25  # of the highest: how low those may be
_MERGED = 0.9  # the coherence of two reflectors that may be a single one's errors


class Search:
    """Looks for reflectors of any of the `models`."""

    def __init__(self, echo: Echo, models: Sequence[ResponseModel]) -> None:
        self._echo, self._scans = echo, [Scan(echo, model) for model in models]
        nodes = sum(math.prod(map(len, scan.map.grids)) for scan in self._scans)
        self._noise_peak = echo.noise * math.log(nodes + 1)  # about the highest that noise alone has

    def joint_fit(self, count: int) -> Fit:
        """The joint maximum-likelihood fit of `count` reflectors.

        Each is found in what the earlier ones leave, and all are refined together. That may end at a local maximum,
        so other arrangements are tried until none is better.
        """
        fit = self._with_more(None, count)
        for _ in range(_MOST_ROUNDS if count > 1 else 0):
            wanted = fit.explained * (1 + 1e-12) + _BETTER * self._echo.noise
            if (better := next((each for each in self._alternatives(fit) if each.explained > wanted), None)) is None:
                break
            fit = better
        return fit.refined()

    def _with_more(self, fit: Fit | None, count: int) -> Fit:
        """Add `count` reflectors to a fit, each at the best peak of what the earlier ones leave."""
        for _ in range(count):
            fit = best_with_one_more(self._echo, fit, self._peaks(fit, NEAR_THE_TOP))
        assert fit is not None
        return fit

    def _peaks(self, fit: Fit | None, fraction: float) -> list[Peak]:
        """The peaks in the residual of a fit that may reach a `fraction` of the highest, from the highest down."""
        residual, peaks = fit.residual if fit else self._echo.samples, []
        for scan in self._scans:
            heights = scan.map.heights(residual)
            peaks += scan.peaks(heights, fraction * scan.highest(heights), MOST_STARTS)
        if not peaks:  # the residual is exactly zero
            model = self._scans[0].model
            peaks = [Peak(0.0, model, np.array([grid.mean() for grid in model.grids]), ())]
        return sorted(peaks, key=lambda peak: -peak.height)

    def _alternatives(self, fit: Fit) -> Iterator[Fit]:
        """Other local maxima with as many reflectors, the likeliest cures first.

        There are none if each reflector stands well above the noise and apart from the others, and only noise is left.
        """
        leftovers, weakest = self._peaks(fit, _LOWER_PEAKS), int(fit.contributions.argmin())
        is_unfinished = leftovers[0].height > self._noise_peak + 3 * self._echo.noise
        is_weak = fit.contributions < 4 * self._noise_peak
        is_suspect = is_unfinished | is_weak | fit.overlaps.any(axis=1)
        suspects = [index for index in np.argsort(fit.contributions).tolist() if is_suspect[index]]
        for index in suspects:
            yield self._with_more(fit.without([index]), 1)
        if not (is_unfinished or is_weak.any() or fit.coherence.max() > _MERGED):
            return
        rest = fit.without([weakest])
        assert rest is not None
        rest = rest.roughly_refined()
        yield from _splits(rest)
        for peak in self._peaks(rest, _LOWER_PEAKS)[: 1 + _OTHER_PEAKS]:
            yield extended(self._echo, rest, peak.model, peak.values).roughly_refined()
        for peak in leftovers[:_OTHER_PEAKS]:
            grown = extended(self._echo, fit, peak.model, peak.values).roughly_refined()
            for index in np.argsort(grown.contributions)[:2]:
                if index < len(fit) and (pruned := grown.without([index])):
                    yield pruned.roughly_refined()
        for pair in itertools.combinations(suspects, 2):
            if is_unfinished or fit.overlaps[pair]:
                yield self._with_more(fit.without(pair), 2)


def models_of(echo: Echo) -> tuple[ResponseModel, ...]:
    """The echo's models. One that was put together by hand has none, and is searched over the azimuth alone."""
    if echo.models:
        return echo.models
    no_wavelength = math.nan  # it matters only for a Doppler shift
    return (PlaneWave(echo.tx_array, echo.rx_array, Frame(), no_wavelength, echo.prior.mean_elevation_deg).model(),)


def best_with_one_more(echo: Echo, fit: Fit | None, peaks: Sequence[Peak]) -> Fit:
    """The best joint fit with a further reflector, started from each of the falling `peaks` that could win."""
    before, best = fit.explained if fit else 0.0, None
    for peak in peaks[:MOST_STARTS]:
        if best and peak.height < NEAR_THE_TOP * min(best.explained - before, peaks[0].height):
            break
        trial = extended(echo, fit, peak.model, peak.values).roughly_refined()
        if best is None or trial.explained > best.explained:
            best = trial
    assert best is not None
    return best


def _splits(fit: Fit) -> Iterator[Fit]:
    """Each reflector in turn as two, a little apart along each axis: it may have settled between two targets."""
    for index, (model, values) in enumerate(zip(fit.models, fit.values, strict=True)):
        for along, axis in enumerate(model.axes):
            halves = [values.copy(), values.copy()]
            for half, side in zip(halves, (-1, 1), strict=True):
                half[along] = axis.value(axis.coordinate(values[along]) + side * model.resolutions[along] / 4)
            others = [*fit.values[:index], halves[0], *fit.values[index + 1 :], halves[1]]
            yield Fit(fit.echo, [*fit.models, model], others).roughly_refined()
