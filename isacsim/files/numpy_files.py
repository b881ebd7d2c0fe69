"""NumPy's .npy and .npz. Headers are read first, and nothing is ever unpickled."""

import contextlib
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from isacsim.common.errors import InputError
from isacsim.files.stored import Stored, kind_of, to_dense, unread


def npy_array(path: Path) -> Stored:
    array = _describe("", lambda: path.open("rb"))
    if array is None:
        raise InputError("the array holds text, booleans or records. Save the channel as a complex array.")
    return array


@contextlib.contextmanager
def npz_arrays(path: Path) -> Iterator[list[Stored]]:
    """List the arrays in a .npz archive, which can be loaded until the context ends. Other zip files are rejected."""
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "[Content_Types].xml" in members or "content.xml" in members:
            raise InputError("this is a spreadsheet workbook. Export the sheet as CSV.")
        if any(member.endswith(".pkl") for member in members):
            raise InputError("this is a pickled PyTorch file, which is never loaded. Use numpy.save on tensor.numpy().")
        if members and not any(member.endswith(".npy") for member in members):
            raise InputError("this is a zip archive with no NumPy array in it. Unpack it, and name one file.")
        found = (
            _describe(member.removesuffix(".npy"), partial(archive.open, member))
            for member in members
            if member.endswith(".npy")
        )
        arrays = {array.name: array for array in found if array}
        is_sparse = "format.npy" in members and {"shape", "data"} <= arrays.keys()
        yield [_sparse(path, arrays["shape"])] if is_sparse else list(arrays.values())


def _describe(name: str, open_file: Callable[[], IO[bytes]]) -> Stored | None:
    """The array of one .npy stream, from its header alone; None if it is not numeric."""
    with open_file() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return unread(
            name,
            shape,
            f"{name or 'the array'} holds pickled Python objects, which could run code and are never loaded. "
            "Save the channel as a plain array: numpy.save(path, numpy.asarray(H, dtype=complex)).",
        )

    def load() -> np.ndarray:
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    kind = kind_of(dtype)
    return Stored(name, shape, kind, load, "first") if kind else None


def _sparse(path: Path, shape: Stored) -> Stored:
    """The matrix that `scipy.sparse.save_npz` spreads over several arrays."""
    import scipy.sparse

    return Stored("", tuple(shape.read().tolist()), "complex", lambda: to_dense(scipy.sparse.load_npz(path)), "first")
