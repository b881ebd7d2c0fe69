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
        self._shared = [self._whole == semidefinite(problem.tx_antennas)]

    def _declare(self, problem: BeamformingProblem, root: ComplexArray) -> None:
        """The variable R', with R = F R' F^H for F = `root` [N, N]."""
        self._root, self._to_antennas = root, congruence(root)
        self._whole = cp.Variable(root.shape)
        self._flat = cp.vec(self._whole, order="C")
        self._spent = projectors(root.conj().T).T @ self._flat  # by each antenna
        self._per_antenna = problem.per_antenna

    def program(self, mismatch: Mismatch, share: float = 1.0) -> cp.Problem:
        """Minimise the mismatch while this share of the budget is spent."""
        if self._per_antenna and share == 1:
            power = [self._spent == 1]
        else:
            power = [cp.mean(self._spent) == share] + [self._spent <= 1] * self._per_antenna
        rows, unseen = (part @ self._to_antennas for part in mismatch)
        return cp.Problem(cp.Minimize(cp.norm(rows @ self._flat) + unseen @ self._flat), self._shared + power)

    def fullest(self) -> cp.Problem:
        """Maximise the share of the budget that is spent within each antenna's limit."""
        return cp.Problem(cp.Maximize(cp.mean(self._spent)), [*self._shared, self._spent <= 1])

    def beams(self) -> ComplexArray:
        """The solver's R as sensing beams [N, N]."""
        return square_root(from_real(np.asarray(self._whole.value)))


class Match(RadarMatch):
    """The users hear only U^H R U, for a basis U of the channel's range. So only R is N by N, and their blocks r by r.

    `fill` chooses the scaling of `Covariances`.
    """

    def __init__(self, problem: BeamformingProblem, fill: float) -> None:
        self._reduced = reduced = problem.reduced
        least = problem.require_feasible().beams_in(reduced)
        self._heard = heard = Covariances(reduced, least, problem.users, fill)
        basis, rank = reduced.whole_basis, reduced.rank
        self._declare(problem, np.hstack([basis[:, :rank] @ heard.root, basis[:, rank:] * heard.level**0.5]))
        self._shared = [heard.sinr, heard.sum, self._whole[:rank, :rank] == heard.total]
        if reduced.null_size:
            self._shared.append(self._whole == semidefinite(reduced.antennas))

    def beams(self) -> ComplexArray:
        """The solver's R as beams [N, K + N]: rank-one beams for the users, and the rest for sensing."""
        heard = np.hstack(rank_one(self._reduced, self._heard.solution()))
        rank, null_size = self._reduced.rank, self._reduced.null_size
        inside = np.linalg.solve(self._heard.root, np.pad(heard, [(0, 0), (0, null_size)]))
        # Turn a root of R' so that its first rows come nearest to those beams. The other rows are then their rest.
        root = square_root(from_real(np.asarray(self._whole.value)))
        left, _, right = svd(root[:rank].conj().T @ inside)
        return self._root @ np.vstack([inside, root[rank:] @ left @ right])
