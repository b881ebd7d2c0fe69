"""The sub-bands' constraints and the criterion's vectors, stacked into the arrays that the compiled steps read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.compiled.iterate import Dual
from isacsim.solvers.forms import Limits
from isacsim.solvers.reduction import ScaledProblem


class Stack(NamedTuple):
    """The `dual` problem in the sub-bands' own bases, and how many of its limits make up the total power constraint."""

    dual: Dual
    partition: int

    @property
    def users(self) -> int:
        return self.dual.rho.shape[1]

    @property
    def power(self) -> slice:
        """Where the multipliers of the power constraints are. Raising them all by x adds x I to B."""
        return slice(self.users, self.users + self.partition)

    @property
    def terms(self) -> int:
        """The duality gap on the path, over t."""
        bands, rank, _ = self.dual.vectors.shape
        return self.dual.costs.size + bands * (self.users + rank)

    def padded(self, multipliers: Sequence[tuple[RealArray, RealArray]]) -> RealArray:
        """Each sub-band's mu and omega as one array [bands, C]."""
        result, users = np.zeros(self.dual.costs.shape), self.users
        for row, (mu, omega) in zip(result, multipliers, strict=True):
            row[:users], row[users : users + len(omega)] = mu, omega
        return result

    def padded_beams(self, beams: Sequence[ComplexArray]) -> ComplexArray:
        """Each sub-band's beams as one array [bands, r, streams]."""
        result = np.zeros((*self.dual.vectors.shape[:2], max(own.shape[1] for own in beams)), complex)
        for matrix, own in zip(result, beams, strict=True):
            matrix[: len(own), : own.shape[1]] = own
        return result

    @property
    def sensing_vectors(self) -> ComplexArray:
        """The criterion's vectors, [bands, r, s]."""
        return self.dual.vectors[..., self.dual.vectors.shape[2] - self.dual.coefficients.shape[1] :]

    def reward(self, y: RealArray) -> ComplexArray:
        """sum y_m Q_m, [bands, r, r]."""
        vectors = self.sensing_vectors
        return (vectors * (self.dual.coefficients @ y)[:, None]) @ vectors.conj().mT


def stacked(
    bands: Sequence[ScaledProblem], limits: Sequence[Limits], vectors: Sequence[ComplexArray], coefficients: RealArray
) -> Stack:
    """Stack sub-bands, each with its `limits` and the criterion's `vectors` [r, s] in its basis.

    The limits start with the power constraints. Sub-bands of unequal sizes are padded: with dimensions that count only
    towards the total power, with vectors that are zero, and with the limit 0 <= 1.
    """
    users, sensing = bands[0].users, coefficients.shape[1]
    rank = max(len(own.forms.vectors) for own in limits)
    count = users + max(own.forms.count for own in limits)
    size = users + sensing
    size += max(_extra_vectors(band, own, rank) for band, own in zip(bands, limits, strict=True))
    all_vectors, signs = np.zeros((len(bands), rank, size), complex), np.ones((len(bands), size))
    owners, costs = np.full((len(bands), size), users, np.int64), np.full((len(bands), count), -1.0)
    owners[:, :users], owners[:, size - sensing :] = range(users), range(count, count + sensing)
    signs[:, size - sensing :] = -1
    for index, (band, own, own_vectors) in enumerate(zip(bands, limits, vectors, strict=True)):
        columns, forms = all_vectors[index], own.forms
        own_rank, end = len(forms.vectors), users + len(forms.signs)
        columns[: band.rank, :users], columns[: len(own_vectors), size - sensing :] = band.channel, own_vectors
        columns[:own_rank, users:end], signs[index, users:end] = forms.vectors, forms.signs
        owners[index, users:end] += forms.owners
        costs[index, :users], costs[index, users : users + forms.count] = band.noise, -own.bounds
        if band.errors:
            start, end = end, end + len(band.errors.signs)
            columns[: band.rank, start:end], owners[index, start:end] = band.errors.vectors, band.errors.owners
        for step, dimension in enumerate(range(own_rank, rank)):
            columns[dimension, end + step] = 1
    rho = np.array([band.rho for band in bands])
    return Stack(Dual(all_vectors, signs, owners, costs, rho, np.ascontiguousarray(coefficients)), limits[0].partition)


def _extra_vectors(band: ScaledProblem, limits: Limits, rank: int) -> int:
    """The number of vectors of a sub-band's limits and errors, and of its padding up to `rank`."""
    dimension, count = limits.forms.vectors.shape
    return count + (len(band.errors.signs) if band.errors else 0) + rank - dimension
