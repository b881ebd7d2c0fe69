"""The echo of a point in the far field, as a function of its direction, range and velocity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.units import RealArray
from isacsim.link.frame import Frame
from isacsim.sensing.apertures import aperture, is_flat, sine_period, vertical_aperture
from isacsim.sensing.patterns import azimuth_grid
from isacsim.sensing.response import Ray, ResponseModel

_STEEPEST_DEG = 89.0  # at the zenith itself, an azimuth has no meaning


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """G = b a^H exp(-j 2 pi f 2 d / c) exp(+j 2 pi t 2 v / lambda), on the subcarrier f at the time t.

    Its parameters are the azimuth in radians; the elevation, if `elevation_deg` is None; and with subcarriers the range
    d and the radial velocity v. It holds no true value of these, so an estimator may have it. Arrays of one column
    cannot estimate the azimuth, which is then `fixed_azimuth` and no parameter.
    """

    tx: AntennaArray
    rx: AntennaArray
    frame: Frame
    wavelength_m: float
    elevation_deg: float | None
    fixed_azimuth: float | None = None

    @cached_property
    def _shifts(self) -> dict[str, np.ndarray]:
        """For the range and the velocity: the factor of a `Ray` that it turns, and that factor's phase per unit."""
        if not self.frame.is_wideband:
            return {}
        return {"frequency": self.frame.range_rates, "time": self.frame.velocity_rates(self.wavelength_m)}

    def response(self, *values: RealArray) -> list[Ray]:
        """The one ray of G, for arrays [n] of each parameter's values."""
        angles = self._angles_deg(values)
        shifted = zip(self._shifts.items(), values[-2:], strict=False)
        factors = {factor: np.exp(rates * value) for (factor, rates), value in shifted}
        return [Ray(self.rx.response(*angles), self.tx.steering(*angles), **factors)]

    def derivatives(self, *values: RealArray) -> list[list[Ray]]:
        """The rays of dG by each parameter. By an angle they are b' a^H and b a'^H."""
        (ray,), angles = self.response(*values), self._angles_deg(values)
        turns = []
        if self.fixed_azimuth is None:
            turns.append((self.rx.response_derivative(*angles), self.tx.response_derivative(*angles)))
        if self.elevation_deg is None:
            turns.append((self.rx.elevation_derivative(*angles), self.tx.elevation_derivative(*angles)))
        by_angles = [[ray._replace(rx=rx), ray._replace(tx=tx.conj())] for rx, tx in turns]
        by_shifts = [[ray._replace(**{factor: rates * getattr(ray, factor)})] for factor, rates in self._shifts.items()]
        return by_angles + by_shifts

    def _angles_deg(self, values: tuple[RealArray, ...]) -> tuple[RealArray, RealArray | float]:
        remaining = iter(values)
        azimuth = next(remaining) if self.fixed_azimuth is None else np.full(len(values[0]), self.fixed_azimuth)
        return np.degrees(azimuth), np.degrees(next(remaining)) if self.elevation_deg is None else self.elevation_deg

    @property
    def cells(self) -> dict[str, float]:
        """The resolution of each parameter, by name. Those of the angles hold at boresight."""
        cells = {}
        if self.fixed_azimuth is None:
            cells["azimuth"] = 1 / max(aperture(self.tx), aperture(self.rx), 1e-9)
        if self.elevation_deg is None:
            cells["elevation"] = 1 / max(vertical_aperture(self.tx), vertical_aperture(self.rx))
        if self._shifts:
            cells |= {"range": self.frame.range_cell_m, "velocity": self.frame.velocity_cell_mps(self.wavelength_m)}
        return cells

    @property
    def grids(self) -> dict[str, RealArray]:
        """Rising values that span each parameter, by name. With subcarriers there are two to a resolution cell."""
        frame, cells, grids = self.frame, self.cells, {}
        if self._shifts:
            sines = np.linspace(-1, 1, 2 * max(4, math.ceil(2 * (aperture(self.tx) + aperture(self.rx)))) + 1)
            grids["azimuth"] = np.arcsin(sines)
            grids["range"] = np.arange(-1, 2 * frame.max_range_m / cells["range"] + 2) * cells["range"] / 2
            grids["velocity"] = np.arange(-frame.length, frame.length + 1) * cells["velocity"] / 2
        else:
            grids["azimuth"] = np.radians(azimuth_grid(self.tx, self.rx))
        if self.elevation_deg is None:
            each_side = max(4, math.ceil((3 if self._shifts else 12) / cells["elevation"]))
            grids["elevation"] = np.radians(np.linspace(-_STEEPEST_DEG, _STEEPEST_DEG, 2 * each_side + 1))
        return {name: grids[name] for name in cells}

    def model(self) -> ResponseModel:
        """What an estimator searches for."""
        grids, cells = tuple(self.grids.values()), self.cells
        plain = ResponseModel(tuple(cells), grids, self.response, self.derivatives, cells=tuple(cells.values()))
        return self.with_geometry(plain)

    def with_geometry(self, model: ResponseModel) -> ResponseModel:
        """A model of this wave, told its elevation and after what change each parameter's response repeats."""
        in_sine = model.names[0] == "azimuth" and is_flat(self.tx, self.rx)
        periods = {}
        if in_sine and self.elevation_deg is not None:
            periods["azimuth"] = sine_period((self.tx, self.rx), self.elevation_deg)
        if self._shifts:
            periods["range"] = self.frame.subcarriers * self.frame.range_cell_m
            periods["velocity"] = 2 * self.frame.max_velocity_mps(self.wavelength_m)
        return replace(model, elevation_deg=self.elevation_deg, in_sine=in_sine, periods=periods, is_plane_wave=True)
