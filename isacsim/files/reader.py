"""Reading a channel file: find its arrays, choose one, check it, and put it in our convention."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.common.checked import Checked, Decibels
from isacsim.common.errors import InputError, SettingsError, warn
from isacsim.common.units import ComplexArray, from_db
from isacsim.files.axes import Reading, named_reading
from isacsim.files.empty_subcarriers import describe_empty_subcarriers
from isacsim.files.formats import read_array
from isacsim.files.guesses import guess, is_deepmimo_response, of_sizes, offer
from isacsim.files.options import ReadOptions, spelled_axes
from isacsim.files.selection import with_parts_joined
from isacsim.files.stored import Stored, counted, shape_text

_SPELLING = "(Python and TOML use the same option names, with underscores.)"
_DEEPMIMO_SCALE = (
    "DeepMIMO divides the power of its OFDM channels by its FFT size, so these are too weak by 10 log10 of that size. "
    "Give --gain-db 27.09 for its default of 512 subcarriers, or 18.06 for 64: the size counts all of its subcarriers, "
    "not only those that were saved."
)


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """The channels in a file.

    `responses` is [draws, subcarriers, tx_antennas, users], and user k receives h_k^H x. `description` is one line
    that gives the variable, its stored shape, the shape used and the convention. `ambiguities` are warnings about that
    reading. `faults` names an entry that is not finite for each of `draws` that has one. `sample` is some of the
    entries as they were stored. `is_wideband` says that the subcarriers are a frame's; otherwise each is a draw.
    `empty_subcarriers` names those that hold nothing, with the remedy. `is_deepmimo` marks DeepMIMO's OFDM channels.
    """

    path: Path
    responses: ComplexArray
    description: str
    ambiguities: list[str]
    faults: dict[int, str]
    sample: np.ndarray
    is_wideband: bool = False
    empty_subcarriers: str = ""
    is_deepmimo: bool = False

    @property
    def draws(self) -> ComplexArray:
        """The channels, unchecked: `responses` if wideband, or else [draws * subcarriers, tx_antennas, users]."""
        return self.responses if self.is_wideband else self.responses.reshape(-1, *self.responses.shape[2:])

    def draw(self, index: int) -> ComplexArray:
        """One of `draws`, which count from 0."""
        count = len(self.draws)
        if isinstance(index, bool) or not isinstance(index, int | np.integer) or not 0 <= index < count:
            allowed = "0" if count == 1 else f"a whole number from 0 to {count - 1}"
            raise InputError(f"{self.path} holds {counted(count, 'draw')}, so --draw must be {allowed} (got {index}).")
        self.check_finite(range(index, index + 1))
        return self.draws[index].copy()

    def check_finite(self, used: range) -> None:
        """Refuse if one of these draws has a NaN or infinite entry."""
        if bad := [index for index in self.faults if index in used]:
            where = f" It is in draw {bad[0]}." if len(self.draws) > 1 else ""
            message = f"{self.faults[bad[0]]}.{where} Every entry must be a finite number. {self.empty_subcarriers}"
            raise InputError(_about(self.path, message.rstrip()))

    def warn_of_reading(self, gain_db: float) -> None:
        """Warn of anything that may make `draws` another channel than was meant, given the `gain_db` to be applied."""
        notes = list(self.ambiguities)
        if self.is_deepmimo and gain_db == 0:
            notes.append(_DEEPMIMO_SCALE)
        if self.empty_subcarriers:
            notes.append(self.empty_subcarriers)
        if (subcarriers := self.responses.shape[1]) > 1 and not self.is_wideband:
            notes.append(
                f"the channel is narrowband, so each of the {subcarriers} subcarriers is read as a draw. "
                "To say that this is meant, name that axis draw."
            )
        for note in notes:
            warn(_about(self.path, note))


@dataclass(frozen=True)
class _Gain(Checked):
    """Checks the gain that `load_channel` is given, as a scenario would."""

    gain_db: Decibels


def load_channel(
    path: str | os.PathLike[str],
    *,
    draw: int | None = 0,
    variable: str | None = None,
    layout: str | None = None,
    draw_axis: str | None = None,
    complex_parts: str | None = None,
    axes: str | None = None,
    gain_db: float = 0.0,
) -> ComplexArray:
    """Read a channel from a NumPy, MATLAB, HDF5, NetCDF or text file.

    An option is needed only where the file is ambiguous; the error or the warning then says which.

    Args:
        path: The file. Its format is recognised from its content.
        draw: Which channel realisation to read, counted from 0. None reads all.
        variable: The array to read: `H`, `results.H`, `runs{2}.H`, `runs{:}.H` (all of them, stacked), `H[:,0,:]` (an
            index) or `Hr,Hi` (real and imaginary parts).
        layout: "antennas-by-users" if column k is h_k and user k receives h_k^H x. "users-by-antennas" for the H of y =
            Hx, which is conjugated and transposed.
        draw_axis: "first" or "last": the axis of a 3-D array that holds the draws.
        complex_parts: How the last axis of a real array holds complex numbers: "interleaved" (re, im, re, im...),
            "halves" (all real parts first) or "none" (the channel is real).
        axes: A name for each axis, as in "user,-,-,antenna,path,draw": antenna, user, draw, subcarrier (read as draws),
            path (summed) or - (length 1). user before antenna is the H of y = Hx. Or one of "sionna-cir",
            "sionna-ofdm", "deepmimo" and "quadriga".
        gain_db: A power gain on every entry in dB, for a file saved without its path loss or with DeepMIMO's scaling.

    Returns:
        The complex channel [tx_antennas, users], whose user k receives h_k^H x. With `draw=None`, [draws, tx_antennas,
            users].

    Raises:
        InputError: If the file cannot be read, is ambiguous, or has an entry that is not finite.
    """
    gain_db = _Gain(gain_db).gain_db
    amplitude = float(np.sqrt(from_db(gain_db)))
    file = read_channel_file(
        path, variable=variable, layout=layout, draw_axis=draw_axis, complex_parts=complex_parts, axes=axes
    )
    file.warn_of_reading(gain_db)
    if draw is not None:
        return amplitude * file.draw(draw)
    file.check_finite(range(len(file.draws)))
    return file.draws if amplitude == 1 else amplitude * file.draws


def read_channel_file(
    path: str | os.PathLike[str], sizes: tuple[int, int] | None = None, subcarriers: int = 1, **given: Any
) -> ChannelFile:
    """Read every draw, with the options of `load_channel`.

    `sizes` is (tx_antennas, users), if a scenario says, and `subcarriers` are those of its frame.
    """
    path = Path(os.path.expanduser(path))
    try:
        options = ReadOptions(**given | {"variable": given.get("variable") or None})
    except SettingsError as error:
        faults = (f"--{key.replace('_', '-')}: {message}" for key, message in error.faults)
        raise InputError("\n".join([*faults, _SPELLING])) from None
    try:
        original = read_array(path, options)
        stored = with_parts_joined(original, options.complex_parts)
        reading, ambiguities = _reading(stored, options, sizes, subcarriers)
    except InputError as error:
        raise type(error)(_about(path, str(error))) from None
    array = stored.load()
    responses = reading.responses(array)
    description = f"{path.name}: {_describe(original, reading, responses, options)}"
    if sizes and reading.matrix != sizes:
        raise InputError(_other_sizes(stored, options, sizes, subcarriers, description))
    empty = describe_empty_subcarriers(responses, reading, stored, options)
    is_wideband = subcarriers > 1 and reading.size("subcarrier") > 1
    if is_wideband and reading.size("subcarrier") != subcarriers:
        raise InputError(_other_band(reading, subcarriers, f"{description}. {empty}".rstrip(". ")))
    not_finite = _faults(stored, reading, array, is_wideband)
    return ChannelFile(
        path,
        responses,
        description,
        ambiguities,
        not_finite,
        array.flat[:1000],
        is_wideband,
        empty_subcarriers=empty,
        is_deepmimo=is_deepmimo_response(reading, stored),
    )


def _about(path: Path, message: str) -> str:
    """A message about a file. One that names a flag also says how Python and TOML spell it."""
    return f"{path}: {message} {_SPELLING}" if " --" in message else f"{path}: {message}"


def _reading(
    stored: Stored, options: ReadOptions, sizes: tuple[int, int] | None, subcarriers: int
) -> tuple[Reading, list[str]]:
    """By `--axes`, else by the axes that the file names, else by the shape. Also returns the warnings."""
    reading, ambiguities = None, []
    if options.axes:
        reading = _agreed(options.axes, stored, options)
    elif stored.axes:
        try:
            reading = _agreed(spelled_axes(stored.axes), stored, options)
        except ValueError as error:
            ambiguities.append(f"the axes that the file names, {stored.axes!r}, are not used: {error}")
    if reading is None:
        reading, alternatives = guess(stored, options, sizes, subcarriers)
        if not options.draw_axis and (as_band := reading.with_subcarriers(subcarriers)) is not reading:
            alternatives = [as_band, *alternatives]
        if alternatives:
            square = " square," if reading.size("antenna") == reading.size("user") > 1 else ""
            choices = offer([reading, *alternatives], stored, options, subcarriers)
            ambiguities.append(
                f"{stored.label} is {shape_text(stored.shape)},{square} which can be read in several ways. The first "
                f"of these is used; give the one you mean: {choices}."
            )
    if (end := options.draw_axis) and not {"draw", "subcarrier"} & set(reading.names):
        length = (1, *stored.shape)[-1] if end == "last" else (*stored.shape, 1)[0]
        if length > 1 and not (end == "last" and stored.drops_last_ones and not options.axes):
            ambiguities.append(
                f"--draw-axis has no effect, as {stored.label} ({shape_text(stored.shape)}) is read as one channel "
                f"({reading}). Leave it out, and if an axis does hold draws, name it draw in --axes."
            )
    if subcarriers > 1 and reading.size("path") > 1 and reading.size("subcarrier") == 1:
        ambiguities.append(
            "the paths come without their delays, so their sum is the channel on every subcarrier. "
            "For a channel that changes over the band, save its frequency response."
        )
    return reading, ambiguities


def _agreed(axes: str, stored: Stored, options: ReadOptions) -> Reading:
    """The reading that `axes` names. Raises `InputError` if `layout` or `draw_axis` contradicts it."""
    reading = named_reading(axes, stored, options)
    for flag, other in (("layout", "draw_axis"), ("draw_axis", "layout")):
        if not reading.agrees_with(replace(options, **{other: None})):
            option = f"--{flag.replace('_', '-')}"
            raise InputError(f"{option} {getattr(options, flag)} contradicts the axes {axes}. Leave out {option}.")
    return reading


def _other_sizes(
    stored: Stored, options: ReadOptions, sizes: tuple[int, int], subcarriers: int, description: str
) -> str:
    """The error for a file whose antennas and users are not the scenario's `sizes`, with any reading that would fit."""
    free = replace(options, layout=None, draw_axis=None)
    cure = "Change the scenario, or check the options under [channel]."
    if readings := [reading.with_subcarriers(subcarriers) for reading in of_sizes(stored, free, sizes)]:
        instead = " leave out `layout` and `draw_axis` and" if free != options else ""
        cure = f"Change the scenario, or{instead} give {offer(readings, stored, free, subcarriers)}. {_SPELLING}"
    return (
        f"The scenario has {counted(sizes[0], 'transmit antenna')} and {counted(sizes[1], 'user')}, "
        f"but its channel file has another shape. {description}. {cure}"
    )


