"""A program written against a release keeps working. Nothing in a release's folder may be edited.

A program that a release took over unchanged is stored once, with the first release that had it.
"""

import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import isacsim
from tests.released import interface
from tests.support.programs import HELPERS, present_sources, scenario_file

HERE = Path(__file__).parent
RELEASES = ["ffd157e", "f586584"]  # oldest first
PINNED = {release: json.loads((HERE / release / "interface.json").read_text()) for release in RELEASES}
PRESENT_SOURCES = present_sources()


def stored(pattern):
    return sorted(HERE.glob(f"*/programs/{pattern}"))


def release_of(path):
    return path.relative_to(HERE).parts[0]


def is_superseded(path):
    return path.read_text("utf-8") not in PRESENT_SOURCES


def cases(paths):
    return [
        pytest.param(
            path,
            id=f"{release_of(path)}/{path.parent.name}/{path.name}",
            marks=pytest.mark.superseded if is_superseded(path) else (),
        )
        for path in paths
    ]


def breaks(old, new):
    """How calls that fit the parameters `old` could fail on `new`."""
    positional = [[name for name, kind, _ in found if kind.startswith("POSITIONAL")] for found in (old, new)]
    if positional[1][: len(positional[0])] != positional[0]:
        yield f"takes {positional[1]} by position"
    defaults = [{name: default for name, _, default in found} for found in (old, new)]
    for name, default in defaults[0].items():
        if name not in defaults[1] or default not in ("required", defaults[1][name]):
            yield f"lost {name}={default}"
    yield from (f"needs {name}" for name in defaults[1].keys() - defaults[0] if defaults[1][name] == "required")


@pytest.fixture(scope="module")
def present():
    return interface.names()


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_signatures(release, present):
    released = PINNED[release]["names"]
    assert released.keys() - present.keys() == set()
    called = {name: old for name, old in released.items() if old is not None and not interface.is_enum(name)}
    assert [(name, fault) for name, old in called.items() for fault in breaks(old, present[name])] == []


def test_a_changed_signature_would_be_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(breaks([a], [a, b]))
    for old, new in (([a, b], [a]), ([a, b], [b, a]), ([b], [b, a]), ([b], [[*b[:2], "2"]])):
        assert list(breaks(old, new))


@pytest.mark.parametrize("section", ["flags", "keys", "columns"])
def test_flags_keys_and_columns(section):
    present = getattr(interface, section)()
    released = [group for pinned in PINNED.values() for group in pinned.get(section, {}).items()]
    assert released
    assert [(group, name) for group, names in released for name in names if name not in present.get(group, ())] == []


@pytest.fixture
def run_script(monkeypatch, short_runs):
    """Runs a script beside the helper modules of its release."""

    def run(path, **options):
        for release in RELEASES[: RELEASES.index(release_of(path)) + 1]:
            monkeypatch.syspath_prepend(HERE / release / "programs/scenarios")
        return runpy.run_path(str(path), **options)

    for name in HELPERS:
        monkeypatch.setitem(sys.modules, name[:-3], None)
        monkeypatch.delitem(sys.modules, name[:-3])
    return run


@pytest.mark.sionna
@pytest.mark.parametrize("script", cases(path for path in stored("*/*.py") if path.name not in HELPERS))
def test_scripts(script, run_script, short_runs, capsys):
    if "import keras" in script.read_text():
        pytest.importorskip("keras")
    names = run_script(script, run_name="__main__")
    assert capsys.readouterr().out or short_runs or "channel" in names


@pytest.mark.sionna
@pytest.mark.parametrize("path", cases(stored("scenarios/*.toml")))
def test_scenario_files(path, short_runs):
    result = isacsim.simulate(path)
    assert result.trials["ber"].notna().any() == ("qam" in result.run["scenario"]["frame"]["symbols"])


@pytest.mark.parametrize("path", cases(stored("docs/*.toml")))
def test_toml_blocks_load(path, tmp_path):
    assert isacsim.load_study(scenario_file(path.read_text("utf-8"), tmp_path)).points


# While these two are as released, tests/report/test_notebooks.py and tests/test_documents.py run them.


@pytest.mark.sionna
@pytest.mark.parametrize("path", cases(filter(is_superseded, stored("examples/*.ipynb"))))
def test_notebooks(path, short_runs, monkeypatch):
    replay = isacsim.replay
    monkeypatch.setattr(isacsim, "replay", lambda result, trial, **options: replay(result, 1, **options))
    names = {"__name__": "__main__"}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert short_runs


@pytest.mark.parametrize("path", cases(filter(is_superseded, stored("scenarios/reproduce_paper.py"))))
def test_the_papers_experiments(path, run_script, tmp_path):
    script = run_script(path)
    script["reproduce"](script["Mode"](1, (2,), (9,), (9,), 1, 0.01), tmp_path)
    assert "optimal" in set(pd.read_csv(tmp_path / "solves.csv")["status"])
