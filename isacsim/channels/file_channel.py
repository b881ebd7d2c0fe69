"""The channel model that takes its draws from a file."""

import functools
import hashlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.channels.model import IN_A_RUN, ChannelModel, Layout, over_band, without_users
from isacsim.channels.pinned_file import PinnedFile
from isacsim.common.checked import Checked, Decibels, Positive
from isacsim.common.errors import warn
from isacsim.common.units import ComplexArray, from_db
from isacsim.files.formats import read_array, version_of
from isacsim.files.guesses import UnclearAxesError
from isacsim.files.options import Axes, ComplexParts, DrawAxis, MatrixLayout, ReadOptions
from isacsim.files.reader import ChannelFile, read_channel_file
from isacsim.files.stored import counted


@dataclass(frozen=True)
class FileChannel(Checked, PinnedFile, ChannelModel):
    """Channels read from a file. Trial t uses draw t, starting again from draw 0 when the draws run out.

    Where the options leave the axes ambiguous, the scenario's numbers of antennas and users decide. An OFDM frame takes
    its frequency response from a `subcarrier` axis of the same length; a file without one is frequency-flat.

    Args:
        path: A NumPy, MATLAB, HDF5, NetCDF or text file.
        variable: The array to read, if the file has several; see `load_channel`.
        layout: "antennas-by-users" if user k receives h_k^H x, or "users-by-antennas" for the H of y = Hx.
        draw_axis: "first" or "last": the axis of a 3-D array that holds the draws.
        complex_parts: How a real array holds complex numbers: "interleaved", "halves" or "none".
        carrier_ghz: The scenario's carrier frequency in GHz. It does not change the draws.
        gain_db: A power gain on every entry in dB, for a file saved without its path loss or with DeepMIMO's scaling.
        axes: A name for each axis, as in "draw,subcarrier,antenna,user", or a tool's preset; see `load_channel`.

    Example:
        >>> import isacsim
        >>> channel = isacsim.FileChannel("channels.mat", variable="H", layout="users-by-antennas")
    """

    path: Path
    variable: str | None = None
    layout: MatrixLayout | None = None
    draw_axis: DrawAxis | None = None
    complex_parts: ComplexParts | None = None
    carrier_ghz: Positive = 3.5
    gain_db: Decibels = 0.0
    axes: Axes | None = None

    def draw(self, layout: Layout, rng: np.random.Generator) -> ComplexArray:
        """The file's draw for this trial, [tx_antennas, users] or [subcarriers, tx_antennas, users].

        Args:
            layout: The trial number, and the sizes that the draw must have.
            rng: Not used.
        """
        if not layout.users:
            return without_users(layout)
        file = self._file(layout)
        if not IN_A_RUN.get():  # in a run, `check` has given these warnings
            file.warn_of_reading(self.gain_db)
        return over_band(file.draw(layout.trial % len(file.draws)) * np.sqrt(from_db(self.gain_db)), layout)

    def check(self, layout: Layout, trials: int) -> None:
        """Read the file, reject a wrong shape or entries that are not finite, and warn if draws will be reused.

        Args:
            layout: The transmit array, the users and the OFDM numerology.
            trials: The number of trials in the run.
        """
        if not layout.users:
            return
        file = self._file(layout)
        file.warn_of_reading(self.gain_db)
        file.check_finite(range(trials))
        placed = {key: None for user in layout.users for key, value in vars(user).items() if value is not None}
        if placed:
            warn(f"A user's {' or '.join(placed)} has no effect: the channel file holds the whole channel.")
        count = len(file.draws)
        if count < trials:
            warn(
                f"{self.path} holds {counted(count, 'draw')}, fewer than the {trials} trials, so the draws are "
                "reused in turn. Trials that share a draw differ only in their symbols, target and noise."
            )

    def fingerprint(self) -> str:
        """A SHA-256 of the draws, before `gain_db`. It changes with their values or shape, not with the format."""
        return _fingerprint(*self._version(), **self._options())

    def _file(self, layout: Layout) -> ChannelFile:
        return _read(*self._version(), (layout.array.size, len(layout.users)), layout.subcarriers, **self._options())

    def _options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) or None for field in fields(ReadOptions)}

    def _version(self) -> tuple[Path, tuple[int, ...]]:
        path = self._pinned_path(self.path)
        return path, version_of(path)

    def _given_path(self) -> Path:
        return self.path

    def _digest(self, path: Path) -> str:
        return _fingerprint(path, version_of(path), **self._options())


@functools.lru_cache(maxsize=4)
def _read(
    path: Path, version: tuple[int, ...], sizes: tuple[int, int], subcarriers: int, **options: Any
) -> ChannelFile:
    """Read once per process and `version` of the file. The model stays small, as it is sent to every worker."""
    return read_channel_file(path, sizes, subcarriers, **options)


@functools.lru_cache(maxsize=64)
def _fingerprint(path: Path, version: tuple[int, ...], **options: Any) -> str:
    try:
        draws = read_channel_file(path, **options).draws
    except UnclearAxesError:  # a scenario's sizes may yet decide, so the array counts as it is stored
        draws = read_array(path, ReadOptions(**options)).load()
    digest = hashlib.sha256(repr(draws.shape).encode())
    for matrix in draws:
        digest.update((matrix + 0j).astype("<c16").tobytes())  # adding zero turns -0.0 into 0.0
    return digest.hexdigest()
