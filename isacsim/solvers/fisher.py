"""Fisher matrices J_ij = prior_ij + Re tr(A_i^H A_j R), kept as factors F with J = F F^T.

A factor has the square root of J's condition number, which keeps closely spaced targets accurate.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isacsim.common.linalg import EPSILON, eigh, fewest_streams, real_svd, square_root, total_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.smooth import SmoothObjective
from isacsim.solvers.whitening import WhitenedFisher, weighted_sum

_SINGULAR = 2e-8  # the singular value of an equilibrated factor below which J is singular to rounding
_FLOOR_STEPS, _FLOOR_GAP = 25, 3e-3  # the most steps of `radar_only_floor`, and the gap at which it stops


Terms = Sequence[tuple[float, Sequence["FisherModel"]]]
"""The weight of each term of a mean, and its model in each sub-band."""


class Inverse(NamedTuple):
    """A generalised inverse W W^T of the Fisher matrix J, and the parameters that J leaves undetermined."""

    root: RealArray  # W with W^T J W = I, [parameters, rank]
    undetermined: NDArray[np.bool_]  # [parameters]

    @property
    def variances(self) -> RealArray:
        """The diagonal of J^-1 [parameters], with `inf` for an undetermined parameter."""
        return np.where(self.undetermined, np.inf, np.vecdot(self.root, self.root))


def invert(factor: RealArray) -> Inverse:
    """Invert the Fisher matrix J = factor factor^T, which may be singular.

    The rows of the factor are scaled to unit length first, so the result does not depend on the parameters' units. A
    parameter is undetermined if the null space of J would dominate its variance even with the singular values
    `_SINGULAR` in place of zeros.
    """
    lengths = np.sqrt(np.vecdot(factor, factor))[:, None]
    lengths[lengths == 0] = 1
    vectors, values = real_svd(factor / lengths)
    rank = np.count_nonzero(values > _SINGULAR)
    root, null = vectors[:, :rank] / values[:rank], vectors[:, rank:] / _SINGULAR
    return Inverse(root / lengths, np.vecdot(null, null) > np.vecdot(root, root))


@dataclass(frozen=True, eq=False)
class FisherModel:
    """The derivatives A_i of the response by each parameter, in compressed form, with the weights and the prior.

    A_i = U cores_i directions^H, for some orthonormal U that J does not depend on. It is a `smooth.Model`.
    """

    directions: ComplexArray  # orthonormal, [tx_antennas, d]
    cores: ComplexArray  # [parameters, m, d]
    weights: RealArray  # [parameters]
    prior_root: RealArray  # its product with its transpose is the prior, [parameters, rank]

    def echo_factor(self, beams: ComplexArray) -> RealArray:
        """The real factor F with F F^T = J - prior, for beams [tx_antennas, columns].

        Row i holds the real and imaginary parts of A_i beams. A row that is no larger than its rounding error is set to
        zero.
        """
        from isacsim.solvers.compiled.spans import echo_rows

        projected = self.directions.conj().T.dot(beams)
        if projected.shape[1] > max(4 * len(projected), 40):
            projected = np.ascontiguousarray(fewest_streams(projected))
        return echo_rows(self.cores, projected, (8 * EPSILON) ** 2 * total_power(beams)).view(float)

    def inverse(self, *echo_factors: RealArray) -> Inverse:
        """The inverse of J = prior + sum F F^T over these factors F, one for each sub-band."""
        return invert(np.concatenate([self.prior_root, *echo_factors], axis=1))

    def weighted(self, inverse: Inverse) -> float:
        """The objective sum_i weights_i (J^-1)_ii. A nuisance parameter does not count, even if it is undetermined."""
        is_weighted = self.weights > 0
        return float(self.weights[is_weighted] @ inverse.variances[is_weighted])

    @property
    def shared(self) -> dict[str, Any]:
        return {"kind of criterion": "Fisher", "weights": self.weights.tolist(), "prior": self.prior_root.tolist()}

    def band_objective(self, models: Sequence["FisherModel"], beams: Sequence[ComplexArray]) -> float:
        factors = (model.echo_factor(own) for model, own in zip(models, beams, strict=True))
        return self.weighted(self.inverse(*factors))

    def band_floor(self, models: Sequence["FisherModel"], powers: Sequence[float]) -> float:
        return radar_only_floor(models, powers)

    def smooth(self, models: Sequence["FisherModel"], powers: Sequence[float]) -> SmoothObjective:
        return _smooth(self.by_term(models), powers)

    def by_term(self, models: Sequence["FisherModel"]) -> Terms:
        """The criterion as a mean of one term."""
        return [(1.0, models)]

    @functools.cached_property
    def aim(self) -> ComplexArray:
        """Beams, as combinations [d, d] of the `directions`, whose covariance is sum_i A_i^H A_i / |A_i|^2.

        They illuminate the derivative of every parameter equally.
        """
        sizes = np.linalg.norm(self.cores, axis=(1, 2), keepdims=True)
        rows = (self.cores / np.where(sizes, sizes, 1)).reshape(-1, self.cores.shape[2])
        return square_root(rows.conj().T @ rows)


class MeanModel(NamedTuple):
    """A weighted sum of Fisher criteria. Over sub-bands, the Fisher matrices of each term add."""

    terms: Sequence[FisherModel]
    weights: Sequence[float]

    @property
    def shared(self) -> dict[str, Any]:
        terms = [term.shared for term in self.terms]
        return {"kind of criterion": "mean", "weights of the mean": list(self.weights), "weights or priors": terms}

    def band_objective(self, models: Sequence["MeanModel"], beams: Sequence[ComplexArray]) -> float:
        return sum(weight * term[0].band_objective(term, beams) for weight, term in self.by_term(models))

    def band_floor(self, models: Sequence["MeanModel"], powers: Sequence[float]) -> float:
        return sum(weight * radar_only_floor(term, powers) for weight, term in self.by_term(models))

    def smooth(self, models: Sequence["MeanModel"], powers: Sequence[float]) -> SmoothObjective:
        return _smooth(self.by_term(models), powers)

    def by_term(self, models: Sequence["MeanModel"]) -> Terms:
        return list(zip(self.weights, zip(*(model.terms for model in models), strict=True), strict=True))


def _smooth(terms: Terms, powers: Sequence[float]) -> SmoothObjective:
    antennas = len(terms[0][1][0].directions)
    unit_powers = [power / antennas for power in powers]
    return weighted_sum([WhitenedFisher(models, unit_powers) for _, models in terms], [weight for weight, _ in terms])


def radar_only_floor(models: Sequence[FisherModel], powers: Sequence[float]) -> float:
    """A lower bound on a Fisher criterion without users, for sub-bands with these power budgets.

    For any covariance R and beta = J(R)^-1 C, where C holds the roots of the weights, weak duality gives the bound
    f(R)^2 / (tr(beta^T prior beta) + sum power lambda_max(Q(beta))), with Q from `sensitivity`. A few steps of R <-
    Q^(1/4) R Q^(1/4) take R towards the radar-only optimum, which tightens the bound. It is infinite if no covariance
    determines the weighted parameters.
    """
    first, bound = models[0], 0.0
    is_weighted = first.weights > 0
    beams = [np.eye(model.cores.shape[2], dtype=complex) for model in models]
    for _ in range(max(_FLOOR_STEPS // len(models), 2)):
        beams = [part * np.sqrt(power / total_power(part)) for part, power in zip(beams, powers, strict=True)]
        echoes = [model.cores @ part for model, part in zip(models, beams, strict=True)]
        inverse = first.inverse(*(echo.reshape(len(is_weighted), -1).view(float) for echo in echoes))
        value = first.weighted(inverse)
        if value == np.inf:
            return bound or np.inf
        beta = (inverse.root[is_weighted] * np.sqrt(first.weights[is_weighted, None])) @ inverse.root.T / value
        denominator = np.square(beta @ first.prior_root).sum()
        for index, model in enumerate(models):
            values, vectors = eigh(sensitivity(model.cores, beta))
            denominator += powers[index] * values[-1]
            if values[-1] > 0:
                fourth_root = (vectors * np.maximum(values / values[-1], 1e-4) ** 0.25) @ vectors.conj().T
                beams[index] = fourth_root @ beams[index]
        bound = max(bound, (1 - 1e-12) / float(denominator))
        if value <= bound * (1 + _FLOOR_GAP):
            break
    return bound


def sensitivity(cores: ComplexArray, beta: RealArray) -> ComplexArray:
    """The matrix Q(beta) [..., d, d] with tr(beta J beta^T) = tr(Q R), leaving out the prior.

    Q = sum_c D_c^H D_c with D_c = sum_i beta_ci A_i, for the `cores` [..., p, m, d] of the derivatives A_i by p
    parameters, and beta [q, p]. At the optimal beta, -Q is the gradient of the criterion with respect to R.
    """
    rows = (beta @ cores.reshape(*cores.shape[:-2], -1)).reshape(*cores.shape[:-3], -1, cores.shape[-1])
    return rows.conj().mT @ rows


def compress(jacobians: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The `directions` and `cores` of a `FisherModel`, from dense derivatives [parameters, rows, tx_antennas]."""
    from isacsim.solvers.compiled import spans

    return spans.compress(np.require(jacobians, complex, ["C", "W"]), 200 * EPSILON)
