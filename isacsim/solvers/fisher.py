"""Fisher matrices J_ij = prior_ij + Re tr(A_i^H A_j R), kept as factors F with J = F F^T.

A factor has the square root of J's condition number, which is what close targets need.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from isacsim.common.linalg import EPSILON, eigh, fewest_streams, real_svd, square_root, total_power
from isacsim.common.units import ComplexArray, RealArray

_SINGULAR = 2e-8  # the singular value of an equilibrated factor below which J is singular to rounding
_FLOOR_STEPS, _FLOOR_GAP = 25, 3e-3


class Inverse(NamedTuple):
    """A generalised inverse of J, and which unknowns J leaves undetermined."""

    root: RealArray  # W with W^T J W = I, [unknowns, rank]
    undetermined: NDArray[np.bool_]  # [unknowns]

    @property
    def variances(self) -> RealArray:
        return np.where(self.undetermined, np.inf, np.vecdot(self.root, self.root))


def invert(factor: RealArray) -> Inverse:
    """Invert J = factor factor^T, whatever the units of its unknowns.

    An unknown is undetermined if J's null space would dominate its variance even at the edge of rounding.
    """
    lengths = np.sqrt(np.vecdot(factor, factor))[:, None]
    lengths[lengths == 0] = 1
    vectors, values = real_svd(factor / lengths)
    rank = np.count_nonzero(values > _SINGULAR)
    root, null = vectors[:, :rank] / values[:rank], vectors[:, rank:] / _SINGULAR
    return Inverse(root / lengths, np.vecdot(null, null) > np.vecdot(root, root))


@dataclass(frozen=True, eq=False)
class FisherModel:
    """The derivatives A_i = U cores_i directions^H, for some orthonormal U, with the weights and the prior."""

    directions: ComplexArray  # orthonormal, [tx_antennas, d]
    cores: ComplexArray  # [unknowns, m, d]
    weights: RealArray  # [unknowns]
    prior_root: RealArray  # its product with its transpose is the prior, [unknowns, rank]

    @functools.cached_property
    def sizes(self) -> RealArray:
        """|A_i|_F, [unknowns]."""
        flat = self.cores.reshape(len(self.cores), -1)
        return np.sqrt(np.vecdot(flat, flat).real)

    def echo_factor(self, beams: ComplexArray) -> RealArray:
        """The factor of J without the prior, for beams [tx_antennas, columns]. Rows of mere rounding are zero."""
        seen = self.directions.conj().T @ beams
        if seen.shape[1] > max(4 * len(seen), 40):
            seen = fewest_streams(seen)
        rows = (self.cores @ seen).reshape(len(self.cores), -1).view(float)
        rows[np.vecdot(rows, rows) <= (8 * EPSILON * self.sizes) ** 2 * total_power(beams)] = 0
        return rows

    def inverse(self, *echo_factors: RealArray) -> Inverse:
        """Of the prior plus the information of every one of these echoes."""
        return invert(np.concatenate([self.prior_root, *echo_factors], axis=1))

    def weighted(self, inverse: Inverse) -> float:
        """sum_i weights_i (J^-1)_ii. A nuisance does not count, even if it is undetermined."""
        counted = self.weights > 0
        return float(self.weights[counted] @ inverse.variances[counted])

    @functools.cached_property
    def aim(self) -> ComplexArray:
        """Mixtures [d, d] of the directions that light every unknown alike."""
        rows = (self.cores / np.where(self.sizes, self.sizes, 1)[:, None, None]).reshape(-1, self.cores.shape[2])
        return square_root(rows.conj().T @ rows)


def radar_only_floor(models: Sequence[FisherModel], powers: Sequence[float]) -> float:
    """The dual bound without users, for sub-bands with these budgets. Infinite if the objective always is.

    With beta = J(R)^-1 C it is f(R)^2 / (tr(beta^T prior beta) + sum power lambda_max(Q(beta))). That holds for any R,
    and R <- Q^(1/4) R Q^(1/4) takes it towards the radar-only optimum.
    """
    first, bound = models[0], 0.0
    counted = first.weights > 0
    beams = [np.eye(model.cores.shape[2], dtype=complex) for model in models]
    for _ in range(max(_FLOOR_STEPS // len(models), 2)):
        beams = [own * np.sqrt(power / total_power(own)) for own, power in zip(beams, powers, strict=True)]
        inverse = first.inverse(
            *((m.cores @ own).reshape(len(counted), -1).view(float) for m, own in zip(models, beams, strict=True))
        )
        if (value := first.weighted(inverse)) == np.inf:
            return bound or np.inf
        beta = (inverse.root[counted] * np.sqrt(first.weights[counted, None])) @ inverse.root.T / value
        cost = np.square(beta @ first.prior_root).sum()
        for index, model in enumerate(models):
            values, vectors = eigh(sensitivity(model.cores, beta))
            cost += powers[index] * values[-1]
            if values[-1] > 0:
                beams[index] = (
                    (vectors * np.maximum(values / values[-1], 1e-4) ** 0.25) @ vectors.conj().T @ beams[index]
                )
        bound = max(bound, (1 - 1e-12) / float(cost))
        if value <= bound * (1 + _FLOOR_GAP):
            break
    return bound


def sensitivity(cores: ComplexArray, beta: RealArray) -> ComplexArray:
    """Q(beta) = sum_c D_c^H D_c with D_c = sum_i beta_ci A_i: [..., d, d], for cores [..., p, m, d] and beta [q, p]."""
    rows = (beta @ cores.reshape(*cores.shape[:-2], -1)).reshape(*cores.shape[:-3], -1, cores.shape[-1])
    return rows.conj().mT @ rows


def compress(jacobians: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The directions and cores of derivatives [unknowns, rows, tx_antennas], each kept to rounding."""
    unknowns, rows, antennas = jacobians.shape
    flat = jacobians.reshape(unknowns, -1).view(float)
    sizes = np.sqrt(np.vecdot(flat, flat))[:, None]
    scaled = (flat * (1 / np.where(sizes, sizes, 1))).view(complex).reshape(-1, antennas)
    directions, cores = _row_space(scaled)
    _, cores = _row_space(cores.reshape(unknowns, rows, -1).swapaxes(1, 2).reshape(-1, rows))
    cores = cores.reshape(unknowns, directions.shape[1], -1).swapaxes(1, 2)
    return directions, np.ascontiguousarray(cores * sizes[:, None])


def _row_space(matrix: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """An orthonormal V [columns, rank] with matrix = (matrix V) V^H to rounding, and matrix V.

    A few mixtures of the rows span them all if the rank is low, and a pivoted QR of those costs little.
    """
    count = 12
    while True:
        whole = 2 * count > min(matrix.shape)
        rows = matrix if whole else _mixtures(count, len(matrix)) @ matrix
        factors, _, reflectors, _, _ = lapack.zgeqp3(rows.conj().T)
        lengths = abs(factors.diagonal())
        rank = int(np.count_nonzero(lengths > 200 * EPSILON * lengths[0])) or 1
        if whole or rank <= count - 3:
            basis = lapack.zungqr(factors[:, :rank], reflectors[:rank])[0]
            return basis, matrix @ basis
        count *= 2


@functools.lru_cache(maxsize=16)
def _mixtures(count: int, rows: int) -> ComplexArray:
    return np.random.default_rng(0).standard_normal((count, 2 * rows)).view(complex)
