"""Digests of the arrays that a user's objects hold, by which a trained model is told from an untrained one.

Code is not hashed, as its bytes change with a docstring or with Python's version. A resumed run notices edited code
by running stored rows again (`engines/verification.py`).
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import random
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from isacsim.common.recorded import arguments_of


def fingerprints_of(parts: Mapping[str, Any]) -> dict[str, str]:
    """Digests by dotted key, of the arguments and the weights of those objects in `parts` that are not isacsim's."""
    found = {}
    for where, part in parts.items():
        if not (_is_ours(part) or _is_plain(part) or inspect.isroutine(part)):
            for name, value in _held_by(part):
                with contextlib.suppress(Exception):  # a lock, a connection: pickling raises almost anything
                    found[f"{where}.{name}"] = _digest(value)
    return found


def _held_by(part: Any) -> Iterator[tuple[str, Any]]:
    """The arguments that `describe` cannot show whole, and the attributes that are arrays or networks."""
    arguments, attributes = arguments_of(part), getattr(part, "__dict__", {})
    for name, value in arguments.items():
        if not _is_plain(both := [value, attributes.get(name)]):
            yield name, both
    for name, value in attributes.items():
        if name not in arguments and _numbers_in(value) is not None:
            yield name, value


def _is_plain(value: Any) -> bool:
    """Whether `describe` shows all of it."""
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, int | float | complex | str | os.PathLike | np.generic)


def _is_ours(value: Any) -> bool:
    return type(value).__module__.startswith("isacsim.")


def _digest(value: Any) -> str:
    """A short SHA-256 of all the arrays that can be reached from `value`."""
    finder = _ArrayFinder()
    finder.dump(value)
    return hashlib.sha256(b"".join(finder.digests)).hexdigest()[:16]


def _numbers_in(value: Any) -> list[Any] | None:
    """The arrays of an array, a tensor, or a Keras or PyTorch model; None for anything else."""
    if isinstance(value, type | types.ModuleType | np.generic):
        return None
    if hasattr(value, "get_weights"):
        return list(value.get_weights())
    if hasattr(value, "state_dict"):
        return list(value.state_dict().values())
    if hasattr(value, "detach") and hasattr(value, "numpy"):
        return [value.numpy(force=True)]
    return [np.asarray(value)] if hasattr(value, "__array__") else None


class _ArrayFinder(pickle.Pickler):
    """Uses pickling to visit everything that an object holds. `digests` gets one entry for each array."""

    def __init__(self) -> None:
        super().__init__(types.SimpleNamespace(write=lambda data: None), protocol=4)
        self.digests: list[bytes] = []
        self._functions: set[Any] = set()

    def persistent_id(self, value: Any) -> Any:
        """Pickle's hook for each object: returns what to visit in its place, or None to visit it as usual."""
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return [value.tolist()]
            self.digests.append(hashlib.sha256(repr(value.shape).encode() + value.tobytes()).digest())
            return ()
        # Generators change through use, and a set has no fixed order.
        skipped = (type, types.ModuleType, set, frozenset, np.random.Generator, np.random.RandomState, random.Random)
        if isinstance(value, skipped):
            return ()
        if inspect.isfunction(value):
            return self._variables(value)
        if inspect.ismethod(value):
            return [value.__self__]
        if _is_ours(value):
            return list(arguments_of(value).values())  # without what it has cached
        return _numbers_in(value)

    def _variables(self, function: types.FunctionType) -> list[Any]:
        """A user's function's globals, closure variables and defaults, except lists and dicts, which may be caches."""
        is_library = (function.__module__ or "").startswith("isacsim.") or "site-packages" in inspect.getfile(function)
        if function in self._functions or is_library:
            return []
        self._functions.add(function)
        used = {name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                used[name] = cell.cell_contents
        kept = [used[name] for name in sorted(used) if not isinstance(used[name], list | dict)]
        return [*kept, function.__defaults__]


def _names(code: types.CodeType) -> Iterator[str]:
    """The global and attribute names that code uses, including those in its nested functions."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)
