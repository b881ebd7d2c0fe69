"""Beams that meet every constraint, from any iterate of any solver (docs/derivation.md). All in scaled units."""

import contextlib
from typing import Any

import numpy as np

from isacsim.common.batch import (
    Numbers,
    dot,
    for_all,
    for_any,
    larger,
    listed,
    lowest,
    per_matrix,
    per_vector,
    times,
    where,
)
from isacsim.common.linalg import abs2, column_dot, column_power, matrix_power, solve, square_root
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.feasibility import coupling
from isacsim.solvers.polish import polished
from isacsim.solvers.reduction import ScaledProblem


class Beams:
    """The users' beams [r, K], then any sensing beams, as the columns of one matrix in the basis of `scaled`."""

    def __init__(self, scaled: ScaledProblem, matrix: ComplexArray, objective: Numbers = None) -> None:
        self.scaled, self.matrix, self._objective = scaled, matrix, objective

    @property
    def objective(self) -> Numbers:
        """f, worked out on first use."""
        if self._objective is None:
            self._objective = self.scaled.objective(self.matrix)
        return self._objective

    @property
    def members(self) -> list["Beams"]:
        """The beams of each problem in a batch."""
        if self.matrix.ndim == 2:
            return [self]
        objectives = np.broadcast_to(self.objective, len(self.matrix)).tolist()
        return list(map(Beams, self.scaled.members, self.matrix, objectives))


def rated(scaled: ScaledProblem, matrix: ComplexArray) -> Beams:
    """Beams that use the budget: with no null space to take what is left over, they are scaled to it."""
    if not scaled.null_size:
        matrix = matrix * per_matrix((scaled.antennas / scaled.spent(matrix)) ** 0.5)
    return Beams(scaled, matrix)


def better(first: Beams, second: Beams | None) -> Beams:
    """The beams with the smaller objective."""
    return second if second is not None and second.objective < first.objective else first


def signal_and_interference(received: ComplexArray) -> tuple[RealArray, RealArray]:
    """Each user's own power and that of all other streams, from the gains h_k^H w_j [K, streams]."""
    powers = abs2(received)
    own = slice(0, powers.size, powers.shape[1] + 1)
    signal = powers.flat[own]
    powers.flat[own] = 0
    return signal, powers.sum(axis=1)


def repower(
    scaled: ScaledProblem,
    least: ComplexArray,
    directions: ComplexArray,
    sensing: ComplexArray,
    bound: Numbers = -np.inf,
    sensing_cost: Numbers = 0.0,
) -> list[Beams | None]:
    """Keep the `directions` [r, K] and the shape of S = sensing sensing^H, and solve A p = n + (h_k^H S h_k).

    `least` are the minimum-power beams [r, K]. For each member; None if its directions meet the targets at no power.
    It saves work to know that beams with a share of S have f >= bound + share sensing_cost.
    """
    leaks = times(scaled.adjoint, sensing)
    try:
        powers = solve(coupling(scaled, directions), np.array([scaled.noise.T, np.vecdot(leaks, leaks).real.T]).T)
    except np.linalg.LinAlgError:
        if directions.ndim > 2:
            raise
        return [None]
    served = lowest(powers[..., 0]) > 0
    powers, lengths = abs(powers), column_power(directions)
    for_noise, for_sensing = powers[..., 0], powers[..., 1]
    room, extra = scaled.antennas - dot(lengths, for_noise), dot(lengths, for_sensing) + matrix_power(sensing)
    fits = served & (room > 0)
    share = where(fits & (extra > 0), room, 0.0) / larger(extra, 1e-300)

    def without_sensing() -> ComplexArray:
        return directions * np.sqrt(for_noise)[..., None, :]

    def with_sensing(share: Numbers) -> Any:
        user_beams = directions * np.sqrt(for_noise + per_vector(share) * for_sensing)[..., None, :]
        return rated(scaled, np.concatenate([user_beams, sensing * per_matrix(share**0.5)], axis=-1)).members

    found: Any
    if not for_any(fits):
        found = [None] * len(scaled.members)
    elif not scaled.null_size:
        found = with_sensing(share)
    else:  # where every constraint binds, S tends to zero, and leaving it out gets there sooner
        without, share = Beams(scaled, without_sensing()), where(share > 1, 1.0, share / 2)
        found = without.members
        if for_any(without.objective > bound + share * sensing_cost):
            found = list(map(better, found, with_sensing(share)))
    if for_all(fits):
        return found
    shape = (-1, scaled.rank, scaled.users)
    parts = zip(scaled.members, least.reshape(shape), without_sensing().reshape(shape), strict=True)
    cases = zip(found, listed(fits), listed(served), parts, strict=True)
    return [beams if it_fits else blend(*part) if is_served else None for beams, it_fits, is_served, part in cases]


