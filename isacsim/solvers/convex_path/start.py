"""Starting iterates: from the beams of least power, or from the solution of a similar problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.linalg import StalledError, column_power, identity, solve
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.compiled.iterate import Dual, Point, Primal, dual_point, measure, whitening_at
from isacsim.solvers.convex_path.path import Iterate
from isacsim.solvers.convex_path.stacking import Stack
from isacsim.solvers.feasibility import MinimumPower
from isacsim.solvers.smooth import Derivatives, SmoothFunction

_FIRST_GAP = 2.0  # of a cold start, over the most that its linearised criterion could gain
_OFF_BOUNDARY = 0.03  # the least product of a slack and its partner in a warm start, over t
_FIRST_RAISE = 1e-3  # of the multipliers of the power in a warm start, relatively


class Start(NamedTuple):
    """An `iterate`, and the `dual` problem in the basis where the positive terms of its B add up to I.

    Nearly parallel users have a mu_k of 1e10 omega, whose rounding would otherwise swamp the small eigenvalues of B.
    """

    dual: Dual
    basis: ComplexArray  # takes beams back to the sub-bands' own bases, [bands, r, r]
    iterate: Iterate


def cold_start(
    stack: Stack, function: SmoothFunction, minima: Sequence[MinimumPower], beams: ComplexArray, is_cautious: bool
) -> Start:
    """Start from each sub-band's solution of least power, whose `beams` are [bands, r, streams].

    z is that of those beams, with the rest of the budget spread over the criterion's vectors, and y = -grad F(z). The
    multipliers of the power exceed every eigenvalue of sum y_m Q_m, so that B > 0. Those of the least power are added,
    with more weight the less power is spare. A start that `is_cautious` spreads only as much as the constraints
    tolerate, so that F is above its optimum.
    """
    dual, budget, vectors = stack.dual, minima[0].scaled.antennas, stack.sensing_vectors
    margins = np.array([[max(1 - minimum.total / budget, 1e-9)] for minimum in minima])
    powers = margins * (budget / vectors.shape[2]) / np.maximum(column_power(vectors), 1e-300)
    sensing = vectors * np.sqrt(powers)[:, None]
    if is_cautious:
        sensing *= _tolerated(dual, beams / np.sqrt(1 - margins[..., None] / 2), sensing)[:, None, None] ** 0.5
    z = measure(dual, np.concatenate([beams, sensing], axis=2))[0]
    here = function(z)
    if here is None:
        raise InputError(
            "The criterion's function is not defined at the beams from which the solver starts. Its domain must "
            "contain the z of every positive definite covariance."
        )

    tops = abs(np.linalg.eigvalsh(stack.reward(here.gradient))).max(axis=1, keepdims=True)
    least = max(1e-12 * abs(here.value), 1e-3 * abs(z.dot(here.hessian.dot(z)))) / budget / len(minima)
    tops = np.maximum(tops, max(tops.mean(), least) or 1.0)
    gap = _FIRST_GAP * budget * tops.sum()
    multipliers = stack.padded([(minimum.uplink, minimum.power_multipliers) for minimum in minima])
    multipliers[:, : stack.users] *= 1 - 0.25 * margins
    multipliers *= 0.6 * tops / margins
    multipliers[:, stack.power] += 1.1 * tops
    _keep_off_zero(stack, multipliers, gap)
    return start_on_path(stack, multipliers, tops, z, here, gap)


def _tolerated(dual: Dual, beams: ComplexArray, sensing: ComplexArray) -> RealArray:
    """The fraction [bands] of the power of `sensing` that can be added to the `beams` before a constraint breaks."""
    alone, both = (measure(dual, np.concatenate([beams, added], axis=2))[1] for added in (0 * sensing, sensing))
    return np.where((both < 0) & (alone > 0), alone / (alone - both), 1.0).min(axis=1)


def start_on_path(
    stack: Stack, multipliers: RealArray, raise_by: RealArray, z: RealArray, here: Derivatives, gap: float
) -> Start:
    """Start at z with y = -grad F(z), and with the primal variables of the path that has this `gap`."""
    dual, whitening, point = _feasible_point(stack, multipliers, -here.gradient, raise_by)
    barrier = gap / stack.terms
    primal = Primal(barrier / point.slacks, np.zeros_like(point.factor) + barrier * identity(point.factor.shape[1]))
    return Start(dual, whitening.conj().mT, Iterate(point, primal, z, here))


def warm_start(stack: Stack, function: SmoothFunction, multipliers: RealArray, beams: ComplexArray) -> Start:
    """Start from the `multipliers` [bands, C] and the `beams` [bands, r, streams] that solved a similar problem.

    The multipliers of the power are raised until the point is feasible. The primal variables are those of the beams,
    moved away from the boundary by what that raise costs. Raises `StalledError` if this gives no start.
    """
    z, surplus, _ = measure(stack.dual, beams)
    here = function(z)
    if here is None:
        raise StalledError
    users, budget = stack.users, -stack.dual.costs[0, stack.power].sum()
    raise_by = _FIRST_RAISE * multipliers[:, stack.power].mean(axis=1, keepdims=True)
    raise_by += 1e-3 * _FIRST_RAISE * abs(here.value) / budget / len(beams)
    multipliers[:, stack.power] += raise_by
    _keep_off_zero(stack, multipliers, budget * raise_by.sum())
    dual, whitening, point = _feasible_point(stack, multipliers, -here.gradient, raise_by)

    whitened = point.factor.conj().mT @ solve(whitening.conj().mT, beams)
    powers = column_power(whitened)  # w^H B w
    mu, user_slacks = point.slacks[:, :users], point.slacks[:, multipliers.shape[1] :]
    partners = np.concatenate([np.maximum(surplus, 0), powers[:, :users] / (mu + user_slacks)], axis=1)
    barrier = (np.vdot(point.slacks, partners) + powers[:, users:].sum() + budget * raise_by.sum()) / stack.terms
    sensing = whitened[..., users:] @ whitened[..., users:].conj().mT + _OFF_BOUNDARY * barrier * identity(
        beams.shape[1]
    )
    primal = Primal(np.maximum(partners, _OFF_BOUNDARY * barrier / point.slacks), sensing)
    return Start(dual, whitening.conj().mT, Iterate(point, primal, z, here))


def _keep_off_zero(stack: Stack, multipliers: RealArray, gap: float) -> None:
    """Raise the multipliers of the further limits to what an idle limit has on the path with this `gap`."""
    limits = slice(stack.power.stop, None)
    if limits.start < multipliers.shape[1]:
        bounds = abs(stack.dual.costs[:, limits])
        multipliers[:, limits] += gap / stack.terms / np.where(bounds, bounds, 1.0)


def _feasible_point(
    stack: Stack, multipliers: RealArray, y: RealArray, raise_by: RealArray
) -> tuple[Dual, ComplexArray, Point]:
    """The whitened dual problem, its whitening, and a feasible point of it.

    Until the point is feasible, the multipliers of the power rise by `raise_by` [bands, 1], doubled each time.
    """
    whitening = whitening_at(stack.dual, multipliers)
    dual = Dual(whitening @ stack.dual.vectors, *stack.dual[1:])
    for _ in range(100):
        point = dual_point(dual, multipliers, y)
        if point.is_feasible:
            return dual, whitening, point
        multipliers[:, stack.power] += raise_by
        raise_by = 2 * raise_by
    raise StalledError
