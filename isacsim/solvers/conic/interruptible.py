"""Clarabel and SCS as CVXPY solvers that Ctrl-C stops."""

import contextlib
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import scipy.sparse
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from threadpoolctl import threadpool_info

from isacsim.common.process import can_start_python
from isacsim.solvers.conic import clarabel_process
from isacsim.solvers.conic.solver_process import solve_in_process

# With this many entries in its linear system, an iteration takes about a second, and a process adds under 5%.
_MOST_ENTRIES_IN_THREAD = 5_000_000
_POLL_S = 0.2
_OPTIONS_OF_CVXPY = ("accept_unknown", "use_quad_obj")


class InterruptibleClarabel(CLARABEL):
    """Clarabel can be stopped only between iterations, and a large program's setup or iteration takes minutes.

    So a small program is solved in a thread that stops at its next iteration, and a large one in a process.
    """

    def name(self) -> str:
        return "INTERRUPTIBLE_CLARABEL"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Any:
        """Solve CVXPY's conic `data` with Clarabel: in a thread if the program is small, and otherwise in a process."""
        self.parse_solver_opts(verbose, solver_opts)  # for its errors
        options = {name: value for name, value in solver_opts.items() if name not in _OPTIONS_OF_CVXPY}
        quadratic = data.get("P", scipy.sparse.csc_array((data["c"].size, data["c"].size)))
        arguments = {
            "quadratic": scipy.sparse.triu(quadratic).tocsc(),
            "costs": data["c"],
            "matrix": data["A"],
            "constant": data["b"],
            "cones": _cones(data["dims"]),
            "options": options | {"verbose": verbose},
        }
        entries = data["A"].nnz + sum((size * (size + 1) // 2) ** 2 for size in data["dims"].psd)
        if entries > _MOST_ENTRIES_IN_THREAD and can_start_python():
            return solve_in_process(clarabel_process, arguments, _blas_threads(), prints=verbose)
        return _solve_in_thread(arguments)


class InterruptibleSCS(SCS):
    """SCS catches Ctrl-C itself and ends with a status that CVXPY reports as a failure, so this raises the signal
    again.
    """

    def name(self) -> str:
        return "INTERRUPTIBLE_SCS"

    def solve_via_data(self, *arguments: Any, **options: Any) -> Any:
        import scs

        solution = super().solve_via_data(*arguments, **options)
        if solution["info"]["status_val"] == scs.SIGINT:
            signal.raise_signal(signal.SIGINT)
        return solution


def _solve_in_thread(arguments: dict[str, Any]) -> Any:
    """Run Clarabel in a thread while this one waits, so that Ctrl-C is raised here and stops Clarabel at its next
    iteration.

    Raising it in Clarabel's callback would not work, as Clarabel swallows those exceptions.
    """
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            solving = thread.submit(clarabel_process.solve, **arguments, should_stop=stop.is_set)
            while not solving.done():
                with contextlib.suppress(TimeoutError):
                    solving.exception(_POLL_S)  # on Windows, Ctrl-C does not end a wait
            return solving.result()
        finally:
            stop.set()


def _cones(dims: Any) -> list[tuple[Any, ...]]:
    """CVXPY's cones in its order of the rows. A convex criterion's expression may bring any kind."""
    linear = [("ZeroConeT", dims.zero), ("NonnegativeConeT", dims.nonneg)]
    second_order = [("SecondOrderConeT", size) for size in dims.soc]
    semidefinite = [("PSDTriangleConeT", size) for size in dims.psd]
    cones: list[tuple[Any, ...]] = [(name, size) for name, size in linear + second_order + semidefinite if size]
    cones += [("ExponentialConeT",)] * dims.exp + [("PowerConeT", power) for power in dims.p3d]
    return cones + [("GenPowerConeT", powers, 1) for powers in getattr(dims, "pnd", ())]


def _blas_threads() -> int:
    """The number of threads that BLAS may use in this process."""
    return min((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1)
