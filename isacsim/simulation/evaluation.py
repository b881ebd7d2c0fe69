"""Putting one problem to several precoders, and judging each answer against the proven optimum."""

import copy
import time
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isacsim.beamforming.criteria import AngleCriterion, Criterion, FisherCriterion, target_of
from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem, InfeasibleError
from isacsim.beamforming.subbands import BandDesign, find_minimum_powers
from isacsim.common.errors import explain
from isacsim.common.numerals import as_runs
from isacsim.common.units import ComplexArray, to_db
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign, subbands_of
from isacsim.precoders.base import Precoder, is_ours, reevaluated
from isacsim.precoders.registry import certifier_for
from isacsim.results.columns import Row
from isacsim.simulation.activity import during
from isacsim.study.scenario import UNDETERMINED, Scenario


class Answer(NamedTuple):
    """A precoder's design, if it gave one, and the columns that say how the solve went."""

    design: AnyDesign | None
    columns: Row


def design_subcarriers(frame: Frame) -> NDArray[np.int_]:
    """The subcarrier for whose channel each sub-band is designed: its middle one. [sub-bands]"""
    sizes = frame.subband_sizes
    return np.cumsum(sizes) - (sizes + 1) // 2


def unreached_user(channel: ComplexArray, frame: Frame) -> str:
    """Why some user cannot be served on the true `channel` [subcarriers, tx_antennas, users]; empty if all can."""
    middles = design_subcarriers(frame)
    if not (users := np.flatnonzero(~channel[middles].any(axis=1).all(axis=0))).size:
        return ""
    is_empty: NDArray[np.bool_] = np.count_nonzero(channel, axis=1) == 0  # [subcarriers, users]
    if (cut_off := np.flatnonzero(is_empty.all(axis=0))).size:
        return f"no path reaches user {cut_off[0]}"
    user = users[0]
    subband, left = is_empty[middles, user].argmax(), np.count_nonzero(~is_empty[:, user])
    return (
        f"the channel of user {user} is zero on subcarriers {as_runs(np.flatnonzero(is_empty[:, user]).tolist())} "
        f"(counting from 0), and sub-band {subband} is designed for subcarrier {middles[subband]}. Leave the empty "
        f"ones out of the channel, and set frame.subcarriers = {left}"
    )


class Contest:
    """The problem of one trial, for the `channels` [sub-bands, tx_antennas, users] that the precoders see.

    `unreached` is the reason, if there is one, why no power would serve the users.
    """

    def __init__(
        self,
        trial: int,
        scenario: Scenario,
        channels: ComplexArray,
        criteria: Sequence[Criterion],
        slack: float,
        unreached: str,
    ) -> None:
        self._trial, self._channels, self._criteria, self._slack = trial, channels, criteria, slack
        self._station, self._users = scenario.base_station.facing(scenario.scene), scenario.users
        self._frame, self._shares = scenario.frame, scenario.frame.subband_sizes / scenario.frame.subcarriers
        self._prover, self._unreached = certifier_for(criteria[0]), unreached

    def answer(self, label: str, precoder: Precoder) -> Answer:
        """No precoder is asked if no beams could meet the targets."""
        if self._unreached:
            return Answer(None, {"status": "infeasible", "minimum_power_dbm": np.inf, "message": self._unreached})
        find_minimum_powers(self._problems)
        # Every sub-band has to do with its share.
        needed = max(problem.minimum_power / share for problem, share in zip(self._problems, self._shares, strict=True))
        row: Row = {"minimum_power_dbm": to_db(needed)} if self._users else {}
        if not all(problem.is_feasible for problem in self._problems):
            return Answer(None, row | {"status": "infeasible"})
        design, columns = self._proof if self._prover == precoder else self._ask(label, precoder)
        row |= {"lower_bound": self._bound} | (self._judged(design) if design else {}) | columns
        if self._bound == np.inf:
            row |= {"crb": np.inf, "message": UNDETERMINED}
        return Answer(design, row)

    def _judged(self, design: AnyDesign) -> Row:
        try:
            return design.figures_against(self._bound, self._slack)
        except Exception as error:  # a criterion may be the user's own
            return {"status": "error", "message": explain(error)}

    @cached_property
    def _proof(self) -> Answer:
        return self._ask(self._prover.name, self._prover) if self._prover else Answer(None, {})

    @cached_property
    def _problems(self) -> Sequence[BeamformingProblem]:
        if self._proof.design:
            return [part.problem for part in subbands_of(self._proof.design)]
        return self._pose(self._criteria)

    @cached_property
    def _bound(self) -> float:
        """That of the proof, or else the floor that any design has."""
        if self._proof.design:
            return self._proof.design.lower_bound
        return BandDesign([Design(problem, problem.channel) for problem in self._problems]).lower_bound

    def _pose(self, criteria: Sequence[Criterion]) -> Sequence[BeamformingProblem]:
        return self._station.pose_subbands(self._channels, self._users, criteria, self._shares)

    def _design(self, precoder: Precoder, criteria: Sequence[Criterion]) -> AnyDesign:
        """Each precoder gets problems of its own, so that its time owes nothing to another's work."""
        if self._frame.is_wideband:
            return self._station.design_subbands(self._pose(criteria), precoder)
        return self._station.design_beams(self._channels[0], self._users, criteria[0], precoder)

    def _reevaluated(self, design: AnyDesign, precoder: Precoder) -> AnyDesign:
        """The beams of a user's precoder, as a design for problems that it never had in hand."""
        pairs = zip(subbands_of(design), self._problems, strict=True)
        parts = [reevaluated(part, problem, precoder) for part, problem in pairs]
        if not isinstance(design, BandDesign):
            return parts[0]
        band = BandDesign(parts)
        band.iterations, band.note = design.iterations, design.note
        return band

    def _ask(self, label: str, precoder: Precoder) -> Answer:
        try:
            with during(self._trial, f"the precoder {label}"):
                # Its imports stay out of the time.
                precoder.check(self._channels.shape[1], len(self._users), target_of(self._criteria[0]))
                criteria = self._criteria if is_ours(precoder) else [_copied(each) for each in self._criteria]
                began = time.perf_counter()
                design = self._design(precoder, criteria)
                columns = {"solve_s": time.perf_counter() - began}
            return Answer(design if is_ours(precoder) else self._reevaluated(design, precoder), columns)
        except InfeasibleError as error:
            message = "the precoder found no beams, though there are some"
            if isinstance(needed := error.minimum_power, float) and self._station.power < needed < np.inf:
                message += f"; it would need {to_db(needed):.1f} dBm"
            return Answer(None, {"status": "infeasible", "outage": 1.0, "message": message})
        except (Exception, SystemExit) as error:  # a precoder may be the user's own
            return Answer(None, {"status": "error", "message": explain(error)})


def _copied(criterion: Criterion) -> Criterion:
    """A criterion whose arrays a user's precoder may change without effect on how designs are evaluated."""
    return copy.deepcopy(criterion) if type(criterion) in (AngleCriterion, FisherCriterion) else criterion
