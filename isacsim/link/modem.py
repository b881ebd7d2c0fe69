"""Bits to QAM symbols and back, through Sionna's mapper, demapper and 5G LDPC code."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isacsim.channels import backend
from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray, RealArray

Bits = NDArray[np.uint8]

# The limits of the 5G LDPC code without repetition. Only the smaller base graph goes below rate 1/3.
_MIN_RATE, _MAX_RATE = 1 / 5, 948 / 1024
_MIN_INFO_BITS, _MAX_INFO_BITS, _MAX_INFO_BITS_AT_LOW_RATE = 12, 8448, 3824
# Information and coded bits at which too few parity bits are sent to recover the punctured ones, even without noise.
_UNDECODABLE = {(20, 22), (22, 24), (24, 26), (31, 34), (33, 36), (35, 38), (37, 40), (61, 66), (122, 132), (124, 134)}

_DECODER_ITERATIONS = 20
_EAGER_FRAMES = 20
_BATCH_BITS = 2**16  # information bits that are coded or decoded at once
_NOISE_RANGE = (1e-12, 1e12)  # keeps the likelihoods finite


class _Blocks(NamedTuple):
    """How a user's frame is divided: `number` blocks, each of `symbols` symbols that carry `info_bits`."""

    number: int
    symbols: int
    info_bits: int


