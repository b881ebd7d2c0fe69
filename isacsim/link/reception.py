"""What a user makes of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isacsim.common.linalg import total_power
from isacsim.common.units import ComplexArray
from isacsim.link.transmission import Transmission


@dataclass(frozen=True, eq=False)
class Reception:
    """One user's samples [..., length] and the symbols [..., length] that were meant for it.

    `gain` [...] is h^H w on each subcarrier, and `expected_sinr` [...] is its power over the mean power of the other
    streams and the noise. The user knows both, as it would from precoded pilots.
    """

    samples: ComplexArray
    symbols: ComplexArray
    gain: Any
    expected_sinr: Any = None

    @property
    def measured_sinr(self) -> float:
        """The power of the samples' least-squares fit to the symbols, over that of the rest, summed over the band.

        One factor is fitted to the whole frame, and `gain` only says how the subcarriers differ. A fit to each
        subcarrier would take 1 / length of the noise for signal, however wide the band.
        """
        shape = np.broadcast_to(self.gain if np.any(self.gain) else 1.0, self.samples.shape[:-1])
        wanted = shape[..., None] * self.symbols
        factor = np.vdot(wanted, self.samples) / total_power(wanted)
        rest = total_power(self.samples - factor * wanted) / (self.samples.size - 1)
        return total_power(factor * shape) / shape.size / rest if rest else np.inf

    @cached_property
    def equalised(self) -> ComplexArray:
        """The samples over the gain, [..., length]."""
        return self.samples / np.where(self.gain, self.gain, np.inf)[..., None]

    @property
    def noise_variance(self) -> Any:
        """Of the noise and interference on an equalised symbol [...]: 1 / `expected_sinr`, as the demapper takes it.

        Without an `expected_sinr` it is measured against the symbols. A run never decodes with that, as it would tell
        the decoder which subcarriers were hit hardest.
        """
        if self.expected_sinr is None:
            error = self.equalised - self.symbols
            return np.vecdot(error, error).real / self.symbols.shape[-1]
        with np.errstate(divide="ignore"):
            return 1 / np.asarray(self.expected_sinr, float)


def error_rates(transmission: Transmission, receptions: Sequence[Reception]) -> tuple[float, float]:
    """The bit and the block error rate over all users, who decode in one batch. NaN without bits."""
    modem = transmission.frame.modem
    if modem is None or not receptions:
        return np.nan, np.nan
    # A stream fills one OFDM symbol after another.
    equalised = np.array([reception.equalised.T.ravel() for reception in receptions])
    variances = np.array([np.tile(reception.noise_variance, transmission.frame.length) for reception in receptions])
    wrong = modem.demodulate(equalised, variances) != transmission.bits
    return float(wrong.mean()), float(wrong.reshape(len(receptions) * modem.blocks, -1).any(axis=1).mean())
