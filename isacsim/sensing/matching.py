"""Pairing estimates, which come in any order, with the reflectors that they are of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isacsim.common.errors import InputError
from isacsim.common.units import RealArray
from isacsim.sensing.echo import Estimate
from isacsim.sensing.response import ResponseModel


class Matching(NamedTuple):
    """The estimates that pair with a reflector."""

    reflectors: NDArray[np.intp]  # the index of each pair's reflector, [pairs]
    errors: RealArray  # estimate minus truth, [pairs, parameters]
    is_near: NDArray[np.bool_]  # whether the estimate is within a resolution cell in every parameter, [pairs]
    unpaired: int  # the number of other estimates


def estimate_of(names: Sequence[str], models: Sequence[ResponseModel], values: Sequence[RealArray]) -> Estimate:
    """The estimate that has a reflector of each of `models`, with these values of the parameters `names`."""
    estimates = dict(zip(names, np.reshape(values, (-1, len(names))).T, strict=True))
    azimuth_deg = np.degrees(estimates.pop("azimuth", np.nan))
    elevations: Any = [model.elevation_deg for model in models]
    if None in elevations:
        elevations = np.degrees(estimates["elevation"]) if "elevation" in models[0].angles else None
    return Estimate(
        azimuth_deg=azimuth_deg.item() if azimuth_deg.size == 1 else azimuth_deg,
        unknowns=estimates,
        elevation_deg=elevations,
    )


def matched(estimate: Estimate, models: Sequence[ResponseModel], truth: RealArray) -> Matching:
    """The pairing of least squared error, with reflectors of the `models` at the values `truth`.

    Errors are counted in the spacings of their grids. A detection pairs only within one cell of each parameter.
    Those of a range or a velocity that wraps are taken the shorter way round.
    """
    estimates = np.array([_as_values(estimate, model) for model in models]).reshape(len(models), -1, truth.shape[1])
    errors = estimates - truth[:, None]
    for index, axis in enumerate(models[0].axes):
        if not axis.is_sine:  # a wrong azimuth is a wrong place, even if it is an alias
            errors[..., index] = axis.shortest(errors[..., index])
    is_near = np.array([_within_a_cell(*each) for each in zip(models, estimates, truth, strict=True)])
    if errors.shape[:2] == (1, 1) and not estimate.detection:
        return Matching(np.zeros(1, int), errors[0], is_near[0], 0)
    from scipy.optimize import linear_sum_assignment

    costs = np.nan_to_num(((errors / models[0].steps) ** 2).sum(axis=-1), nan=1e300, posinf=1e300)
    may_pair = is_near if estimate.detection else np.ones(costs.shape, bool)
    reflectors, chosen = linear_sum_assignment(np.where(may_pair, costs, 1 + costs[may_pair].sum()))
    pairs = reflectors[may_pair[reflectors, chosen]], chosen[may_pair[reflectors, chosen]]
    return Matching(pairs[0], errors[pairs], is_near[pairs], errors.shape[1] - len(pairs[0]))


def count_of(estimate: Estimate) -> int:
    """How many reflectors an estimate holds."""
    return np.size(next(iter(estimate.unknowns.values()), estimate.azimuth_deg))


def in_cell_coordinates(model: ResponseModel, values: RealArray) -> RealArray:
    """The `values` [..., parameters] with each angle as its direction cosine, in which its cell has one size."""
    coordinates, names = np.array(values, float), model.names
    if "azimuth" in names:
        coordinates[..., names.index("azimuth")] = np.sin(values[..., names.index("azimuth")])
    if "elevation" in model.angles:
        elevation = values[..., names.index("elevation")]
        coordinates[..., 0] *= np.cos(elevation)
        coordinates[..., names.index("elevation")] = np.sin(elevation)
    return coordinates


def _within_a_cell(model: ResponseModel, estimates: RealArray, truth: RealArray) -> Any:
    """Which of the estimates [count, parameters] are that near to one reflector."""
    is_near = np.ones(len(estimates), bool)
    differences = in_cell_coordinates(model, estimates) - in_cell_coordinates(model, truth)
    for name, axis, cell, apart in zip(model.names, model.axes, model.resolutions, differences.T, strict=True):
        if name != "azimuth" or axis.period > 2 - 1e-6:  # the two endfires are neighbours, but other aliases are not
            apart = axis.shortest(apart)
        is_near &= ~(abs(apart) > cell)
    return is_near


def _as_values(estimate: Estimate, model: ResponseModel) -> RealArray:
    """The estimates as this model's parameters [count, parameters], with each azimuth read at its elevation."""
    azimuth = np.radians(estimate.azimuth_deg)
    if model.elevation_deg is not None and estimate.elevation_deg is not None:
        # A row of antennas measures cos(elevation) sin(azimuth).
        ratio = np.cos(np.radians(estimate.elevation_deg)) / np.cos(np.radians(model.elevation_deg))
        azimuth = np.where(ratio == 1, azimuth, np.arcsin(np.clip(ratio * np.sin(azimuth), -1, 1)))
    elevation = np.nan if estimate.elevation_deg is None else np.radians(estimate.elevation_deg)
    given = {"azimuth": azimuth, "elevation": elevation, **estimate.unknowns}
    columns = [np.ravel(given.get(name, np.nan)) for name in model.names]
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"The estimate needs as many values of each of {', '.join(model.names)}.")
    return np.transpose(columns)
