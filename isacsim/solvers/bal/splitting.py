"""One iteration of the paper's Algorithm 1, on a reduced or a full problem."""

import numpy as np

from isacsim.common.linalg import abs2
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.bal.proximal import lift, shrink
from isacsim.solvers.reduction import ScaledProblem


class Splitting:
    """Minimise tr(Y^-1) + (N - r)^2 / (N - tr Z) over X_k >= 0 with sum tr X_k <= N, subject to D u = b:

        rho_k h_k^H X_k h_k - h_k^H Y h_k = n_k  (mu),   sum X_k = Y  (Omega_1),   Y = Z  (Omega_2).

    There are `blocks` matrices X_k: one for each user, and in the full problem one more, for sensing.
    A state is one real vector that holds u = (X, Y, Z), then Omega_1 and Omega_2, then mu.
    """

    def __init__(self, scaled: ScaledProblem, blocks: int, regularization: float) -> None:
        self.scaled, self.blocks, self._users = scaled, blocks, len(scaled.sinr)
        self._projectors = np.einsum("ik,kj->kij", scaled.channel, scaled.adjoint, order="C")  # Q_k
        self._flat_projectors = self._projectors.reshape(self._users, -1).view(float)

        # (D D^H + delta I)^-1 needs the inverse of only one K x K matrix, the paper's L.
        alpha, beta, rho = blocks + 1 + regularization, 2 + regularization, scaled.rho
        self._mixing = np.linalg.inv([[alpha, -1], [-1, beta]])
        couplings = np.array([rho + 1, -np.ones(self._users)])
        self._thetas = -self._mixing @ couplings  # the diagonals of Theta_1 and Theta_2, [2, K]
        schur = abs2(scaled.adjoint @ scaled.channel) * (np.diag(rho**2) + 1 + couplings.T @ self._thetas)
        self._inverse = np.linalg.inv(schur + regularization * np.eye(self._users))

    def parts(self, state: RealArray) -> tuple[ComplexArray, ComplexArray, RealArray]:
        """Split a state into views of the primal u [blocks + 2, r, r], the multipliers Omega [2, r, r] and mu [K]."""
        matrices = state[: -self._users].view(complex).reshape(-1, self.scaled.rank, self.scaled.rank)
        return matrices[:-2], matrices[-2:], state[-self._users :]

    def empty_state(self) -> RealArray:
        """A state of zeros."""
        return np.zeros(2 * (self.blocks + 4) * self.scaled.rank**2 + self._users)

    def iterate(self, state: RealArray, step: float) -> RealArray:
        """The state after one iteration with the `step` size tau: a proximal step in u, then a step in the multipliers
        lambda.

            u+ = prox(u - tau D^H lambda),   lambda+ = lambda + (D D^H + delta I)^-1 (D (2 u+ - u) - b) / tau.
        """
        primal, omegas, mu = self.parts(state)
        following = np.empty_like(state)
        next_primal, next_omegas, next_mu = self.parts(following)
        next_primal[:] = self._proximal(primal - step * self.adjoint_term(state), step)
        mu_change, omega_change = self._solve_dual_system(*self.residuals(2 * next_primal - primal))
        next_mu[:] = mu + mu_change / step
        next_omegas[:] = omegas + omega_change / step
        return following

    def adjoint_term(self, state: RealArray) -> ComplexArray:
        """D^H lambda, the gradient of the Lagrangian's constraint terms with respect to u, in the shape of u.

        Z enters D as -I, so its part is -Omega_2. The paper's Z step has the opposite sign, which is an error.
        """
        primal, (first, second), mu = self.parts(state)
        result = np.empty_like(primal)
        result[:-2] = first
        result[: self._users] += (self.scaled.rho * mu)[:, None, None] * self._projectors
        result[-2] = second - first - (self.scaled.channel * mu) @ self.scaled.adjoint
        result[-1] = -second
        return result

    def residuals(self, primal: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """The constraint residual D u - b: that of the SINRs [K], and those of sum X_k = Y and Y = Z [2, r, r]."""
        flat = primal.reshape(len(primal), -1).view(float)
        signal = np.vecdot(self._flat_projectors, flat[: self._users])
        sinr = self.scaled.rho * signal - self._flat_projectors @ flat[-2] - self.scaled.noise
        return sinr, np.array([primal[:-2].sum(axis=0) - primal[-2], primal[-2] - primal[-1]])

    def violation(self, state: RealArray) -> float:
        """The norm of the constraint residual, |D u - b|."""
        sinr, matrices = self.residuals(self.parts(state)[0])
        return float(np.sqrt(sinr @ sinr + np.vdot(matrices, matrices).real))

    def _proximal(self, matrices: ComplexArray, step: float) -> ComplexArray:
        """Solve the subproblems in X_k, Y and Z. Each maps the eigenvalues of its matrix and keeps the eigenvectors."""
        values, vectors = np.linalg.eigh(matrices)
        budget = self.scaled.antennas
        # For r = N the budget binds. Z alone keeps it then, or its multiplier would split and Omega_1 would not be B.
        values[:-2] = shrink(values[:-2], budget) if self.scaled.null_size else np.maximum(values[:-2], 0)
        values[-2] = lift(values[-2], step)
        values[-1] = shrink(values[-1], budget, step * self.scaled.null_size**2)
        return (vectors * values[:, None]) @ vectors.conj().swapaxes(1, 2)

    def _solve_dual_system(self, sinr: RealArray, matrices: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """Apply (D D^H + delta I)^-1 to the residuals, by block elimination. Returns the parts for mu and for the
        Omegas.
        """
        flat = matrices.reshape(2, -1).view(float)
        mu = self._inverse @ (sinr + (self._thetas * (flat @ self._flat_projectors.T)).sum(axis=0))
        omegas = self._mixing @ flat + (self._thetas * mu) @ self._flat_projectors
        return mu, omegas.view(complex).reshape(matrices.shape)
