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
from isacsim.solvers.conic.information import fisher_bound, informations
from isacsim.solvers.dual import bound_on_trace
from isacsim.solvers.forms import QuadraticForms
from isacsim.solvers.r_dual.limit_point import bound_from_multiplier
from isacsim.solvers.reduction import ScaledProblem, ScaledSubspaceProblem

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
        if scaled.limits or not null_size:
            constraints.append(band.limit)
        self.problem = cp.Problem(cp.Minimize(objective / self._unit), constraints)

    def bound(self) -> float:
        (band,) = self.bands
        scaled, unscale = band.scaled, band.root / band.powers
        of_total = unscale @ from_real(band.sum.dual_value.reshape(scaled.rank, -1)) @ unscale.conj().T
        multiplier = of_total + (scaled.channel * band.mu) @ scaled.adjoint
        return bound_from_multiplier(self._reduced, scaled, multiplier * self._unit, band.omega(self._unit))


class FisherProgram(Program[Covariances]):
    """Minimise a Fisher criterion tr(C^T J^-1 C), as tr T with the Schur complement [[J, C], [C^T, T]] >= 0.

    A mean has a T for each of its terms.
    """

    def __init__(self, bands: Sequence[Covariances]) -> None:
        self.bands, self._terms, self._schurs, objective = bands, informations(bands), [], 0
        for term in self._terms:
            weight_matrix, information = term.weight_matrix, term.prior
            for band, pairs in zip(bands, term.pairs, strict=True):
                information = information + cp.reshape(band.trace(pairs), information.shape, order="C")
            errors = cp.Variable((len(weight_matrix), len(weight_matrix)), symmetric=True)
            self._schurs.append(cp.bmat([[information, weight_matrix.T], [weight_matrix, errors]]) >> 0)
            objective += cp.trace(errors)
        constraints = [each for band in bands for each in (band.sinr, band.sum, band.limit)]
        self.problem = cp.Problem(cp.Minimize(objective), constraints + self._schurs)

    def bound(self) -> float:
        # The multiplier of a Schur complement is [[beta beta^T, -beta], [-beta^T, I]].
        sizes = [len(term.prior) for term in self._terms]
        betas = [-schur.dual_value[size:, :size] for schur, size in zip(self._schurs, sizes, strict=True)]
        return fisher_bound(self._terms, betas, self.bands)


class ConvexProgram(Program[Covariances]):
    """Minimise the CVXPY `expression` of a `ConvexCriterion`. Raises `InputError` unless that is its function."""

    def __init__(self, bands: Sequence[Covariances]) -> None:
        self.bands, self._model = bands, cast(ScaledSubspaceProblem, bands[0].scaled).criterion.model
        self._forms = [_forms_in(cast(ScaledSubspaceProblem, band.scaled)) for band in bands]
        matrices = [band.scaled_matrices(forms) for band, forms in zip(bands, self._forms, strict=True)]
        typical = np.sum([own.trace(0, 1, 2).real for own in matrices], axis=0)  # z at R' = I
        self._sizes = np.maximum(np.sum([np.linalg.norm(own, "nuc", (1, 2)) for own in matrices], axis=0), 1e-300)
        self._z = cp.Variable(len(typical))
        self._z.value = typical / self._sizes
        objective = self._model.checked_expression(cp.multiply(self._sizes, self._z), typical)
        self._unit = abs(float(objective.value)) or 1.0
        pairs = zip(bands, matrices, strict=True)
        self._measured = self._z == sum(band.trace(own / self._sizes[:, None, None]) for band, own in pairs)
        constraints = [each for band in bands for each in (band.sinr, band.sum, band.limit)]
        self.problem = cp.Problem(cp.Minimize(objective / self._unit), [*constraints, self._measured])

    def bound(self) -> float:
        """The bound from the tangent of F. It is taken where the gradient is nearest to the multiplier of z, which the
        solver finds more accurately than z itself.
        """
        z, wanted = self._z.value * self._sizes, -self._measured.dual_value * self._unit / self._sizes
        here = self._model.derivatives(z)
        if here is None:
            return -np.inf
        hessian = here.hessian * self._sizes * self._sizes[:, None]
        move = np.linalg.lstsq(hessian, (wanted - here.gradient) * self._sizes, rcond=1e-10)[0] * self._sizes
        return max(self._bound_at(z), self._bound_at(z + move))

    def _bound_at(self, z: RealArray) -> float:
        here = self._model.derivatives(z)
        if here is None:
            return -np.inf
        bound = here.value - here.gradient @ z
        for band, forms in zip(self.bands, self._forms, strict=True):
            weight = forms.combination(-here.gradient)
            bound -= bound_on_trace(band.scaled, weight, band.mu * self._unit, band.omega(self._unit))
        return float(bound * self.bands[0].scaled.unit_power)


def _forms_in(scaled: ScaledSubspaceProblem) -> QuadraticForms:
    """The matrices of a convex criterion, for covariances in the basis and the units of `scaled`."""
    forms: QuadraticForms = scaled.criterion.model.forms
    return forms.with_vectors(scaled.basis.conj().T @ forms.vectors * scaled.unit_power**0.5)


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
