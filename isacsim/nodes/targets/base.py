"""What every target is: as a scenario describes it, with what a station may know of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from isacsim.beamforming.criteria import Criterion, FisherCriterion, ResponseCriterion, is_built_in
from isacsim.beamforming.mean import MeanCriterion
from isacsim.beamforming.scene import Scene
from isacsim.channels.model import ChannelModel
from isacsim.common.errors import InputError, warn
from isacsim.common.units import to_db
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.site import Site
from isacsim.nodes.targets.limits import check_limits
from isacsim.nodes.targets.reflector import Reflector, documents_place_and_gain
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.nodes.targets.uncertainty import check_intervals, drawn_within, extremes, half_widths, moved, quadrature
from isacsim.sensing.echo import Prior
from isacsim.sensing.response import ResponseModel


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
    prior_vectors: int = 0  # along which the criterion of a prior or a search measures the beams
    prior_entries: int = 0  # of all its Fisher matrices, or its gains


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

    def scene_of(self, site: Site, drawn: DrawnTarget) -> Scene:
        """What the precoder at this `site` may know of the `drawn` target: it follows wherever that was drawn."""
        scene, (azimuth_deg, elevation_deg, gain) = self.scene(site), drawn.prior
        is_drawn_by_us = type(self).draw.__module__.startswith("isacsim.")
        if is_drawn_by_us and not self.is_uncertain:
            return scene
        if np.size(gain) != len(scene.target_azimuth_deg) == 1:  # one target of many scatterers
            azimuth_deg, elevation_deg = np.average(azimuth_deg, weights=gain), drawn.prior.mean_elevation_deg
        gains_db = None if scene.target_gain_db is None else to_db(np.ravel(gain))
        places = {"target_azimuth_deg": np.ravel(azimuth_deg), "target_elevation_deg": np.ravel(elevation_deg)}
        return replace(scene, **places, target_gain_db=gains_db)  # type: ignore[arg-type]

    @cached_property
    def is_uncertain(self) -> bool:
        """Whether any part has an interval within which each trial draws it."""
        return any(half_widths(part) for part in self.parts())

    def knowledge_at(self, site: Site) -> str:
        """What the station of this `site` knows of it: "truth", "prior", "centre" or "none"."""
        return site.station.knowledge or ("prior" if any(part.uncertainty_keys for part in self.parts()) else "truth")

    def placed(self, site: Site, rng: np.random.Generator) -> Self:
        """The same target at this `site`, at a place that `rng` draws uniformly within its intervals."""
        return self._with_each_part(lambda part: drawn_within(part, site, rng)) if self.is_uncertain else self

    def centred(self, site: Site) -> Self:
        """The same target at this `site`, exactly at the centre of its intervals."""
        return self._with_each_part(lambda part: moved(part, site, {})) if self.is_uncertain else self

    def _with_each_part(self, change: Callable[[Any], Any]) -> Self:
        """A copy in which each of its `parts` is replaced by `change(part)`."""
        return change(self)

    def expected_criteria(self, site: Site) -> Sequence[Criterion]:
        """The precoder's objective on each sub-band at this `site`: the mean of `criterion` over its intervals."""
        criterion = self.centred(site).criterion(*site)
        if self.is_uncertain and type(criterion) is not ResponseCriterion:
            if not (isinstance(criterion, FisherCriterion) and is_built_in(criterion) and half_widths(self)):
                raise InputError(
                    f"The criterion of {type(self).__name__} cannot be averaged over a prior, which needs a "
                    'FisherCriterion of one target. Set base_station.knowledge to "centre", "none" or "truth".'
                )
            weights, nodes = zip(*quadrature(self, site, half_widths(self)), strict=True)
            criterion = MeanCriterion([node.criterion(*site) for node in nodes], weights)
        return [criterion] * len(self.frame.subband_sizes)

    def expected_prior(self, site: Site) -> Prior:
        """Where an estimator at this `site` expects it, and how strong, before any trial is drawn."""
        return self._example(site).prior

    def search_models(self, site: Site) -> tuple[ResponseModel, ...]:
        """The kinds of reflector that an estimator at this `site` looks for, within the intervals."""
        return self._example(site).search_models

    def models_without_knowledge(self, site: Site) -> tuple[ResponseModel, ...]:
        """The kinds of reflector that an estimator at this `site` looks for, wherever they may be."""
        return self._example(site).search_models

    def _example(self, site: Site) -> DrawnTarget:
        """One draw at the centre of its intervals, which is that of no trial."""
        return self.centred(site).draw(site.station, site.channel, np.random.default_rng(0))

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
        for part in parts:
            check_intervals(part, site)
        if not self.uses_range(site) and any(part.range_m and not part.has_cross_section for part in parts):
            raise InputError(
                "The target's range_m has no effect on one subcarrier. Give either its gain, or range_m and rcs_dbsm; "
                "or set frame.subcarriers."
            )
        if not moves and any(part.velocity_mps for part in (self, *parts)):
            warn(
                "velocity_mps has no effect: only a point target's echo has a Doppler shift, and only with subcarriers."
            )
        if not moves and any(part.uncertainty_mps for part in parts):
            warn("uncertainty_mps has no effect: only a point target's echo has a Doppler shift, with subcarriers.")
        if any(part.heading_deg and not part.rcs_model for part in parts):
            warn("heading_deg has no effect without an rcs_model.")
        velocities = [each.velocity_mps if moves else 0.0 for part in parts for each in extremes(part, site)]
        farthest = self._with_each_part(partial(_at_its_farthest, site=site)) if self.is_uncertain else self
        check_limits(self._site_of(*site), farthest.farthest_m(site), velocities)
        if site.has_clutter and any(abs(part.velocity_mps) <= (part.uncertainty_mps or 0) for part in parts):
            warn("A target's uncertainty_mps lets it stand almost still, and it is then removed with the clutter.")


def _at_its_farthest(part: Reflector, site: Site) -> Reflector:
    return max(extremes(part, site), key=lambda each: each.place(*site)[2] or 0.0)
