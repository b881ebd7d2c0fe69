"""Choosing the channel among the arrays of a file, by name or because it is the only one that could be."""

import difflib
import math
import re
import statistics
from dataclasses import replace

import numpy as np

from isacsim.common.errors import InputError
from isacsim.files.options import ComplexParts, ReadOptions
from isacsim.files.parts import pair_names
from isacsim.files.stored import Stored, check_fits, join_parts, shape_text

_MOST_LISTED = 12
_MEMBER_NUMBER = re.compile(r"(?<=[{(])\d+(?=[})])")
_INDEXED = re.compile(r"(.*)\[((?:[^\[\]]|\[[^\[\]]*\])*)\]")


def select(arrays: list[Stored], options: ReadOptions) -> Stored:
    """The array that `options.variable` names, or else the only candidate.

    `variable` is a name (`H`, `results.H`, `runs{2}.H`), with `{:}` to stack every member and an index
    after it to take a part; or two of those, `REAL,IMAGINARY`.
    """
    if not arrays:
        raise InputError(
            "the file holds no numeric array. Save the channel as a plain matrix, not as a table, object or text."
        )
    if (variable := options.variable) is None:
        return _only_candidate(arrays)
    # Pages of y = Hx are members by antennas by draws, also where each member is a column of one draw.
    members_first = options.expects_pages or (options.is_y_hx and options.draw_axis == "last")
    parts = [_named(arrays, name, members_first) for name in _split(variable)]
    if len(parts) > 2:
        raise InputError(f"--variable takes one name, or two as REAL,IMAGINARY (got {variable!r}).")
    return parts[0] if len(parts) == 1 else _joined(*parts)


