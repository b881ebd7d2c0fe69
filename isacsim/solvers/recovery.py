"""Recovery of feasible beams from any iterate of any solver (docs/derivation.md). All in scaled units."""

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
from isacsim.common.linalg import abs2, column_dot, column_power, solve, square_root, total_power, total_power_each
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.feasibility import coupling
from isacsim.solvers.polish import project_onto_constraints
from isacsim.solvers.reduction import ScaledProblem, ScaledSubspaceProblem


class Beams:
    """The users' beams [r, K], then any sensing beams, as the columns of one matrix in the basis of `scaled`."""

    def __init__(self, scaled: ScaledProblem, matrix: ComplexArray, objective: Numbers = None) -> None:
        self.scaled, self.matrix, self._objective = scaled, matrix, objective

    @property
    def objective(self) -> Numbers:
        """The objective f, computed on first use."""
        if self._objective is None:
            self._objective = self.scaled.objective(self.matrix)
        return self._objective

    @property
    def misses_a_limit(self) -> bool:
        """Whether a repair has failed, which only a lower limit with almost no room can cause."""
        limits = self.scaled.limits
        return bool(limits and limits.bounds.min() <= 0 and limits.excess(self.matrix).max() > 5e-8)

    @property
    def members(self) -> list["Beams"]:
        """The beams of each problem in a batch."""
        if self.matrix.ndim == 2:
            return [self]
        objectives = np.broadcast_to(self.objective, len(self.matrix)).tolist()
        return list(map(Beams, self.scaled.members, self.matrix, objectives))


def scaled_to_budget(scaled: ScaledProblem, matrix: ComplexArray) -> Beams:
    """Wrap beams [r, streams] so that the whole budget is used.

    If the basis has a null space, the unused power goes there and the beams stay as they are. Otherwise they are
    scaled as far as the upper limits allow, but not up if more power could raise the objective.
    """
    if not scaled.null_size:
        ratio = scaled.antennas / scaled.required_budget(matrix)
        matrix = matrix * per_matrix((ratio if scaled.rewards_power else min(ratio, 1.0)) ** 0.5)
    return Beams(scaled, matrix)


def better(first: Beams, second: Beams | None) -> Beams:
    """The beams with the smaller objective."""
    return second if second is not None and second.objective < first.objective else first


def signal_and_interference(received: ComplexArray) -> tuple[RealArray, RealArray]:
    """Each user's signal power [K] and interference power [K], from the received gains h_k^H w_j [K, streams]."""
    powers = abs2(received)
    own = slice(0, powers.size, powers.shape[1] + 1)
    signal = powers.flat[own]
    powers.flat[own] = 0
    return signal, powers.sum(axis=1)


