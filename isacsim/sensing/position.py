"""The position that follows from a target's estimated parameters, with its error and its bounds in m^2."""

from collections.abc import Mapping, Sequence

import numpy as np

from isacsim.channels.geometry import unit_vectors
from isacsim.common.units import RealArray
from isacsim.sensing.matching import Matching
from isacsim.sensing.response import Unknown

_UNITS = {"azimuth": "rad", "elevation": "rad", "range": "m", "x": "m", "y": "m", "z": "m"}


def position_figures(
    unknowns: Sequence[Sequence[Unknown]], elevation_deg: RealArray, bounds: Mapping[str, RealArray], matching: Matching
) -> dict[str, float]:
    """The columns `position_*`, as means over the reflectors, if they have an azimuth and a range, or x and y.

    Args:
        unknowns: Each reflector's parameters, with their true values.
        elevation_deg: The true elevations [reflectors]. One that is not estimated adds no error.
        bounds: By column, the CRBs [reflectors, parameters].
        matching: The errors of the estimates.
    """
    at = {each.name: index for index, each in enumerate(unknowns[0]) if _UNITS.get(each.name) == each.unit}
    truth = np.array([[each.value for each in own] for own in unknowns], float)
    slopes = np.zeros_like(truth)  # the length of the position's derivative by each parameter. They are orthogonal
    if {"azimuth", "range"} <= at.keys() and (ranges := truth[:, at["range"]]).all():
        lengths = {"azimuth": ranges * np.cos(np.radians(elevation_deg)), "elevation": ranges, "range": 1.0}
        ends = truth[matching.reflectors], truth[matching.reflectors] + matching.errors
        misses = np.subtract(*(_from_polar(values, at, elevation_deg[matching.reflectors]) for values in ends))
    elif {"x", "y"} <= at.keys():
        lengths = dict.fromkeys("xyz", 1.0)
        misses = matching.errors[:, [at[name] for name in lengths if name in at]].T
    else:
        return {}
    for name in lengths.keys() & at.keys():
        slopes[:, at[name]] = lengths[name]
    counted = slopes.any(axis=0)
    figures = {column: (slopes**2)[:, counted] * each[:, counted] for column, each in bounds.items()}
    if misses.size:
        figures["mse"] = misses.T**2
    return {f"position_{column}": float(each.sum(axis=1).mean()) for column, each in figures.items()}


def _from_polar(values: RealArray, at: Mapping[str, int], elevation_deg: RealArray) -> RealArray:
    """The positions [3, n] of parameters [n, parameters], whose columns are `at` these indices."""
    if "elevation" in at:
        elevation_deg = np.degrees(values[:, at["elevation"]])
    return values[:, at["range"]] * unit_vectors(np.degrees(values[:, at["azimuth"]]), elevation_deg)
