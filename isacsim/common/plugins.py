"""Finding a class by a built-in name, by an entry point, or as `package.module:Class`."""

import dataclasses
import importlib.metadata
import inspect
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

from isacsim.common.checked import Checked, check_fields
from isacsim.common.errors import Fault, InputError, SettingsError, warn
from isacsim.common.limits import check_sizes
from isacsim.common.modules import import_module
from isacsim.common.names import match_name, suggest

T = TypeVar("T")


class Registry(Generic[T]):
    """The subclasses of `base` that can be named. `group` is the entry point group through which packages add more."""

    def __init__(self, noun: str, base: Any, built_in: Mapping[str, type[T]], group: str) -> None:
        self.noun, self.base, self.built_in, self._group = noun, base, built_in, group

    def installed(self) -> dict[str, str]:
        """The entry points' names, each with its `module:Class`. None of them is imported."""
        return {point.name: point.value for point in importlib.metadata.entry_points(group=self._group)}

    def find(self, name: str) -> type[T]:
        """The class that `name` stands for."""
        if known := match_name(name, self.built_in):
            return self.built_in[known]
        installed = self.installed()
        if known := match_name(name, installed):
            return self._import(installed[known])
        if ":" in name:
            return self._import(name)
        choices = suggest(name, [*self.built_in, *installed])
        raise InputError(
            f"The {self.noun} {name[:80]!r} is not known; {choices}, or name your own as package.module:Class."
        )

    def create(self, given: Any, /, **options: Any) -> T:
        """An instance from a name, a class or a table with a `name`, and options. An instance is returned as it is."""
        if isinstance(given, self.base) and not options:
            return given
        check_sizes({self.noun: given})
        if isinstance(given, Mapping):
            options = dict(given) | options
            if "name" not in options:
                raise InputError(f"A table for a {self.noun} needs the key 'name', beside its options.")
            given = options.pop("name")
        if isinstance(given, type) and issubclass(given, self.base):
            return construct(given, options)
        if not isinstance(given, str):
            wanted = f"a name, or an instance of a subclass of isacsim.{self.base.__name__}"
            raise InputError(f"A {self.noun} is {wanted}, not {repr(given)[:60]}.")
        return construct(self.find(given), options)

    def name_of(self, cls: type) -> str:
        """A name under which `find` gives this class."""
        own = f"{cls.__module__}:{cls.__qualname__}"
        return next((name for name, known in self.built_in.items() if known is cls), own)

    def _import(self, name: str) -> type[T]:
        """Import `package.module:Class`, and check that it is a subclass of `base`."""
        found = import_named(name, self.noun)
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise InputError(f"{name!r} is not a {self.noun}: it must be a subclass of isacsim.{self.base.__name__}.")
        return found


def import_named(name: str, noun: str, kind: str = "Class") -> Any:
    """Whatever `package.module:name` stands for. `noun` and `kind`, such as "metric" and "function", word the error."""
    module, _, attribute = name.partition(":")
    try:
        found: Any = import_module(module.strip().removesuffix(".py"))
        for part in attribute.strip().split("."):
            found = getattr(found, part)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load the {noun} {name!r} ({type(error).__name__}: {error}). Write it as "
            f"package.module:{kind}, with the module installed, in the current folder or beside the scenario file."
        ) from error
    return found


def construct(cls: type[T], options: Mapping[str, Any], other_keys: Iterable[str] = ()) -> T:
    """`cls(**options)`, with every unknown, missing or bad option reported in one `SettingsError`.

    `other_keys` are suggested too, for an unknown key.
    """
    check_sizes(options)
    parameters = inspect.signature(cls).parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters)
    faults = []
    given: dict[str, Any] = {}
    for key, value in options.items():
        if (known := match_name(key, named)) or takes_any:
            if known in given:
                warn(f"{known} of {cls.__name__} is given twice, in different spellings. The last, {value!r}, counts.")
            given[known or key] = value
        else:
            choices = [*other_keys, *(name for name in named if not name.endswith("_array"))]
            faults.append(Fault(key, f"unknown key; {suggest(key, choices) if choices else 'there are no options'}"))
    faults += [Fault(name, "must be given") for name, p in named.items() if p.default is p.empty and name not in given]
    if faults:
        is_checked = issubclass(cls, Checked) and dataclasses.is_dataclass(cls)
        raise SettingsError(faults + (check_fields(cls, given)[1] if is_checked else []))
    try:
        return cls(**given)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot create {cls.__name__} ({type(error).__name__}: {error}).") from error
