"""Warnings about where point targets are looked for: aliases, and targets that lie elsewhere."""

import math

from isacsim.channels.arrays import Array
from isacsim.common.errors import warn
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Target
from isacsim.nodes.targets.uncertainty import extremes
from isacsim.sensing.apertures import is_one_row, sees_azimuth, unambiguous_sector_deg


def warn_of_the_search(target: Target, site: Site) -> None:
    """Warn if what the station searches holds aliases, or may not hold the target."""
    parts, knowledge = target.parts(), target.knowledge_at(site)
    places = [each.place(*site) for part in parts for each in extremes(part, site)]
    azimuths, elevations = [place[0] for place in places], [place[1] for place in places]
    searches_elevation = "elevation" in dict(target.quantities(site))
    if knowledge == "none" or not (parts and all(part.uncertainty_deg for part in parts)):
        _warn_of_aliases(site, 0.0 if searches_elevation else min(elevations, key=abs, default=0.0))
    if abs(farthest := max(azimuths, key=abs, default=0.0)) > _sector_deg(site) / 2:
        owner = "base station" if _sector_deg(site) < _estimator_sector_deg(site) else "estimator"
        warn(f"A target at {farthest:g} degrees is outside the {owner}'s sector_deg, and cannot be detected.")
    steepest, width_deg = max(elevations, key=abs, default=0.0), site.station.elevation_sector_deg
    if not searches_elevation:
        if any(part.uncertainty_elevation_deg for part in parts):
            warn("The target's elevation is uncertain, but is not estimated. That needs a planar array.")
        elif knowledge == "none" and steepest and not is_one_row(site.tx_array, site.rx_array):
            warn("These arrays cannot estimate the elevation, so with no knowledge they search the horizon alone.")
    elif knowledge == "none" and abs(steepest) > width_deg / 2:
        warn(f"A target at an elevation of {steepest:g} degrees is outside base_station.elevation_sector_deg.")
    elif knowledge == "none" or not (parts and all(part.uncertainty_elevation_deg for part in parts)):
        _warn_of_aliases_in_elevation(site, width_deg if abs(steepest) < width_deg / 2 else 178)


def _warn_of_aliases_in_elevation(site: Site, sector_deg: float) -> None:
    """The arrays are laid on their side, which makes the elevation an azimuth."""
    turned = [Array(array.element_positions[:, [0, 2, 1]]) for array in (site.tx_array, site.rx_array)]
    if 0 < (widest := unambiguous_sector_deg(turned, 0.0)) < sector_deg - 1e-3:
        warn(
            f"The rows' spacing makes elevations ambiguous: the {sector_deg:g} degrees that are searched hold aliases. "
            f"Space them half a wavelength apart, or set base_station.elevation_sector_deg to {int(widest)} or less."
        )


def _estimator_sector_deg(site: Site) -> float:
    return getattr(site.station.estimator, "sector_deg", 180)


def _sector_deg(site: Site) -> float:
    """The full width around boresight that is searched."""
    return min(_estimator_sector_deg(site), site.station.sector_deg if site.station.knowledge == "none" else 180)


def _warn_of_aliases(site: Site, elevation_deg: float) -> None:
    """Warn if the searched sector holds two directions that the arrays cannot tell apart."""
    if not sees_azimuth(site.tx_array, site.rx_array):
        return
    sector_deg = _sector_deg(site)
    if (widest := unambiguous_sector_deg((site.tx_array, site.rx_array), elevation_deg)) < sector_deg - 1e-3:
        cause = "The antennas' spacing makes azimuths ambiguous"
    elif 0 < (widest := unambiguous_sector_deg((site.rx_array,), elevation_deg)) < sector_deg - 1e-3:
        cause = "The receive antennas' spacing makes azimuths ambiguous, unless the transmit beams tell them apart"
    else:
        return
    narrower = f", or set the estimator's sector_deg to {math.floor(widest + 1e-6)} or less" if widest >= 1 else ""
    warn(
        f"{cause}: the searched sector of {sector_deg:g} degrees holds aliases. "
        f"Space the antennas half a wavelength apart across boresight{narrower}."
    )
