"""Point targets in the far field: one, or several."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from isacsim.common.checked import Instance, NotBoolean
from isacsim.common.errors import Fault, InputError, warn
from isacsim.common.plugins import construct
from isacsim.common.units import RealArray
from isacsim.nodes.targets.base import Quantity, TargetSizes
from isacsim.nodes.targets.parametric import ParametricTarget, Physics, Reflectors
from isacsim.nodes.targets.reflector import Reflector, Site
from isacsim.sensing.apertures import aperture, is_one_row, sees_azimuth, unambiguous_sector_deg
from isacsim.sensing.patterns import azimuth_grid
from isacsim.sensing.response import Ray, ResponseModel, Unknown, plane_wave, plane_wave_derivatives


def _sees_azimuth(site: Site) -> bool:
    return sees_azimuth(site.tx_array, site.rx_array)


@dataclass(frozen=True, kw_only=True)
class FarPoint(Reflector, Physics):
    """A plane wave at a known elevation. Its azimuth is unknown, and with subcarriers its range and velocity too.

    On the subcarrier f at the time t, G = alpha b a^H exp(-j 2 pi f 2 d / c) exp(+j 2 pi t 2 v / lambda).
    """

    def unknowns(self, site: Site) -> Sequence[Unknown]:
        azimuth_deg, elevation_deg, range_m = self.place(*site)
        if not (abs(azimuth_deg) < 90 and abs(elevation_deg) < 90):
            raise InputError(
                f"The point target is at an azimuth of {azimuth_deg:g} and an elevation of {elevation_deg:g} degrees. "
                "A flat array cannot tell front from back: put it within 90 degrees of boresight."
            )
        apertures = [aperture(array) for array in (site.tx_array, site.rx_array)]
        aim, frame, cell = np.radians(self.aim_deg(site)), self.frame, 1 / max(*apertures, 1e-9)
        azimuth = Unknown("azimuth", "rad", np.radians(azimuth_deg), (), assumed=aim, cell=cell)
        if not frame.is_wideband:
            if not _sees_azimuth(site):
                raise InputError("An azimuth cannot be estimated with a single column of antennas. Add more.")
            return [azimuth._replace(grid=np.radians(azimuth_grid(site.tx_array, site.rx_array)))]

        # Two values to a cell, and each variance counted in its cell.
        sines = np.linspace(-1, 1, 2 * max(4, math.ceil(2 * sum(apertures))) + 1)
        range_cell, velocity_cell = frame.range_cell_m, frame.velocity_cell_mps(site.wavelength_m)
        ranges = np.arange(-1, 2 * frame.max_range_m / range_cell + 2) * range_cell / 2
        velocities = np.arange(-frame.length, frame.length + 1) * velocity_cell / 2
        unknowns = [
            Unknown("range", "m", range_m or 0.0, ranges, cell=range_cell),
            Unknown("velocity", "m/s", self.velocity_mps, velocities, cell=velocity_cell),
        ]
        if _sees_azimuth(site):
            unknowns.insert(0, azimuth._replace(grid=np.arcsin(sines)))
        return [unknown._replace(weight=unknown.cell**-2) for unknown in unknowns]

    def response(self, site: Site, *values: Any) -> Sequence[Ray]:
        (ray,) = plane_wave(site.tx_array, site.rx_array, *self._direction(site, values))
        return [self._shifted(site, ray, values) if self.frame.is_wideband else ray]

    def _shifted(self, site: Site, ray: Ray, values: Sequence[RealArray]) -> Ray:
        """The ray with its delay and its Doppler shift."""
        over_frequency, over_time = self.frame.range_rates, self.frame.velocity_rates(site.wavelength_m)
        return ray._replace(frequency=np.exp(over_frequency * values[-2]), time=np.exp(over_time * values[-1]))

    def derivatives(self, site: Site, *values: Any) -> Sequence[Sequence[Ray]]:
        if not self._is_plane_wave:
            return super().derivatives(site, *values)
        by_azimuth = plane_wave_derivatives(site.tx_array, site.rx_array, *self._direction(site, values))
        if not self.frame.is_wideband:
            return by_azimuth
        turned_rx, turned_tx = by_azimuth[0]  # b' a^H and b a'^H
        ray: Any = self._shifted(site, Ray(turned_tx.rx, turned_rx.tx), values)
        by_shifts = [
            [ray._replace(frequency=self.frame.range_rates * ray.frequency)],
            [ray._replace(time=self.frame.velocity_rates(site.wavelength_m) * ray.time)],
        ]
        if not _sees_azimuth(site):
            return by_shifts
        return [[ray._replace(rx=term.rx, tx=term.tx) for term in by_azimuth[0]], *by_shifts]

    def _direction(self, site: Site, values: Sequence[RealArray]) -> tuple[RealArray, float]:
        azimuth_deg, elevation_deg, _ = self.place(*site)
        return values[0] if _sees_azimuth(site) else np.full(len(values[0]), np.radians(azimuth_deg)), elevation_deg

    def model(self, site: Site) -> ResponseModel:
        model = super().model(site)
        if not self._is_plane_wave:
            return model
        if (frame := self.frame).is_wideband:
            periods = frame.subcarriers * frame.range_cell_m, 2 * frame.max_velocity_mps(site.wavelength_m)
            model = replace(model, periods=dict(zip(("range", "velocity"), periods, strict=True)))
        return model.as_plane_wave(site.tx_array, site.rx_array, self.place(*site)[1])

    def aim_deg(self, site: Site) -> float:
        """The azimuth that beams are designed for."""
        return self.place(*site)[0]

    @property
    def _is_plane_wave(self) -> bool:
        """A subclass may state other physics."""
        return type(self).response is FarPoint.response


@dataclass(frozen=True, kw_only=True)
class Scatterer(FarPoint):
    """One part of a target, with a fixed amplitude. Its phase is new in each trial unless given."""

    phase_deg: Annotated[float, Field(ge=-360, le=360), NotBoolean] | None = None

    def _early_gaps(self) -> Iterator[Fault]:
        return self.gaps() if self.gain_keys else iter(())  # its target may have the gain


def listed_scatterers(given: Any, wanted: str = "a list") -> tuple[Scatterer, ...]:
    """Scatterers from a list of them, or of tables of their keys."""
    if not (isinstance(given, list | tuple) and given and all(isinstance(item, Scatterer | Mapping) for item in given)):
        raise ValueError(f"should be {wanted} of scatterers such as {{azimuth_deg = 10, gain_db = -20}}")
    return tuple(construct(Scatterer, item) if isinstance(item, Mapping) else item for item in given)


def _any_scatterers(given: Any) -> tuple[Scatterer, ...]:
    return () if isinstance(given, list | tuple) and not given else listed_scatterers(given)


@dataclass(frozen=True, kw_only=True)
class _FarPoints(Reflectors):
    def quantities(self, site: Site) -> list[Quantity]:
        """The azimuth leads, even where the arrays cannot see it."""
        return list(dict.fromkeys([Quantity("azimuth", "rad"), *super().quantities(site)]))

    def sensing_streams(self, tx_antennas: int, users: int) -> int:
        return min(tx_antennas, users + 2 * len(self.parts()))

    def memory_sizes(self, site: Site) -> TargetSizes:
        points: Sequence[Reflector] = getattr(self, "points", [self])  # `parts` would validate each again
        elevations = {point.place(*site)[1] for point in points}
        maps = 1 if is_one_row(site.tx_array, site.rx_array) else len(elevations)
        return TargetSizes(len(points), 3 if self.frame.is_wideband else 1, maps)

    def working_entries(self, site: Site) -> int:
        return 0

    def aims(self, site: Site) -> list[tuple[float, float]]:
        return [(part.aim_deg(site), part.place(*site)[1]) for part in self.parts()]

    def check(self, site: Site) -> None:
        super().check(site)
        places = [part.place(*site) for part in self.parts()]
        warn_of_aliases(site, min((elevation for _, elevation, _ in places), key=abs))
        if outside := [azimuth for azimuth, _, _ in places if abs(azimuth) > _sector_deg(site) / 2]:
            warn(f"A target at {outside[0]:g} degrees is outside the estimator's sector_deg, and cannot be found.")


def _sector_deg(site: Site) -> float:
    """What the estimator searches."""
    return getattr(site.station.estimator, "sector_deg", 180)


def warn_of_aliases(site: Site, elevation_deg: float) -> None:
    """Warn if the searched sector holds two directions that the arrays cannot tell apart."""
    if not _sees_azimuth(site):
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


@dataclass(frozen=True, kw_only=True)
class PointTarget(_FarPoints, FarPoint, ParametricTarget):
    """One reflection of the given gain and an unknown phase, whose azimuth is estimated.

    The beams are designed for `prior_azimuth_deg`, which by default is the true one.
    """

    prior_azimuth_deg: Annotated[float, Field(gt=-90, lt=90), NotBoolean] | None = None

    def aim_deg(self, site: Site) -> float:
        return super().aim_deg(site) if self.prior_azimuth_deg is None else self.prior_azimuth_deg


@dataclass(frozen=True, kw_only=True)
class MultiTarget(_FarPoints):
    """Several point targets, estimated together. Those of `points` that give no gain take the target's own.

    The beams are designed for each trial's true amplitudes, phases included.
    """

    points: Annotated[tuple[Instance[Scatterer], ...], BeforeValidator(_any_scatterers)]

    def conflicts(self) -> Iterator[Fault]:
        yield from super().conflicts()
        if any(
            (self.azimuth_deg, self.elevation_deg, self.range_m, self.position_m, self.velocity_mps, self.heading_deg)
        ):
            yield Fault("points", "each gives its own place and motion; leave out that of the target")

    def _early_gaps(self) -> Iterator[Fault]:
        return iter(())  # its points have the ranges

    def parts(self) -> Sequence[Any]:
        shared = {key: getattr(self, key) for key in self.gain_keys}
        points = (point if point.gain_keys or not shared else replace(point, **shared) for point in self.points)
        return [point.within(self.surroundings) for point in points]

    def check(self, site: Site) -> None:
        super().check(site)
        if self.gain_keys and all(point.gain_keys for point in self.points):
            message = f"target.{self.gain_keys[0]} has no effect, as each of the points gives its own gain."
            warn(message)
