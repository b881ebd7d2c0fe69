"""Targets with a few real parameters. They state their response, and all else follows from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from isacsim.beamforming.criteria import Criterion
from isacsim.beamforming.mean import MeanCriterion
from isacsim.channels.model import ChannelModel
from isacsim.common.blocks import BLOCK_ENTRIES
from isacsim.common.checked import NotBoolean
from isacsim.common.errors import InputError, warn
from isacsim.common.units import ComplexArray
from isacsim.nodes.base_station import BaseStation
from isacsim.nodes.sector import searches_elevations, sector_node_counts
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Quantity, Target, TargetSizes
from isacsim.nodes.targets.drawn import DrawnReflectors
from isacsim.nodes.targets.expectation import term_sizes, terms_of
from isacsim.nodes.targets.reflector import documents_place_and_gain
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.nodes.targets.uncertainty import changed, extremes, half_widths
from isacsim.sensing.echo import Prior
from isacsim.sensing.model_check import check_model
from isacsim.sensing.response import Intervals, Ray, ResponseModel, Unknown, central_differences

Weight = Annotated[float, Field(ge=0, allow_inf_nan=False), NotBoolean]

MOST_COUNTED = 200  # reflectors, beyond which their joint bound takes far more memory than any prior


class Physics(ABC):
    """One reflector's response G = alpha sum b a^H, whose complex amplitude alpha is unknown too."""

    @abstractmethod
    def unknowns(self, site: Site) -> Sequence[Unknown]:
        """The real parameters that are estimated at this `site`. The first fills the columns `crb` and `mse`."""

    @abstractmethod
    def response(self, site: Site, *values: Any) -> Sequence[Ray]:
        """The rays of G for alpha = 1.

        Args:
            site: The arrays and the wavelength.
            values: An array [n] for each of the `unknowns`, in their order and units. Each ray has n columns.
        """

    def derivatives(self, site: Site, *values: Any) -> Sequence[Sequence[Ray]]:
        """The rays of G's derivative by each parameter, for the `site` and `values` of `response`.

        Unless a subclass writes them, they are central differences.
        """
        return central_differences(partial(self.response, site), values, self.model(site).steps)

    def model(self, site: Site) -> ResponseModel:
        """What an estimator at this `site` is given: the response and the grids, without the true values."""
        unknowns = self.unknowns(site)
        names, grids = tuple(each.name for each in unknowns), tuple(np.asarray(each.grid, float) for each in unknowns)
        cells = tuple(each.cell for each in unknowns)
        return ResponseModel(names, grids, partial(self.response, site), partial(self.derivatives, site), cells=cells)

    def intervals(self: Any, site: Site) -> Intervals:
        """The least and the greatest value at this `site` of each parameter that its uncertainties change."""
        values = np.array([[unknown.value for unknown in each.unknowns(site)] for each in extremes(self, site)])
        ends = zip(self.unknowns(site), values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)
        return {unknown.name: (low, high) for unknown, low, high in ends if high - low > 1e-9 * np.ptp(unknown.grid)}


