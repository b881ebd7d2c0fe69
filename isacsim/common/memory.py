"""How much memory a single piece of work may ask for."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

GIB = 2**30


class _Mount(NamedTuple):
    """Where the files of the control group `group`, and of those below it, can be read."""

    version: int
    group: str
    folder: str


_LIMIT_FILES = {1: "memory.limit_in_bytes", 2: "memory.max"}
_USUAL_MOUNTS = (_Mount(1, "/", "/sys/fs/cgroup/memory"), _Mount(2, "/", "/sys/fs/cgroup"))


@functools.cache
def memory_limit_bytes() -> int:
    """Half of the machine's memory, or of the container's or the job's where that is less."""
    return min([psutil.virtual_memory().total, *cgroup_limits(Path("/"))]) // 2


def cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits in bytes of this process's control group and its ancestors, from the files under `root`."""
    groups = _own_groups(root)
    for mount in (*_USUAL_MOUNTS, *_mounts(root)):
        own = PurePosixPath(groups.get(mount.version, "/"))
        is_visible = own.is_relative_to(mount.group) and ".." not in own.parts
        below = own.relative_to(mount.group) if is_visible else PurePosixPath()
        for group in (below, *below.parents):
            with contextlib.suppress(OSError, ValueError):  # no such group, or "max" for no limit
                yield int((root / mount.folder.lstrip("/") / group / _LIMIT_FILES[mount.version]).read_text())


def _own_groups(root: Path) -> dict[int, str]:
    """This process's group for memory, by the version of control groups."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        match line.split(":", 2):
            case ["0", "", group]:
                groups[2] = group
            case [_, controllers, group] if "memory" in controllers.split(","):
                groups[1] = group
    return groups


def _mounts(root: Path) -> Iterator[_Mount]:
    """A container may see only its own part of the hierarchy, and a site may mount it anywhere."""
    for line in _lines(root / "proc/self/mountinfo"):
        match line.split():
            case [_, _, _, group, folder, *_, "-", "cgroup2", _, _]:
                yield _Mount(2, group, folder)
            case [_, _, _, group, folder, *_, "-", "cgroup", _, options] if "memory" in options.split(","):
                yield _Mount(1, group, folder)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
