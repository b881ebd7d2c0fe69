"""One call of SDPA on plain data. It imports neither isacsim nor CVXPY, so that a process for it starts quickly."""

from typing import Any


def solve(matrix: Any, constant: Any, costs: Any, cones: dict[str, Any], options: dict[str, Any]) -> tuple[Any, ...]:
    """Minimise costs . x with matrix x + constant in the cones. Returns x, the multipliers, and SDPA's status.

    `sdpap.solve` would go on to look for eigenvalues by ARPACK, which is slow, and prints when it fails.
    """
    from scipy.sparse import csc_matrix
    from sdpap import SymCone, param
    from sdpap.sdpacall.sdpacall import solve_sdpa

    transposed = csc_matrix(-matrix.T)
    transposed.eliminate_zeros()
    columns = csc_matrix(-costs[:, None]), csc_matrix(constant[:, None])
    multipliers, variables, _, info = solve_sdpa(transposed, *columns, SymCone(**cones), param(options))
    return variables.toarray().ravel(), multipliers.toarray().ravel(), info
