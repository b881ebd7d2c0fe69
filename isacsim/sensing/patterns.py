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
    """The radiated power (EIRP) a^H R a towards each azimuth, for the covariance R = beams beams^H.

    Args:
        beams: [tx_antennas, streams], such as `design.beams`, in the root of any unit of power.
        array: The transmit array, which has the steering vector a.
        azimuth_deg: The azimuths in degrees, [angles].
        elevation_deg: The elevation of the cut, in degrees.

    Returns:
        The linear power in the beams' unit, [angles].

    Example:
        >>> import isacsim
        >>> array = isacsim.LinearArray(4)
        >>> isacsim.beampattern(array.steering([30]) / 2, array, [30]).round(3)
        array([4.])
    """
    return column_power(beams.conj().T @ array.steering(np.atleast_1d(azimuth_deg), elevation_deg))


def angular_profile(
    response: ComplexArray,
    tx_array: AntennaArray,
    rx_array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: float = 0.0,
) -> RealArray:
    """The power gain of a response G against azimuth: |b^H G a|^2 / (|b|^2 |a|^2 N_r N).

    A lone scatterer peaks at its own gain, times that of the elements.

    Args:
        response: G, [rx_antennas, tx_antennas]. With a leading axis of subcarriers, the mean over them is taken.
        tx_array: The transmit array of N antennas, which has the steering vector a.
        rx_array: The receive array of N_r antennas, which has the steering vector b.
        azimuth_deg: The azimuths in degrees, [angles].
        elevation_deg: The elevation of the cut, in degrees.

    Returns:
        The linear gain, [angles].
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
    """How many numbers are held for each angle while the angular profile of this response is computed."""
    return response[..., 0].size + response.shape[-1]


def azimuth_grid(tx_array: AntennaArray, rx_array: AntennaArray, width_deg: float = 180.0) -> RealArray:
    """Azimuths in degrees across `width_deg` around boresight: about eight to the two-way beam."""
    size = aperture(tx_array) + aperture(rx_array)
    return np.linspace(-width_deg / 2, width_deg / 2, 2 * max(180, int(4 * size * np.radians(width_deg))) + 1)
