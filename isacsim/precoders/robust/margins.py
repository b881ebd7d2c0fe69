"""The distribution of each user's SINR margin under Gaussian channel error.

The margin is h^H (w w^H / G - the other streams' covariance) h, for the user's channel h, beam w and SINR threshold G.
The user meets its threshold when the margin is above its noise. For h = e + sqrt(v) z, with the estimate e and a
standard normal z, and the matrix's eigenpairs (q_j, u_j), the margin's characteristic function is

    phi(y) = prod_j exp(j y q_j |u_j^H e|^2 / (1 - j y v q_j)) / (1 - j y v q_j).

Gil-Pelaez's formula inverts it. The errors of sub-bands are independent and their margins add, so their phi multiply.
"""

import functools
from collections.abc import Sequence

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import abs2, column_power, total_power
from isacsim.common.units import ComplexArray, RealArray

# The midpoint rule's nodes y, for a margin x in standard deviations. The rule aliases x with x +- 2 pi / 0.25, which
# does no harm, as no tail is heavier than exp(-x).
_NODES = 0.25 * (np.arange(128) + 0.5)
_LEVELS = np.arange(-12, 1.5, 0.025)  # at which the distribution function is tabulated, in standard deviations


class _QuadraticForm:
    """The users' margins on one sub-band, as quadratic forms in the channel with the eigenvalues q_j [K, r + 1].

    The last eigenvalue stands for all dimensions outside the solver's basis. The `beams` must be isotropic there, as
    R-Dual's and the minimum-power beams are.
    """

    def __init__(self, problem: BeamformingProblem, beams: ComplexArray, nmse: float) -> None:
        basis, users = problem.solvable.basis, problem.users
        outside = len(basis) - basis.shape[1]
        inside, channel = basis.conj().T @ beams, basis.conj().T @ problem.channel
        own = (inside[:, :users] * np.sqrt(1 + 1 / problem.sinr)).T
        values, vectors = np.linalg.eigh(own[:, :, None] * own[:, None].conj() - inside @ inside.conj().T)
        level = (total_power(beams) - total_power(inside)) / outside if outside else 0.0
        values = np.column_stack([values, np.full(users, -level)])
        self._counts = np.append(np.ones(basis.shape[1]), outside)
        self._error_terms = values * (nmse * column_power(channel) / len(basis))[:, None]  # v q_j
        self._nominal_terms = np.zeros_like(values)  # q_j |u_j^H e|^2
        self._nominal_terms[:, :-1] = values[:, :-1] * abs2(channel.conj().T[:, None] @ vectors)[:, 0]
        leakage = problem.errors.traces(beams) if problem.errors else 0.0
        self.nominal = self._nominal_terms.sum(axis=1) - leakage
        self.shift = self._error_terms @ self._counts  # of the mean from the nominal value
        self.deviation = np.sqrt((self._error_terms * (self._error_terms + 2 * self._nominal_terms)) @ self._counts)

    def log_characteristic(self, unit: RealArray) -> ComplexArray:
        """The logarithm of the characteristic function of each user's (margin - its mean) / `unit`, at `_NODES`: [K,
        nodes].
        """
        argument = (self._error_terms / unit[:, None])[..., None] * _NODES
        square = argument * argument
        nominal_terms, damped = (self._nominal_terms / unit[:, None])[:, None], argument / (1 + square)
        log_magnitude = -0.5 * self._counts @ np.log1p(square) - _NODES * (nominal_terms @ damped)[:, 0]
        phase = self._counts @ (np.arctan(argument) - argument) - _NODES * (nominal_terms @ (damped * argument))[:, 0]
        return log_magnitude + 1j * phase


class Margins:
    """The distribution of each user's margin summed over the band, for each sub-band's beams [tx_antennas, users +
    streams].

    The estimate e is each problem's channel, and the error has the variance nmse |e|^2 / N in each entry.
    """

    def __init__(self, problems: Sequence[BeamformingProblem], beams: Sequence[ComplexArray], nmse: float) -> None:
        forms = [_QuadraticForm(problem, own, nmse) for problem, own in zip(problems, beams, strict=True)]
        self.nominal = np.array([form.nominal for form in forms])  # without error, [bands, K]
        self._shifts, deviations = np.array([form.shift for form in forms]), np.array([f.deviation for f in forms])
        total = np.linalg.norm(deviations, axis=0)
        self._spreads = deviations * (total / deviations.sum(axis=0))
        characteristic = np.exp(sum(form.log_characteristic(total) for form in forms))
        probabilities = 0.5 + characteristic.view(float) @ _inversion()
        self._log_probabilities = np.log(np.maximum.accumulate(np.maximum(probabilities, 1e-7), axis=1))

    def backoff(self, probability: float) -> RealArray:
        """How far each user's margin falls below its nominal value at the quantile `probability`, split over the
        sub-bands.

        The result is [bands, K] and never negative. A user's total margin falls by more than the sum over the sub-bands
        with that probability.
        """
        levels = [np.interp(np.log(probability), own, _LEVELS) for own in self._log_probabilities]
        return np.maximum(-self._shifts - self._spreads * levels, 0)


@functools.cache
def _inversion() -> RealArray:
    """The matrix that maps Re and Im phi at each node to P(margin < level) - 1/2 at each of `_LEVELS`.

    It is Gil-Pelaez's integral by the midpoint rule, with a smooth window in case phi decays slowly.
    """
    weights = 0.25 / (np.pi * _NODES) * np.exp(-20 * (_NODES / _NODES[-1]) ** 8)
    angles = np.outer(_NODES, _LEVELS)
    return (weights[:, None, None] * np.stack([np.sin(angles), -np.cos(angles)], axis=1)).reshape(-1, len(_LEVELS))
