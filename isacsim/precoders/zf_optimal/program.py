"""The best zero forcing for a Fisher criterion under a limit for each antenna, in CVXPY."""

from collections.abc import Sequence
from typing import Any, cast

import cvxpy as cp
import numpy as np

from isacsim.common.hermitian import from_real, projectors
from isacsim.common.linalg import square_root
from isacsim.precoders.zf_optimal.family import Family, Found
from isacsim.solvers.conic.covariances import Covariances, semidefinite
from isacsim.solvers.conic.programs import FisherProgram
from isacsim.solvers.conic.run import run_clarabel
from isacsim.solvers.recovery import Beams
from isacsim.solvers.reduction import ScaledFisherProblem
from isacsim.solvers.whitening import Whitened


class _ZeroForcing(Covariances):
    """The family as `FisherProgram` reads a feasible set: R = F R' F^H, with R' = blockdiag(p, S) in units of F."""

    def __init__(self, family: Family) -> None:
        self._family, users, rank = family, family.problem.users, family.scaled.rank
        self._spare = 1 - family.load
        self._units = family.floors + self._spare
        self.root = np.hstack([family.directions * np.sqrt(self._units), family.null * self._spare**0.5])
        self._powers = cp.Variable(users)
        self.total = cp.Variable((rank, rank))
        blocks = np.eye(rank, users) @ cp.diag(self._powers) @ np.eye(users, rank)
        if rank > users:
            place = np.eye(rank)[:, users:]
            blocks = blocks + place @ semidefinite(rank - users) @ place.T
        self.sum: Any = self.total == blocks
        self.sinr = self._powers >= family.floors / self._units
        self.limit = projectors(self.root.conj().T).T @ cp.vec(self.total, order="C") <= 1

    def beams(self) -> Beams:
        users = len(self._units)
        sensing = from_real(cast(np.ndarray, self.total.value))[users:, users:] * self._spare
        return self._family.beams(self._powers.value * self._units, square_root(sensing) if sensing.size else sensing)


def within_limits(families: Sequence[Family]) -> Found:
    """One design for all sub-bands, as their Fisher matrices add."""
    bands = [_ZeroForcing(family) for family in families]
    whitened = Whitened([cast(ScaledFisherProblem, family.scaled) for family in families])
    outcome = run_clarabel(FisherProgram(bands, whitened).problem)
    note = outcome.trouble and f"in the search for the best powers, {outcome.trouble}"
    return Found([band.beams() for band in bands] if outcome.has_solution else [], outcome.iterations, note)
