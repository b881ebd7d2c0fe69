"""Validation of the arguments of `FisherCriterion`."""

import numpy as np
from numpy.typing import ArrayLike

from isacsim.common.errors import InputError
from isacsim.common.linalg import EPSILON
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.fisher import FisherModel, compress


def checked_model(jacobians: ArrayLike, weights: ArrayLike | None, prior: ArrayLike | None) -> FisherModel:
    """The model for the arguments of `FisherCriterion`, or an `InputError`."""
    checked = _checked_jacobians(jacobians)
    return FisherModel(*compress(checked), _checked_weights(weights, len(checked)), _prior_root(prior, len(checked)))


def _checked_jacobians(given: ArrayLike) -> ComplexArray:
    try:
        jacobians = np.ascontiguousarray(given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("jacobians must be an array of numbers, [parameters, rows, tx_antennas].") from None
    if jacobians.ndim != 3 or not jacobians.size:
        raise InputError(
            f"jacobians must have the shape [parameters, rows, tx_antennas], not {jacobians.shape}. "
            "For one parameter, pass derivative[None]."
        )
    if not np.isfinite(np.vdot(jacobians, jacobians)):
        raise InputError("jacobians has entries that are NaN, infinite or too large to square. Change the units.")
    return jacobians


def _real(name: str, given: ArrayLike, shape: tuple[int, ...]) -> RealArray:
    """The argument `name` as a real, finite array of this shape, or an `InputError`."""
    try:
        values = np.array(given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers, of the shape {shape}.") from None
    if values.shape != shape:
        raise InputError(f"{name} has the shape {values.shape}; for {shape[0]} parameters it must be {shape}.")
    if not np.isfinite(values).all() or values.imag.any():
        raise InputError(f"{name} must be real and finite. Split a complex parameter into its two real parts.")
    return values.real.copy()


def _checked_weights(given: ArrayLike | None, parameters: int) -> RealArray:
    weights = np.ones(parameters) if given is None else _real("weights", given, (parameters,))
    if weights.min() < 0 or not weights.any():
        raise InputError(f"weights must be 0 for a nuisance parameter, and positive for at least one, not {weights}.")
    weights.flags.writeable = False
    return weights


def _prior_root(given: ArrayLike | None, parameters: int) -> RealArray:
    """A factor F [parameters, rank] with F F^T equal to the prior information matrix, after checking that matrix.

    The matrix is scaled to a unit diagonal first, so that its rank does not depend on the parameters' units.
    """
    if given is None:
        return np.zeros((parameters, 0))
    prior = _real("prior", given, (parameters, parameters))
    lengths = np.sqrt(abs(prior.diagonal()))[:, None]
    units = np.where(lengths, lengths, 1e-100)
    scaled = prior / units / units.T
    values, vectors = np.linalg.eigh(scaled)
    if abs(scaled - scaled.T).max() > 1e-6 or values[0] < -1e-6:
        raise InputError(
            "prior must be symmetric and positive semidefinite: the inverse of the parameters' covariance."
        )
    kept = values > 8 * parameters * EPSILON
    return lengths * vectors[:, kept] * np.sqrt(values[kept])
