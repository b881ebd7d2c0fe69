"""Reading a TOML scenario file into a `Study`, with every error reported at its line."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from isacsim.common.errors import Fault, InputError, SettingsError
from isacsim.common.files import read_text
from isacsim.common.limits import DEEPEST, check_sizes, oversized
from isacsim.common.modules import look_beside
from isacsim.common.names import match_name, usual_key
from isacsim.nodes.clutter import Clutter
from isacsim.study.configuring import TOP_KEYS, configured, overridden, with_paths
from isacsim.study.override_warnings import last_of_each
from isacsim.study.settings import TABLES, is_per_user
from isacsim.study.study import Study
from isacsim.study.toml_text import first_excess, parse_toml

DEFAULT_SCENARIO = Path(__file__).with_name("default.toml")

_LARGEST_FILE = 2**24


def load_study(path: str | os.PathLike[str] = DEFAULT_SCENARIO, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a scenario file, by default the built-in one.

    `overrides` maps keys such as `trials`, `users.sinr_db` or `sweep.users.sinr_db` to values that replace the
    file's. A plain value for a swept key ends that sweep.
    """
    path = Path(path).expanduser()
    check_sizes(overrides or {})
    text, settings = _read(path)
    # Before a module of the user's is imported, which may change the current folder.
    settings = with_paths(settings, path.parent)
    overrides = with_paths(dict(overrides or {}), Path())
    if path != DEFAULT_SCENARIO:
        look_beside(path)
    try:
        study = configured(Study(), _with_user_count(settings))
    except SettingsError as error:
        lines = _key_lines(text)
        placed = sorted((_line_of(key, lines), key, message) for key, message in error.faults)
        raise SettingsError(
            Fault(f"{path}{f', line {line}' if line else ''}: {key}", message) for line, key, message in placed
        ) from None
    return overridden(study, overrides, {} if path == DEFAULT_SCENARIO else settings)


def _read(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text, and its settings by dotted key."""
    if path.is_file() and path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is too large to be a scenario file. For a channel file, use `isacsim solve`.")
    text = read_text(path)
    document = _parsed(text, path)
    if not document:
        raise InputError(f"{path} sets nothing. `isacsim init` writes a scenario to start from.")
    settings: dict[str, Any] = {}
    for key, value in _flattened(document):
        if reason := oversized(value):
            raise InputError(f"{path}: {key[:80]}: {reason}")
        if (plain := usual_key(key)) in settings:
            raise InputError(f"{path} gives {plain} twice, in different spellings. Keep one.")
        settings[plain] = value
    return text, last_of_each(settings.items())


def _parsed(text: str, path: Path) -> dict[str, Any]:
    """The TOML document, or an `InputError` that says where and why the text cannot be read."""
    for number, line in enumerate(text.splitlines(), start=1):
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(f"{path}, line {number}: this is not Unicode text. Save the file as UTF-8.")
    if excess := first_excess(text):
        raise InputError(f"{path}, {_place_of(excess.position, text)}: {excess.reason}")
    try:
        return parse_toml(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, decimals a point, and "
            "each key may stand once; `isacsim init` writes an example."
        ) from None


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested TOML tables as (dotted key, value) pairs. A value in a scenario's table may stay a table of options."""
    for key, value in table.items():
        is_expanded = (not prefix and not match_name(key, TOP_KEYS)) or prefix.lower().startswith("sweep.")
        if value == {} and not prefix and match_name(key, ["clutter"]):  # the bare heading asks for it
            yield "clutter.scatterers", Clutter.scatterers
        elif (
            isinstance(value, dict)
            and is_expanded
            and prefix.count(".") < DEEPEST
            and (value or match_name(key, [*TABLES, "sweep"]))
        ):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _with_user_count(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with `users.count`, if it is missing, taken from a list that has a value for each user."""
    for key, value in settings.items():
        if key.startswith("users.") and is_per_user(key.removeprefix("users."), value):
            return {"users.count": len(value)} | settings if value else settings
    return settings


def _key_lines(text: str) -> dict[str, int]:
    """The line of each table and dotted key."""
    lines: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.splitlines(), start=1):
        plain = usual_key(re.sub(r"""["'\s]""", "", line))
        if heading := re.match(r"\[+([a-z][\w.]*)\]", plain):
            table = heading[1]
            lines.setdefault(table, number)
        elif key := re.match(r"([\w.]+)=", plain):
            lines.setdefault(f"{table}.{key[1]}".lstrip("."), number)
    return lines


def _place_of(position: int, text: str) -> str:
    """The line of a position in the text, with the key or the table that stands there."""
    *above, start = text[:position].split("\n")
    heading = next((line for line in reversed(above) if re.match(r"\s*\[+\s*[a-zA-Z]", line)), "")
    keys = _key_lines(f"{heading}\n{start}" + text[position : position + 100].partition("\n")[0])
    return ": ".join([f"line {len(above) + 1}", *list(keys)[-1:]])


def _line_of(key: str, lines: dict[str, int]) -> int:
    """The line of a key, or of the nearest table around it; 0 if there is none."""
    while key and key not in lines:
        key = key.rpartition(".")[0]
    return lines.get(key, 0)
