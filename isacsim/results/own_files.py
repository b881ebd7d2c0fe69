"""Writing a report's files without ever replacing one that somebody else wrote or changed."""

import contextlib
import hashlib
import itertools
import json
import os
from pathlib import Path

from isacsim.common.errors import InputError, warn
from isacsim.common.files import replacing
from isacsim.results.formats import unlisted_report_files
from isacsim.results.run_file import write_json

_LIST = ".isacsim-files"


class OwnFiles:
    """The files of a folder that isacsim wrote, known by a list of their digests."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digests: dict[str, list[str]] = {}
        # A list that cannot be read is left alone, as are the files that it named, and a new one is begun beside it.
        for number in itertools.count():
            self._list = folder / (f"{_LIST}.{number}.json" if number else f"{_LIST}.json")
            if not os.path.lexists(self._list):
                break
            with contextlib.suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
                self._digests = {name: list(own) for name, own in json.loads(self._list.read_bytes()).items()}
                return
        if number == 0:
            for path in unlisted_report_files(folder):
                self._digests[self._name(path)] = [_digest(path.read_bytes())]

    def has(self, name: str) -> bool:
        """Whether isacsim has written this file, under this name or under its alternative `NAME.isacsim.EXT`."""
        return os.path.lexists(self.place(name))

    def write(self, name: str, content: bytes) -> Path:
        """Write a file, under another name if somebody else's has this one. Returns where it is."""
        path = self.place(name, content)
        if path != self._folder / name:
            message = (
                f"{self._folder / name} is not as isacsim wrote it, so it is left alone. The new one is {path.name}."
            )
            warn(message)
        # The new digest is listed first, beside the old one, so the file is recognised whenever the process is killed.
        old = [_digest(path.read_bytes())] if path.exists() else []
        self._digests[self._name(path)] = [*old, _digest(content)]
        path.parent.mkdir(parents=True, exist_ok=True)
        write_json(self._list, self._digests)
        with replacing(path) as temporary:
            temporary.write_bytes(content)
        return path

    def place(self, name: str, content: bytes | None = None) -> Path:
        """The path to write `name` to: itself, or if that is a user's file, the first free `NAME.isacsim[N].EXT`."""
        if Path(name).anchor or ".." in Path(name).parts:
            raise InputError(f"The name {name!r:.80} would lead out of {self._folder}.")
        wanted = self._folder / name
        others = (wanted.with_suffix(f".isacsim{number or ''}{wanted.suffix}") for number in itertools.count())
        return next(path for path in itertools.chain([wanted], others) if self._may_replace(path, content))

    def _may_replace(self, path: Path, content: bytes | None) -> bool:
        """Whether nothing is at `path`, or a file that isacsim wrote, or one that already has this `content`."""
        if path.is_symlink() or not path.is_file():
            return not os.path.lexists(path)
        try:
            existing = path.read_bytes()
        except OSError:
            return False
        return existing == content or _digest(existing) in self._digests.get(self._name(path), ())

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
