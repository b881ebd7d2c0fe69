"""MUSIC and Capon: directions from the covariance of the receive array alone, without the frame that was sent."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.blocks import blocks
from isacsim.common.checked import Checked, Count
from isacsim.common.errors import InputError
from isacsim.common.linalg import EPSILON, abs2, column_power, eigh
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.apertures import sees_azimuth
from isacsim.sensing.azimuth_cells import unit_columns
from isacsim.sensing.echo import Echo, Estimate, Estimator
from isacsim.sensing.expansion import band_sum
from isacsim.sensing.maps import SHIFTS, combinations
from isacsim.sensing.matching import estimate_of
from isacsim.sensing.peaks import local_maxima
from isacsim.sensing.response import ResponseModel, SectorDeg, are_shifted
from isacsim.sensing.search import Search, models_of

_NODES_PER_CELL = {1: 64, 2: 12}  # by the number of angles. These spectra are far sharper than a beam
_SPARE_PEAKS = 2  # that are refined beyond the count, as a sharp peak between nodes looks lower than it is
_SAME_SOURCE = 0.9  # the squared correlation from which the peaks of two models are one source


class _Source(NamedTuple):
    depth: float  # the reciprocal of the spectrum
    model: ResponseModel
    values: RealArray  # of the parameters that the receive array sees
    vector: ComplexArray  # its unit steering vector


@dataclass(frozen=True)
class _SpectralEstimator(Checked, Estimator):
    """Finds the peaks of 1 / |W b|^2 over unit steering vectors b, for a matrix W that follows from the covariance."""

    targets = ("point",)

    count: Count | None = None
    sector_deg: SectorDeg = 180.0

    @abstractmethod
    def _weights(self, eigenvalues: RealArray, count: int) -> RealArray:
        """The factor in W on each eigenvector of the covariance, for its rising `eigenvalues` and `count` sources."""

    def check_scene(self, rx_array: AntennaArray, targets: int, knowledge: str) -> None:
        if (count := self.count or targets) >= rx_array.size or not sees_azimuth(rx_array):
            raise InputError(
                f"{type(self).__name__} needs more receive antennas than sources, in more than one column. There are "
                f"{rx_array.size} antennas for {count} sources. Raise base_station.rx_antennas."
            )

    def estimate(self, echo: Echo) -> Estimate:
        models = [model.in_sector(self.sector_deg) for model in models_of(echo)]
        wanted = np.size(echo.prior.gain) if echo.models else self.count or np.size(echo.prior.gain)
        count = self.count or wanted
        self.check_scene(echo.rx_array, count, "")
        covariance = band_sum(echo.samples @ echo.samples.conj().mT)
        eigenvalues, eigenvectors = eigh(covariance)
        projection = (eigenvectors * self._weights(eigenvalues, count)).conj().T
        sources = _distinct([source for model in models for source in _sources(model, projection, count)])[:count]
        if len(sources) > wanted:
            sources = _strongest(sources, covariance)[:wanted]
        sources = [sources[index % len(sources)] for index in range(wanted)]  # unresolved targets share a peak
        values = [_with_shifts(echo, source, sources) for source in sources]
        return estimate_of(models[0].names, [source.model for source in sources], values)


@dataclass(frozen=True)
class MUSICEstimator(_SpectralEstimator):
    """MUSIC: the directions whose steering vectors are most nearly orthogonal to the noise subspace.

    It uses the receive array alone, and needs echoes that are not coherent. On subcarriers, the range and the velocity
    are then those of the matched filter in each direction.

    Args:
        count: The number of sources; by default that of the targets. Of more, the strongest are reported.
        sector_deg: The full width around boresight within which azimuths are searched, in degrees.
    """

    def _weights(self, eigenvalues: RealArray, count: int) -> RealArray:
        return (np.arange(len(eigenvalues)) < len(eigenvalues) - count).astype(float)


@dataclass(frozen=True)
class CaponEstimator(_SpectralEstimator):
    """Capon's method: the peaks of the power 1 / (b^H C^-1 b) behind a minimum-variance beam, for the covariance C.

    It uses the receive array alone, and needs at least as many samples as antennas. On subcarriers, the range and the
    velocity are then those of the matched filter in each direction.

    Args:
        count: The number of peaks that are looked for; by default that of the targets. Of more, the strongest are
            reported.
        sector_deg: The full width around boresight within which azimuths are searched, in degrees.
    """

    def estimate(self, echo: Echo) -> Estimate:
        if echo.samples.size < echo.rx_array.size**2:
            raise InputError(f"capon needs a sample for each of the {echo.rx_array.size} antennas. Raise frame.length.")
        return super().estimate(echo)

    def _weights(self, eigenvalues: RealArray, count: int) -> RealArray:
        return np.sqrt(eigenvalues[-1] / np.maximum(eigenvalues, EPSILON * eigenvalues[-1]))


def _seen_count(model: ResponseModel) -> int:
    """How many of the model's first parameters the receive array sees. The others are a delay and a Doppler shift."""
    rays = model.response(*(grid[:1] for grid in model.grids))
    is_shifted = are_shifted(rays)
    if len(rays) > 1 or (is_shifted and (set(model.names[-2:]) != set(SHIFTS) or len(model.names) == 2)):
        raise InputError(
            "music and capon need a target of one ray, with any range and velocity as its last parameters."
        )
    return len(model.names) - 2 if is_shifted else len(model.names)


