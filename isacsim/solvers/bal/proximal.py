"""The proximal maps on eigenvalues that solve the X, Y and Z subproblems (the paper's Propositions 2 to 4)."""

import math

import numpy as np

from isacsim.common.units import RealArray


def shrink(values: RealArray, budget: float, weight: float = 0.0) -> RealArray:
    """The proximal map of weight / (budget - sum x) over x >= 0. With no weight, the projection onto sum x <= budget.

    It minimises weight / (budget - sum x) + |x - values|^2 / 2. The solution is x = max(values - level, 0), where
    budget - sum x - sqrt(weight / level) = 0. That is concave and increasing in the level, so Newton's method converges
    to the root from below.
    """
    active, level = values[values > 0].tolist(), weight / budget**2
    for _ in range(200):
        active = [value for value in active if value > level]
        reserve = math.sqrt(weight / level) if weight else 0.0
        excess = sum(active) - level * len(active) + reserve - budget
        if excess <= 1e-15 * budget:
            break
        step = excess / (len(active) + (reserve / (2 * level) if weight else 0.0))
        level += step
        if step <= 1e-14 * level:
            break
    return np.maximum(values - level, 0)


def lift(values: RealArray, step: float) -> RealArray:
    """The proximal map of step / x: for each value, the x > 0 that minimises step / x + (x - value)^2 / 2.

    That is the positive root of x^3 - value x^2 - step, found by Newton's method.
    """
    roots, cube_root = [], math.cbrt(step)
    for value in values.tolist():
        root = value + cube_root if value >= 0 else min(cube_root, math.sqrt(-step / value))
        for _ in range(100):
            change = (root * root * (root - value) - step) / (root * (3 * root - 2 * value))
            root -= change
            if not change > 1e-9 * root:
                break
        roots.append(root)
    return np.array(roots)
