"""A limit on the power that a station radiates towards a direction or a sector."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.fft import dct

from isacsim.beamforming.limits import Limit
from isacsim.channels.arrays import AntennaArray
from isacsim.common.checked import Azimuth, Checked, Decibels, Elevation, NotBoolean
from isacsim.common.errors import Fault
from isacsim.common.linalg import column_power
from isacsim.common.plugins import construct
from isacsim.common.units import RealArray, from_db
from isacsim.sensing.apertures import aperture

# A polynomial of degree d exceeds its values at m Chebyshev nodes by at most 1 / cos(pi d / 2 m), which is then 0.1 dB.
_NODES_PER_DEGREE = 10.4
_NEGLIGIBLE = 0.3  # of the limit's amplitude: a term of the Chebyshev series that cannot exceed it is not counted


@dataclass(frozen=True, kw_only=True)
class DirectionLimit(Checked):
    """A limit on the EIRP a^H R a towards a direction, or towards every azimuth of a sector.

    A sector's limit holds to 0.1 dB at all its azimuths. With subcarriers, each sub-band gets its share of the limit,
    as it does of the power.

    Args:
        azimuth_deg: The direction, or the middle of the sector, in degrees from the array's boresight.
        width_deg: The full width of the sector in azimuth, in degrees. 0 is a single direction.
        elevation_deg: The elevation of the direction or the sector, in degrees.
        max_eirp_dbm: The most power that may be radiated there, in dBm.
        min_eirp_dbm: The least power that must be radiated there, in dBm. Give either or both.

    Example:
        >>> import isacsim
        >>> protected = isacsim.DirectionLimit(azimuth_deg=-40, max_eirp_dbm=0)
        >>> protected.linear_limits(isacsim.LinearArray(8), power=100.0)
        [<Limit: at most 0 dBm towards -40 degrees, at most 1>]
    """

    azimuth_deg: Azimuth = 0.0
    width_deg: Annotated[float, Field(ge=0, le=360), NotBoolean] = 0.0
    elevation_deg: Elevation = 0.0
    max_eirp_dbm: Decibels | None = None
    min_eirp_dbm: Decibels | None = None

    def conflicts(self) -> Iterator[Fault]:
        if self.max_eirp_dbm is None and self.min_eirp_dbm is None:
            yield Fault("max_eirp_dbm", "a limit needs this, or min_eirp_dbm, or both")
        elif self.max_eirp_dbm is not None and self.min_eirp_dbm is not None and self.min_eirp_dbm > self.max_eirp_dbm:
            yield Fault("min_eirp_dbm", f"is above max_eirp_dbm ({self.max_eirp_dbm:g}); swap them")

    def linear_limits(self, array: AntennaArray, power: float) -> list[Limit]:
        """The limits on the covariance R, in mW, that keep this one for the transmit `array` and its `power` in mW."""
        limits = []
        if self.max_eirp_dbm is not None:
            most, name = float(from_db(self.max_eirp_dbm)), self._name("most", self.max_eirp_dbm)
            steering = array.steering(self._nodes_for_maximum(array, power / most), self.elevation_deg)
            limits += [Limit(vector, at_most=most, name=name) for vector in steering.T]
        if self.min_eirp_dbm is not None:
            least, name = float(from_db(self.min_eirp_dbm)), self._name("least", self.min_eirp_dbm)
            limits += [
                Limit(matrix, at_least=least, name=name) for matrix in self._control_points(array, power / least)
            ]
        return limits

    def vector_count(self, array: AntennaArray, power: float) -> int:
        """The sum of the ranks of those `linear_limits` for this `array` and `power`, without making them."""
        count = 0
        if self.max_eirp_dbm is not None:
            count += len(self._nodes_for_maximum(array, power / float(from_db(self.max_eirp_dbm))))
        if self.min_eirp_dbm is not None:
            cells = self._cells_for_minimum(array, power / float(from_db(self.min_eirp_dbm)))
            count += 4 * cells + 2 if cells else 1
        return count

    def _name(self, side: str, level_dbm: float) -> str:
        half = self.width_deg / 2
        where = (
            f"from {self.azimuth_deg - half:g} to {self.azimuth_deg + half:g}"
            if half
            else f"towards {self.azimuth_deg:g}"
        )
        elevation = f" at an elevation of {self.elevation_deg:g}" if self.elevation_deg else ""
        return f"at {side} {level_dbm:g} dBm {where} degrees{elevation}"

    def _chebyshev_nodes(self, intervals: int) -> RealArray:
        """Azimuths in degrees that are densest at the sector's edges, where a pattern can turn fastest."""
        return self.azimuth_deg - self.width_deg / 2 * np.cos(np.linspace(0, np.pi, intervals + 1))

    def _nodes_for_maximum(self, array: AntennaArray, depth: float) -> RealArray:
        """Azimuths in degrees between which the pattern cannot rise by 0.1 dB, if the power is `depth` times the limit.

        Over the sector, each beam's field is in effect a polynomial, whose degree is read off the Chebyshev series of
        the steering vector.
        """
        if not self.width_deg:
            return np.array([self.azimuth_deg])
        intervals = 32 + math.ceil(2 * np.pi * aperture(array) * math.radians(self.width_deg))
        series = dct(array.steering(self._chebyshev_nodes(intervals), self.elevation_deg), type=1) / intervals
        degree = np.flatnonzero(column_power(series) * depth > _NEGLIGIBLE**2).max(initial=1)
        return self._chebyshev_nodes(math.ceil(_NODES_PER_DEGREE * degree))

    def _cells_for_minimum(self, array: AntennaArray, depth: float) -> int:
        """Into how many cells the sector is cut, so that a cubic in each follows any pattern to far under 0.1 dB."""
        peak_gain = column_power(array.steering(np.linspace(-90, 90, 7), self.elevation_deg)).max()
        phase_rate = np.pi * aperture(array) + 2  # per radian, at the outermost element and for the element's pattern
        return math.ceil(2 * phase_rate * math.radians(self.width_deg) * max(depth * peak_gain, 1) ** 0.25)

    def _control_points(self, array: AntennaArray, depth: float) -> Iterator[np.ndarray]:
        """Matrices L such that the pattern is nowhere in the sector below the least tr(L R).

        No grid would do, as a null fits between any two of its points. In each cell, the pattern p is a cubic that lies
        above its Bézier control points: its values at the ends, and p + h p' / 3 from there inwards, for the width h.
        """
        cells = self._cells_for_minimum(array, depth)
        if not cells:
            yield array.steering(self.azimuth_deg, self.elevation_deg)
            return
        azimuths = self.azimuth_deg + self.width_deg * np.linspace(-0.5, 0.5, cells + 1)
        nudge = 1e-3 * self.width_deg / cells
        steering, ahead, behind = (
            array.steering(azimuths + shift, self.elevation_deg).T for shift in (0, nudge, -nudge)
        )
        for index, (vector, third) in enumerate(zip(steering, (ahead - behind) / 6e-3, strict=True)):
            value, change = np.outer(vector, vector.conj()), np.outer(third, vector.conj())
            change = change + change.conj().T
            yield value - change if index > 0 else value
            yield value + change if index < cells else value


def listed_limits(given: Any) -> tuple[DirectionLimit, ...]:
    """A scenario's limits, from a list of them or of tables of their keys."""
    if not (isinstance(given, list | tuple) and all(isinstance(item, DirectionLimit | Mapping) for item in given)):
        raise ValueError("should be a list of limits such as {azimuth_deg = -40, max_eirp_dbm = 0}")
    return tuple(construct(DirectionLimit, item) if isinstance(item, Mapping) else item for item in given)
