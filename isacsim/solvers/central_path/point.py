"""The dual problem, and a point inside its constraints B > 0, 0 < mu_k < phi_k and omega > 0."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isacsim.common.linalg import EPSILON, column_dot, identity
from isacsim.common.stacks import as_reals, cholesky_and_inverse, left_singular
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.reduction import ScaledProblem


class Sensing(NamedTuple):
    """A Fisher criterion as the dual needs it: f = tr(C^T J^-1 C), for p unknowns of which q are weighted."""

    directions: Sequence[ComplexArray]  # V of each sub-band, [r, d]
    kernel: RealArray  # -(A_i^H A_j + A_j^H A_i) in the basis V, as pairs of reals, [bands, p, p, 2 d^2]
    prior: RealArray  # [p, p]
    wanted: RealArray  # C^T, [q, p]

    def information(self, covariances: ComplexArray) -> RealArray:
        """J [p, p], given each sub-band's V^H R V."""
        return self.prior - 0.5 * np.vecdot(self.kernel, as_reals(covariances)[:, None, None]).sum(axis=0)


class Dual:
    """Maximise g = 2 tr(C^T beta) - tr(beta^T prior beta) + costs . prices, the prices being mu and then omega.

    B = sum prices_a u_a u_a^H - V Q(beta) V^H, where the u_a are the channels and the axes whose power is limited.
    They are kept in a basis in which B is I at the `typical` prices [bands, K + limits], so that rounding in the
    large entries of B does not swamp its small ones. Sub-bands of a smaller rank get idle dimensions.
    """

    def __init__(self, bands: Sequence[ScaledProblem], sensing: Sensing, typical: RealArray) -> None:
        self.bands, self.sensing = bands, sensing
        self.users, self.rank = users, rank = len(bands[0].sinr), max(band.rank for band in bands)
        self.atoms = atoms = users + rank
        limits = typical.shape[1] - users
        self.owner = np.minimum(np.arange(atoms), users + limits - 1)  # the price of each u_a
        self.fold = np.eye(users + limits)[self.owner]
        self.rho = np.array([band.rho for band in bands])
        self.costs = np.full(typical.shape, -bands[0].antennas / limits)
        self.costs[:, :users] = [band.noise for band in bands]
        self.signs = np.repeat([1.0, -1.0], [users + limits, users])  # of the prices and of s in Newton's matrix
        self.identity = identity(rank)
        self.width = round((sensing.kernel.shape[-1] / 2) ** 0.5)  # d

        columns = np.zeros((len(bands), rank, atoms + self.width), dtype=complex)
        columns[:, :, users:atoms] = self.identity
        for own, band, directions in zip(columns, bands, sensing.directions, strict=True):
            own[: band.rank, :users] = band.channel
            own[: band.rank, atoms : atoms + directions.shape[1]] = directions
        vectors, values = left_singular(columns[..., :atoms] * np.sqrt(typical[:, None, self.owner]))
        self.basis = vectors / values[:, None]  # takes beams back to the sub-bands' own bases
        self.columns = self.basis.conj().mT @ columns  # [u_a, V], [bands, r, atoms + d]
        self.adjoint = self.columns.conj().mT

    def slopes(self, beta: RealArray) -> RealArray:
        """-dQ / dbeta at beta [q, p], [bands, q p, 2 d^2]."""
        kernel = self.sensing.kernel
        bands, unknowns, _, size = kernel.shape
        return (beta @ kernel.reshape(bands, unknowns, unknowns * size)).reshape(bands, beta.size, size)

    def square(self, flat: RealArray) -> ComplexArray:
        """Pairs of reals [bands, 2 d^2] as matrices [bands, d, d]."""
        return flat.view(complex).reshape(len(flat), self.width, self.width)

    def combine(self, columns: ComplexArray, prices: RealArray, block: RealArray) -> ComplexArray:
        """[prices_a u_a, V block], whose product with the columns' adjoint is a B, or a change in it."""
        atoms = self.atoms
        parts = columns[..., :atoms] * prices.take(self.owner, 1)[:, None], columns[..., atoms:] @ self.square(block)
        return np.concatenate(parts, axis=2)

    def value(self, beta: RealArray, prices: RealArray) -> float:
        """g."""
        return float(np.vdot(beta, 2 * self.sensing.wanted - beta @ self.sensing.prior) + np.vdot(self.costs, prices))

    def price_derivatives(self, prices: RealArray) -> tuple[RealArray, RealArray | None]:
        """The gradient of g for relative changes in the prices, and its negated Hessian unless that is zero."""
        return self.costs * prices, None


class Point:
    """beta [q, p] and the prices [bands, K + limits], with B = L L^H. Raises `LinAlgError` unless B > 0."""

    def __init__(self, dual: Dual, beta: RealArray, prices: RealArray) -> None:
        self.dual, self.beta, self.prices = dual, beta, prices
        self.slopes = dual.slopes(beta)
        matrix = dual.combine(dual.columns, prices, (0.5 * beta.ravel()) @ self.slopes) @ dual.adjoint
        self.factor, self.inverse = cholesky_and_inverse(matrix)  # L and L^-1
        self.whitened = self.inverse @ dual.columns
        channel = self.whitened[..., : dual.users]
        self.lengths = column_dot(channel, channel).real  # h_k^H B^-1 h_k
        self.ceilings = 1 / (dual.rho * self.lengths)  # phi
        self.slacks = np.concatenate([prices, self.ceilings - prices[:, : dual.users]], axis=1)  # the prices, then s

    @cached_property
    def value(self) -> float:
        """g."""
        return self.dual.value(self.beta, self.prices)

    def merit(self, barrier: float) -> float:
        """The barrier function for the weight t."""
        return self.value + barrier * (np.log(self.slacks).sum() + 2 * np.log(self.factor.diagonal(0, 1, 2).real).sum())

    def rounding(self, beams: ComplexArray) -> float:
        """How much g may owe to rounding, given beams [bands, r, streams] near the optimum, in the dual's basis.

        Entry (i, j) of B is off by about eps sqrt(P_ii P_jj), P being its positive part, and g by tr(R dB).
        """
        dual = self.dual
        positive = abs(dual.columns[..., : dual.atoms]) ** 2 @ self.prices[:, dual.owner, None]
        return float(8 * EPSILON * np.vdot(beams, positive * beams).real)
