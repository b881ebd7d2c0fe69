"""The steps of the primal-dual path, on which each slack times its partner is t, B S = t I and y = -grad F(z)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from isacsim.common.linalg import StalledError
from isacsim.common.units import RealArray
from isacsim.solvers.compiled import newton
from isacsim.solvers.compiled.iterate import Dual, Point, Primal, carried_over, dual_point
from isacsim.solvers.compiled.newton import Aim, Step
from isacsim.solvers.smooth import Derivatives, SmoothFunction

_LEAST_KEPT = 0.1  # of the slack that the step was to leave, which a curved constraint may shrink
_MODEL_ERROR = 0.1  # of the gap, by which the gradient of F may leave its linear model
_DAMPED_CUT = 0.2  # of the gap, at which a damped step aims
_SHRINK, _MOST_TRIES = 0.85, 100  # of the line searches


class Iterate(NamedTuple):
    """All variables of the path, and the criterion at z."""

    point: Point
    primal: Primal
    z: RealArray
    criterion: Derivatives

    @property
    def gap(self) -> float:
        """The duality gap that the iterate would certify if it were feasible: tr(B S) and the slacks' products."""
        products = np.vdot(self.point.slacks, self.primal.partners)
        return float(products + self.primal.sensing.trace(0, 1, 2).sum().real)

    @property
    def terms(self) -> int:
        """The gap on the path, over t."""
        bands, rank, _ = self.point.factor.shape
        return self.point.slacks.size + bands * rank


class NewtonSystem:
    """The conditions of the path, linearised at one iterate and factorised.

    The sub-bands give the z that a step reaches as z_free + K dy, and the criterion gives dy = -(y + g) - H dz, for
    its gradient g and Hessian H. So (I + K H) dz = z_free - z - K (y + g), in which H is never inverted.
    """

    def __init__(self, dual: Dual, iterate: Iterate) -> None:
        self._iterate, self._residual = iterate, iterate.point.y + iterate.criterion.gradient
        matrices, pivots = newton.linearise(dual, iterate.point, iterate.primal)
        self._parts = dual, iterate.point, iterate.primal, matrices, pivots
        _, vectors, size = dual.coefficients.shape
        responses = matrices[:, -vectors:, -vectors:] @ dual.coefficients
        self._response = dual.coefficients.reshape(-1, size).T.dot(responses.reshape(-1, size))  # K
        matrix = self._response.dot(iterate.criterion.hessian)
        matrix.flat[:: size + 1] += 1
        self._factors, self._pivots, _ = lapack.dgetrf(matrix)
        self._offset = iterate.z + self._response.dot(self._residual)

    def step(self, aim: Aim) -> Step:
        """The step towards the `aim`."""
        rights, z_free = newton.right_sides(*self._parts, aim)
        dz = lapack.dgetrs(self._factors, self._pivots, z_free - self._offset)[0]
        return newton.complete(*self._parts, aim, rights, dz, -self._residual - self._iterate.criterion.hessian.dot(dz))

    def cost_of(self, error: RealArray) -> float:
        """e . (H + K^-1)^-1 e: about what an `error` e in the gradient adds to the duality gap."""
        return abs(error.dot(lapack.dgetrs(self._factors, self._pivots, self._response.dot(error))[0]))


class Path:
    """Takes an `iterate` along the path of the `dual` problem with the criterion `function`.

    `gap` is the iterate's. The steps raise `StalledError` if no length works.
    """

    def __init__(self, dual: Dual, function: SmoothFunction, iterate: Iterate) -> None:
        self.dual, self.function, self.iterate, self.gap = dual, function, iterate, iterate.gap
        self._length = 1.0

    def predictor_corrector_step(self, least_gap: float) -> None:
        """Take Mehrotra's step: the further a step towards t = 0 could go, the lower is t. It aims at a gap of at
        least `least_gap`, and only centres once that is near.
        """
        if least_gap >= 0.4 * self.gap:
            return self._step_towards(least_gap)
        system = NewtonSystem(self.dual, self.iterate)
        first, reach = self._predict(system, 0.0)
        gap = max(max((1 - reach) ** 1.5, 1e-4) * self.gap, least_gap)
        self._correct(system, first, reach, gap / self.iterate.terms)

    def damped_step(self, least_gap: float) -> None:
        """Lower the gap moderately after a full step, and otherwise return to the path."""
        self._step_towards(max((_DAMPED_CUT if self._length > 0.9 else 1.0) * self.gap, least_gap))

    def _step_towards(self, gap: float) -> None:
        """Take Newton's step towards the point of the path with this gap, corrected for its own second-order errors."""
        system, barrier = NewtonSystem(self.dual, self.iterate), gap / self.iterate.terms
        self._correct(system, *self._predict(system, barrier), barrier)

    def _predict(self, system: NewtonSystem, barrier: float) -> tuple[Step, float]:
        """Newton's step towards the path at t = `barrier`, and the fraction of it that could be taken."""
        step = system.step(newton.aim_at(self.iterate.point, self.iterate.primal, barrier))
        reach = newton.longest_length(self.iterate.primal, step, 1.0)
        for _ in range(_MOST_TRIES):
            if self._criterion_along(system, step, reach):
                return step, reach
            reach *= 0.7
        raise StalledError

    def _correct(self, system: NewtonSystem, first: Step, reach: float, barrier: float) -> None:
        """Step towards t = `barrier`, taking back the second-order errors of the step `first` as far as it reached."""
        point, primal, z, _ = self.iterate
        aim = newton.aim_at(point, primal, barrier)
        newton.correct(aim, point, primal, first, reach)
        step, fraction = system.step(aim), 0.97 + 0.025 * reach
        length = min(fraction * newton.longest_length(primal, step, 1 / fraction), 1.0)
        for _ in range(_MOST_TRIES):
            there = self._criterion_along(system, step, length)
            if there is not None:
                planned = point.slacks * (1 + length * step.slacks)
                new = dual_point(self.dual, planned, point.y + length * step.y)
                if new.is_feasible and (new.slacks / planned).min() > _LEAST_KEPT:
                    sensing = carried_over(primal.sensing + length * step.sensing, point, new)
                    partners = primal.partners * (1 + length * step.partners)
                    self.iterate = Iterate(new, Primal(partners, sensing), z + length * step.z, there)
                    self.gap, self._length = self.iterate.gap, length
                    return
            length *= _SHRINK
        raise StalledError

    def _criterion_along(self, system: NewtonSystem, step: Step, length: float) -> Derivatives | None:
        """F at this length of the step. None outside its domain, or where its gradient is far from the linear model."""
        if not length > 0:
            raise StalledError
        here, dz = self.iterate.criterion, length * step.z
        there = self.function(self.iterate.z + dz)
        if there is None:
            return None
        modelled = here.hessian.dot(dz)
        error = there.gradient - here.gradient - modelled
        is_near = abs(error.dot(dz)) <= _MODEL_ERROR * (self.gap + modelled.dot(dz))
        return there if is_near and system.cost_of(error) <= _MODEL_ERROR * self.gap else None
