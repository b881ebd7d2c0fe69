"""Putting one design task to several precoders, and evaluating each answer against the certified optimum."""

import copy
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.angle import AngleCriterion
from isacsim.beamforming.criteria import Criterion, FisherCriterion, target_of
from isacsim.beamforming.design import Design
from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.mean import MeanCriterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.errors import explain
from isacsim.common.units import to_db
from isacsim.link.transmission import AnyDesign, subbands_of
from isacsim.nodes.sector import SearchCriterion
from isacsim.precoders.base import Precoder, is_ours, reevaluated
from isacsim.precoders.registry import certifier_for
from isacsim.results.columns import Row
from isacsim.simulation.activity import during
from isacsim.simulation.design_task import DesignTask
from isacsim.study.scenario import UNDETERMINED


class Answer(NamedTuple):
    """A precoder's design, if it gave one, and the columns that say how the solve went."""

    design: AnyDesign | None
    columns: Row


class Evaluation:
    """Evaluates precoders on one `task`. A design that misses a constraint by over `tolerance` is `violated`."""

    def __init__(self, task: DesignTask, trial: int, tolerance: float) -> None:
        self._task, self._trial, self._tolerance = task, trial, tolerance
        self._certifier = certifier_for(task.criteria[0])

    @cached_property
    def minimum_power(self) -> float:
        """The least budget in mW that serves the users on every sub-band; infinite if none does. No precoder runs."""
        if self._task.unreachable:
            return np.inf
        pairs = zip(self._task.problems, self._task.fractions, strict=True)
        return max(problem.minimum_power / fraction for problem, fraction in pairs)

    @property
    def is_feasible(self) -> bool:
        """Whether any beams meet the users' SINR thresholds and the limits. No precoder runs."""
        return self.minimum_power < np.inf and all(problem.is_feasible for problem in self._task.problems)

    def answer(self, label: str, precoder: Precoder) -> Answer:
        """The design of the precoder with this label, with its status and gap. An infeasible task is not put to it."""
        row: Row = {"minimum_power_dbm": to_db(self.minimum_power)} if self._task.users else {}
        if not self.is_feasible:
            return Answer(
                None, row | {"status": "infeasible", "message": self._task.unreachable or self._why_infeasible}
            )
        design, columns = self._optimum if self._certifier == precoder else self._ask(label, precoder)
        row["lower_bound"] = self._lower_bound
        if design:
            row |= self._figures(design)
        row |= columns
        if self._lower_bound == np.inf:
            row |= {"crb": np.inf, "message": UNDETERMINED}
        return Answer(design, row)

    @cached_property
    def _why_infeasible(self) -> str:
        """The cause, where it is not simply too little power: the limits, or the channel's variation in a sub-band."""
        problem = next(problem for problem in self._task.problems if not problem.is_feasible)
        try:
            problem.require_feasible()
        except InfeasibleError as error:
            if error.limits:
                return f"the SINR thresholds conflict with the limits: {'; '.join(error.limits)}"
        if problem.errors and problem.replace(error_covariance=None).is_feasible:
            return "the channel varies too much within a sub-band for these SINR thresholds; lower frame.subband"
        return ""

    def _figures(self, design: AnyDesign) -> Row:
        """The design's status, objective, gap and power."""
        try:
            return design.figures_against(self._lower_bound, self._tolerance)
        except Exception as error:  # a criterion may be the user's own
            return {"status": "error", "message": explain(error)}

    @cached_property
    def _optimum(self) -> Answer:
        """The answer of the built-in solver that certifies an optimum; none for a criterion that it does not know."""
        return self._ask(self._certifier.name, self._certifier) if self._certifier else Answer(None, {})

    @property
    def _problems(self) -> Sequence[BeamformingProblem]:
        """The problems that the lower bound is for."""
        if self._optimum.design:
            return [part.problem for part in subbands_of(self._optimum.design)]
        return self._task.problems

    @cached_property
    def _lower_bound(self) -> float:
        """The certified bound on the objective, or without one the bound that ignores the users."""
        if self._optimum.design:
            return self._optimum.design.lower_bound
        return BandDesign([Design(problem, problem.channel) for problem in self._problems]).lower_bound

    def _ask(self, label: str, precoder: Precoder) -> Answer:
        """Run one precoder and time it. Its failure becomes a row's status and message."""
        task = self._task
        try:
            with during(self._trial, f"the precoder {label}"):
                # This also does the precoder's imports, which so stay out of the time.
                precoder.check(task.channels.shape[1], len(task.users), target_of(task.criteria[0]))
                if not is_ours(precoder):
                    task = replace(task, criteria=[_copied(criterion) for criterion in task.criteria])
                began = time.perf_counter()
                design = task.solved_by(precoder)
                columns = {"solve_s": time.perf_counter() - began}
            return Answer(design if is_ours(precoder) else self._reevaluated(design, precoder), columns)
        except InfeasibleError as error:
            message, needed = "the precoder found no beams, though there are some", error.minimum_power
            if isinstance(needed, float) and task.transmitter.power < needed < np.inf:
                message += f"; it would need {to_db(needed):.1f} dBm"
            return Answer(None, {"status": "infeasible", "outage": 1.0, "message": message})
        except (Exception, SystemExit) as error:  # a precoder may be the user's own
            return Answer(None, {"status": "error", "message": explain(error)})

    def _reevaluated(self, design: AnyDesign, precoder: Precoder) -> AnyDesign:
        """The beams of a user's precoder, as a design for problems that it could not have changed."""
        pairs = zip(subbands_of(design), self._problems, strict=True)
        parts = [reevaluated(part, problem, precoder) for part, problem in pairs]
        if not isinstance(design, BandDesign):
            return parts[0]
        band = BandDesign(parts)
        band.iterations, band.note = design.iterations, design.note
        return band


def _copied(criterion: Criterion) -> Criterion:
    """A criterion whose arrays a user's precoder may change without effect on how designs are evaluated."""
    is_built_in = type(criterion) in (AngleCriterion, FisherCriterion, MeanCriterion, SearchCriterion)
    return copy.deepcopy(criterion) if is_built_in else criterion
