"""The errors and warnings that isacsim raises on purpose."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class IsacsimError(Exception):
    """An expected failure, whose message names the cause and the cure."""


class InputError(IsacsimError, ValueError):
    """An argument, scenario or file that cannot be used as it is."""


class Fault(NamedTuple):
    """What is wrong with one setting."""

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
