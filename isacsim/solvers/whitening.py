"""A change of parameters that makes a Fisher criterion well conditioned for the solvers."""

from collections.abc import Sequence

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.linalg import EPSILON
from isacsim.common.stacks import as_reals
from isacsim.common.units import RealArray
from isacsim.solvers.reduction import ScaledFisherProblem


class WhitenedFisher:
    """A Fisher criterion over sub-bands, in parameters for which J = I and tr(C^T J^-1 C) = 1 at isotropic beams.

    The original objective is `unit` tr(C^T J^-1 C), in the scaled units of the first sub-band, and C^T is
    `weight_matrix`. Combinations of nuisance parameters that no beams determine are dropped, which leaves p parameters.
    The sub-bands' `cores` are padded with zeros to one shape.

    Raises `InputError` if no beams determine a weighted parameter.
    """

    def __init__(self, bands: Sequence[ScaledFisherProblem]) -> None:
        first = bands[0].model
        height, width = (max(band.model.cores.shape[axis] for band in bands) for axis in (1, 2))
        cores = np.zeros((len(bands), len(first.weights), height, width), dtype=complex)
        for padded, band in zip(cores, bands, strict=True):
            _, rows, columns = band.model.cores.shape
            padded[:, :rows, :columns] = band.model.cores * (band.unit_power / bands[0].unit_power) ** 0.5
        flat = cores.reshape(*cores.shape[:2], -1).view(float)
        inverse = first.inverse(*flat)
        self.unit = first.weighted(inverse)
        if self.unit == np.inf:
            parameters = np.flatnonzero(inverse.undetermined & (first.weights > 0)).tolist()
            raise InputError(
                f"The CRB is infinite whatever the beams: the echo does not determine the parameters {parameters}. "
                "The targets cannot be told apart, or are not seen. Move them apart, or give those parameters a prior."
            )
        root, is_weighted = inverse.root, first.weights > 0
        self.weight_matrix = root[is_weighted] * np.sqrt(first.weights[is_weighted, None] / self.unit)  # C^T, [q, p]
        prior_root = root.T @ first.prior_root
        self.prior = prior_root @ prior_root.T  # [p, p]
        self.directions = [band.model.directions for band in bands]  # V, each [r, d]
        self.cores = (root.T @ flat).view(complex).reshape(len(bands), -1, height, width)  # [bands, p, m, d]
        self._errors = root.T * (np.sqrt(np.vecdot(flat, flat).sum(axis=0) * bands[0].antennas) * EPSILON)

    def kernel(self) -> RealArray:
        """The linear map from a sub-band's covariance to -2 J: the matrices -(A_i^H A_j + A_j^H A_i) in the basis V.

        Each d x d matrix is flattened to pairs of reals: [bands, p, p, 2 d^2].
        """
        bands, parameters, height, width = self.cores.shape
        columns = self.cores.swapaxes(1, 2).reshape(bands, height, -1)
        pairs = (-columns.conj().mT @ columns).reshape(bands, parameters, width, parameters, width).swapaxes(2, 3)
        return as_reals(np.add(pairs, pairs.swapaxes(1, 2), order="C")).reshape(bands, parameters, parameters, -1)

    def bound(self, value: float, beta: RealArray) -> float:
        """A lower bound on the original objective, from the dual `value` at beta [q, p].

        An estimate of the rounding error in the change of parameters is subtracted.
        """
        return float(self.unit * (value - 4 * abs(value) ** 0.5 * np.linalg.norm(beta @ self._errors)))
