"""A precoder's answer, which works out its own figures from the beams."""

from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.recovery import Beams, signal_and_interference
from isacsim.beamforming.reduction import ScaledProblem
from isacsim.common.errors import InputError
from isacsim.common.linalg import total_power
from isacsim.common.units import ComplexArray, RealArray, to_db

CONSTRAINT_TOLERANCE = 1e-7  # by how much, relatively, an SINR or the power may miss


class Status(StrEnum):
    """How a design stands to its problem."""

    OPTIMAL = "optimal"  # feasible, and proven to be within the tolerance of the optimum
    FEASIBLE = "feasible"
    VIOLATED = "violated"


class HistoryEntry(NamedTuple):
    """One moment of an iterative solve."""

    iteration: int
    time_s: float
    objective: float  # of the best feasible beams so far
    violation: float  # the norm of the iterate's constraint residual, in scaled units
    gap: float  # proven, relative


class Design:
    """Beams for a problem.

    Args:
        problem: the problem that was asked.
        user_beams: [tx_antennas, users]; column k carries the symbols of user k.
        sensing_beams: [tx_antennas, streams], or None for no sensing streams.
        iterations: how many the precoder took, if it counts any.
    """

    tolerance = 1e-6  # the largest gap that counts as optimal
    history: Sequence[HistoryEntry] = ()
    message = ""  # why the solver stopped short, if it did

    def __init__(
        self,
        problem: BeamformingProblem,
        user_beams: ArrayLike,
        sensing_beams: ArrayLike | None = None,
        iterations: int = 0,
    ) -> None:
        self.problem = problem
        self.iterations = iterations
        users = _checked_beams("user_beams", user_beams, problem.tx_antennas, problem.users)
        sensing = users[:, :0] if sensing_beams is None else sensing_beams
        self._beams = _read_only(np.hstack([users, _checked_beams("sensing_beams", sensing, problem.tx_antennas)]))

    @property
    def beams(self) -> ComplexArray:
        """The users' beams, then the sensing beams: [tx_antennas, users + streams]."""
        return self._beams

    @property
    def user_beams(self) -> ComplexArray:
        """[tx_antennas, users]."""
        return self.beams[:, : self.problem.users]

    @property
    def sensing_beams(self) -> ComplexArray:
        """[tx_antennas, streams]."""
        return self.beams[:, self.problem.users :]

    @property
    def covariance(self) -> ComplexArray:
        """R [tx_antennas, tx_antennas]."""
        return self.beams @ self.beams.conj().T

    @property
    def objective(self) -> float:
        """tr(R^-1), or the problem's other criterion. Infinite where R cannot sense the target."""
        return self._objective

    @property
    def lower_bound(self) -> float:
        """Proven: no feasible design has a smaller objective. Without a solver's proof, the radar-only floor."""
        return self.problem.criterion.floor(self.problem.tx_antennas, self.problem.power)

    @property
    def gap(self) -> float:
        """objective / lower_bound - 1: the most by which feasible beams can be off the optimum."""
        return relative_gap(self.objective, self.lower_bound)

    @property
    def sinr(self) -> RealArray:
        """Each user's linear SINR, [users]."""
        return sinr_of(self.problem.channel, self.beams, self.problem.noise)

    @property
    def power(self) -> float:
        """tr R."""
        return total_power(self.beams)

    @property
    def status(self) -> Status:
        return self._status_against(self.lower_bound)

    def figures_against(self, lower_bound: float) -> dict[str, Any]:
        """The columns of a result, given another proven bound, which may be tighter than the design's own."""
        lower_bound = max(lower_bound, self.lower_bound)
        status = self._status_against(lower_bound)
        return {
            "status": str(status),
            "objective": float(self.objective),
            "lower_bound": float(lower_bound),
            "gap": np.nan if status == Status.VIOLATED else float(relative_gap(self.objective, lower_bound)),
            "power_dbm": float(to_db(self.power)),
            "iterations": int(self.iterations),
            "message": str(self.message),
        }

    def _status_against(self, lower_bound: float) -> Status:
        problem, slack = self.problem, 1 + CONSTRAINT_TOLERANCE
        if not (self.power <= problem.power * slack and (self.sinr * slack >= problem.sinr).all()):
            return Status.VIOLATED
        return Status.OPTIMAL if relative_gap(self.objective, lower_bound) <= self.tolerance else Status.FEASIBLE

    @cached_property
    def _objective(self) -> float:
        return self.problem.criterion.objective(self.beams)

    def __repr__(self) -> str:
        return f"<Design: {self.status}, objective {self.objective:.7g}, gap {self.gap:.1e}>"


