"""Fisher matrices as affine functions of a program's scaled covariances, and the lower bound that goes with them."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from isacsim.common.units import RealArray
from isacsim.solvers.conic.covariances import Band
from isacsim.solvers.dual import bound_on_trace
from isacsim.solvers.fisher import sensitivity
from isacsim.solvers.reduction import ScaledSubspaceProblem
from isacsim.solvers.whitening import WhitenedFisher


class Information:
    """One term of a criterion, with this `weight`: J_ij = prior_ij + sum_bands tr(pairs_ij R').

    The parameters are whitened once more, so that J = I at R' = I.
    """

    def __init__(self, bands: Sequence[Band], whitened: WhitenedFisher, weight: float) -> None:
        self.whitened, self.scale = whitened, (weight * whitened.unit) ** 0.5
        self.directions = [
            band.scaled.basis.conj().T @ own for band, own in zip(bands, whitened.directions, strict=True)
        ]
        projected = [
            cores[..., : directions.shape[1]] @ directions.conj().T @ band.root
            for band, cores, directions in zip(bands, whitened.cores, self.directions, strict=True)
        ]
        values, vectors = np.linalg.eigh(
            whitened.prior + sum(np.einsum("imr,jmr->ij", a.conj(), a).real for a in projected)
        )
        self.whitening = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        self.weight_matrix = self.scale * whitened.weight_matrix @ self.whitening  # C^T, [q, p]
        self.prior = self.whitening.T @ whitened.prior @ self.whitening
        self.pairs = []  # of each sub-band, [p^2, r, r]
        for rows in projected:
            rows = np.tensordot(self.whitening.T, rows, 1)
            pairs = np.einsum("ima,jmb->ijab", rows.conj(), rows)
            self.pairs.append((pairs + pairs.swapaxes(0, 1)).reshape(len(values) ** 2, *pairs.shape[2:]) / 2)


def informations(bands: Sequence[Band]) -> list[Information]:
    """The terms of the sub-bands' Fisher or mean criterion, scaled so that their objectives add up to 1 at R' = I."""
    models = [cast(ScaledSubspaceProblem, band.scaled).criterion.model for band in bands]
    unit_powers = [band.scaled.unit_power for band in bands]
    terms = [Information(bands, WhitenedFisher(own, unit_powers), weight) for weight, own in models[0].by_term(models)]
    total = sum(np.square(term.weight_matrix).sum() for term in terms)
    for term in terms:
        term.weight_matrix /= total**0.5
    return terms


def fisher_bound(terms: Sequence[Information], betas: Sequence[RealArray], bands: Sequence[Band]) -> float:
    """A lower bound on the criterion, from a solver's beta [q, p] for each term and each sub-band's multipliers.

    The dual function at x beta is 2 x linear - x^2 quadratic, and its maximum over the scale x is returned, less an
    estimate of the rounding error in the change of parameters.
    """
    linear, quadratic, error = 0.0, 0.0, 0.0
    weights = [np.zeros((band.scaled.rank,) * 2, complex) for band in bands]
    for term, solved in zip(terms, betas, strict=True):
        whitened, beta = term.whitened, solved @ term.whitening.T
        linear += term.scale * np.vdot(beta, whitened.weight_matrix)
        quadratic += np.vdot(beta, beta @ whitened.prior)
        error += np.square(beta @ whitened.errors).sum()
        for weight, own, directions in zip(weights, sensitivity(whitened.cores, beta), term.directions, strict=True):
            weight += directions @ own[: directions.shape[1], : directions.shape[1]] @ directions.conj().T
    for band, weight in zip(bands, weights, strict=True):
        quadratic += bound_on_trace(band.scaled, weight, band.mu, band.omega(1.0))
    return float(linear**2 / quadratic * (1 - 4 * (error / quadratic) ** 0.5)) if quadratic > 0 else 0.0
