"""Reading `--set KEY=VALUE`."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any

from isacsim.common.errors import Fault, InputError, SettingsError
from isacsim.common.names import plain_name, usual_key
from isacsim.common.numerals import read_number, read_range
from isacsim.study.configuring import takes_text
from isacsim.study.list_keys import ListOrSweep
from isacsim.study.override_warnings import last_of_each
from isacsim.study.toml_text import first_excess, parse_toml

# Keys, by `plain_name`, whose list is no argument of a class: a value for each user, and [rows, columns].
_TAKES_A_LIST = re.compile(r"users\.(?!count).*|basestation\..xantennas")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Values are TOML, with text needing no quotes. `KEY=A,B,C` is short for `sweep.KEY=[A, B, C]`.

    A list that may instead be the key's one value is a `ListOrSweep`, which `overridden` decides.
    """
    return last_of_each(map(_assignment, assignments), ignoring="sweep.")


def split_at_commas(text: str) -> Iterator[str]:
    """The parts between those commas that are outside brackets and quotes."""
    depth = start = 0
    for found in re.finditer(r""""[^"]*"|'[^']*'|[][(){},]""", text):
        depth += (found[0] in "[({") - (found[0] in "])}")
        if found[0] == "," and not depth:
            yield text[start : found.start()].strip()
            start = found.end()
    if last := text[start:].strip():
        yield last


def _assignment(assignment: str) -> tuple[str, Any]:
    """One `KEY=VALUE` as a key and a parsed value. The key gets the prefix `sweep.` if the values may be a sweep."""
    key, _, text = (part.strip() for part in assignment.partition("="))
    if not key or not text:
        raise InputError(f"--set {assignment!r} should be KEY=VALUE, as in --set users.sinr_db=15.")
    key = usual_key(re.sub("[\"']", "", key))
    swept = f"sweep.{key.removeprefix('sweep.')}"
    if key == "name" or (key == "channel.axes" and text[0] != "["):
        return key, text.strip("\"'")
    if excess := first_excess(text):
        raise SettingsError([Fault(key, excess.reason)])
    if "." in key and not takes_text(key) and read_range(text.strip("[] ")):
        return swept, text
    is_series = next(split_at_commas(text), "") != text
    value = _items(text, key) if is_series else _value(text, key)
    if is_series and plain_name(key) == "users.positionm" and not any(isinstance(item, list) for item in value):
        return key, value  # x,y,z
    if key == swept:
        return key, value if isinstance(value, list) else [value]
    if not isinstance(value, list) or "." not in key:
        return key, value
    if _TAKES_A_LIST.fullmatch(plain_name(key)):
        return swept if is_series else key, value
    return swept, ListOrSweep(value, has_brackets=not is_series)


def _items(text: str, key: str) -> list[Any]:
    """The comma-separated values in `text`, with ranges expanded."""
    return [value for item in split_at_commas(text) for value in read_range(item) or [_value(item, key)]]


def _value(text: str, key: str) -> Any:
    """One value of `key`: a number, a TOML value, a list of unquoted items, or else the text itself."""
    is_list = text.startswith("[") and text.endswith("]")
    if takes_text(key) and not (is_list and re.search("[a-zA-Z]", text)) and not text.startswith(("'", '"')):
        return text  # a name such as 38.901, or an index such as [[0,5],:]
    if (number := read_number(text)) is not None:
        return number
    try:
        name = "path" if takes_text(key) else "value"
        return parse_toml(f"{name} = {text}")[name]
    except tomllib.TOMLDecodeError:
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        return _items(text[1:-1], key) if is_list else text
