"""Short signatures for `help()` and `inspect.signature`, such as `range_m: float | None = None`.

The annotations in the source carry validators and NumPy's type aliases, which print as thousands of characters. Here a
function gets a `__signature__` whose annotations are short text, as under `from __future__ import annotations`. Names,
kinds and defaults stay the same, and so does `__annotations__`, from which validation reads the full types.
"""

import enum
import functools
import inspect
import types
import typing
from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar

_T = TypeVar("_T")


class ShortSignatures:
    """A class's `__signature__`. It shortens the class's methods when `help()` or `inspect.signature` first asks.

    It cannot be done when a subclass is defined, because `@dataclass` adds `__init__` only afterwards.
    """

    def __get__(self, instance: object, owner: type) -> None:
        """Returns None, on which `inspect` goes on to the constructor's signature as usual."""
        _shorten_class(owner)


def with_short_signatures(public: _T) -> _T:
    """Give short signatures to a function, or to a class, its methods and its subclasses. Returns the same object."""
    if not isinstance(public, type):
        _shorten(public)
    elif "__signature__" not in vars(public) and not issubclass(public, enum.Enum):
        public.__signature__ = ShortSignatures()  # type: ignore[attr-defined]
        _shorten_class(public)
    return public


def _shorten_class(owner: type) -> None:
    """Shorten every method that `owner` has from isacsim, and the constructors of a user's subclasses."""
    for cls in owner.__mro__:
        if cls.__module__.startswith("isacsim."):
            _shorten_methods(cls)
        _shorten(vars(cls).get("__init__"))


@functools.cache
def _shorten_methods(cls: type) -> None:
    for member in vars(cls).values():
        _shorten(member.__func__ if isinstance(member, staticmethod | classmethod) else member)


def _shorten(function: Any) -> None:
    """Set the `__signature__` of a Python function that has none. Anything else is left as it is."""
    if not inspect.isfunction(function) or hasattr(function, "__signature__"):
        return
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=_as_text(each.annotation)) for each in signature.parameters.values()]
    function.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=parameters, return_annotation=_as_text(signature.return_annotation)
    )


class _Unquoted(str):
    """Text that a signature prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _as_text(annotation: Any) -> Any:
    return annotation if annotation is inspect.Parameter.empty else _Unquoted(_type_name(annotation))


def _type_name(annotation: Any) -> str:
    """A type as one would write it, without validators or module names."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _type_name(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return _union_name(arguments)
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin is not None and arguments:
        if _type_name(origin) == "ndarray":  # whose arguments are a shape and dtype[scalar]
            return f"NDArray[{_type_names(typing.get_args(arguments[-1])) or 'Any'}]"
        return f"{_type_name(origin)}[{_type_names(arguments)}]"
    if isinstance(annotation, list):  # the arguments of a Callable
        return f"[{_type_names(annotation)}]"
    if isinstance(annotation, typing.ForwardRef):
        return annotation.__forward_arg__
    if annotation is types.NoneType:
        return "None"
    if annotation is Ellipsis:
        return "..."
    return getattr(annotation, "__name__", str(annotation))


def _type_names(annotations: Iterable[Any]) -> str:
    return ", ".join(map(_type_name, annotations))


def _union_name(members: tuple[Any, ...]) -> str:
    """Python flattens `ArrayLike | None` into one long union, so `ArrayLike` is recognised by its members."""
    from numpy.typing import ArrayLike

    names = [_type_name(member) for member in members]
    array_like = typing.get_args(ArrayLike)
    if array_like and all(member in members for member in array_like):
        names = ["ArrayLike", *(_type_name(member) for member in members if member not in array_like)]
    return " | ".join(dict.fromkeys(names))
