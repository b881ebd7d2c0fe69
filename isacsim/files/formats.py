"""Telling a file's format from its first bytes, whatever its extension says, and loading one array from it."""

import contextlib
import os
import re
import struct
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from isacsim.common.errors import InputError
from isacsim.common.files import read_text
from isacsim.files.hdf5 import hdf5_arrays
from isacsim.files.matlab import matlab_arrays
from isacsim.files.netcdf import netcdf_arrays
from isacsim.files.numpy_files import npy_array, npz_arrays
from isacsim.files.octave_text import is_octave_text, octave_arrays
from isacsim.files.options import ReadOptions
from isacsim.files.selection import select
from isacsim.files.stored import Stored, check_bytes, shape_text
from isacsim.files.table import table_array

DAMAGED = "the file is cut short or damaged"
FORMATS = "Channels are read from .npy, .npz, .mat, .h5, NetCDF and delimited text."

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY_SUFFIXES = {".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc"}
_NOT_READ = {
    rb"Octave-1-": "this is Octave's own binary format. Save it again with save('-v7', 'channel.mat', 'H').",
    rb"\x1f\x8b": "this is a gzip file. Unpack it, or in Octave save it with save('-v7', 'channel.mat', 'H').",
    rb"\x80[\x02-\x05]": "this is a pickle, which could run code and is never loaded. Save the array with numpy.save.",
    rb"\xd0\xcf\x11\xe0": "this is an Excel workbook. Export the sheet as CSV.",
    rb"CDF\x05": "this is NetCDF's 64-bit data format. Convert it with `nccopy -k nc4`.",
    rb"version https://git-lfs": "this is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.",
}
# Python strings and numbers, per byte of text.
_TEXT_OVERHEAD = 20
_ATTEMPTS, _PAUSE_S = 6, 0.02


def read_array(path: Path, options: ReadOptions) -> Stored:
    """The chosen array, in memory. A file that changes meanwhile, as a run's does, is read again."""
    outcomes: list[Stored | InputError] = []
    for _ in range(_ATTEMPTS):
        before = version_of(path)
        try:
            outcomes = [_read_once(path, options)]
        except InputError as error:
            outcomes.append(error)
            time.sleep(_PAUSE_S * isinstance(error.__context__, OSError))  # HDF5 may be amid a flush
        if version_of(path) == before:
            break
    if isinstance(outcomes[0], InputError):
        raise outcomes[0]
    return outcomes[0]


def version_of(path: Path) -> tuple[int, ...]:
    """A value that changes when the file does, for use as a cache key. Empty if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read_once(path: Path, options: ReadOptions) -> Stored:
    """Open the file, choose its array and load it. A library's error on a damaged file becomes an `InputError`."""
    try:
        with _open_arrays(path, options) as arrays:
            stored = select(arrays, options)
            array = stored.read()
    except (InputError, ImportError):
        raise
    except MemoryError:
        raise InputError("the file is damaged, or too large for the memory that is free.") from None
    except Exception as error:  # on bad bytes, the libraries raise errors of almost any type
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{DAMAGED} ({detail}). Save or copy it again.") from None
    if array.size == 0:
        raise InputError(f"{stored.label} is empty ({shape_text(array.shape)}).")
    return replace(stored, shape=array.shape, load=lambda: array)


@contextlib.contextmanager
def _open_arrays(path: Path, options: ReadOptions) -> Iterator[list[Stored]]:
    """List the numeric arrays in a file. They can be loaded until the context ends."""
    head = _first_bytes(path)
    if head.startswith(b"\x93NUMPY"):
        yield [npy_array(path)]
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with npz_arrays(path) as arrays:
            yield arrays
    elif any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        with hdf5_arrays(path, is_matlab=head.startswith(b"MATLAB")) as arrays:
            yield arrays
    elif head.startswith((b"CDF\x01", b"CDF\x02")):
        yield list(netcdf_arrays(path))
    elif head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or _is_matlab_v4(head):
        yield matlab_arrays(path, options.variable)
    else:
        text = _as_text(path, head)
        yield octave_arrays(text) if is_octave_text(text) else [table_array(text, options)]


def _first_bytes(path: Path) -> bytes:
    """The start of the file, from which its format is recognised. Raises `InputError` if it is unreadable or empty."""
    try:
        if path.is_dir():
            raise InputError(f"this is a folder. Name one file in it. {FORMATS}")
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    if not head:
        raise InputError("the file is empty. Save or copy it again.")
    return head


def _is_matlab_v4(head: bytes) -> bool:
    """Version 4 has no signature. It starts with five integers: type, rows, columns, is complex, length of name."""
    headers = (struct.unpack_from(f"{order}5I", head) for order in "<>" if len(head) >= 20)
    return any(kind < 1100 and is_complex < 2 and 0 < length < 256 for kind, _, _, is_complex, length in headers)


def _as_text(path: Path, head: bytes) -> str:
    """The file as text, given its first bytes `head`. Raises `InputError` if it is binary or too large."""
    for signature, cure in _NOT_READ.items():
        if re.match(signature, head):
            raise InputError(cure)
    check_bytes("the text", path.stat().st_size * _TEXT_OVERHEAD)
    text = read_text(path).rstrip("\x1a")
    is_binary = re.search(r"[\x00-\x08\x0e-\x19]", text) or text.count("\ufffd") > len(text) // 4
    is_cut_signature = any(start.startswith(head[: len(start)]) for start in (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))
    if is_cut_signature or (is_binary and path.suffix.lower() in _BINARY_SUFFIXES):
        raise InputError(f"{DAMAGED}, or is not a {path.suffix} file. Save or copy it again.")
    if is_binary:
        raise InputError(f"the format is not known, or {DAMAGED}. {FORMATS}")
    return text
