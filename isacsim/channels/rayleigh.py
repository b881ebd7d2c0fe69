"""Rayleigh fading, with optional correlation across the array and an optional delay spread."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from isacsim.channels import backend
from isacsim.channels.arrays import AntennaArray, GridArray, is_uniform_grid
from isacsim.channels.built_in import BuiltInChannel, DelaySpread, Unused, unused_delay_spread
from isacsim.channels.model import ChannelDraw, Layout, over_band
from isacsim.channels.paths import EXPONENTIAL_EXCESS_DELAY, Paths, frequency_response
from isacsim.common.checked import Decibels, NotBoolean, Positive
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, RealArray, from_db

_PATHS = 64


@dataclass(frozen=True)
class RayleighChannel(BuiltInChannel):
    """Rayleigh fading: circularly symmetric Gaussian entries, independent between users and between polarisations.

    The element pattern, and the spacing of a uniform array, have no effect on it.

    Args:
        carrier_ghz: The scenario's carrier frequency in GHz. It does not change the draws.
        correlation: The coefficient rho, from 0 to 1, of the exponential correlation model. Ports i rows and j columns
            apart have the correlation rho^(i + j). In an `Array`, the exponent is |dx| + |dy| + |dz| in half
            wavelengths.
        gain_db: The variance of each entry, in dB.
        delay_spread_ns: The RMS delay spread of an exponential power delay profile, in nanoseconds. 0 is
            frequency-flat.

    Example:
        >>> import isacsim
        >>> scenario = isacsim.Scenario(channel=isacsim.RayleighChannel(correlation=0.5))
    """

    carrier_ghz: Positive = 3.5
    correlation: Annotated[float, Field(ge=0, le=1), NotBoolean] = 0.0
    gain_db: Decibels = 0.0
    delay_spread_ns: DelaySpread = 0.0

    def _faults(self, layout: Layout) -> Iterator[str]:
        if any(user.position_m is not None or user.azimuth_deg is not None or user.indoor for user in layout.users):
            yield (
                "The Rayleigh channel has no geometry, so it would ignore the users' position_m, azimuth_deg and "
                "indoor. Leave them out, or choose the model cdl, umi, uma, rma or ray-traced."
            )

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        if layout.array.size == layout.array.polarizations:
            yield Unused(("correlation",), "it is between the array's positions, and there is only one")
        yield from unused_delay_spread(layout)

    def _max_excess_delay_s(self, layout: Layout) -> float:
        return EXPONENTIAL_EXCESS_DELAY * 1e-9 * self.delay_spread_ns

    def _draw_valid(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        array, users = layout.array, len(layout.users)
        with backend.seeded(rng):
            matrix = _kernel(array.size, users)()[0].conj().T
        if layout.subcarriers > 1 and self.delay_spread_ns:
            matrix = frequency_response((self._split_into_paths(column.conj(), rng) for column in matrix.T), layout)
        if self.correlation:
            matrix = _correlated(matrix, array, self.correlation)
        return ChannelDraw(over_band(matrix * np.sqrt(from_db(self.gain_db)), layout))

    def _split_into_paths(self, total: ComplexArray, rng: np.random.Generator) -> Paths:
        """Split one user's narrowband coefficients `total` [ports] into paths with an exponential delay profile.

        The gains are independent Gaussians of equal power, conditioned on summing to `total`. The delays are a
        stratified sample of the exponential distribution, one from each equally likely interval, so the mean profile is
        exact.
        """
        gains = complex_normal(rng, (len(total), _PATHS), 1 / _PATHS)
        gains += (total - gains.sum(axis=1))[:, None] / _PATHS
        tail_probabilities = (np.arange(_PATHS, 0, -1) - rng.random(_PATHS)) / _PATHS
        return Paths(gains, -1e-9 * self.delay_spread_ns * np.log(tail_probabilities))


@functools.lru_cache(maxsize=16)
def _kernel(ports: int, users: int) -> backend.Kernel:
    """A cached Sionna function that draws the H [1, users, ports] of y = Hx, with independent entries."""
    generator = backend.phy().channel.GenerateFlatFadingChannel(ports, users, precision="double")
    return backend.Kernel(lambda: generator(1), eager_calls=20, autograph=False, exact_order=False)


def _correlated(matrix: ComplexArray, array: AntennaArray, correlation: float) -> ComplexArray:
    """Give independent entries [..., ports, users] the exponential correlation. `matrix` may be overwritten."""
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
    positions = array.positions.reshape(array.polarizations, -1, 3) / step
    matrices = correlation ** np.abs(positions[:, :, None] - positions[:, None]).sum(axis=-1)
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
