"""A change of parameters that makes a Fisher criterion well conditioned for the solvers."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.hermitian import spanning_vectors, to_real
from isacsim.common.linalg import EPSILON
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.smooth import Derivatives, SmoothObjective


class WhitenedFisher:
    """A Fisher criterion over sub-bands, in parameters for which J = I and tr(C^T J^-1 C) = 1 at isotropic beams.

    `models` has each sub-band's `FisherModel`, and each sub-band's covariance is measured in its own of the
    `unit_powers`. The original objective is `unit` tr(C^T J^-1 C), in the scaled units of the first sub-band,
    and C^T is `weight_matrix`. Combinations of nuisance parameters that no beams determine are dropped, which
    leaves p parameters. The sub-bands' `cores` are padded with zeros to one shape.

    Raises `InputError` if no beams determine a weighted parameter.
    """

    def __init__(self, models: Sequence[Any], unit_powers: Sequence[float]) -> None:
        first = models[0]
        height, width = (max(model.cores.shape[axis] for model in models) for axis in (1, 2))
        cores = np.zeros((len(models), len(first.weights), height, width), dtype=complex)
        for padded, model, unit_power in zip(cores, models, unit_powers, strict=True):
            _, rows, columns = model.cores.shape
            padded[:, :rows, :columns] = model.cores * unit_power**0.5
        flat = cores.reshape(*cores.shape[:2], -1).view(float)
        inverse = first.inverse(*flat)
        objective = first.weighted(inverse)
        if objective == np.inf:
            parameters = np.flatnonzero(inverse.undetermined & (first.weights > 0)).tolist()
            raise InputError(
                f"The CRB is infinite whatever the beams: the echo does not determine the parameters {parameters}. "
                "The targets cannot be told apart, or are not seen. Move them apart, or give those parameters a prior."
            )
        self.unit, self._unit_powers = objective * unit_powers[0], np.array(unit_powers)
        root, is_weighted = inverse.root, first.weights > 0
        self.weight_matrix = root[is_weighted] * np.sqrt(first.weights[is_weighted, None] / objective)  # C^T, [q, p]
        prior_root = root.T @ first.prior_root
        self.prior = prior_root @ prior_root.T  # [p, p]
        self.directions = [model.directions for model in models]  # V, each [N, d]
        self.cores = (root.T @ flat).view(complex).reshape(len(models), -1, height, width)  # [bands, p, m, d]
        self.errors = root.T * (np.sqrt(np.vecdot(flat, flat).sum(axis=0) * len(first.directions)) * EPSILON)

    def _measurements(self, size: int) -> tuple[ComplexArray, RealArray]:
        """Vectors [bands, N, d^2], and the coefficients [bands, d^2, entries] from their gains to J.

        The entries are those of the lower triangle of J less its prior, padded with zeros to `size` parameters.
        """
        bands, parameters, _, width = self.cores.shape
        combinations, from_gains = spanning_vectors(width)
        vectors = np.zeros((bands, len(self.directions[0]), width * width), complex)
        for own, directions in zip(vectors, self.directions, strict=True):
            own[:] = directions @ combinations[: directions.shape[1]]
        rows, columns = _lower_triangle(parameters)
        pairs = self.cores[:, rows].conj().mT @ self.cores[:, columns]  # A_i^H A_j
        flat = to_real(pairs + pairs.conj().mT).reshape(bands, len(rows), -1) / (2 * self._unit_powers[:, None, None])
        coefficients = np.zeros((bands, width * width, size * (size + 1) // 2))
        coefficients[..., : len(rows)] = from_gains @ flat.mT
        return vectors, coefficients


def weighted_sum(terms: Sequence[WhitenedFisher], weights: Sequence[float]) -> SmoothObjective:
    """The sum of the `terms` with these `weights`, as a function of the entries of their Fisher matrices."""
    from isacsim.solvers.compiled.inverse_trace import inverse_trace_derivatives

    weighted, size = (max(term.weight_matrix.shape[axis] for term in terms) for axis in (0, 1))
    priors = np.zeros((len(terms), size, size)) + np.eye(size)  # a term with fewer parameters gets idle ones
    weight_matrices, errors = np.zeros((len(terms), weighted, size)), np.zeros_like(priors)
    for index, (term, weight) in enumerate(zip(terms, weights, strict=True)):
        rows, parameters = term.weight_matrix.shape
        priors[index, :parameters, :parameters] = term.prior
        weight_matrices[index, :rows, :parameters] = (
            term.weight_matrix * (weight * term.unit / term._unit_powers[0]) ** 0.5
        )
        errors[index, :parameters, :parameters] = term.errors @ term.errors.T

    def function(entries: RealArray) -> Derivatives | None:
        value, gradient, hessian, error = inverse_trace_derivatives(entries, priors, weight_matrices, errors)
        return Derivatives(value, gradient, hessian, 4 * abs(value * error) ** 0.5) if value < np.inf else None

    vectors, blocks = zip(*(term._measurements(size) for term in terms), strict=True)
    coefficients = np.zeros((len(blocks[0]), sum(block.shape[1] for block in blocks), len(terms), blocks[0].shape[2]))
    start = 0
    for index, block in enumerate(blocks):
        coefficients[:, start : start + block.shape[1], index] = block
        start += block.shape[1]
    flat = coefficients.reshape(*coefficients.shape[:2], -1)
    return SmoothObjective(np.concatenate(vectors, axis=2), flat, function, are_independent=len(terms) == 1)


_lower_triangle = functools.cache(np.tril_indices)
