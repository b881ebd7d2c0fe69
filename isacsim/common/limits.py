"""Limits on the size of any setting, checked before anything converts, copies or prints it."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from isacsim.common.errors import Fault, SettingsError

MOST_DIGITS = 300  # a float can hold such an integer
DEEPEST = 32
MOST_ENTRIES = 10_000  # of a list of tables or objects, each of which takes time to check

TOO_MANY_DIGITS = f"a whole number may have at most {MOST_DIGITS} digits; give a smaller one"
TOO_DEEP = f"lists and tables may be nested at most {DEEPEST} deep; check its brackets"

_TOO_LARGE = 10**MOST_DIGITS
_NESTED = (list, tuple, set, frozenset, Mapping)


def check_sizes(settings: Mapping[str, Any]) -> None:
    """Raise a `SettingsError` that names each key whose value is beyond the limits."""
    if faults := [Fault(key, reason) for key, value in settings.items() if (reason := oversized(value))]:
        raise SettingsError(faults)


def oversized(value: Any, depth: int = 0) -> str:
    """An error message if `value` exceeds a limit, else empty. `depth` counts the lists and tables around it."""
    if isinstance(value, int):
        return TOO_MANY_DIGITS if abs(value) >= _TOO_LARGE else ""
    if isinstance(value, float | str | None) or not isinstance(value, _NESTED):
        return ""
    if depth >= DEEPEST:
        return TOO_DEEP
    items = value.values() if isinstance(value, Mapping) else value
    if len(items) > MOST_ENTRIES and any(isinstance(item, Mapping) or is_dataclass(item) for item in items):
        return too_many_entries(len(items))
    for item in items:
        if reason := oversized(item, depth + 1):
            return reason
    return ""


def too_many_entries(count: int) -> str:
    """The message for a list of `count` tables or objects, which is more than `MOST_ENTRIES`."""
    return f"has {count:,} entries, and the limit is {MOST_ENTRIES:,}; list fewer"
