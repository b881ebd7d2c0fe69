"""What a user makes of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.common.linalg import total_power
from isacsim.common.units import ComplexArray
from isacsim.link.transmission import Transmission


@dataclass(frozen=True, eq=False)
class Reception:
    """One user's samples [length] and the symbols [length] that were meant for it.

    `gain` is h^H w, which the user knows as it would from precoded pilots.
    """

    samples: ComplexArray
    symbols: ComplexArray
    gain: complex

    @property
    def measured_sinr(self) -> float:
        """From the samples alone: the power of their least-squares fit to the symbols, over that of the rest."""
        fitted = np.vdot(self.symbols, self.samples) / total_power(self.symbols)
        rest = total_power(self.samples - fitted * self.symbols) / (len(self.samples) - 1)
        return float(abs(fitted) ** 2 / rest) if rest else np.inf

    @property
    def equalised(self) -> ComplexArray:
        """The samples over the gain, [length]."""
        return self.samples / self.gain if self.gain else np.zeros_like(self.samples)

    @property
    def noise_variance(self) -> float:
        """Of the noise and interference on an equalised symbol, as pilots would show it."""
        return total_power(self.equalised - self.symbols) / len(self.symbols)


def error_rates(transmission: Transmission, receptions: Sequence[Reception]) -> tuple[float, float]:
    """The shares of wrong bits and of wrong blocks over all users, who decode in one batch. NaN without bits."""
    modem = transmission.frame.modem
    if modem is None:
        return np.nan, np.nan
    equalised = np.array([reception.equalised for reception in receptions])
    wrong = modem.demodulate(equalised, [reception.noise_variance for reception in receptions]) != transmission.bits
    return float(wrong.mean()), float(wrong.reshape(len(receptions) * modem.blocks, -1).any(axis=1).mean())