def _other_band(reading: Reading, subcarriers: int, description: str) -> str:
    """The error for a file whose number of subcarriers is not the frame's."""
    stored = reading.size("subcarrier")
    flat = reading.renamed({axis: "draw" for axis, name in enumerate(reading.names) if name == "subcarrier"})
    part = f" pick {subcarriers} neighbours with an index in `variable`," if stored > subcarriers else ""
    return (
        f"The frame has {subcarriers} subcarriers, but its channel file has {stored}. {description}. Set "
        f"frame.subcarriers to {stored},{part} or read each as a flat draw with --axes {flat.axes}. {_SPELLING}"
    )


def _faults(stored: Stored, reading: Reading, array: np.ndarray, is_wideband: bool) -> dict[int, str]:
    """The first entry that is not finite in each draw, by its place in the stored array."""
    finite = np.isfinite(array)
    if finite.all():
        return {}
    places = np.where(finite, array.size, np.arange(array.size).reshape(array.shape))
    faults = {}
    for draw, first in enumerate(reading.grouped(places).min(axis=(1, 2, 3, 4) if is_wideband else (2, 3, 4)).flat):
        if first < array.size:
            index = tuple(map(int, np.unravel_index(first, array.shape)))
            place = f"row {index[0] + 1}, column {index[1] + 1}" if array.ndim == 2 else "counting from 0"
            kind = "NaN" if np.isnan(array[index]) else "infinite"
            faults[draw] = f"entry {list(index)} ({place}) of {stored.label} is {kind}"
    return faults


def _describe(stored: Stored, reading: Reading, responses: ComplexArray, options: ReadOptions) -> str:
    """One line that tells the user how the array was stored and how it was read."""
    count, subcarriers, antennas, users = responses.shape
    source = f"variable {stored.name}, " if stored.name else ""
    numbers = "complex" if responses.imag.any() else "real"
    if options.complex_parts in ("interleaved", "halves"):
        numbers = f"real and imaginary parts, {options.complex_parts}"
    each = f"{counted(count, 'draw')} of " if count > 1 else ""
    if subcarriers > 1:
        each += f"{subcarriers} subcarriers of "
    paths = f", {reading.size('path')} paths summed" if reading.size("path") > 1 else ""
    axes = f" with axes {','.join(reading.names)}" if len(reading.names) > 2 else ""
    convention = (
        "users-by-antennas: y = Hx, so conjugated and transposed"
        if reading.is_y_hx
        else "antennas-by-users: user k receives h_k^H x"
    )
    return (
        f"{source}stored as {shape_text(stored.shape)} ({numbers}){axes}, read as {each}{antennas}x{users} "
        f"({counted(antennas, 'antenna')}, {counted(users, 'user')}{paths}); {convention}"
    )
