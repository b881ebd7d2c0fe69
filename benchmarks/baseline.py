"""What a researcher would write: the scaled, reduced SDP in CVXPY, built and solved by Clarabel."""

import warnings

import cvxpy as cp
import numpy as np


def solve_with_cvxpy(channel: np.ndarray, power: float, sinr: np.ndarray, noise: np.ndarray) -> float:
    """The objective tr(R^-1) that the solver reports; NaN if it fails. Channels must be independent, with K < N."""
    antennas, users = channel.shape
    norms = np.linalg.norm(channel, axis=0)
    scaled_noise = noise * antennas / (power * norms**2)
    reduced = np.linalg.qr(channel / norms).R
    rho = np.broadcast_to(1 + 1 / sinr, users)

    blocks = [cp.Variable((users, users), hermitian=True) for _ in range(users)]
    inverse, total, one = cp.Variable((users, users), hermitian=True), sum(blocks), np.eye(users)
    constraints = [block >> 0 for block in blocks] + [cp.bmat([[inverse, one], [one, total]]) >> 0]
    for k, h in enumerate(reduced.T):
        constraints.append(cp.real(h.conj() @ (rho[k] * blocks[k] - total) @ h) >= scaled_noise[k])
    null_space = (antennas - users) ** 2 * cp.inv_pos(antennas - cp.real(cp.trace(total)))
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(inverse)) + null_space), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return problem.solve(solver=cp.CLARABEL, max_threads=1) * antennas / power
    except cp.SolverError:
        return np.nan
