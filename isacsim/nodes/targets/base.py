"""What every target is: as a scenario describes it, and as one trial draws it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from isacsim.beamforming.criteria import Criterion
from isacsim.channels.model import ChannelModel
from isacsim.common.errors import InputError, warn
from isacsim.common.units import ComplexArray, RealArray
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign, Transmission
from isacsim.nodes.base_station import BaseStation, Reflection
from isacsim.nodes.targets.limits import check_limits
from isacsim.nodes.targets.reflector import Reflector, Site
from isacsim.sensing.echo import Estimate, Prior
from isacsim.sensing.response import static_response


class Quantity(NamedTuple):
    """What an error is the error of. The first of a target's fills `crb` and `mse`; others `NAME_crb` and so on."""

    name: str
    unit: str


class TargetSizes(NamedTuple):
    """What the memory of a trial depends on."""

    reflectors: int = 0  # that are estimated together
    parameters: int = 0  # of each, without its amplitude
    maps: int = 0  # of plane waves that are searched, one for each elevation
    scatterers: int = 0  # of an extended target
    listed: bool = False  # whether its prior has each of them, and not their spread
    spread_deg: float = 0.0


@dataclass(frozen=True, eq=False)
class DrawnTarget(ABC):
    """The target of one trial. It reflects, and knows the truth that an estimate and the CRB are measured against.

    Its scatterers have these directions and complex amplitudes alpha, each [scatterers], and with subcarriers
    these ranges and velocities.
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
        """sigma^2: the echo's noise at one antenna, on one subcarrier."""
        return self.station.noise / self.frame.subcarriers

    @cached_property
    def response(self) -> ComplexArray:
        """G = sum alpha b a^H [..., rx_antennas, tx_antennas]."""
        places = self.azimuth_deg, self.elevation_deg, self.range_m
        return static_response(self.station.tx_array, self.station.echo_array, self.frame, *places, self.amplitudes)

    def reflect(self, transmission: Transmission) -> Reflection:
        return Reflection(self.response @ transmission.samples, self.kind, self.prior)

    def figures(self, design: AnyDesign, transmission: Transmission, estimate: Estimate) -> dict[str, float]:
        """The bounds and the squared errors, by column."""
        length = transmission.frame.length
        return {
            "crb": self.crb(design, length),
            "crb_frame": self.crb_frame(transmission),
            "crb_floor": self.crb_floor(length),
            "mse": self.squared_error(estimate),
        }

    @abstractmethod
    def crb(self, design: AnyDesign, length: int) -> float:
        """The Cramér-Rao bound of a frame whose covariance is exactly the design's."""

    @abstractmethod
    def crb_floor(self, length: int) -> float:
        """A CRB that no beams of this power get below, even with no users to serve."""

    @abstractmethod
    def crb_frame(self, transmission: Transmission) -> float:
        """The Cramér-Rao bound of the frame that was sent."""

    @abstractmethod
    def squared_error(self, estimate: Estimate) -> float:
        """Of an estimate, in the unit of the bounds."""


@dataclass(frozen=True, kw_only=True)
class Target(Reflector, ABC):
    """What is sensed. It decides what the precoder minimises.

    `kind` is the word by which precoders and estimators say, in their `targets`, that they handle it.
    """

    kind: ClassVar[str]

    @abstractmethod
    def quantities(self, site: Site) -> list[Quantity]:
        """What is estimated."""

    @abstractmethod
    def criterion(self, station: BaseStation, channel: ChannelModel) -> Criterion:
        """The precoder's objective."""

    @abstractmethod
    def draw(self, station: BaseStation, channel: ChannelModel, rng: np.random.Generator) -> DrawnTarget:
        """The target of one trial."""

    def criteria(self, site: Site, drawn: DrawnTarget) -> Sequence[Criterion]:
        """The precoder's objective on each sub-band, in the trial that drew this."""
        return [self.criterion(*site)] * len(self.frame.subband_sizes)

    def sensing_streams(self, tx_antennas: int, users: int) -> int:
        """The most sensing streams that an optimal design needs."""
        return tx_antennas

    def parts(self) -> Sequence[Reflector]:
        """What has a place and a gain: the target itself, or what it lists."""
        return [self]

    def aims(self, site: Site) -> list[tuple[float, float]]:
        """The azimuth and elevation in degrees at which the base station expects each part."""
        return [part.place(*site)[:2] for part in self.parts()]

    def memory_sizes(self, site: Site) -> TargetSizes:
        """Its counts, from which the memory of a run is estimated."""
        return TargetSizes()

    def working_entries(self, site: Site) -> int:
        """About how many complex numbers it and its estimator hold at once, beyond those of `memory_sizes`."""
        return 0

    def uses_range(self, site: Site) -> bool:
        """Whether a range matters beyond the radar equation."""
        return self.frame.is_wideband or any(name == "range" for name, _ in self.quantities(site))

    def moves(self, site: Site) -> bool:
        """Whether its echo has the Doppler shift of its velocity."""
        return any(name == "velocity" for name, _ in self.quantities(site))

    def farthest_m(self, site: Site) -> float:
        """The range of the last of its echo."""
        return max((part.place(*site)[2] or 0.0 for part in self.parts()), default=0.0)

    def check(self, site: Site) -> None:
        """Called before a run: raise `InputError`, or warn, if this base station cannot sense it as described."""
        parts, moves = self.parts(), self.moves(site)
        if gaps := [gap for part in parts for gap in part.gaps()]:
            raise InputError(f"The target's {gaps[0].key} {gaps[0].message}.")
        if not self.uses_range(site) and any(part.range_m and not part.has_cross_section for part in parts):
            raise InputError(
                "The target's range_m has no effect on one subcarrier. Give either its gain, or range_m and rcs_dbsm; "
                "or set frame.subcarriers."
            )
        if not moves and any(part.velocity_mps for part in (self, *parts)):
            warn(
                "velocity_mps has no effect: only a point target's echo has a Doppler shift, and only with subcarriers."
            )
        if any(part.heading_deg and not part.rcs_model for part in parts):
            warn("heading_deg has no effect without an rcs_model.")
        velocities = [part.velocity_mps if moves else 0.0 for part in parts]
        has_clutter = bool(self.surroundings and self.surroundings.has_clutter)
        check_limits(self.frame, site.wavelength_m, self.farthest_m(site), velocities, has_clutter)
