"""Antenna arrays, with the element order, patterns and signs of Sionna's `PanelArray`.

An array faces +x, and a grid is centred in the y-z plane. Azimuth runs from +x towards +y, and elevation from
the horizontal upwards. Lengths are in wavelengths, so one array serves any carrier.
"""

import functools
from dataclasses import dataclass
from typing import Any, Literal, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from isacsim.channels import backend
from isacsim.common.checked import Checked, Count, Positive, check_fields
from isacsim.common.errors import Fault, SettingsError
from isacsim.common.units import SPEED_OF_LIGHT, ComplexArray, RealArray

Pattern = Literal["omni", "38.901"]
Polarization = Literal["single", "dual"]

# The element of 3GPP TR 38.901, Table 7.3-1.
_PEAK_GAIN_DB = 8.0
_MAX_ATTENUATION_DB = 30.0
_ATTENUATION_DB_PER_RAD2 = 12 / np.radians(65) ** 2
_NEPERS_PER_DB = np.log(10) / 20

_DIFFERENCE_STEP_DEG = 1e-4


class AntennaArray:
    """Base class of arrays of identical elements that all face +x. Use `LinearArray`, `PlanarArray` or `Array`.

    Single polarisation is vertical. With dual polarisation, all the -45 degree ports come before all the +45 degree
    ones.
    """

    positions: RealArray  # of each port, [size, 3] in wavelengths
    pattern: Pattern
    polarization: Polarization

    @property
    def polarizations(self) -> int:
        """Ports at each position."""
        return 2 if self.polarization == "dual" else 1

    @property
    def size(self) -> int:
        """The number of ports."""
        return len(self.positions)

    @property
    def element_positions(self) -> RealArray:
        """Where each element is, [size / polarizations, 3] in wavelengths. A dual element has two ports."""
        return np.asarray(self.positions)[: self.size // self.polarizations]

    def response(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The array response F exp(+j 2 pi p.r) towards a direction. It is the b of a target's response G = b a^H.

        p is a port's position in wavelengths, r the unit vector towards the direction, and F the element's field
        amplitude for a vertically polarised wave.

        Args:
            azimuth_deg: Azimuth from boresight towards +y, in degrees; a number or [n].
            elevation_deg: Elevation above the horizontal, in degrees; a number or [n].

        Returns:
            A complex array [size] for one direction, or [size, n] for n directions.
        """
        azimuth, elevation = _radians(azimuth_deg, elevation_deg)
        x, y, z = self.positions.T
        path = np.multiply.outer(y, np.cos(elevation) * np.sin(azimuth)) + np.multiply.outer(z, np.sin(elevation))
        if x.any():
            path += np.multiply.outer(x, np.cos(elevation) * np.cos(azimuth))
        amplitude = self.polarizations**-0.5  # cos(45 degrees) on a slanted port
        if self.pattern == "38.901":
            amplitude = amplitude * np.exp(_NEPERS_PER_DB * (_PEAK_GAIN_DB - _attenuation_db(azimuth, elevation)))
        return amplitude * np.exp(2j * np.pi * path)

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The steering vector, which is the conjugate of `response`.

        It is the a of a target's response G = b a^H, and a line-of-sight user's channel h is proportional to it.

        Args:
            azimuth_deg: Azimuth from boresight towards +y, in degrees; a number or [n].
            elevation_deg: Elevation above the horizontal, in degrees; a number or [n].

        Returns:
            A complex array [size] for one direction, or [size, n] for n directions.
        """
        return self.response(azimuth_deg, elevation_deg).conj()

    def response_derivative(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The derivative of `response` with respect to azimuth, per radian.

        For a subclass that overrides `response` but not this method, it is a central difference.

        Args:
            azimuth_deg: Azimuth from boresight towards +y, in degrees; a number or [n].
            elevation_deg: Elevation above the horizontal, in degrees; a number or [n].

        Returns:
            A complex array [size] for one direction, or [size, n] for n directions.
        """
        if has_own(self, "response") and not has_own(self, "response_derivative"):
            centre_deg, step_deg = np.asarray(azimuth_deg, float), _DIFFERENCE_STEP_DEG
            after, before = (self.response(centre_deg + step, elevation_deg) for step in (step_deg, -step_deg))
            return (after - before) / np.radians(2 * step_deg)
        azimuth, elevation = _radians(azimuth_deg, elevation_deg)
        x, y, _ = self.positions.T
        log_derivative = 2j * np.pi * np.multiply.outer(y, np.cos(elevation) * np.cos(azimuth))
        if x.any():
            log_derivative -= 2j * np.pi * np.multiply.outer(x, np.cos(elevation) * np.sin(azimuth))
        if self.pattern == "38.901":
            above_floor = _attenuation_db(azimuth, elevation) < _MAX_ATTENUATION_DB
            log_derivative -= above_floor * 2 * _NEPERS_PER_DB * _ATTENUATION_DB_PER_RAD2 * azimuth
        return log_derivative * self.response(azimuth_deg, elevation_deg)

    def elevation_derivative(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The derivative of `response` with respect to elevation, per radian.

        For a subclass that overrides `response`, it is a central difference.

        Args:
            azimuth_deg: Azimuth from boresight towards +y, in degrees; a number or [n].
            elevation_deg: Elevation above the horizontal, in degrees; a number or [n].

        Returns:
            A complex array [size] for one direction, or [size, n] for n directions.
        """
        if has_own(self, "response"):
            centre_deg, step_deg = np.asarray(elevation_deg, float), _DIFFERENCE_STEP_DEG
            above, below = (self.response(azimuth_deg, centre_deg + step) for step in (step_deg, -step_deg))
            return (above - below) / np.radians(2 * step_deg)
        azimuth, elevation = _radians(azimuth_deg, elevation_deg)
        turn = [-np.sin(elevation) * np.cos(azimuth), -np.sin(elevation) * np.sin(azimuth), np.cos(elevation)]
        log_derivative = 2j * np.pi * np.tensordot(self.positions, turn, axes=1)
        if self.pattern == "38.901":
            above_floor = _attenuation_db(azimuth, elevation) < _MAX_ATTENUATION_DB
            log_derivative -= above_floor * 2 * _NEPERS_PER_DB * _ATTENUATION_DB_PER_RAD2 * elevation
        return log_derivative * self.response(azimuth_deg, elevation_deg)

    def panel(self, carrier_ghz: float) -> Any:
        """This array as a Sionna `PanelArray`, in double precision.

        Args:
            carrier_ghz: The carrier frequency in GHz, which converts the positions from wavelengths to metres.
        """
        is_uniform = is_uniform_grid(self)
        grid: GridArray = self if is_uniform else LinearArray(len(self.element_positions))  # type: ignore[assignment]
        panel = backend.phy().channel.tr38901.PanelArray(
            num_rows_per_panel=grid.rows,
            num_cols_per_panel=grid.columns,
            polarization=self.polarization,
            polarization_type="cross" if self.polarization == "dual" else "V",
            antenna_pattern=self.pattern,
            carrier_frequency=carrier_ghz * 1e9,
            element_vertical_spacing=grid.spacing,
            element_horizontal_spacing=grid.spacing,
            precision="double",
        )
        if not is_uniform:
            backend.move_ports(panel, self.positions * (SPEED_OF_LIGHT / (carrier_ghz * 1e9)))
        return panel

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AntennaArray) and type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        """What equality compares. Equal arrays share draws and Sionna models, so a subclass's positions count too."""
        places = None if is_uniform_grid(self) else np.asarray(self.positions, float).tobytes()
        return places, self.pattern, self.polarization


class GridArray(AntennaArray):
    """A rectangular grid. Ports run column by column from -y to +y, each from top to bottom."""

    rows: int
    columns: int
    spacing: float

    @property
    def size(self) -> int:
        """The number of ports."""
        return self.rows * self.columns * self.polarizations

    @property
    def positions(self) -> RealArray:  # type: ignore[override]
        """Where each port is, [size, 3] in wavelengths. Read-only."""
        return _grid(self.rows, self.columns, self.spacing, self.polarizations)

    def _key(self) -> tuple[Any, ...]:
        return self.rows, self.columns, self.spacing, *super()._key()


@dataclass(frozen=True, eq=False)
class LinearArray(Checked, GridArray):
    """A uniform linear array along the y axis, facing +x.

    Args:
        antennas: The number of elements.
        spacing: The distance between neighbouring elements, in wavelengths.
        pattern: The element pattern: "omni", or "38.901" (8 dBi at boresight, 65 degrees wide; TR 38.901, Table 7.3-1).
        polarization: "single" for one vertical port per element, or "dual" for two, at -45 and +45 degrees.

    Example:
        >>> import isacsim
        >>> array = isacsim.LinearArray(8)
        >>> array.steering([-20, 35]).shape
        (8, 2)
    """

    antennas: Count
    spacing: Positive = 0.5
    pattern: Pattern = "omni"
    polarization: Polarization = "single"

    @property
    def rows(self) -> int:  # type: ignore[override]
        return 1

    @property
    def columns(self) -> int:  # type: ignore[override]
        return self.antennas


@dataclass(frozen=True, eq=False)
class PlanarArray(Checked, GridArray):
    """A uniform planar array in the y-z plane, facing +x.

    Ports are in Sionna's order: column by column from -y to +y, each from top to bottom.

    Args:
        rows: The number of elements along z.
        columns: The number of elements along y.
        spacing: The distance between neighbouring elements along both axes, in wavelengths.
        pattern: The element pattern: "omni", or "38.901" (8 dBi at boresight, 65 degrees wide; TR 38.901, Table 7.3-1).
        polarization: "single" for one vertical port per element, or "dual" for two, at -45 and +45 degrees.

    Example:
        >>> import isacsim
        >>> isacsim.PlanarArray(2, 4, polarization="dual").size
        16
    """

    rows: Count
    columns: Count
    spacing: Positive = 0.5
    pattern: Pattern = "omni"
    polarization: Polarization = "single"


@dataclass(frozen=True, eq=False, init=False)
class Array(AntennaArray):
    """An array with elements at arbitrary positions, all facing +x, with z up.

    Args:
        positions: The elements' positions relative to the base station, in wavelengths and in the order of their ports:
            [n, 3] for x, y and z, [n, 2] for y and z, or [n] along y.
        pattern: The element pattern: "omni", or "38.901" (8 dBi at boresight, 65 degrees wide; TR 38.901, Table 7.3-1).
        polarization: "single" for one vertical port per element, or "dual" for two, at -45 and +45 degrees.

    Attributes:
        positions: The ports' positions, [size, 3] in wavelengths. With dual polarisation this lists the elements twice,
            and the constructor accepts that form too.

    Example:
        >>> import isacsim
        >>> isacsim.Array([0, 0.5, 2, 3]).positions[2].tolist()
        [0.0, 2.0, 0.0]
    """

    positions: RealArray
    pattern: Pattern = "omni"
    polarization: Polarization = "single"

    def __init__(self, positions: ArrayLike, pattern: Pattern = "omni", polarization: Polarization = "single") -> None:
        values, faults = check_fields(Array, {"pattern": pattern, "polarization": polarization})
        is_dual = values.get("polarization") == "dual"
        try:
            elements = _checked_elements(positions, is_dual)
        except ValueError as error:
            faults.insert(0, Fault("positions", str(error)))
        if faults:
            raise SettingsError(faults)
        ports = np.vstack([elements, elements]) if is_dual else elements
        self.__setstate__(values | {"positions": ports})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["positions"].flags.writeable = False  # the hash depends on them
        vars(self).update(state)

    def __repr__(self) -> str:
        options = f"pattern={self.pattern!r}, polarization={self.polarization!r}"
        return f"{type(self).__name__}({self.element_positions.tolist()}, {options})"


def has_own(array: AntennaArray, member: str) -> bool:
    """Whether the array belongs to a user's subclass that overrides this method or property."""
    owner = next((cls for cls in type(array).__mro__ if member in vars(cls)), AntennaArray)
    return owner.__module__ != __name__


def is_uniform_grid(array: AntennaArray) -> TypeGuard[GridArray]:
    """Whether `rows`, `columns` and `spacing` say where the ports are."""
    return isinstance(array, GridArray) and not has_own(array, "positions")


def _checked_elements(positions: ArrayLike, is_dual: bool) -> RealArray:
    """The positions given to `Array` as a new array [elements, 3]. Raises a `ValueError` that says what is wrong."""
    wanted = "should be real numbers, shaped [n, 3] for x, y and z, [n, 2] for y and z, or [n] along y"
    try:
        given = np.asarray(positions)
    except ValueError:
        raise ValueError(f"{wanted} (got rows of different lengths)") from None
    if given.dtype.kind not in "iuf" or given.ndim == 0:
        raise ValueError(f"{wanted} (got {repr(positions)[:80]})")
    if given.size == 0 or given.shape[1:] not in ((), (1,), (2,), (3,)):
        raise ValueError(f"{wanted} (got the shape {list(given.shape)})")
    if not np.isfinite(given).all():
        raise ValueError("should be finite")
    coordinates = given.reshape(len(given), -1)
    elements = np.zeros((len(given), 3))
    first_axis = 0 if coordinates.shape[1] == 3 else 1
    elements[:, first_axis : first_axis + coordinates.shape[1]] += coordinates  # adding turns -0.0 into 0.0
    half = len(elements) // 2
    if is_dual and np.array_equal(elements[:half], elements[half:]):
        elements = elements[:half]
    distinct, counts = np.unique(elements, axis=0, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"holds {distinct[counts.argmax()].tolist()} more than once. Give each element once; "
            'polarization="dual" puts two ports at each'
        )
    return elements


@functools.lru_cache(maxsize=64)
def _grid(rows: int, columns: int, spacing: float, polarizations: int) -> RealArray:
    """The read-only port positions [ports, 3] of a centred grid in the y-z plane, in wavelengths."""
    _, column, row = np.indices((polarizations, columns, rows)).reshape(3, -1)
    positions = spacing * np.column_stack([np.zeros(row.size), column - (columns - 1) / 2, (rows - 1) / 2 - row])
    positions.flags.writeable = False
    return positions


def _radians(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[RealArray, RealArray]:
    """Both angles in one shape, with the azimuth in [-pi, pi)."""
    azimuth, elevation = np.asarray(azimuth_deg, float), np.asarray(elevation_deg, float)
    zeros = np.zeros(np.broadcast(azimuth, elevation).shape)  # several times quicker than broadcast_arrays
    return np.radians((azimuth + zeros + 180) % 360 - 180), np.radians(elevation + zeros)


def _attenuation_db(azimuth: RealArray, elevation: RealArray) -> RealArray:
    """The TR 38.901 element's loss relative to boresight, in dB, for angles in radians."""
    return np.minimum(_ATTENUATION_DB_PER_RAD2 * (azimuth**2 + elevation**2), _MAX_ATTENUATION_DB)
