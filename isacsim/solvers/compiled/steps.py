"""The parts of a predictor-corrector step between the evaluations of the criterion (docs/derivation.md).

The sub-bands give the z that a step reaches as z_free + K dy, and the criterion gives dy = -(y + g) - H dz, for its
gradient g and Hessian H. So (I + K H) dz = z_free - z - K (y + g), in which H is never inverted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from isacsim.common.units import IndexArray, RealArray
from isacsim.solvers.compiled.iterate import Dual, Point, Primal, dual_point, duality_gap
from isacsim.solvers.compiled.jit import compiled
from isacsim.solvers.compiled.matrices import (
    adjoint,
    assign,
    product,
    substitute_back,
    substitute_forward,
    times_vector,
)
from isacsim.solvers.compiled.subband_system import (
    Step,
    aim_at,
    complete,
    correct,
    linearise,
    longest_length,
    right_sides,
)

_LEAST_KEPT = 0.1  # of the slack that a step was to leave, which a curved constraint may shrink


class System(NamedTuple):
    """The conditions of the path, linearised at one iterate and factorised."""

    local: RealArray  # each sub-band's matrix, from `linearise`
    local_pivots: IndexArray
    response: RealArray  # K, [M, M]
    common: RealArray  # the LU factors of I + K H, [M, M]
    common_pivots: IndexArray


def factorise(dual: Dual, point: Point, primal: Primal, hessian: RealArray) -> System:
    """The Newton system at an iterate where the criterion has this `hessian`.

    z may have thousands of entries, so its part is left to BLAS and LAPACK.
    """
    local, local_pivots = linearise(dual, point, primal)
    first, size = local_pivots.shape[1], len(hessian)
    response = dual.coefficients.reshape(-1, size).T.dot(
        (local[:, first:, first:] @ dual.coefficients).reshape(-1, size)
    )
    common = response.dot(hessian)
    common.flat[:: size + 1] += 1
    factors, pivots, _ = lapack.dgetrf(common)
    return System(local, local_pivots, response, np.ascontiguousarray(factors), pivots.astype(np.int64))


@compiled
def direction(
    dual: Dual,
    point: Point,
    primal: Primal,
    system: System,
    z: RealArray,
    gradient: RealArray,
    hessian: RealArray,
    barrier: float,
    first: Step,
    share: float,
) -> tuple[Step, float]:
    """Newton's step towards the path at t = `barrier`, and the length at which it reaches a boundary, up to 1.04.

    It also takes back `share` times the second-order errors of the step `first`, which is unused if that is 0.
    """
    aim = aim_at(point, primal, barrier)
    if share:
        correct(aim, point, primal, first, share)
    rights, dz = right_sides(dual, point, primal, system.local, system.local_pivots, aim)
    for n in range(len(z)):
        dz[n] -= z[n]
        for m in range(len(z)):
            dz[n] -= system.response[n, m] * (point.y[m] + gradient[m])
    substitute_forward(system.common, system.common_pivots, dz)
    substitute_back(system.common, system.common_pivots, dz)
    dy = times_vector(hessian, dz)
    for m in range(len(z)):
        dy[m] = -(point.y[m] + gradient[m]) - dy[m]
    step = complete(dual, point, primal, system.local, system.local_pivots, aim, rights, dz, dy)
    return step, longest_length(primal, step, 1.04)


@compiled
def model_error(system: System, hessian: RealArray, dz: RealArray, change: RealArray, gap: float) -> float:
    """By how much the gradient's `change` along dz differs from its linear model, relative to the duality `gap`.

    The difference e is measured along dz, and as e . (H + K^-1)^-1 e, which is about what it adds to the gap.
    """
    error, along, curvature, cost = times_vector(hessian, dz), 0.0, 0.0, 0.0
    for m in range(len(dz)):
        curvature += error[m] * dz[m]
        error[m] = change[m] - error[m]
        along += error[m] * dz[m]
    weighted = times_vector(system.response, error)
    substitute_forward(system.common, system.common_pivots, weighted)
    substitute_back(system.common, system.common_pivots, weighted)
    for m in range(len(dz)):
        cost += error[m] * weighted[m]
    return max(abs(along) / (gap + abs(curvature)), abs(cost) / gap)


@compiled
def advance(dual: Dual, point: Point, primal: Primal, step: Step, length: float) -> tuple[Point, Primal, float]:
    """The iterate at this length of the step, and its duality gap. That is NaN if the point is infeasible, or if a
    curved constraint has left much less slack than the step was to leave.
    """
    (bands, count), rank = point.slacks.shape, point.factor.shape[1]
    planned, partners, y = np.zeros((bands, count)), np.zeros((bands, count)), np.zeros(len(point.y))
    for m in range(len(y)):
        y[m] = point.y[m] + length * step.y[m]
    for band in range(bands):
        for i in range(count):
            planned[band, i] = point.slacks[band, i] * (1 + length * step.slacks[band, i])
            partners[band, i] = primal.partners[band, i] * (1 + length * step.partners[band, i])
    new = dual_point(dual, planned, y)
    if not new.is_feasible:
        return new, primal, np.nan
    sensing = np.zeros(primal.sensing.shape, np.complex128)
    for band in range(bands):
        for i in range(count):
            if not new.slacks[band, i] > _LEAST_KEPT * planned[band, i]:
                return new, primal, np.nan
        for i in range(rank):
            for j in range(rank):
                sensing[band, i, j] = primal.sensing[band, i, j] + length * step.sensing[band, i, j]
        stretch = product(point.inverse[band], new.factor[band])  # to the whitening of the new point
        assign(sensing[band], product(adjoint(stretch), product(sensing[band], stretch)))
    moved = Primal(partners, sensing)
    return new, moved, duality_gap(new, moved)
