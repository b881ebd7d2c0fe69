"""Recording the constructor arguments of a user's object, to identify it in a run and to rebuild it in a sweep."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


class Recorded:
    """Base of classes that users extend. An `__init__` of theirs may keep its arguments in any form, or not at all."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Wrap a subclass's own `__init__`, so that each instance records the arguments that it was given."""
        super().__init_subclass__(**options)
        if constructor := vars(cls).get("__init__"):
            cls.__init__ = _recording_arguments(constructor)  # type: ignore[method-assign]


def _recording_arguments(constructor: Callable[..., None]) -> Callable[..., None]:
    """`constructor`, which now also stores its arguments by name, with defaults filled in, as `_made_with`."""

    @functools.wraps(constructor)
    def recording(self: Any, *arguments: Any, **keywords: Any) -> None:
        constructor(self, *arguments, **keywords)
        bound = inspect.signature(constructor).bind(self, *arguments, **keywords)
        bound.apply_defaults()
        named = dict(list(bound.arguments.items())[1:])  # without self
        for name, parameter in bound.signature.parameters.items():
            if parameter.kind == parameter.VAR_KEYWORD:
                named |= named.pop(name)
        object.__setattr__(self, "_made_with", named)  # with super().__init__, the outermost call writes last

    return recording


def arguments_of(item: Any) -> dict[str, Any]:
    """The arguments that made `item`, by name. For an object that kept no record, its attributes of those names."""
    if dataclasses.is_dataclass(item) and not hasattr(item, "_made_with"):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item) if field.init}
    attributes = getattr(item, "__dict__", {})
    if "_made_with" in attributes:
        return dict(attributes["_made_with"])
    try:
        names = inspect.signature(type(item)).parameters
    except (TypeError, ValueError):
        return {}
    return {name: attributes[key] for name in names for key in (f"_{name}", name) if key in attributes}
