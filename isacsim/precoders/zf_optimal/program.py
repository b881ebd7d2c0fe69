"""The best zero forcing for a Fisher criterion under per-antenna power constraints, in CVXPY."""

from collections.abc import Sequence
from typing import Any, cast

import cvxpy as cp
import numpy as np

from isacsim.common.hermitian import from_real, projectors
from isacsim.common.linalg import square_root
from isacsim.precoders.zf_optimal.family import SearchResult, ZeroForcingFamily
from isacsim.solvers.conic.covariances import Covariances, semidefinite
from isacsim.solvers.conic.programs import FisherProgram
from isacsim.solvers.conic.run import run_clarabel
from isacsim.solvers.recovery import Beams
from isacsim.solvers.whitening import whitened_in


class _ZeroForcing(Covariances):
    """The zero-forcing designs as the feasible set of a `FisherProgram`: R = F R' F^H, with R' = blockdiag(p, S).

    F holds the zero-forcing beams and the null space's basis, scaled so that the variables are near 1.
    """

    def __init__(self, family: ZeroForcingFamily) -> None:
        self._family, users, rank = family, family.problem.users, family.scaled.rank
        self._spare = 1 - family.load
        self._units = family.min_powers + self._spare
        self.root = np.hstack([family.directions * np.sqrt(self._units), family.null * self._spare**0.5])
        self._powers = cp.Variable(users)
        self.total = cp.Variable((rank, rank))
        blocks = np.eye(rank, users) @ cp.diag(self._powers) @ np.eye(users, rank)
        if rank > users:
            embedding = np.eye(rank)[:, users:]
            blocks = blocks + embedding @ semidefinite(rank - users) @ embedding.T
        self.sum: Any = self.total == blocks
        self.sinr = self._powers >= family.min_powers / self._units
        self.limit = projectors(self.root.conj().T).T @ cp.vec(self.total, order="C") <= 1

    def beams(self) -> Beams:
        """The beams for the solver's powers and sensing covariance."""
        users = len(self._units)
        sensing = from_real(cast(np.ndarray, self.total.value))[users:, users:] * self._spare
        return self._family.beams(self._powers.value * self._units, square_root(sensing) if sensing.size else sensing)


def under_antenna_limits(families: Sequence[ZeroForcingFamily]) -> SearchResult:
    """The best zero-forcing beams for all sub-bands jointly, as one semidefinite program."""
    bands = [_ZeroForcing(family) for family in families]
    whitened = whitened_in([family.scaled for family in families])
    outcome = run_clarabel(FisherProgram(bands, whitened).problem)
    note = outcome.trouble and f"in the search for the best powers, {outcome.trouble}"
    return SearchResult([band.beams() for band in bands] if outcome.has_solution else [], outcome.iterations, note)
