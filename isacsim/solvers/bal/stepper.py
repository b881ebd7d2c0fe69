"""Running the iteration: as the paper does, or with Anderson acceleration and an adapted step."""

import numpy as np

from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.anderson import Anderson
from isacsim.solvers.bal.splitting import Splitting
from isacsim.solvers.feasibility import water_filled

_MEMORY = 50
_MOST_STORED = 2**24  # real numbers; a large problem remembers fewer steps
_ADAPT_EVERY = 100


class FixedStepper:
    """Algorithm 1 with one step size tau. It starts at the water-filled minimum-power beams `least` [r, K]."""

    def __init__(self, splitting: Splitting, least: ComplexArray, step: float) -> None:
        self.splitting, self.least, self._step = splitting, least, step
        self.state = splitting.empty_state()
        primal, omegas, _ = splitting.parts(self.state)
        powers, vectors, level = water_filled(splitting.scaled, least)
        covariance = (vectors * powers) @ vectors.conj().T
        primal[: least.shape[1]] = np.einsum("ik,jk->kij", least, least.conj())
        primal[:-2] += (covariance - least @ least.conj().T) / splitting.blocks
        primal[-2:] = covariance
        omegas[1] = np.eye(len(covariance)) / level**2

    def advance(self) -> None:
        self.state = self.splitting.iterate(self.state, self._step)


class AcceleratedStepper(FixedStepper):
    """Each iteration starts from an extrapolated state, which is dropped if it doubles the residual.

    The residual is the change in u - tau D^H lambda, which plain iterations never increase.
    """

    _start: RealArray
    _least_residual: float

    def __init__(self, splitting: Splitting, least: ComplexArray, step: float) -> None:
        super().__init__(splitting, least, step)
        memory = int(np.clip(_MOST_STORED // self.state.size, 5, _MEMORY))
        self._anderson = Anderson(memory, self.state.size, 2 * splitting.parts(self.state)[0].size)
        self._anchor, self._count = self.state, 0
        self._restart()

    def advance(self) -> None:
        output = self.splitting.iterate(self._start, self._step)
        primal_change, dual_change = self._changes(output - self._start)
        residual = (primal_change - self._step * dual_change).ravel().view(float)
        size = np.sqrt(residual @ residual)
        if self._start is self.state or size <= 2 * self._least_residual:
            self._least_residual = min(self._least_residual, size)
            self.state, self._start = output, self._anderson.extrapolate(output, residual)
        else:
            self._restart()
        self._count += 1
        if self._count % _ADAPT_EVERY == 0:
            self._adapt_step()

    def _changes(self, change: RealArray) -> tuple[ComplexArray, ComplexArray]:
        return self.splitting.parts(change)[0], self.splitting.pull(change)

    def _restart(self) -> None:
        self._start, self._least_residual = self.state, np.inf
        self._anderson.forget()

    def _adapt_step(self) -> None:
        """Move tau halfway, in a logarithmic sense and within bounds, to |change in u| / |change in D^H lambda|."""
        primal, dual = (np.linalg.norm(change) for change in self._changes(self.state - self._anchor))
        self._anchor = self.state
        if primal > 0 and dual > 0:
            factor = np.clip(np.sqrt(primal / dual / self._step), 0.2, 5)
            if not 0.7 < factor < 1.4:
                self._step = float(np.clip(self._step * factor, 1e-12, 1e3))
                self._restart()
