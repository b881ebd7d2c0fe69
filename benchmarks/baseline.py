"""The peers: what a researcher would write in CVXPY. Both solve the scaled, reduced SDP, and neither proves anything.

Clarabel gets the problem itself, and SDPA its dual. Each returns the objective that its solver reports.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.linalg import orth

from isacsim.common.hermitian import projectors, to_real
from isacsim.solvers.conic import sdpa, sdpa_process
from isacsim.solvers.conic.duals import combination, is_semidefinite
from isacsim.solvers.conic.options import merged_options


class _Band(NamedTuple):
    """With unit channels and a budget of N, in a basis of r dimensions."""

    channel: np.ndarray  # [r, K]
    noise: np.ndarray  # [K]
    rho: np.ndarray  # [K]
    pairs: Any = None  # A_i^H A_j, [p^2, r, r]


def _scaled(channel: np.ndarray, power: float, sinr: Any, noise: Any) -> _Band:
    (antennas, users), norms = channel.shape, np.linalg.norm(channel, axis=0)
    return _Band(channel / norms, noise * antennas / (power * norms**2), np.broadcast_to(1 + 1 / sinr, users))


def _fisher_bands(
    channel, power, sinr, noise, jacobians, weights, per_antenna
) -> tuple[list[_Band], np.ndarray, float]:
    """The sub-bands, each in the span of its channels and its jacobians' rows; C [p, q]; and the objective's unit.

    `channel` and `jacobians` may have a leading axis of sub-bands.
    """
    channels, jacobians = channel.reshape(-1, *channel.shape[-2:]), jacobians.reshape(-1, *jacobians.shape[-3:])
    antennas, sizes, bands = channels.shape[1], np.sqrt((abs(jacobians) ** 2).sum(axis=(0, 2, 3))), []
    for own, rows in zip(channels, jacobians / sizes[:, None, None], strict=True):
        band = _scaled(own, power, sinr, noise)
        spanned = np.hstack([band.channel, rows.reshape(-1, antennas).conj().T])
        basis = np.eye(antennas) if per_antenna else orth(spanned, rcond=1e-10)
        pairs = np.einsum("ima,jmb->ijab", (rows @ basis).conj(), rows @ basis)
        bands.append(band._replace(channel=basis.conj().T @ band.channel, pairs=pairs.reshape(-1, *pairs.shape[2:])))
    wanted = np.diag(np.sqrt(weights) / sizes)[:, np.flatnonzero(weights)]
    return bands, wanted / np.linalg.norm(wanted), np.linalg.norm(wanted) ** 2 * antennas / power


def _covariance(band: _Band, count: int) -> tuple[Any, list[Any]]:
    """R as a sum of `count` blocks, with the constraints that make it serve the users."""
    blocks = [cp.Variable((len(band.channel),) * 2, hermitian=True) for _ in range(count)]
    total, constraints = sum(blocks), [block >> 0 for block in blocks]
    for k, h in enumerate(band.channel.T):
        constraints.append(cp.real(h.conj() @ (band.rho[k] * blocks[k] - total) @ h) >= band.noise[k])
    return total, constraints


def solve_with_cvxpy(channel: np.ndarray, power: float, sinr: Any, noise: Any) -> float:
    """tr(R^-1), by Clarabel; NaN if that fails. Channels must be independent, with K < N."""
    (antennas, users), band = channel.shape, _scaled(channel, power, sinr, noise)
    total, constraints = _covariance(band._replace(channel=np.linalg.qr(band.channel).R), users)
    inverse, one = cp.Variable((users, users), hermitian=True), np.eye(users)
    constraints.append(cp.bmat([[inverse, one], [one, total]]) >> 0)
    null_space = (antennas - users) ** 2 * cp.inv_pos(antennas - cp.real(cp.trace(total)))
    return _clarabel(cp.real(cp.trace(inverse)) + null_space, constraints) * antennas / power


def solve_fisher_with_cvxpy(channel, power, sinr, noise, jacobians, weights, per_antenna=False) -> float:
    """The weighted CRB, by Clarabel."""
    bands, wanted, unit = _fisher_bands(channel, power, sinr, noise, jacobians, weights, per_antenna)
    (antennas, users), constraints, traces = channel.shape[-2:], [], 0
    for band in bands:
        total, serving = _covariance(band, users + 1)
        limit = cp.real(cp.diag(total)) <= 1 if per_antenna else cp.real(cp.trace(total)) <= antennas
        constraints += [*serving, limit]
        traces += cp.real(band.pairs.reshape(len(band.pairs), -1) @ cp.vec(total, order="F"))
    fisher = cp.reshape(traces, (len(wanted),) * 2, order="C")
    errors = cp.Variable((wanted.shape[1],) * 2, symmetric=True)
    return _clarabel(cp.trace(errors), [*constraints, cp.bmat([[fisher, wanted], [wanted.T, errors]]) >> 0]) * unit


def _clarabel(objective: Any, constraints: list[Any]) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            return cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return np.nan


def _covered(band: _Band, count: int, priced: Any) -> tuple[Any, list[Any]]:
    """mu . n, and `priced` + sum mu_j h_j h_j^H >= rho_k mu_k h_k h_k^H for `count` blocks."""
    mu, heard = cp.Variable(len(band.noise), nonneg=True), projectors(band.channel)
    signs = 1 - np.eye(count, len(band.noise)) * band.rho
    return band.noise @ mu, [is_semidefinite(priced + combination(heard * own, mu)) for own in signs]


def solve_with_sdpa(channel: np.ndarray, power: float, sinr: Any, noise: Any, reduced: bool = True) -> float:
    """tr(R^-1), from the dual in docs/derivation.md."""
    (antennas, users), band = channel.shape, _scaled(channel, power, sinr, noise)
    if reduced:
        band = band._replace(channel=np.linalg.qr(band.channel).R)
    one = np.eye(len(band.channel))
    weight, inverse, omega, root = cp.Variable(one.shape), cp.Variable(one.shape), cp.Variable(), cp.Variable()
    gain, constraints = _covered(band, users + (not reduced), omega * one - weight)
    constraints += [
        is_semidefinite(cp.bmat([[weight, inverse], [inverse, one]])),
        antennas**0.5 * cp.bmat([[omega, root], [root, 1]]) >> 0,
    ]
    objective = 2 * cp.trace(inverse) + 2 * (antennas - len(one)) * root - antennas * omega + gain
    return _sdpa(objective, constraints) * antennas / power


def solve_fisher_with_sdpa(channel, power, sinr, noise, jacobians, weights, per_antenna=False) -> float:
    """The weighted CRB, from its dual in docs/derivation.md, with `square` >= beta beta^T."""
    bands, wanted, unit = _fisher_bands(channel, power, sinr, noise, jacobians, weights, per_antenna)
    (antennas, users), (unknowns, weighted) = channel.shape[-2:], wanted.shape
    beta, square = cp.Variable(wanted.shape), cp.Variable((unknowns, unknowns), symmetric=True)
    objective = 2 * antennas**0.5 * cp.sum(cp.multiply(wanted, beta))  # SDPA's accuracy is absolute below 1
    constraints = [cp.bmat([[square, beta], [beta.T, np.eye(weighted)]]) >> 0]
    for band in bands:
        omega = cp.Variable(antennas if per_antenna else (), nonneg=True)
        weight = combination(to_real(band.pairs).reshape(unknowns**2, -1).T, cp.vec(square, order="C"))
        prices = cp.diag(omega) if per_antenna else omega * np.eye(len(band.channel))
        gain, covering = _covered(band, users + 1, prices - weight)
        objective += gain - antennas * cp.sum(omega) / omega.size
        constraints += covering
    return _sdpa(objective, constraints) * unit / antennas


class _SDPA(sdpa.SeparateSDPA):
    """Without the cost of starting a process."""

    def call(self, **question: Any) -> tuple[Any, ...]:
        with _silenced():
            return sdpa_process.solve(**question)


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _sdpa(objective: Any, constraints: list[Any]) -> float:
    """To R-Dual's accuracy, from a start that takes a fifth fewer steps than the default."""
    with warnings.catch_warnings(action="ignore"):
        options = merged_options("SDPA", {}, 1e-6, np.inf, None)
        return cp.Problem(cp.Maximize(objective), constraints).solve(solver=_SDPA(), **options)


HAS_SDPA = find_spec("sdpap") is not None
PEERS = {"Clarabel": solve_with_cvxpy} | ({"SDPA": solve_with_sdpa} if HAS_SDPA else {})
FISHER_PEERS = {"Clarabel": solve_fisher_with_cvxpy} | ({"SDPA": solve_fisher_with_sdpa} if HAS_SDPA else {})
