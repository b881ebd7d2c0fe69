"""Targets with a few real unknowns. They state their response, and all else follows from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from isacsim.beamforming.criteria import Criterion
from isacsim.channels.model import ChannelModel
from isacsim.common.blocks import BLOCK_ENTRIES
from isacsim.common.checked import NotBoolean
from isacsim.common.errors import InputError, warn
from isacsim.common.units import RealArray
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.targets.base import DrawnTarget, Quantity, Target, TargetSizes
from isacsim.nodes.targets.drawn import DrawnReflectors
from isacsim.nodes.targets.reflector import Site
from isacsim.sensing.echo import Prior
from isacsim.sensing.model_check import check_model
from isacsim.sensing.response import Ray, ResponseModel, Unknown, central_differences

Weight = Annotated[float, Field(ge=0, allow_inf_nan=False), NotBoolean]


class Physics(ABC):
    """One reflector's response G = alpha sum b a^H, for a complex amplitude alpha that is unknown too."""

    @abstractmethod
    def unknowns(self, site: Site) -> Sequence[Unknown]:
        """What is estimated. The first fills the columns `crb` and `mse`."""

    @abstractmethod
    def response(self, site: Site, *values: Any) -> Sequence[Ray]:
        """The rays of G for alpha = 1, given an array [n] of values for each unknown."""

    def derivatives(self, site: Site, *values: Any) -> Sequence[Sequence[Ray]]:
        """The rays of G's derivative by each unknown. Unless you write them, they are central differences."""
        return central_differences(partial(self.response, site), values, self.model(site).steps)

    def model(self, site: Site) -> ResponseModel:
        """All of this but the truth, for an estimator."""
        unknowns = self.unknowns(site)
        names, grids = tuple(each.name for each in unknowns), tuple(np.asarray(each.grid, float) for each in unknowns)
        cells = tuple(each.cell for each in unknowns)
        return ResponseModel(names, grids, partial(self.response, site), partial(self.derivatives, site), cells=cells)


@dataclass(frozen=True, kw_only=True)
class Reflectors(Target):
    """A target whose `parts` each have `Physics`, a fixed gain and a phase that is new in each trial.

    `weights` replace those of the unknowns in the criterion, by name or in their order. One that is not named gets 0.
    """

    kind = "point"

    weights: dict[str, Weight] | tuple[Weight, ...] | None = None

    @abstractmethod
    def parts(self) -> Sequence[Any]:
        """Each is a `Reflector` with `Physics`."""

    def quantities(self, site: Site) -> list[Quantity]:
        return [Quantity(unknown.name, unknown.unit) for unknown in self.parts()[0].unknowns(site)]

    def criterion(self, station: BaseStation, channel: ChannelModel) -> Criterion:
        """That of the whole band. With several parts it depends on their phases, and this is for one draw."""
        return self._draw(Site(station, channel), np.random.default_rng(0)).criteria([self.frame.subcarriers])[0]

    def criteria(self, site: Site, drawn: DrawnTarget) -> Sequence[Criterion]:
        if type(self).criterion is Reflectors.criterion and isinstance(drawn, DrawnReflectors):
            return drawn.criteria(list(self.frame.subband_sizes))
        return super().criteria(site, drawn)  # a subclass's own

    def draw(self, station: BaseStation, channel: ChannelModel, rng: np.random.Generator) -> DrawnTarget:
        return self._draw(Site(station, channel), rng)

    def _draw(self, site: Site, rng: np.random.Generator) -> DrawnReflectors:
        parts = self.parts()
        azimuth_deg, elevation_deg, gain = np.transpose([part.sight(*site) for part in parts])
        turns = [_turns(part, drawn) for part, drawn in zip(parts, rng.random(len(parts)), strict=True)]
        fluctuations = np.concatenate([part.fluctuation(rng) for part in parts])
        return DrawnReflectors(
            site.station,
            Prior(np.array([aim for aim, _ in self.aims(site)]), elevation_deg, gain),
            azimuth_deg,
            elevation_deg,
            np.sqrt(gain) * fluctuations * np.exp(2j * np.pi * np.array(turns)),
            frame=self.frame,
            range_m=np.array([part.place(*site)[2] or 0 for part in parts], float),
            velocity_mps=np.array([part.velocity_mps for part in parts]),
            models=[part.model(site) for part in parts],
            unknowns=[self._weighted(part.unknowns(site)) for part in parts],
            leading=self.quantities(site)[0].name,
            notched=bool(self.surroundings and self.surroundings.has_clutter),
        )

    def _weighted(self, unknowns: Sequence[Unknown]) -> Sequence[Unknown]:
        if self.weights is None:
            return unknowns
        names = [unknown.name for unknown in unknowns]
        fits = isinstance(self.weights, dict) or len(self.weights) == len(names)
        given = self.weights if isinstance(self.weights, dict) else dict(zip(names, self.weights, strict=False))
        if not (fits and given.keys() <= set(names) and any(given.values())):
            raise InputError(f"target.weights must be for {', '.join(names)}, and not all 0 (got {self.weights}).")
        return [unknown._replace(weight=given.get(unknown.name, 0.0)) for unknown in unknowns]

    def memory_sizes(self, site: Site) -> TargetSizes:
        parts = self.parts()
        return TargetSizes(len(parts), len(parts[0].unknowns(site)))

    def working_entries(self, site: Site) -> int:
        """The search over the grids of its unknowns."""
        grids = [unknown.grid for unknown in self.parts()[0].unknowns(site)]
        return (len(grids) + 2) * math.prod(np.size(grid) for grid in grids) + 8 * BLOCK_ENTRIES

    def check(self, site: Site) -> None:
        super().check(site)
        models = [part.model(site) for part in self.parts()]
        for part, model in zip(self.parts(), models, strict=True):
            truth: RealArray = np.array([unknown.value for unknown in part.unknowns(site)], float)
            if fault := check_model(model, truth, site.tx_array.size, site.rx_array.size, self.frame):
                raise InputError(f"{type(part).__name__}: {fault}")
        if len({model.names for model in models}) > 1:
            raise InputError("The points of one target must have the same unknowns.")
        if self.weights is not None and len(models[0].names) == 1:
            warn(f"target.weights has no effect, as only the {models[0].names[0]} is estimated.")


def _turns(part: Any, drawn: float) -> float:
    """Its phase, as a share of a circle."""
    return drawn if getattr(part, "phase_deg", None) is None else part.phase_deg / 360


@dataclass(frozen=True, kw_only=True)
class ParametricTarget(Reflectors, Physics):
    """The base of a target of your own: write `unknowns` and `response`, and if you like `derivatives`."""

    def parts(self) -> Sequence[Any]:
        return [self]
