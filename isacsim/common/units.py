"""Array types and decibels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

ComplexArray = NDArray[np.complex128]
RealArray = NDArray[np.float64]
IndexArray = NDArray[np.int64]

SPEED_OF_LIGHT = 299_792_458.0


def from_db(decibels: Any) -> Any:
    """dB to a linear ratio, or dBm to mW; for a number or an array."""
    return 10 ** (np.asarray(decibels, dtype=float) / 10)


def to_db(linear: Any) -> Any:
    """A linear ratio to dB, or mW to dBm; zero gives -inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(linear)
