"""The decorator that compiles a function on its first call, says so, and keeps the result on disk."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Infinities and NaNs keep their meaning, as they tell a step that failed. Sums may be reordered, to be vectorised.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _Announcement(event.Listener):
    """Tells the user once why the program pauses. Numba does not call it for a function that it finds in its cache."""

    outlook = "Later runs reuse the result."
    is_made = False

    def on_start(self, started: Any) -> None:
        if not self.is_made and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.is_made = True
            print(f"isacsim is compiling its solver, which takes up to half a minute. {self.outlook}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


_ANNOUNCEMENT = _Announcement()
event.register("numba:compile", _ANNOUNCEMENT)


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled ones may call. Without a way in from Python, that is much faster."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def compiled(function: _Function) -> _Function:
    """Compile with Numba. The cache is in NUMBA_CACHE_DIR, beside the source, or in the user's cache folder."""
    # Numba notices an edit only in the function's own file. This name also renews the cache for one in its callees.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # none of those folders can be written
        _ANNOUNCEMENT.outlook = "To do this only once, set NUMBA_CACHE_DIR to a folder that you can write to."
        return cast(_Function, numba.njit(**_OPTIONS)(function))
