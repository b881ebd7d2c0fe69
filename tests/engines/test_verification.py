"""A resumed run runs stored rows again, and says so if it would mix them with others."""

import json
import math
import random
import sys
import types

import h5py
import numpy as np
import pandas as pd
import pytest

import isacsim
from isacsim import IsacsimWarning, simulate
from isacsim.report.tables import summary_tables
from tests.support.models import small_scenario

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("error::isacsim.IsacsimWarning")]

helpers = types.SimpleNamespace(fraction=lambda problem: 1.0)


class Damped(isacsim.Precoder):
    """Zero forcing, with weaker sensing beams."""

    fraction = 0.9

    def __init__(self, hook=None):
        self.hook = hook

    def solve(self, problem):
        design = isacsim.ZeroForcingPrecoder().solve(problem)
        amplitude = math.sqrt(self.fraction * helpers.fraction(problem))
        return isacsim.Design(problem, design.user_beams, amplitude * design.sensing_beams)


def run(out, trials, sinr_db=10, **options):
    options = {"precoders": ["r-dual", Damped()]} | options
    return simulate(small_scenario(sinr_db=sinr_db), trials, out=out, **options)


def compiled(source):
    """The function `function` of a module that is written anew."""
    exec(source, names := {"__name__": "edited"})
    return names["function"]


@pytest.mark.parametrize("owner", [Damped, helpers])
def test_an_edit_anywhere_is_named_with_its_cure_and_stays_on_record(tmp_path, monkeypatch, owner):
    run(tmp_path, 2)
    monkeypatch.setattr(owner, "fraction", 0.88 if owner is Damped else lambda problem: 0.98)
    words = r"gives now: Damped differs in objective, crb.*In trial 0 with Damped, objective was.*another --out"
    with pytest.warns(IsacsimWarning, match=words):
        assert "mixed_from" not in run(tmp_path, 2).run
    with pytest.warns(IsacsimWarning, match=words):
        run(tmp_path, 3)
    with pytest.warns(IsacsimWarning, match="mixes rows.*at trial 2") as caught:
        run(tmp_path, 4)
    assert len(caught) == 1
    assert "changed at trial 2" in summary_tables(isacsim.load_results(tmp_path))[0].note


def test_each_sweep_point_is_checked_on_a_trial_that_was_solved_there(tmp_path, monkeypatch):
    options = {"sweep": {"users.sinr_db": [10, 22]}, "seed": 4}
    rows = run(tmp_path, 8, **options).where({"users.sinr_db": 22}).trials
    solved = rows.loc[(rows["precoder"] == "Damped") & (rows["status"] == "feasible"), "trial"]
    assert solved.min() > 0
    monkeypatch.setattr(helpers, "fraction", lambda problem: 0.5 if problem.sinr[0] > 100 else 1.0)
    with pytest.warns(IsacsimWarning, match=rf"In trial {solved.min()} with Damped, users.sinr_db = 22"):
        run(tmp_path, 8, **options)


def test_a_check_costs_one_trial(tmp_path, monkeypatch):
    run(tmp_path, 6, sweep={"users.sinr_db": [5, 10]})
    calls = []
    monkeypatch.setattr(helpers, "fraction", lambda problem: calls.append(problem) or 1.0)
    run(tmp_path, 6, sweep={"users.sinr_db": [5, 10]})
    assert len(calls) == 2


def test_only_an_edit_that_changes_a_value_counts(tmp_path):
    def run_with(body, trials):
        function = compiled(f"def function(trial):\n    {body}")
        return run(tmp_path, trials, precoders=[Damped(function)], metrics={"mine": function})

    run_with("return 2 * trial.row['mse']", 1)
    assert len(run_with("'''Twice.'''; error = trial.row['mse']; return error + error", 2).trials) == 2
    with pytest.warns(IsacsimWarning, match="Damped differs in mine[.]"):
        run_with("return 3 * trial.row['mse']", 3)


def test_a_folder_with_digests_of_another_pythons_bytecode_resumes(tmp_path):
    hooks = [lambda: 1, lambda: 2]
    options = {
        "precoders": [Damped(hooks[0])],
        "sweep": {"precoders.Damped.hook": hooks},
        "metrics": {"m": lambda _: 1},
    }
    first = run(tmp_path, 1, **options)
    for name in ("run.json", "trials.csv", "snapshot.json"):
        text = (tmp_path / name).read_text()
        for number, label in enumerate(first.sweep["precoders.Damped.hook"]):
            text = text.replace(label[-8:], f"{number:08x}")
        (tmp_path / name).write_text(text)
    stored = json.loads((tmp_path / "run.json").read_text())
    del stored["fingerprints"]
    stored["contents"] = {"inputs": {"metrics.m.code": "0" * 16, "precoders.Damped.hook": "0" * 16}, "state": {}}
    (tmp_path / "run.json").write_text(json.dumps(stored))
    assert run(tmp_path, 2, **options).summary["trials"].tolist() == [2, 2]


