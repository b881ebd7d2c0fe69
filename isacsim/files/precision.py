"""What rounding in a file does to users whose channels are parallel."""

import numpy as np

from isacsim.common.units import ComplexArray

_SINGLE = float(np.finfo(np.float32).eps) / 2
_FEWEST_DIGITS = 4  # numbers with fewer were typed, not rounded


def rounding_error(entries: np.ndarray) -> float:
    """The relative error of numbers that fit single precision or few decimal digits, whatever type holds them."""
    values = np.concatenate([entries.real, entries.imag]).astype(float)
    values = values[np.isfinite(values)]
    digits = next(count for count in range(1, 18) if all(float(f"{value:.{count}g}") == value for value in values))
    with np.errstate(over="ignore"):
        is_single = bool((values.astype(np.float32) == values).all())
    decimal_error = 5 * 10.0**-digits if digits >= _FEWEST_DIGITS else 0.0
    binary_error = _SINGLE if is_single else float(np.finfo(float).eps)
    return max(decimal_error, binary_error)


def without_rounding(channel: ComplexArray, error: float) -> tuple[ComplexArray, list[int]]:
    """The channel [tx_antennas, users] less the directions that a relative `error` explains, and the users in them."""
    norms = np.linalg.norm(channel, axis=0)
    left, values, right = np.linalg.svd(channel / norms, full_matrices=False)
    is_lost = values <= error * np.sqrt(len(norms))
    users = np.flatnonzero(np.linalg.norm(right[is_lost], axis=0) > np.sqrt(error))
    return (left * np.where(is_lost, 0, values)) @ right * norms, users.tolist()
