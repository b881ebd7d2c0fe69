"""Reading TOML as people write it: pasted from a page, with MATLAB's numbers, or with a Windows path."""

import contextlib
import re
import tomllib
from typing import Any, NamedTuple

from isacsim.common.errors import InputError
from isacsim.common.limits import DEEPEST, MOST_DIGITS, MOST_ENTRIES, TOO_DEEP, TOO_MANY_DIGITS
from isacsim.common.numerals import NUMBER, RANGE, range_steps, read_number, read_range, with_plain_minus

# What is left as it is: text in quotes, and comments.
_QUOTED = re.compile(r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)''')
_VALUE = re.compile(rf"(?<=[=\[,\s])(?:(?P<range>{RANGE})|{NUMBER})(?=\s*(?:[,\]}}\n]|$))")
_FILE_KEY = re.compile(r"""(path|scene)["']?\s*=[^=]*$""", re.IGNORECASE)
_MOST_VALUES = 250_000  # which take a few seconds to read
_TOKEN = re.compile(
    rf"(?P<comma>,)|(?P<opening>[\[{{])|(?P<closing>[\]}}])|(?P<assignment>=)|(?P<range>{RANGE})"
    rf"|(?P<digits>(?<![\w.])[0-9][0-9_]{{{MOST_DIGITS},}}+(?!\.))|{_QUOTED.pattern}|\w+"
)


class Excess(NamedTuple):
    """A size limit that a text exceeds: the `position` at which the offending value begins, and the message."""

    position: int
    reason: str


def first_excess(text: str) -> Excess | None:
    """Scan TOML, or one value, for the first thing too large or too deeply nested to parse; None if there is none."""
    depth = values = tables = start = 0
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        if not depth and kind in ("assignment", "opening"):
            start = token.start()
        depth += (kind == "opening") - (kind == "closing")
        if token[0] == "{" or (depth == 2 and text.startswith("[[", start) and token.start() == start + 1):
            tables += 1
        if kind == "comma":
            values += 1
        elif kind == "range":
            with contextlib.suppress(InputError):  # it may be an index or a time, and else the parser reports it
                values += range_steps(token[0])[2]
        if kind == "digits":
            return Excess(start, TOO_MANY_DIGITS)
        if depth > DEEPEST:
            return Excess(start, TOO_DEEP)
        if tables > 2 * MOST_ENTRIES:
            return Excess(start, f"has more than {MOST_ENTRIES:,} entries, which is the limit; list fewer")
        if values > _MOST_VALUES:
            return Excess(start, f"the lists hold more than {_MOST_VALUES:,} values, which is the limit; list fewer")
    return None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML after rewriting MATLAB's numbers and ranges, and Windows paths. Line numbers are unchanged."""
    pieces = _QUOTED.split(text)
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            pieces[index] = _VALUE.sub(_as_toml, with_plain_minus(piece.replace("\xa0", " ")))
        elif _has_bare_backslash(piece) and _FILE_KEY.search("".join(pieces[max(index - 200, 0) : index])):
            pieces[index] = piece.replace("\\", "\\\\")
    return tomllib.loads("".join(pieces))


def _as_toml(found: re.Match[str]) -> str:
    """A matched number or range in TOML's syntax. A range expands inside a list, and becomes a string outside one."""
    if not found["range"]:
        number = None if re.match("0[0-9]", found[0]) else read_number(found[0])  # [1,000] is not [1, 0]
        return found[0] if number is None else repr(number)
    if found.string[: found.start()].rstrip().endswith("="):
        return f'"{found[0]}"'
    return ", ".join(map(repr, read_range(found[0]) or ()))


def _has_bare_backslash(piece: str) -> bool:
    r"""Whether it is like "data\new.mat", which TOML would read with a line break."""
    return piece.startswith('"') and "\\" in re.sub(r'\\(\\|"|u[0-9a-fA-F]{4})', "", piece)
