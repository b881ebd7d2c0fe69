"""The base station: a transmitter and a sensing receiver in one place."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from isacsim.channels.arrays import AntennaArray, GridArray, LinearArray, PlanarArray, has_own
from isacsim.common.checked import Azimuth, Decibels, Instance, NotBoolean, Position
from isacsim.nodes.receiver import Receiver
from isacsim.nodes.sensing_receiver import SensingReceiver
from isacsim.nodes.transmitter import Transmitter
from isacsim.precoders.base import Precoder
from isacsim.precoders.registry import PRECODERS
from isacsim.sensing.echo import Estimator
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.sensing.response import SectorDeg


def _checked_array(given: object) -> object:
    """Refuse what is no antenna array, and a subclass whose own `positions` do not fit its ports."""
    if not isinstance(given, AntennaArray):
        raise ValueError("should be a LinearArray(antennas), a PlanarArray(rows, columns) or an Array(positions)")
    if has_own(given, "positions"):
        positions, shape = given.positions, (given.size, 3)
        if not (isinstance(positions, np.ndarray) and positions.shape == shape and np.isfinite(positions).all()):
            raise ValueError(
                f"{type(given).__name__}.positions should be a NumPy array of finite numbers with the shape {shape}, "
                f"a row for each port (got the shape {np.shape(positions)}). Or use isacsim.Array(positions)"
            )
    return given


AnyArray = Annotated[Instance[AntennaArray], BeforeValidator(_checked_array)]


@dataclass(frozen=True)
class BaseStation(Receiver, Transmitter, SensingReceiver):
    """A monostatic base station. It serves the users and senses the targets with the same frame.

    Args:
        tx_array: The transmit array; by default 16 antennas in a row.
        rx_array: The receive array; by default a grid with a quarter more elements.
        power_dbm: The transmit power budget over all antennas and subcarriers, in dBm.
        precoder: The beamforming method, as an object, a name or a table of options; by default "r-dual".
        estimator: The estimator, likewise; by default least squares, or maximum likelihood for point targets.
        csi_nmse_db: The normalised mean square of a Gaussian error on the channel that the precoder sees, in dB. By
            default it sees the true channel.
        position_m: (x, y, z) in metres; by default above the origin, at the channel model's mast height.
        bearing_deg: The direction of the arrays' boresight, in degrees from +x towards +y.
        per_antenna: Whether each antenna is limited to an equal part of the budget.
        circuit_power_dbm: The power that it consumes beside the amplifiers, in dBm, for the energy efficiency.
        amplifier_efficiency: The radiated power over that which the amplifiers consume, from 0 to 1.
        knowledge: What it knows of the targets when it designs the beams: the "truth", the "prior" that their
            uncertainties give, that prior's "centre" as if it were exact, or "none". By default "prior" if a target has
            an uncertainty, and otherwise "truth".
        sector_deg: The full width in azimuth that it searches with no knowledge, around boresight, in degrees.
        elevation_sector_deg: The same in elevation, around the horizon. A detector on a planar array always searches
            it, or all elevations if a target is expected outside.
        noise_dbm: The noise power at each receive antenna over the whole band, in dBm; by default 0.
        bandwidth_mhz: In place of `noise_dbm`, the bandwidth of thermal noise at 290 K, in MHz.
        noise_figure_db: What the receiver adds to that thermal noise, in dB.

    Example:
        >>> import isacsim
        >>> station = isacsim.BaseStation(isacsim.LinearArray(8), power_dbm=30, precoder="zf")
        >>> station.power, station.echo_array.size
        (1000.0, 10)
    """

    tx_array: AnyArray = field(default_factory=lambda: LinearArray(16))
    rx_array: AnyArray | None = None
    power_dbm: Decibels = 20.0
    precoder: Annotated[Instance[Precoder], BeforeValidator(PRECODERS.create)] | None = None
    estimator: Annotated[Instance[Estimator], BeforeValidator(ESTIMATORS.create)] | None = None
    csi_nmse_db: Decibels | None = None
    position_m: Position | None = None
    bearing_deg: Azimuth = 0.0
    per_antenna: bool = False
    circuit_power_dbm: Decibels | None = None
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1), NotBoolean] = 1.0
    knowledge: Literal["truth", "prior", "centre", "none"] | None = field(default=None, kw_only=True)
    sector_deg: SectorDeg = field(default=120.0, kw_only=True)
    elevation_sector_deg: SectorDeg = field(default=60.0, kw_only=True)

    @cached_property
    def echo_array(self) -> AntennaArray:
        """The receive array: `rx_array`, or by default a grid with a quarter more elements than `tx_array`.

        Beside an `Array` it is half a wavelength apart, so that it has no grating lobes. It has a row for each
        height in the `Array`, but no more rows than columns.
        """
        tx = self.tx_array
        if self.rx_array is not None:
            return self.rx_array
        if isinstance(tx, GridArray):
            return PlanarArray(tx.rows, math.ceil(1.25 * tx.columns), tx.spacing, tx.pattern, tx.polarization)
        heights = tx.element_positions[:, 2].round(6)
        rows = min(len(set(heights)), math.isqrt(len(heights)))
        return PlanarArray(rows, math.ceil(1.25 * len(heights) / rows), 0.5, tx.pattern, tx.polarization)
