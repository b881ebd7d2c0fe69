"""The reflectors of one trial: their criterion, their Cramér-Rao bounds and the errors of their estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacsim.beamforming.angle import AngleCriterion
from isacsim.beamforming.criteria import Criterion, FisherCriterion
from isacsim.common.errors import InputError
from isacsim.common.linalg import total_power
from isacsim.common.units import ComplexArray, RealArray, to_db
from isacsim.link.transmission import AnyDesign, Transmission, subcarrier_beams
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.sensing.apertures import is_one_row
from isacsim.sensing.echo import Detection, Estimate
from isacsim.sensing.expansion import Expansion
from isacsim.sensing.matching import Matching, matched
from isacsim.sensing.outliers import cause_of_outlier
from isacsim.sensing.position import position_figures
from isacsim.sensing.response import ResponseModel, Unknown
from isacsim.sensing.thresholds import detection_probability
from isacsim.solvers.fisher import radar_only_floor


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnReflectors(DrawnTarget):
    """The CRB is the diagonal of J^-1, J being 2 / sigma^2 times the real inner products of the echo's derivatives.

    It is a mean over the reflectors, at their true values whatever the beams were designed for. `leading` is the
    parameter of the plain `crb` and `mse`, which are NaN if the reflectors do not have it.
    """

    kind = "point"

    models: Sequence[ResponseModel]
    unknowns: Sequence[Sequence[Unknown]]
    leading: str
    notched: bool = False  # whether the receiver removes what stands still
    designed: "DrawnReflectors | None" = None  # the same with fewer parameters, if beams are designed for those

    @cached_property
    def values(self) -> RealArray:
        """The true parameters, [reflectors, parameters]."""
        return np.array([[unknown.value for unknown in own] for own in self.unknowns], float)

    def criteria(self, sizes: Sequence[int]) -> Sequence[Criterion]:
        """A criterion for each sub-band of these sizes: the weighted CRB at the assumed values and true amplitudes."""
        if self.designed:
            return self.designed.criteria(sizes)
        assumed = [[each.value if each.assumed is None else each.assumed for each in own] for own in self.unknowns]
        weights = np.array([[unknown.weight for unknown in own] for own in self.unknowns], float)
        expansion = self._truth if np.array_equal(assumed, self.values) else self._expansion(np.array(assumed, float))
        if weights.size == 1 and self._is_one_plane_wave:
            return [_angle_criterion(expansion)]
        return self._criteria(expansion, weights, sizes)

    @cached_property
    def response(self) -> ComplexArray:
        return self._truth.response(self.amplitudes)

    def _echo_of(self, transmission: Transmission) -> ComplexArray:
        return self._truth.echo(self._truth.signals(transmission, notched=False), self.amplitudes)

    def figures(self, design: AnyDesign, transmission: Transmission, estimate: Estimate) -> dict[str, float]:
        length = transmission.frame.length
        matching = self._matching(estimate)
        errors, estimates = matching.errors, len(matching.errors) + matching.unpaired
        bounds = {"crb": self._design_bounds(design, length), "crb_frame": self._frame_bounds(transmission)}
        columns = {column: each.mean(axis=0) for column, each in bounds.items()}
        if len(errors):
            columns["mse"] = (errors**2).mean(axis=0)
        figures = {"crb_floor": self.crb_floor(length)}
        figures |= position_figures(self.unknowns, self.elevation_deg, bounds, matching)
        if estimates:
            figures["outlier"] = 1 - float(matching.is_near.sum()) / estimates
        for index, name in enumerate(self.models[0].names):
            prefix = "" if name == self.leading else f"{name}_"
            figures |= {prefix + column: float(each[index]) for column, each in columns.items()}
        if estimate.detection:
            figures |= {"detected": len(errors) / len(self.models), "false_alarms": matching.unpaired}
            figures |= self._detectability(transmission, estimate.detection)
        return figures

    def cause_of_outliers(self, transmission: Transmission, estimate: Estimate) -> str:
        matching = self._matching(estimate)
        for index, error in zip(
            matching.reflectors[~matching.is_near], matching.errors[~matching.is_near], strict=True
        ):
            model, values = self.models[index], self.values[index]
            both = Expansion([model, model], [values, values + error], self.frame, self.notched)
            if cause := cause_of_outlier(both, transmission, abs(self.amplitudes[index]) ** 2 / self.sample_noise):
                return cause
        return ""

    def crb(self, design: AnyDesign, length: int) -> float:
        return self._of_the_leading(self._design_bounds(design, length).mean(axis=0))

    def crb_floor(self, length: int) -> float:
        return self._scale * self._floor / length

    def crb_frame(self, transmission: Transmission) -> float:
        return self._of_the_leading(self._frame_bounds(transmission).mean(axis=0))

    def squared_error(self, estimate: Estimate) -> float:
        errors = self._matching(estimate).errors
        return self._of_the_leading((errors**2).mean(axis=0)) if len(errors) else np.nan

    def _expansion(self, values: RealArray) -> Expansion:
        return Expansion(self.models, list(values), self.frame, self.notched)

    @cached_property
    def _truth(self) -> Expansion:
        """The responses and their derivatives at the true parameters."""
        return self._expansion(self.values)

    @cached_property
    def _gain(self) -> float:
        """The mean of |alpha|^2 over the reflectors."""
        return total_power(self.amplitudes) / len(self.amplitudes)

    @property
    def _scale(self) -> float:
        """The factor from a criterion's value, whose amplitudes have a mean power of 1, to the CRB of one symbol."""
        return self.sample_noise / (2 * self._gain)

    @property
    def _is_one_plane_wave(self) -> bool:
        return (
            len(self.models) == 1 and self.models[0].elevation_deg is not None and self.models[0].names[0] == "azimuth"
        )

    def _criteria(self, expansion: Expansion, weights: RealArray, sizes: Sequence[int]) -> list[FisherCriterion]:
        """The mean over the reflectors of their variances under `weights` [reflectors, parameters], per sub-band."""
        # The amplitudes are scaled and rounded, so that a sweep of the common gain poses one problem.
        amplitudes, count = np.round(self.amplitudes / np.sqrt(self._gain), 12), len(self.models)
        # The amplitudes have no weight, unless two cannot be told apart: weighting them makes the criterion infinite.
        nuisances = np.full(2 * count, float(count > 1 and expansion.has_identical_echoes(amplitudes)))
        with_nuisances = np.append(weights / count, nuisances)
        return [FisherCriterion(jacobians, with_nuisances) for jacobians in expansion.jacobians(amplitudes, sizes)]

    @cached_property
    def _floor(self) -> float:
        """A lower bound on the leading parameter's criterion over all beams, with no users to serve."""
        names, power, sizes = np.array(self.models[0].names), self.station.power, self.frame.subband_sizes
        if self.leading not in names:
            return np.nan
        if self._is_one_plane_wave:  # whose azimuth is best estimated if all else is known
            kept = total_power(self._truth.kept_time[:, 0]) / len(self._truth.time)
            return _angle_criterion(self._truth).floor(self.station.tx_array.size, power) / kept
        criteria = self._criteria(self._truth, np.tile(names == self.leading, (len(self.models), 1)) * 1.0, list(sizes))
        return radar_only_floor([criterion.model for criterion in criteria], list(power * sizes / sizes.sum()))

    def _design_bounds(self, design: AnyDesign, length: int) -> RealArray:
        """The CRBs [reflectors, parameters], were each of `length` symbols to have the design's covariance."""
        variances = self._truth.design_variances(self.amplitudes, subcarrier_beams(design, self.frame))
        return self._bounds(variances) * len(self._truth.time) / length

    def _frame_bounds(self, transmission: Transmission) -> RealArray:
        return self._bounds(self._truth.frame_variances(self.amplitudes, transmission))

    def _bounds(self, variances: RealArray) -> RealArray:
        """The CRBs [reflectors, parameters], from the diagonal of J^-1 for 2 / sigma^2 = 1.

        Where an amplitude is undetermined, all are infinite.
        """
        if np.isinf(variances[self.values.size :]).any():
            return np.full(self.values.shape, np.inf)
        return self.sample_noise / 2 * variances[: self.values.size].reshape(self.values.shape)

    def _of_the_leading(self, values: RealArray) -> float:
        """The entry of `values` [parameters] that belongs to the leading parameter, or NaN."""
        return float(dict(zip(self.models[0].names, values, strict=True)).get(self.leading, np.nan))

    def _matching(self, estimate: Estimate) -> Matching:
        """The estimates that pair with a reflector. Unless a detector made them, there must be one for each."""
        matching = matched(estimate, self.models, self.values)
        given = len(matching.errors) + matching.unpaired
        if not estimate.detection and given != len(self.models):
            raise InputError(f"The estimator gave {given} estimates for {len(self.models)} targets.")
        return matching

    def _detectability(self, transmission: Transmission, detection: Detection) -> dict[str, float]:
        """The columns that say how well the reflectors could be detected: their integrated SNR, and Marcum's Q."""
        truth = self._truth
        energies = np.vecdot(truth.responses, truth.responses @ truth.gram(truth.signals(transmission))).real
        snr = abs(self.amplitudes) ** 2 * energies / self.sample_noise
        theory = float(detection_probability(snr, detection).mean())
        return {
            "tested_cells": detection.tested_cells,
            "detection_snr_db": to_db(snr.mean()),
            "detected_theory": theory,
        }

    @property
    def search_models(self) -> tuple[ResponseModel, ...]:
        """One model for each distinct known elevation. A single row of antennas needs only that nearest the horizon."""
        if "elevation" in self.models[0].angles:
            return (self.models[0],)
        if any(model.elevation_deg is None for model in self.models):
            return tuple(self.models)
        distinct = {model.elevation_deg or 0.0: model for model in self.models}
        if is_one_row(self.station.tx_array, self.station.echo_array):
            return (distinct[min(distinct, key=abs)],)
        return tuple(distinct.values())


def _angle_criterion(expansion: Expansion) -> AngleCriterion:
    """The azimuth's CRB in closed form, from one plane wave's first three rays: b a^H, b' a^H and b a'^H."""
    return AngleCriterion(expansion.tx[:, 0], expansion.tx[:, 2], expansion.rx[:, 0], expansion.rx[:, 1])
