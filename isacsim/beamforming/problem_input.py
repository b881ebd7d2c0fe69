"""Validation of the arrays that make a problem, and keys by which to compare them."""

import hashlib
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacsim.common.errors import InputError
from isacsim.common.limits import check_sizes
from isacsim.common.linalg import column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import Factors, QuadraticForms, factorise

_ASYMMETRY = 1e-6  # relative; it allows for a matrix that was computed in single precision


def checked_channel(given: ArrayLike) -> tuple[ComplexArray, RealArray]:
    """The channel as a read-only matrix, and the squared norm of each column."""
    try:
        channel = np.array(given, dtype=complex, order="F")
    except (TypeError, ValueError, OverflowError):
        raise InputError("channel must be a matrix of numbers, [tx_antennas, users].") from None
    if channel.ndim != 2 or not len(channel):
        raise InputError(
            f"channel must have the shape [tx_antennas, users], not {channel.shape}. For one user, pass h[:, None]."
        )
    with np.errstate(all="ignore"):
        gains = column_power(channel)
    if not all(0 < gain < np.inf for gain in gains.tolist()):
        if not np.isfinite(channel).all():
            row, column = np.argwhere(~np.isfinite(channel))[0]
            raise InputError(f"channel[{row}, {column}] is NaN or infinite. Every entry must be finite.")
        if gains.min() == 0:
            raise InputError(
                f"The channel of user {gains.argmin()} is zero, so no beam reaches it. Remove that column."
            )
        raise InputError("The channel's entries are too large to square. Scale the channel and the noise.")
    channel.flags.writeable = False
    return channel, gains


def positive(name: str, given: Any, count: int) -> RealArray:
    """One positive number, or `count` of them, as a read-only array [count]. A valid float skips the slower checks."""
    filled = np.empty(count)
    filled[:] = given if type(given) is float and 0 < given < np.inf else _checked_positive(name, given, count)
    filled.flags.writeable = False
    return filled


def _checked_positive(name: str, given: Any, count: int) -> RealArray:
    """The argument `name` as a flat array of 1 or `count` positive, finite numbers, or an `InputError`."""
    check_sizes({name: given})
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a real number, not {given!r}.")
    if values.size not in (1, count):
        wanted = "one value" if count == 1 else f"one value, or one for each of the {count} users"
        raise InputError(f"{name} has {values.size} values; give {wanted}.")
    if not all(0 < value < np.inf for value in values.flat):
        raise InputError(f"{name} must be positive and finite, not {given}. It is linear: convert dB with 10**(x/10).")
    return values.ravel()


def checked_numbers(name: str, given: ArrayLike) -> ComplexArray:
    """The argument `name` as a new, finite, complex array."""
    try:
        values = np.array(given, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(np.vdot(values, values)):
        raise InputError(f"{name} has entries that are NaN, infinite or too large to square.")
    return values


def checked_hermitian(name: str, given: ArrayLike) -> Factors:
    """The factors of a Hermitian matrix [N, N], or of a a^H for a vector a [N]."""
    matrix = checked_numbers(name, given)
    if not matrix.size or matrix.shape not in ((matrix.size,), matrix.shape[:1] * 2) or not matrix.ndim:
        raise InputError(f"{name} must be [tx_antennas, tx_antennas] or a vector [tx_antennas], not {matrix.shape}.")
    if matrix.ndim == 1:
        return matrix[:, None], np.ones(1)
    adjoint = matrix.conj().T
    if abs(matrix - adjoint).max() > _ASYMMETRY * abs(matrix).max():
        raise InputError(f"{name} is not Hermitian. For the real part of tr(A R), pass (A + A.conj().T) / 2.")
    return factorise((matrix + adjoint) / 2)


def checked_errors(given: ArrayLike, antennas: int, users: int) -> tuple[ComplexArray, QuadraticForms | None]:
    """`error_covariance` as a read-only array, and as factors. Those are None if every entry is zero."""
    covariances = checked_numbers("error_covariance", given)
    if covariances.shape != (users, antennas, antennas):
        raise InputError(
            f"error_covariance has the shape {covariances.shape}; it must be [users, tx_antennas, tx_antennas] = "
            f"{users, antennas, antennas}."
        )
    covariances.flags.writeable = False
    factors = []
    for user, covariance in enumerate(covariances):
        vectors, signs = checked_hermitian(f"error_covariance[{user}]", covariance)
        if (signs < 0).any():
            powers = column_power(vectors)
            if powers[signs < 0].max() > _ASYMMETRY * powers.max():
                raise InputError(f"error_covariance[{user}] has a negative eigenvalue, so it is not a covariance.")
            vectors, signs = vectors[:, signs > 0], signs[signs > 0]
        factors.append((vectors, signs))
    return covariances, QuadraticForms.of(factors) if covariances.any() else None


def digest(*arrays: np.ndarray) -> Hashable:
    """The shapes and a hash of the contents of arrays, as a key."""
    content = b"".join((array + 0.0).tobytes() for array in arrays)  # adding 0 turns -0 into 0
    return tuple(array.shape for array in arrays), hashlib.sha256(content).digest()


class SameObject:
    """A key that is equal only for one object. It keeps the object alive, so that no other can take its id."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SameObject) and other.item is self.item

    def __hash__(self) -> int:
        return id(self.item)
