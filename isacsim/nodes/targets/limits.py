"""Where the model of an OFDM echo ends, and the numerology that would do."""

import math
from collections.abc import Sequence

from isacsim.common.errors import InputError, warn
from isacsim.nodes.site import Site

_MOST_DOPPLER = 0.1  # of the spacing, beyond which subcarriers interfere noticeably


def check_limits(site: Site, range_m: float, velocities: Sequence[float]) -> None:
    """Refuse ranges and velocities for which the echo's model is wrong, and warn where it is optimistic.

    `range_m` is that of the farthest scatterer. Each message names a frame for which the model would hold.
    """
    frame, wavelength_m = site.frame, site.wavelength_m
    if site.has_clutter and not all(velocities):
        raise InputError(
            "A target that stands still cannot be told from clutter, and is removed with it. Give point targets a "
            "velocity_mps, in a frame with subcarriers; or leave the clutter out."
        )
    if not frame.is_wideband:
        return
    speed, spacing = max(map(abs, velocities), default=0.0), frame.spacing_khz
    doppler_khz = 2e-3 * speed / wavelength_m
    needed = f"a spacing_khz of {_rounded_up(doppler_khz / _MOST_DOPPLER):g} or more would do"
    if range_m > frame.max_range_m:
        excess = range_m / frame.max_range_m
        longer_prefix = frame.cyclic_prefix * excess
        prefix = f", or a cyclic_prefix of {_rounded_up(longer_prefix):g}" if longer_prefix <= 1 else ""
        raise InputError(
            f"The echo from {range_m:.4g} m comes after the cyclic prefix, which reaches {frame.max_range_m:.4g} m. "
            f"A spacing_khz of {-_rounded_up(-spacing / excess):g} or less would do{prefix}."
        )
    if speed >= (fastest := frame.max_velocity_mps(wavelength_m)):
        raise InputError(
            f"A velocity of {speed:g} m/s is ambiguous, as this frame reaches {fastest:.4g} m/s; {needed}."
        )
    if doppler_khz > _MOST_DOPPLER * spacing:
        warn(
            f"A Doppler shift of {doppler_khz:.3g} kHz is over a tenth of the spacing, and the interference between "
            f"subcarriers is not simulated; {needed}."
        )
    if (cells := speed * frame.length * frame.symbol_s / frame.range_cell_m) > 1:
        warn(
            f"At {speed:g} m/s the target crosses {cells:.2g} range cells within the frame, which is not simulated; "
            f"a length of {int(frame.length / cells)} or less would do."
        )


def _rounded_up(value: float) -> float:
    """The value rounded up to three significant digits."""
    unit = 10 ** (math.floor(math.log10(abs(value))) - 2) if value else 1
    return math.ceil(value / unit) * unit
