"""Calling Clarabel, for the baselines that are semidefinite programs."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.solvers.conic.options import merged_options
from isacsim.solvers.conic.solver_process import ProcessDied

_ACCURACY = 1e-8


class Outcome(NamedTuple):
    """How a call of Clarabel ended."""

    has_solution: bool
    iterations: int
    trouble: str  # empty if the program was solved


def require_memory(needed_bytes: float, work: str, cure: str) -> None:
    """Raise `InputError` if a program would take over half of the memory. The message names `work` and `cure`."""
    if (needed := needed_bytes / GIB) > (limit := memory_limit_bytes() / GIB):
        raise InputError(
            f"{work} would need about {needed:.3g} GiB, and the limit is {limit:.3g} GiB, half of the memory. {cure}"
        )


def run_clarabel(program: Any) -> Outcome:
    """Solve a CVXPY problem in place with Clarabel. A failure is reported in the outcome, and not raised."""
    import cvxpy

    from isacsim.solvers.conic.interruptible import InterruptibleClarabel

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the outcome says so
            program.solve(solver=InterruptibleClarabel(), **merged_options("CLARABEL", {}, _ACCURACY, np.inf, None))
    except ProcessDied as error:
        return Outcome(False, 0, f"Clarabel ended with an error ({error})")
    except cvxpy.SolverError:
        return Outcome(False, 0, "Clarabel ended with an error")
    has_solution = all(each.value is not None and np.isfinite(each.value).all() for each in program.variables())
    trouble = "" if program.status == cvxpy.OPTIMAL else f"Clarabel ended with the status {program.status}"
    return Outcome(has_solution, program.solver_stats.num_iters or 0, trouble)
