"""What every format is reduced to: named arrays whose shapes are known before they are loaded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.files.options import DrawAxis
from isacsim.files.parts import pair_names

# "unread" is an array that may be the channel, but whose `load` refuses.
Kind = Literal["complex", "real", "unread"]

# The array as stored, and its complex128 copy.
_BYTES_PER_ENTRY = 32


@dataclass(frozen=True)
class Stored:
    """One numeric array in a file.

    `name` is empty where the format has no names. `shape` is as the program that saved the array shows it.
    `usual_draw_axis` is where users of the format keep their draws. `is_text` marks a delimited table, where real
    columns are a common way to write complex numbers. `axes` are the names that the file gives its axes.
    `member_axis` is where a stack of cells has its members. `full_shape` is `shape` with the axes of length 1 that
    stacking, an index or joining real and imaginary parts took out.
    """

    name: str
    shape: tuple[int, ...]
    kind: Kind
    load: Callable[[], np.ndarray]
    usual_draw_axis: DrawAxis | None
    is_text: bool = False
    axes: str | None = None
    member_axis: DrawAxis | None = None
    full_shape: tuple[int, ...] | None = None

    @classmethod
    def of(cls, name: str, array: np.ndarray, usual_draw_axis: DrawAxis | None, *, is_text: bool = False) -> "Stored":
        """An array that is already in memory."""
        return cls(name, array.shape, kind_of(array.dtype) or "real", lambda: array, usual_draw_axis, is_text)

    @property
    def label(self) -> str:
        return self.name or "the array"

    @property
    def drops_last_ones(self) -> bool:
        """Whether it comes from MATLAB, where 8x3x1 is saved as 8x3."""
        return self.usual_draw_axis == "last" or self.member_axis is not None

    def read(self) -> np.ndarray:
        """Load the array, unless it is too large. A record of real and imaginary parts becomes complex."""
        check_fits(self.label, self.shape)
        array = self.load()
        if array.dtype.names:
            ((real, imaginary),) = pair_names(array.dtype.names, short=True)
            return join_parts(array[array.dtype.names[real]], array[array.dtype.names[imaginary]])
        return array


def kind_of(dtype: np.dtype[Any]) -> Kind | None:
    """Whether `dtype` holds complex or real numbers; None for text, booleans and other records."""
    if dtype.names:
        return "complex" if len(dtype.names) == 2 and pair_names(dtype.names, short=True) else None
    if dtype.kind == "c":
        return "complex"
    return "real" if dtype.kind in "iuf" else None


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """real + j imaginary, in double precision."""
    joined = real.astype(np.complex128)
    joined.imag = imaginary
    return joined


def to_dense(sparse: Any) -> np.ndarray:
    """A SciPy sparse matrix as an array. Its indices are checked first, as damaged ones crash the interpreter."""
    if hasattr(sparse, "check_format"):
        sparse.check_format(full_check=True)
        if (np.diff(sparse.indptr) < 0).any():  # SciPy skips this where the last pointer is zero
            raise ValueError("the sparse indices are out of order")
    return sparse.toarray()


def unread(name: str, shape: tuple[int, ...], reason: str) -> Stored:
    """An array that is listed, but refused with `reason` if it is chosen."""

    def refuse() -> np.ndarray:
        raise InputError(reason)

    return Stored(name, shape, "unread", refuse, None)


def check_fits(label: str, shape: Sequence[int]) -> None:
    """Refuse an array that is too large for memory."""
    check_bytes(f"{label} ({shape_text(shape)})", math.prod(shape) * _BYTES_PER_ENTRY)


def check_bytes(label: str, needed: int) -> None:
    """Raise `InputError` if loading what `label` names would need more bytes than the memory limit."""
    # Asking for the limit reads system files, which adds up over the cells of a large workspace.
    if needed > 2**20 and needed > (limit := memory_limit_bytes()):
        raise InputError(
            f"{label} is too large for memory: loading it takes {needed / GIB:,.1f} GiB, and the limit here is "
            f"{limit / GIB:.1f} GiB. Save the draws you need to a smaller file."
        )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def shape_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "scalar"
