"""Helpers that let a solver be written once, for a single problem and for a batch of problems.

In a batch every array has a leading batch axis, and every scalar is an array [batch]. A single problem has no such axis
and keeps Python scalars, on which these functions take a tenth of the time of NumPy's.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy import ndarray

Numbers: TypeAlias = Any  # a number or a truth value for each problem

_Holder = TypeVar("_Holder")


def batched(items: Sequence[Any]) -> Any:
    """Stack one array or scalar per problem along a new batch axis. A single item is returned as it is."""
    return items[0] if len(items) == 1 else np.array(items)


def listed(numbers: Numbers) -> list[Any]:
    """The scalars as a list with one entry per problem."""
    return numbers.tolist() if type(numbers) is ndarray else [numbers]


def copied(holder: _Holder) -> _Holder:
    """A shallow copy."""
    duplicate = object.__new__(type(holder))
    vars(duplicate).update(vars(holder))
    return duplicate


def taken(holder: _Holder, which: Sequence[int]) -> _Holder:
    """A shallow copy of `holder` whose array attributes keep only the problems at the indices `which`."""
    part, index = copied(holder), batched(which)
    vars(part).update({name: value[index] for name, value in vars(holder).items() if type(value) is ndarray})
    return part


def each(function: Callable[..., Any], ndim: int, first: ndarray, *others: Any) -> Any:
    """Apply a function of one problem, whose first argument has `ndim` axes, to each problem of a batch."""
    return function(first, *others) if first.ndim == ndim else np.array(list(map(function, first, *others)))


def per_vector(numbers: Numbers) -> Any:
    """Scalars [batch] as [batch, 1], to broadcast against each problem's vector."""
    return numbers[:, None] if type(numbers) is ndarray else numbers


def per_matrix(numbers: Numbers) -> Any:
    """Scalars [batch] as [batch, 1, 1], to broadcast against each problem's matrix."""
    return numbers[:, None, None] if type(numbers) is ndarray else numbers


def total(vectors: ndarray) -> Numbers:
    """The sum of each problem's vector."""
    return sum(vectors.tolist()) if vectors.ndim == 1 else vectors.sum(axis=-1)


def lowest(vectors: ndarray) -> Numbers:
    """The least entry of each problem's vector."""
    return vectors.item(vectors.argmin()) if vectors.ndim == 1 else vectors.min(axis=-1)


def entry(vectors: ndarray, index: int) -> Numbers:
    """One entry of each problem's vector."""
    return vectors.item(index) if vectors.ndim == 1 else vectors[:, index]


def dot(first: ndarray, second: ndarray) -> Numbers:
    """The inner product of each problem's two real vectors."""
    return float(first.dot(second)) if first.ndim == 1 else np.vecdot(first, second)


def times(left: ndarray, right: ndarray, third: ndarray | None = None) -> ndarray:
    """The product of each problem's two or three matrices. For one small problem, `dot` takes half the time of @."""
    if left.ndim == 2:
        return left.dot(right) if third is None else left.dot(right).dot(third)
    return left @ right if third is None else left @ right @ third


def where(condition: Numbers, chosen: Numbers, otherwise: Numbers) -> Numbers:
    """`np.where` for a batch, and a plain conditional for a single problem."""
    if type(condition) is ndarray:
        return np.where(condition, chosen, otherwise)
    return chosen if condition else otherwise


def larger(first: Numbers, second: Numbers) -> Numbers:
    """The larger of two scalars, for each problem."""
    return where(second > first, second, first)


def smaller(first: Numbers, second: Numbers) -> Numbers:
    """The smaller of two scalars, for each problem."""
    return where(second < first, second, first)


def for_all(condition: Numbers) -> Any:
    """Whether the condition holds for every problem."""
    return condition.all() if type(condition) is ndarray else condition


def for_any(condition: Numbers) -> Any:
    """Whether the condition holds for at least one problem."""
    return condition.any() if type(condition) is ndarray else condition
