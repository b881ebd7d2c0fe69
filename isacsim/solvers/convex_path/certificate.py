"""What an iterate of the path certifies: a lower bound on the criterion, and how nearly its beams are feasible."""

from typing import NamedTuple

import numpy as np

from isacsim.common.linalg import EPSILON
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.compiled.iterate import beams_at, dual_point, measure, rounding_scale
from isacsim.solvers.convex_path.path import Iterate
from isacsim.solvers.convex_path.stacking import Stack
from isacsim.solvers.convex_path.start import Start


class Certificate(NamedTuple):
    """The beams and the bound of one iterate."""

    beams: ComplexArray  # in the sub-bands' own bases, [bands, r, K + r]
    violation: float  # the largest relative one of any constraint
    gain: float  # by about how much the violations lower the objective
    bound: float  # no feasible beams have a lower objective
    multipliers: RealArray  # mu and omega, [bands, C]


def certify(stack: Stack, start: Start, iterate: Iterate) -> Certificate:
    """Read the beams off an iterate of the path from `start`, and evaluate the lower bound of docs/derivation.md.

    F lies above its tangent at z, and the multipliers bound that tangent if they are feasible with y = -grad F(z).
    Otherwise the bound pays for the difference in y. An estimate of the rounding error is subtracted.
    """
    point, primal, z, here = iterate
    whitened_beams, multipliers = beams_at(point, primal), point.slacks[:, : stack.dual.costs.shape[1]]
    terms = multipliers * stack.dual.costs
    bound = here.value - here.gradient.dot(z) + terms.sum()
    if not dual_point(start.dual, point.slacks, -here.gradient).is_feasible:
        tops = np.linalg.eigvalsh(stack.reward(-here.gradient - point.y))[:, -1]
        bound += np.maximum(tops, 0) @ stack.dual.costs[:, stack.power].sum(axis=1)
    sizes = rounding_scale(start.dual, point, whitened_beams) + abs(here.gradient).dot(abs(z)) + abs(here.value)
    bound -= here.rounding + 8 * EPSILON * sizes

    beams = start.basis @ whitened_beams
    _, surplus, scales = measure(stack.dual, beams)
    gain = -np.vdot(multipliers, np.minimum(surplus, 0))
    return Certificate(beams, float(-(surplus / scales).min()), float(gain), float(bound), multipliers)
