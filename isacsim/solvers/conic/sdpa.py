"""SDPA as a CVXPY solver that runs in a process of its own.

In this process it would print whatever its options say, ignore Ctrl-C, and end the process on an error.
"""

import numbers
import sys
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.conic_solvers.sdpa_conif import SDPA

from isacsim.common.errors import InputError
from isacsim.solvers.conic import sdpa_process
from isacsim.solvers.conic.solver_process import solve_in_process

# sdpa-python lists these, but they have no effect on a direct call of the solver.
_UNUSED = {
    **dict.fromkeys(
        ("convMethod", "frvMethod", "domainMethod", "rangeMethod", "rho", "zeroPoint"),
        "it belongs to sdpa-python's conversion of a problem, and isacsim poses it in SDPA's own form",
    ),
    "resultFile": "sdpa-python's report is not written. sdpaResult names a file for SDPA's own",
    "isDimacs": "the DIMACS errors are not reported. The design's gap is the measure of its accuracy",
}


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """SDPA's options, converted to the types that it expects. It would silently ignore an unknown name or a wrong type.

    Raises `InputError` if SDPA is not installed, or if an option is unknown, has no effect or has a wrong value.
    """
    try:
        from sdpap import param
        from sdpap.sdpacall.sdpacall import get_backend_info
    except ImportError:
        raise InputError(
            'The solver SDPA is not installed. It is under the GPL, and comes with the extra "sdpa": '
            'pip install ".[sdpa]" in the checkout, or pip install sdpa-python.'
        ) from None
    unused = dict(_UNUSED)
    if not get_backend_info()["gmp"]:
        unused["mpfPrecision"] = "this build of SDPA works in double precision"
    defaults = {name: default for name, default in param().items() if name not in unused}
    for name in options:
        if name in unused:
            raise InputError(f"Leave {name} out of solver_options. It has no effect, as {unused[name]}.")
        if name not in defaults:
            raise InputError(f"SDPA has no option {name!r} for solver_options. It has: {', '.join(defaults)}.")
    return {name: _converted(name, value, defaults[name]) for name, value in options.items()}


def _converted(name: str, value: Any, default: Any) -> Any:
    """The value of the option `name` in the type of its `default`, or an `InputError`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if isinstance(default, bool):
        fits, wanted = isinstance(value, bool), "true or false"
    elif isinstance(default, int):
        fits, wanted = is_number and 1 <= value < 2**31 and value == int(value), "a whole number from 1"
    elif isinstance(default, float):
        fits, wanted = is_number and abs(value) <= sys.float_info.max, "a finite number"
    else:
        fits, wanted = isinstance(value, str), "text"
    if not fits:
        raise InputError(f"SDPA's option {name} must be {wanted}, and {value!r} is not.")
    return type(default)(value)


class SeparateSDPA(SDPA):
    """A CVXPY solver for programs without equalities. It returns SDPA's last iterate, whether or not that converged."""

    def name(self) -> str:
        return "SEPARATE_SDPA"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> dict[str, Any]:
        """Solve CVXPY's conic `data` with SDPA, and return the solution in the form that CVXPY expects."""
        cones = {"l": data["dims"].nonneg, "s": tuple(data["dims"].psd)}
        variables, multipliers, info = self.call(
            matrix=data["A"], constant=data["b"], costs=data["c"], cones=cones, options=checked_options(solver_opts)
        )
        return {
            "status": cp.OPTIMAL if info["phasevalue"] == "pdOPT" else cp.OPTIMAL_INACCURATE,
            "value": data["c"] @ variables,
            "primal": variables,
            "eq_dual": multipliers[:0],
            "ineq_dual": multipliers,
            "iterations": info["iteration"],
        }

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        """Map the solution back to the program's variables, and add the number of iterations."""
        inverted = super().invert(solution, inverse_data)
        inverted.attr[cp.settings.NUM_ITERS] = solution["iterations"]
        return inverted

    def call(self, **arguments: Any) -> tuple[Any, ...]:
        """`sdpa_process.solve`, in a new process."""
        options = arguments["options"]
        return solve_in_process(sdpa_process, arguments, options["numThreads"], prints=options["print"] == "display")
