"""Trying the physics that a user wrote, before a run depends on it."""

from collections.abc import Sequence

import numpy as np

from isacsim.common.units import RealArray
from isacsim.link.frame import Frame
from isacsim.sensing.expansion import joint_root, stacked
from isacsim.sensing.response import Ray, ResponseModel, are_shifted, central_differences


def check_model(model: ResponseModel, truth: RealArray, tx_antennas: int, rx_antennas: int, frame: Frame) -> str | None:
    """What is wrong with a model that a user wrote, tried at the true values [parameters]; None if nothing is."""
    if not model.names or len(set(model.names)) < len(model.names) or not all(map(str.isidentifier, model.names)):
        return f"it needs unknowns with distinct names of letters, digits and underscores (got {model.names})."
    for name, grid, value in zip(model.names, model.grids, truth, strict=True):
        if grid.ndim != 1 or len(grid) < 2 or not (np.diff(grid) > 0).all():
            return f"the grid of {name} must be a list of rising values."
        if not grid[0] <= value <= grid[-1]:
            return f"its {name} is {value:g}, outside its grid from {grid[0]:g} to {grid[-1]:g}. Widen the grid."
    values = np.repeat(truth[:, None], 3, axis=1)
    sizes = rx_antennas, tx_antennas, frame.subcarriers, frame.length
    rays = model.response(*values)
    if fault := _check_rays(rays, sizes):
        return fault
    derivatives = model.derivatives(*values)
    if len(derivatives) != len(model.names):
        return f"derivatives must return a list of rays for each of the {len(model.names)} unknowns."
    if faults := [fault for terms in derivatives if (fault := _check_rays(terms, sizes))]:
        return faults[0]
    cells = dict(zip(model.names, model.cells, strict=True))
    is_shifted = are_shifted(rays)
    if is_shifted and not (frame.is_wideband and all(cells.get(name, np.nan) > 0 for name in ("range", "velocity"))):
        return "factors of frequency and time need subcarriers, and the unknowns range and velocity with their cells."
    expected = central_differences(model.response, list(values), model.steps)
    for name, stated, found, step in zip(model.names, derivatives, expected, model.steps, strict=True):
        difference = _size([*stated, *(ray._replace(rx=-ray.rx) for ray in found)], frame)
        if difference > 1e-3 * _size(found, frame) + 1e-6 * _size(rays, frame) / step:
            return f"its derivative by {name} is not that of its response. Mend it, or leave derivatives out."
    return None


def _check_rays(rays: Sequence[Ray], sizes: Sequence[int]) -> str | None:
    """What is wrong with the type, shapes or values of rays that were computed for three values; None if nothing."""
    wanted = "return a list of Ray(rx, tx), with the shapes [rx_antennas, n] and [tx_antennas, n] for n values."
    if not (rays and all(isinstance(ray, Ray) for ray in rays)):
        return wanted
    factors = [(factor, size) for ray in rays for factor, size in zip(ray, sizes, strict=True) if factor is not None]
    if any(np.shape(factor) != (size, 3) for factor, size in factors):
        return wanted
    if not all(np.isfinite(factor).all() for factor, _ in factors):
        return "its response or a derivative is NaN or infinite at the true values."
    return None


def _size(rays: Sequence[Ray], frame: Frame) -> float:
    """The norm of the rays' sum, at the first of the values."""
    return float(np.linalg.norm(joint_root(*stacked(rays, frame)).sum(axis=-1)))
