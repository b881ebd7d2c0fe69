"""Estimates of the conic solvers' memory, in bytes.

`rank` is the dimension of each sub-band's basis, and `parameters` is the number of a Fisher criterion's, or 0.
"""


def cone_bytes(size: int) -> float:
    """Clarabel's memory for one Hermitian semidefinite cone [size, size], for which it factorises a dense block."""
    return 90.0 * (size * (2 * size + 1)) ** 2


def clarabel_bytes(rank: int, subbands: int, users: int, parameters: int) -> float:
    """Clarabel's memory for a whole program: a cone for each user and for sensing in each sub-band, and the
    criterion's.

    That last cone is a complex one of twice the rank, or a real one of twice the parameters.
    """
    return subbands * (users + 1) * cone_bytes(rank) + cone_bytes(parameters or 2 * rank)


def sdpa_bytes(rank: int, subbands: int, users: int, parameters: int, per_antenna: bool) -> float:
    """SDPA's memory for a program: a dense matrix over the dual's variables, and many copies of the constraints."""
    multipliers = users + (rank if per_antenna else 1)
    size = subbands * multipliers + 2 * (parameters or rank) ** 2
    entries = (users + 1) * (multipliers + parameters**2) * subbands * (2 * rank) ** 2
    return 8 * size**2 + 300 * entries + 1e8