def blend(scaled: ScaledProblem, least: ComplexArray, beams: ComplexArray) -> Beams:
    """Mix any `beams` [r, streams] with as little of the minimum-power design, at full power, as meets the targets."""
    users, budget, needed = len(scaled.sinr), scaled.antennas, scaled.spent(least)
    spent = scaled.spent(beams)
    if not scaled.null_size:
        beams = beams * np.sqrt(budget / spent)
    elif spent >= budget:
        beams = beams * np.sqrt((needed + budget) / 2 / spent)
    if not (shortfall := _shortfall(scaled, beams)).any():
        return rated(scaled, beams)
    surplus = scaled.noise * max(budget / needed - 1, 1e-300)
    share = (shortfall / (shortfall + surplus)).max()
    ours, theirs = beams * np.sqrt(1 - share), least * np.sqrt(share * budget / needed)
    # Theorem 3 for a sum of two beams: turn each pair so that one of the two misses its user.
    first, second = (column_dot(scaled.channel, part) for part in (ours[:, :users], theirs))
    length = np.sqrt(abs2(first) + abs2(second))
    user_beams = (ours[:, :users] * first.conj() + theirs * second.conj()) / length
    remainder = (ours[:, :users] * second - theirs * first) / length
    return rated(scaled, np.hstack([user_beams, remainder, ours[:, users:]]))


def restore(scaled: ScaledProblem, least: ComplexArray, beams: ComplexArray) -> Beams:
    """Repair nearly feasible `beams` [r, streams]: add the powers p with A p = each user's shortfall, then blend.

    Unlike `repower`, this keeps what a user gets above its target, which may be lighting a target.
    """
    users = len(scaled.sinr)
    if scaled.per_antenna:
        with contextlib.suppress(np.linalg.LinAlgError):
            beams = polished(scaled, beams)
    beams = rated(scaled, beams).matrix
    if not (shortfall := _shortfall(scaled, beams)).any():
        return Beams(scaled, beams)
    with contextlib.suppress(np.linalg.LinAlgError):
        more = solve(coupling(scaled, beams[:, :users]), shortfall)
        if more.min() >= 0:
            beams = np.hstack([beams[:, :users] * np.sqrt(1 + more), beams[:, users:]])
    return blend(scaled, least, beams)


def _shortfall(scaled: ScaledProblem, beams: ComplexArray) -> RealArray:
    """By how much each user's interference and noise exceed what its target allows, [K]."""
    signal, interference = signal_and_interference(scaled.adjoint.dot(beams))
    return np.maximum(interference + scaled.noise - signal / scaled.sinr, 0)


def rank_one(scaled: ScaledProblem, covariances: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Theorem 3: user beams [r, K] and sensing beams [r, r] with the total covariance of X_k [K or more, r, r].

    w_k = X_k h_k / sqrt(h_k^H X_k h_k). What a user gets above its target is moved to the sensing beams.
    """
    total = covariances.sum(axis=0)
    directions = np.einsum("kij,jk->ik", covariances[: len(scaled.sinr)], scaled.channel)
    signal = np.maximum(column_dot(scaled.channel, directions).real, 1e-300)
    enough = (column_dot(scaled.channel, total @ scaled.channel).real + scaled.noise) / scaled.rho
    user_beams = directions * (np.sqrt(np.clip(enough, 0, signal)) / signal)
    return user_beams, square_root(total - user_beams @ user_beams.conj().T)


def from_covariances(
    scaled: ScaledProblem, least: ComplexArray, covariances: ComplexArray, in_band: bool = False
) -> Beams | None:
    """The better of both repairs of a semidefinite program's X_k >= 0, which may miss its constraints.

    A sub-band's own objective cannot choose between them, and new powers do not keep a limit for each antenna.
    """
    user_beams, sensing = rank_one(scaled, covariances)
    if not user_beams.any():
        return None
    if scaled.per_antenna or in_band:
        return restore(scaled, least, np.hstack([user_beams, sensing]))
    return better(blend(scaled, least, np.hstack([user_beams, sensing])), *repower(scaled, least, user_beams, sensing))
