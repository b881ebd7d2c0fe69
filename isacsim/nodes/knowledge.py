"""What the base station knows of the targets. Beams and estimates are built from this, and never from the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacsim.beamforming.criteria import Criterion, ResponseCriterion
from isacsim.beamforming.scene import Scene
from isacsim.nodes.sector import SearchCriterion, sector_intervals
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Target
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.nodes.targets.uncertainty import angular_half_widths_deg
from isacsim.sensing.echo import Prior
from isacsim.sensing.response import ResponseModel


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that the precoder and the estimator are told about the targets, before a frame is sent."""

    kind: str  # of target, "extended" or "point"
    criteria: Sequence[Criterion]  # what the precoder minimises, on each sub-band
    scene: Scene  # where the precoder expects the targets
    prior: Prior  # where the estimator expects them, and how strong
    models: tuple[ResponseModel, ...]  # the kinds of reflector that the estimator looks for

    @classmethod
    def from_truth(cls, site: Site, target: Target, truth: DrawnTarget) -> "Knowledge":
        """The best case that the literature assumes, and the one place where the truth is handed to the station.

        It knows the point targets' number, places and amplitudes, and an extended target's extent and mean gain.
        """
        models = target.search_models(site) if target.is_uncertain else truth.search_models
        models = _near_the_horizon(models, site, truth.prior)
        return cls(truth.kind, target.criteria(site, truth), target.scene_of(site, truth), truth.prior, models)

    @classmethod
    def from_prior(cls, site: Site, target: Target) -> "Knowledge":
        """The intervals within which the targets lie, and their mean gains, but not their phases."""
        widths = [angular_half_widths_deg(part, site) for part in target.parts()]
        scene = target.scene(site)
        if len(widths) == len(scene.target_azimuth_deg) and np.any(widths):
            azimuth_deg, elevation_deg = zip(*widths, strict=True)
            scene = replace(scene, target_uncertainty_deg=azimuth_deg, target_uncertainty_elevation_deg=elevation_deg)
        prior = _read_only(target.expected_prior(site))
        models = _near_the_horizon(target.search_models(site), site, prior)
        return cls(target.kind, target.expected_criteria(site), scene, prior, models)

    @classmethod
    def from_centre(cls, site: Site, target: Target) -> "Knowledge":
        """The centres of those intervals, as if they were exact. The estimator still searches the intervals."""
        centred = cls.from_prior(site, target.centred(site))
        return replace(centred, models=_near_the_horizon(target.search_models(site), site, centred.prior))

    @classmethod
    def from_sector(cls, site: Site, target: Target) -> "Knowledge":
        """Only the sector to search. An estimator that is no detector is also told how many targets there are."""
        station, is_point = site.station, target.kind == "point"
        criterion = SearchCriterion(station) if is_point else ResponseCriterion()  # which needs no knowledge
        scene = replace(station.scene_towards([]), sector_deg=(station.sector_deg, station.elevation_sector_deg))
        count = len(target.parts()) if is_point else 1
        if station.estimator_for(target.kind).detects:
            count = 0
        return cls(
            target.kind,
            [criterion] * len(site.frame.subband_sizes),
            scene,
            _read_only(Prior(np.zeros(count), np.zeros(count), np.ones(count))),
            tuple(model.within(sector_intervals(station)) for model in target.models_without_knowledge(site)),
        )

    @classmethod
    def in_advance(cls, site: Site, target: Target) -> "Knowledge | None":
        """What the station knows before any trial is drawn; None if it is told each trial's truth."""
        makers = {"prior": cls.from_prior, "centre": cls.from_centre, "none": cls.from_sector}
        make = makers.get(target.knowledge_at(site))
        return make(site, target) if make else None

    def attached_to(self, reflection: Reflection) -> Reflection:
        """The same wave, with this knowledge for the estimator in place of any that came with it."""
        return replace(reflection, target=self.kind, prior=self.prior, models=self.models)


def _near_the_horizon(models: Sequence[ResponseModel], site: Site, prior: Prior) -> tuple[ResponseModel, ...]:
    """An elevation that has no interval is searched within the station's sector, if that holds the expected targets."""
    low, high = sector_intervals(site.station)["elevation"]
    if (abs(np.radians(prior.elevation_deg)) >= high).any():
        return tuple(models)

    def is_open(model: ResponseModel) -> bool:
        whole = model.whole or model
        return "elevation" in model.angles and model.intervals["elevation"] == whole.intervals["elevation"]

    return tuple(model.within({"elevation": (low, high)}) if is_open(model) else model for model in models)


def _read_only(prior: Prior) -> Prior:
    """A copy that no estimator can change, as all trials share it."""
    arrays = [np.array(values, float) for values in prior]
    for values in arrays:
        values.flags.writeable = False
    return Prior(*arrays)
