"""The beams that a precoder returns, with the objective, SINRs and status that follow from them."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.criteria import floor_of, is_built_in
from isacsim.beamforming.evaluated import Evaluated
from isacsim.beamforming.gradient import Gradient, Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.status import (
    CONSTRAINT_TOLERANCE,
    DEFAULT_SLACK,
    Violation,
    worst_violation,
)
from isacsim.common.errors import InputError
from isacsim.common.linalg import fewest_streams, total_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import Limits
from isacsim.solvers.recovery import Beams, signal_and_interference


class Design(Evaluated):
    """Beams for a problem. The objective, the SINRs and the status are computed from the beams.

    The transmitted signal is x = user_beams s + sensing_beams z, for independent symbols s and z of unit power, so its
    covariance is R = beams beams^H.

    Args:
        problem: The `BeamformingProblem` that the beams are for.
        user_beams: [tx_antennas, users], in the square root of the unit of power. Column k carries the symbols of user
            k.
        sensing_beams: [tx_antennas, streams], in the same unit, or None for no sensing streams.
        iterations: The number of iterations that the precoder took, if it counts any.

    Attributes:
        tolerance: The largest relative duality gap at which the status is "optimal".
        history: The objective, violation and gap of each iteration, if the solver was asked for its `history`.
        stop_reason: Why the solver ended, as a `StopReason`. None unless an iterative solver made the design.
        note: The precoder's own remark, with which `message` begins.

    Raises:
        InputError: If the beams have the wrong shape, or entries that are not finite.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1], [0]], power=8.0, sinr=3.0, noise=1.0)
        >>> design = isacsim.Design(problem, user_beams=[[2], [0]], sensing_beams=[[0], [2]])
        >>> design.sinr.tolist(), round(design.objective, 6), str(design.status)
        ([4.0], 0.5, 'optimal')
    """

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
        """The beam of each user, [tx_antennas, users]."""
        return self.beams[:, : self.problem.users]

    @property
    def sensing_beams(self) -> ComplexArray:
        """The beam of each sensing stream, [tx_antennas, streams]."""
        return self.beams[:, self.problem.users :]

    @property
    def covariance(self) -> ComplexArray:
        """The transmit covariance R = beams beams^H, [tx_antennas, tx_antennas]."""
        return self.beams @ self.beams.conj().T

    @property
    def objective(self) -> float:
        """tr(R^-1), or the problem's other criterion. Infinite where R cannot sense the target."""
        return self._objective

    @property
    def lower_bound(self) -> float:
        """No feasible design has a smaller objective. It is the solver's dual bound, or else the radar-only bound."""
        return floor_of(self.problem.criterion, self.problem.tx_antennas, self.problem.power)

    @property
    def gradient(self) -> Gradient | None:
        """The optimum's derivatives with respect to the SINR thresholds and the budget. None unless r-dual made the
        design.
        """
        return None

    @property
    def sinr(self) -> RealArray:
        """Each user's linear SINR, [users]. What arrives through the `error_covariance` counts as interference."""
        problem = self.problem
        leakage = problem.errors.traces(self.beams) if problem.errors else 0.0
        return sinr_of(problem.channel, self.beams, problem.noise + leakage)

    @property
    def power(self) -> float:
        """The total transmit power tr R, in the problem's unit."""
        return total_power(self.beams)

    @cached_property
    def miss(self) -> Violation:
        problem = self.problem
        return worst_violation(self.sinr / problem.sinr, self.power / problem.power, *self._limits_and_beams)

    @property
    def _limits_and_beams(self) -> tuple[Limits | None, ComplexArray]:
        """The problem's limits and these beams, in one basis and unit."""
        return self.problem.all_limits, self.beams

    @cached_property
    def _objective(self) -> float:
        return float(self.problem.criterion.objective(self.beams))


class ReducedDesign(Design):
    """A built-in solver's design, stored in the solver's basis and scaled units.

    The power that `beams` leave of the budget is spread evenly over the rest of the antenna space. The objective and
    the SINRs need no array that is quadratic in the antennas. `bound` is the solver's lower bound in scaled units, or
    -inf if it has none, and `multipliers` are those behind the bound.
    """

    def __init__(
        self, problem: BeamformingProblem, beams: Beams, bound: float = -np.inf, multipliers: Multipliers | None = None
    ) -> None:
        self.problem, self.multipliers = problem, multipliers
        self._scaled, self.reduced_beams, self._bound = beams.scaled, beams, bound

    @cached_property
    def _beams(self) -> ComplexArray:  # type: ignore[override]
        """The beams over the antennas, in the caller's units: the users', the sensing beams, then those in the null
        space.
        """
        scaled, users = self._scaled, self.problem.users
        sensing = self.reduced_beams.matrix[:, users:]
        if sensing.shape[1] > scaled.rank:
            sensing = fewest_streams(sensing)
        parts = [self.user_beams, scaled.basis @ sensing * scaled.unit_power**0.5]
        left_over = scaled.left_over(self.reduced_beams.matrix)
        if left_over:
            null_space = np.linalg.qr(scaled.basis, mode="complete").Q[:, scaled.rank :]
            parts.append(null_space * np.sqrt(left_over * scaled.unit_power / scaled.null_size))
        return _read_only(np.hstack(parts))

    @property
    def user_beams(self) -> ComplexArray:
        return self._scaled.basis.dot(self.reduced_beams.matrix[:, : self.problem.users] * self._scaled.unit_power**0.5)

    @property
    def objective(self) -> float:
        if self._bound > -np.inf or is_built_in(self.problem.criterion):
            return self.reduced_beams.objective / self._scaled.unit_power
        return self._objective

    @property
    def lower_bound(self) -> float:
        if self._bound == -np.inf:
            return super().lower_bound
        bound = self._bound / self._scaled.unit_power
        return bound if self._is_certified_by(bound) else max(bound, super().lower_bound)

    @property
    def gradient(self) -> Gradient | None:
        return None if self.multipliers is None else self.multipliers.gradient(self.reduced_beams)

    def slack(self, constraint_tolerance: float = DEFAULT_SLACK) -> float:
        return CONSTRAINT_TOLERANCE

    @property
    def sinr(self) -> RealArray:
        scaled, beams = self._scaled, self.reduced_beams.matrix
        if self.problem.errors and not scaled.errors:
            return super().sinr
        return sinr_of(scaled.channel, beams, scaled.noise + scaled.leakage(beams))

    @property
    def _limits_and_beams(self) -> tuple[Limits | None, ComplexArray]:
        if self.problem.all_limits and not self._scaled.limits:
            return super()._limits_and_beams
        return self._scaled.limits, self.reduced_beams.matrix

    @property
    def power(self) -> float:
        beams = self.reduced_beams.matrix
        return (total_power(beams) + self._scaled.left_over(beams)) * self._scaled.unit_power


def sinr_of(channel: ComplexArray, beams: ComplexArray, noise: RealArray) -> RealArray:
    """Each user's linear SINR [users], for a channel [antennas, users] and beams [antennas, users + streams]."""
    signal, interference = signal_and_interference(channel.conj().T.dot(beams))
    return signal / (interference + noise)


def _read_only(array: ComplexArray) -> ComplexArray:
    array.flags.writeable = False
    return array


def _checked_beams(name: str, given: ArrayLike, antennas: int, columns: int | None = None) -> ComplexArray:
    """The argument `name` as a finite complex matrix [antennas, columns], or an `InputError`. None means any."""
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
