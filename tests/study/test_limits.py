"""Values too large to convert or print are refused under their key, however they are given."""

from pathlib import Path

import numpy as np
import pytest

import isacsim
from isacsim import InputError
from isacsim.cli.overrides import parse_overrides
from isacsim.nodes.targets import points
from isacsim.study import toml_text


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


# Each as a Python value and as text, with the words of its refusal.
OVERSIZED = {
    "digits": (10**5000, "9" * 5000, "at most 300 digits"),
    "negative in a list": ([1, -(10**5000)], f"[1, -{'9' * 5000}]", "at most 300 digits"),
    "hexadecimal": (16**5000, "0x" + "f" * 5000, "at most 300 digits"),
    "lists": (nested(5000), "[" * 5000 + "]" * 5000, "at most 32 deep"),
    "tables": ({"a": nested(5000)}, "{a = " * 5000 + "1" + "}" * 5000, "at most 32 deep"),
}
KEYS = ["seed", "precoders", "users.sinr_db", "frame.length", "channel.model", "target.points", "sweep.users.count"]


@pytest.mark.parametrize("kind", OVERSIZED)
@pytest.mark.parametrize("key", KEYS)
def test_an_oversized_value_is_refused_under_its_key(tmp_path, key, kind):
    value, text, words = OVERSIZED[kind]
    (path := tmp_path / "s.toml").write_text(f"trials = 1\n{key} = {text}\n")
    for load in (
        lambda: isacsim.load_study(overrides={key: value}),
        lambda: isacsim.load_study(overrides=parse_overrides([f"{key}={text}"])),
        lambda: isacsim.load_study(path),
    ):
        with pytest.raises(InputError, match=f"{key}: .*{words}") as refusal:
            load()
        assert len(str(refusal.value)) < 300


@pytest.mark.parametrize("kind", OVERSIZED)
def test_constructors_refuse_it_too(kind):
    value, _, words = OVERSIZED[kind]
    for make in (
        lambda: isacsim.simulate(isacsim.Scenario(), seed=value),
        lambda: isacsim.simulate(isacsim.Scenario(), sweep={"users.sinr_db": [value]}),
        lambda: isacsim.User(position_m=value),
        lambda: isacsim.get_precoder("r-dual", max_iterations=value),
        lambda: isacsim.BeamformingProblem(np.eye(2), value, 1, 1),
    ):
        with pytest.raises(InputError, match=words):
            make()


def test_a_list_that_holds_itself_is_refused():
    looped = []
    looped.append(looped)
    with pytest.raises(InputError, match="deep"):
        isacsim.User(position_m=looped)


def test_a_seed_of_256_bits_is_taken():
    assert isacsim.load_study(overrides=parse_overrides([f"seed={2**256}"])).seed == 2**256


@pytest.mark.parametrize(
    "text",
    [
        "points = [" + "{azimuth_deg = 1},\n" * 100_000 + "]",
        "[[target.points]]\nazimuth_deg = 1\n" * 100_000,
        "points = [" + "1:10000, " * 30 + "]",
    ],
    ids=["inline", "headings", "ranges"],
)
def test_a_file_of_too_many_points_is_refused_unparsed(tmp_path, monkeypatch, text):
    monkeypatch.setattr(toml_text, "tomllib", None)
    Path(path := tmp_path / "s.toml").write_text(f'[target]\nmodel = "multi"\n{text}')
    with pytest.raises(InputError, match=r"line \d+: target.points: .*limit"):
        isacsim.load_study(path)


def test_too_many_points_are_refused_before_any_is_built(monkeypatch):
    monkeypatch.setattr(points, "construct", None)
    with pytest.raises(InputError, match="points: has 100,000 entries, and the limit is 10,000"):
        isacsim.MultiTarget(points=[{"azimuth_deg": 1}] * 100_000)
