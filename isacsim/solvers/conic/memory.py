"""Estimates of the conic solvers' memory, for sub-bands of one `rank`. `parameters` are a Fisher criterion's, or 0."""


def cone_bytes(size: int) -> float:
    """Clarabel keeps a dense block for each Hermitian semidefinite cone, and factorises them."""
    return 90.0 * (size * (2 * size + 1)) ** 2


def clarabel_bytes(rank: int, subbands: int, users: int, parameters: int) -> float:
    """The criterion has a cone of its own: a complex one of twice the rank, or a real one of twice the parameters."""
    return subbands * (users + 1) * cone_bytes(rank) + cone_bytes(parameters or 2 * rank)


def sdpa_bytes(rank: int, subbands: int, users: int, parameters: int, per_antenna: bool) -> float:
    """SDPA keeps one dense matrix over the dual's unknowns. The inequalities' entries are copied many times."""
    multipliers = users + (rank if per_antenna else 1)
    size = subbands * multipliers + 2 * (parameters or rank) ** 2
    entries = (users + 1) * (multipliers + parameters**2) * subbands * (2 * rank) ** 2
    return 8 * size**2 + 300 * entries + 1e8
