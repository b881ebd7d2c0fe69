"""Dataclasses that check their fields against the annotations, for scripts and scenario files alike."""

import contextlib
import dataclasses
import functools
import re
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError
from pydantic_core import core_schema

from isacsim.common.errors import Fault, SettingsError
from isacsim.common.limits import oversized
from isacsim.common.names import match_name, suggest
from isacsim.common.numerals import RANGE, read_number
from isacsim.common.signatures import ShortSignatures


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number")
    return value


class _IsInstance:
    """Marks a field that only needs an `isinstance` check. Pydantic would otherwise rebuild a dataclass instance."""

    def __get_pydantic_core_schema__(self, source: type, handler: Any) -> core_schema.CoreSchema:
        return core_schema.is_instance_schema(source)


_T = TypeVar("_T")
Instance = Annotated[_T, _IsInstance()]
NotBoolean = BeforeValidator(_refuse_booleans)
Number = Annotated[float, Field(allow_inf_nan=False), NotBoolean]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), NotBoolean]
Probability = Annotated[float, Field(ge=0, le=1), NotBoolean]
Count = Annotated[int, Field(ge=1, lt=2**63), NotBoolean]
Decibels = Annotated[float, Field(ge=-300, le=300), NotBoolean]
Azimuth = Annotated[float, Field(ge=-180, le=180), NotBoolean]
Elevation = Annotated[float, Field(ge=-90, le=90), NotBoolean]
Position = tuple[Number, Number, Number]


class Checked:
    """Base of a dataclass whose fields are converted and checked on construction.

    All bad fields are reported in one `SettingsError`. A `Literal` of names matches in any letter case, and a
    number may be text such as "1/2".
    """

    __signature__ = ShortSignatures()

    def __post_init__(self) -> None:
        """Convert and validate every field, and raise a `SettingsError` that lists all invalid ones."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        values, faults = check_fields(type(self), given)
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if faults := faults or list(self.conflicts()):
            raise SettingsError(faults)

    def conflicts(self) -> Iterable[Fault]:
        """The errors in combinations of fields that are each valid alone."""
        return ()


def check_fields(cls: type, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[Fault]]:
    """Validate and convert values for fields of the dataclass `cls`. Returns the valid ones, and the others' errors."""
    values, faults = {}, []
    for name, value in given.items():
        adapter, choices = _validator_of(cls, name)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if reason := oversized(value):
            faults.append(Fault(name, reason))
            continue
        if choices and isinstance(value, str | float):
            value = match_name(str(value), choices) or value
        try:
            values[name] = adapter.validate_python(value)
        except ValidationError as error:
            if (numbers := _with_numbers(value)) is not value:
                with contextlib.suppress(ValidationError):
                    values[name] = adapter.validate_python(numbers)
                    continue
            faults.append(Fault(name, _explain(error, value, choices)))
    return values, faults


def _with_numbers(value: Any) -> Any:
    """`value` with each text that spells a number, such as "1/2", converted. The same object if there is none."""
    if isinstance(value, list | tuple):
        items = [_with_numbers(item) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else items
    return number if isinstance(value, str) and (number := read_number(value)) is not None else value


@functools.cache
def _validator_of(cls: type, name: str) -> tuple[TypeAdapter[Any], tuple[str, ...]]:
    """Pydantic's validator for a field, and the names that the field's `Literal` types allow."""
    annotation = typing.get_type_hints(cls, include_extras=True)[name]
    return TypeAdapter(annotation), tuple(_names_in(annotation))


def _names_in(annotation: Any) -> Iterator[str]:
    """The strings of every `Literal` in an annotation."""
    if typing.get_origin(annotation) is Literal:
        yield from (choice for choice in typing.get_args(annotation) if isinstance(choice, str))
    elif typing.get_origin(annotation) in (typing.Union, types.UnionType, Annotated):
        for member in typing.get_args(annotation):
            yield from _names_in(member)


def _explain(error: ValidationError, value: Any, choices: tuple[str, ...]) -> str:
    """Pydantic's error for one value as one line for the user. `choices` are the names that the field allows."""
    if own := [item["msg"].removeprefix("Value error, ") for item in error.errors() if _is_whole_message(item["msg"])]:
        return own[0].replace("\n", "; ")
    if choices and isinstance(value, str):
        return f"{value!r} is not known; {suggest(value, choices)}"
    if isinstance(value, str) and re.fullmatch(RANGE, value):
        return f"{value} is a range, which stands under [sweep]; where a key takes a list, write [{value}]"
    reasons = dict.fromkeys(
        "should be [x, y, z]"
        if item["type"] == "missing"
        else item["msg"].removeprefix("Input ").removeprefix("Value error, ").replace("tuple", "list")
        for item in error.errors()
    )
    return f"{', or '.join(reasons)} (got {repr(value)[:80]})"


def _is_whole_message(message: str) -> bool:
    """Whether one of our validators wrote it, naming the value itself."""
    return message.startswith("Value error, ") and not message.startswith("Value error, should")
