"""The conditions of the path, linearised at one point, in the symbols of docs/derivation.md."""

from typing import NamedTuple

import numpy as np

from isacsim.common.linalg import column_dot
from isacsim.common.stacks import arrow_solver, as_reals
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.central_path.point import Point


class Step(NamedTuple):
    """A direction. Its slacks and multipliers are relative changes, and its matrices are whitened."""

    beta: RealArray  # [q, p]
    slacks: RealArray  # of the prices and s, [bands, K + limits + K]
    multipliers: RealArray  # of their multipliers, the last K of which are nu
    change: ComplexArray  # E = L^-1 dB L^-H, [bands, r, r]
    sensing: ComplexArray  # dS~, [bands, r, r]


class NewtonSystem:
    """Equations for d beta, and for the relative changes in the prices and in nu, in that order.

    `products` are the slacks times their multipliers, and `sensing` is S~ = L^H S L. With y_k = nu_k phi_k,
    W = sum y_k a_k a_k^H and z_k = a_k^H E a_k, the Lagrangian's negated Hessian is the form

        2 tr(dbeta^T J(R) dbeta) + Re tr(E (2 W + S~) E) - 2 sum y_k z_k^2.

    nu stays among the unknowns, as eliminating it would add terms of the size 1 / t that swamp the rest.
    """

    def __init__(self, point: Point, products: RealArray, sensing: ComplexArray) -> None:
        dual, users = point.dual, point.dual.users
        self._point, self._dual, self._products, self._sensing = point, dual, products, sensing
        self._shared, self._prices = shared, prices = point.beta.size, point.prices.shape[1]
        self._primal = primal = shared + prices  # where the equations for nu begin
        self._adjoint = point.whitened.conj().mT
        self._directions, self._directions_h = point.whitened[..., dual.atoms :], self._adjoint[:, dual.atoms :]
        self._fold = dual.fold * point.prices[:, None]  # from the u_a to relative changes in their prices
        nu = products[:, prices:] / point.slacks[:, prices:]
        self._weights, self._nu_mu = nu * point.ceilings, nu * point.prices[:, :users]  # y, and nu_k mu_k
        self._units = point.whitened[..., :users] * (point.lengths**-0.5)[:, None]  # a_k
        self._served_h = (self._units * self._weights[:, None]).conj().mT
        served = self._units @ self._served_h  # W

        gradient, price_hessian = dual.price_derivatives(point.prices)
        matrix = self._hessian(served)
        if price_hessian is not None:
            matrix[:, shared:primal, shared:primal] += price_hessian
        self._solve = arrow_solver(matrix, shared)

        self._right = np.zeros(matrix.shape[:2])  # for t = 0
        self._right[0, :shared] = 2 * (dual.sensing.wanted - point.beta @ dual.sensing.prior).ravel()
        self._right[:, shared:primal] = gradient
        self._right[:, shared : shared + users] -= self._nu_mu
        self._right[:, primal:] = -products[:, prices:]
        self._add_traces(self._right, served)

    def _hessian(self, served: ComplexArray) -> RealArray:
        """The symmetric matrix of each sub-band. Each E is a sum over the columns, so two Gram matrices give it all."""
        point, dual, shared = self._point, self._dual, self._shared
        users, atoms, width, bands = dual.users, dual.atoms, dual.width, len(served)
        primal = self._primal
        covariance = served + self._sensing
        gram, loaded = self._adjoint @ point.whitened, self._adjoint @ (covariance + served) @ point.whitened
        slopes = point.slopes.view(complex).reshape(bands, shared * width, width)
        moved = (slopes @ gram[:, atoms:]).reshape(bands, shared, width, atoms + width)
        pushed = (slopes @ loaded[:, atoms:, atoms:]).reshape(bands, shared, width, width)

        # Re tr(E (2 W + S~) E), between beta and beta, beta and the prices, and the prices.
        matrix = np.zeros((bands, primal + users, primal + users))
        flat = (bands, shared, width * width)
        matrix[:, :shared, :shared] = (moved[..., atoms:].reshape(flat) @ pushed.mT.reshape(flat).mT).real
        cross = column_dot(loaded[:, None, atoms:, :atoms], moved[..., :atoms]).real @ self._fold
        matrix[:, :shared, shared:primal], matrix[:, shared:primal, :shared] = cross, cross.mT
        matrix[:, shared:primal, shared:primal] = (
            self._fold.mT @ (gram * loaded.mT)[:, :atoms, :atoms].real @ self._fold
        )

        # z_k for each unknown, and from it nu_k ds_k = y_k z_k - nu_k dmu_k.
        of_beta = column_dot(gram[:, None, atoms:, :users], moved[..., :users]).real
        of_prices = self._fold.mT @ np.square(abs(gram[:, :atoms, :users]))
        along = np.concatenate([of_beta, of_prices], axis=1) / point.lengths[:, None]
        rates = along * self._weights[:, None]
        matrix[:, :primal, :primal] -= rates @ (2 * along).mT
        rates.reshape(bands, -1)[:, shared * users : (shared + users) * users : users + 1] -= self._nu_mu
        matrix[:, :primal, primal:], matrix[:, primal:, :primal] = rates, rates.mT

        matrix.reshape(bands, -1)[:, :: primal + users + 1][:, shared:] += self._products * dual.signs
        twice = 2 * dual.sensing.information(self._directions_h @ covariance @ self._directions)
        for start in range(0, shared, len(twice) or 1):
            matrix[0, start : start + len(twice), start : start + len(twice)] += twice
        return matrix

    def _add_traces(self, right: RealArray, matrix: ComplexArray) -> None:
        """Add tr(matrix E) for the E of each unknown. Only the Hermitian part of `matrix` counts."""
        point, atoms = self._point, self._dual.atoms
        image = matrix @ point.whitened
        right[:, : self._shared] += np.vecdot(point.slopes, as_reals(self._directions_h @ image[..., atoms:])[:, None])
        heard = column_dot(point.whitened, image).real[:, None, :atoms]
        right[:, None, self._shared : self._primal] += heard @ self._fold

    def predictor(self) -> Step:
        """Newton's step towards t = 0."""
        return self._step(self._right, -1.0, -self._sensing)

    def towards(self, barrier: float) -> tuple[Step, float]:
        """Newton's step towards the path at t, and the slope of the barrier function along it."""
        right, target = self._right.copy(), barrier * self._dual.identity
        right[:, self._shared :] += barrier
        self._add_traces(right, target)
        step = self._step(right, barrier / self._products - 1, target - self._sensing)
        of_beta = right[:, : self._shared].sum(axis=0) @ step.beta.ravel()
        return step, float(of_beta + np.vdot(right[:, self._shared :], step.slacks))

    def corrector(self, barrier: float, first: Step, share: float) -> Step:
        """The step towards t that also takes back `share` times the second-order errors of the step `first`."""
        dual, units = self._dual, self._units
        # B bends by E2, as Q is quadratic; and s_k by phi_k (a_k^H E2 a_k - |E a_k - z_k a_k|^2).
        turned = dual.slopes(share * first.beta)
        bend = self._directions @ dual.square((0.5 * first.beta.ravel()) @ turned) @ self._directions_h
        moved = first.change @ units
        aside = units * column_dot(units, moved)[:, None] - moved
        fall = (column_dot(units, bend @ units) - share * column_dot(aside, aside)).real
        targets = barrier - share * self._products * first.slacks * first.multipliers
        target = barrier * dual.identity - share * first.change @ first.sensing - bend @ self._sensing

        right = self._right.copy()
        right[:, self._shared :] += targets
        right[:, self._primal :] -= self._weights * fall
        self._add_traces(right, target)
        # J(R) beta is bilinear.
        more = first.sensing + (2 * aside + first.multipliers[:, None, self._prices :] * units) @ self._served_h
        right[:, : self._shared] += np.vecdot(turned, as_reals(self._directions_h @ more @ self._directions)[:, None])
        step = self._step(right, targets / self._products - 1, target - self._sensing)
        step.change[...] += bend
        return step

    def _step(self, right: RealArray, sums: RealArray | float, shortfall: ComplexArray) -> Step:
        """Solve, given what each slack's and multiplier's relative changes add up to, and what dS~ + E S~ is."""
        point, shared, prices = self._point, self._shared, self._prices
        solution = self._solve(right)
        beta, slacks = solution[0, :shared], solution[:, shared:]
        slacks[:, prices:] += sums if isinstance(sums, float) else sums[:, prices:]  # the solution has -dnu / nu
        change = (
            self._dual.combine(point.whitened, slacks[:, :prices] * point.prices, beta @ point.slopes) @ self._adjoint
        )
        half = 0.5 * (shortfall - change @ self._sensing)
        return Step(beta.reshape(point.beta.shape), slacks, sums - slacks, change, half + half.conj().mT)
