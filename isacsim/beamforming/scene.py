"""What the base station knows beyond the channel, for the precoders that need it."""

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from isacsim.common.units import ComplexArray, RealArray


class SteeredArray(Protocol):
    """What a precoder may ask of the transmit array."""

    @property
    def size(self) -> int:
        """The number of antennas."""

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The steering vector towards each direction: [size], or [size, n] for n angles."""


@dataclass(frozen=True)
class Scene:
    """What the base station knows beyond the channel. A run supplies it as `problem.scene`.

    Args:
        tx_array: The transmit array, or any object with its `size` and `steering(azimuth_deg, elevation_deg)`.
        target_azimuth_deg: The azimuth at which each target is expected, [targets], in degrees.
        target_elevation_deg: The elevation at which each target is expected, [targets], in degrees.
        csi_nmse_db: The normalised mean squared error of the channel estimate, in dB. None if the channel is exact.
        circuit_power_dbm: The power that the base station draws apart from its amplifiers, in dBm. None if not given.
        amplifier_efficiency: The radiated power over the power that the amplifiers draw, above 0 and at most 1.
        target_gain_db: The expected gain of each target's echo, [targets], in dB. None if they count as equal.
        target_uncertainty_deg: How far each target may lie from its azimuth, [targets], in degrees. None if exact.
        target_uncertainty_elevation_deg: The same for the elevations.
        sector_deg: If nothing is known of the targets, the full widths in azimuth and in elevation of the sector to
            search, in degrees.

    Example:
        >>> import isacsim
        >>> scene = isacsim.Scene(isacsim.LinearArray(8), [-30, 20], [0, 0], csi_nmse_db=None)
        >>> scene.target_azimuth_deg
        (-30.0, 20.0)
    """

    tx_array: SteeredArray
    target_azimuth_deg: tuple[float, ...]
    target_elevation_deg: tuple[float, ...]
    csi_nmse_db: float | None
    circuit_power_dbm: float | None = None
    amplifier_efficiency: float = 1.0
    target_gain_db: tuple[float, ...] | None = None
    target_uncertainty_deg: tuple[float, ...] | None = None
    target_uncertainty_elevation_deg: tuple[float, ...] | None = None
    sector_deg: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(Scene) if field.name.startswith(("target_", "sector_"))):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    @property
    def regions_deg(self) -> tuple[RealArray, RealArray]:
        """The centres and the half-widths of the regions that hold targets, each [2, regions] in azimuth and elevation.

        With no targets, the one region is the sector, if there is one.
        """
        if not self.target_azimuth_deg and self.sector_deg:
            return np.zeros((2, 1)), np.reshape(self.sector_deg, (2, 1)) / 2
        exact = (0.0,) * len(self.target_azimuth_deg)
        half_widths = [self.target_uncertainty_deg or exact, self.target_uncertainty_elevation_deg or exact]
        return np.array([self.target_azimuth_deg, self.target_elevation_deg]), np.array(half_widths)
