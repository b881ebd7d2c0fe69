"""The steps of the primal-dual path, on which each slack times its partner is t, B S = t I and y = -grad F(z)."""

from typing import NamedTuple

import numpy as np

from isacsim.common.linalg import StalledError
from isacsim.common.units import RealArray
from isacsim.solvers.compiled.iterate import Dual, Point, Primal, duality_gap
from isacsim.solvers.compiled.steps import System, advance, direction, factorise, model_error
from isacsim.solvers.compiled.subband_system import Step
from isacsim.solvers.smooth import Derivatives, SmoothFunction

_MODEL_ERROR = 0.1  # of the gap, by which the gradient of F may leave its linear model
_DAMPED_CUT = 0.2  # of the gap, at which a damped step aims
_JAMMED = 0.1  # the length of a damped step after which the primal variables are put back near the path
_SHRINK, _MOST_TRIES = 0.92, 200  # of the line searches
_NO_STEP = Step(*np.zeros((2, 0)), *np.zeros((2, 0, 0)), *np.zeros((2, 0, 0, 0), complex))


class Iterate(NamedTuple):
    """All variables of the path, and the criterion at z."""

    point: Point
    primal: Primal
    z: RealArray
    criterion: Derivatives


class Path:
    """Takes an `iterate` along the path of the `dual` problem with the criterion `function`.

    `gap` is the duality gap that the iterate would certify if it were feasible. The steps aim at a gap of at least
    `least_gap`, and raise `StalledError` if no length works.
    """

    def __init__(self, dual: Dual, function: SmoothFunction, iterate: Iterate) -> None:
        self.dual, self.function, self.iterate = dual, function, iterate
        self.gap, self._length = duality_gap(iterate.point, iterate.primal), 1.0
        bands, rank, _ = dual.vectors.shape
        self._terms = iterate.point.slacks.size + bands * rank  # the gap on the path, over t

    def predictor_corrector_step(self, least_gap: float) -> None:
        """Take Mehrotra's step: the further a step towards t = 0 could go, the lower is t. Near `least_gap`, centre."""
        system, is_near = self._system(), least_gap >= 0.4 * self.gap
        first, reach = self._predict(system, least_gap if is_near else 0.0)
        gap = 0.0 if is_near else max((1 - reach) ** 1.5, 1e-4) * self.gap
        self._correct(system, max(gap, least_gap), first, reach)

    def damped_step(self, least_gap: float) -> None:
        """Lower the gap moderately after a full step, and otherwise return to the path."""
        if self._length < _JAMMED:
            self._recentre()
        system, gap = self._system(), max((_DAMPED_CUT if self._length > 0.9 else 1.0) * self.gap, least_gap)
        first, reach = self._predict(system, gap)
        self._correct(system, gap, first, min(reach, 2 * self._length))

    def _recentre(self) -> None:
        """Move the primal variables half of the way to those that the point would have on the path."""
        point, primal, z, here = self.iterate
        barrier, identity = self.gap / self._terms, np.eye(primal.sensing.shape[1])
        primal = Primal((primal.partners + barrier / point.slacks) / 2, (primal.sensing + barrier * identity) / 2)
        self.iterate = Iterate(point, primal, z, here)

    def _system(self) -> System:
        point, primal, _, here = self.iterate
        return factorise(self.dual, point, primal, here.hessian)

    def _direction(self, system: System, gap: float, first: Step, share: float) -> tuple[Step, float]:
        point, primal, z, here = self.iterate
        barrier = gap / self._terms
        return direction(self.dual, point, primal, system, z, here.gradient, here.hessian, barrier, first, share)

    def _predict(self, system: System, gap: float) -> tuple[Step, float]:
        """Newton's step towards the point of the path with this `gap`, and the fraction of it that could be taken."""
        step, longest = self._direction(system, gap, _NO_STEP, 0.0)
        reach = min(longest, 1.0)
        for _ in range(_MOST_TRIES):
            if self._criterion_along(system, step, reach):
                return step, reach
            reach *= 0.7
        raise StalledError

    def _correct(self, system: System, gap: float, first: Step, share: float) -> None:
        """Step towards this `gap`, taking back `share` times the second-order errors of the step `first`."""
        step, longest = self._direction(system, gap, first, share)
        length = min((0.96 + 0.035 * share) * longest, 1.0)
        for _ in range(_MOST_TRIES):
            if there := self._criterion_along(system, step, length):
                point, primal, new_gap = advance(self.dual, self.iterate.point, self.iterate.primal, step, length)
                if new_gap > 0:
                    self.iterate, self.gap, self._length = Iterate(point, primal, *there), new_gap, length
                    return
            length *= _SHRINK
        raise StalledError

    def _criterion_along(self, system: System, step: Step, length: float) -> tuple[RealArray, Derivatives] | None:
        """z and F at this length of the step. None outside F's domain, or if its gradient leaves the linear model."""
        if not length > 0:
            raise StalledError
        here, dz = self.iterate.criterion, length * step.z
        z = self.iterate.z + dz
        there = self.function(z)
        if there and model_error(system, here.hessian, dz, there.gradient - here.gradient, self.gap) <= _MODEL_ERROR:
            return z, there
        return None
