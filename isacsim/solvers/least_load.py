"""Whether the SINR thresholds can be met within some limits, and with how much room (docs/derivation.md).

Beams have the load tau if they keep every power constraint and limit once its bound c is moved to c + (tau - 1) |c|.
Under upper limits alone, that is the factor by which all bounds would have to grow. A problem is feasible if its least
load is at most 1.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isacsim.common.errors import warn
from isacsim.common.linalg import abs2, column_dot, one_blas_thread, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.feasibility import MinimumPower, coupling
from isacsim.solvers.forms import Limits, QuadraticForms
from isacsim.solvers.polish import project_onto_constraints
from isacsim.solvers.recovery import shortfall_of, topped_up
from isacsim.solvers.reduction import ScaledProblem
from isacsim.solvers.smooth import Derivatives

_GAP, _WARNING_GAP = 1e-8, 1e-5  # relative
_ROOMY = 0.9  # the load below which the beams of least total power are a good enough start
_MOST_STEPS = 60, 150  # predictor-corrector steps, and then damped ones


def least_load(scaled: ScaledProblem, least_total: MinimumPower) -> MinimumPower:
    """The beams of least load, whose `total` is N times that load. `least_total` are those of least total power."""
    result = _Search(scaled, least_total).run(lambda load: _GAP * load)
    if result.gap > _WARNING_GAP * result.total:
        warn(f"The least power within the limits may be too high by a relative {result.gap / result.total:.1e}.")
    return result


def within_limits(scaled: ScaledProblem, least_total: MinimumPower) -> MinimumPower:
    """Like `least_load`, but only as exact as is needed to tell whether the load is below 1, and to leave room."""
    limits, beams = scaled.constraints, least_total.beams_in(scaled)
    of_power = np.where(np.arange(limits.forms.count) < limits.partition, 1.0, 0.0)
    if _load(limits, beams) < _ROOMY:
        return least_total._replace(power_multipliers=of_power)
    is_lower = limits.bounds < 0
    if beams.any() and is_lower.any() and is_lower[limits.partition :].all():  # more power may be all that they need
        reached = (limits.forms.traces(beams)[is_lower] / limits.bounds[is_lower]).min()
        raised = beams * max(2 / (abs(reached) + limits.load(beams)), 1) ** 0.5
        if (load := _load(limits, raised)) < 1 - 1e-9:
            return MinimumPower(scaled.antennas * load, raised, least_total.uplink, of_power, scaled)
    return _Search(scaled, least_total).run(lambda load: max(0.1 * abs(1 - load), 1e-11))


def conflicting_limits(scaled: ScaledProblem, least_total: MinimumPower) -> list[str]:
    """The names of limits that make a problem infeasible together, and of which none can be left out.

    Each name in turn is dropped if the rest are still certified to be infeasible. Power constraints always stay.
    """
    limits = scaled.constraints
    names = list(dict.fromkeys(limits.names[limits.partition :]))
    for name in list(names):
        rest = [other for other in names if other != name]
        is_kept = np.array([index < limits.partition or own in rest for index, own in enumerate(limits.names)])
        if rest and not within_limits(replace(scaled, limits=limits.only(is_kept)), least_total).may_fit:
            names = rest
    return names


def _load(limits: Limits, beams: ComplexArray) -> float:
    sizes = limits.sizes
    return float(((limits.forms.traces(beams) + (sizes - limits.bounds)) / sizes).max())


class _Search:
    """Minimises the load on R-Dual's path, as the power in one more dimension, which counts against every limit."""

    def __init__(self, scaled: ScaledProblem, least_total: MinimumPower) -> None:
        from isacsim.solvers.convex_path.stacking import stacked

        self._scaled, self._limits, self._uplink = scaled, scaled.constraints, least_total.uplink
        self._beams = least_total.beams_in(scaled)
        self._load, self._bound = _load(self._limits, self._beams), 0.0
        forms, sizes = self._limits.forms, self._limits.sizes
        vectors = np.zeros((scaled.rank + 1, len(forms.signs) + forms.count), complex)
        vectors[:-1, : len(forms.signs)], vectors[-1, len(forms.signs) :] = forms.vectors, np.sqrt(sizes)
        signs, owners = np.append(forms.signs, -np.ones(forms.count)), np.append(forms.owners, range(forms.count))
        relaxed = replace(
            self._limits, forms=QuadraticForms(vectors, signs, owners, forms.count), bounds=self._limits.bounds - sizes
        )
        self._stack = stacked([scaled], [relaxed], [np.eye(scaled.rank + 1, dtype=complex)[:, -1:]], np.ones((1, 1, 1)))
        self._multipliers = self._first_multipliers()

    def run(self, allowed_gap: Callable[[float], float]) -> MinimumPower:
        """Search until the load of the best beams is within `allowed_gap(load)` of the lower bound."""
        from isacsim.solvers.convex_path.certificate import certify
        from isacsim.solvers.convex_path.path import Path
        from isacsim.solvers.convex_path.start import start_on_path

        stack, z = self._stack, np.array([self._load])
        with one_blas_thread(), np.errstate(all="ignore"):
            start = start_on_path(stack, self._first_multipliers(), np.zeros((1, 1)), z, _identity(z), self._load)
            for step, steps in zip((Path.predictor_corrector_step, Path.damped_step), _MOST_STEPS, strict=True):
                path = Path(start.dual, _identity, start.iterate)
                with contextlib.suppress(np.linalg.LinAlgError):  # if rounding stalls the path, keep the best beams
                    for _ in range(steps):
                        if self._load - self._bound <= allowed_gap(self._load):
                            break
                        load = min(self._load, float(path.iterate.z[0]))
                        step(path, 0.1 * min(allowed_gap(load), allowed_gap(self._load)))
                        if path.gap <= 100 * allowed_gap(load):
                            certificate = certify(stack, start, path.iterate)
                            self._keep(certificate.beams[0, :-1], certificate.bound, certificate.multipliers)
            if self._bound <= 1 < self._load:  # an equality leaves so little room that rounding may keep the path out
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._keep(project_onto_constraints(self._scaled, self._beams), 0.0, self._multipliers)
        budget, users = self._scaled.antennas, self._scaled.users
        mu, omega = np.split(self._multipliers[0], [users])
        scale, gap = budget / (omega @ self._limits.sizes), max(self._load - self._bound, 0)
        return MinimumPower(budget * self._load, self._beams, mu * scale, omega * scale, self._scaled, budget * gap)

    def _first_multipliers(self) -> RealArray:
        """Feasible mu and omega [1, C]: half of the uplink powers, and limits whose negative parts B can absorb."""
        limits, sizes = self._limits, self._limits.sizes
        further = max(limits.forms.count - limits.partition, 1)
        omega = np.where(limits.forms.is_semidefinite, self._scaled.antennas / sizes, 0.25) / further
        omega[: limits.partition] = 1
        return np.append(0.5 * self._uplink, omega)[None] * (0.5 / (omega @ sizes))

    def _keep(self, beams: ComplexArray, bound: float, multipliers: RealArray) -> None:
        """Keep the bound if it is the best, and likewise the beams, once their powers meet the thresholds."""
        scaled, directions = self._scaled, beams[:, : self._scaled.users]
        if bound > self._bound:
            self._bound, self._multipliers = bound, multipliers
        if not self._limits.forms.is_semidefinite.all():
            # A lower limit may need the sensing beams, and a user's surplus.
            beams = topped_up(scaled, beams)
        else:
            beams = directions * np.sqrt(solve(coupling(scaled, directions), scaled.noise))
        load = _load(self._limits, beams)
        tolerated = abs2(column_dot(scaled.channel, beams[:, : scaled.users])) / scaled.sinr
        if load < self._load and (shortfall_of(scaled, beams) <= 1e-10 * tolerated).all():
            self._beams, self._load = beams, load


def _identity(z: RealArray) -> Derivatives:
    """F(z) = z, for the load z [1]."""
    return Derivatives(float(z[0]), np.ones(1), np.zeros((1, 1)))
