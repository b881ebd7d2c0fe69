"""Pairing estimates, which come in any order, with the reflectors that they are of."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.units import RealArray
from isacsim.sensing.echo import Estimate
from isacsim.sensing.response import ResponseModel


def estimate_of(names: Sequence[str], models: Sequence[ResponseModel], values: Sequence[RealArray]) -> Estimate:
    """The estimate that has a reflector of each of `models`, with these values of the parameters `names`."""
    estimates = dict(zip(names, np.reshape(values, (-1, len(names))).T, strict=True))
    azimuth_deg, elevations = np.degrees(estimates.pop("azimuth", np.nan)), [model.elevation_deg for model in models]
    return Estimate(
        azimuth_deg=azimuth_deg.item() if azimuth_deg.size == 1 else azimuth_deg,
        unknowns=estimates,
        elevation_deg=None if None in elevations else elevations,
    )


def matched_errors(estimate: Estimate, models: Sequence[ResponseModel], truth: RealArray) -> tuple[RealArray, int]:
    """Estimate minus truth [pairs, parameters] for the pairing of least squared error, and how many are unpaired.

    Errors are counted in the spacings of their grids. A detection pairs only within one cell of each parameter.
    Those of a range or a velocity that wraps are taken the shorter way round.
    """
    estimates = np.array([_as_values(estimate, model) for model in models]).reshape(len(models), -1, truth.shape[1])
    errors = estimates - truth[:, None]
    for index, axis in enumerate(models[0].axes):
        if not axis.is_sine:  # a wrong azimuth is a wrong place, even if it is an alias
            errors[..., index] = axis.shortest(errors[..., index])
    if errors.shape[:2] == (1, 1) and not estimate.detection:
        return errors[0], 0
    from scipy.optimize import linear_sum_assignment

    costs = np.nan_to_num(((errors / models[0].steps) ** 2).sum(axis=-1), nan=1e300, posinf=1e300)
    is_near = np.ones(costs.shape, bool)
    if estimate.detection:
        is_near = np.array([_within_a_cell(*each) for each in zip(models, estimates, truth, strict=True)])
    pairs = linear_sum_assignment(np.where(is_near, costs, 1 + costs[is_near].sum()))
    paired = errors[pairs][is_near[pairs]]
    return paired, errors.shape[1] - len(paired)


def count_of(estimate: Estimate) -> int:
    """How many reflectors an estimate holds."""
    return np.size(next(iter(estimate.unknowns.values()), estimate.azimuth_deg))


def _within_a_cell(model: ResponseModel, estimates: RealArray, truth: RealArray) -> Any:
    """Which of the estimates [count, parameters] are that near to one reflector. Azimuths are compared by sine."""
    is_near = np.ones(len(estimates), bool)
    for name, axis, cell, values, true in zip(model.names, model.axes, model.cells, estimates.T, truth, strict=True):
        apart = np.sin(values) - np.sin(true) if name == "azimuth" else values - true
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
    given = {"azimuth": azimuth, **estimate.unknowns}
    columns = [np.ravel(given.get(name, np.nan)) for name in model.names]
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"The estimate needs as many values of each of {', '.join(model.names)}.")
    return np.transpose(columns)
