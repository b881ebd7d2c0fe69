"""The channel for which a sub-band's beams are designed, and what varies around it over the subcarriers."""

import numpy as np

from isacsim.common.linalg import column_dot
from isacsim.common.units import ComplexArray

_FLAT = 1e-13  # the relative variation of a channel that is only rounding


def middle_subcarrier(channel: ComplexArray) -> ComplexArray:
    """The middle one [tx_antennas, users] of a sub-band's channels [subcarriers, tx_antennas, users]."""
    return channel[len(channel) // 2]


def principal_component(channel: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Split each user's mean covariance over a sub-band into h h^H + E, with as much as possible in h.

    Args:
        channel: [subcarriers, tx_antennas, users].

    Returns:
        The h as columns [tx_antennas, users], in phase with the middle subcarrier, and the E [users, tx_antennas,
            tx_antennas]. A channel that is the same on all subcarriers is its own h, with E = 0.
    """
    middle = middle_subcarrier(channel)
    if abs(channel - middle).max(initial=0) == 0:
        return middle, np.zeros((middle.shape[1], len(middle), len(middle)), complex)
    vectors, values, _ = np.linalg.svd(channel.T / len(channel) ** 0.5, full_matrices=False)
    components = vectors * np.where(values > _FLAT * values[:, :1], values, 0)[:, None]
    principal, rest = components[..., 0].T, components[..., 1:]
    return principal * np.exp(1j * np.angle(column_dot(principal, middle))), rest @ rest.conj().mT
