"""The source of the user's own modules, collected here and imported on a Dask worker that may not have them."""

import ast
import functools
import importlib.abc
import importlib.util
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import NamedTuple


class Source(NamedTuple):
    """A module's code and where it came from. `folders` are those of a package, and None for a plain module."""

    code: bytes
    file: str
    folders: list[str] | None


def is_installed(file: str) -> bool:
    """Whether a file is part of Python, or of its environment."""
    return file.startswith(_installed_folders())


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    return (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))


def collect_sources(names: Iterable[str]) -> dict[str, Source]:
    """The source of the user's own modules among `names`, and of the user's modules that they import, recursively."""
    sources, seen, waiting = {}, set(), list(names)
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if package := name.rpartition(".")[0]:
            waiting.append(package)
        if source := _own_source(name):
            sources[name] = source
            waiting += _imports(source.code, package if source.folders is None else name)
    return dict(sorted(sources.items()))


def _own_source(name: str) -> Source | None:
    """The source of a module if it is the user's own Python code; None for a library or a compiled module."""
    top = name.partition(".")[0]
    if top in ("isacsim", "__main__", *sys.stdlib_module_names) or _is_library(top) or not (spec := _find(name)):
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if spec.origin is None and folders:  # a package without an __init__.py
        return Source(b"", os.path.join(folders[0], "__init__.py"), folders)
    if spec.origin and spec.origin.endswith(".py") and os.path.isfile(spec.origin):
        return Source(Path(spec.origin).read_bytes(), spec.origin, folders)
    return None


def _is_library(top: str) -> bool:
    """Whether a top-level module is installed, or lies beside package metadata as on a cluster's PYTHONPATH."""
    if not (spec := _find(top)):
        return False
    places = list(spec.submodule_search_locations or [spec.origin or ""])
    return any(is_installed(place) or any(Path(place).parent.glob("*.dist-info")) for place in places)


def _find(name: str) -> ModuleSpec | None:
    """Where `import name` would lead. No module is run for it."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    package, _, last = name.rpartition(".")
    if not package:
        return importlib.util.find_spec(name) if name.isidentifier() else None
    parent = _find(package)
    if parent is None or parent.submodule_search_locations is None:
        return None
    return PathFinder.find_spec(last, list(parent.submodule_search_locations))


def _imports(code: bytes, package: str) -> Iterator[str]:
    """Every name that the import statements in `code` may mean as a module."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # which is raised again if the module is ever imported
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            try:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue
            yield from (f"{base}.{alias.name}" for alias in node.names)


class _Loader(importlib.abc.SourceLoader):
    """Loads a module from source that was sent to this worker."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def get_filename(self, name: str | None = None) -> str:
        return self.source.file

    def get_data(self, path: str) -> bytes:
        return self.source.code if path == self.source.file else Path(path).read_bytes()


class _Finder(importlib.abc.MetaPathFinder):
    """An import hook that serves the modules in `sources` ahead of any file of the same name."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self.lock = threading.Lock()

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if (source := self.sources.get(name)) is None:
            return None
        if (own := PathFinder.find_spec(name, path)) and own.origin and _read(own.origin) == source.code:
            # This machine's copy of the module, beside which its data files and compiled parts lie.
            source = Source(source.code, own.origin, own.submodule_search_locations)
        return importlib.util.spec_from_file_location(
            name, source.file, loader=_Loader(source), submodule_search_locations=source.folders
        )


_finder = _Finder()


def install_sources(sources: dict[str, Source]) -> None:
    """Make these module names import the sent code, in place of a worker's own files or an earlier run's code."""
    with _finder.lock:
        _finder.sources = sources
        if _finder not in sys.meta_path:
            sys.meta_path.insert(0, _finder)
        loaded = sources.keys() & sys.modules.keys()
        if any(_code_of(sys.modules[name]) != sources[name].code for name in loaded):
            for name in loaded:  # all of them, as one may hold what it took from another
                del sys.modules[name]


def _code_of(module: ModuleType) -> bytes | None:
    """The source from which an imported module was loaded; None if its file cannot be read."""
    if isinstance(loader := getattr(module, "__loader__", None), _Loader):
        return loader.source.code
    file = getattr(module, "__file__", None)
    return _read(file) if file else b""


def _read(file: str) -> bytes | None:
    try:
        return Path(file).read_bytes()
    except OSError:
        return None
