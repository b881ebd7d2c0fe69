"""One call of Clarabel on plain data. It imports neither isacsim nor CVXPY, so that a process for it starts quickly."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import clarabel


def solve(
    quadratic: Any,
    costs: Any,
    matrix: Any,
    constant: Any,
    cones: list[tuple[Any, ...]],
    options: dict[str, Any],
    should_stop: Callable[[], bool] | None = None,
) -> SimpleNamespace:
    """Minimise x . quadratic x / 2 + costs . x with constant - matrix x in the cones.

    Each cone is the name of Clarabel's class and its arguments. `should_stop` is asked once in each iteration. Returns
    the fields of Clarabel's solution.
    """
    settings = clarabel.DefaultSettings()
    for name, value in options.items():
        setattr(settings, name, value)
    made = [getattr(clarabel, name)(*arguments) for name, *arguments in cones]
    solver = clarabel.DefaultSolver(quadratic, costs, matrix, constant, made, settings)
    if should_stop:
        solver.set_termination_callback(lambda _: should_stop())
    solution = solver.solve()
    fields = {name: getattr(solution, name) for name in ("x", "z", "obj_val", "iterations", "solve_time")}
    return SimpleNamespace(status=str(solution.status), **fields)
