"""Reflectors fitted to an echo by least squares, which in white Gaussian noise is maximum likelihood."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from isacsim.common.linalg import total_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.echo import Echo
from isacsim.sensing.expansion import Expansion
from isacsim.sensing.response import ResponseModel

_MOST_STEPS = 60
_LONGEST_STEP = 4  # grid spacings
_NEGLIGIBLE = 1e-14  # of the noise: a gain this small is a step of about 1e-7 standard deviations
_ROUGH = 3e-3  # the same, for a fit that is only a step on the way
_OVERLAPPING = 0.3  # the correlation from which two echoes may stand in for each other


class Fit:
    """Reflectors at `values`, with the amplitudes that explain the most of the echo's energy.

    Steps are taken in the coordinates of the models' axes, so they pass through endfire and wrap where an axis does.
    """

    def __init__(self, echo: Echo, models: Sequence[ResponseModel], values: Sequence[RealArray]) -> None:
        self.echo, self.models, self.values = echo, list(models), list(values)
        self._expansion = expansion = Expansion(models, values, echo.transmission.frame, echo.with_clutter is not None)
        signals = expansion.signals(echo.transmission)
        self._gram = expansion.gram(signals)
        self._correlations = expansion.correlations(signals, echo.samples)
        self._seen = expansion.responses @ self._correlations
        self._products = expansion.responses @ self._gram @ expansion.responses.T  # of the reflectors' echoes
        self.amplitudes = _solve(self._products, self._seen)
        self.explained = float(np.vdot(self._seen, self.amplitudes).real)
        self._axes = [axis for model in models for axis in model.axes]
        self._flat = np.concatenate(self.values)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def residual(self) -> ComplexArray:
        """The echo without these reflectors."""
        own = self._expansion.echo(self._expansion.signals(self.echo.transmission), self.amplitudes)
        return np.subtract(self.echo.samples, own, out=own)

    @cached_property
    def contributions(self) -> RealArray:
        """The energy [reflectors] that only each one explains, with the others held in their places."""
        kept = []
        for index in range(len(self)):
            others = np.arange(len(self)) != index
            seen = self._seen[others]
            kept.append(np.vdot(seen, _solve(self._products[np.ix_(others, others)], seen)).real)
        return self.explained - np.array(kept)

    @cached_property
    def coherence(self) -> RealArray:
        """The magnitude of the correlation of each two reflectors' echoes [reflectors, reflectors]; 0 with itself."""
        sizes = np.sqrt(np.maximum(self._products.diagonal().real, 1e-300))
        return abs(self._products / sizes / sizes[:, None]) * (1 - np.eye(len(self)))

    @property
    def overlaps(self) -> np.ndarray:
        """Which two have echoes so alike that each one's fit moves the other."""
        return self.coherence > _OVERLAPPING

    def without(self, indices: Collection[int]) -> "Fit | None":
        """The fit of the other reflectors, in their places; None if there are none."""
        kept = [index for index in range(len(self)) if index not in indices]
        return Fit(self.echo, [self.models[at] for at in kept], [self.values[at] for at in kept]) if kept else None

    def refined(self, negligible: float = _NEGLIGIBLE) -> "Fit":
        """The nearest maximum of the likelihood on the models' axes, by Gauss-Newton steps.

        They end at a gain of `negligible` times the noise.
        """
        return self._maximised(lambda fit: negligible * self.echo.noise)

    def roughly_refined(self) -> "Fit":
        """Good enough to go on from: the steps end at a gain that is small against what is still unexplained."""
        count = self.echo.samples.size
        signal = total_power(self.echo.samples) - (count + 5 * math.sqrt(count)) * self.echo.noise
        return self._maximised(lambda fit: _ROUGH * (self.echo.noise + max(signal - fit.explained, 0) / 10))

    def _maximised(self, negligible: Callable[["Fit"], float]) -> "Fit":
        """Climb to a maximum. An azimuth that stops at one endfire is also tried from the other, which looks alike."""
        fit = self._climbed(negligible)
        for index, axis in enumerate(self._axes):
            if axis.stops_at_endfire(fit._flat[index]):
                mirrored = np.where(np.arange(len(self._axes)) == index, -fit._flat, fit._flat)
                fit = max(fit, fit._at(mirrored)._climbed(negligible), key=lambda each: each.explained)
        return fit

    def _climbed(self, negligible: Callable[["Fit"], float]) -> "Fit":
        """Take Gauss-Newton steps until the energy that one is predicted to explain is `negligible`, or one fails."""
        fit = self
        for _ in range(_MOST_STEPS):
            step = fit._step()
            gain = float(fit._gradient @ step)
            if gain <= negligible(fit) + 1e-26 * fit.explained or not (better := fit._along(step, gain)):
                break
            fit = better
        return fit

    @cached_property
    def _slopes(self) -> ComplexArray:
        """The rays' weights [real parameters, rays] in the echo's derivative by each coordinate and amplitude."""
        slopes = self._expansion.slopes(self.amplitudes)
        slopes[: len(self._axes)] *= [[axis.slope(value)] for axis, value in zip(self._axes, self._flat, strict=True)]
        return slopes

    @cached_property
    def _gradient(self) -> RealArray:
        """Half the gradient of `explained`, over all real parameters."""
        unexplained = self._correlations - self._gram @ (self.amplitudes @ self._expansion.responses)
        return (self._slopes.conj() @ unexplained).real

    def _step(self) -> RealArray:
        """The Gauss-Newton step J^-1 gradient, of limited length. Parameters at an end of their axis stay there."""
        own, gradient = slice(len(self._axes)), self._gradient
        free, step = np.ones(len(gradient), bool), np.zeros(len(gradient))
        free[own] = [not axis.is_blocked(*at) for axis, *at in zip(self._axes, self._flat, gradient[own], strict=True)]
        slopes = self._slopes[free]
        step[free] = _solve((slopes.conj() @ self._gram @ slopes.T).real, gradient[free])
        spacings = abs(step[own]) / np.concatenate([model.steps for model in self.models])
        return step / max(1, spacings.max() / _LONGEST_STEP)

    def _along(self, step: RealArray, gain: float) -> "Fit | None":
        """A better fit along the step. In strong noise J misjudges the curvature, which a secant corrects."""
        moved, length = self._moved(step), 1.0
        own = slice(len(self._axes))  # the gradient by the amplitudes is zero
        if (left := float(moved._gradient[own] @ step[own]) / gain) < 0.9 and abs(left) > 0.1:
            moved = self._moved((length := min(1 / (1 - left), 3)) * step)
        while moved.explained < self.explained * (1 - 1e-13):
            if (length := length / 3) < 1e-4:
                return None
            moved = self._moved(length * step)
        return moved

    def _moved(self, step: RealArray) -> "Fit":
        """The fit after a step in the axes' coordinates. The step's amplitudes are left out, and fitted anew."""
        moves = zip(self._axes, self._flat, step, strict=False)
        return self._at(np.array([axis.value(axis.coordinate(value) + change) for axis, value, change in moves]))

    def _at(self, flat: RealArray) -> "Fit":
        """The same reflectors at other values, all in one list."""
        return Fit(self.echo, self.models, np.split(flat, np.cumsum([len(own) for own in self.values])[:-1]))


def extended(echo: Echo, fit: Fit | None, model: ResponseModel, values: RealArray) -> Fit:
    """The reflectors of `fit`, if any, and one more."""
    return Fit(echo, [*fit.models, model], [*fit.values, values]) if fit else Fit(echo, [model], [values])


def _solve(gram: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """Least squares with a Gram matrix whose rows have any units, and which may be singular."""
    units = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    return np.linalg.lstsq(gram / units / units[:, None], right_side / units, rcond=1e-14)[0] / units
