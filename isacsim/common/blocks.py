"""Working through many values in blocks, so that temporary arrays stay small."""

import math

import numpy as np

BLOCK_ENTRIES = 2**19


def blocks(values: np.ndarray, entries_each: int) -> list[np.ndarray]:
    """`values` cut along their last axis, so that arrays with this many entries for each value stay small."""
    count = values.shape[-1]
    return np.array_split(values, max(1, min(count, math.ceil(count * entries_each / BLOCK_ENTRIES))), axis=-1)