def _divide(bits_per_symbol: int, length: int, code_rate: float | None) -> _Blocks:
    """The fewest equal codewords that fill the frame, at the nearest rate that the code has."""
    if code_rate is None:
        return _Blocks(1, length, length * bits_per_symbol)
    count = 1
    while True:
        coded = length // count * bits_per_symbol
        info = min(max(round(code_rate * coded), math.ceil(coded / 5)), math.floor(_MAX_RATE * coded))
        while (info, coded) in _UNDECODABLE:
            info -= 1
        if info <= (_MAX_INFO_BITS if 3 * info >= coded else _MAX_INFO_BITS_AT_LOW_RATE):
            return _Blocks(count, length // count, info)
        count += 1


def check_code(bits_per_symbol: int, length: int, code_rate: float | None) -> str | None:
    """Why `Modem` cannot be built with these, and what would work; None if it can. Does not import Sionna."""
    if bits_per_symbol not in (2, 4, 6, 8):
        return f"a symbol carries 2, 4, 6 or 8 bits (got {bits_per_symbol})"
    if length < 1:
        return f"a frame needs at least one symbol (got {length})"
    if code_rate is None:
        return None
    if not _MIN_RATE <= code_rate <= _MAX_RATE:
        return f"the 5G LDPC code has rates from 0.2 to 0.925 (got {code_rate:g})"
    fitting = (n for n in itertools.count(length) if _divide(bits_per_symbol, n, code_rate).info_bits >= _MIN_INFO_BITS)
    if (shortest := next(fitting)) > length:
        return (
            f"the 5G LDPC code needs {_MIN_INFO_BITS} information bits, more than {length} symbols carry at rate "
            f"{code_rate:g}; a frame length of {shortest} would do"
        )
    return None


class Modem:
    """Gray-mapped QAM for frames of `length` symbols per user, LDPC-coded if `code_rate` is given.

    A user's frame carries `info_bits` bits in `blocks` equal codewords, one after the other. Where
    `blocks` does not divide `length`, the few symbols left over repeat the first ones and are not decoded.
    """

    def __init__(self, bits_per_symbol: int, length: int, code_rate: float | None = None) -> None:
        if reason := check_code(bits_per_symbol, length, code_rate):
            raise InputError(f"Cannot build the modem: {reason}.")
        self.bits_per_symbol, self.length, self.code_rate = bits_per_symbol, length, code_rate
        self._block = _divide(bits_per_symbol, length, code_rate)
        self.blocks = self._block.number
        self.info_bits = self.blocks * self._block.info_bits

    def __reduce__(self) -> tuple[Any, ...]:
        return get_modem, (self.bits_per_symbol, self.length, self.code_rate)

    def modulate(self, bits: Bits) -> ComplexArray:
        """Bits [users, info_bits] to symbols [users, length] of unit mean energy."""
        _expect_columns("bits", bits, self.info_bits)
        words = bits.astype(np.uint8, copy=False).reshape(-1, self._block.info_bits)
        if self.code_rate is not None:
            words = np.vstack(
                [self._encode(words[batch].astype(float)).astype(np.uint8) for batch in self._batches(words)]
            )
        labels = np.zeros((len(bits), self.blocks * self._block.symbols), np.uint8)
        for bit in np.moveaxis(words.reshape(*labels.shape, self.bits_per_symbol), -1, 0):
            labels += labels + bit
        return self._points[np.hstack([labels, labels[:, : self.length - labels.shape[1]]])]

    def demodulate(self, symbols: ComplexArray, noise_variance: ArrayLike) -> Bits:
        """Equalised symbols [users, length] to bits [users, info_bits].

        `noise_variance`, [users] or [users, length], is that of the complex noise and interference on an equalised
        symbol. Without a code it makes no difference.
        """
        _expect_columns("symbols", symbols, self.length)
        variance = _variance_of_each(noise_variance, symbols.shape)
        if self.code_rate is None:
            return np.array([_nearest_bits(row, self.bits_per_symbol) for row in symbols])
        used = self.blocks * self._block.symbols
        words = symbols[:, :used].reshape(-1, self._block.symbols)
        variance = variance[:, :used].reshape(words.shape)
        bits = [self._decode(words[batch], variance[batch]) for batch in self._batches(words)]
        return np.vstack(bits).reshape(len(symbols), self.info_bits)

    def _batches(self, words: NDArray[Any]) -> list[slice]:
        """The rows of `words`, each a codeword, in groups that Sionna handles in little memory."""
        size = max(_BATCH_BITS // self._block.info_bits, 1)
        return [slice(start, start + size) for start in range(0, len(words), size)]

    def _decode(self, words: ComplexArray, variance: RealArray) -> Bits:
        """Codewords [words, symbols], with the noise variance of each symbol, to their bits [words, bits]."""
        # Square QAM is two independent PAMs, which are far cheaper to demap. Sionna's PAM has unit energy.
        axes = np.sqrt(2) * np.stack([words.real, words.imag], axis=-1).reshape(len(words), -1)
        llrs = self._demapper(axes.astype(complex), 2 * np.clip(variance, *_NOISE_RANGE).repeat(2, axis=1))
        # The bits of a symbol alternate between its real and its imaginary part.
        llrs = llrs.reshape(-1, 2, self.bits_per_symbol // 2).swapaxes(1, 2).reshape(len(words), -1)
        return self._decoder(llrs.astype(np.float32)).astype(np.uint8)

    @functools.cached_property
    def _encoder(self) -> Any:
        """Sionna's 5G LDPC encoder for one codeword."""
        coded_bits = self._block.symbols * self.bits_per_symbol
        return backend.phy().fec.ldpc.LDPC5GEncoder(
            self._block.info_bits, coded_bits, num_bits_per_symbol=self.bits_per_symbol, precision="double"
        )

    @functools.cached_property
    def _encode(self) -> backend.Kernel:
        return backend.Kernel(self._encoder, _EAGER_FRAMES)

    @functools.cached_property
    def _points(self) -> ComplexArray:
        """Sionna's symbol for each label, whose most significant bit is sent first."""
        mapper = backend.phy().mapping.Mapper("qam", self.bits_per_symbol, precision="double")
        labels = np.arange(2**self.bits_per_symbol, dtype=np.uint8)
        bits = np.unpackbits(labels[:, None], axis=1)[:, -self.bits_per_symbol :]
        return backend.Kernel(mapper, eager_calls=1)(bits.astype(float))[:, 0]

    @functools.cached_property
    def _demapper(self) -> backend.Kernel:
        """Sionna's exact demapper for one axis of the QAM, from symbols to log-likelihood ratios."""
        demapper = backend.phy().mapping.Demapper("app", "pam", self.bits_per_symbol // 2, precision="double")
        return backend.Kernel(demapper, _EAGER_FRAMES)

    @functools.cached_property
    def _decoder(self) -> backend.Kernel:
        """Sionna's belief-propagation decoder for the encoder's code."""
        code = self._encoder
        # Pruning drops the parity bits that are not sent. Where there are none, Sionna before 2.1 drops the whole code.
        unsent = code.n_ldpc - (code.k_ldpc - code.k) - 2 * code.z - code.n
        decoder = backend.phy().fec.ldpc.LDPC5GDecoder(
            code, num_iter=_DECODER_ITERATIONS, prune_pcm=bool(unsent), precision="single"
        )
        return backend.Kernel(decoder, eager_calls=4)


@functools.lru_cache(maxsize=16)
def get_modem(bits_per_symbol: int, length: int, code_rate: float | None = None) -> Modem:
    """A shared `Modem`, so that its Sionna blocks are built and traced once."""
    return Modem(bits_per_symbol, length, code_rate)


def _nearest_bits(symbols: ComplexArray, bits_per_symbol: int) -> Bits:
    """The bits [length * bits_per_symbol] of the points nearest to `symbols` [length].

    On each axis of TS 38.211's QAM, bits b give the level s_0 (4 - s_1 (2 - s_2)) with s = 1 - 2 b, and likewise
    for other orders. So each bit is a sign, and folding the axis about it uncovers the next.
    """
    depth = bits_per_symbol // 2
    axes = np.array(symbols, complex).view(float)
    half_gap = math.sqrt(1.5 / (2**bits_per_symbol - 1))
    pairs = np.empty((len(symbols), depth), np.uint16)  # the bit of the real part, then that of the imaginary part
    for level in range(depth):
        if level:
            np.subtract(half_gap * 2 ** (depth - level), np.abs(axes, out=axes), out=axes)
        pairs[:, level] = (axes < 0).view(np.uint16)
    return pairs.view(np.uint8).ravel()


def _variance_of_each(noise_variance: ArrayLike, shape: tuple[int, ...]) -> RealArray:
    """One number, [users] or [users, length], as [users, length]."""
    variance = np.asarray(noise_variance, float)
    try:
        return np.broadcast_to(variance[:, None] if variance.ndim == 1 else variance, shape)
    except ValueError:
        raise InputError(
            f"noise_variance should have the shape [users] or [users, length] = {shape} (got {variance.shape})."
        ) from None


def _expect_columns(name: str, array: NDArray[Any], columns: int) -> None:
    """Refuse an array that is not [users, columns]."""
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(f"{name} should have the shape [users, {columns}] (got {array.shape}).")
