"""The barrier method of R-Dual: it follows the maximisers of g + t (log det B + log det M) as t falls to zero."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from isacsim.common.batch import (
    Numbers,
    copied,
    dot,
    each,
    entry,
    for_all,
    for_any,
    larger,
    per_matrix,
    smaller,
    taken,
    times,
    total,
    where,
)
from isacsim.common.linalg import StalledError, adjoint, cholesky, identity, is_positive_definite, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.dual import DualPoint, PreciseDualPoint
from isacsim.solvers.r_dual.dense import factorise
from isacsim.solvers.r_dual.iterative import ConjugateGradients
from isacsim.solvers.r_dual.newton import NewtonSystem
from isacsim.solvers.r_dual.start import minimum_power_start, water_filled_start
from isacsim.solvers.recovery import Beams, reallocate_power
from isacsim.solvers.reduction import ScaledProblem

ALWAYS_DENSE = 12  # up to this rank, factorising the Hessian is faster than conjugate gradients
LARGEST_DENSE = 40  # up to this rank, its r^4 memory is acceptable as a fallback if conjugate gradients stall
_TO_BOUNDARY = 0.95  # the fraction of the way to a singular S that one step may go
_MIN_SHRINK = 0.025  # one step may shrink B to this fraction of its value, in any direction
_ARMIJO = 0.1
_HALVINGS_BEFORE_RECHECK = 3  # after which the line search checks that its limit on M allows any step at all
_ROUNDING_FRACTION = 0.1  # of the tolerance; if the rounding error exceeds it, M is formed in extended precision
_BARRIER_CUT = 0.03  # the factor by which t is reduced on the central path
_PATIENCE = 6  # slow steps before t is kept large
_RESTART = 10  # slow steps before the second starting point is tried, if the gap is still wide
_SLOW, _WIDE_GAP = 0.8, 0.01  # a slow step leaves more than this of the gap; and a wide gap, relative to the objective
_GAP_OFF_PATH, _GAP_AFTER_SHORT_STEP = 0.02, 0.05  # t, as a fraction of the gap for each dimension
_LEAST_GAP = 0.05  # of the tolerance, below which t does not take the path's gap


class Path:
    """The state of the barrier method: a dual point, the sensing covariance as S~ = L^H S L, and the parameter t.

    `min_power` are the minimum-power beams [r, K], `tolerance` is the relative duality gap to reach, and a `start` is a
    dual point with its t. `scaled` may be a batch, of a rank up to `ALWAYS_DENSE`. If one of its problems fails or
    needs a restart, the whole batch raises `LinAlgError`, and the caller can continue with parts of it.
    """

    _min_eigenvalue_ratio = 0.05  # at a constant t, one step may shrink M's smallest eigenvalue to this fraction

    def __init__(
        self,
        scaled: ScaledProblem,
        min_power: ComplexArray,
        tolerance: float,
        start: tuple[DualPoint, Numbers] | None = None,
    ) -> None:
        self._scaled, self._min_power, self._tolerance = scaled, min_power, tolerance
        self._dense = scaled.rank <= ALWAYS_DENSE
        self._slow_steps, self._restarted, self._has_stepped = 0, False, False
        self._start_at(*(start or water_filled_start(scaled, min_power)))

    def of(self, which: Sequence[int]) -> Self:
        """The state of the problems with these indices in the batch."""
        part = taken(self, which)
        part.point = self.point.of(which)
        part._scaled = part.point.scaled
        return part

    def advanced(self, upper: Numbers) -> Self:
        """A copy of this state after one more step. `upper` is the objective of the best feasible beams so far."""
        path = copied(self)
        if path._has_stepped:
            path.adjust_barrier(upper)
        path._has_stepped = True
        path.step()
        return path

    @property
    def _identity(self) -> ComplexArray:
        return identity(self._scaled.rank)

    def _second_start(self) -> tuple[DualPoint, float]:
        return minimum_power_start(self._scaled, self._min_power)

    def _start_at(self, point: DualPoint, barrier: Numbers) -> None:
        """Begin at this dual point and t, with S = t B^-1 as on the central path, and forget the past steps."""
        self.point, self.barrier = point, barrier
        self._sensing = per_matrix(barrier) * self._identity
        self._last_barrier, self._length, self._slope = self.barrier, 1.0, 0.0
        self._last_gap, self._gap_fraction = np.inf, 0.4

    def _restart(self) -> bool:
        """Move to the second starting point, unless that has been tried. Returns whether it moved.

        A batch cannot restart one of its problems, so it raises `StalledError`.
        """
        if len(self._scaled.members) > 1:
            raise StalledError
        if not self._restarted:
            self._restarted = True
            with contextlib.suppress(np.linalg.LinAlgError):
                self._start_at(*self._second_start())
                return True
        return False

    def step(self) -> None:
        """Take a Newton step. If that fails, restart from the second starting point and take it there."""
        try:
            self._newton_step()
        except np.linalg.LinAlgError:
            if not self._restart():
                raise
            self._newton_step()

    def _newton_step(self) -> None:
        """Take one Newton step E with its second-order correction E2, along the curve B + L (s E + s^2 E2) L^H.

        The step length s comes from a line search, and the sensing covariance is updated to match.
        """
        system, solver = self._system()
        gradient = system.gradient()
        direction = solver(gradient)
        if isinstance(solver, ConjugateGradients) and not solver.converged and self._scaled.rank <= LARGEST_DENSE:
            self._dense = True
            return self._newton_step()
        self._slope = dot(gradient, direction)
        first, omega_first = system.unpacked(direction)
        second, omega_second = system.unpacked(solver(system.curvature(first, omega_first)))
        self.point, stretch, self._length = self._line_search(system.factor, first, second, omega_first, omega_second)
        self._sensing = times(adjoint(stretch), self._next_sensing(system.sensing, first), stretch)
        self._last_barrier = self.barrier

    def _system(self) -> tuple[NewtonSystem, Callable[[RealArray], RealArray]]:
        """The Newton system at the point, and a function that solves it."""
        system = NewtonSystem(self.point, self._sensing, self.barrier, self._last_barrier)
        return system, factorise(system) if self._dense else ConjugateGradients(system)

    def _trial_point(self, factor: ComplexArray, omega_step: Any) -> DualPoint | None:
        """The dual point with B = factor factor^H. omega is optimised exactly, so `omega_step` is unused."""
        return type(self.point)(self._scaled, factor, self.barrier)

    def _line_search(
        self, factor: ComplexArray, first: ComplexArray, second: ComplexArray, omega_first: Any, omega_second: Any
    ) -> tuple[DualPoint, ComplexArray, Numbers]:
        """Halve the step length s until the point B + L (s first + s^2 second) L^H is acceptable, where L is `factor`.

        It must raise the barrier function by Armijo's rule, and shrink neither B nor the smallest eigenvalue of M too
        far. Returns the new point, the matrix F for which its factor is L F, and s. Raises `StalledError` if no length
        works.
        """
        old, barrier, one = self.point, self.barrier, self._identity
        min_eigenvalue = self._min_eigenvalue_ratio * smaller(1, barrier / self._last_barrier) * entry(old.values, 0)
        shrunk = _MIN_SHRINK * one
        length: Numbers = 1.0
        for halvings in range(40):
            scale = per_matrix(length)
            relative = one + (scale * (first + scale * second) if halvings else first + second)
            accepted = is_positive_definite(relative - shrunk)
            if for_all(accepted):
                stretch, accepted = cholesky(relative), False
                new = self._trial_point(times(factor, stretch), length * (omega_first + length * omega_second))
                if new is not None:
                    log_ratio = 2 * total(np.log(stretch.diagonal(0, -2, -1).real)) + new.log_ratio(old)
                    surplus = new.value - old.value + barrier * log_ratio - _ARMIJO * length * self._slope
                    enough = for_all(surplus >= 0) or surplus >= -4 * old.rounding
                    accepted = (entry(new.values, 0) > min_eigenvalue) & enough
                    if for_all(accepted):
                        return new, stretch, length
            length = where(accepted, length, length / 2)
            if halvings == _HALVINGS_BEFORE_RECHECK:  # reducing t alone may have broken the limit on M
                without_step = entry(old.centred(barrier).values, 0)
                min_eigenvalue = where(
                    without_step > min_eigenvalue, min_eigenvalue, self._min_eigenvalue_ratio * without_step
                )
        raise StalledError

    def _next_sensing(self, sensing: ComplexArray, first: ComplexArray) -> ComplexArray:
        """The sensing covariance S~ after the Newton step E = `first`.

        The change dS~ = t I - S~ - (E S~ + S~ E) / 2 linearises the complementarity condition B S = t I. It is
        shortened if S~ would not stay positive definite.
        """
        product = times(first, sensing)
        change = per_matrix(self.barrier) * self._identity - sensing - 0.5 * (product + adjoint(product))
        return sensing + change * per_matrix(each(_sensing_length, 2, sensing, change))

    def feasible_beams(self) -> list[Beams | None]:
        """Feasible beams for each problem of the batch: user beams along B^-1 h_k, and the sensing covariance S.

        The powers are set so that every constraint holds. An entry is None if no powers can do that.
        """
        beams, users = self._reduced_beams(), self._scaled.users
        penalty = total(self._sensing.diagonal(0, -2, -1).real)  # tr(B S): beams that use S have f >= g + tr(B S)
        return reallocate_power(
            self._scaled, self._min_power, beams[..., :users], beams[..., users:], self.point.value, penalty
        )

    def _reduced_beams(self) -> ComplexArray:
        """The users' beam directions B^-1 h_k, followed by a square root of S: [r, K + r]."""
        point = self.point
        return solve(adjoint(point.factor), np.concatenate([point.whitened, cholesky(self._sensing)], axis=-1))

    def adjust_barrier(self, upper: Numbers) -> None:
        """Prepare the next step, given the best objective so far, `upper`.

        This switches to extended precision if rounding matters, restarts after many slow steps, and otherwise chooses
        the next barrier parameter t. Raises `StalledError` if rounding alone keeps the gap above the tolerance.
        """
        self._choose_precision(upper)
        point, rank = self.point, self._scaled.rank
        gap = (upper - point.value) / rank  # for each dimension, so that it compares with t
        if for_any((gap < 0.1 * point.rounding / rank) & (point.rounding > self._tolerance * upper)):
            raise StalledError
        is_slow = gap > _SLOW * self._last_gap
        self._last_gap, self._slow_steps = gap, self._slow_steps + where(is_slow, 1, 0)
        if for_any((self._slow_steps >= _RESTART) & (gap * rank > _WIDE_GAP * upper)) and self._restart():
            return
        barrier = self._next_barrier(gap, is_slow)
        self.barrier = larger(barrier, _LEAST_GAP * self._tolerance * self.point.value / rank)

    def _choose_precision(self, objective: Numbers) -> None:
        """Go on in extended precision once rounding takes a noticeable part of the tolerance on this `objective`."""
        allowed = _ROUNDING_FRACTION * self._tolerance * objective
        if not isinstance(self.point, PreciseDualPoint) and for_any(self.point.rounding > allowed):
            self.point = self.point.in_extended_precision(self.barrier)

    def _next_barrier(self, gap: Numbers, is_slow: Numbers) -> Numbers:
        """The next t, from the duality `gap` for each dimension, and whether the last step hardly reduced that.

        On the central path, t is cut. Elsewhere it follows the gap down. It is raised after a short step, which frees
        an iterate that has stalled at the boundary, and after many slow steps, as a damped step gains only a few t.
        """
        is_struggling = self._slow_steps > _PATIENCE
        is_on_path = (self._length > 0.9) & (self._slope < 2 * self.barrier)
        after_short = where(self._length <= 0.5, _GAP_AFTER_SHORT_STEP, 0)
        raised_fraction = larger(after_short, where(is_struggling & is_slow, self._gap_fraction, 0))  # of the gap
        # Without this, a loose upper bound would raise t again for ever.
        self._gap_fraction = self._gap_fraction * where(is_on_path & is_struggling, 0.5, 1)

        cut = _BARRIER_CUT * self.barrier
        barrier = where(is_on_path, cut, smaller(self.barrier, larger(cut, _GAP_OFF_PATH * gap)))
        should_raise = where(is_on_path, False, raised_fraction > 0)
        if for_any(should_raise):
            wanted = smaller(10 * self.barrier, where(should_raise, gap, 0.0) * raised_fraction)
            barrier = where(should_raise, self._raise_barrier(wanted), barrier)
        return barrier

    def _raise_barrier(self, barrier: Numbers) -> Numbers:
        """Raise t to `barrier` where that is larger, adjust S and omega to match, and return the new t."""
        if not for_any(barrier > self.barrier):
            return self.barrier
        self._last_barrier = barrier = larger(self.barrier, barrier)
        self._sensing = self._sensing + per_matrix(barrier - self.barrier) * self._identity
        self.point = self.point.centred(barrier)
        return barrier


def _sensing_length(sensing: ComplexArray, change: ComplexArray) -> float:
    """The step length, at most 1, with which S~ + length change stays safely positive definite."""
    if is_positive_definite(_TO_BOUNDARY * sensing + change):
        return 1.0
    rates, _, failed = lapack.zhegv(change, sensing, jobz="N")
    if failed:
        raise StalledError
    return min(1.0, _TO_BOUNDARY / -rates[0])