class ReducedDesign(Design):
    """The design of a built-in solver, kept in its basis. What is left of the budget is spread over the null space.

    Its figures need no array that is quadratic in the antennas. `bound` is in scaled units.
    """

    def __init__(self, problem: BeamformingProblem, scaled: ScaledProblem, beams: Beams, bound: float = 0.0) -> None:
        self.problem = problem
        self.iterations = 0
        self._scaled, self._reduced, self._bound = scaled, beams, bound

    @cached_property
    def _beams(self) -> ComplexArray:  # type: ignore[override]
        scaled, users = self._scaled, self.problem.users
        sensing = self._reduced.matrix[:, users:]
        if sensing.shape[1] > scaled.rank:
            sensing = fewest_streams(sensing)
        parts = [self.user_beams, scaled.basis @ sensing * scaled.unit_power**0.5]
        if left_over := scaled.left_over(self._reduced.matrix):
            null_space = np.linalg.qr(scaled.basis, mode="complete")[0][:, scaled.rank :]
            parts.append(null_space * np.sqrt(left_over * scaled.unit_power / scaled.null_size))
        return _read_only(np.hstack(parts))

    @property
    def user_beams(self) -> ComplexArray:
        return self._scaled.basis @ (self._reduced.matrix[:, : self.problem.users] * self._scaled.unit_power**0.5)

    @property
    def objective(self) -> float:
        return self._reduced.objective / self._scaled.unit_power

    @property
    def lower_bound(self) -> float:
        return max(super().lower_bound, self._bound / self._scaled.unit_power)

    @property
    def sinr(self) -> RealArray:
        return sinr_of(self._scaled.channel, self._reduced.matrix, self._scaled.noise)

    @property
    def power(self) -> float:
        beams = self._reduced.matrix
        return (total_power(beams) + self._scaled.left_over(beams)) * self._scaled.unit_power


def relative_gap(objective: float, lower_bound: float) -> float:
    """objective / lower_bound - 1, but not below zero; infinite if the objective is."""
    return max(objective / lower_bound - 1, 0.0) if objective < np.inf else np.inf


def sinr_of(channel: ComplexArray, beams: ComplexArray, noise: RealArray) -> RealArray:
    """Each user's linear SINR [users], for a channel [antennas, users] and beams [antennas, users + streams]."""
    signal, interference = signal_and_interference(channel.conj().T @ beams)
    return signal / (interference + noise)


def fewest_streams(beams: ComplexArray) -> ComplexArray:
    """At most as many beams as antennas, with the same covariance."""
    return np.linalg.qr(beams.conj().T).R.conj().T


def _read_only(array: ComplexArray) -> ComplexArray:
    array.flags.writeable = False
    return array


def _checked_beams(name: str, given: ArrayLike, antennas: int, columns: int | None = None) -> ComplexArray:
    wanted = f"[tx_antennas, {'streams' if columns is None else 'users'}] = ({antennas}, {columns or 'any'})"
    try:
        beams = np.asarray(given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers, {wanted}.") from None
    if beams.ndim != 2 or len(beams) != antennas or columns not in (None, beams.shape[1]):
        raise InputError(f"{name} has the shape {beams.shape}; it must be {wanted}.")
    if not np.isfinite(total_power(beams)):
        raise InputError(f"{name} has entries that are NaN, infinite or too large to square.")
    return beams
