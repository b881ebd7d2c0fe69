"""Comparing the description of a stored object, which an earlier release may have written, with today's."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

from isacsim.study.description import describe

_SHOWN_CHARACTERS = 80


def differences(key: str, old: Any, new: Any, brief: Any) -> Iterator[str]:
    """Each value under `key` that differs, in words, as in "target.points[1].azimuth_deg was 10 and is now 12".

    `new` and `brief` describe the same object, in full and without its defaults. A key that `old` lacks may have
    its default, and a function counts by its name alone.
    """
    old, new, brief = map(_unpacked, (old, new, brief))
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in new | old:
            if name in old or name in brief:
                inner = f"{key}.{name}" if key else name
                yield from differences(inner, old.get(name), new.get(name), brief.get(name, new.get(name)))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) == len(brief):
        for index, versions in enumerate(zip(old, new, brief, strict=True)):
            yield from differences(f"{key}[{index}]", *versions)
    elif not _is_same_function(old, new, brief):
        yield f"{key} {_change(old, new)}"


def is_described_by(value: Any, label: Any) -> bool:
    """Whether `label` stands for `value`, in a table of this release or of an earlier one."""
    return not any(differences("", label, describe(value), describe(value, brief=True)))


def find_label(value: Any, labels: Sequence[Any]) -> int | None:
    """The index of the label that stands for a swept value; None if there is none, or several."""
    described = describe(value)
    exact = [index for index, label in enumerate(labels) if _unpacked(label) == _unpacked(described)]
    found = exact[:1] or [index for index, label in enumerate(labels) if is_described_by(value, label)]
    return found[0] if len(found) == 1 else None


def _is_same_function(old: Any, new: Any, brief: Any) -> bool:
    """Whether both describe a function of the same name. Their digests may differ, as after a new docstring."""
    return all(isinstance(text, str) and text.rpartition(" ")[0] == brief for text in (old, new)) and bool(brief)


def _change(old: Any, new: Any) -> str:
    """ "was OLD and is now NEW", with long values cut to the part around their first difference."""
    before, after = str(old), str(new)
    if max(len(before), len(after)) <= _SHOWN_CHARACTERS:
        return f"was {before} and is now {after}"
    if isinstance(old, list) and isinstance(new, list):
        return f"had {len(old)} entries and now has {len(new)}"
    first = next((at for at, pair in enumerate(zip(before, after, strict=False)) if pair[0] != pair[1]), None)
    first = min(len(before), len(after)) if first is None else first
    start = max(first - _SHOWN_CHARACTERS // 2, 0)
    return f"was {_excerpt(before, start)} and is now {_excerpt(after, start)}"


def _excerpt(text: str, start: int) -> str:
    end = start + _SHOWN_CHARACTERS
    return ("..." if start else "") + text[start:end] + ("..." if end < len(text) else "")


def _unpacked(value: Any) -> Any:
    """Decode a label that holds JSON, as that of a swept list, object or None does. Others are returned unchanged."""
    if isinstance(value, str) and (value.startswith(("{", "[")) or value == "null"):
        with contextlib.suppress(ValueError):
            return json.loads(value)
    return value
