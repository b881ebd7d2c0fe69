"""The echo of some reflectors to first order in their parameters, which gives Fisher matrices and likelihoods alike.

A ray's echo is a product of factors over receive antennas, subcarriers and symbols. So the inner products of k rays are
a Hadamard product of small Gram matrices. Bounds use their square roots, which keep the digits that close targets need.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.common.linalg import EPSILON, column_power, total_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.link.frame import Frame
from isacsim.link.transmission import Transmission
from isacsim.sensing.response import Ray, ResponseModel
from isacsim.solvers.fisher import invert


class Expansion:
    """The responses and derivatives of reflectors at `values`, as sums over one list of k rays.

    The real parameters are those of each reflector in turn, then the real and the imaginary parts of the amplitudes.
    With `notched`, the receiver has projected out the static clutter, and with it the zero-Doppler part of each echo.
    """

    def __init__(
        self, models: Sequence[ResponseModel], values: Sequence[RealArray], frame: Frame, notched: bool = False
    ) -> None:
        responses, derivatives = _rays_of_each(models, values)
        sums = [*responses, *(rays for of_one in derivatives for rays in of_one)]
        self.rx, self.tx, self.frequency, self.time = stacked([ray for terms in sums for ray in terms], frame)
        members = np.repeat(np.eye(len(sums)), [len(terms) for terms in sums], axis=1)
        self.responses, self._derivatives = members[: len(models)], members[len(models) :]  # [reflectors, k], [., k]
        self._owners = np.repeat(np.arange(len(models)), [len(own) for own in values])
        self._frame, self._notched = frame, notched

    def slopes(self, amplitudes: ComplexArray) -> ComplexArray:
        """The weight of each ray in the echo's derivative by each real parameter, [parameters, k]."""
        return np.vstack([amplitudes[self._owners, None] * self._derivatives, self.responses, 1j * self.responses])

    @property
    def kept_time(self) -> ComplexArray:
        """The rays' factors over the symbols [length, k], less their mean where the clutter notch removes it."""
        return self.time - self.time.mean(axis=0) if self._notched else self.time

    def jacobians(self, amplitudes: ComplexArray, sizes: Sequence[int]) -> ComplexArray:
        """The A_i of a `FisherCriterion` for sub-bands of these sizes, [sub-bands, parameters, rows, tx_antennas].

        There are at most k rows, whose products are means over a sub-band's subcarriers and over the symbols.
        """
        frequency = np.zeros((len(sizes), max(sizes), self.tx.shape[1]), complex)
        for padded, own in zip(frequency, np.split(self.frequency, np.cumsum(sizes)[:-1]), strict=True):
            padded[: len(own)] = own / np.sqrt(len(own))
        rows = joint_root(self.rx, self.kept_time / np.sqrt(len(self.time)), frequency)
        return (self.slopes(amplitudes)[:, None] * rows[:, None]) @ self.tx.conj().T

    def design_variances(self, amplitudes: ComplexArray, beams: ComplexArray) -> RealArray:
        """The diagonal of J^-1 for 2 / sigma^2 = 1, were every symbol to have the covariance of `beams`."""
        seen = self._over_frequency(self.tx.conj().T @ beams)
        return self._variances(amplitudes, total_power(beams), _as_columns(seen), self.kept_time)

    def has_identical_echoes(self, amplitudes: ComplexArray) -> bool:
        """Whether no beams could tell the reflectors' amplitudes apart."""
        variances = self._variances(amplitudes, 1, joint_root(self.tx.conj(), self.frequency), self.kept_time)
        return bool(np.isinf(variances[len(self._owners) :]).any())

    def frame_variances(self, amplitudes: ComplexArray, transmission: Transmission) -> RealArray:
        """The diagonal of J^-1 for 2 / sigma^2 = 1, for the symbols that were sent."""
        return self._variances(amplitudes, total_power(transmission.samples), _as_columns(self.signals(transmission)))

    def signals(self, transmission: Transmission, notched: bool = True) -> ComplexArray:
        """What each ray carries back [..., k, length]: a^H Phi, delayed and shifted, and after any notch."""
        signals = self._over_frequency(self.tx.conj().T @ transmission.samples)
        signals *= self.time.T
        return transmission.without_static(signals) if notched and self._notched else signals

    def gram(self, signals: ComplexArray) -> ComplexArray:
        """The inner products of the rays' echoes, [k, k]."""
        return (self.rx.conj().T @ self.rx) * band_sum(signals.conj() @ signals.mT)

    def correlations(self, signals: ComplexArray, samples: ComplexArray) -> ComplexArray:
        """The inner product of each ray's echo with `samples` [..., rx_antennas, length], [k]."""
        return np.vecdot(signals, self.rx.conj().T @ samples).reshape(-1, self.rx.shape[1]).sum(axis=0)

    def echo(self, signals: ComplexArray, amplitudes: ComplexArray) -> ComplexArray:
        """The reflectors' echo without noise, [..., rx_antennas, length]."""
        count = np.count_nonzero(self.responses)  # their rays come first
        return (self.rx * (amplitudes @ self.responses))[:, :count] @ signals[..., :count, :]

    def response(self, amplitudes: ComplexArray) -> ComplexArray:
        """G [..., rx_antennas, tx_antennas], in the first symbol."""
        weights = self.frequency * self.time[0] * (amplitudes @ self.responses)
        return (self.rx * weights.reshape(*self._frame.band_shape, 1, -1)) @ self.tx.conj().T

    def _over_frequency(self, rows: ComplexArray) -> ComplexArray:
        """Multiply `rows` [..., k, columns] in place by each ray's factor on each subcarrier, which is its delay."""
        rows *= self.frequency.reshape(*self._frame.band_shape, -1, 1)
        return rows

    def _variances(self, amplitudes: ComplexArray, sent: float, seen: ComplexArray, *others: ComplexArray) -> RealArray:
        """The diagonal of J^-1, from the factors [rows, k] whose Kronecker product is each ray's echo.

        `seen` is the factor of what each ray was sent, and `sent` the frame's total energy.
        """
        lit = root(seen)
        lit[:, column_power(lit) <= (8 * EPSILON) ** 2 * sent * self._strengths] = (
            0  # a ray in an exact null has only rounding
        )
        factor = self.slopes(amplitudes) @ joint_root(lit, self.rx, *others).T
        return invert(np.hstack([factor.real, factor.imag])).variances

    @property
    def _strengths(self) -> RealArray:
        """The most energy [k] that each ray can take from a frame of unit energy."""
        return column_power(self.tx) * abs(self.frequency).max(axis=0) ** 2 * abs(self.time).max(axis=0) ** 2


