"""Opening an existing `arrays.h5`, and deciding whether a run may extend it."""

import contextlib
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isacsim.common.errors import InputError
from isacsim.results.lock import keep_writers_out

Shapes = Mapping[str, tuple[int, ...]]  # of one row, by the name of its data set

HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError)  # what h5py makes of the library's errors

_MOVE_IT = "move it out of the folder, and the run computes the arrays again"


def open_shared(path: Path, mode: str) -> Any:
    """Open an `h5py.File` such that other processes may still read it, but not write to it."""
    import h5py

    try:
        file = h5py.File(path, mode, locking="best-effort" if sys.platform == "win32" else False, rdcc_nbytes=0)
    except HDF5_ERRORS as error:
        raise InputError(
            f"Cannot open {path}, so it is left as it is. Close it wherever it is open. If it is damaged, {_MOVE_IT}. "
            f"({error})"
        ) from None
    if not keep_writers_out(file.id.get_vfd_handle()):
        file.close()
        raise InputError(f"Another program has {path} open for writing. Close it there, and run again.")
    return file


def is_extensible(path: Path, shapes: Shapes, rows: int) -> bool:
    """Whether the file can be extended in place. If a kill has damaged its chunk index, it must be copied instead.

    Raises an `InputError` if either would lose something: one of its first `rows`, or what a user has added.
    """
    with open_shared(path, "r") as file:
        try:
            datasets = _our_datasets(file, shapes)
            if all(map(_has_intact_index, datasets)):
                return True
            if _has_additions(file, shapes):
                raise ValueError("its index is damaged, and a repair could lose what was added to the file")
            for dataset in datasets:
                _read_chunks(dataset, min(rows, len(dataset)))
        except HDF5_ERRORS as error:
            raise InputError(f"Cannot extend {path}: {error}. It is left as it is; {_MOVE_IT}.") from None
    return False


def _our_datasets(file: Any, shapes: Shapes) -> list[Any]:
    """The data sets of `shapes` that the file still has. Raises a `ValueError` if one was replaced, or all deleted."""
    import h5py

    datasets = []
    for name in (name for name in file if name in shapes):
        dataset = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        is_ours = isinstance(dataset, h5py.Dataset) and dataset.dtype == complex and dataset.chunks
        if not (is_ours and dataset.shape[1:] == shapes[name] and dataset.maxshape[0] is None):  # type: ignore[union-attr]
            raise ValueError(f"its {name} is not the data set that a run wrote")
        datasets.append(dataset)
    if not datasets:
        raise ValueError("it has none of the data sets that a run writes")
    return datasets


def _has_intact_index(dataset: Any) -> bool:
    """Whether a data set's chunk index lists just the chunks that its shape needs, and the last of them is readable."""
    needed = math.prod(math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    with contextlib.suppress(*HDF5_ERRORS):
        if needed:
            dataset[(-1,) * dataset.ndim]
        return dataset.id.get_num_chunks() == needed
    return False


def _has_additions(file: Any, shapes: Shapes) -> bool:
    """Whether a user has added data sets, groups, attributes or a user block to the file."""
    if file.userblock_size or len(file.attrs) or set(file) - set(shapes):
        return True
    return any(set(file[name].attrs) - {"axes"} for name in file)


def _read_chunks(dataset: Any, rows: int) -> None:
    """Read the raw chunks of the first `rows`. That raises for a lost chunk, where an ordinary read would give NaN."""
    if dataset.size:
        for start in range(0, rows, dataset.chunks[0]):
            dataset.id.read_direct_chunk((start, *[0] * (dataset.ndim - 1)))
