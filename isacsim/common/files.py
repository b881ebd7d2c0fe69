"""Reading text in the encodings people save it in, and writing files whole or not at all."""

import codecs
import contextlib
import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from isacsim.common.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """UTF-8, -16 or -32, from the first bytes of a text."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) // 3:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def read_text(path: Path) -> str:
    """Read UTF-8, -16 or -32, with `\\n` as the line end. A byte that cannot be decoded becomes U+FFFD."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    text = raw.decode(encoding_of(raw[:200]), errors="replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` once it is fully written."""
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def reserve(path: Path, descriptor: int, offset: int, size: int) -> None:
    """Raise an `OSError` now if `size` bytes at `offset` of an open file would not fit its disk or its quota."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(descriptor, offset, size)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # any other: the file system cannot tell
                raise
    elif shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def remove_partial_files(folder: Path) -> None:
    """Delete the temporary files that `replacing` left in a folder when its process was killed."""
    for path in folder.glob(".partial-*"):
        if re.fullmatch(r"\.partial-[0-9a-f]{8}\.\w+", path.name):
            with contextlib.suppress(OSError):
                path.unlink()
