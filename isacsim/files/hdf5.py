"""HDF5: plain files, MATLAB version 7.3, and Octave's `-hdf5`. The last two store their axes in reverse."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.common.errors import InputError
from isacsim.files.stored import Stored, check_fits, join_parts, kind_of, unread

_MATLAB_NUMBERS = ("double", "single", "int", "uint")


@contextlib.contextmanager
def hdf5_arrays(path: Path, *, is_matlab: bool) -> Iterator[list[Stored]]:
    with _open(path) as file:
        yield list(_walk("", file, is_matlab, ()))


def _open(path: Path) -> Any:
    """Open an HDF5 file for reading, trying in turn the locking modes that work while a program is writing it."""
    import h5py

    errors = []
    for mode in ({"locking": False}, {}, {"locking": True}, {"locking": False, "swmr": True}):
        try:
            return h5py.File(path, "r", **mode)
        except OSError as error:
            errors.append(error)
            if "truncated" in str(error):  # SWMR mode would read the missing part as zeros
                break
    if "already open for write" in str(errors[0]):
        raise InputError(
            "a program is writing the file, or was killed while it did. Close it there, or run h5clear -s."
        )
    raise errors[0]


def _walk(name: str, node: Any, is_matlab: bool, parents: tuple[Any, ...]) -> Iterator[Stored]:
    """Every numeric array at or below an HDF5 node, named as in MATLAB. `parents` are the nodes above it."""
    import h5py

    if node in parents:  # links may form a loop
        return
    matlab_class = np.bytes_(node.attrs.get("MATLAB_class", "")).decode()
    is_matlab = is_matlab or bool(matlab_class)
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        yield from _octave_variable(name, node, parents)
    elif "MATLAB_sparse" in node.attrs:
        yield from _sparse(name, node)
    elif isinstance(node, h5py.Group):
        for key, child in _children(node):
            if is_matlab and _holds_references(child) and "MATLAB_class" not in child.attrs:  # a struct array
                for number, target in _targets(child):
                    yield from _walk(f"{name}({number}).{key}", target, True, (*parents, node))
            else:
                yield from _walk(f"{name}.{key}" if name else key, child, is_matlab, (*parents, node))
    elif matlab_class == "cell" and _holds_references(node):
        for number, target in _targets(node):
            yield from _walk(f"{name}{{{number}}}", target, True, (*parents, node))
    elif isinstance(node, h5py.Dataset) and node.shape is not None and "MATLAB_empty" not in node.attrs:
        kind = kind_of(node.dtype)
        if kind and is_matlab and (matlab_class or "double").startswith(_MATLAB_NUMBERS):
            yield Stored(name, node.shape[::-1], kind, lambda: np.asarray(node).T, "last")
        elif kind and not is_matlab:
            yield Stored(name, node.shape, kind, lambda: np.asarray(node), "first", axes=_axes_attribute(node))


def _axes_attribute(dataset: Any) -> str | None:
    """One string, or a list of them."""
    values = np.ravel(dataset.attrs.get("axes", [])).tolist()
    names = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in values]
    return ",".join(name for name in names if isinstance(name, str)) or None


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    """The members of a group, without MATLAB's bookkeeping and links that lead nowhere or to other files."""
    import h5py

    for key in group:
        link = group.get(key, getlink=True)
        if key in ("#refs#", "#subsystem#") or isinstance(link, h5py.ExternalLink):
            continue
        if isinstance(link, h5py.HardLink) or group.get(key) is not None:
            yield key, group[key]


def _holds_references(node: Any) -> bool:
    import h5py

    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _targets(references: Any) -> Iterator[tuple[int, Any]]:
    """What a cell or struct array points to, numbered from 1 in MATLAB's order."""
    check_fits(references.name, references.shape)
    file = references.file
    return enumerate((file[reference] for reference in references[()].flat), start=1)


def _sparse(name: str, group: Any) -> Iterator[Stored]:
    """A MATLAB sparse matrix, stored as compressed columns: `ir` has the row indices and `jc` each column's start."""
    if "data" not in group or not (kind := kind_of(group["data"].dtype)):
        return
    shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)

    def load() -> np.ndarray:
        data = group["data"][()]
        values = join_parts(data["real"], data["imag"]) if data.dtype.names else data
        dense = np.zeros(shape, values.dtype)
        dense[group["ir"][()], np.repeat(np.arange(shape[1]), np.diff(group["jc"][()].astype(int)))] = values
        return dense

    yield Stored(name, shape, kind, load, "last")


def _octave_variable(name: str, group: Any, parents: tuple[Any, ...]) -> Iterator[Stored]:
    """The arrays of an Octave variable, a group of `type` and `value`. A cell's members are `_0`, `_1` and so on."""
    octave_type, value = group["type"][()].decode(), group["value"]
    if "OCTAVE_EMPTY_MATRIX" in group.attrs or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return
    if octave_type == "cell":
        for key, child in _children(value):
            if key != "dims":
                yield from _walk(f"{name}{{{int(key[1:]) + 1}}}", child, True, (*parents, group))
    elif "sparse" in octave_type:
        yield unread(name, (), f"{name} is sparse. Save it again with save('-v7', 'channel.mat', 'H').")
    elif octave_type.endswith(("matrix", "scalar", "struct")) and "bool" not in octave_type:
        yield from _walk(name, value, True, (*parents, group))
