"""A scene with no target, in which every detection is a false alarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacsim.beamforming.criteria import Criterion, ResponseCriterion
from isacsim.channels.model import ChannelModel
from isacsim.common.errors import InputError, warn
from isacsim.link.transmission import AnyDesign, Transmission
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Quantity, Target, TargetSizes
from isacsim.nodes.targets.points import PointTarget
from isacsim.nodes.targets.reflector import Reflector, documents_place_and_gain
from isacsim.nodes.targets.search_checks import warn_of_the_search
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.sensing.echo import Estimate, Prior
from isacsim.sensing.matching import count_of
from isacsim.sensing.response import ResponseModel


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class NoTarget(Target):
    """An empty scene, for measuring a detector's false alarms. `Scenario(target=None)` means the same.

    The beams light all directions, as for an extended target, or with the knowledge "none" the sector. It
    takes the arguments of every target, which have no effect here.

    Args:
        <place and gain>
    """

    kind = "point"

    def quantities(self, site: Site) -> list[Quantity]:
        return self._sought.quantities(site)

    def criterion(self, station: BaseStation, channel: ChannelModel) -> Criterion:
        return ResponseCriterion()

    def parts(self) -> Sequence[Reflector]:
        return []

    def memory_sizes(self, site: Site) -> TargetSizes:
        return self._sought.memory_sizes(site)._replace(reflectors=0)

    def check(self, site: Site) -> None:
        if not site.station.estimator_for(self.kind).detects:
            raise InputError(
                'A scene with no target has nothing to estimate. Give the base station the estimator "cfar".'
            )
        warn_of_the_search(self, site)
        if self != type(self)():
            warn("The keys of [target] have no effect, as there is no target.")

    def draw(self, station: BaseStation, channel: ChannelModel, rng: np.random.Generator) -> DrawnTarget:
        none, model = np.empty(0), self._sought.model(self._site_of(station, channel))
        return _Nothing(station, Prior(none, none, none), none, none, none.astype(complex), model, frame=self.frame)

    @property
    def _sought(self) -> PointTarget:
        """The kind of target that the detector looks for."""
        return PointTarget().within(self.surroundings)


@dataclass(frozen=True, eq=False)
class _Nothing(DrawnTarget):
    """It has no scatterers, so its echo is zero, it has no bounds, and every detection is a false alarm."""

    kind = "point"

    sought: ResponseModel

    @property
    def search_models(self) -> tuple[ResponseModel, ...]:
        return (self.sought,)

    def figures(self, design: AnyDesign, transmission: Transmission, estimate: Estimate) -> dict[str, float]:
        tested = estimate.detection.tested_cells if estimate.detection else np.nan
        return {"false_alarms": count_of(estimate), "tested_cells": tested}

    def crb(self, *_: Any) -> float:
        return np.nan

    crb_floor = crb_frame = squared_error = crb  # type: ignore[assignment]
