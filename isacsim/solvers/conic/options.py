"""Our tolerance and limits under each CVXPY solver's own names, together with the user's options."""

from typing import Any, NamedTuple

# The values of `fill` (see `covariances.Band`) with which a program is scaled, in the order in which they are tried.
# Users with nearly parallel channels need the later ones.
SCALINGS = (1, 1e-2, 1e-5)


class _Names(NamedTuple):
    """What one solver calls its accuracy, time limit and iteration limit, with its default number of iterations."""

    accuracy: tuple[str, ...]
    time_limit_s: str  # empty if it has none
    max_iterations: str
    usual_iterations: int
    table: str = ""  # the option that holds these, if they are nested


_NAMES = {
    "CLARABEL": _Names(("tol_gap_abs", "tol_gap_rel", "tol_feas"), "time_limit", "max_iter", 200),
    "SCS": _Names(("eps_abs", "eps_rel"), "time_limit_secs", "max_iters", 100_000),
    "MOSEK": _Names((), "MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_IPAR_INTPNT_MAX_ITERATIONS", 400, "mosek_params"),
    "SDPA": _Names(("epsilonStar", "epsilonDash"), "", "maxIteration", 100),
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"max_threads": 1, "accept_unknown": True},
    # The scaled solution is near 1, so SDPA starts at 10 I. It always exists, so no size is a reason to give up.
    "SDPA": {
        "numThreads": 1,
        "print": "no",
        "lambdaStar": 10.0,
        "omegaStar": 1e10,
        "lowerBound": -1e30,
        "upperBound": 1e30,
    },
}
_LIMITS = ("time_limit_s", "max_iterations")


def merged_options(
    solver: str, given: dict[str, Any], accuracy: float, seconds: float, iterations: int | None
) -> dict[str, Any]:
    """The keywords for CVXPY's `solve`. Where ours and the `given` ones set the same thing, the given one holds."""
    given = dict(given)
    names = _NAMES.get(solver)
    if names is None:
        return given
    if solver == "SCS":
        accuracy = given.pop("eps", accuracy)  # CVXPY would let it overwrite both eps_abs and eps_rel
    ours: dict[str, Any] = dict.fromkeys(names.accuracy, accuracy)
    if names.time_limit_s:
        ours[names.time_limit_s] = seconds
    ours |= {names.max_iterations: iterations or names.usual_iterations} | _SETTINGS.get(solver, {})
    if names.table:
        return given | {names.table: ours | given.get(names.table, {})}
    return ours | given


def ignored_limits(solver: str, given: dict[str, Any]) -> dict[str, str]:
    """Which of `time_limit_s` and `max_iterations` will not be passed to the solver, each with the reason.

    A limit is not passed if the solver has no known option for it, or if the `given` options set that option.
    """
    names = _NAMES.get(solver)
    if names is None:
        return dict.fromkeys(_LIMITS, f"its name in {solver} is not known; set it in solver_options")
    table = given.get(names.table, {}) if names.table else given
    ignored = {}
    for limit in _LIMITS:
        option = getattr(names, limit)
        if option in table:
            ignored[limit] = f"solver_options sets {option}"
    if not names.time_limit_s:
        ignored["time_limit_s"] = f"{solver} has no time limit"
    return ignored
