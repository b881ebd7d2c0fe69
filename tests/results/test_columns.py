"""The table of columns: what follows from one entry, and the columns of format 3."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import isacsim
from isacsim.nodes.targets.drawn import DrawnReflectors
from isacsim.report.style import column_axes
from isacsim.report.tables import summary_tables
from isacsim.results.columns import COLUMNS, Column
from isacsim.statistics.intervals import student
from tests.support.models import small_scenario

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("error::isacsim.IsacsimWarning")]

FORMAT_3 = [
    *("outlier", "elevation_crb", "elevation_crb_frame", "elevation_mse"),
    *("position_crb", "position_crb_frame", "position_mse", "position_pcrb", "nees", "gospa", "track_lost"),
]


@dataclass(frozen=True, kw_only=True)
class Reporting(isacsim.PointTarget):
    """A target whose figures also give `column` the size of the azimuth's error."""

    column: str = "nees"

    def draw(self, *arguments):
        drawn, column = super().draw(*arguments), self.column

        class WithColumn(DrawnReflectors):
            def figures(self, *arguments):
                figures = super().figures(*arguments)
                return figures | {column: np.sqrt(figures["mse"])}

        object.__setattr__(drawn, "__class__", WithColumn)
        return drawn


def run(out=None, trials=3, column=None, **options):
    target = Reporting(column=column) if column else isacsim.PointTarget()
    return isacsim.simulate(small_scenario(sinr_db=5, target=target), trials, precoders=["zf"], out=out, **options)


def headings(result):
    return {table.title: table.header for table in summary_tables(result)}


def test_one_entry_reaches_the_file_the_summary_a_printed_table_and_an_axis(tmp_path, monkeypatch, capsys):
    entry = Column("miss", "pointing error", "rad", student, since=3, table="Pointing")
    monkeypatch.setitem(COLUMNS, entry.name, entry)
    run(tmp_path, column="miss", sweep={"frame.length": [32, 64]})
    stored, result = pd.read_csv(tmp_path / "trials.csv"), isacsim.load_results(tmp_path)
    np.testing.assert_allclose(stored["miss"] ** 2, stored["mse"])
    values, row = stored.loc[stored["frame.length"] == 32, "miss"], result.summary.iloc[0]
    assert row["miss"] == pytest.approx(values.mean())
    assert row["miss_high"] == pytest.approx(stats.t.interval(0.95, 2, values.mean(), stats.sem(values))[1])
    isacsim.print_summary(result)
    printed = capsys.readouterr().out.partition("Pointing, in the solved trials")[2]
    assert "pointing error (rad) [95%]" in printed
    assert float(printed.split("zf")[1].split()[0]) == pytest.approx(values.mean(), rel=1e-3)
    assert isacsim.plot_metric(result, "miss", column_axes()).get_ylabel() == "Pointing error (rad)"


def test_the_columns_that_a_run_does_not_fill_are_empty_and_not_printed(tmp_path):
    result, unused = run(tmp_path), [name for name in FORMAT_3 if name != "outlier"]
    assert result.run["format_version"] == 3
    assert pd.read_csv(tmp_path / "trials.csv")[unused].isna().all(axis=None)
    assert result.summary[unused].isna().all(axis=None)
    assert [title for title in headings(result) if not title.startswith(("Trials", "Medians", "Rates"))] == []
    assert not any(name in result._repr_html_() for name in unused)


def test_a_target_can_fill_one_of_them():
    result = run(column="gospa")
    assert result.summary["gospa"].item() == pytest.approx(np.sqrt(result.trials["mse"]).mean())
    assert headings(result)["Tracking, in the solved trials"] == ["precoder", "GOSPA (m) [95%]"]


def test_a_metric_takes_the_place_of_one_and_has_none_of_its_unit():
    metrics = {"position_mse": lambda trial: trial.index - 5, "nees_low": lambda _: 7}
    result = run(metrics=metrics, sweep={"frame.length": [32]})
    assert result.summary[["position_mse", "nees_low"]].to_numpy().tolist() == [[-4, 7]]
    assert result.summary["position_mse_low"].item() == pytest.approx(stats.t.interval(0.95, 2, -4, 3**-0.5)[0])
    assert [list(result.trials).count(name) for name in FORMAT_3] == [1] * len(FORMAT_3)
    assert isacsim.plot_metric(result, "position_mse", column_axes()).get_ylabel() == "Position MSE"


@pytest.mark.parametrize(("name", "values"), [("outlier", ["yes", "no"]), ("nees", [0.5, 2]), ("Outlier", [1.0, 0.0])])
def test_a_program_may_still_add_a_column_of_such_a_name(tmp_path, name, values):
    run(tmp_path, 2)
    pd.read_csv(tmp_path / "trials.csv", dtype=str).assign(**{name: values}).to_csv(
        tmp_path / "trials.csv", index=False
    )
    for result in (isacsim.load_results(tmp_path), run(tmp_path, 3), isacsim.load_results(tmp_path)):
        assert result.trials[name].tolist()[:2] == values
        assert result.summary["solved"].item() == len(result.trials)
    assert "mixed_from" not in result.run
