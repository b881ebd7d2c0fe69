"""Following the maximisers of g + t (log det B + log det M) as t falls to zero."""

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
from isacsim.solvers.recovery import Beams, repower
from isacsim.solvers.reduction import ScaledProblem

ALWAYS_DENSE = 12  # the rank up to which factorising the Hessian is the faster
LARGEST_DENSE = 40  # the rank up to which its r^4 memory is acceptable, should conjugate gradients stall
_TO_BOUNDARY = 0.95  # the share of the way to a singular S that one step may go
_LEAST_SHRINK = 0.025  # the factor by which one step may shrink B in any direction
_ARMIJO = 0.1
_DOUBTED = 3  # halvings before the search asks whether any step could do
_NOISY = 0.1  # the share of the tolerance that rounding may take, before M is formed in extended precision
_BARRIER_CUT = 0.03
_PATIENCE = 6  # slow steps before t is held up
_RESTART = 10  # slow steps before the other start is tried, if the gap is still wide


class Path:
    """The iterate: a dual point, the sensing covariance as S~ = L^H S L, and the barrier weight t.

    `scaled` may be a batch, of a rank up to `ALWAYS_DENSE`. Where one of its problems fails or has to start again, the
    whole batch raises `LinAlgError`, and can go on in parts.
    """

    _least_fall = 0.05  # the factor by which one step may shrink the least eigenvalue of M, at a constant t

    def __init__(self, scaled: ScaledProblem, least: ComplexArray, tolerance: float) -> None:
        self._scaled, self._least, self._tolerance = scaled, least, tolerance
        self._dense = scaled.rank <= ALWAYS_DENSE
        self._slow_steps, self._restarted, self._under_way = 0, False, False
        self._start_at(*self._first_start())

    def of(self, which: Sequence[int]) -> Self:
        """The path of some problems of a batch."""
        part = taken(self, which)
        part.point = self.point.of(which)
        part._scaled = part.point.scaled
        return part

    def advanced(self, upper: Numbers) -> Self:
        """The path after one more step, given the least objective so far. This one stays as it is."""
        path = copied(self)
        if path._under_way:
            path.adjust_barrier(upper)
        path._under_way = True
        path.step()
        return path

    @property
    def _identity(self) -> ComplexArray:
        return identity(self._scaled.rank)

    def _first_start(self) -> tuple[DualPoint, Numbers]:
        return water_filled_start(self._scaled, self._least)

    def _second_start(self) -> tuple[DualPoint, float]:
        return minimum_power_start(self._scaled, self._least)

    def _start_at(self, point: DualPoint, barrier: Numbers) -> None:
        self.point, self.barrier = point, barrier
        self._sensing = per_matrix(barrier) * self._identity
        self._last_barrier, self._length, self._slope = self.barrier, 1.0, 0.0
        self._last_gap, self._held_share = np.inf, 0.4

    def _restart(self) -> bool:
        """Go to the other start, once. Returns whether it did."""
        if len(self._scaled.members) > 1:
            raise StalledError
        if not self._restarted:
            self._restarted = True
            with contextlib.suppress(np.linalg.LinAlgError):
                self._start_at(*self._second_start())
                return True
        return False

    def step(self) -> None:
        """A Newton step, from the other start if there is none from here."""
        try:
            self._newton_step()
        except np.linalg.LinAlgError:
            if not self._restart():
                raise
            self._newton_step()

    def _newton_step(self) -> None:
        """One Newton step with its second-order correction, along the curve B + L (s E + s^2 E2) L^H."""
        system, solver = self._system()
        gradient = system.gradient()
        direction = solver(gradient)
        if isinstance(solver, ConjugateGradients) and not solver.converged and self._scaled.rank <= LARGEST_DENSE:
            self._dense = True
            return self._newton_step()
        self._slope = dot(gradient, direction)
        first, omega_first = system.unpacked(direction)
        second, omega_second = system.unpacked(solver(system.curvature(first, omega_first)))
        self.point, stretch, self._length = self._search(system.factor, first, second, omega_first, omega_second)
        self._sensing = times(adjoint(stretch), self._next_sensing(system.sensing, first), stretch)
        self._last_barrier = self.barrier

    def _system(self) -> tuple[NewtonSystem, Callable[[RealArray], RealArray]]:
        """The Newton system at the point, and a function that solves it."""
        system = NewtonSystem(self.point, self._sensing, self.barrier, self._last_barrier)
        return system, factorise(system) if self._dense else ConjugateGradients(system)

    def _moved(self, factor: ComplexArray, omega_step: Any) -> DualPoint | None:
        """The point with this L, if it may be gone to. A single omega is chosen anew, whatever its step."""
        return type(self.point)(self._scaled, factor, self.barrier)

    def _search(
        self, factor: ComplexArray, first: ComplexArray, second: ComplexArray, omega_first: Any, omega_second: Any
    ) -> tuple[DualPoint, ComplexArray, Numbers]:
        """Backtrack by halves. Returns the new point, the F of its factor L F, and the step length s."""
        old, barrier, one = self.point, self.barrier, self._identity
        lowest_value = self._least_fall * smaller(1, barrier / self._last_barrier) * entry(old.values, 0)
        shrunk = _LEAST_SHRINK * one
        length: Numbers = 1.0
        for halvings in range(40):
            scale = per_matrix(length)
            relative = one + (scale * (first + scale * second) if halvings else first + second)
            good = is_positive_definite(relative - shrunk)
            if for_all(good):
                stretch, good = cholesky(relative), False
                if new := self._moved(times(factor, stretch), length * (omega_first + length * omega_second)):
                    log_ratio = 2 * total(np.log(stretch.diagonal(0, -2, -1).real)) + new.log_ratio(old)
                    surplus = new.value - old.value + barrier * log_ratio - _ARMIJO * length * self._slope
                    enough = for_all(surplus >= 0) or surplus >= -4 * old.rounding
                    if for_all(good := (entry(new.values, 0) > lowest_value) & enough):
                        return new, stretch, length
            length = where(good, length, length / 2)
            if halvings == _DOUBTED:  # the cut in t alone may lower M's least eigenvalue further than is allowed
                staying = entry(old.centred(barrier).values, 0)
                lowest_value = where(staying > lowest_value, lowest_value, self._least_fall * staying)
        raise StalledError

    def _next_sensing(self, sensing: ComplexArray, first: ComplexArray) -> ComplexArray:
        """S~ + s dS~, where dS~ = t I - S~ - (E S~ + S~ E) / 2 linearises B S = t I."""
        product = times(first, sensing)
        change = per_matrix(self.barrier) * self._identity - sensing - 0.5 * (product + adjoint(product))
        return sensing + change * per_matrix(each(_sensing_length, 2, sensing, change))

    def feasible_beams(self) -> list[Beams | None]:
        """User beams along B^-1 h_k with the sensing covariance S, repaired to meet every constraint. One for each."""
        beams, users = self._reduced_beams(), self._scaled.users
        cost = total(self._sensing.diagonal(0, -2, -1).real)  # tr(B S), which the proof of the bound leaves out
        return repower(self._scaled, self._least, beams[..., :users], beams[..., users:], self.point.value, cost)

    def _reduced_beams(self) -> ComplexArray:
        """The users' directions, and then a root of S: [r, K + r]."""
        point = self.point
        return solve(adjoint(point.factor), np.concatenate([point.whitened, cholesky(self._sensing)], axis=-1))

    def adjust_barrier(self, upper: Numbers) -> None:
        """Let t follow the proven gap: down after a good step, and up after a poor one, which frees a jam.

        A step gains a few t at least, so after several slow ones t stays as large as the gap allows. That share
        of the gap halves each time the path is reached, or a loose upper bound would send t back there for ever.
        """
        barrier, point, rank = self.barrier, self.point, self._scaled.rank
        if type(point) is DualPoint and for_any(point.rounding > _NOISY * self._tolerance * upper):
            self.point = point = PreciseDualPoint(self._scaled, point.factor, barrier)
        gap = (upper - point.value) / rank
        if for_any((gap < 0.1 * point.rounding / rank) & (point.rounding > self._tolerance * upper)):
            raise StalledError
        slow = gap > 0.8 * self._last_gap
        self._last_gap, self._slow_steps = gap, self._slow_steps + slow
        if for_any((self._slow_steps >= _RESTART) & (gap * rank > 0.01 * upper)) and self._restart():
            return
        careful = self._slow_steps > _PATIENCE
        share = larger(where(self._length <= 0.5, 0.05, 0), where(careful & slow, self._held_share, 0))
        reached = (self._length > 0.9) & (self._slope < 2 * barrier)
        self._held_share = self._held_share * where(reached & careful, 0.5, 1)
        barrier = where(reached, _BARRIER_CUT * barrier, smaller(barrier, larger(_BARRIER_CUT * barrier, 0.02 * gap)))
        if for_any(held := where(reached, False, share > 0)):
            wanted = smaller(10 * self.barrier, where(held, gap, 0.0) * share)
            barrier = where(held, self._raised(wanted), barrier)
        self.barrier = larger(barrier, 0.05 * self._tolerance * self.point.value / rank)

    def _raised(self, barrier: Numbers) -> Numbers:
        """The larger of t and `barrier`, with S and omega raised to match."""
        if not for_any(barrier > self.barrier):
            return self.barrier
        self._last_barrier = barrier = larger(self.barrier, barrier)
        self._sensing = self._sensing + per_matrix(barrier - self.barrier) * self._identity
        self.point = self.point.centred(barrier)
        return barrier


def _sensing_length(sensing: ComplexArray, change: ComplexArray) -> float:
    """How much of its change S~ may take."""
    if is_positive_definite(_TO_BOUNDARY * sensing + change):
        return 1.0
    rates, _, failed = lapack.zhegv(change, sensing, jobz="N")
    if failed:
        raise StalledError
    return min(1.0, _TO_BOUNDARY / -rates[0])
