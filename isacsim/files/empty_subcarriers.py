"""Finding the subcarriers that a file leaves empty, such as the guard bands and the centre of a measured response."""

import numpy as np
from numpy.typing import NDArray

from isacsim.common.numerals import as_runs
from isacsim.common.units import ComplexArray
from isacsim.files.axes import Reading
from isacsim.files.options import ReadOptions
from isacsim.files.selection import with_index
from isacsim.files.stored import Stored


def describe_empty_subcarriers(responses: ComplexArray, reading: Reading, stored: Stored, options: ReadOptions) -> str:
    """Which subcarriers are zero or NaN throughout, and the options that leave them out; "" if none or all are.

    `responses` is [draws, subcarriers, tx_antennas, users], and `stored` has had its real and imaginary parts joined.
    """
    if responses.shape[1] == 1:
        return ""
    is_filled = ((responses != 0) & ~np.isnan(responses)).any(axis=(0, 2, 3))
    if is_filled.all() or not is_filled.any():
        return ""
    empty, kept = np.flatnonzero(~is_filled), np.flatnonzero(is_filled)
    frame = f"set frame.subcarriers to {len(kept)}"
    if step := _comb_step(kept):
        frame += f" and multiply frame.spacing_khz by {step}"
    return (
        f"{len(empty)} of the {len(is_filled)} subcarriers are empty, so no user can be served on them: "
        f"{as_runs(empty.tolist())} (counting from 0). To leave them out, {_remedy(kept, reading, stored, options)}. "
        f"In a frame of several subcarriers, also {frame}."
    )


def _comb_step(kept: NDArray[np.intp]) -> int | None:
    """The distance between subcarriers that are evenly spaced, and not neighbours."""
    steps = set(np.diff(kept).tolist())
    return int(min(steps)) if len(kept) > 2 and len(steps) == 1 and steps != {1} else None


def _remedy(kept: NDArray[np.intp], reading: Reading, stored: Stored, options: ReadOptions) -> str:
    """Advice for the user: the options that read only the subcarriers with the indices `kept`."""
    names = _stored_names(reading, stored)
    if names.count("subcarrier") != 1 or "antenna" not in names:
        return "save the file without them"
    axis = names.index("subcarrier")
    columns = kept
    if axis == len(names) - 1 and (stored.full_shape or stored.shape)[-1] > 1:  # the index comes before the joining
        if options.complex_parts == "interleaved":
            columns = np.column_stack([2 * kept, 2 * kept + 1]).ravel()
        elif options.complex_parts == "halves":
            columns = np.concatenate([kept, kept + stored.shape[-1]])
    remedy = f"give --variable '{with_index(stored.name, ':,' * axis + _index_text(columns))}'"
    if reading.shape != stored.shape:  # an indexed array has lost the axes of length 1 that a preset counts
        remedy += f" --axes {','.join(names)}"
        if reading.is_y_hx and "user" not in names:
            remedy += " --layout users-by-antennas"
    return remedy


def _stored_names(reading: Reading, stored: Stored) -> list[str]:
    """A name for each axis of the stored array. The reading may have other axes of length 1."""
    if reading.shape == stored.shape:
        return list(reading.names)
    long_axes = iter(name for name, length in zip(reading.names, reading.shape, strict=True) if length > 1)
    return [next(long_axes) if length > 1 else "-" for length in stored.shape]


def _index_text(numbers: NDArray[np.intp]) -> str:
    """Ascending indices in the syntax of `--variable`, such as "0:64:2" or "[6:32,33:59]"."""
    if step := _comb_step(numbers):
        return f"{numbers[0]}:{numbers[-1] + 1}:{step}"
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    ranges = [f"{run[0]}:{run[-1] + 1}" for run in runs]
    return ranges[0] if len(ranges) == 1 else f"[{','.join(ranges)}]"
