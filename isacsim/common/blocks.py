"""Working through many values in blocks, so that temporary arrays stay small."""

import math

import numpy as np

BLOCK_ENTRIES = 2**19


def blocks(values: np.ndarray, entries_each: int) -> list[np.ndarray]:
    """Split `values` along the last axis into blocks of about `BLOCK_ENTRIES` / `entries_each` values."""
    count = values.shape[-1]
    return np.array_split(values, max(1, min(count, math.ceil(count * entries_each / BLOCK_ENTRIES))), axis=-1)
