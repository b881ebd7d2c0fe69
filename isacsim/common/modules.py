"""Importing a user's module, which may lie beside a scenario file or in the current folder.

Such a folder joins `sys.path`, behind everything else, only once a module is taken from it. It then stays, for the
imports that this module makes later and for worker processes.
"""

import filecmp
import importlib
import importlib.machinery
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType

from isacsim.common.errors import warn

_scenario_folders: list[Path] = []  # the latest first
_added: set[Path] = set()


def look_beside(scenario_file: Path) -> None:
    """From here on, look for modules in this file's folder, before those of earlier files."""
    folder = scenario_file.parent.resolve()
    _scenario_folders[:] = dict.fromkeys([folder, *_scenario_folders])


def import_module(name: str) -> ModuleType:
    """The module from `sys.path`, or else from beside the latest scenario file, or else from the current folder."""
    importlib.invalidate_caches()
    near = [*_scenario_folders[:1], Path.cwd()]
    home = next((folder for folder in [*near, *_scenario_folders[1:]] if _file_in(folder, name)), None)
    if home is None:
        return importlib.import_module(name)
    present = _present_file(name)
    if present is None or any(present == _file_in(folder, name) for folder in {home, *_added}):
        _prefer(home)
        if home not in near:
            warn(
                f"The module {name} is not beside this scenario file, and is taken from {home}, beside an earlier one."
            )
    elif home in _scenario_folders[:1]:
        warn(f"The module {name} is {present}, which hides the one in {home}. To use that one, rename it.")
    return importlib.import_module(name)


def _file_in(folder: Path, name: str) -> Path | None:
    """The file that the dotted module `name` would have in `folder`, or None."""
    *packages, last = name.split(".")
    spec = importlib.machinery.PathFinder.find_spec(last, [str(folder.joinpath(*packages))])
    return Path(spec.origin).resolve() if spec and spec.origin else None


def _present_file(name: str) -> Path | None:
    """The file that `import` would give as things stand."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin).resolve() if spec and spec.origin else None


def _prefer(home: Path) -> None:
    """Make imports find the modules in `home` before those in the other folders that were added to `sys.path`.

    A module that was imported from one of those folders, and that `home` has too, is removed from `sys.modules`.
    """
    others = _added - {home}
    if others:
        _unload_shadowed_modules(home, others)
    if home in _added:
        sys.path[:] = [entry for entry in sys.path if entry != str(home)]
    if home not in (Path(entry).resolve() for entry in sys.path):
        _added.add(home)
        first_other = next((index for index, entry in enumerate(sys.path) if Path(entry) in others), len(sys.path))
        sys.path.insert(first_other, str(home))


def _unload_shadowed_modules(home: Path, others: set[Path]) -> None:
    """Remove from `sys.modules` each module that came from one of the folders `others` and also exists in `home`."""
    for name, module in list(sys.modules.items()):
        file = str(vars(module).get("__file__")) if isinstance(module, ModuleType) else ""
        top_level = name.partition(".")[0]
        prefixes = tuple(f"{other}{os.sep}{top_level}{end}" for other in others for end in (".", os.sep))
        if file.startswith(prefixes) and (replacement := _file_in(home, name)):
            del sys.modules[name]
            if _differ(Path(file), replacement):
                warn(f"Two modules are named {name}. From here on that name means {replacement}, and not {file}.")


def _differ(one: Path, other: Path) -> bool:
    """Whether the first file exists, and has other contents than the second."""
    return one.exists() and not filecmp.cmp(one, other, shallow=False)
