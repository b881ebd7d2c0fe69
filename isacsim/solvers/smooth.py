"""The form in which R-Dual sees any convex criterion: a smooth function of linear measurements of the covariances."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from isacsim.common.linalg import EPSILON
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import spanning_subset

_FEW = 48  # vectors or entries of z, which cost less to keep than to condense


class Derivatives(NamedTuple):
    """A convex function F at one point z [M]."""

    value: float
    gradient: RealArray  # [M]
    hessian: RealArray  # [M, M], or the diagonal blocks [M / m, m, m] of one that has no others
    rounding: float = 0.0  # an estimate of the error in the value, beyond that of its last digits


SmoothFunction = Callable[[RealArray], Derivatives | None]
"""F with its derivatives, or None for a z outside its domain."""


class SmoothObjective(NamedTuple):
    """F(z), where z is the sum over the sub-bands of `coefficients` times the gains u_a^H R u_a along their `vectors`.

    All is in the caller's units. Sub-bands with fewer vectors are padded with zeros.
    """

    vectors: ComplexArray  # u_a, [bands, N, n]
    coefficients: RealArray  # [bands, n, M]
    function: SmoothFunction
    check: Callable[[RealArray], None] | None = None  # raises `InputError` if the derivatives at z are not F's
    are_independent: bool = False  # whether it is known that no gain is a combination of the others


def path_bytes(bands: int, rank: int, vectors: int, measurements: int) -> float:
    """An estimate of R-Dual's memory, for sub-bands of this rank with this many vectors each, and this size of z."""
    per_band = 16.0 * vectors**2 + 100 * rank * vectors + 400 * rank**2 + 48 * vectors * measurements
    return bands * per_band + 48 * vectors**2 + 48 * measurements**2


def condensed(objective: SmoothObjective) -> SmoothObjective:
    """The same objective with few vectors and few entries of z, and with a Hessian that is one matrix.

    If the vectors are many, most of their gains are combinations of the others'. If z still has far more entries than
    all sub-bands have vectors, the gains take its place.
    """
    vectors, coefficients, function, check, are_independent = objective
    if vectors.shape[2] > _FEW and not are_independent:
        vectors, coefficients = _independent(vectors, coefficients)
    bands, count, size = coefficients.shape
    if size <= max(2 * bands * count, _FEW):
        return SmoothObjective(vectors, coefficients, partial(_with_one_hessian, function), check)
    to_z = coefficients.reshape(-1, size).T.copy()

    def of_gains(gains: RealArray) -> Derivatives | None:
        at_z = function(to_z @ gains)
        if at_z is None:
            return None
        blocks = at_z.hessian.reshape(-1, *at_z.hessian.shape[-2:])
        hessian = to_z.T @ (blocks @ to_z.reshape(*blocks.shape[:2], -1)).reshape(to_z.shape)
        rounding = at_z.rounding + 8 * EPSILON * float(abs(at_z.gradient) @ abs(to_z) @ abs(gains))
        return Derivatives(at_z.value, at_z.gradient @ to_z, hessian, rounding)

    selection = np.eye(bands * count).reshape(bands, count, -1)
    return SmoothObjective(vectors, selection, of_gains, check and (lambda gains: check(to_z @ gains)))


def _with_one_hessian(function: SmoothFunction, z: RealArray) -> Derivatives | None:
    at_z = function(z)
    if at_z is None or at_z.hessian.ndim == 2:
        return at_z
    count, size, _ = at_z.hessian.shape
    if count == 1:
        return at_z._replace(hessian=at_z.hessian[0])
    hessian, each = np.zeros((count, size, count, size)), np.arange(count)
    hessian[each, :, each] = at_z.hessian  # many times quicker than scipy's block_diag
    return at_z._replace(hessian=hessian.reshape(len(z), len(z)))


def _independent(vectors: ComplexArray, coefficients: RealArray) -> tuple[ComplexArray, RealArray]:
    """Those of each sub-band's vectors whose gains determine all, with the coefficients that give the same z."""
    same_in_all = (vectors == vectors[0]).all()
    choices = [spanning_subset(vectors[0])] * len(vectors) if same_in_all else list(map(spanning_subset, vectors))
    count = max(len(chosen) for chosen, _ in choices)
    kept = np.zeros((*vectors.shape[:2], count), complex)
    combined = np.zeros((len(vectors), count, coefficients.shape[2]))
    for band, (chosen, weights) in enumerate(choices):
        kept[band, :, : len(chosen)] = vectors[band][:, chosen]
        combined[band, : len(chosen)] = weights @ coefficients[band]
    return kept, combined


class Model(Protocol):
    """What stands behind a criterion that depends on R only within a subspace, and whose sub-bands' echoes add.

    The methods take the `models` of all sub-bands, which agree in `shared`.
    """

    @property
    def shared(self) -> dict[str, Any]:
        """What must be equal in all sub-bands, under the names that an error message uses."""

    def band_objective(self, models: Sequence[Any], beams: Sequence[ComplexArray]) -> float:
        """The objective of each sub-band's `beams` [N, streams]."""

    def band_floor(self, models: Sequence[Any], powers: Sequence[float]) -> float:
        """A lower bound on the objective under these budgets, which ignores the users."""

    def smooth(self, models: Sequence[Any], powers: Sequence[float]) -> SmoothObjective:
        """The objective for R-Dual, scaled for these budgets."""
