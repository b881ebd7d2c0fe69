"""A reflector whose place is known only to within intervals: moving it within them, and quadrature over them."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from isacsim.channels.geometry import unit_vectors
from isacsim.common.errors import InputError
from isacsim.common.quadrature import arc_through, gauss_legendre, node_count
from isacsim.nodes.site import Site
from isacsim.nodes.targets.reflector import UNCERTAINTY_KEYS, Reflector

AnyReflector = TypeVar("AnyReflector", bound=Reflector)
Frozen = TypeVar("Frozen")
Offsets = Mapping[str, float]  # from the centre along some of the axes of `half_widths`, in their units

_SAMPLES = 9  # along an interval, to measure how far it turns the steering vector


def half_widths(part: Reflector) -> dict[str, float]:
    """The half-width along each axis that has one: azimuth, elevation, range or x and y, and velocity."""
    widths = {"azimuth": part.uncertainty_deg, "elevation": part.uncertainty_elevation_deg}
    widths |= dict.fromkeys(("range",) if part.position_m is None else ("x", "y"), part.uncertainty_m)
    widths["velocity"] = part.uncertainty_mps
    return {axis: width for axis, width in widths.items() if width}


def changed(part: Frozen, **values: Any) -> Frozen:
    """A copy with these values. Unlike `dataclasses.replace`, it needs no constructor, which may be the user's own."""
    other = copy.copy(part)
    for name in list(vars(other)):
        if isinstance(getattr(type(part), name, None), cached_property):
            del vars(other)[name]
    vars(other).update(values)
    return other


def moved(part: AnyReflector, site: Site, offsets: Offsets) -> AnyReflector:
    """The reflector at these offsets from its centre, with half-widths of 0: its place is now certain."""
    if not half_widths(part):
        return part
    values: dict[str, Any] = {key: 0.0 for key in UNCERTAINTY_KEYS if getattr(part, key)}
    values["velocity_mps"] = part.velocity_mps + offsets.get("velocity", 0.0)
    turn_deg = offsets.get("azimuth", 0.0), offsets.get("elevation", 0.0)
    if part.position_m is None:
        values |= {"azimuth_deg": part.azimuth_deg + turn_deg[0], "elevation_deg": part.elevation_deg + turn_deg[1]}
        values["range_m"] = part.range_m and part.range_m + offsets.get("range", 0.0)
        return changed(part, **values)
    x, y, z = part.position_m
    shifted = changed(part, **values, position_m=(x + offsets.get("x", 0.0), y + offsets.get("y", 0.0), z))
    if not any(turn_deg):
        return shifted
    azimuth_deg, elevation_deg, range_m = shifted.place(*site)
    towards = unit_vectors(azimuth_deg + turn_deg[0] + site.station.bearing_deg, elevation_deg + turn_deg[1])
    return changed(shifted, position_m=tuple((np.array(site.position_m) + (range_m or 0.0) * towards).tolist()))


def drawn_within(part: AnyReflector, site: Site, rng: np.random.Generator) -> AnyReflector:
    """The reflector at a place drawn uniformly within its intervals.

    Each axis has its own random number, so a trial keeps its relative place while a half-width is swept.
    """
    fractions = dict(zip(("azimuth", "elevation", "range", "x", "y", "velocity"), rng.uniform(-1, 1, 6), strict=True))
    return moved(part, site, {axis: float(fractions[axis]) * width for axis, width in half_widths(part).items()})


def extremes(part: AnyReflector, site: Site) -> list[AnyReflector]:
    """The reflector at every place where its angles, its range or its speed may be least or greatest."""
    widths = half_widths(part)
    turning_points = {"elevation": -part.place(*site)[1]}
    if part.position_m is not None:
        turning_points |= dict(zip("xy", np.subtract(site.position_m, part.position_m).tolist(), strict=False))
    choices = [
        sorted({-width, width, min(max(turning_points.get(axis, width), -width), width)})
        for axis, width in widths.items()
    ]
    return [moved(part, site, dict(zip(widths, offsets, strict=True))) for offsets in itertools.product(*choices)]


def angular_half_widths_deg(part: Reflector, site: Site) -> tuple[float, float]:
    """How far its azimuth and its elevation may lie from those of its centre."""
    offsets = np.array([each.place(*site)[:2] for each in extremes(part, site)]) - part.place(*site)[:2]
    azimuth_deg, elevation_deg = abs((offsets + 180) % 360 - 180).max(axis=0).round(9).tolist()
    return azimuth_deg, elevation_deg


def check_intervals(part: Reflector, site: Site) -> None:
    """Refuse an uncertainty in metres that has no range to apply to, or that reaches the station."""
    if not part.uncertainty_m:
        return
    if part.position_m is None and not part.range_m:
        raise InputError("The target's uncertainty_m needs a range_m or a position_m.")
    if min(each.place(*site)[2] or 0.0 for each in extremes(part, site)) <= 1e-9:
        raise InputError(f"The target's uncertainty_m of {part.uncertainty_m:g} reaches the base station. Lower it.")


def node_counts(part: Reflector, site: Site, axes: Mapping[str, float]) -> dict[str, int]:
    """How many nodes a quadrature needs along each of these `axes`, given with their half-widths."""
    arcs = {}
    for axis, width in axes.items():
        places = [moved(part, site, {axis: offset}).place(*site) for offset in np.linspace(-width, width, _SAMPLES)]
        arcs[axis] = arc_through(site.tx_array.positions, unit_vectors(*np.transpose([each[:2] for each in places])))
    turning = sum(arc > 1e-9 for arc in arcs.values())
    return {axis: node_count(arc, turning) for axis, arc in arcs.items()}


def quadrature(part: AnyReflector, site: Site, axes: Mapping[str, float]) -> Iterator[tuple[float, AnyReflector]]:
    """Weights that add up to 1, each with the reflector at a Gauss-Legendre node of these `axes`."""
    rules = [zip(*gauss_legendre(count), strict=True) for count in node_counts(part, site, axes).values()]
    for node in itertools.product(*rules):
        offsets = {axis: float(fraction) * axes[axis] for axis, (fraction, _) in zip(axes, node, strict=True)}
        yield math.prod(float(weight) / 2 for _, weight in node), moved(part, site, offsets)
