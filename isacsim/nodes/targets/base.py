"""What every target is: as a scenario describes it, and as one trial draws it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from isacsim.beamforming.criteria import Criterion
from isacsim.beamforming.scene import Scene
from isacsim.channels.model import ChannelModel
from isacsim.common.errors import InputError, warn
from isacsim.common.units import ComplexArray, RealArray
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign, Transmission
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.nodes.site import Site
from isacsim.nodes.targets.limits import check_limits
from isacsim.nodes.targets.reflector import Reflector, documents_place_and_gain
from isacsim.sensing.echo import Estimate, Prior
from isacsim.sensing.response import ResponseModel, static_response


class Quantity(NamedTuple):
    """Something that is estimated. A target's first fills the columns `crb` and `mse`; others `NAME_crb` and so on.

    Args:
        name: Its name in columns, tables and figures, such as "range".
        unit: The unit of its error, such as "m". "rad" is shown in degrees.
    """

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


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class Target(Reflector, ABC):
    """The base of all targets: what is sensed, as a scenario describes it. It decides what the precoder minimises.

    For a target with a few real parameters, subclass `ParametricTarget`. For any other, write `quantities`,
    `criterion` and `draw`, and set `kind`, by which precoders and estimators say in `targets` that they handle it.

    Args:
        <place and gain>
    """

    kind: ClassVar[str]

    @abstractmethod
    def quantities(self, site: Site) -> list[Quantity]:
        """What is estimated at this `site`."""

    @abstractmethod
    def criterion(self, station: BaseStation, channel: ChannelModel) -> Criterion:
        """The precoder's objective, for this `station` and the carrier of this `channel` model."""

    @abstractmethod
    def draw(self, station: BaseStation, channel: ChannelModel, rng: np.random.Generator) -> DrawnTarget:
        """The true target of one trial, drawn from `rng`, for this `station` and the carrier of this `channel`."""

    def criteria(self, site: Site, drawn: DrawnTarget) -> Sequence[Criterion]:
        """The precoder's objective on each sub-band at this `site`, for a station that knows the `drawn` target."""
        return [self.criterion(*site)] * len(self.frame.subband_sizes)

    def sensing_streams(self, tx_antennas: int, users: int) -> int:
        """The most sensing streams that an optimal design needs, for these numbers of `tx_antennas` and `users`."""
        return tx_antennas

    def parts(self) -> Sequence[Reflector]:
        """What has a place and a gain: the target itself, or the scatterers that it lists."""
        return [self]

    def aims(self, site: Site) -> list[tuple[float, float]]:
        """The azimuth and elevation in degrees at which the station of this `site` expects each part."""
        return [part.place(*site)[:2] for part in self.parts()]

    def scene(self, site: Site) -> Scene:
        """What the precoder of this `site`'s station may know of it."""
        return site.station.scene_towards(self.aims(site))

    def memory_sizes(self, site: Site) -> TargetSizes:
        """Its counts at this `site`, from which the memory of a run is estimated."""
        return TargetSizes()

    def working_entries(self, site: Site) -> int:
        """About how many complex numbers it and its estimator hold at once at this `site`, beyond `memory_sizes`."""
        return 0

    def uses_range(self, site: Site) -> bool:
        """Whether its range matters at this `site` beyond the radar equation: as a delay, or as a parameter."""
        return self.frame.is_wideband or any(name == "range" for name, _ in self.quantities(site))

    def moves(self, site: Site) -> bool:
        """Whether its echo at this `site` has the Doppler shift of its velocity."""
        return any(name == "velocity" for name, _ in self.quantities(site))

    def farthest_m(self, site: Site) -> float:
        """The range in metres of its farthest scatterer from the station of this `site`."""
        return max((part.place(*site)[2] or 0.0 for part in self.parts()), default=0.0)

    def check(self, site: Site) -> None:
        """Called before a run: raise `InputError`, or warn, if it cannot be sensed at this `site` as described."""
        parts, moves = self.parts(), self.moves(site)
        faults = [fault for part in parts for fault in part.gaps()]
        if faults:
            raise InputError(f"The target's {faults[0].key} {faults[0].message}.")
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
        check_limits(self._site_of(*site), self.farthest_m(site), velocities)