def _unit_vectors(model: ResponseModel, values: RealArray) -> ComplexArray:
    """The receive steering vectors [rx_antennas, n] at the `values` [seen parameters, n], of unit length."""
    others = (np.full(values.shape[1], grid[0]) for grid in model.grids[len(values) :])
    return unit_columns(model.response(*values, *others)[0].rx)


def _sources(model: ResponseModel, projection: ComplexArray, count: int) -> list[_Source]:
    """The highest peaks of the spectrum over one model's parameters, each refined off the grid."""
    from scipy.optimize import least_squares

    grids = list(model.grids[: _seen_count(model)])
    for index, axis in enumerate(model.axes[: len(model.angles)]):
        nodes = 3 + math.ceil(_NODES_PER_CELL[len(model.angles)] * (axis.high - axis.low) / model.cells[index])
        ends = axis.value(np.array([axis.low, axis.high - 1e-9 * (axis.high - axis.low)]))
        first, last = axis.coordinate(ends)
        grids[index] = axis.value(np.linspace(first, last, nodes))
    parts = blocks(combinations(grids), 4 * len(projection))
    depths = np.concatenate([column_power(projection @ _unit_vectors(model, part)) for part in parts])
    depths = depths.reshape([len(grid) for grid in grids])
    peaks = local_maxima(-depths, -np.inf, [axis.wraps for axis in model.axes[: len(grids)]])

    def residuals(values: RealArray) -> RealArray:
        return (projection @ _unit_vectors(model, values[:, None])).ravel().view(float)

    sources, bounds = [], np.transpose([grid[[0, -1]] for grid in grids])
    steps = [np.median(np.diff(grid)) for grid in grids]
    for node in peaks.T[np.argsort(depths[tuple(peaks)])[: count + _SPARE_PEAKS]]:
        start = [grid[index] for grid, index in zip(grids, node, strict=True)]
        fit = least_squares(residuals, start, bounds=bounds, x_scale=steps, ftol=1e-12, xtol=1e-12, gtol=None)
        sources.append(_Source(2 * fit.cost, model, fit.x, _unit_vectors(model, fit.x[:, None])[:, 0]))
    return sources


def _distinct(sources: list[_Source]) -> list[_Source]:
    """The sources from the highest peak down, without those that were reached twice or through two models."""
    kept: list[_Source] = []
    for source in sorted(sources, key=lambda each: each.depth):
        limits = [1 - 1e-6 if other.model is source.model else _SAME_SOURCE for other in kept]
        if all(abs2(np.vdot(other.vector, source.vector)) < limit for other, limit in zip(kept, limits, strict=True)):
            kept.append(source)
    return kept


def _strongest(sources: list[_Source], covariance: ComplexArray) -> list[_Source]:
    """The sources in the order of their power over the noise, behind beams that each null all the others."""
    beams = np.linalg.pinv(np.transpose([source.vector for source in sources]))
    powers = np.vecdot(beams, beams @ covariance).real / column_power(beams.T)
    return [sources[index] for index in np.argsort(-powers)]


def _with_shifts(echo: Echo, source: _Source, sources: list[_Source]) -> RealArray:
    """The source's parameters, with any range and velocity from the matched filter. The others are nulled."""
    model = source.model
    if len(source.values) == len(model.names):
        return source.values
    others = [other.vector for other in sources if other is not source]
    samples = echo.samples
    if others:
        basis = np.linalg.qr(np.transpose(others)).Q
        samples = samples - basis @ (basis.conj().T @ samples)
    widths = 1e-6 * model.steps
    held = {
        name: (value - width, value + width)
        for name, value, width in zip(model.names, source.values, widths, strict=False)
    }
    fit = Search(replace(echo, samples=samples), [model.within(held)]).joint_fit(1)
    return np.append(source.values, fit.values[0][len(source.values) :])
