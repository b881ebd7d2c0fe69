"""Following the maximisers of g + t (log det B + the logarithms of the prices and of s) as t falls to zero."""

import contextlib

import numpy as np

from isacsim.common.linalg import StalledError
from isacsim.common.stacks import cholesky_and_inverse, eigenvalue_range, lowest_rate
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.central_path.newton import NewtonSystem, Step
from isacsim.solvers.central_path.point import Point

_MOST_BOLD_STEPS = 40
_LEAST_KEPT = 0.1  # of the slack that a bold step was to leave
_ARMIJO = 0.01
_BARRIER_CUT = 0.1
_MOST_TRIES = 40
_FIRST_SENSING = 0.3  # of the path's S, with which bold steps get going sooner


class CentralPath:
    """The iterate: a dual point, each slack times its multiplier, and the sensing covariance as S~ = L^H S L.

    Steps are bold at first, by Mehrotra's rule. That can jam against a curved constraint. The path then starts again,
    with steps that each raise the barrier function.

    Args:
        start: a point near the path.
        gap: the gap of the path there, t times the number of barrier terms.
        doubt: by how much the optimum may lie above the start.
    """

    def __init__(self, start: Point, gap: float, doubt: float) -> None:
        self._start, self._doubt = start, max(gap, doubt)
        self._terms = start.slacks.size + start.dual.rank * len(start.slacks)
        self._bold_steps, self._careful = 0, False
        self._start_with(gap)
        self._sensing *= _FIRST_SENSING

    def _start_with(self, gap: float) -> None:
        self.point, self.gap, self._barrier = self._start, gap, gap / self._terms
        self._products = np.full(self.point.slacks.shape, self._barrier)
        self._sensing = np.zeros_like(self.point.factor) + self._barrier * self.point.dual.identity

    def step(self, least_gap: float) -> None:
        """Move on, aiming no lower than `least_gap`. `gap` is what the multipliers would prove, were they feasible."""
        if self._bold_steps == _MOST_BOLD_STEPS:
            self.turn_careful()
        if not self._careful:
            self._bold_steps += 1
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._bold_step(least_gap / self._terms)
            self.turn_careful()
        self._careful_step(least_gap / self._terms)

    def turn_careful(self) -> None:
        """Start again with careful steps, unless they already are."""
        if not self._careful:
            self._careful = True
            self._start_with(self._doubt)

    def _bold_step(self, least_barrier: float) -> None:
        """The further the predictor could go, the lower is t. Point and multipliers each go their own length."""
        point, system = self.point, NewtonSystem(self.point, self._products, self._sensing)
        first = system.predictor()
        low, high = eigenvalue_range(first.change)  # S~ changes by about -(I + E) S~
        reach = 1 / max(1, -low, 1 + high, -first.slacks.min(), 1 + first.slacks.max())
        barrier = max(max((1 - reach) ** 1.5, 1e-4) * self.gap / self._terms, least_barrier)
        step = system.corrector(barrier, first, reach)
        fraction = 0.97 + 0.025 * reach
        length = fraction / max(fraction, -eigenvalue_range(step.change)[0], -step.slacks.min())
        for _ in range(_MOST_TRIES):
            planned = 1 + length * step.slacks
            new = self._moved(length * step.beta, planned)
            if new and (new.slacks / (point.slacks * planned)).min() > _LEAST_KEPT:
                return self._accept(new, step, self._multipliers_length(step, fraction))
            length *= 0.85
        raise StalledError

    def _careful_step(self, least_barrier: float) -> None:
        """Backtrack along the curve of Newton's step and its correction, and cut t once the path is reached."""
        point, barrier = self.point, self._barrier
        system = NewtonSystem(point, self._products, self._sensing)
        step, slope = system.towards(barrier)
        bent = system.corrector(barrier, step, 1.0)
        old = point.merit(barrier) - point.rounding(self.beams())
        for halvings in range(_MOST_TRIES):
            length = 0.5**halvings
            straight, curved = length * (1 - length), length**2
            changes = 1 + straight * step.slacks + curved * bent.slacks
            new = self._moved(straight * step.beta + curved * bent.beta, changes)
            if not new or (new.slacks / point.slacks).min() < 0.01:
                continue
            if new.merit(barrier) >= old + _ARMIJO * length * slope:
                if length == 1 and slope < 0.5 * barrier:
                    self._barrier = max(_BARRIER_CUT * barrier, least_barrier)
                return self._accept(new, step, min(length, self._multipliers_length(step, 0.95)))
        raise StalledError

    def _moved(self, beta_change: RealArray, factors: RealArray) -> Point | None:
        """The point with its prices times the first of the `factors`. None unless B > 0 there."""
        point = self.point
        try:
            return Point(point.dual, point.beta + beta_change, point.prices * factors[:, : point.prices.shape[1]])
        except np.linalg.LinAlgError:
            return None

    def _multipliers_length(self, step: Step, fraction: float) -> float:
        """The length, at most 1, that takes the multipliers this `fraction` of the way to their boundary."""
        return fraction / max(fraction, -lowest_rate(step.sensing, self._sensing), -step.multipliers.min())

    def _accept(self, new: Point, step: Step, length: float) -> None:
        stretch = self.point.inverse @ new.factor
        self._sensing = stretch.conj().mT @ (self._sensing + length * step.sensing) @ stretch
        self._products = self._products * (new.slacks / self.point.slacks) * (1 + length * step.multipliers)
        self.point = new
        self.gap = float(self._products.sum() + self._sensing.diagonal(0, 1, 2).real.sum())

    def beams(self) -> ComplexArray:
        """The users' beams sqrt(y_k) L^-H a_k, and then a root of S, in the dual's basis: [bands, r, K + r]."""
        point, users, prices = self.point, self.point.dual.users, self.point.prices.shape[1]
        shares = self._products[:, prices:] / point.slacks[:, prices:] * point.ceilings / point.lengths
        whitened = [point.whitened[..., :users] * np.sqrt(shares)[:, None], cholesky_and_inverse(self._sensing)[0]]
        return point.inverse.conj().mT @ np.concatenate(whitened, axis=2)
