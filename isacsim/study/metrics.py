"""A study's metrics: functions of a `Trial`, by the name of their column."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from isacsim.common.errors import InputError
from isacsim.common.plugins import import_named

Metric = Callable[[Any], Any]


def named_metrics(given: Any) -> dict[str, Metric]:
    """From a mapping, or from a list whose functions give the names. A function may be "module:function"."""
    if isinstance(given, Mapping):
        pairs = [(name, _function(entry)) for name, entry in given.items()]
    else:
        functions = map(_function, given if isinstance(given, list | tuple) else [given])
        pairs = [(getattr(function, "__name__", None), function) for function in functions]
    check_metric_names([name for name, _ in pairs])
    return dict(pairs)


def check_metric_names(names: Sequence[Any]) -> None:
    """Raise an `InputError` unless each can name a column and a file, also where letter case is ignored."""
    for name in names:
        if not (isinstance(name, str) and name.isidentifier() and name.isascii() and name[0] != "_" and len(name) < 50):
            raise InputError(
                f"A metric's name becomes a column and a file, so it needs a letter and then up to 48 letters, digits "
                f'or underscores (got {name!r:.60}). Name it as in {{"papr_db": function}}.'
            )
    if len({name.lower() for name in names}) < len(names):
        raise InputError("Two metrics have the same name. Give each its own.")


def _function(entry: Any) -> Metric:
    """The metric that `entry` is, or that it names as "module:function"."""
    found = import_named(entry, "metric", "function") if isinstance(entry, str) and ":" in entry else entry
    if not callable(found):
        raise InputError(f'A metric is a function of a Trial, or its name as "module:function", not {entry!r:.60}.')
    return found
