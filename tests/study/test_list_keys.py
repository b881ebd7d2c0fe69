"""The type of a key decides whether `--set KEY=[A,B]` is one value or a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.typing import ArrayLike, NDArray

import isacsim
from isacsim.cli.overrides import parse_overrides
from isacsim.common.recorded import arguments_of
from tests.support.models import NumpyRayleigh

HERE = "tests.study.test_list_keys"


@dataclass(frozen=True)
class Tapped(NumpyRayleigh):
    delays: tuple[float, ...] = (0.0,)
    either: float | list[float] = 0.0
    matrix: list[list[float]] | None = None
    quoted: "Sequence[int] | None" = None


class Plain(isacsim.Precoder):
    name = "plain"

    def __init__(self, shares=(1, 1), level=1.0, taper: NDArray[np.float64] | None = None, mask: ArrayLike = 1):
        pass

    def solve(self, problem):
        raise NotImplementedError


@pytest.fixture
def load(tmp_path):
    (path := tmp_path / "s.toml").write_text("trials = 1\n[frame]\nsubcarriers = 16")
    return lambda *assignments: isacsim.load_study(path, parse_overrides(assignments))


@pytest.mark.parametrize("text", ["[1,2,3]", "1,2,3"])
def test_three_weights(load, text):
    """The model may follow the key."""
    study = load(f"target.weights={text}", "target.model=point")
    assert (study.scenario.target.weights, study.sweep) == ((1, 2, 3), {})


@pytest.mark.parametrize(
    ("assignment", "swept"),
    [
        ("target.weights=[[1,0,0],[0,1,0]]", [[1, 0, 0], [0, 1, 0]]),
        ("target.weights=[1,0,0],[0,1,0]", [[1, 0, 0], [0, 1, 0]]),
        ("target.weights=[{range=1},{azimuth=1}]", [{"range": 1}, {"azimuth": 1}]),
        ("target.azimuth_deg=[1,2,3]", [1, 2, 3]),
        ("base_station.position_m=[[0,0,5],[0,0,9]]", [[0, 0, 5], [0, 0, 9]]),
        ("channel.either=1,2", [1, 2]),
        ("channel.gain_db=[1,2]", [1, 2]),
        ("channel.matrix=[[[1]],[[2]]]", [[[1]], [[2]]]),
        ("precoders.plain.level=[1,2]", [1, 2]),
        ("precoders.plain.shares=[[1,2],[3,4]]", [[1, 2], [3, 4]]),
    ],
)
def test_a_list_of_the_keys_values_is_a_sweep(load, assignment, swept):
    study = load("target.model=point", f"channel.model={HERE}:Tapped", f"precoders={HERE}:Plain", assignment)
    assert study.sweep == {assignment.partition("=")[0]: swept}


def test_a_count_or_a_list_of_scatterers(load):
    assert load("target.scatterers=[10,20]").sweep == {"target.scatterers": [10, 20]}
    assert len(load("target.scatterers=[{azimuth_deg=1},{azimuth_deg=2}]").scenario.target.scatterers) == 2


@pytest.mark.parametrize(
    ("key", "value"), [("delays", [1, 2]), ("either", [1, 2]), ("matrix", [[1, 2], [3, 4]]), ("quoted", [1])]
)
def test_a_users_dataclass_takes_lists_by_its_annotations(load, key, value):
    study = load(f"channel.{key}={value}", f"channel.model={HERE}:Tapped")
    assert (getattr(study.scenario.channel, key), study.sweep) == (value, {})


@pytest.mark.parametrize("key", ["shares", "taper", "mask"])
@pytest.mark.parametrize(
    ("chooser", "owner"), [("precoders", "precoders.plain"), ("base_station.precoder", "base_station.precoder")]
)
def test_a_users_constructor_takes_lists_by_its_annotations_or_defaults(load, chooser, owner, key):
    (point,) = load(f"{chooser}={HERE}:Plain", f"{owner}.{key}=[3,4]").points
    assert arguments_of(point.precoders["plain"])[key] == [3, 4]
