"""How a reflector's response depends on its parameters. Criteria, bounds and estimates all follow from this."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from isacsim.channels.arrays import AntennaArray
from isacsim.common.blocks import blocks
from isacsim.common.checked import NotBoolean
from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray, RealArray
from isacsim.link.frame import Frame
from isacsim.sensing.axis import Axis

SectorDeg = Annotated[float, Field(gt=0, le=180), NotBoolean]
Intervals = Mapping[str, tuple[float, float]]  # the ends of some parameters' intervals, by name


class Ray(NamedTuple):
    """One term b a^H of a response G, with a column for each of n values of the parameters.

    Args:
        rx: The receive steering vectors b, [rx_antennas, n].
        tx: The transmit steering vectors a, [tx_antennas, n].
        frequency: With subcarriers, a factor for each of them, as from a delay, [subcarriers, n].
        time: With subcarriers, a factor for each symbol, as from a Doppler shift, [length, n].
    """

    rx: ComplexArray
    tx: ComplexArray
    frequency: ComplexArray | None = None
    time: ComplexArray | None = None


class Unknown(NamedTuple):
    """A real parameter of a target that is estimated. The complex amplitude is unknown too, and needs no entry.

    Args:
        name: Its name in columns and figures, of letters, digits and underscores.
        unit: The unit of all values here. "rad" is shown in degrees.
        value: The true value, which no estimator gets.
        grid: The rising values [n] at which the estimator looks, with several to the width of a peak.
        weight: The weight of its variance in the precoder's criterion.
        assumed: The value for which the beams are designed; by default the true one.
        cell: Its resolution; for an azimuth, that at boresight.
    """

    name: str
    unit: str
    value: float
    grid: ArrayLike
    weight: float = 1.0
    assumed: float | None = None
    cell: float = np.nan


Response = Callable[..., Sequence[Ray]]
Derivatives = Callable[..., Sequence[Sequence[Ray]]]


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """One reflector of amplitude 1: G = sum b a^H over `response(*values)`, for arrays [n] of each parameter's values.

    `derivatives(*values)` gives the rays of dG by each parameter. With `in_sine`, the response is smooth in the sine of
    the first parameter. `periods` has, by name, the change in a parameter or in that sine after which it repeats.
    Where something is known of the target, the `grids` span only that, and `whole` is the uncut model.
    """

    names: tuple[str, ...]
    grids: tuple[RealArray, ...]
    response: Response
    derivatives: Derivatives
    elevation_deg: float | None = None  # at which a plane wave's azimuth is read, unless the elevation is a parameter
    cells: tuple[float, ...] = ()
    in_sine: bool = False
    periods: Mapping[str, float] = field(default_factory=dict)
    is_plane_wave: bool = False
    whole: "ResponseModel | None" = None

    @property
    def angles(self) -> tuple[str, ...]:
        """The names of a plane wave's angles, which are its first parameters."""
        return tuple(name for name in self.names if name in ("azimuth", "elevation") and self.is_plane_wave)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """Where each parameter is searched."""
        return tuple(
            Axis.between(grid[0], grid[-1], self.periods.get(name, math.inf), self.in_sine and index == 0)
            for index, (name, grid) in enumerate(zip(self.names, self.grids, strict=True))
        )

    @property
    def intervals(self) -> Intervals:
        """The ends of each grid."""
        return {name: (grid[0], grid[-1]) for name, grid in zip(self.names, self.grids, strict=True)}

    def within(self, intervals: Intervals) -> "ResponseModel":
        """With its grids cut to these intervals. Raises `InputError` if nothing of one is left."""
        grids = dict(zip(self.names, self.grids, strict=True))
        for name in grids.keys() & intervals.keys():
            grids[name] = np.unique(np.clip(grids[name], *intervals[name]))
            if len(grids[name]) < 2:
                raise InputError(f"The target's {name} lies outside what is searched. Widen the sector_deg.")
        if all(map(np.array_equal, grids.values(), self.grids)):
            return self
        return replace(self, grids=tuple(grids.values()), whole=self.whole or self)

    def in_sector(self, sector_deg: float) -> "ResponseModel":
        """With its azimuths limited to a sector of this full width around boresight."""
        edge = math.radians(sector_deg / 2)
        return self if sector_deg == 180 else self.within({"azimuth": (-edge, edge)})

    def outside(self) -> list["ResponseModel"]:
        """Models for the directions of `whole` that this one leaves out, as far as they have no alias within."""
        whole, sides = self.whole or self, []
        inside: dict[str, tuple[float, float]] = {}
        for name, axis in zip(self.angles, whole.axes, strict=False):
            first, last = np.arcsin([axis.low, axis.high]) if axis.is_sine else (axis.low, axis.high)
            low, high = self.intervals[name]
            sides += [inside | {name: side} for side in ((first, low), (high, last)) if side[1] > side[0] + 1e-6]
            inside[name] = low, high
        return [whole.within(side) for side in sides]

    @cached_property
    def resolutions(self) -> RealArray:
        """Each parameter's cell, or where none is stated four spacings of its grid."""
        cells = np.array(self.cells or np.full(len(self.names), np.nan), float)
        return np.where(cells > 0, cells, 4 * (self.whole or self).steps)

    @cached_property
    def steps(self) -> RealArray:
        """The median spacing of each grid."""
        return np.array([np.median(np.diff(grid)) for grid in self.grids])


def static_response(
    tx: AntennaArray, rx: AntennaArray, frame: Frame, azimuth_deg: Any, elevation_deg: Any, range_m: Any, alpha: Any
) -> ComplexArray:
    """G [..., rx_antennas, tx_antennas] of far scatterers that stand still, with the amplitudes alpha [scatterers]."""
    scatterers = np.stack(np.broadcast_arrays(azimuth_deg, elevation_deg, range_m, alpha)[:3])
    response = np.zeros((frame.subcarriers, rx.size, tx.size), complex)
    for some in blocks(np.arange(len(alpha)), frame.subcarriers + rx.size + tx.size):
        *angles, ranges = scatterers[:, some]
        received, sent = rx.response(*angles), tx.response(*angles)
        weights = alpha[some] * np.exp(frame.range_rates * ranges)  # [subcarriers, scatterers]
        for band in blocks(np.arange(frame.subcarriers), received.size + rx.size * tx.size):
            response[band] += (received * weights[band, None]) @ sent.T
    return response.reshape(*frame.band_shape, rx.size, tx.size)


def are_shifted(rays: Sequence[Ray]) -> bool:
    """Whether any of the rays has a delay or a Doppler shift."""
    return any(ray.frequency is not None or ray.time is not None for ray in rays)


def central_differences(response: Response, values: Sequence[RealArray], steps: RealArray) -> list[list[Ray]]:
    """The derivatives of any response, to about nine digits. `steps` are the spacings of the parameters' grids."""
    rays, derivatives = response(*values), []
    for index, step in enumerate(1e-4 * steps):
        above, below = (
            response(*values[:index], values[index] + shift, *values[index + 1 :]) for shift in (step, -step)
        )
        terms = [
            ray._replace(**{factor: (getattr(high, factor) - getattr(low, factor)) / (2 * step)})
            for ray, high, low in zip(rays, above, below, strict=True)
            for factor in Ray._fields
            if getattr(ray, factor) is not None
        ]
        derivatives.append(terms)
    return derivatives
