"""MAT-files up to version 7, with the arrays inside structs and cells named as MATLAB names them."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from isacsim.common.errors import InputError
from isacsim.files.matlab_tags import split_variables
from isacsim.files.stored import Stored, check_bytes, check_fits, kind_of, to_dense, unread


def matlab_arrays(path: Path, variable: str | None) -> list[Stored]:
    """The numeric arrays in the file. If `variable` names some that are there, the others are not unpacked."""
    import scipy.io

    check_bytes("the file", path.stat().st_size)
    contents = path.read_bytes()
    if scipy.io.matlab.matfile_version(io.BytesIO(contents))[0] == 0:
        for name, shape, _ in scipy.io.whosmat(io.BytesIO(contents)):
            check_fits(name, shape)
        return list(_load(io.BytesIO(contents)))

    variables = split_variables(contents)
    roots = re.findall(r"(?:^|,)\s*([A-Za-z]\w*)", variable or "")
    arrays: list[Stored] = []
    for found in [found for found in variables if found.name in roots] or variables:
        try:
            arrays += _load(io.BytesIO(found.checked_file()))
        except InputError as too_large:
            arrays.append(unread(found.name, found.shape, str(too_large)))
    return arrays


def _load(file: IO[bytes]) -> Iterator[Stored]:
    """Every numeric array in a MAT-file, read with SciPy."""
    import scipy.io

    for name, value in scipy.io.loadmat(file).items():
        if not name.startswith("__"):
            yield from _walk(name, value)


def _walk(name: str, value: Any) -> Iterator[Stored]:
    """Every numeric array inside a MATLAB value, named like `runs{2}.H` or `runs(2).H`."""
    if hasattr(value, "toarray"):
        yield Stored(name, value.shape, kind_of(value.dtype) or "real", lambda: to_dense(value), "last")
    elif type(value) is not np.ndarray:  # a function handle or an object
        return
    elif value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), start=1):
            owner = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _walk(f"{owner}.{field}", record[field])
    elif value.dtype.hasobject:
        for number, cell in enumerate(value.ravel(order="F"), start=1):
            yield from _walk(f"{name}{{{number}}}", cell)
    elif kind_of(value.dtype):
        yield Stored.of(name, value, "last")
