"""Power against azimuth, for what is sent and for what is estimated to come back."""

import numpy as np
from numpy.typing import ArrayLike

from isacsim.channels.arrays import AntennaArray
from isacsim.common.blocks import blocks
from isacsim.common.linalg import abs2, column_dot, column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.apertures import aperture


def beampattern(
    beams: ComplexArray, array: AntennaArray, azimuth_deg: ArrayLike, elevation_deg: float = 0.0
) -> RealArray:
    """a^H R a [angles], the radiated power (EIRP) of beams [tx_antennas, streams], in their unit of power."""
    return column_power(beams.conj().T @ array.steering(np.atleast_1d(azimuth_deg), elevation_deg))


def angular_profile(
    response: ComplexArray,
    tx_array: AntennaArray,
    rx_array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: float = 0.0,
) -> RealArray:
    """|b^H G a|^2 / (|b|^2 |a|^2 N_r N) [angles]. A lone scatterer peaks at its gain, times that of the elements.

    A response [subcarriers, rx_antennas, tx_antennas] gives the mean over them.
    """
    parts = [
        profile_along(response, tx_array.steering(angles, elevation_deg), rx_array.response(angles, elevation_deg))
        for angles in blocks(np.atleast_1d(azimuth_deg), entries_for(response))
    ]
    return np.concatenate(parts)


def profile_along(response: ComplexArray, tx: ComplexArray, rx: ComplexArray) -> RealArray:
    """The angular profile [n] for the columns a of `tx` [tx_antennas, n] and b of `rx` [rx_antennas, n]."""
    seen = abs2(column_dot(rx, response @ tx)).reshape(-1, tx.shape[1]).sum(axis=0)
    return seen / (column_power(tx) * column_power(rx) * response.size)


def entries_for(response: ComplexArray) -> int:
    """How many numbers one angle of its profile takes."""
    return response[..., 0].size + response.shape[-1]


def azimuth_grid(tx_array: AntennaArray, rx_array: AntennaArray, width_deg: float = 180.0) -> RealArray:
    """Azimuths in degrees across `width_deg` around boresight: about eight to the two-way beam."""
    size = aperture(tx_array) + aperture(rx_array)
    return np.linspace(-width_deg / 2, width_deg / 2, 2 * max(180, int(4 * size * np.radians(width_deg))) + 1)
