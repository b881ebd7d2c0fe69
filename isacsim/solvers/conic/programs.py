"""The semidefinite programs, in CVXPY: an objective over the `Covariances` of each sub-band."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar, cast

import cvxpy as cp
import numpy as np

from isacsim.common.hermitian import from_real
from isacsim.common.linalg import column_power
from isacsim.common.units import RealArray
from isacsim.solvers.conic.covariances import Band, Covariances, semidefinite
from isacsim.solvers.dual import bound_from_multiplier, bound_on_trace
from isacsim.solvers.fisher import sensitivity
from isacsim.solvers.reduction import ScaledProblem, ScaledSubspaceProblem
from isacsim.solvers.whitening import WhitenedFisher

_Band = TypeVar("_Band", bound=Band, covariant=True)


class Program(ABC, Generic[_Band]):
    """A CVXPY `problem` over the sub-bands `bands`, from whose solution a lower bound follows."""

    problem: Any
    bands: Sequence[_Band]

    @abstractmethod
    def bound(self) -> float:
        """A valid lower bound on the objective, from the solver's multipliers, however accurate those are."""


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
            null_fraction = null_size * band.level / scaled.antennas
            objective += null_size / band.level * cp.inv_pos((1 - band.budget_fraction) / null_fraction)
        else:
            constraints.append(band.limit)
        self.problem = cp.Problem(cp.Minimize(objective / self._unit), constraints)

    def bound(self) -> float:
        (band,) = self.bands
        scaled, unscale = band.scaled, band.root / band.powers
        of_total = unscale @ from_real(band.sum.dual_value.reshape(scaled.rank, -1)) @ unscale.conj().T
        multiplier = of_total + (scaled.channel * band.mu) @ scaled.adjoint
        return bound_from_multiplier(self._reduced, scaled, multiplier * self._unit, band.omega(self._unit))


class Information:
    """A Fisher matrix as an affine function of the scaled covariances: J_ij = prior_ij + sum_bands tr(pairs_ij R').

    The parameters are whitened once more, so that J = I and the objective is 1 at R' = I.
    """

    def __init__(self, bands: Sequence[Band], whitened: WhitenedFisher) -> None:
        self._whitened = whitened
        projected = [
            cores[..., : directions.shape[1]] @ directions.conj().T @ band.root
            for band, cores, directions in zip(bands, whitened.cores, whitened.directions, strict=True)
        ]
        values, vectors = np.linalg.eigh(
            whitened.prior + sum(np.einsum("imr,jmr->ij", a.conj(), a).real for a in projected)
        )
        self._whitening = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        weight_matrix, size = whitened.weight_matrix @ self._whitening, len(values)
        self.weight_matrix = weight_matrix / np.square(weight_matrix).sum() ** 0.5  # C^T, [q, p]
        self.prior = self._whitening.T @ whitened.prior @ self._whitening
        self.pairs = []  # of each sub-band, [p^2, r, r]
        for rows in projected:
            rows = np.tensordot(self._whitening.T, rows, 1)
            pairs = np.einsum("ima,jmb->ijab", rows.conj(), rows)
            self.pairs.append((pairs + pairs.swapaxes(0, 1)).reshape(size * size, *pairs.shape[2:]) / 2)

    def bound(self, beta: RealArray, bands: Sequence[Band]) -> float:
        """A lower bound on the criterion, from a solver's beta [q, p] and each sub-band's multipliers.

        The dual function at x beta is 2 x linear - x^2 quadratic, and its maximum over the scale x is returned.
        """
        whitened, beta = self._whitened, beta @ self._whitening.T
        quadratic = np.vdot(beta, beta @ whitened.prior)
        for band, weight, projected in zip(bands, sensitivity(whitened.cores, beta), whitened.directions, strict=True):
            weight = projected @ weight[: projected.shape[1], : projected.shape[1]] @ projected.conj().T
            quadratic += bound_on_trace(band.scaled, weight, band.mu, band.omega(1.0))
        linear = np.vdot(beta, whitened.weight_matrix)
        return whitened.bound(linear**2 / quadratic, beta * linear / quadratic) if quadratic > 0 else 0.0


class FisherProgram(Program[Covariances]):
    """Minimise a Fisher criterion tr(C^T J^-1 C), as tr T with the Schur complement [[J, C], [C^T, T]] >= 0."""

    def __init__(self, bands: Sequence[Covariances], whitened: WhitenedFisher) -> None:
        self.bands, self._information = bands, Information(bands, whitened)
        weight_matrix, information = self._information.weight_matrix, self._information.prior
        for band, pairs in zip(bands, self._information.pairs, strict=True):
            information = information + cp.reshape(band.trace(pairs), information.shape, order="C")
        errors = cp.Variable((len(weight_matrix), len(weight_matrix)), symmetric=True)
        self._schur = cp.bmat([[information, weight_matrix.T], [weight_matrix, errors]]) >> 0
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

    def __init__(self, band: Covariances, scaled: ScaledSubspaceProblem) -> None:
        self.bands, self._scaled = [band], scaled
        self._weights = np.array(cast(Any, scaled.criterion).weights)  # u and v
        directions = band.root.conj().T @ scaled.directions
        self._lengths = np.sqrt(np.maximum(column_power(directions), 1e-100))
        steering, derivative = (directions / self._lengths).T
        illumination, derivative_power = (
            band.trace(np.outer(vector, vector.conj())) for vector in (steering, derivative)
        )
        half = np.outer(derivative, steering.conj()) / 2
        parts = cp.hstack([band.trace(half + half.conj().T), band.trace((half - half.conj().T) / 1j)])
        cross = cp.Variable(2)
        self._cross = cross == parts
        weights = self._weights * self._lengths**2
        self._unit = weights.sum()
        weight_u, self._weight_v = weights / self._unit
        information = weight_u * illumination + self._weight_v * (
            derivative_power - cp.quad_over_lin(cross, illumination)
        )
        self.problem = cp.Problem(cp.Minimize(-information), [band.sinr, band.sum, self._cross, band.limit])

    def bound(self) -> float:
        # The information is at most tr(Q R) with Q = u a a^H + v (a' + x a)(a' + x a)^H, for any x. The best is
        # -C_12 / C_11, and the multiplier of C_12 is -2 v C_12 / C_11.
        (band,), scaled = self.bands, self._scaled
        offset = complex(*self._cross.dual_value) / (2 * self._weight_v) * self._lengths[1] / self._lengths[0]
        columns = scaled.directions @ np.array([[1, offset], [0, 1]])
        weight = (columns * self._weights) @ columns.conj().T
        information = bound_on_trace(scaled, weight, band.mu * self._unit, band.omega(self._unit))
        return 1 / information if information > 0 else 0.0