def reallocate_power(
    scaled: ScaledProblem,
    min_power: ComplexArray,
    directions: ComplexArray,
    sensing: ComplexArray,
    bound: Numbers = -np.inf,
    sensing_penalty: Numbers = 0.0,
) -> list[Beams | None]:
    """Feasible beams with the users' beam `directions` [r, K] and a multiple of S = sensing sensing^H.

    The users' powers p solve A p = n + (h_k^H S h_k), with A from `coupling`, so every SINR is exactly at its
    threshold. S is scaled to fit the budget. If the users alone exceed it, their beams are mixed with the minimum-power
    beams `min_power` [r, K].

    Returns one result for each problem of the batch, which is None if no powers meet the thresholds in these
    directions. Beams with a fraction x of S have f >= bound + x sensing_penalty, so they are not evaluated where those
    without S are already better.
    """
    sensing_gains = times(scaled.adjoint, sensing)
    try:
        powers = solve(
            coupling(scaled, directions), np.array([scaled.noise.T, np.vecdot(sensing_gains, sensing_gains).real.T]).T
        )
    except np.linalg.LinAlgError:
        if directions.ndim > 2:
            raise
        return [None]
    is_solvable = lowest(powers[..., 0]) > 0
    powers, lengths = abs(powers), column_power(directions)
    for_noise, for_sensing = powers[..., 0], powers[..., 1]
    spare_power = scaled.antennas - dot(lengths, for_noise)
    sensing_power = dot(lengths, for_sensing) + total_power_each(sensing)  # of S, and of overcoming its interference
    fits = is_solvable & (spare_power > 0)
    fraction = where(fits & (sensing_power > 0), spare_power, 0.0) / larger(sensing_power, 1e-300)

    def without_sensing() -> ComplexArray:
        return directions * np.sqrt(for_noise)[..., None, :]

    def with_sensing(fraction: Numbers) -> Any:
        user_beams = directions * np.sqrt(for_noise + per_vector(fraction) * for_sensing)[..., None, :]
        return scaled_to_budget(
            scaled, np.concatenate([user_beams, sensing * per_matrix(fraction**0.5)], axis=-1)
        ).members

    results: Any
    if not for_any(fits):
        results = [None] * len(scaled.members)
    elif not scaled.null_size:
        results = with_sensing(fraction)
    else:  # where every SINR constraint is active, S tends to zero, and leaving it out converges faster
        without = Beams(scaled, without_sensing())
        fraction = where(fraction > 1, 1.0, fraction / 2)
        results = without.members
        if for_any(without.objective > bound + fraction * sensing_penalty):
            results = list(map(better, results, with_sensing(fraction)))
    if for_all(fits):
        return results
    shape = (-1, scaled.rank, scaled.users)
    starts, unscaled = min_power.reshape(shape), without_sensing().reshape(shape)
    for index, (does_fit, has_powers) in enumerate(zip(listed(fits), listed(is_solvable), strict=True)):
        if not has_powers:
            results[index] = None
        elif not does_fit:
            results[index] = mix_with_min_power(scaled.members[index], starts[index], unscaled[index])
    return results


def mix_with_min_power(scaled: ScaledProblem, min_power: ComplexArray, beams: ComplexArray) -> Beams:
    """Make any `beams` [r, streams] feasible, by a convex combination of their covariances with a feasible design's.

    That design is the minimum-power beams `min_power` [r, K or more], scaled up as far as the budget and the upper
    limits allow, so that it has a surplus in every other constraint. Its weight is the least that meets those.
    """
    users, budget, needed = len(scaled.sinr), scaled.antennas, scaled.required_budget(min_power)
    if not scaled.null_size:
        beams = scaled_to_budget(scaled, beams).matrix
    elif (spent := scaled.required_budget(beams)) >= budget:
        leaves_none = total_power(beams) >= budget
        beams = beams * np.sqrt(((needed + budget) / 2 if leaves_none else budget) / spent)
    shortfall, surplus = shortfall_of(scaled, beams), scaled.noise * max(budget / (needed or budget) - 1, 1e-300)
    if scaled.limits and (is_lower := scaled.limits.bounds <= 0).any():
        forms, bounds = scaled.limits.forms, scaled.limits.bounds
        shortfall = np.append(shortfall, np.maximum(forms.traces(beams) - bounds, 0)[is_lower])
        room = bounds - forms.traces(min_power) * budget / (needed or budget)
        surplus = np.append(surplus, np.maximum(room, 1e-300)[is_lower])
    if not shortfall.any():
        return scaled_to_budget(scaled, beams)
    fraction = (shortfall / (shortfall + surplus)).max()
    kept, added = beams * np.sqrt(1 - fraction), min_power * np.sqrt(fraction * budget / needed)
    kept, added = np.hstack([kept, added[:, users:]]), added[:, :users]
    # Each user now has two beams. Rotate the pair so that the user receives only one (the paper's Theorem 3).
    # The other becomes a sensing beam.
    first, second = (column_dot(scaled.channel, part) for part in (kept[:, :users], added))
    length = np.sqrt(abs2(first) + abs2(second))
    user_beams = (kept[:, :users] * first.conj() + added * second.conj()) / length
    remainder = (kept[:, :users] * second - added * first) / length
    return scaled_to_budget(scaled, np.hstack([user_beams, remainder, kept[:, users:]]))


