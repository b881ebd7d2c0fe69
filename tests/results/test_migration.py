"""A folder of format 1 becomes one of today's format, wherever that is interrupted."""

import json
import shutil
from pathlib import Path

import pytest

import isacsim
from isacsim import load_results, simulate
from isacsim.channels.backend import sionna_versions
from tests.support.folders import assert_same_rows

pytestmark = pytest.mark.usefixtures("no_figures")

RELEASED = Path(__file__).parents[1] / "released" / "ffd157e"


def copy_of(name, folder):
    shutil.copytree(RELEASED / name, folder, dirs_exist_ok=True)
    run = json.loads((folder / "run.json").read_text())
    run["versions"] |= sionna_versions()
    (folder / "run.json").write_text(json.dumps(run))
    return folder / "scenario.toml"


@pytest.mark.parametrize("replaced", [0, 1, 2, 3])
def test_a_kill_after_any_step_leaves_a_folder_that_opens_and_resumes(tmp_path, monkeypatch, replaced):
    scenario, old = copy_of("results_sweep", tmp_path), load_results(RELEASED / "results_sweep").trials
    replace, done = Path.replace, []

    def until_killed(path, target):
        if len(done) == replaced:
            raise KeyboardInterrupt
        done.append(replace(path, target))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", until_killed)
        with pytest.raises(KeyboardInterrupt):
            simulate(scenario, out=tmp_path)
    assert load_results(tmp_path).trials.equals(old)
    simulate(scenario, 5, out=tmp_path)
    result = load_results(tmp_path)
    assert result.run["format_version"] == 3
    assert result.trials[: len(old)].equals(old)
    assert_same_rows(result.trials[len(old) :], simulate(scenario, 5).trials[len(old) :])
    assert result.summary["sum_rate"].notna().any()


def test_it_keeps_its_tolerance_and_its_default_precoder_for_good(tmp_path, capsys):
    scenario = copy_of("results_point", tmp_path)
    for trials in (5, 6):
        result = simulate(scenario, trials, out=tmp_path)
        assert result.trials["precoder"].tolist() == ["r-ipm"] * trials
        assert result.run["scenario"]["constraint_tolerance"] == 1e-7
        assert "keeps the constraint_tolerance" in capsys.readouterr().err
    for changes in ({"constraint_tolerance": 1e-2}, {"precoders": ["r-dual"]}):
        with pytest.raises(isacsim.InputError, match="different study"):
            simulate(scenario, out=tmp_path, **changes)


def test_a_newer_key_counts_once_it_leaves_its_default(tmp_path):
    scenario = copy_of("results_models", tmp_path)
    with pytest.raises(isacsim.InputError, match=r"target\.echo_snr_db was None and is now 3"):
        simulate(isacsim.load_study(scenario, {"target.echo_snr_db": 3}), out=tmp_path)


@pytest.mark.filterwarnings("error::isacsim.IsacsimWarning")
@pytest.mark.parametrize(
    ("name", "precoder", "point"),
    [
        ("results_sweep", "zf", {"users.sinr_db": 15, "base_station.rx_antennas": [2, 4]}),
        ("results_models", "min-power", {"target.model": "point"}),
        ("results_point", None, {}),
    ],
)
def test_its_trials_replay(name, precoder, point):
    rows = load_results(RELEASED / name).where(point).trials
    stored = rows[(rows["trial"] == 2) & (rows["precoder"] == (precoder or "r-ipm"))].iloc[0]
    assert isacsim.replay(RELEASED / name, 2, precoder, point).row["mse"] == pytest.approx(stored["mse"], rel=1e-4)
