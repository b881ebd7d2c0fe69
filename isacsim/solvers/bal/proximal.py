"""The eigenvalue maps of the paper's Propositions 2 to 4, which solve the X, Y and Z subproblems."""

import math

import numpy as np

from isacsim.common.units import RealArray


def shrink(values: RealArray, budget: float, weight: float = 0.0) -> RealArray:
    """Minimise weight / (budget - sum x) + |x - values|^2 / 2 over x >= 0; for no weight, project on sum x <= budget.

    x = max(values - level, 0), where budget - sum x - sqrt(weight / level) = 0. That is concave and rising in the
    level, so Newton's method climbs to the root from below.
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
    """Minimise step / x + (x - value)^2 / 2 for each value: the positive root of x^3 - value x^2 - step."""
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