@dataclass(frozen=True, kw_only=True)
class Reflectors(Target):
    """A target whose `parts` each have `Physics`, a fixed gain and a phase that is new in each trial.

    `weights` replace those of the parameters in the criterion, by name or in their order. One not named gets 0.
    """

    kind = "point"

    weights: dict[str, Weight] | tuple[Weight, ...] | None = None

    @abstractmethod
    def parts(self) -> Sequence[Any]:
        """Its reflectors, each with `unknowns` and a `response`."""

    def quantities(self, site: Site) -> list[Quantity]:
        return [Quantity(unknown.name, unknown.unit) for unknown in self.parts()[0].unknowns(site)]

    def criterion(self, station: BaseStation, channel: ChannelModel) -> Criterion:
        """The weighted CRB over the whole band, for this `station` and the carrier of this `channel` model.

        With several parts it depends on their phases, and this is for one fixed draw of them.
        """
        drawn = self._draw(self._site_of(station, channel), np.random.default_rng(0))
        return drawn.criteria([self.frame.subcarriers])[0]

    def criteria(self, site: Site, drawn: DrawnTarget) -> Sequence[Criterion]:
        has_own_criterion = type(self).criterion is not Reflectors.criterion
        if has_own_criterion or not isinstance(drawn, DrawnReflectors):
            return super().criteria(site, drawn)
        return drawn.criteria(list(self.frame.subband_sizes))

    def expected_criteria(self, site: Site) -> Sequence[Criterion]:
        """The expected CRB over its intervals and its phases, on each sub-band at this `site`.

        Its amplitudes are scaled so that the mean of 1 / |alpha|^2 over the prior is 1.
        """
        if type(self).criterion is not Reflectors.criterion:
            return super().expected_criteria(site)
        parts, sizes, site = self.parts(), list(self.frame.subband_sizes), _for_design(site)
        weights, terms = [], []
        for term in terms_of(parts, site):
            drawn = self._reflectors(site, term.parts, np.exp(2j * np.pi * term.turns))
            # A term's criterion is a mean over its own reflectors, for amplitudes of a mean power of 1.
            weights.append(term.weight * len(term.parts) / np.mean(drawn.prior.gain))
            terms.append(drawn.criteria(sizes))
        if len(terms) == 1:
            return terms[0]
        # Rounded, so that a sweep of the common gain poses one problem.
        relative = [float(f"{weight:.11e}") for weight in np.divide(weights, max(weights))]
        return [MeanCriterion(of_subband, relative) for of_subband in zip(*terms, strict=True)]

    def search_models(self, site: Site) -> tuple[ResponseModel, ...]:
        if not self.is_uncertain:
            return super().search_models(site)
        models = [part.model(site).within(part.intervals(site)) for part in self.parts()]
        return tuple({(model.elevation_deg, *model.intervals.values()): model for model in models}.values())

    def _example(self, site: Site) -> DrawnTarget:
        return self.centred(site)._draw(site, np.random.default_rng(0))

    def draw(self, station: BaseStation, channel: ChannelModel, rng: np.random.Generator) -> DrawnTarget:
        site = self._site_of(station, channel)
        return self.placed(site, rng)._draw(site, rng)

    def _draw(self, site: Site, rng: np.random.Generator) -> DrawnReflectors:
        """Give each part its complex amplitude: its mean gain, a fluctuation, and a random or given phase."""
        parts = self.parts()
        turns = [_phase_in_turns(part, drawn) for part, drawn in zip(parts, rng.random(len(parts)), strict=True)]
        fluctuations = np.concatenate([part.fluctuation(rng) for part in parts])
        drawn = self._reflectors(site, parts, np.exp(2j * np.pi * np.array(turns)), fluctuations)
        aims_deg = np.array([azimuth for azimuth, _ in self.aims(site)])
        return replace(drawn, prior=drawn.prior._replace(azimuth_deg=aims_deg))

    def _reflectors(
        self, site: Site, parts: Sequence[Any], phases: ComplexArray, fluctuations: Any = 1.0
    ) -> DrawnReflectors:
        """These parts, with their mean amplitudes times the `phases` and the `fluctuations`."""
        azimuth_deg, elevation_deg, gain = np.transpose([part.sight(*site) for part in parts])
        unknowns, designed = [part.unknowns(site) for part in parts], None
        design_site = _for_design(site)
        if design_site is not site and len(parts[0].unknowns(design_site)) < len(unknowns[0]):
            designed = self._reflectors(design_site, parts, phases, fluctuations)
        return DrawnReflectors(
            site.station,
            Prior(azimuth_deg, elevation_deg, gain),
            azimuth_deg,
            elevation_deg,
            np.sqrt(gain) * fluctuations * phases,
            frame=site.frame,
            range_m=np.array([part.place(*site)[2] or 0 for part in parts], float),
            velocity_mps=np.array([part.velocity_mps for part in parts]),
            models=[part.model(site) for part in parts],
            unknowns=unknowns if designed else [self._weighted(own) for own in unknowns],
            leading=self.quantities(site)[0].name,
            notched=site.has_clutter,
            designed=designed,
        )

    def _weighted(self, parameters: Sequence[Unknown]) -> Sequence[Unknown]:
        """The parameters with the target's `weights` in place of their own, if it has any."""
        if self.weights is None:
            return parameters
        names = [parameter.name for parameter in parameters]
        has_right_length = isinstance(self.weights, dict) or len(self.weights) == len(names)
        given = self.weights if isinstance(self.weights, dict) else dict(zip(names, self.weights, strict=False))
        if not (has_right_length and given.keys() <= set(names) and any(given.values())):
            raise InputError(f"target.weights must be for {', '.join(names)}, and not all 0 (got {self.weights}).")
        return [parameter._replace(weight=given.get(parameter.name, 0.0)) for parameter in parameters]

    def memory_sizes(self, site: Site) -> TargetSizes:
        parts = self.parts()
        return self._with_criterion_sizes(TargetSizes(len(parts), len(parts[0].unknowns(site))), site)

    def _with_criterion_sizes(self, sizes: TargetSizes, site: Site) -> TargetSizes:
        """The `sizes` with those of the criterion that the station's knowledge calls for."""
        if sizes.reflectors > MOST_COUNTED or (knowledge := self.knowledge_at(site)) == "truth":
            return sizes
        if knowledge == "none":
            nodes = math.prod(sector_node_counts(site.station))
            return sizes._replace(prior_vectors=nodes, prior_entries=nodes)
        target = self.centred(site) if knowledge == "centre" else self
        terms = list(term_sizes(target.parts(), _for_design(site)))
        directions = 1 + min(sizes.parameters, 2)  # of each reflector: its steering vector, and the derivatives
        vectors = sum(count * min(directions * size, site.tx_array.size) ** 2 for count, size in terms)
        parameters = (sizes.parameters + 2) * max(size for _, size in terms)
        entries = sum(count for count, _ in terms) * parameters * (parameters + 1) // 2
        return sizes._replace(prior_vectors=vectors, prior_entries=entries)

    def working_entries(self, site: Site) -> int:
        """The complex numbers that a search over its parameters' grids holds at this `site`."""
        grids = [unknown.grid for unknown in self.parts()[0].unknowns(site)]
        return (len(grids) + 2) * math.prod(np.size(grid) for grid in grids) + 8 * BLOCK_ENTRIES

    def check(self, site: Site) -> None:
        super().check(site)
        models = [part.model(site) for part in self.parts()]
        for part, model in zip(self.parts(), models, strict=True):
            truth = np.array([unknown.value for unknown in part.unknowns(site)], float)
            fault = check_model(model, truth, site.tx_array.size, site.rx_array.size, self.frame)
            if fault:
                raise InputError(f"{type(part).__name__}: {fault}")
            _check_within_grids(part, model, site)
        if len({model.names for model in models}) > 1:
            raise InputError("The points of one target must have the same unknowns.")
        if self.weights is not None and len(models[0].names) == 1:
            warn(f"target.weights has no effect, as only the {models[0].names[0]} is estimated.")


