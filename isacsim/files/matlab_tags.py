"""Checking the structure of a version 5 to 7 MAT-file before SciPy reads it.

SciPy allocates whatever a nested array declares, and a damaged type tag crashes the interpreter. A file is a
header and a row of elements, each a tag (type, length) and a body. The body of a matrix is again a row of
elements: flags, shape, name, then the numbers or the matrices inside it.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from isacsim.files.stored import check_bytes, check_fits

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC, _FUNCTION, _OPAQUE = 1, 2, 4, 5, 15, 16, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800


@dataclass(frozen=True)
class Variable:
    """A top-level variable, still packed."""

    name: str
    shape: tuple[int, ...]
    header: bytes
    body: memoryview
    is_compressed: bool

    def checked_file(self) -> bytes:
        """A MAT-file of this variable alone. Raises InputError if it is too large, and ValueError if damaged."""
        order = _byte_order(self.header)
        check_fits(self.name, self.shape)
        matrix = self.body
        if self.is_compressed:
            _, length = struct.unpack(f"{order}2I", zlib.decompressobj().decompress(self.body, 8))
            check_bytes(self.name, 3 * length)
            inflater = zlib.decompressobj()
            matrix = memoryview(inflater.decompress(self.body, length + 16))[8:]
            if not inflater.eof:
                raise ValueError(f"{self.name} does not end where it should")
        _check_matrix(self.name, matrix, order)
        return self.header + struct.pack(f"{order}2I", _MATRIX, len(matrix)) + matrix


def split_variables(contents: bytes) -> list[Variable]:
    """The named variables of a MAT-file, without text, logicals, function handles and objects such as tables."""
    header = contents[:_HEADER_BYTES]
    order = _byte_order(header)
    variables = []
    for kind, body in _elements(memoryview(contents)[_HEADER_BYTES:], order):
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"unknown type {kind}")
        start = memoryview(zlib.decompressobj().decompress(body, 1024))[8:] if kind == _COMPRESSED else body
        (_, flags), (_, shape), (_, name) = itertools.islice(_elements(start, order), 3)
        flag_bits, _ = _integers(flags, order)
        if name and flag_bits & 0xFF not in (_CHAR, _FUNCTION, _OPAQUE) and not flag_bits & _LOGICAL_FLAG:
            variables.append(Variable(str(name, "latin-1"), _integers(shape, order), header, body, kind == _COMPRESSED))
    return variables


def _byte_order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"


def _integers(body: memoryview, order: str) -> tuple[int, ...]:
    return struct.unpack(f"{order}{len(body) // 4}I", body)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the body of each data element in `data`. `order` is the byte order, as `struct` writes it."""
    position = 0
    while position < len(data):
        kind, length = struct.unpack_from(f"{order}2I", data, position)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
            position += 8
            continue
        end = position + 8 + length
        if end > len(data):
            raise ValueError("an array runs past the end")
        yield kind, data[position + 8 : end]
        position = end if kind == _COMPRESSED else end + -length % 8


def _check_matrix(name: str, matrix: memoryview, order: str) -> None:
    """Check a matrix element and those inside it: that each fits in memory and has all of its members or numbers."""
    if not matrix:
        return
    (_, flag_bytes), (_, shape_bytes), _, *contents = _elements(matrix, order)
    flags, _ = _integers(flag_bytes, order)
    array_class = flags & 0xFF
    if array_class != _OPAQUE:
        shape = _integers(shape_bytes, order)
        check_fits(name, shape)
        members, size = sum(kind == _MATRIX for kind, _ in contents), math.prod(shape)
        if members < size and (array_class == _CELL or (array_class == _STRUCT and members)):
            raise ValueError(f"members of {name} are missing")
    if _CHAR <= array_class <= _LAST_NUMERIC:
        expected = (3 if array_class == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
        if len(contents) != expected or any(kind not in _NUMBER_TYPES for kind, _ in contents):
            raise ValueError(f"the numbers of {name} cannot be read")
    for kind, body in contents:
        if kind == _MATRIX:
            _check_matrix(name, body, order)
