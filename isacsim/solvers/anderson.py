"""Anderson acceleration: extrapolate a fixed-point iteration from its last few steps."""

import numpy as np
from scipy.linalg import lapack

from isacsim.common.units import RealArray


class Anderson:
    """Combines the last `memory` outputs of a fixed-point iteration, with the weights that minimise their combined
    residual.
    """

    def __init__(self, memory: int, state_size: int, residual_size: int) -> None:
        self._output_changes = np.empty((memory, state_size))
        self._residual_changes = np.empty((memory, residual_size))
        self._gram = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        """Discard the stored steps."""
        self._count = 0
        self._last: tuple[RealArray, RealArray] | None = None

    def extrapolate(self, output: RealArray, residual: RealArray) -> RealArray:
        """The next state, given the iteration's latest output and its residual.

        The changes since the last call go into a ring buffer. The weights solve a regularised least-squares problem
        over that buffer. If there is nothing to combine, or that solve fails, the output is returned as it is.
        """
        last, self._last = self._last, (output, residual)
        if last is None:
            return output
        change = residual - last[1]
        length = np.sqrt(change @ change)
        if not length > 0:
            return output
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        self._output_changes[slot], self._residual_changes[slot] = (output - last[0]) / length, change / length
        changes = self._residual_changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        self._gram[slot, slot] += 1e-10
        _, weights, failed = lapack.dposv(self._gram[:used, :used], changes @ residual)
        return output if failed else output - weights @ self._output_changes[:used]
