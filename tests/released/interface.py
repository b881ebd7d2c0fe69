"""The public interface of the isacsim that is imported, as data.

`python -m tests.released.interface > tests/released/COMMIT/interface.json` pins a release.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import json
import textwrap

import typer

import isacsim
from isacsim.channels.registry import CHANNELS
from isacsim.cli import app
from isacsim.nodes.targets import TARGETS
from isacsim.precoders.registry import PRECODERS
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.study.scenario_file import TOP_KEYS
from isacsim.study.settings import ARRAY_KEYS, TABLES
from tests.support.models import small_scenario

# Beside the public names: what the released examples, scenarios and docs import.
IMPORTED = {
    "isacsim.channels.backend": ["phy", "to_tensor", "to_numpy"],
    "isacsim.common.randomness": ["complex_normal"],
    "isacsim.report.style": ["COLUMN_INCHES", "finish", "journal_style", "series_style"],
}


def parameters(item):
    """Name, kind and default of each parameter; None for what is not called."""
    if not (
        inspect.isfunction(item) or inspect.isclass(item) or inspect.ismethod(item) or hasattr(item, "__wrapped__")
    ):
        return None
    try:
        found = inspect.signature(item).parameters.values()
    except ValueError:
        return None
    plain = (bool, int, float, str, type(None))
    return [
        [
            p.name,
            p.kind.name,
            "required" if p.default is p.empty else repr(p.default) if type(p.default) in plain else "set",
        ]
        for p in found
    ]


def is_enum(name):
    """An enum's signature is Python's own, and differs between its versions. Its members are isacsim's."""
    return isinstance(getattr(isacsim, name.removeprefix("isacsim:"), None), enum.EnumType)


def instance_attributes(cls):
    """The fields that a class declares, and the attributes that its methods set on `self`."""
    names = set(inspect.get_annotations(cls))
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            names.add(node.attr)
    return names


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("isacsim")]
    return sorted({name for base in ours for name in (*vars(base), *instance_attributes(base)) if name[0] != "_"})


def names():
    """The parameters of each public name and each of its members."""
    found = {f"isacsim:{name}": getattr(isacsim, name) for name in isacsim.__all__}
    for name, cls in list(found.items()):
        if inspect.isclass(cls):
            found |= {f"{name}.{member}": getattr(cls, member, None) for member in members(cls)}
    for module, imported in IMPORTED.items():
        found |= {f"{module}:{name}": getattr(importlib.import_module(module), name) for name in imported}
    return {name: None if is_enum(name) else parameters(item) for name, item in found.items()}


def flags():
    """The flags of each command, and under "" those that need none."""
    program = typer.main.get_command(app)
    return {
        name: sorted(flag for parameter in command.params for flag in parameter.opts if flag.startswith("-"))
        for name, command in {"": program, **program.commands}.items()
    }


def keys():
    """The keys of a scenario file, for each table and for each model that has a name."""
    classes = {
        "base_station": isacsim.BaseStation,
        "users": isacsim.User,
        "frame": isacsim.Frame,
        "clutter": isacsim.Clutter,
        "scatterer": isacsim.Scatterer,
    }
    for registry in (CHANNELS, TARGETS, PRECODERS, ESTIMATORS):
        classes |= {f"{registry.noun} {name}": cls for name, cls in registry.built_in.items()}
    found = {name: sorted(field.name for field in dataclasses.fields(cls)) for name, cls in classes.items()}
    return {"top": sorted(TOP_KEYS), "tables": sorted(TABLES), "arrays": sorted(ARRAY_KEYS), **found}


def columns():
    """The columns that every run has."""
    result = isacsim.simulate(small_scenario(), 1)
    return {"trials": list(result.trials), "summary": list(result.summary)}


def as_json(sections):
    """With one entry to a line."""
    parts = []
    for title, section in sections.items():
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in section.items())
        parts.append(f'"{title}": {{\n{lines}\n}}')
    return "{" + ",\n".join(parts) + "}"


if __name__ == "__main__":
    print(as_json({"flags": flags(), "keys": keys(), "columns": columns(), "names": names()}))
