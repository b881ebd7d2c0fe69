"""Matching the names that people type: any letter case, with `-`, `_` or a space."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from isacsim.common.numerals import DASHES

_SEPARATORS = re.compile(rf"[-_\s{DASHES}]")
# A name that the user chose, inside a key: a precoder's label, or a metric.
_OWN_NAME = re.compile(r"((?:sweep\.)?precoders\.)(.+)(\.[^.]+)|(metrics\.)(.+)()", re.IGNORECASE)


def plain_name(name: str) -> str:
    """A name in lower case without separators, which is the same for all its spellings."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", name)).casefold()


def usual_key(key: str) -> str:
    """A key in lower case, with `_` for `-`. The label in `precoders.LABEL.option` stays as it is."""
    if found := _OWN_NAME.fullmatch(key):
        before, own, after = (part for part in found.groups() if part is not None)
        return before.lower() + own + usual_key(after)
    return key.lower().replace("-", "_")


def match_name(name: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `name` spells, or None."""
    plain = plain_name(name)
    return next((choice for choice in choices if plain_name(choice) == plain), None)


def is_under(key: str, table: str) -> bool:
    """Whether a dotted key, in any spelling, is `table` or lies inside it."""
    return bool(match_name(".".join(key.split(".")[: table.count(".") + 1]), [table]))


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the nearest choice, if any is near, and all of them."""
    by_plain = {plain_name(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(plain_name(name), by_plain, n=1)
    hint = f"did you mean '{by_plain[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(by_plain.values())}"
