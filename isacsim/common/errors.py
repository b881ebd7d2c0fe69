"""The errors and warnings that isacsim raises on purpose."""

import contextlib
import itertools
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

# A terminal's escape sequences, and every other control character but the tab and the line end.
_CONTROLS = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[\0-\x08\x0b-\x1f\x7f-\x9f]")


class IsacsimError(Exception):
    """Base of the errors that isacsim raises on purpose. The message names the cause and the remedy."""


class InputError(IsacsimError, ValueError):
    """An argument, scenario or file that cannot be used as it is."""


class Fault(NamedTuple):
    """What is wrong with one setting: its key, and a message."""

    key: str
    message: str


class SettingsError(InputError):
    """One or more bad settings, reported together."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults: Sequence[Fault] = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" for key, message in self.faults)


class IsacsimWarning(UserWarning):
    """Something the user should know, which does not stop the run."""


def warn(message: str) -> None:
    """Give an `IsacsimWarning`, at the first line outside isacsim that led to it."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    package = str(Path(__file__).parents[1]) + os.sep
    inside = itertools.takewhile(lambda file: file.startswith((package, "<string>", contextlib.__file__)), files)
    warnings.warn(message, IsacsimWarning, stacklevel=1 + sum(1 for _ in inside))


def printable(text: object) -> str:
    """`text` without anything that a terminal would take for a command."""
    return _CONTROLS.sub("", str(text))


def explain(error: BaseException) -> str:
    """One line on an error from a user's code. One that isacsim did not raise on purpose says where it arose."""
    if isinstance(error, IsacsimError):
        return printable(error)
    frames = traceback.extract_tb(error.__traceback__)
    outside_isacsim = [frame for frame in frames if not Path(frame.filename).is_relative_to(Path(__file__).parents[1])]
    in_users_code = [frame for frame in outside_isacsim if "site-packages" not in frame.filename]
    relevant = in_users_code or outside_isacsim or frames
    where = f" ({Path(relevant[-1].filename).name}, line {relevant[-1].lineno})" if relevant else ""
    return printable(f"{type(error).__name__}: {error}{where}")
