"""Point targets in the far field: one, or several."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from isacsim.beamforming.scene import Scene
from isacsim.common.checked import Instance, NotBoolean
from isacsim.common.errors import Fault, InputError, warn
from isacsim.common.plugins import construct
from isacsim.common.units import to_db
from isacsim.nodes.sector import searches_elevations
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Quantity, TargetSizes
from isacsim.nodes.targets.parametric import MOST_COUNTED, ParametricTarget, Physics, Reflectors
from isacsim.nodes.targets.reflector import UNCERTAINTY_KEYS, Reflector, documents_place_and_gain
from isacsim.nodes.targets.search_checks import warn_of_the_search
from isacsim.nodes.targets.uncertainty import changed, extremes
from isacsim.sensing.apertures import is_one_row, sees_azimuth, sees_elevation
from isacsim.sensing.plane_wave import PlaneWave
from isacsim.sensing.response import Intervals, Ray, ResponseModel, Unknown

_UNITS = {"azimuth": "rad", "elevation": "rad", "range": "m", "velocity": "m/s"}


@dataclass(frozen=True, kw_only=True)
class FarPoint(Reflector, Physics):
    """A reflector whose echo is a `PlaneWave`."""

    def unknowns(self, site: Site) -> Sequence[Unknown]:
        azimuth_deg, elevation_deg, range_m = self.place(*site)
        if not (abs(azimuth_deg) < 90 and abs(elevation_deg) < 90):
            raise InputError(
                f"The point target is at an azimuth of {azimuth_deg:g} and an elevation of {elevation_deg:g} degrees. "
                "A flat array cannot tell front from back: put it and any interval within 90 degrees of boresight."
            )
        wave = self._wave(site)
        cells = wave.cells
        if not cells:
            raise InputError("An azimuth cannot be estimated with a single column of antennas. Add more.")
        truth = {"azimuth": np.radians(azimuth_deg), "elevation": np.radians(elevation_deg)}
        truth |= {"range": range_m or 0.0, "velocity": self.velocity_mps}
        assumed = {"azimuth": np.radians(self.aim_deg(site))}
        # Several variances are each counted in their resolution cell, so that they can be added.
        weights = {name: cell**-2 if len(cells) > 1 else 1.0 for name, cell in cells.items()}
        return [
            Unknown(name, _UNITS[name], truth[name], grid, weights[name], assumed.get(name), cells[name])
            for name, grid in wave.grids.items()
        ]

    def response(self, site: Site, *values: Any) -> Sequence[Ray]:
        return self._wave(site).response(*values)

    def derivatives(self, site: Site, *values: Any) -> Sequence[Sequence[Ray]]:
        if self._overrides("response"):
            return super().derivatives(site, *values)
        return self._wave(site).derivatives(*values)

    def model(self, site: Site) -> ResponseModel:
        model, wave = super().model(site), self._wave(site)
        if self._overrides("response"):
            return model
        derivatives = model.derivatives if self._overrides("derivatives") else wave.derivatives
        return wave.with_geometry(replace(model, response=wave.response, derivatives=derivatives))

    def aim_deg(self, site: Site) -> float:
        """The azimuth in degrees for which the station of this `site` designs its beams."""
        return self.place(*site)[0]

    def _wave(self, site: Site) -> PlaneWave:
        azimuth_deg, elevation_deg, _ = self.place(*site)
        fixed_azimuth = None if sees_azimuth(site.tx_array, site.rx_array) else np.radians(azimuth_deg)
        known_deg = None if self._has_unknown_elevation(site) else elevation_deg
        return PlaneWave(site.tx_array, site.rx_array, self.frame, site.wavelength_m, known_deg, fixed_azimuth)

    def intervals(self, site: Site) -> Intervals:
        intervals = dict(super().intervals(site))
        if "azimuth" in intervals and is_one_row(site.tx_array, site.rx_array):
            # A row reads cos(elevation) sin(azimuth), at the elevation of the centre.
            azimuth, elevation = np.radians([each.place(*site)[:2] for each in extremes(self, site)]).T
            sines = np.cos(elevation) * np.sin(azimuth) / math.cos(math.radians(self.place(*site)[1]))
            low, high = np.arcsin(np.clip([sines.min(), sines.max()], -1, 1)).tolist()
            intervals["azimuth"] = low, high
        return intervals

    @property
    def _has_uncertain_elevation(self) -> bool:
        """Whether it has an uncertainty that bears on the elevation, even one of 0."""
        return self.uncertainty_elevation_deg is not None or bool(self.position_m and self.uncertainty_m is not None)

    def _has_unknown_elevation(self, site: Site) -> bool:
        """Whether the elevation is estimated: if the arrays can see it, and the estimator is not told it."""
        if not (searches_elevations(site.station) or self._has_uncertain_elevation):
            return False
        return self._has_plain_physics and sees_elevation(site.tx_array, site.rx_array)

    @property
    def _has_plain_physics(self) -> bool:
        return not any(self._overrides(method) for method in ("unknowns", "response", "derivatives"))

    def _overrides(self, method: str) -> bool:
        """Whether a subclass has its own version of this method, and so other physics."""
        return getattr(type(self), method) is not getattr(FarPoint, method)


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class Scatterer(FarPoint):
    """One of the `points` of a `MultiTarget`, or of the listed `scatterers` of an `ExtendedTarget`.

    Args:
        <place and gain>
        phase_deg: The phase of its amplitude, in degrees. By default each trial draws a new one.
    """

    phase_deg: Annotated[float, Field(ge=-360, le=360), NotBoolean] | None = None

    @property
    def _must_be_complete(self) -> bool:
        return bool(self.gain_keys)  # otherwise its target may give the gain


def listed_scatterers(given: Any, wanted: str = "a list") -> tuple[Scatterer, ...]:
    """Scatterers from a list of them, or of tables of their keys."""
    if not (isinstance(given, list | tuple) and given and all(isinstance(item, Scatterer | Mapping) for item in given)):
        raise ValueError(f"should be {wanted} of scatterers such as {{azimuth_deg = 10, gain_db = -20}}")
    return tuple(construct(Scatterer, item) if isinstance(item, Mapping) else item for item in given)


def _any_scatterers(given: Any) -> tuple[Scatterer, ...]:
    """As `listed_scatterers`, but the list may be empty."""
    return () if isinstance(given, list | tuple) and not given else listed_scatterers(given)


@dataclass(frozen=True, kw_only=True)
class _FarPoints(Reflectors):
    """What one and several point targets share."""

    def quantities(self, site: Site) -> list[Quantity]:
        """What is estimated at this `site`. The azimuth comes first, even where the arrays cannot see it."""
        return list(dict.fromkeys([Quantity("azimuth", "rad"), *super().quantities(site)]))

    def sensing_streams(self, tx_antennas: int, users: int) -> int:
        return min(tx_antennas, users + 2 * len(self.parts()))

    def memory_sizes(self, site: Site) -> TargetSizes:
        points: Sequence[Any] = getattr(self, "points", [self])  # `parts` would validate each again
        elevations = {point.place(*site)[1] for point in points}
        maps = 1 if is_one_row(site.tx_array, site.rx_array) else len(elevations)
        cells = (self.parts() if len(points) <= MOST_COUNTED else points)[0].within(self.surroundings)._wave(site).cells
        if "elevation" in cells:  # a map for each of its nodes
            maps = 2 + math.ceil((6 if self.frame.is_wideband else 18) / cells["elevation"])
        return self._with_criterion_sizes(TargetSizes(len(points), len(cells), maps), site)

    def models_without_knowledge(self, site: Site) -> tuple[ResponseModel, ...]:
        if not all(part._has_plain_physics for part in self.parts()):
            return super().models_without_knowledge(site)
        return (Scatterer().within(self.surroundings)._wave(site).model(),)

    def working_entries(self, site: Site) -> int:
        """None at any `site`, as `memory_sizes` counts the search for plane waves."""
        return 0

    def aims(self, site: Site) -> list[tuple[float, float]]:
        return [(part.aim_deg(site), part.place(*site)[1]) for part in self.parts()]

    def check(self, site: Site) -> None:
        super().check(site)
        warn_of_the_search(self, site)


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class PointTarget(_FarPoints, FarPoint, ParametricTarget):
    """One point in the far field. Its azimuth is estimated, and on subcarriers its range and velocity too.

    On the subcarrier f at the time t, its response is

        G = alpha b a^H exp(-j 2 pi f 2 d / c) exp(+j 2 pi t 2 v / lambda),

    for the steering vectors a and b, the range d and the velocity v. The phase of alpha is new in each trial. The
    beams minimise the weighted Cramér-Rao bound, with the complex alpha unknown. On a planar array, an uncertain
    elevation is estimated too.

    Args:
        <place and gain>
        weights: The weight of each variance in the criterion, by name or in the order azimuth, elevation (if it is
            uncertain), range, velocity. By default each is 1 over the square of its resolution cell.
        prior_azimuth_deg: The azimuth for which the beams are designed, in degrees; by default the true one.

    Example:
        >>> import isacsim
        >>> car = isacsim.PointTarget(azimuth_deg=20, range_m=120, velocity_mps=14, rcs_dbsm=10)
        >>> scenario = isacsim.Scenario(target=car, frame=isacsim.Frame(length=32, subcarriers=96))
        >>> [quantity.name for quantity in scenario.target.quantities(scenario.site)]
        ['azimuth', 'range', 'velocity']
    """

    prior_azimuth_deg: Annotated[float, Field(gt=-90, lt=90), NotBoolean] | None = None

    def conflicts(self) -> Iterator[Fault]:
        yield from super().conflicts()
        if self.prior_azimuth_deg is not None and (self.uncertainty_deg or (self.position_m and self.uncertainty_m)):
            cure = 'for beams aimed at the centre, set base_station.knowledge to "centre"'
            yield Fault("prior_azimuth_deg", f"cannot be given with an uncertain azimuth; {cure}")

    def aim_deg(self, site: Site) -> float:
        return super().aim_deg(site) if self.prior_azimuth_deg is None else self.prior_azimuth_deg


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class MultiTarget(_FarPoints):
    """Several point targets, estimated together. Bounds and errors are means over them.

    A station that knows the truth designs for each trial's true amplitudes, phases included. The points give their own
    places and velocities. The target's own gain and uncertainties are those of each point that gives none.

    Args:
        points: A list of `Scatterer`, or of dictionaries of their arguments.
        weights: The weight of each variance in the criterion, by name or in the order azimuth, elevation (if it is
            uncertain), range, velocity. By default each is 1 over the square of its resolution cell.
        <place and gain>

    Example:
        >>> import isacsim
        >>> target = isacsim.MultiTarget(points=[{"azimuth_deg": -30}, {"azimuth_deg": 10, "gain_db": 0}], gain_db=-6)
        >>> [part.gain_db for part in target.parts()]
        [-6.0, 0.0]
    """

    points: Annotated[tuple[Instance[Scatterer], ...], BeforeValidator(_any_scatterers)]

    def conflicts(self) -> Iterator[Fault]:
        yield from super().conflicts()
        if any(
            (self.azimuth_deg, self.elevation_deg, self.range_m, self.position_m, self.velocity_mps, self.heading_deg)
        ):
            yield Fault("points", "each gives its own place and motion; leave out that of the target")

    @property
    def _must_be_complete(self) -> bool:
        return False  # its points have the ranges

    def parts(self) -> Sequence[Any]:
        """Its points, each with the target's gain and uncertainties unless it gives its own."""
        gain = {key: getattr(self, key) for key in self.gain_keys}
        widths = {key: getattr(self, key) for key in self.uncertainty_keys}
        points = [point if point.gain_keys or not gain else replace(point, **gain) for point in self.points]
        points = [_with_defaults(point, widths) for point in points]
        if any(point._has_uncertain_elevation for point in points):  # all points have the same parameters
            points = [_with_defaults(point, {"uncertainty_elevation_deg": 0.0}) for point in points]
        return [point.within(self.surroundings) for point in points]

    def _with_each_part(self, change: Callable[[Any], Any]) -> Self:
        return changed(self, points=tuple(map(change, self.parts())), **dict.fromkeys(UNCERTAINTY_KEYS))

    def scene(self, site: Site) -> Scene:
        gains_db = [float(to_db(part.sight(*site).gain)) for part in self.parts()]
        return site.station.scene_towards(self.aims(site), gains_db)

    def check(self, site: Site) -> None:
        super().check(site)
        if self.gain_keys and all(point.gain_keys for point in self.points):
            warn(f"target.{self.gain_keys[0]} has no effect, as each of the points gives its own gain.")


def _with_defaults(point: Scatterer, values: Mapping[str, float]) -> Scatterer:
    """The point with those of the `values` that it leaves unset."""
    unset = {key: value for key, value in values.items() if getattr(point, key) is None}
    return changed(point, **unset) if unset else point
