"""A study as bytes for a worker, with the code of the user's that the worker may not have."""

import dis
import functools
import inspect
import io
import pickle
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from isacsim.common.errors import InputError
from isacsim.engines.sources import collect_sources, install_sources, is_installed
from isacsim.study.study import Study

_PLAIN = (int, float, str, type(None))


def outside_modules(study: Study) -> set[str]:
    """The modules, other than isacsim's and Python's, of the classes and functions that a study is made of."""
    modules, seen = set(), {}
    waiting: list[object] = [study, study.points]
    while waiting:
        part = waiting.pop()
        if isinstance(part, _PLAIN) or id(part) in seen:
            continue
        seen[id(part)] = part  # kept, so that its id is not used again
        if isinstance(part, Mapping):
            waiting += part.values()
        elif isinstance(part, list | tuple):
            waiting += part
        elif isinstance(part, functools.partial):
            waiting += [part.func, part.args, part.keywords]
        elif inspect.ismethod(part):
            waiting += [part.__func__, part.__self__]
        elif isinstance(part, type) or inspect.isfunction(part):
            modules.add(str(part.__module__))
            waiting += getattr(part, "__bases__", ())
        else:
            waiting.append(type(part))
            module = type(part).__module__
            if module.startswith("isacsim.") or not _is_installed(sys.modules.get(module)):
                waiting.append(getattr(part, "__dict__", None))
    return {name for name in modules if name.partition(".")[0] not in ("isacsim", "numpy", *sys.stdlib_module_names)}


def serialised(study: Study, with_sources: bool = False) -> bytes:
    """Pickle a study for the workers. Installed modules are referred to by name; code from any other is included.

    `with_sources` adds the user's modules which that code imports, for a worker that does not share our `sys.path`.
    """
    local = [
        module
        for name in outside_modules(study) - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if (module := sys.modules.get(name)) and not _is_installed(module)
    ]
    pickler = _ModuleTrackingPickler(file := io.BytesIO())
    try:
        for module in local:
            cloudpickle.register_pickle_by_value(module)
        pickler.dump(study)
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to workers ({type(error).__name__}: {error}). Create such objects inside "
            "`solve`, `draw` or `estimate`, or run without workers."
        ) from None
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps((collect_sources(pickler.modules) if with_sources else {}, file.getvalue()))


def deserialised(data: bytes, is_separate_process: bool) -> Study:
    """Unpickle what `serialised` made in the same run. It is never given a file's contents.

    A worker that is not a separate process is a thread of the user's process, which has the modules already.
    """
    sources, study = pickle.loads(data)
    if is_separate_process:
        install_sources(sources)
    try:
        return pickle.loads(study)
    except ImportError as error:
        raise InputError(
            f"A worker cannot import what the study needs ({error}). Install that package where the workers run, or "
            "put its folder on their PYTHONPATH. Only your own Python files are sent to them."
        ) from None


class _ModuleTrackingPickler(cloudpickle.Pickler):
    """A pickler that collects in `modules` the name of every module that the pickled objects refer to or import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, ModuleType):
            self.modules.add(part.__name__)
        elif isinstance(part, CodeType):  # a notebook's function has no file in which to look
            self.modules.update(_imported_by(part))
        elif isinstance(name := getattr(part, "__module__", None), str):
            self.modules.add(name)
        return super().reducer_override(part)


def _imported_by(code: CodeType) -> Iterator[str]:
    """Every name that the import statements in `code` may mean as a module."""
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            yield (module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM":
            yield f"{module}.{instruction.argval}"


def _is_installed(module: ModuleType | None) -> bool:
    """Whether a module belongs to Python or its environment, so that a worker can be expected to have it."""
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return not file or is_installed(file)
