"""Folders of format 2 keep their own columns through the migration, also those that format 3 has a name for."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import isacsim
from isacsim.channels.backend import sionna_versions
from isacsim.report.tables import summary_tables
from tests.results.test_columns import FORMAT_3

pytestmark = pytest.mark.usefixtures("no_figures")

RELEASED = Path(__file__).parent / "f586584"
ADDED = {"outlier": ["yes", "no"] * 4, "nees": [0.25, 4.0] * 4, "GOSPA": [1.0, 2.0] * 4, "note": ["a", "b"] * 4}


def copy_of(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / "results")
    run = json.loads((folder / "run.json").read_text())
    run["versions"] |= sionna_versions()
    (folder / "run.json").write_text(json.dumps(run))
    return folder


def header(path):
    return path.read_text().partition("\n")[0].split(",")


def add_columns(folder, columns):
    table = pd.read_csv(folder / "trials.csv", dtype=str)
    table.assign(**columns).to_csv(folder / "trials.csv", index=False)


@pytest.mark.parametrize("name", ["results_names", "results_ofdm", "results_cfar", "results_metric"])
def test_the_released_columns_keep_their_positions(name):
    result = isacsim.load_results(RELEASED / name)
    summary, (*numbers, _) = header(RELEASED / name / "summary.csv"), header(RELEASED / name / "trials.csv")
    assert list(result.summary)[: len(summary)] == summary
    assert list(result.trials) == [*numbers, *(column for column in FORMAT_3 if column not in numbers), "message"]


@pytest.mark.filterwarnings("ignore:.*not those that this study gives now")
@pytest.mark.parametrize("replaced", [1, 2])
def test_a_kill_between_the_steps_keeps_the_arrays_and_the_added_columns(tmp_path, monkeypatch, replaced):
    folder = copy_of("results_ofdm", tmp_path)
    add_columns(folder, ADDED)
    before, replace, done = isacsim.load_results(folder), Path.replace, []

    def until_killed(path, target):
        if len(done) == replaced:
            raise KeyboardInterrupt
        done.append(replace(path, target))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", until_killed)
        with pytest.raises(KeyboardInterrupt):
            isacsim.simulate(folder / "scenario.toml", out=folder)
    killed = isacsim.load_results(folder)
    assert killed.trials.equals(before.trials)
    assert killed.summary.equals(before.summary)

    isacsim.simulate(folder / "scenario.toml", 5, out=folder)
    result, names = isacsim.load_results(folder), header(folder / "trials.csv")
    assert (result.run["format_version"], result.run["first_format"]) == (3, 2)
    assert result.trials[:8].to_csv() == before.trials.to_csv()
    assert result.trials[:8][list(ADDED)].to_dict("list") == ADDED
    assert [names.count(name) for name in (*FORMAT_3, *ADDED)] == [1] * (len(FORMAT_3) + len(ADDED))
    assert "nees" not in result.summary
    assert not any(table.title.startswith(("Tracking", "Outliers")) for table in summary_tables(result))
    with h5py.File(RELEASED / "results_ofdm" / "arrays.h5") as old, h5py.File(folder / "arrays.h5") as new:
        for name, values in old.items():
            assert len(new[name]) == 10
            np.testing.assert_array_equal(new[name][:8], values)


def test_the_built_in_column_returns_once_the_added_one_is_deleted(tmp_path):
    folder = copy_of("results_names", tmp_path)
    add_columns(folder, {"gospa": 1})
    assert isacsim.simulate(folder / "scenario.toml", out=folder).run["user_columns"] == ["gospa"]
    pd.read_csv(folder / "trials.csv", dtype=str).drop(columns="gospa").to_csv(folder / "trials.csv", index=False)
    assert "user_columns" not in isacsim.simulate(folder / "scenario.toml", out=folder).run
    assert pd.read_csv(folder / "trials.csv")["gospa"].isna().all()
