"""Keeping other processes from writing to a results folder, or to a file in it, during a run."""

import contextlib
import errno
import sys
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from isacsim.common.errors import InputError

_ENOTSUPP = 524  # internal to Linux, whose NFS and Lustre clients pass it on
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, _ENOTSUPP)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder, and hold its lock. Without `flock`, the lock is the existence of the file `.running`."""
    path = folder / ".lock"
    if path.is_symlink() or (path.is_file() and path.stat().st_size and not (folder / "run.json").exists()):
        raise InputError(f"{folder} has a .lock that no run there wrote. Delete it, or choose another --out.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(path, folder / ".running")
    except Timeout as error:
        raise InputError(
            f"Another process is running in {folder}. Wait for it, or choose another --out. If that run was killed, "
            f"delete {error.lock_file}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use {folder} for the results: {error.strerror}. Choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


def _acquired(path: Path, marker: Path) -> BaseFileLock:
    """Lock `path` without waiting. On a file system without `flock`, create the file `marker` as the lock instead."""
    lock: BaseFileLock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except (NotImplementedError, OSError) as error:
        is_unsupported = not isinstance(error, OSError) or error.errno in _NO_FLOCK
        if not (is_unsupported or (isinstance(error, Timeout) and _hides_a_failure(path))):
            raise
        lock = SoftFileLock(marker)
        lock.acquire(timeout=0)
    return lock


def _hides_a_failure(path: Path) -> bool:
    """Whether `flock` fails on this file in a way that older releases of filelock report as a timeout."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return _shared_lock_error(file.fileno()) in set(_NO_FLOCK) - {errno.ENOSYS}
    return False


def keep_writers_out(descriptor: int) -> bool:
    """Take a shared lock on an open file, as an HDF5 reader does, where the system has one.

    Returns False if another process has the file open for writing. Closing the file releases the lock.
    """
    return _shared_lock_error(descriptor) in (None, *_NO_FLOCK)


def _shared_lock_error(descriptor: int) -> int | None:
    """Take a shared lock without waiting. Returns the number of the error, if there is one."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno
    return None
