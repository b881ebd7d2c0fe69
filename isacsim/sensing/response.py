"""How a reflector's response depends on its unknowns. Criteria, bounds and estimates all follow from this."""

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
from isacsim.sensing.apertures import is_flat, sine_period
from isacsim.sensing.axis import Axis

SectorDeg = Annotated[float, Field(gt=0, le=180), NotBoolean]


class Ray(NamedTuple):
    """One term b a^H of a response, with a column for each of n values of the unknowns.

    In an OFDM frame it may also have a factor for each subcarrier, and one for each symbol.
    """

    rx: ComplexArray  # b [rx_antennas, n]
    tx: ComplexArray  # a [tx_antennas, n]
    frequency: ComplexArray | None = None  # [subcarriers, n]
    time: ComplexArray | None = None  # [length, n]


class Unknown(NamedTuple):
    """A real quantity that is estimated. The complex amplitude is unknown too, and needs no entry."""

    name: str
    unit: str  # "rad" is shown in degrees
    value: float  # the truth, which no estimator gets
    grid: ArrayLike  # where the estimator looks, rising, with several values to a peak's width
    weight: float = 1.0  # of its variance in the precoder's criterion
    assumed: float | None = None  # the value that beams are designed for, if not the true one
    cell: float = np.nan  # its resolution; that of an azimuth is the one at boresight


Response = Callable[..., Sequence[Ray]]
Derivatives = Callable[..., Sequence[Sequence[Ray]]]


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """One reflector of amplitude 1: G = sum b a^H over `response(*values)`, for arrays [n] of each unknown's values.

    `derivatives(*values)` gives the rays of dG by each unknown. With `in_sine`, the response is smooth in the sine of
    the first unknown. `periods` has, by name, the change in an unknown or in that sine after which it repeats.
    """

    names: tuple[str, ...]
    grids: tuple[RealArray, ...]
    response: Response
    derivatives: Derivatives
    elevation_deg: float | None = None  # of a plane wave, whose azimuth is read at that elevation
    cells: tuple[float, ...] = ()
    in_sine: bool = False
    periods: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """Where each unknown is searched."""
        return tuple(
            Axis.between(grid[0], grid[-1], self.periods.get(name, math.inf), self.in_sine and index == 0)
            for index, (name, grid) in enumerate(zip(self.names, self.grids, strict=True))
        )

    def as_plane_wave(self, tx: AntennaArray, rx: AntennaArray, elevation_deg: float) -> "ResponseModel":
        """This model, knowing that it is a plane wave at this elevation between these arrays."""
        in_sine = self.names[0] == "azimuth" and is_flat(tx, rx)
        periods = {"azimuth": sine_period((tx, rx), elevation_deg)} if in_sine else {}
        return replace(self, elevation_deg=elevation_deg, in_sine=in_sine, periods={**self.periods, **periods})

    def in_sector(self, sector_deg: float) -> "ResponseModel":
        """With its azimuths limited to a sector of this full width around boresight."""
        if sector_deg == 180 or "azimuth" not in self.names:
            return self
        edge = math.radians(sector_deg / 2)
        if (model := self._between_azimuths(-edge, edge)) is None:
            raise InputError(f"The target's grid of azimuths lies outside a sector_deg of {sector_deg:g}.")
        return model

    def outside_sector(self, sector_deg: float) -> list["ResponseModel"]:
        """A model for each side of that sector, as far as it holds directions that have no alias within."""
        if self.names[0] != "azimuth":
            return []
        edge, axis = math.radians(sector_deg / 2), self.axes[0]
        last = math.asin(axis.high) if axis.is_sine else axis.high
        sides = [(-last, -edge), (edge, last)] if last > edge + 1e-6 else []
        return [model for side in sides if (model := self._between_azimuths(*side))]

    def _between_azimuths(self, first: float, last: float) -> "ResponseModel | None":
        grids = dict(zip(self.names, self.grids, strict=True))
        grids["azimuth"] = np.unique(np.clip(grids["azimuth"], first, last))
        return replace(self, grids=tuple(grids.values())) if len(grids["azimuth"]) > 1 else None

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


def plane_wave(tx: AntennaArray, rx: AntennaArray, azimuth: RealArray, elevation_deg: float) -> list[Ray]:
    """The response of a far reflector, for azimuths [n] in radians."""
    angles = np.degrees(azimuth), elevation_deg
    return [Ray(rx.response(*angles), tx.steering(*angles))]


def plane_wave_derivatives(
    tx: AntennaArray, rx: AntennaArray, azimuth: RealArray, elevation_deg: float
) -> list[list[Ray]]:
    """b' a^H + b a'^H, by the azimuth."""
    angles, (ray,) = (np.degrees(azimuth), elevation_deg), plane_wave(tx, rx, azimuth, elevation_deg)
    return [[ray._replace(rx=rx.response_derivative(*angles)), ray._replace(tx=tx.response_derivative(*angles).conj())]]


def central_differences(response: Response, values: Sequence[RealArray], steps: RealArray) -> list[list[Ray]]:
    """The derivatives of any response, to about nine digits. `steps` are the spacings of the unknowns' grids."""
    rays, derivatives = response(*values), []
    for index, step in enumerate(1e-4 * steps):
        above, below = (
            response(*(value + shift * (place == index) for place, value in enumerate(values)))
            for shift in (step, -step)
        )
        terms = [
            ray._replace(**{factor: (getattr(high, factor) - getattr(low, factor)) / (2 * step)})
            for ray, high, low in zip(rays, above, below, strict=True)
            for factor in Ray._fields
            if getattr(ray, factor) is not None
        ]
        derivatives.append(terms)
    return derivatives
