"""The true target of one trial."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from isacsim.common.units import ComplexArray, RealArray
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign, Transmission
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.sensing.echo import Estimate, Prior
from isacsim.sensing.response import ResponseModel, static_response


@dataclass(frozen=True, eq=False)
class DrawnTarget(ABC):
    """The true target of one trial. It reflects the frame, and scores the estimate against the Cramér-Rao bound.

    Its response is G = sum alpha b a^H over its scatterers. Subclass it together with `Target`.

    Args:
        station: The base station that senses it.
        prior: What an estimator may know of its directions and mean gains.
        azimuth_deg: Each scatterer's azimuth in degrees, [scatterers].
        elevation_deg: Each scatterer's elevation in degrees, [scatterers].
        amplitudes: Each scatterer's complex two-way amplitude alpha, [scatterers].
        frame: The frame's format.
        range_m: Each scatterer's range in metres, [scatterers] or one for all.
        velocity_mps: Each scatterer's radial velocity in m/s, likewise.
    """

    kind: ClassVar[str]

    station: BaseStation
    prior: Prior
    azimuth_deg: RealArray
    elevation_deg: RealArray
    amplitudes: ComplexArray
    frame: Frame = field(default=Frame(), kw_only=True)
    range_m: Any = field(default=0.0, kw_only=True)
    velocity_mps: Any = field(default=0.0, kw_only=True)

    @property
    def sample_noise(self) -> float:
        """sigma^2: the noise power in mW at one receive antenna, on one subcarrier."""
        return self.station.noise / self.frame.subcarriers

    @property
    def search_models(self) -> tuple[ResponseModel, ...]:
        """The kinds of reflector that an estimator has to look for, where it has parameters."""
        return ()

    @cached_property
    def response(self) -> ComplexArray:
        """G = sum alpha b a^H, [..., rx_antennas, tx_antennas]."""
        places = self.azimuth_deg, self.elevation_deg, self.range_m
        return static_response(self.station.tx_array, self.station.echo_array, self.frame, *places, self.amplitudes)

    def reflect(self, transmission: Transmission) -> Reflection:
        """The noise-free echo G Phi of a `transmission`, [..., rx_antennas, length], for `BaseStation.sense`."""
        samples = self._echo_of(transmission)
        return Reflection(samples, self.kind, self.prior, self.search_models, tx_array=self.station.tx_array)

    def _echo_of(self, transmission: Transmission) -> ComplexArray:
        return self.response @ transmission.samples

    def figures(self, design: AnyDesign, transmission: Transmission, estimate: Estimate) -> dict[str, float]:
        """The bounds of the `design` and of the `transmission`, and the `estimate`'s squared errors, by column."""
        length = transmission.frame.length
        return {
            "crb": self.crb(design, length),
            "crb_frame": self.crb_frame(transmission),
            "crb_floor": self.crb_floor(length),
            "mse": self.squared_error(estimate),
        }

    def cause_of_outliers(self, transmission: Transmission, estimate: Estimate) -> str:
        """Why the `estimate` from this `transmission` is far from the truth; empty if that cannot be told."""
        return ""

    @abstractmethod
    def crb(self, design: AnyDesign, length: int) -> float:
        """The Cramér-Rao bound of a frame of `length` symbols whose covariance is exactly the `design`'s."""

    @abstractmethod
    def crb_floor(self, length: int) -> float:
        """A CRB for `length` symbols that no beams of the station's power get below, even with no users to serve."""

    @abstractmethod
    def crb_frame(self, transmission: Transmission) -> float:
        """The Cramér-Rao bound for the symbols of this `transmission`."""

    @abstractmethod
    def squared_error(self, estimate: Estimate) -> float:
        """The squared error of an `estimate`, in the unit of the bounds."""
