"""Running the iteration: as the paper does, or with Anderson acceleration and an adapted step."""

import numpy as np

from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.anderson import Anderson
from isacsim.solvers.bal.splitting import Splitting
from isacsim.solvers.feasibility import water_filled

_MEMORY = 50
_MAX_STORED = 2**24  # real numbers; a large problem remembers fewer steps
_ADAPT_EVERY = 100


class FixedStepper:
    """The paper's Algorithm 1 with one `step` size tau. It starts from the water-filled minimum-power beams [r, K]."""

    def __init__(self, splitting: Splitting, min_power: ComplexArray, step: float) -> None:
        self.splitting, self.min_power, self._step = splitting, min_power, step
        self.state = splitting.empty_state()
        primal, omegas, _ = splitting.parts(self.state)
        powers, vectors, level = water_filled(splitting.scaled, min_power)
        covariance = (vectors * powers) @ vectors.conj().T
        primal[: min_power.shape[1]] = np.einsum("ik,jk->kij", min_power, min_power.conj())
        primal[:-2] += (covariance - min_power @ min_power.conj().T) / splitting.blocks
        primal[-2:] = covariance
        omegas[1] = np.eye(len(covariance)) / level**2

    def advance(self) -> None:
        """Take one iteration."""
        self.state = self.splitting.iterate(self.state, self._step)


class AcceleratedStepper(FixedStepper):
    """Algorithm 1 with safeguarded Anderson acceleration and an adaptive step size.

    Each iteration starts from an extrapolated state, which is discarded if it doubles the fixed-point residual. That
    residual is the change in u - tau D^H lambda, which plain iterations never increase.
    """

    _start: RealArray
    _best_residual: float

    def __init__(self, splitting: Splitting, min_power: ComplexArray, step: float) -> None:
        super().__init__(splitting, min_power, step)
        memory = int(np.clip(_MAX_STORED // self.state.size, 5, _MEMORY))
        self._anderson = Anderson(memory, self.state.size, 2 * splitting.parts(self.state)[0].size)
        self._state_at_last_adaptation, self._count = self.state, 0
        self._restart()

    def advance(self) -> None:
        output = self.splitting.iterate(self._start, self._step)
        primal_change, dual_change = self._changes(output - self._start)
        residual = (primal_change - self._step * dual_change).ravel().view(float)
        size = np.sqrt(residual @ residual)
        if self._start is self.state or size <= 2 * self._best_residual:
            self._best_residual = min(self._best_residual, size)
            self.state, self._start = output, self._anderson.extrapolate(output, residual)
        else:
            self._restart()
        self._count += 1
        if self._count % _ADAPT_EVERY == 0:
            self._adapt_step()

    def _changes(self, change: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """The changes in the primal u and in D^H lambda, for a change of the state."""
        return self.splitting.parts(change)[0], self.splitting.adjoint_term(change)

    def _restart(self) -> None:
        """Discard the extrapolation, and continue from the last accepted state."""
        self._start, self._best_residual = self.state, np.inf
        self._anderson.forget()

    def _adapt_step(self) -> None:
        """Balance primal and dual progress: move tau towards |change in u| / |change in D^H lambda| since the last
        call.

        The new tau is the geometric mean of the two, within bounds. A small change is not worth the restart that it
        needs.
        """
        primal, dual = (np.linalg.norm(change) for change in self._changes(self.state - self._state_at_last_adaptation))
        self._state_at_last_adaptation = self.state
        if primal > 0 and dual > 0:
            factor = np.clip(np.sqrt(primal / dual / self._step), 0.2, 5)
            if not 0.7 < factor < 1.4:
                self._step = float(np.clip(self._step * factor, 1e-12, 1e3))
                self._restart()
