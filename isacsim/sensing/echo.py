"""What an estimator is given, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.recorded import Recorded
from isacsim.common.units import ComplexArray
from isacsim.link.transmission import Transmission
from isacsim.sensing.response import ResponseModel


class Prior(NamedTuple):
    """The mean power gain that is expected from each of some directions. Point targets have one direction each.

    Args:
        azimuth_deg: The azimuths in degrees, [directions].
        elevation_deg: The elevations in degrees, [directions].
        gain: The mean two-way power gains, linear, [directions].
    """

    azimuth_deg: Any
    elevation_deg: Any
    gain: Any

    @property
    def mean_elevation_deg(self) -> float:
        """The mean of the elevations in degrees, weighted by the gains; 0 without any."""
        return float(np.average(self.elevation_deg, weights=self.gain)) if np.size(self.gain) else 0.0


@dataclass(frozen=True, eq=False)
class Echo:
    """What an estimator is given: Y = G Phi + noise, with all that the base station knows about it.

    With subcarriers, `...` in a shape is a leading axis of them.

    Args:
        samples: Y, [..., rx_antennas, length] in sqrt(mW). In clutter, what is left after its removal.
        transmission: The frame that was sent. Its `samples` are Phi, [..., tx_antennas, length].
        noise: The noise power in mW at each antenna, on each subcarrier.
        tx_array: The transmit array.
        rx_array: The receive array.
        prior: Where the targets are expected, and how strong. If the station knows the truth, this is the truth.
        models: For targets with parameters, the kinds of reflector to look for. Their `grids` span where they may be.
        with_clutter: In clutter, Y before `transmission.without_static`; otherwise None.
    """

    samples: ComplexArray
    transmission: Transmission
    noise: float
    tx_array: AntennaArray
    rx_array: AntennaArray
    prior: Prior
    models: tuple[ResponseModel, ...] = ()
    with_clutter: ComplexArray | None = None


class Detection(NamedTuple):
    """How a detector searched. The last two give its theoretical probability of detection.

    Args:
        tested_cells: The number of resolution cells that it searched.
        false_alarm: Its probability of a false alarm in each.
        reference_cells: The number of cells whose mean scatters as much as its estimate of the noise.
    """

    tested_cells: int
    false_alarm: float = np.nan
    reference_cells: float = np.nan


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator returns. An extended target needs `response`, and a point target `azimuth_deg`.

    Args:
        response: The estimate of G, [..., rx_antennas, tx_antennas].
        azimuth_deg: The azimuth in degrees; for several targets [targets], in any order.
        spread_deg: An extended target's full width in azimuth, in degrees.
        bayesian_bound: The bound with which the error of an estimator with a prior is compared.
        unknowns: The targets' other parameters by name, each [targets] in the same order, such as "range" in metres.
        elevation_deg: The elevation in degrees at which each azimuth was read: its estimate, or one that was assumed.
        detection: How it searched, if it was not told the number of targets.
    """

    response: ComplexArray | None = None
    azimuth_deg: Any = np.nan
    spread_deg: float = np.nan
    bayesian_bound: float = np.nan
    unknowns: Mapping[str, Any] = field(default_factory=dict)
    elevation_deg: Any = None
    detection: Detection | None = None


class Estimator(Recorded, ABC):
    """Estimates the targets from an echo. An estimator of your own needs only `estimate`.

    Attributes:
        targets: The kinds of target that it handles, of "extended" and "point".
        detects: Whether it finds point targets without their number, which needs subcarriers.
    """

    targets: ClassVar[tuple[str, ...]] = ("extended", "point")
    detects: ClassVar[bool] = False

    def check_scene(self, rx_array: AntennaArray, targets: int, knowledge: str) -> None:
        """Called before a run: raise `InputError` if it cannot work with this `rx_array`, this number of `targets`, or
        the station's kind of `knowledge`."""

    @abstractmethod
    def estimate(self, echo: Echo) -> Estimate | ComplexArray:
        """An `Estimate` from the `echo`, or just an extended target's response [..., rx_antennas, tx_antennas]."""
