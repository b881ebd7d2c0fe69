"""The README, the docs, the examples and the scenarios, all run at a small size."""

import dataclasses
import re
import runpy
import shlex

import numpy as np
import pandas as pd
import pytest
import typer

import isacsim
from isacsim.channels.registry import CHANNELS
from isacsim.cli import app
from isacsim.nodes.targets import TARGETS
from isacsim.precoders.registry import PRECODERS
from isacsim.results.columns import COLUMNS
from isacsim.sensing.estimators import ESTIMATORS
from isacsim.study.configuring import TOP_KEYS
from isacsim.study.settings import ARRAY_KEYS
from tests.support.models import small_scenario
from tests.support.processes import ROOT
from tests.support.programs import (
    HELPERS,
    PAGES,
    Programs,
    page_script,
    released_sources,
    scenario_blocks,
    scenario_file,
)

# Programs that are still as released are left to tests/released, which runs them in the same way.
RELEASED = released_sources()


def programs(*patterns):
    found = (path for pattern in patterns for path in sorted(ROOT.glob(pattern)))
    return [path for path in found if path.name not in HELPERS and path.read_text("utf-8") not in RELEASED]


@pytest.fixture
def small(short_runs, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scenarios")


@pytest.mark.sionna
@pytest.mark.parametrize("page", [page for page in PAGES if page_script(page) and page_script(page) not in RELEASED])
def test_python_blocks(page, small):
    names = {"__name__": "__main__"}
    exec(compile(page_script(page), page, "exec"), names)
    assert "isacsim" in names


@pytest.mark.parametrize("page", [page for page in PAGES if any(b not in RELEASED for b in scenario_blocks(page))])
def test_toml_blocks_load(page, tmp_path):
    for block in scenario_blocks(page):
        if block not in RELEASED:
            assert isacsim.load_study(scenario_file(block, tmp_path)).points


def test_documented_commands_use_real_flags():
    commands = typer.main.get_command(app).commands
    lines = [
        line
        for text in PAGES.values()
        for line in re.findall(r"^(?:\.venv/bin/)?isacsim ((?:run|solve|init|report) .*)", text, re.M)
    ]
    assert len(lines) > 10
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known


@pytest.mark.sionna
@pytest.mark.parametrize("script", programs("examples/*.py", "scenarios/*.py"), ids=lambda path: path.name)
def test_scripts(script, small, capsys):
    if "import keras" in script.read_text():
        pytest.importorskip("keras")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.sionna
@pytest.mark.parametrize("path", programs("scenarios/*.toml"), ids=lambda path: path.name)
def test_scenario_files(path, small):
    result = isacsim.simulate(path)
    assert result.trials["ber"].notna().any() == ("qam" in result.run["scenario"]["frame"]["symbols"])


def test_the_papers_experiments(small, tmp_path):
    script = runpy.run_path(str(ROOT / "scenarios/reproduce_paper.py"))
    script["reproduce"](script["Mode"](1, (2,), (9,), (9,), 1, 0.01), tmp_path)
    solves = pd.read_csv(tmp_path / "solves.csv")
    assert set(solves.loc[solves["precoder"] == "ipm", "status"]) == {"not run"}
    assert "Empty: ipm would need" in (tmp_path / "runtimes.txt").read_text()
    assert solves["power_dbm"].max() > 20
    optimal = solves[solves["status"] == "optimal"].groupby(["sinr_db", "users"])["objective"]
    assert optimal.size().max() >= 3
    assert np.allclose(optimal.min(), optimal.max(), rtol=1e-4)
    assert len(list(tmp_path.glob("*.pdf"))) == 6


def test_every_key_flag_and_column_is_in_the_docs():
    classes = [
        isacsim.BaseStation,
        isacsim.User,
        isacsim.Frame,
        isacsim.Scatterer,
        isacsim.Clutter,
        isacsim.DirectionLimit,
    ]
    classes += [cls for registry in (CHANNELS, TARGETS, PRECODERS, ESTIMATORS) for cls in registry.built_in.values()]
    names = {field.name for cls in classes for field in dataclasses.fields(cls)} | {*TOP_KEYS, *ARRAY_KEYS, *COLUMNS}
    names |= {name for registry in (CHANNELS, TARGETS, PRECODERS, ESTIMATORS) for name in registry.built_in}
    names |= {re.sub("_(low|high)$", "", name) for name in isacsim.simulate(small_scenario(), 1).summary}
    for command in typer.main.get_command(app).commands.values():
        names |= {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    quoted = " ".join(re.findall(r"`([^`\n]+)`", "".join(PAGES.values())))
    assert names - set(re.findall(r"[\w-]+", quoted)) == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    links = re.findall(r"\]\((?!http)([^)#\s]+)", re.sub(r"(?s)```.*?```", "", PAGES[page]))
    assert [link for link in links if not (folder / link).exists()] == []
    for other, section in re.findall(r"\]\((?:docs/)?([\w.-]*)#([\w-]+)\)", PAGES[page]):
        headings = re.findall(r"^#+ (.*)", PAGES[other or page], re.M)
        assert section in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_only_a_change_of_code_makes_a_program_another():
    known = Programs(['"""Old."""\nprint(1)  # one', "trials = 3  # few"])
    assert '"""New."""\nprint(1)' in known
    assert "trials = 3" in known
    assert '"""Old."""\nprint(2)  # one' not in known
    assert "trials = 4  # few" not in known


def test_every_public_name_exists():
    assert all(getattr(isacsim, name) for name in isacsim.__all__)
