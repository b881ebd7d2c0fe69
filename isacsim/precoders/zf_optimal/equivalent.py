"""The best zero forcing for any criterion and constraints, as an equivalent problem that R-Dual solves."""

from collections.abc import Sequence

import numpy as np

from isacsim.beamforming.convex import ConvexCriterion
from isacsim.beamforming.criteria import Criterion, FisherCriterion, ResponseCriterion
from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.limits import Limit
from isacsim.beamforming.mean import MeanCriterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import column_power, fewest_streams
from isacsim.common.units import ComplexArray
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.zf_optimal.family import SearchResult, ZeroForcingFamily
from isacsim.solvers.forms import QuadraticForms


def search(families: Sequence[ZeroForcingFamily]) -> SearchResult:
    """The best zero-forcing beams for all sub-bands jointly, read from the optimum of the equivalent problems."""
    size = max(family.scaled.rank for family in families)
    equivalents = [_Equivalent(family, size) for family in families]
    try:
        band = RDualPrecoder().solve_subbands([equivalent.problem() for equivalent in equivalents])
    except InfeasibleError:
        return SearchResult([], 0, "no zero-forcing beams keep all constraints; these are zf's")
    beams = []
    for family, equivalent, design in zip(families, equivalents, band.subbands, strict=True):
        users, scaled = family.problem.users, family.scaled
        sent = design.beams[: scaled.rank] * equivalent.lengths[:, None] / scaled.unit_power**0.5
        beams.append(family.beams(column_power(sent[:users].T), fewest_streams(sent[users:])))
    return SearchResult(beams, band.iterations, band.note and f"in the search for the best powers, {band.note}")


class _Equivalent:
    """A problem whose `size` virtual antennas are the zero-forcing beams u_k and the null space's basis Z.

    In that basis user k receives only antenna k. Every matrix is made block diagonal, with a block for each u_k and one
    for Z. All then depends only on the powers p_k and on the covariance S within Z, and not on any correlation between
    them. Under tr(R^-1), the u_k get the `lengths` that make the objective the virtual antennas' own.
    """

    def __init__(self, family: ZeroForcingFamily, size: int) -> None:
        self._family, self._size, scaled, users = family, size, family.scaled, family.problem.users
        self.lengths = np.ones(scaled.rank)
        if isinstance(family.problem.criterion, ResponseCriterion):
            self.lengths[:users] = np.sqrt(family.inverse_gains)
        self._beams = scaled.basis @ np.hstack([family.directions, family.null]) * self.lengths  # [N, r]
        self._in_block = np.minimum(np.arange(scaled.rank), users) == np.arange(users + 1)[:, None]

    def problem(self) -> BeamformingProblem:
        problem, users = self._family.problem, self._family.problem.users
        channel = np.eye(self._size, users) * np.sqrt(
            column_power((problem.channel.conj().T @ self._beams[:, :users]).T)
        )
        limits = []
        if problem.all_limits:
            pairs = zip(self._blocks(problem.all_limits.forms), problem.all_limits.bounds, strict=True)
            limits = [Limit(matrix, at_most=bound) for matrix, bound in pairs if matrix.any() or bound < 0]
        if (self.lengths != 1).any():
            limits.append(Limit(np.diag(self.lengths**2), at_most=problem.power))
        return problem.replace(
            channel=channel,
            criterion=self._criterion(problem.criterion),
            per_antenna=False,
            scene=None,  # it describes the real antennas
            limits=limits,
            error_covariance=self._blocks(problem.errors) if problem.errors else None,
        )

    def _criterion(self, criterion: Criterion) -> Criterion:
        if isinstance(criterion, FisherCriterion):
            return self._fisher(criterion)
        if isinstance(criterion, MeanCriterion):
            return MeanCriterion([self._fisher(term) for term in criterion.criteria], criterion.weights)
        if isinstance(criterion, ConvexCriterion):
            return ConvexCriterion(self._blocks(criterion.model.forms), criterion.model.function)
        return criterion

    def _fisher(self, criterion: FisherCriterion) -> FisherCriterion:
        """The criterion whose derivatives have separate rows for each block."""
        model, (blocks, rank) = criterion.model, self._in_block.shape
        echoes = model.cores @ (model.directions.conj().T @ self._beams)
        jacobians = np.zeros((len(echoes), blocks * echoes.shape[1], self._size), complex)
        jacobians[..., :rank] = (echoes[:, None] * self._in_block[:, None]).reshape(len(echoes), -1, rank)
        prior = model.prior_root @ model.prior_root.T if model.prior_root.size else None
        return FisherCriterion(jacobians, model.weights, prior)

    def _blocks(self, forms: QuadraticForms) -> ComplexArray:
        """The diagonal blocks of each of these matrices over the virtual antennas, [count, size, size]."""
        virtual, rank = forms.with_vectors(self._beams.conj().T @ forms.vectors), self._in_block.shape[1]
        matrices = np.zeros((forms.count, self._size, self._size), complex)
        matrices[:, :rank, :rank] = [virtual.matrix(index) for index in range(forms.count)]
        matrices[:, :rank, :rank] *= self._in_block.T @ self._in_block
        return matrices
