"""The text format that Octave's `save` writes by default, even under a .mat name.

Each variable is a `# name:` line, more `# key: value` lines, then its numbers. The members of a struct or cell
follow it as variables of their own.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from isacsim.files.stored import Stored, join_parts

_KEY = re.compile(r"^# (\w+): *(.*)$", re.MULTILINE)


def is_octave_text(text: str) -> bool:
    return re.search(r"^# name: .+\n# type: ", text[:1000], re.MULTILINE) is not None


def octave_arrays(text: str) -> list[Stored]:
    if not text.endswith("\n"):
        raise ValueError("the last line is not complete")
    blocks = iter(re.split(r"^(?=# name: )", text, flags=re.MULTILINE)[1:])
    return [array for block in blocks for array in _variable(_keys(block)["name"], block, blocks)]


def _keys(block: str) -> dict[str, str]:
    return dict(_KEY.findall(block))


def _variable(name: str, block: str, following: Iterator[str]) -> Iterator[Stored]:
    """The arrays of one variable. Its members, if it has any, are taken from `following`."""
    keys = _keys(block)
    octave_type = keys["type"].removeprefix("global ")
    lines = [line for line in block.splitlines() if line.strip() and not line.startswith("#")]
    if "ndims" in keys:
        shape = tuple(map(int, lines.pop(0).split()))
    else:
        shape = (int(keys.get("rows", 1)), int(keys.get("columns", 1)))

    if octave_type == "cell":
        for number in range(1, math.prod(shape) + 1):
            yield from _variable(f"{name}{{{number}}}", next(following), following)
    elif octave_type in ("scalar struct", "struct"):
        for _ in range(int(keys["length"])):
            member = next(following)
            field = _keys(member)["name"]
            if octave_type == "scalar struct":
                yield from _variable(f"{name}.{field}", member, following)
            else:  # each field of a struct array is saved as a cell
                for number in range(1, math.prod(shape) + 1):
                    yield from _variable(f"{name}({number}).{field}", next(following), following)
    elif octave_type.endswith(("matrix", "scalar")) and not re.search("bool|null|permutation", octave_type):
        is_complex = "complex" in octave_type

        def load() -> np.ndarray:
            return _numbers(" ".join(lines), octave_type, shape, by_column="ndims" in keys)

        yield Stored(name, shape, "complex" if is_complex else "real", load, "last")


def _numbers(text: str, octave_type: str, shape: tuple[int, ...], *, by_column: bool) -> np.ndarray:
    """A dense array from a variable's text. A sparse one is stored as row, column, value; a diagonal one as values."""
    values = np.array(re.sub("[(),]", " ", text).replace("NA", "NaN").split(), dtype=float)
    is_sparse, is_complex = "sparse" in octave_type, "complex" in octave_type
    entries = values.reshape(-1, 2 * is_sparse + 1 + is_complex)
    values = join_parts(entries[:, -2], entries[:, -1]) if is_complex else entries[:, -1]
    if not is_sparse and "diagonal" not in octave_type:
        return values.reshape(shape, order="F" if by_column else "C")
    rows, columns = entries[:, :2].T.astype(int) - 1 if is_sparse else np.diag_indices(min(shape))
    dense = np.zeros(shape, values.dtype)
    dense[rows, columns] = values
    return dense
