"""Where an extended target is and how wide, from the moments of its angular profile."""

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.blocks import blocks
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.apertures import is_flat, sine_period
from isacsim.sensing.echo import Echo
from isacsim.sensing.patterns import angular_profile, azimuth_grid, entries_for, profile_along

_SHOWN = 1 / 20  # of the peak: 13 dB
_WIDEST_DEG = 60  # beyond it, a beam is too lopsided in azimuth for its moments to be taken there


def centre_and_spread(response: ComplexArray, echo: Echo) -> tuple[float, float]:
    """The centre and the full width in degrees of the uniform spread that has the moments of the angular profile.

    The profile is that of the estimated `response`, within 13 dB of its peak.
    """
    grid, elevation_deg = azimuth_grid(echo.tx_array, echo.rx_array), echo.prior.mean_elevation_deg
    profile = angular_profile(response, echo.tx_array, echo.rx_array, grid, elevation_deg)
    peak, is_low = profile.argmax(), profile < _SHOWN * profile.max()
    lobe = grid[~is_low & (np.cumsum(is_low) == is_low[:peak].sum())]  # the unbroken run of azimuths around the peak
    reach = np.cos(np.radians(elevation_deg))
    sines, arrays = reach * np.sin(np.radians(grid)), (echo.tx_array, echo.rx_array)
    period = sine_period(arrays, 0.0)
    repeats = period < np.inf
    has_alias = abs(reach * np.sin(np.radians(lobe))).max() + reach >= period
    if (abs(lobe).max() <= _WIDEST_DEG and not has_alias) or not is_flat(*arrays):
        return _moments(grid, profile)

    # In the sine of the azimuth a beam is symmetric, also past endfire, and repeats with the period 1 / spacing.
    around = sines[peak] + min(period, 2) * np.linspace(-0.5, 0.5, len(grid))
    centre, width = _moments(around, _profile_over_sines(response, echo, around))
    if repeats:  # of the aliases, the one where the target is expected
        expected = reach * np.average(np.sin(np.radians(echo.prior.azimuth_deg)), weights=echo.prior.gain)
        centre += period * np.round((expected - centre) / period)
    low, middle, high = np.degrees(np.arcsin(np.clip((centre + width * np.array([-0.5, 0, 0.5])) / reach, -1, 1)))
    return float(middle), float(high - low)


def _moments(places: RealArray, profile: RealArray) -> tuple[float, float]:
    """The mean of `places` under the profile's upper 13 dB, and the width of a uniform spread of their variance."""
    weights = np.where(profile >= _SHOWN * profile.max(), profile, 0)
    centre = np.average(places, weights=weights)
    return float(centre), float(np.sqrt(12 * np.average((places - centre) ** 2, weights=weights)))


def _profile_over_sines(response: ComplexArray, echo: Echo, sines: RealArray) -> RealArray:
    """The profile at these direction cosines along the arrays' rows, which need not be those of a direction."""
    rise = np.sin(np.radians(echo.prior.mean_elevation_deg))

    def phases(array: AntennaArray, block: RealArray) -> ComplexArray:
        _, y, z = array.positions.T
        return np.exp(2j * np.pi * (np.outer(y, block) + (z * rise)[:, None]))

    parts = [
        profile_along(response, phases(echo.tx_array, block).conj(), phases(echo.rx_array, block))
        for block in blocks(sines, entries_for(response))
    ]
    return np.concatenate(parts)
