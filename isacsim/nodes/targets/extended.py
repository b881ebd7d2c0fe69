"""The extended target, whose whole response is estimated."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from isacsim.beamforming.criteria import Criterion, ResponseCriterion
from isacsim.channels.geometry import directions
from isacsim.channels.model import ChannelModel
from isacsim.common.checked import Count, Instance, NotBoolean
from isacsim.common.errors import Fault, InputError, warn
from isacsim.common.linalg import inverse_trace, total_power
from isacsim.common.quadrature import gauss_legendre
from isacsim.common.randomness import complex_normal
from isacsim.common.units import RealArray
from isacsim.link.transmission import AnyDesign, Transmission, subbands_of
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Quantity, Target, TargetSizes
from isacsim.nodes.targets.points import Scatterer, listed_scatterers
from isacsim.nodes.targets.reflector import Reflector, documents_place_and_gain
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.nodes.targets.uncertainty import changed, half_widths, quadrature
from isacsim.sensing.apertures import aperture, vertical_aperture
from isacsim.sensing.echo import Estimate, Prior
from isacsim.sensing.rcs import FIVE_POINT_MODELS, five_point_rcs_dbsm, five_points


def _count_or_scatterers(given: Any) -> Any:
    return listed_scatterers(given, "a count, or a list") if isinstance(given, list | tuple) else given


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class ExtendedTarget(Target):
    """A target of many scatterers, whose whole response G = sum alpha_m b(theta_m) a(theta_m)^H is estimated.

    The beams minimise tr(R^-1), and the Cramér-Rao bound on |estimate - G|_F^2 is sigma^2 N_r tr(R^-1) / L, for the
    transmit covariance R, N_r receive antennas and L symbols. The gain is the sum over the scatterers.

    Args:
        <place and gain>
        scatterers: How many each trial draws, with Gaussian amplitudes. Or a list of `Scatterer`, each with its own
            place and gain. An `rcs_model` has its own scatterers.
        spread_deg: The full width in azimuth over which they are drawn uniformly, in degrees.
        depth_m: On subcarriers, the same in range, in metres; by default the target's width.

    Example:
        >>> import isacsim
        >>> scenario = isacsim.Scenario(target=isacsim.ExtendedTarget(azimuth_deg=20, spread_deg=5, gain_db=-10))
        >>> scenario.target.quantities(scenario.site)
        [Quantity(name='response', unit='power gain')]
    """

    kind = "extended"

    scatterers: Annotated[Count | tuple[Instance[Scatterer], ...], BeforeValidator(_count_or_scatterers)] = 20
    spread_deg: Annotated[float, Field(ge=0, le=360), NotBoolean] = 10.0
    depth_m: Annotated[float, Field(ge=0, allow_inf_nan=False), NotBoolean] | None = None

    def conflicts(self) -> Iterator[Fault]:
        yield from super().conflicts()
        if isinstance(self.scatterers, tuple) and (self.azimuth_deg or self.elevation_deg or self.gain_keys):
            yield Fault("scatterers", "a list gives each scatterer's place and gain; leave out those of the target")
        elif isinstance(self.scatterers, tuple) and self.uncertainty_keys:
            yield Fault(self.uncertainty_keys[0], "with a list of scatterers, give each its own uncertainty")

    def quantities(self, site: Site) -> list[Quantity]:
        return [Quantity("response", "power gain")]

    def criterion(self, station: BaseStation, channel: ChannelModel) -> Criterion:
        return ResponseCriterion()

    def parts(self) -> Sequence[Reflector]:
        if not isinstance(self.scatterers, tuple):
            return [self]
        return [part.within(self.surroundings) for part in self.scatterers]

    def _with_each_part(self, change: Callable[[Any], Any]) -> Self:
        if not isinstance(self.scatterers, tuple):
            return change(self)
        return changed(self, scatterers=tuple(map(change, self.parts())))

    def expected_prior(self, site: Site) -> Prior:
        """Its mean gain from each direction, over its extent and its intervals, at this `site`."""
        if not self.is_uncertain:
            return super().expected_prior(site)
        priors = []
        for part in self.parts():
            for weight, node in quadrature(part, site, half_widths(part)):
                azimuth_deg, elevation_deg, gain = (
                    node._example(site).prior if isinstance(node, Target) else node.sight(*site)
                )
                priors.append(np.reshape([azimuth_deg, elevation_deg, weight * gain], (3, -1)))
        return _pooled(Prior(*np.hstack(priors)), site)

    def memory_sizes(self, site: Site) -> TargetSizes:
        if isinstance(self.scatterers, tuple):
            return TargetSizes(scatterers=len(self.scatterers), listed=True)
        return TargetSizes(scatterers=self.scatterers, spread_deg=self.spread_deg + 2 * (self.uncertainty_deg or 0))

    def farthest_m(self, site: Site) -> float:
        if (fixed := self._fixed_scatterers(site)) is None:
            return (self.place(*site)[2] or 0) + self._depth_m(site) / 2
        return float(fixed[1].max())

    def check(self, site: Site) -> None:
        super().check(site)
        is_fixed = isinstance(self.scatterers, tuple) or self.rcs_model
        given = [key for key in ("spread_deg", "depth_m") if getattr(self, key) != getattr(ExtendedTarget, key)]
        if isinstance(self.scatterers, int) and self.scatterers != ExtendedTarget.scatterers:
            given.append("scatterers")
        if is_fixed and given:
            warn(f"target.{given[0]} has no effect, as the list of scatterers or the rcs_model gives each its place.")
        elif self.depth_m is not None and not self.frame.is_wideband:
            warn("target.depth_m has no effect on one subcarrier.")

    def draw(self, station: BaseStation, channel: ChannelModel, rng: np.random.Generator) -> DrawnTarget:
        site = self._site_of(station, channel)
        if self.is_uncertain:
            return ExtendedTarget.draw(self.placed(site, rng), station, channel, rng)
        fixed = self._fixed_scatterers(site)
        if fixed is None:
            return self._draw_random(site, rng)
        (prior, range_m), parts = fixed, self.parts()
        phases_deg = rng.uniform(0, 360, len(range_m))
        for index, part in enumerate(parts):
            if (phase_deg := getattr(part, "phase_deg", None)) is not None:
                phases_deg[index] = phase_deg
        fluctuations = np.concatenate([part.fluctuation(rng, len(range_m) // len(parts)) for part in parts])
        amplitudes = np.sqrt(prior.gain) * fluctuations * np.exp(1j * np.radians(phases_deg))
        return DrawnExtendedTarget(station, prior, *prior[:2], amplitudes, frame=self.frame, range_m=range_m)

    def _draw_random(self, site: Site, rng: np.random.Generator) -> DrawnTarget:
        """Scatterers at random places within its extent. Its prior is a quadrature of that extent."""
        count = self.scatterers
        assert isinstance(count, int)
        centre_deg, elevation_deg, gain = self.sight(*site)
        azimuth_deg = centre_deg + self.spread_deg * (rng.random(count) - 0.5)
        amplitudes = complex_normal(rng, (count,), gain / count)
        range_m = np.maximum((self.place(*site)[2] or 0) + self._depth_m(site) * (rng.random(count) - 0.5), 0)
        nodes, weights = gauss_legendre(self._nodes(site.station))
        prior = Prior(centre_deg + self.spread_deg / 2 * nodes, np.full(len(nodes), elevation_deg), gain * weights / 2)
        angles = azimuth_deg, np.full(count, elevation_deg)
        return DrawnExtendedTarget(site.station, prior, *angles, amplitudes, frame=self.frame, range_m=range_m)

    def _depth_m(self, site: Site) -> float:
        """Its extent in range: `depth_m`, or by default as much as it is wide, but no more than its range."""
        width_m = (self.place(*site)[2] or 0) * min(math.radians(self.spread_deg), 1)
        return width_m if self.depth_m is None else self.depth_m

    def _fixed_scatterers(self, site: Site) -> tuple[Prior, RealArray] | None:
        """The directions and mean gains of listed or 3GPP scatterers, and their ranges; None if they are random."""
        if self.rcs_model in FIVE_POINT_MODELS:
            return self._five_scatterers(site, self.rcs_model)
        if not (isinstance(self.scatterers, tuple) or self.rcs_model):
            return None
        ranges = np.array([part.place(*site)[2] or 0 for part in self.parts()], float)
        return Prior(*np.transpose([part.sight(*site) for part in self.parts()])), ranges

    def _five_scatterers(self, site: Site, model: Any) -> tuple[Prior, RealArray]:
        """The directions, mean gains and ranges of 3GPP's five scatterers on a vehicle's sides and roof.

        Positions on the ground are complex numbers x + jy in the array's coordinates, in which the body is turned by
        its heading less the station's bearing.
        """
        *angles_deg, range_m = self.place(*site)
        azimuth, elevation = np.radians(angles_deg)
        along, across, up = five_points(model).T
        ground = (along + 1j * across) * np.exp(1j * np.radians(self.heading_deg - site.station.bearing_deg))
        ground += (range_m or 0) * np.cos(elevation) * np.exp(1j * azimuth)
        positions = np.column_stack([ground.real, ground.imag, up + (range_m or 0) * np.sin(elevation)])
        seen, ranges = directions(positions, np.zeros(3), 0), np.linalg.norm(positions, axis=1)
        gains = site.radar_gain(five_point_rcs_dbsm(model, *self.aspect(site.station, *seen)), ranges)
        return Prior(seen[0], seen[1], gains), ranges

    def _nodes(self, station: BaseStation) -> int:
        """How many nodes a quadrature over its spread in azimuth needs, to be finer than the beam of both arrays."""
        size = aperture(station.tx_array) + aperture(station.echo_array)
        return 12 + int(2 * size * math.radians(self.spread_deg))


def _pooled(prior: Prior, site: Site) -> Prior:
    """The prior with the directions within a sixth of the two-way beam merged at their centre of gain."""
    arrays = site.tx_array, site.rx_array
    sizes = np.array([1 + sum(map(size, arrays)) for size in (aperture, vertical_aperture)])
    _, bins = np.unique(np.round(6 * sizes[:, None] * np.radians(prior[:2])), axis=1, return_inverse=True)
    gain = np.bincount(bins.ravel(), prior.gain)
    azimuth_deg, elevation_deg = (np.bincount(bins.ravel(), prior.gain * angles) / gain for angles in prior[:2])
    return Prior(azimuth_deg, elevation_deg, gain)


class DrawnExtendedTarget(DrawnTarget):
    """CRB = sigma^2 N_r tr((Phi Phi^H)^-1), on |estimate - G|_F^2. Both are means over the subcarriers."""

    kind = "extended"

    @property
    def _scale(self) -> float:
        """sigma^2 N_r, the factor on every bound."""
        return self.sample_noise * self.station.echo_array.size

    def crb(self, design: AnyDesign, length: int) -> float:
        traces = [
            part.objective if type(part.problem.criterion) is ResponseCriterion else inverse_trace(part.beams)
            for part in subbands_of(design)
        ]
        sizes = self.frame.subband_sizes  # a subcarrier has 1 / size of its sub-band's covariance
        return self._scale * float(sizes**2 @ traces) / (self.frame.subcarriers * length)

    def crb_floor(self, length: int) -> float:
        return self._scale * self.frame.subcarriers * self.station.tx_array.size**2 / (self.station.power * length)

    def crb_frame(self, transmission: Transmission) -> float:
        return self._scale * transmission.inverse_trace

    def squared_error(self, estimate: Estimate) -> float:
        if np.shape(estimate.response) != self.response.shape:  # type: ignore[arg-type]
            raise InputError(f"The estimated response must be [..., rx_antennas, tx_antennas] = {self.response.shape}.")
        return total_power(np.asarray(estimate.response) - self.response) / self.frame.subcarriers
