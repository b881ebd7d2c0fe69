"""The least-squares match as a semidefinite program, in CVXPY and in scaled units."""

import cvxpy as cp
import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.hermitian import congruence, from_real, projectors
from isacsim.common.linalg import square_root, svd
from isacsim.common.units import ComplexArray
from isacsim.precoders.beampattern.pattern import Mismatch
from isacsim.solvers.conic.covariances import Covariances, semidefinite
from isacsim.solvers.recovery import rank_one


class RadarMatch:
    """The program without users, in which R only has to be positive semidefinite."""

    def __init__(self, problem: BeamformingProblem) -> None:
        self._declare(problem, np.eye(problem.tx_antennas, dtype=complex))
        self._constraints = [self._covariance == semidefinite(problem.tx_antennas)]

    def _declare(self, problem: BeamformingProblem, root: ComplexArray) -> None:
        """Create the scaled covariance variable R', with R = F R' F^H for F = `root` [N, N]."""
        self._root, self._to_antennas = root, congruence(root)
        self._covariance = cp.Variable(root.shape)
        self._flat = cp.vec(self._covariance, order="C")
        self._antenna_powers = projectors(root.conj().T).T @ self._flat
        self._per_antenna = problem.per_antenna

    def program(self, mismatch: Mismatch, fraction: float = 1.0) -> cp.Problem:
        """The program that minimises the mismatch while using this fraction of the power budget."""
        if self._per_antenna and fraction == 1:
            power = [self._antenna_powers == 1]
        else:
            power = [cp.mean(self._antenna_powers) == fraction]
            if self._per_antenna:
                power.append(self._antenna_powers <= 1)
        rows, invisible = (part @ self._to_antennas for part in mismatch)
        return cp.Problem(cp.Minimize(cp.norm(rows @ self._flat) + invisible @ self._flat), self._constraints + power)

    def max_power(self) -> cp.Problem:
        """The program that maximises the fraction of the budget used, within the per-antenna power constraints."""
        return cp.Problem(cp.Maximize(cp.mean(self._antenna_powers)), [*self._constraints, self._antenna_powers <= 1])

    def beams(self) -> ComplexArray:
        """The solver's R as sensing beams [N, N]."""
        return square_root(from_real(np.asarray(self._covariance.value)))


class Match(RadarMatch):
    """The program with users. They receive only U^H R U, for a basis U of the channel's range, so their blocks are r x
    r.

    Only R itself is N x N. `fill` chooses the scaling; see `Band`.
    """

    def __init__(self, problem: BeamformingProblem, fill: float) -> None:
        self._reduced = reduced = problem.reduced
        min_power = problem.require_feasible().beams_in(reduced)
        self._in_range = in_range = Covariances(reduced, min_power, problem.users, fill)
        basis, rank = reduced.whole_basis, reduced.rank
        self._declare(problem, np.hstack([basis[:, :rank] @ in_range.root, basis[:, rank:] * in_range.level**0.5]))
        self._constraints = [in_range.sinr, in_range.sum, self._covariance[:rank, :rank] == in_range.total]
        if reduced.null_size:
            self._constraints.append(self._covariance == semidefinite(reduced.antennas))

    def beams(self) -> ComplexArray:
        """The solver's R as beams [N, K + N]: rank-one beams for the users, and the rest for sensing."""
        in_range = np.hstack(rank_one(self._reduced, self._in_range.solution()))
        rank, null_size = self._reduced.rank, self._reduced.null_size
        inside = np.linalg.solve(self._in_range.root, np.pad(in_range, [(0, 0), (0, null_size)]))
        # Rotate a square root of R' so that its first r rows are nearest to those beams (orthogonal Procrustes).
        # Its other rows are then the beams' components in the null space.
        root = square_root(from_real(np.asarray(self._covariance.value)))
        left, _, right = svd(root[:rank].conj().T @ inside)
        return self._root @ np.vstack([inside, root[rank:] @ left @ right])
