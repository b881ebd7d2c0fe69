"""The semidefinite programs, in CVXPY: an objective over the `Covariances` of each sub-band."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import cvxpy as cp
import numpy as np

from isacsim.common.hermitian import from_real
from isacsim.common.linalg import column_power
from isacsim.common.units import RealArray
from isacsim.solvers.conic.covariances import Band, Covariances, semidefinite
from isacsim.solvers.dual import bound_from_multiplier, most_received
from isacsim.solvers.fisher import sensitivity
from isacsim.solvers.reduction import ScaledFisherProblem, ScaledProblem
from isacsim.solvers.whitening import Whitened

_Band = TypeVar("_Band", bound=Band, covariant=True)


class Program(ABC, Generic[_Band]):
    problem: Any
    bands: Sequence[_Band]

    @abstractmethod
    def bound(self) -> float:
        """A proven lower bound, from the solver's multipliers."""


class ResponseProgram(Program[Covariances]):
    """Minimise tr(R^-1) + (N - r)^2 / (N - tr R), through the Schur complement [[T, I], [I, R']] >= 0."""

    def __init__(self, band: Covariances, reduced: ScaledProblem) -> None:
        self.bands, self._reduced, scaled = [band], reduced, band.scaled
        rank, null_size = scaled.rank, scaled.null_size
        self._unit = ((1 / band.powers).sum() + null_size / band.level) / scaled.antennas
        schur = semidefinite(2 * rank)
        objective = cp.sum(cp.multiply(np.diag(1 / band.powers), schur[:rank, :rank]))
        constraints = [band.sinr, band.sum, schur[rank:, rank:] == band.total]
        constraints += [schur[:rank, rank:] == np.eye(rank), schur[rank:, :rank] == np.eye(rank)]
        if null_size:
            null_share = null_size * band.level / scaled.antennas
            objective += null_size / band.level * cp.inv_pos((1 - band.spent) / null_share)
        else:
            constraints.append(band.limit)
        self.problem = cp.Problem(cp.Minimize(objective / self._unit), constraints)

    def bound(self) -> float:
        (band,) = self.bands
        scaled, back = band.scaled, band.root / band.powers
        of_total = back @ from_real(band.sum.dual_value.reshape(scaled.rank, -1)) @ back.conj().T
        multiplier = of_total + (scaled.channel * band.mu) @ scaled.adjoint
        return bound_from_multiplier(self._reduced, scaled, multiplier * self._unit, band.omega(self._unit))


class Information:
    """A Fisher criterion in unknowns for which J = I and f = 1 at R' = I: J_ij = prior_ij + sum tr(pairs_ij R')."""

    def __init__(self, bands: Sequence[Band], whitened: Whitened) -> None:
        self._whitened = whitened
        seen = [
            cores[..., : directions.shape[1]] @ directions.conj().T @ band.root
            for band, cores, directions in zip(bands, whitened.cores, whitened.directions, strict=True)
        ]
        values, vectors = np.linalg.eigh(whitened.prior + sum(np.einsum("imr,jmr->ij", a.conj(), a).real for a in seen))
        self._turn = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        wanted, size = whitened.wanted @ self._turn, len(values)
        self.wanted = wanted / np.square(wanted).sum() ** 0.5  # C^T, [q, p]
        self.prior = self._turn.T @ whitened.prior @ self._turn
        self.pairs = []  # of each sub-band, [p^2, r, r]
        for rows in seen:
            rows = np.tensordot(self._turn.T, rows, 1)
            pairs = np.einsum("ima,jmb->ijab", rows.conj(), rows)
            self.pairs.append((pairs + pairs.swapaxes(0, 1)).reshape(size * size, *pairs.shape[2:]) / 2)

    def bound(self, beta: RealArray, bands: Sequence[Band]) -> float:
        """From a solver's beta [q, p], and its prices for each sub-band."""
        whitened, beta = self._whitened, beta @ self._turn.T
        cost = np.vdot(beta, beta @ whitened.prior)
        for band, weight, seen in zip(bands, sensitivity(whitened.cores, beta), whitened.directions, strict=True):
            weight = seen @ weight[: seen.shape[1], : seen.shape[1]] @ seen.conj().T
            cost += most_received(band.scaled, weight, band.mu, band.omega(1.0))
        gain = np.vdot(beta, whitened.wanted)
        return whitened.bound(gain**2 / cost, beta * gain / cost) if cost > 0 else 0.0


class FisherProgram(Program[Covariances]):
    """Minimise tr(C^T J^-1 C) through [[J, C], [C^T, T]] >= 0."""

    def __init__(self, bands: Sequence[Covariances], whitened: Whitened) -> None:
        self.bands, self._information = bands, Information(bands, whitened)
        wanted, information = self._information.wanted, self._information.prior
        for band, pairs in zip(bands, self._information.pairs, strict=True):
            information = information + cp.reshape(band.trace(pairs), information.shape, order="C")
        errors = cp.Variable((len(wanted), len(wanted)), symmetric=True)
        self._schur = cp.bmat([[information, wanted.T], [wanted, errors]]) >> 0
        constraints = [each for band in bands for each in (band.sinr, band.sum, band.limit)]
        self.problem = cp.Problem(cp.Minimize(cp.trace(errors)), [*constraints, self._schur])

    def bound(self) -> float:
        # The multiplier of the Schur complement is [[beta beta^T, -beta], [-beta^T, I]].
        size = len(self._information.prior)
        return self._information.bound(-self._schur.dual_value[size:, :size], self.bands)


class AngleProgram(Program[Covariances]):
    """Maximise u C_11 + v (C_22 - |C_12|^2 / C_11), the information on a point target's angle, with C = V^H R V.

    `FisherProgram` has the same optimum, but the optimal beams are not unique, and stored results have this one's.
    """

    def __init__(self, band: Covariances, scaled: ScaledFisherProblem) -> None:
        self.bands, self._scaled = [band], scaled
        directions = band.root.conj().T @ scaled.directions
        self._lengths = np.sqrt(np.maximum(column_power(directions), 1e-100))
        towards, turning = (directions / self._lengths).T
        lit, turned = (band.trace(np.outer(vector, vector.conj())) for vector in (towards, turning))
        half = np.outer(turning, towards.conj()) / 2
        parts = cp.hstack([band.trace(half + half.conj().T), band.trace((half - half.conj().T) / 1j)])
        cross = cp.Variable(2)
        self._cross = cross == parts
        weights = np.array(scaled.criterion.weights) * self._lengths**2
        self._unit = weights.sum()
        along, self._across = weights / self._unit
        information = along * lit + self._across * (turned - cp.quad_over_lin(cross, lit))
        self.problem = cp.Problem(cp.Minimize(-information), [band.sinr, band.sum, self._cross, band.limit])

    def bound(self) -> float:
        # The information is at most tr(Q R) with Q = u a a^H + v (a' + x a)(a' + x a)^H, for any x. The best is
        # -C_12 / C_11, and the multiplier of C_12 is -2 v C_12 / C_11.
        (band,), scaled = self.bands, self._scaled
        offset = complex(*self._cross.dual_value) / (2 * self._across) * self._lengths[1] / self._lengths[0]
        columns = scaled.directions @ np.array([[1, offset], [0, 1]])
        weight = (columns * scaled.criterion.weights) @ columns.conj().T
        information = most_received(scaled, weight, band.mu * self._unit, band.omega(self._unit))
        return 1 / information if information > 0 else 0.0
