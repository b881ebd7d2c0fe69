"""Random draws that several layers need."""

import numpy as np

from isacsim.common.units import ComplexArray


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1.0) -> ComplexArray:
    """Circular Gaussian entries of the given variance."""
    samples = rng.standard_normal((*shape, 2))
    samples *= np.sqrt(variance / 2)
    return samples.view(np.complex128)[..., 0]
