"""Rayleigh fading, with optional correlation across the array and an optional delay spread."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isacsim.channels import backend
from isacsim.channels.arrays import AntennaArray, GridArray, is_uniform_grid
from isacsim.channels.built_in import BuiltInChannel, DelaySpread, Idle, idle_delay_spread
from isacsim.channels.model import ChannelDraw, Layout, over_band
from isacsim.channels.paths import EXPONENTIAL_REACH, Paths, frequency_response
from isacsim.common.checked import Decibels, Positive, Share
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, RealArray, from_db

_PATHS = 64


@dataclass(frozen=True)
class RayleighChannel(BuiltInChannel):
    """Circular Gaussian entries of variance `gain_db`, independent from user to user.

    Ports i rows and j columns apart have the correlation `correlation ** (i + j)`. In an `Array`, the exponent is
    |dx| + |dy| + |dz| in half wavelengths. The two polarisations are independent. A grid's spacing and the pattern
    play no part. Across subcarriers, the power falls exponentially with the delay, and has the RMS spread
    `delay_spread_ns`.
    """

    carrier_ghz: Positive = 3.5
    correlation: Share = 0.0
    gain_db: Decibels = 0.0
    delay_spread_ns: DelaySpread = 0.0

    def _faults(self, layout: Layout) -> Iterator[str]:
        if any(user.position_m is not None or user.azimuth_deg is not None or user.indoor for user in layout.users):
            yield (
                "The Rayleigh channel has no geometry, so it would ignore the users' position_m, azimuth_deg and "
                "indoor. Leave them out, or choose the model cdl, umi, uma, rma or ray-traced."
            )

    def _idle_settings(self, layout: Layout) -> Iterator[Idle]:
        if layout.array.size == layout.array.polarizations:
            yield Idle(("correlation",), "it is between the array's positions, and there is only one")
        yield from idle_delay_spread(layout)

    def _reach_s(self, layout: Layout) -> float:
        return EXPONENTIAL_REACH * 1e-9 * self.delay_spread_ns

    def _draw_accepted(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        array, users = layout.array, len(layout.users)
        with backend.seeded(rng):
            matrix = _kernel(array.size, users)()[0].conj().T
        if layout.subcarriers > 1 and self.delay_spread_ns:
            matrix = frequency_response((self._spread(column.conj(), rng) for column in matrix.T), layout)
        if self.correlation:
            matrix = _correlated(matrix, array, self.correlation)
        return ChannelDraw(over_band(matrix * np.sqrt(from_db(self.gain_db)), layout))

    def _spread(self, total: ComplexArray, rng: np.random.Generator) -> Paths:
        """Independent Gaussian paths of equal power, drawn given that they sum to `total` [ports].

        Each has its delay in its own equally likely part of the exponential law, so the profile is exact in the mean.
        """
        gains = complex_normal(rng, (len(total), _PATHS), 1 / _PATHS)
        gains += (total - gains.sum(axis=1))[:, None] / _PATHS
        later = (np.arange(_PATHS, 0, -1) - rng.random(_PATHS)) / _PATHS
        return Paths(gains, -1e-9 * self.delay_spread_ns * np.log(later))


@functools.lru_cache(maxsize=16)
def _kernel(ports: int, users: int) -> backend.Kernel:
    """A draw of the H [1, users, ports] of y = Hx."""
    generator = backend.phy().channel.GenerateFlatFadingChannel(ports, users, precision="double")
    return backend.Kernel(lambda: generator(1), eager_calls=20, autograph=False, as_written=False)


def _correlated(matrix: ComplexArray, array: AntennaArray, correlation: float) -> ComplexArray:
    """Independent entries [..., ports, users], mixed across the array. `matrix` may be overwritten."""
    *band, _, users = matrix.shape
    if is_uniform_grid(array):
        grid = matrix.reshape(*band, array.polarizations, array.columns, array.rows, users)
        for axis in (-3, -2):
            _correlate(np.moveaxis(grid, axis, 0), correlation)
        return grid.reshape(matrix.shape)
    by_polarization = matrix.reshape(*band, array.polarizations, -1, users)
    return (_correlation_factors(array, correlation) @ by_polarization).reshape(matrix.shape)


@functools.lru_cache(maxsize=4)
def _correlation_factors(array: AntennaArray, correlation: float) -> RealArray:
    """F [polarizations, elements, elements], for which F F^T is the correlation between the elements."""
    step = array.spacing if isinstance(array, GridArray) else 0.5
    places = array.positions.reshape(array.polarizations, -1, 3) / step
    matrices = correlation ** np.abs(places[:, :, None] - places[:, None]).sum(axis=-1)
    try:
        return np.asarray(np.linalg.cholesky(matrices), float)
    except np.linalg.LinAlgError:  # singular, as for a correlation of 1
        values, vectors = np.linalg.eigh(matrices)
        return vectors * np.sqrt(np.where(values > 1e-12, values, 0))[:, None]


def _correlate(samples: ComplexArray, correlation: float) -> None:
    """Multiply the first axis, in place, by the Cholesky factor of R_ij = correlation^|i-j|, without forming it."""
    innovation = np.sqrt(1 - correlation**2)
    for index in range(1, len(samples)):
        samples[index] = correlation * samples[index - 1] + innovation * samples[index]
