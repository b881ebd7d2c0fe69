"""Making sure that a worker, which may be in another folder or on another machine, reads the same file."""

import contextlib
import copy
import os
import platform
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple, Self

from isacsim.common.errors import InputError


class _Pin(NamedTuple):
    """Where a model's file was when the model was pickled, and a digest of what it held."""

    path: Path
    digest: str


class PinnedFile(ABC):
    """Base of a model that reads a file. A pickled copy accepts only a file with the same contents as the original's.

    Pickling stores the file's absolute path and a digest. The worker tries that path, and then the path as given,
    relative to its own working folder.
    """

    _pin: _Pin | None = None

    @abstractmethod
    def _given_path(self) -> Path | None:
        """The path as the user wrote it; None if the model reads no file of the user's."""

    @abstractmethod
    def _digest(self, path: Path) -> str:
        """A digest of all that the model reads through `path`. Called for each draw, so it should be cached."""

    def _pinned_path(self, given: Path) -> Path:
        """The absolute path to read. Raises `InputError` if the model was pickled and its file is not to be found."""
        here = Path(os.path.expanduser(given)).absolute()
        if self._pin is None:
            return here
        findings = []
        for path in dict.fromkeys([self._pin.path, here]):
            try:
                if not path.is_file():
                    findings.append(f"{path} does not exist")
                elif self._digest(path) == self._pin.digest:
                    return path
                else:
                    findings.append(f"{path} has other contents")
            except (InputError, OSError):
                findings.append(f"{path} cannot be read")
        raise InputError(
            f"A worker on {platform.node()} does not have the run's {given}: {', and '.join(findings)}. Put the same "
            f"file, with any that it names, at {self._pin.path} on each worker's machine, and leave it unchanged "
            "during the run."
        )

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if self._pin is None and (given := self._given_path()) is not None:
            with contextlib.suppress(InputError, OSError):  # the check before a run reports an unreadable file
                path = self._pinned_path(given)
                state["_pin"] = _Pin(path, self._digest(path))
        return state

    # Copies would go through `__getstate__` too, but they stay in this process and follow the file as it changes.

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        duplicate = memo[id(self)] = object.__new__(type(self))
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        return duplicate