@pytest.mark.parametrize("form", ["%.2E", "%.5g", "%.4f", "another machine"])
def test_rounding_is_no_change(tmp_path, form):
    options = {"precoders": ["zf"], "metrics": {"solve_ms": lambda trial: 1e3 * trial.row["solve_s"]}}
    run(tmp_path, 1, **options)
    table = pd.read_csv(tmp_path / "trials.csv")
    if form == "another machine":
        table[["objective", "crb", "mse", "min_sinr_db", "sum_rate"]] *= 1 + 2e-5
        table, form = table.assign(status="optimal", gap=0.0, iterations=77), None
    table.to_csv(tmp_path / "trials.csv", index=False, float_format=form)
    assert len(run(tmp_path, 2, **options).trials) == 2


@pytest.mark.parametrize("release", [isacsim.__version__, "0.1.0"])
def test_another_frame_from_the_same_design_is_no_change_within_a_release(tmp_path, monkeypatch, capsys, release):
    stored = run(tmp_path, 1).run
    stored["versions"]["isacsim"] = release
    (tmp_path / "run.json").write_text(json.dumps(stored))
    solve = Damped.solve

    def as_on_another_processor(self, problem):
        design = solve(self, problem)
        return isacsim.Design(problem, design.user_beams * [1, 1j, -1], (1 - 1e-13) * design.sensing_beams)

    monkeypatch.setattr(Damped, "solve", as_on_another_processor)
    if release == isacsim.__version__:
        assert "mixed_from" not in run(tmp_path, 2).run
        assert "agree to rounding" in capsys.readouterr().err
    else:
        for trials in (1, 2):
            with pytest.warns(IsacsimWarning, match="gives now: Damped differs in"):
                run(tmp_path, trials)


def test_an_edited_estimator_is_noticed(tmp_path):
    class Shrinking(isacsim.Estimator):
        factor = 1.0

        def estimate(self, echo):
            return self.factor * echo.samples @ np.linalg.pinv(echo.transmission.samples)

    simulate(small_scenario(estimator=Shrinking()), 1, out=tmp_path)
    Shrinking.factor = 0.9
    with pytest.warns(IsacsimWarning, match="r-dual differs in mse[.]"):
        simulate(small_scenario(estimator=Shrinking()), 2, out=tmp_path)


def test_code_that_does_not_repeat_itself_is_told_from_an_edit(tmp_path, monkeypatch):
    fractions = iter(random.Random(1).sample([0.5, 0.6, 0.7, 0.8, 0.9], 5))
    monkeypatch.setattr(helpers, "fraction", lambda problem: next(fractions))
    run(tmp_path, 1)
    with pytest.warns(IsacsimWarning, match="cannot be checked.*Damped differs.*Seed"):
        assert "mixed_from" not in run(tmp_path, 2).run


def test_old_rows_never_get_new_beams(tmp_path, monkeypatch):
    run(tmp_path, 2)
    monkeypatch.setattr(Damped, "fraction", 0.5)
    with pytest.warns(IsacsimWarning) as caught:
        rows = run(tmp_path, 3, arrays=True).trials
    assert ["NaN in arrays.h5" in str(each.message) for each in caught] == [False, True]
    with h5py.File(tmp_path / "arrays.h5") as file:
        beams = np.concatenate([file["user_beams"], file["sensing_beams"]], axis=-1)
        assert np.isfinite(file["channel"]).all()
    power_dbm = 10 * np.log10(np.sum(abs(beams) ** 2, axis=(1, 2)))
    is_stale = (rows["precoder"] == "Damped") & (rows["trial"] < 2)
    np.testing.assert_allclose(power_dbm, rows["power_dbm"].mask(is_stale))


def test_a_replay_names_any_column_that_differs(tmp_path, monkeypatch):
    (tmp_path / "limits.py").write_text("FACTOR = 2\ndef scaled(trial):\n    return FACTOR * trial.row['mse']\n")
    monkeypatch.syspath_prepend(tmp_path)
    run(tmp_path / "out", 1, precoders=["zf"], metrics=["limits:scaled"])
    isacsim.replay(tmp_path / "out")
    monkeypatch.setattr(sys.modules["limits"], "FACTOR", 3)
    with pytest.warns(IsacsimWarning, match="has scaled = .*not the trial that was stored"):
        isacsim.replay(tmp_path / "out")
    del sys.modules["limits"]
