"""Linear limits on the transmit covariance, such as the power that is radiated towards a direction."""

import copy
import numbers
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.problem_input import checked_hermitian, digest
from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray
from isacsim.solvers.forms import Limits, QuadraticForms


class Limit:
    """A limit on tr(matrix R), where R is the transmit covariance.

    Each argument is also a read-only attribute.

    Args:
        matrix: Hermitian, [tx_antennas, tx_antennas]. A vector a [tx_antennas] stands for a a^H, so that the limit is
            on a^H R a: the power towards the direction with the steering vector a.
        at_most: The upper limit, in the unit of the problem's power times that of the matrix.
        at_least: The lower limit, in the same unit. Give either or both.
        name: What messages call it. By default "limit 0" and so on, by its place in the problem's list. Limits with
            one name are reported together.

    Raises:
        InputError: If the matrix is zero or not Hermitian, or no limit is given, or the limits contradict each other.

    Example:
        >>> import isacsim
        >>> limit = isacsim.Limit([0, 1], at_most=2.0)  # on the power of the second antenna
        >>> limit.value([[3], [1]])
        1.0
    """

    def __init__(
        self, matrix: ArrayLike, at_most: float | None = None, at_least: float | None = None, name: str = ""
    ) -> None:
        self._vectors, self._signs = checked_hermitian("A limit's matrix", matrix)
        self._at_most, self._at_least = _checked_bound("at_most", at_most), _checked_bound("at_least", at_least)
        self._name = str(name)
        if not self._vectors.any():
            raise InputError("A limit's matrix is zero, so it limits nothing. Leave that limit out.")
        if at_most is None and at_least is None:
            raise InputError("A limit needs at_most, at_least or both.")
        if at_most is not None and at_least is not None and at_least > at_most:
            raise InputError(f"A limit's at_least, {at_least:g}, is above its at_most, {at_most:g}. Swap them.")
        for direction, bound in self._sides():
            if (direction * self._signs > 0).all() and direction * bound <= 0:
                raise InputError(
                    f"A limit of {bound:g} leaves no room, as tr(matrix R) cannot pass 0 for this matrix. Limits are "
                    "linear, not in dB. For a null, give a small one, such as 1e-9 of the power."
                )

    @property
    def matrix(self) -> ComplexArray:
        """The Hermitian matrix, [tx_antennas, tx_antennas]."""
        return (self._vectors * self._signs) @ self._vectors.conj().T

    @property
    def rank(self) -> int:
        """The rank of the matrix."""
        return len(self._signs)

    @property
    def at_most(self) -> float | None:
        """The upper limit, or None."""
        return self._at_most

    @property
    def at_least(self) -> float | None:
        """The lower limit, or None."""
        return self._at_least

    @property
    def name(self) -> str:
        """What messages call it."""
        return self._name

    def value(self, beams: ArrayLike) -> float:
        """tr(matrix R) at R = beams beams^H, for `beams` [tx_antennas, streams]."""
        received = self._vectors.conj().T @ np.asarray(beams)
        return float(self._signs @ np.vecdot(received, received).real)

    def times(self, factor: float) -> "Limit":
        """The same limit with its bounds multiplied by a positive `factor`, as for a part of the band."""
        scaled = copy.copy(self)
        scaled._at_most, scaled._at_least = (bound and factor * bound for bound in (self._at_most, self._at_least))
        vars(scaled).pop("_key", None)
        return scaled

    def _sides(self) -> list[tuple[float, float]]:
        """1 and the upper limit, then -1 and the lower one, as far as they are given."""
        return [(sign, bound) for sign, bound in ((1.0, self._at_most), (-1.0, self._at_least)) if bound is not None]

    @cached_property
    def _key(self) -> Hashable:
        return digest(self._vectors, self._signs), self._at_most, self._at_least, self._name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Limit) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        sides = [f"at {'most' if sign > 0 else 'least'} {bound:g}" for sign, bound in self._sides()]
        return f"<Limit: {', '.join(filter(None, [self._name, *sides]))}>"


def _checked_bound(name: str, given: float | None) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not np.isfinite(given):
        raise InputError(f"A limit's {name} must be a finite real number, not {given!r}. Leave it out for no limit.")
    return float(given)


def checked_limits(given: Iterable[Limit] | None, antennas: int) -> tuple[Limit, ...]:
    """The `limits` of a problem as a tuple, or an `InputError`."""
    if given is None:
        return ()
    limits: tuple[Any, ...] = tuple(given) if isinstance(given, Iterable) else (None,)
    for index, limit in enumerate(limits):
        if not isinstance(limit, Limit):
            raise InputError("limits must be a list, such as [isacsim.Limit(steering_vector, at_most=1.0)].")
        if len(limit._vectors) != antennas:
            raise InputError(
                f"Limit {index} is for {len(limit._vectors)} antennas, but the channel has {antennas} rows."
            )
    return limits


def upper_limits(limits: Sequence[Limit]) -> Limits:
    """One or more limits as the solvers read them: each side as a constraint tr(L_j R) <= c_j."""
    matrices, bounds, names = [], [], []
    for index, limit in enumerate(limits):
        for sign, bound in limit._sides():
            matrices.append((limit._vectors, sign * limit._signs))
            bounds.append(sign * bound)
            names.append(limit.name or f"limit {index}")
    return Limits(QuadraticForms.of(matrices), np.array(bounds), names)


def antenna_limits(antennas: int, power: float) -> Limits:
    """The per-antenna power constraints: each of the N antennas has 1 / N of the budget."""
    forms = QuadraticForms(np.eye(antennas, dtype=complex), np.ones(antennas), np.arange(antennas), antennas)
    names = [f"the power limit of antenna {antenna}" for antenna in range(antennas)]
    return Limits(forms, np.full(antennas, power / antennas), names, antennas)
