"""Signatures are short for the reader, and the same for the program."""

import dataclasses
import inspect
import pydoc
import typing

import cloudpickle
import numpy as np
import pytest
from numpy.typing import ArrayLike

import isacsim
from isacsim.common.checked import Positive
from isacsim.common.signatures import with_short_signatures
from isacsim.common.units import ComplexArray


def test_types_are_shown_as_one_would_write_them():
    def function(
        a: Positive | None,
        /,
        b: ArrayLike | None = 3,
        *c: "Positive",
        d: typing.Callable[[int], tuple[float, ...]],
        **e,
    ) -> ComplexArray: ...

    assert str(inspect.signature(with_short_signatures(function))) == (
        "(a: float | None, /, b: ArrayLike | None = 3, *c: Positive, d: Callable[[int], tuple[float, ...]], **e)"
        " -> NDArray[complex128]"
    )
    assert function.__annotations__["a"] == Positive | None


def test_a_users_dataclass_has_a_short_help_page_and_is_still_validated():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Drone(isacsim.PointTarget):
        rotor_m: Positive = 0.2

    page = pydoc.render_doc(Drone, renderer=pydoc.plaintext)
    assert page.count("range_m: float | None = None") >= 2  # the class and its __init__
    assert "rotor_m: float = 0.2" in page
    assert "Validator" not in page
    with pytest.raises(isacsim.InputError, match="rotor_m: should be greater than 0"):
        Drone(rotor_m=-1)
    assert cloudpickle.loads(cloudpickle.dumps(Drone))().rotor_m == 0.2


def test_a_users_own_constructor_and_call_keep_their_parameters():
    class Scaled(isacsim.Precoder):
        def __init__(self, weights: ComplexArray, scale=2.0):
            self.weights = scale * weights

        def __call__(self, problem): ...

        def solve(self, problem): ...

    assert str(inspect.signature(Scaled)) == "(weights: NDArray[complex128], scale=2.0)"
    assert str(inspect.signature(Scaled(np.ones(2)))) == "(problem)"