def restore_feasibility(scaled: ScaledProblem, min_power: ComplexArray, beams: ComplexArray) -> Beams:
    """Make nearly feasible `beams` [r, streams] feasible, with little change.

    They are scaled to the budget, the users get the extra powers p with A p = their shortfalls, and any violation that
    remains is removed by `mix_with_min_power`. Unlike `reallocate_power`, this keeps what a user gets above its
    threshold, as that power may be illuminating a target.
    """
    if scaled.limits or scaled.errors:
        with contextlib.suppress(np.linalg.LinAlgError):
            beams = project_onto_constraints(scaled, beams)
    return mix_with_min_power(scaled, min_power, topped_up(scaled, scaled_to_budget(scaled, beams).matrix))


def topped_up(scaled: ScaledProblem, beams: ComplexArray) -> ComplexArray:
    """The `beams` with the least extra power on the users' that meets their thresholds. Unchanged if none does."""
    users, shortfall = scaled.users, shortfall_of(scaled, beams)
    if shortfall.any():
        with contextlib.suppress(np.linalg.LinAlgError):
            extra_powers = solve(coupling(scaled, beams[:, :users]), shortfall)
            if extra_powers.min() >= 0:
                return np.hstack([beams[:, :users] * np.sqrt(1 + extra_powers), beams[:, users:]])
    return beams


def shortfall_of(scaled: ScaledProblem, beams: ComplexArray) -> RealArray:
    """By how much each user's interference plus noise exceeds what its SINR threshold allows, [K]. Never negative."""
    signal, interference = signal_and_interference(scaled.adjoint.dot(beams))
    return np.maximum(interference + scaled.leakage(beams) + scaled.noise - signal / scaled.sinr, 0)


def with_few_streams(beams: Beams) -> Beams:
    """Equally good beams with no more sensing streams than a criterion and the lower limits have directions V.

    S V (V^H S V)^-1 V^H S is at most S, and is the same along V. Only errors and limits make S any larger.
    """
    scaled, users = beams.scaled, beams.scaled.users
    if not (isinstance(scaled, ScaledSubspaceProblem) and (scaled.errors or scaled.limits)):
        return beams
    directions, sensing = scaled.directions, beams.matrix[:, users:]
    if scaled.limits:
        directions = np.hstack([directions, scaled.limits.forms.vectors[:, scaled.limits.forms.signs < 0]])
    if directions.shape[1] >= sensing.shape[1]:
        return beams
    kept = np.linalg.qr(sensing.conj().T @ directions).Q
    return Beams(scaled, np.hstack([beams.matrix[:, :users], sensing @ kept]))


def rank_one(scaled: ScaledProblem, covariances: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """User beams [r, K] and sensing beams [r, r] with the same total covariance as the relaxed X_k [K or more, r, r].

    By the paper's Theorem 3, w_k = X_k h_k / sqrt(h_k^H X_k h_k) keeps every SINR. Any power that a user gets above its
    threshold is moved to the sensing beams.
    """
    total = covariances.sum(axis=0)
    directions = np.einsum("kij,jk->ik", covariances[: len(scaled.sinr)], scaled.channel)
    signal = np.maximum(column_dot(scaled.channel, directions).real, 1e-300)
    received = column_dot(scaled.channel, total @ scaled.channel).real
    if scaled.errors:
        received = received + scaled.leakage(square_root(total))
    needed_signal = (received + scaled.noise) / scaled.rho
    user_beams = directions * (np.sqrt(np.clip(needed_signal, 0, signal)) / signal)
    return user_beams, square_root(total - user_beams @ user_beams.conj().T)


def from_covariances(
    scaled: ScaledProblem, min_power: ComplexArray, covariances: ComplexArray, in_band: bool = False
) -> Beams | None:
    """Feasible beams from a semidefinite program's X_k >= 0, which may violate its constraints. None if the users' are
    zero.

    It returns the better of `mix_with_min_power` and `reallocate_power`. It uses `restore_feasibility` instead under
    limits or errors, which new powers would not keep, and `in_band`, where the objective of one sub-band alone
    cannot choose between the two.
    """
    user_beams, sensing = rank_one(scaled, covariances)
    if not user_beams.any():
        return None
    if scaled.limits or scaled.errors or in_band:
        return restore_feasibility(scaled, min_power, np.hstack([user_beams, sensing]))
    return better(
        mix_with_min_power(scaled, min_power, np.hstack([user_beams, sensing])),
        *reallocate_power(scaled, min_power, user_beams, sensing),
    )
