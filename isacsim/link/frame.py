"""A frame's format, and the streams that fill it."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from isacsim.common.checked import Checked, Count, NotBoolean, Positive
from isacsim.common.errors import Fault, InputError
from isacsim.common.names import plain_name
from isacsim.common.randomness import complex_normal
from isacsim.common.units import SPEED_OF_LIGHT, ComplexArray
from isacsim.link.modem import Bits, Modem, check_code, get_modem

_BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}

Symbols = Literal["orthogonal", "gaussian", "qpsk", "16qam", "64qam", "256qam"]


def _usual_name(given: object) -> object:
    """QAM16 is 16qam, and 4QAM is qpsk. Another modulation is no misspelling of ours, and gets no guess."""
    if not isinstance(given, str) or not re.fullmatch(
        r"(\d+|b|q)(qam|a?psk)|(qam|a?psk)\d+", name := plain_name(given)
    ):
        return given
    name = re.sub(r"^(\D+)(\d+)$", r"\2\1", name)
    name = "qpsk" if name in ("4qam", "4psk") else name
    if name not in _BITS_PER_SYMBOL:
        raise ValueError(f"there is no {given}. Choose from: {', '.join(get_args(Symbols))}")
    return name


def _british(given: object) -> object:
    return "centre" if given == "center" else given


@dataclass(frozen=True)
class Frame(Checked):
    """The format of the frame Phi = W S that serves the users and lights the targets. Streams have unit mean energy.

    With several subcarriers it is an OFDM grid, and arrays gain a leading axis of them.

    Args:
        length: The number of symbols L on each stream; with subcarriers, of OFDM symbols.
        symbols: The users' symbols: exactly "orthogonal", "gaussian", or "qpsk", "16qam", "64qam" or "256qam", which
            carry bits.
        sensing: The sensing streams: "orthogonal" to the data and to each other, or "random" like the symbols.
        code_rate: The rate of a 5G LDPC code for QAM symbols, from 0.2 to 0.925; by default uncoded.
        subcarriers: The number of subcarriers N_c. One is a narrowband frame.
        spacing_khz: The subcarrier spacing, in kHz.
        cyclic_prefix: The cyclic prefix, as a fraction of the useful symbol.
        subband: How many neighbouring subcarriers share one set of beams.
        design_for: Where those beams meet the SINR thresholds: over the whole "subband", or only on its "centre"
            subcarrier.

    Example:
        >>> import isacsim
        >>> frame = isacsim.Frame(length=32, subcarriers=96, spacing_khz=30)
        >>> round(frame.range_cell_m), round(frame.max_range_m)
        (52, 351)
    """

    length: Annotated[int, Field(ge=2), NotBoolean] = 256
    symbols: Annotated[Symbols, BeforeValidator(_usual_name)] = "orthogonal"
    sensing: Literal["orthogonal", "random"] = "orthogonal"
    code_rate: Positive | None = None
    subcarriers: Count = 1
    spacing_khz: Positive = 30.0
    cyclic_prefix: Annotated[float, Field(gt=0, le=1), NotBoolean] = 144 / 2048
    subband: Count = 12
    design_for: Annotated[Literal["subband", "centre"], BeforeValidator(_british)] = "subband"

    def conflicts(self) -> Iterator[Fault]:
        if self.symbols in _BITS_PER_SYMBOL:
            if reason := check_code(_BITS_PER_SYMBOL[self.symbols], self.elements, self.code_rate):
                yield Fault("code_rate", reason)
        elif self.code_rate is not None:
            yield Fault("code_rate", f"{self.symbols} symbols carry no bits; choose {', '.join(_BITS_PER_SYMBOL)}")

    @property
    def is_wideband(self) -> bool:
        """Whether it has several subcarriers."""
        return self.subcarriers > 1

    @property
    def band_shape(self) -> tuple[int, ...]:
        """The leading axis of its arrays: none for one subcarrier."""
        return (self.subcarriers,) if self.is_wideband else ()

    @property
    def elements(self) -> int:
        """The symbols of one stream, over all subcarriers."""
        return self.subcarriers * self.length

    @property
    def subband_sizes(self) -> NDArray[np.int_]:
        """The subcarriers of each sub-band. The last may have fewer."""
        return np.diff(np.append(np.arange(0, self.subcarriers, self.subband), self.subcarriers))

    @property
    def symbol_s(self) -> float:
        """The time T from one OFDM symbol to the next, in seconds."""
        return (1 + self.cyclic_prefix) / (1e3 * self.spacing_khz)

    @property
    def range_cell_m(self) -> float:
        """The range resolution c / (2 N_c spacing), in metres."""
        return SPEED_OF_LIGHT / (2e3 * self.spacing_khz * self.subcarriers)

    @property
    def max_range_m(self) -> float:
        """The range in metres whose round trip takes as long as the cyclic prefix."""
        return self.range_cell_m * self.subcarriers * self.cyclic_prefix

    def velocity_cell_mps(self, wavelength_m: float) -> float:
        """The velocity resolution lambda / (2 L T) in m/s, for a carrier of `wavelength_m`."""
        return wavelength_m / (2 * self.length * self.symbol_s)

    def max_velocity_mps(self, wavelength_m: float) -> float:
        """The speed in m/s beyond which a velocity is ambiguous, for a carrier of `wavelength_m`."""
        return wavelength_m / (4 * self.symbol_s)

    @property
    def range_rates(self) -> np.ndarray:
        """-j 2 pi f 2 / c [subcarriers, 1]: an echo from the range d turns by exp(d times this)."""
        steps = np.arange(self.subcarriers)[:, None] - self.subcarriers // 2
        return -4e3j * np.pi * self.spacing_khz / SPEED_OF_LIGHT * steps

    def velocity_rates(self, wavelength_m: float) -> np.ndarray:
        """+j 2 pi t 2 / `wavelength_m` [length, 1]: the echo of what approaches at v turns by exp(v times this)."""
        return 4j * np.pi * self.symbol_s / wavelength_m * np.arange(self.length)[:, None]

    def on_the_grid(self, symbols: np.ndarray) -> np.ndarray:
        """`symbols` [streams, elements] as [..., streams, length], filled across the subcarriers first."""
        grid = symbols.reshape(len(symbols), self.length, self.subcarriers).transpose(2, 0, 1)
        return grid.reshape(*self.band_shape, len(symbols), self.length)

    @property
    def modem(self) -> Modem | None:
        """The modem, if the symbols carry bits."""
        bits = _BITS_PER_SYMBOL.get(self.symbols)
        return get_modem(bits, self.elements, self.code_rate) if bits else None

    def shortest_length(self, users: int, sensing_streams: int) -> int:
        """The least length that holds so many `users` and `sensing_streams`, with a finite mean CRB."""
        if self.sensing == "orthogonal":
            return users + sensing_streams
        return max(sensing_streams + 1, users if self.symbols == "orthogonal" else 0)

    def fill(self, users: int, sensing_streams: int, rng: np.random.Generator) -> tuple[ComplexArray, Bits | None]:
        """Draw the streams for so many `users` and `sensing_streams` from `rng`.

        The data is drawn first, so it does not depend on the number of sensing streams.

        Returns:
            The streams [..., users + sensing_streams, length], and the users' bits [users, info_bits] or None.
        """
        if self.length < (shortest := self.shortest_length(users, sensing_streams)):
            raise InputError(
                f"A frame of length {self.length} is too short for {users} users and {sensing_streams} sensing "
                f"streams; a length of {shortest} would do."
            )
        bits = None
        if self.symbols == "orthogonal":
            data = self._orthogonal(users + sensing_streams if self.sensing == "orthogonal" else users, rng)
        elif users and (modem := self.modem):
            bits = rng.integers(2, size=(users, modem.info_bits), dtype=np.uint8)
            data = self.on_the_grid(modem.modulate(bits))
        else:
            data = complex_normal(rng, (*self.band_shape, users, self.length))
        if data.shape[-2] == users + sensing_streams:
            return data, bits
        return np.concatenate([data, self._sensing(data, sensing_streams, rng)], axis=-2), bits

    def _orthogonal(self, count: int, rng: np.random.Generator) -> ComplexArray:
        """Distinct tones under a common random scrambling: orthogonal, and of unit modulus.

        A Doppler shift would turn one tone into another. So each subcarrier sends its symbols in a random order, and
        gives each stream a random phase.
        """
        tones = _tones(count, self.length)
        scrambling = np.exp(2j * np.pi * rng.random((*self.band_shape, 1, self.length)))
        if not self.is_wideband:
            return tones * scrambling
        order = rng.permuted(np.tile(np.arange(self.length), (self.subcarriers, 1)), axis=1)
        streams = tones[np.arange(count)[:, None], order[:, None]]
        streams *= scrambling
        streams *= np.exp(2j * np.pi * rng.random((count, self.subcarriers))).T[..., None]
        return streams

    def _sensing(self, data: ComplexArray, count: int, rng: np.random.Generator) -> ComplexArray:
        """`count` sensing streams: random like the symbols, or orthogonal to the `data` and to each other."""
        if self.sensing == "random" and self.symbols in _BITS_PER_SYMBOL:
            uncoded = get_modem(_BITS_PER_SYMBOL[self.symbols], self.elements)
            return self.on_the_grid(uncoded.modulate(rng.integers(2, size=(count, uncoded.info_bits), dtype=np.uint8)))
        streams = complex_normal(rng, (*self.band_shape, count, self.length))
        if self.sensing == "random":
            return streams
        basis, _ = np.linalg.qr(np.concatenate([data, streams], axis=-2).mT)
        return basis[..., data.shape[-2] :].mT * np.sqrt(self.length)


@functools.lru_cache(maxsize=4)
def _tones(count: int, length: int) -> ComplexArray:
    """The first `count` rows of the DFT matrix of this length."""
    return np.exp(2j * np.pi / length * (np.outer(np.arange(count), np.arange(length)) % length))