def with_parts_joined(stored: Stored, parts: ComplexParts | None) -> Stored:
    """Make real numbers complex, where the last axis of a loaded array holds real and imaginary parts."""
    array, shape, found = stored.load(), stored.shape, f"{stored.label} ({shape_text(stored.shape)})"
    if parts in ("interleaved", "halves"):
        if np.iscomplexobj(array) or not shape or shape[-1] % 2:
            raise InputError(f"--complex-parts {parts} needs real numbers in an even number of columns, not {found}.")
        halves = (array[..., ::2], array[..., 1::2]) if parts == "interleaved" else np.split(array, 2, axis=-1)
        joined = join_parts(*halves)
        full = stored.full_shape if stored.full_shape and stored.full_shape[-1] == shape[-1] else shape
        joined = joined[..., 0] if len(shape) > 2 and shape[-1] == 2 else joined
        return replace(stored, shape=joined.shape, load=lambda: joined, full_shape=(*full[:-1], full[-1] // 2))
    if parts == "none" or np.iscomplexobj(array):
        return stored
    if (stored.is_text and len(shape) > 1 and shape[-1] % 2 == 0) or (len(shape) > 2 and shape[-1] == 2):
        raise InputError(
            f"{found} is real, and its last axis may hold real and imaginary parts. Give --complex-parts interleaved "
            "(re, im, re, im...), --complex-parts halves (all real parts first) "
            "or --complex-parts none (a real channel)."
        )
    if len(shape) > 2 and shape[0] == 2:
        raise InputError(
            f"{found} is real, and its first axis may hold real and imaginary parts. If so, give "
            f"--variable '{stored.name}[0],{stored.name}[1]'; for a real channel, give --complex-parts none."
        )
    return stored


def with_index(variable: str, index: str) -> str:
    """The `variable` that takes a part of this one, or of both its halves if it is `REAL,IMAGINARY`."""
    return ",".join(f"{name}[{index}]" for name in _split(variable))


def _split(text: str) -> list[str]:
    """Split at the commas that are outside all brackets."""
    pieces, depth = [""], 0
    for character in text:
        depth += (character in "[({") - (character in "])}")
        if character == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]


def _only_candidate(arrays: list[Stored]) -> Stored:
    """The one array that could be the channel. Raises `InputError`, listing the arrays, if there is not exactly one."""
    if len(arrays) == 1 and not arrays[0].name:
        return arrays[0]
    candidates = _candidates(arrays)
    if not candidates:
        raise InputError(f"the file holds no matrix or vector, only {_listing(arrays)}.")
    if len(candidates) == 1:
        return candidates[0]
    hints = ""
    if any(_MEMBER_NUMBER.search(array.name) for array in candidates):
        hints += " In place of a number, {:} or (:) stacks all the members of a cell or struct array."
    if all(array.kind == "real" for array in candidates):
        hints += " If two are the parts of one channel, give --variable REAL,IMAGINARY."
    raise InputError(f"several arrays could be the channel: {_listing(candidates)}. Choose one with --variable.{hints}")


def _candidates(arrays: list[Stored]) -> list[Stored]:
    """Complex arrays; real matrices unless there is a complex one; real vectors if there is nothing else."""
    arrays = [array for array in _with_pairs_joined(arrays) if math.prod(array.shape) > 1 or array.kind == "unread"]
    if any(array.kind == "complex" and _is_matrix(array) for array in arrays):
        # A single pickled object beside a complex matrix is a dictionary of settings.
        return [array for array in arrays if array.kind != "real" and math.prod(array.shape) > 1]
    return [array for array in arrays if array.kind != "real" or _is_matrix(array)] or arrays


def _is_matrix(array: Stored) -> bool:
    return sum(length > 1 for length in array.shape) > 1


def _with_pairs_joined(arrays: list[Stored]) -> list[Stored]:
    """The arrays, with each pair of real ones named like `H_re` and `H_im` replaced by one complex array."""
    reals = [array for array in arrays if array.kind == "real"]
    pairs = [(reals[real], reals[imaginary]) for real, imaginary in pair_names([array.name for array in reals])]
    pairs = [(real, imaginary) for real, imaginary in pairs if real.shape == imaginary.shape]
    used = {part.name for pair in pairs for part in pair}
    return [array for array in arrays if array.name not in used] + [_joined(*pair) for pair in pairs]


def _joined(real: Stored, imaginary: Stored) -> Stored:
    """One complex array from its real and imaginary parts."""
    if real.shape != imaginary.shape or "complex" in (real.kind, imaginary.kind):
        raise InputError(f"--variable REAL,IMAGINARY needs real arrays of one shape: {_listing([real, imaginary])}.")

    def load() -> np.ndarray:
        return join_parts(real.read(), imaginary.read())

    return replace(real, name=f"{real.name},{imaginary.name}", kind="complex", load=load)


def _named(arrays: list[Stored], name: str, members_first: bool) -> Stored:
    """The array that `name` selects: an exact name, an indexed one, a stack with `{:}`, or a struct of one array."""
    if exact := [array for array in arrays if array.name == name]:
        return exact[0]
    if indexed := _INDEXED.fullmatch(name):
        base = _named(arrays, indexed[1], members_first) if indexed[1] else _only_candidate(arrays)
        return _indexed(base, indexed[2])
    steps = _steps(name)
    inside = [array for array in arrays if _starts_with(_steps(array.name), steps)]
    inside = inside or [array for array in arrays if _starts_with(_steps(array.name.lower()), _steps(name.lower()))]
    if not inside:
        if not arrays[0].name:
            cure = "write an index as in '[[0,5],:]'" if re.search(r"[\[(:]", name) else "leave out --variable"
            raise InputError(f"the file holds one array without a name, so {cure} (got {name!r}).")
        nearest = difflib.get_close_matches(name, [array.name for array in arrays[:1000]], n=1)
        hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
        listing = _listing(sorted(arrays, key=lambda array: (array.kind == "real", not _is_matrix(array))))
        raise InputError(f"--variable {name} is not a numeric array in the file.{hint} It holds {listing}.")
    matches = [array for array in inside if len(_steps(array.name)) == len(steps)]
    if ":" in steps and matches:
        return _stacked(name, matches, members_first)
    return matches[0] if len(matches) == 1 else _only_candidate(inside)


def _steps(name: str) -> list[str]:
    """`runs{2}.H`, `runs(2).H`, `runs.2.H` and `/runs/2/H` are all the same path."""
    return re.findall(r"[^./{}()]+", name)


def _starts_with(steps: list[str], start: list[str]) -> bool:
    pairs = zip(steps, start, strict=False)
    return len(steps) >= len(start) and all(step == wanted or wanted == ":" for step, wanted in pairs)


def _stacked(name: str, members: list[Stored], members_first: bool) -> Stored:
    """The members of a cell as one array, along a new first axis. Columns go side by side unless `members_first`."""
    usual = statistics.mode(member.shape for member in members)
    first = next(member for member in members if member.shape == usual)
    if odd := [member for member in members if member.shape != usual]:
        raise InputError(
            f"the members of {name} differ in shape: {first.name} is {shape_text(usual)}, unlike {_listing(odd)}. "
            "Save them in one shape, or name just one."
        )
    each = tuple(length for length in usual if length != 1)
    are_columns = len(usual) == 2 and usual[0] > 1 == usual[1] and not members_first

    def load() -> np.ndarray:
        return np.stack([member.read().reshape(each) for member in members], axis=-1 if are_columns else 0)

    kind = "complex" if any(member.kind == "complex" for member in members) else first.kind
    stack = Stored(name, (len(members), *each), kind, load, "first" if len(usual) == 2 else None)
    if are_columns:
        return replace(stack, shape=(*each, len(members)), member_axis="last")
    return replace(stack, member_axis="first", full_shape=(len(members), *usual))


def _indexed(array: Stored, index_text: str) -> Stored:
    """Each item of the index picks along its own axis, also where several are lists."""
    check_fits(array.label, array.shape)
    try:
        items = _split(index_text)
        items += [":"] * (len(array.shape) - len(items))
        picks = [_picked(length, item) for length, item in zip(array.shape, items, strict=True)]
    except (ValueError, IndexError, TypeError, OverflowError):
        raise InputError(
            f"[{index_text}] is not an index into {array.label} ({shape_text(array.shape)}). "
            "In --variable, give a number from 0, a range or a list for each axis, as in '[:4,0,[1,5]]'."
        ) from None
    shape = tuple(pick.size for pick in picks if pick.ndim)
    check_fits(array.label, shape)

    def load() -> np.ndarray:
        return array.read()[np.ix_(*map(np.atleast_1d, picks))].reshape(shape)

    indexed = replace(array, name=f"{array.name}[{index_text}]", shape=shape, load=load, member_axis=None)
    return replace(indexed, full_shape=tuple(pick.size for pick in picks))


def _picked(length: int, text: str) -> np.ndarray:
    """The places along an axis that a number, a range, or a list of numbers and ranges stands for."""
    if text.startswith("["):
        members = re.sub(r"\s*:\s*", ":", text.strip("[]")).replace(",", " ").split()
        return np.hstack([np.arange(0), *(_picked(length, member) for member in members)])
    if ":" in text:
        return np.arange(length)[slice(*(int(bound) if bound.strip() else None for bound in text.split(":")))]
    return np.asarray(np.arange(length)[int(text)])


def _listing(arrays: list[Stored]) -> str:
    """Names and shapes, with the like members of a cell or struct array counted rather than listed."""
    families: dict[tuple[str, tuple[int, ...]], list[Stored]] = {}
    for array in arrays:
        families.setdefault((_MEMBER_NUMBER.sub(":", array.name), array.shape), []).append(array)
    entries = [
        f"{first.label} ({shape_text(first.shape)} {first.kind})" + (f" and {len(rest)} like it" if rest else "")
        for first, *rest in families.values()
    ]
    more = f", and {len(entries) - _MOST_LISTED} more" if len(entries) > _MOST_LISTED else ""
    return ", ".join(entries[:_MOST_LISTED]) + more