def _check_within_grids(part: Any, model: ResponseModel, site: Site) -> None:
    """Refuse intervals that reach beyond where the estimator looks."""
    if not half_widths(part):
        return
    for name, ends in part.intervals(site).items():
        first, last = model.intervals[name]
        if not first <= ends[0] <= ends[1] <= last:
            raise InputError(
                f"{type(part).__name__}: its uncertainty takes its {name} from {ends[0]:g} to {ends[1]:g}, beyond its "
                f"grid from {first:g} to {last:g}. Lower the uncertainty, or widen the grid."
            )


def _for_design(site: Site) -> Site:
    """The site without the settings that make an estimator search further parameters. Beams do not depend on those."""
    if not searches_elevations(site.station):
        return site
    return replace(site, station=changed(site.station, estimator=None, knowledge=None))


def _phase_in_turns(part: Any, drawn: float) -> float:
    """A part's phase as a fraction of a circle: its `phase_deg` if it has one, or else the `drawn` fraction."""
    return drawn if getattr(part, "phase_deg", None) is None else part.phase_deg / 360


@documents_place_and_gain
@dataclass(frozen=True, kw_only=True)
class ParametricTarget(Reflectors, Physics):
    """The base of a target of your own that has a few real parameters.

    Subclass it as a frozen dataclass, and write `unknowns` and `response`, and if you like `derivatives`. The
    precoder's criterion, the Cramér-Rao bounds, the maximum-likelihood estimate and their columns follow.

    Args:
        <place and gain>
        weights: The weight of each parameter's variance in the criterion, by name or in their order. By default each
            has the `weight` of its `Unknown`.
    """

    def parts(self) -> Sequence[Any]:
        return [self]
