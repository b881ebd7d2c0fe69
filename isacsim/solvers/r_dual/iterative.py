"""The Newton system solved by conjugate gradients, in O(r^2) memory."""

import numpy as np

from isacsim.common.linalg import abs2, column_dot, eigh
from isacsim.common.units import RealArray
from isacsim.solvers.r_dual.newton import NewtonSystem, packed, unpacked

_MAX_ITERATIONS = 100
_RESIDUAL = 1e-3  # the relative preconditioned residual at which to stop
_STEEPER = 100  # the ratio of curvatures at which `_FlatSteps` takes the step in omega alone


class ConjugateGradients:
    """Solves the Newton `system` for packed right-hand sides, with a balancing two-level preconditioner.

    The steps that leave M almost unchanged have far less curvature than the rest, so they form the coarse space, which
    is solved exactly. `converged` becomes false if a solve does not reach its tolerance.
    """

    def __init__(self, system: NewtonSystem) -> None:
        self._product = system.product
        self._flat, self._rest = _FlatSteps(system), _NearDiagonal(system)
        self.converged = True

    def __call__(self, right_side: RealArray) -> RealArray:
        # SciPy's cg stops on the plain residual, which says little here; this stops on the preconditioned one.
        solution, residual = np.zeros_like(right_side), right_side.copy()
        direction = self._precondition(residual)
        size = first_size = residual @ direction
        for _ in range(_MAX_ITERATIONS):
            image = self._product(direction)
            curvature = direction @ image
            if not curvature > 0:
                break
            solution += size / curvature * direction
            residual -= size / curvature * image
            scaled = self._precondition(residual)
            size, last_size = residual @ scaled, size
            if size <= _RESIDUAL**2 * first_size:
                return solution
            direction = scaled + size / last_size * direction
        self.converged = False
        return solution

    def _precondition(self, residual: RealArray) -> RealArray:
        """Apply the preconditioner: a coarse solve, a diagonal solve of what remains, and a coarse correction."""
        flat = self._flat(residual)
        rest = self._rest(residual - self._product(flat))
        return flat + rest - self._flat(self._product(rest))


class _NearDiagonal:
    """The fine level of the preconditioner: the inverse diagonal of the Hessian, without its terms of rank K.

    The Hessian's weights D and C (see `NewtonSystem`) are each close to an outer product of a vector with itself. One
    congruence E = G E' G^H diagonalises both of those forms, and the diagonal is taken in that basis.
    """

    def __init__(self, system: NewtonSystem) -> None:
        inner = np.maximum(system.inner_weights.diagonal(), 1e-300)
        scaled = system.transform * inner**-0.25
        _, vectors = eigh((scaled.conj().T * np.sqrt(system.outer_weights.diagonal())) @ scaled)
        self._basis = inner[:, None] ** -0.25 * vectors
        self._basis_h = self._basis.conj().T
        outer_spread, inner_spread = abs2(system.transform @ self._basis), abs2(self._basis)
        inner_part = np.outer(inner @ inner_spread, inner_spread.sum(axis=0))
        self._inverse = 1 / (outer_spread.T @ system.outer_weights @ outer_spread + (inner_part + inner_part.T) / 2)

    def __call__(self, residual: RealArray) -> RealArray:
        transformed = self._basis_h @ unpacked(residual)[0] @ self._basis
        return packed(self._basis @ (transformed * self._inverse) @ self._basis_h, 0.0)


class _FlatSteps:
    """The coarse level of the preconditioner: an exact solve on the K + 1 steps of least curvature.

    They are the K steps E = a_k a_k^H, and the step that raises B and omega I equally. Where that last step has far
    more curvature than one in omega alone, as when B is tiny in some directions, the latter replaces it.
    """

    def __init__(self, system: NewtonSystem) -> None:
        self._whitened, self._whitened_h = system.whitened, system.whitened.conj().T
        inverse = np.linalg.inv(system.transform)
        self._shift = packed(inverse @ inverse.conj().T, 1.0)
        image = system.product(self._shift)
        if self._shift @ image > _STEEPER * (system.outer_weights.trace() + system.omega_weight):
            self._shift = packed(0 * inverse, 1.0)
            image = system.product(self._shift)
        users = system.rho.size
        matrix = np.empty((users + 1, users + 1))
        matrix[:-1, :-1] = self._hessian_among_users(system)
        matrix[-1] = matrix[:, -1] = self._restrict(image)
        scale = np.maximum(abs(matrix.diagonal()), 1e-300) ** -0.5
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        vectors *= scale[:, None]
        self._inverse = (vectors / np.maximum(abs(values), 1e-14)) @ vectors.T

    def _hessian_among_users(self, system: NewtonSystem) -> RealArray:
        """The negated Hessian restricted to the K steps E = a_k a_k^H, [K, K]."""
        images, users = system.images, system.rho.size
        gram = np.empty((users, users))  # of the b_k b_k^H under the weights D; a row at a time, to save memory
        for user in range(users):
            pairs = np.ascontiguousarray(images[:, user, None].conj() * images[:, user:]).view(float)
            row = np.einsum("ij,ij->j", pairs, system.outer_weights @ pairs)
            gram[user, user:] = gram[user:, user] = row[::2] + row[1::2]
        overlap = self._whitened_h @ self._whitened
        along = abs2(overlap)
        change = along / system.rho.T - np.eye(users)
        inner = ((self._whitened_h * system.inner_weights.diagonal()) @ self._whitened * overlap.conj()).real
        return change.T @ gram @ change + inner - 2 * (along * system.weights) @ along

    def _restrict(self, vector: RealArray) -> RealArray:
        """The inner products of a packed vector with the K + 1 coarse steps."""
        along = column_dot(self._whitened, unpacked(vector)[0] @ self._whitened).real
        return np.append(along, self._shift @ vector)

    def __call__(self, residual: RealArray) -> RealArray:
        amounts = self._inverse @ self._restrict(residual)
        return packed((self._whitened * amounts[:-1]) @ self._whitened_h, 0.0) + amounts[-1] * self._shift
