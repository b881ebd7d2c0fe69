"""Matching the names that people type: any letter case, with `-`, `_` or a space."""

import difflib
import re
from collections.abc import Iterable


def _plain(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).casefold()


def usual_key(key: str) -> str:
    """A key in lower case, with `_` for `-`."""
    return key.lower().replace("-", "_")


def match_name(name: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `name` spells, or None."""
    return next((choice for choice in choices if _plain(choice) == _plain(name)), None)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the nearest choice, if any is near, and all of them."""
    by_plain = {_plain(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(_plain(name), by_plain, n=1)
    hint = f"did you mean '{by_plain[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(by_plain.values())}"