def _rays_of_each(
    models: Sequence[ResponseModel], values: Sequence[RealArray]
) -> tuple[list[list[Ray]], list[list[list[Ray]]]]:
    """Each reflector's response, and its derivative by each parameter. Those of one model come from one call."""
    responses: dict[int, list[Ray]] = {}
    derivatives: dict[int, list[list[Ray]]] = {}
    for model in dict.fromkeys(models):
        members = [index for index, other in enumerate(models) if other is model]
        together = np.transpose([values[index] for index in members])
        response, by_parameters = model.response(*together), model.derivatives(*together)
        for column, index in enumerate(members):
            responses[index] = _column(response, column)
            derivatives[index] = [_column(rays, column) for rays in by_parameters]
    return [responses[index] for index in range(len(models))], [derivatives[index] for index in range(len(models))]


def _column(rays: Sequence[Ray], column: int) -> list[Ray]:
    """The rays at just one of their n values."""
    return [Ray._make(None if factor is None else factor[:, column, None] for factor in ray) for ray in rays]


def stacked(rays: Sequence[Ray], frame: Frame) -> list[ComplexArray]:
    """The four factors of the rays at their first value, each with a column for each ray."""
    factors, symbols = [], frame.length if frame.is_wideband else 1  # without subcarriers, nothing changes in time
    for index, size in enumerate((len(rays[0].rx), len(rays[0].tx), frame.subcarriers, symbols)):
        factors.append(columns := np.ones((size, len(rays)), complex))
        for place, ray in enumerate(rays):
            if (factor := ray[index]) is not None:
                columns[:, place] = factor[:, 0]
    return factors


def band_sum(matrices: np.ndarray) -> np.ndarray:
    """The sum over any leading axis of subcarriers."""
    return matrices.reshape(-1, *matrices.shape[-2:]).sum(axis=0)


def root(columns: ComplexArray) -> Any:
    """A matrix [..., at most k, k] whose columns have the same inner products as `columns` [..., rows, k]."""
    return columns if columns.shape[-2] <= columns.shape[-1] else np.linalg.qr(columns, mode="r")


def joint_root(*factors: ComplexArray) -> ComplexArray:
    """The `root` of columns that are Kronecker products of the factors' columns."""

    def joined(first: ComplexArray, second: ComplexArray) -> ComplexArray:
        """The same for two factors."""
        product = first[..., :, None, :] * second[..., None, :, :]
        return root(product.reshape(*product.shape[:-3], -1, product.shape[-1]))

    return functools.reduce(joined, map(root, factors))


def _as_columns(rows: ComplexArray) -> ComplexArray:
    """From a row [..., k, n] for each ray, a column for each with the same inner products, summed over the band."""
    return root(rows.mT).reshape(-1, rows.shape[-2])
