"""Several estimators on the same echoes."""

from dataclasses import replace

import pandas as pd
import pytest

import isacsim
from isacsim import Frame, InputError, IsacsimWarning, MUSICEstimator, PlanarArray, PointTarget, Study, replay, simulate
from isacsim.report.tables import summary_tables
from tests.support.models import SMALL_TOML, small_scenario, untimed

SCENARIO = small_scenario(frame=Frame(32, "gaussian"), target=PointTarget(azimuth_deg=12, echo_snr_db=30))
LISTED = ["ml", "music", {"name": "music", "count": 2, "label": "music, two"}, isacsim.CaponEstimator()]
LABELS = ["ml", "music", "music, two", "capon"]


def echo_digest(trial):
    return abs(trial.echo.samples.sum())


def test_each_has_the_rows_that_it_has_alone_and_all_have_one_echo():
    result = simulate(SCENARIO, 3, estimators=LISTED, precoders=["r-dual", "zf"], metrics={"echo": echo_digest})
    assert list(result.summary["estimator"].unique()) == LABELS
    assert (result.trials.groupby(["trial", "precoder"])["echo"].nunique() == 1).all()
    assert result.trials["mse"].nunique() == 3 * 2 * 4
    alone = simulate(replace(SCENARIO, base_station=replace(SCENARIO.base_station, estimator="music")), 3)
    rows = result.where({"estimator": "music"}).trials
    assert rows[rows["precoder"] == "r-dual"]["mse"].tolist() == alone.trials["mse"].tolist()


def test_a_detector_that_searches_the_elevation_shares_the_echo_too():
    station = isacsim.BaseStation(PlanarArray(2, 2), PlanarArray(2, 3))
    target = PointTarget(azimuth_deg=12, elevation_deg=9, range_m=50, echo_snr_db=30, weights=[1, 1e-3, 1e-3])
    scenario = replace(SCENARIO, base_station=station, users=SCENARIO.users[:1], target=target)
    scenario = replace(scenario, frame=Frame(16, "gaussian", subcarriers=24))
    result = simulate(
        scenario, 2, estimators=["ml", {"name": "cfar", "false_alarm": 1e-6}], metrics={"echo": echo_digest}
    )
    assert result.trials["echo"][::2].tolist() == pytest.approx(result.trials["echo"][1::2].tolist(), rel=1e-12)
    assert result.summary["elevation_mse"].notna().tolist() == [False, True]
    (detection,) = (table for table in summary_tables(result) if table.title.startswith("Detection"))
    assert [row[-1] for row in detection.rows] == ["-", "1.00e-06"]


def test_they_share_one_table_and_one_figure(tmp_path):
    result = simulate(SCENARIO, 3, estimators=LISTED, sweep={"target.echo_snr_db": [25, 35]}, out=tmp_path)
    table = summary_tables(result)[0]
    assert table.header[:3] == ["target.echo_snr_db", "estimator", "precoder"]
    assert [row[1] for row in table.rows] == LABELS * 2
    assert list(pd.read_csv(tmp_path / "figures/mse.csv")["estimator"].unique()) == LABELS


def test_a_folder_resumes_reopens_and_replays(tmp_path):
    simulate(SCENARIO, 2, estimators=LISTED, out=tmp_path)
    resumed = simulate(tmp_path, 4, out=tmp_path)
    pd.testing.assert_frame_equal(untimed(resumed.trials), untimed(simulate(SCENARIO, 4, estimators=LISTED).trials))
    trial = replay(tmp_path, 3, point={"estimator": "music, two"})
    assert trial.scenario.base_station.estimator == MUSICEstimator(count=2)
    assert trial.row["mse"] == resumed.trials["mse"].iloc[-2]
    with pytest.raises(InputError, match="The study sweeps estimator"):
        replay(Study(SCENARIO, estimators=LISTED))
    with pytest.raises(InputError, match=r"estimators\.music\.count"):
        simulate(SCENARIO, 5, estimators=["ml", MUSICEstimator(count=3), *LISTED[2:]], out=tmp_path)


def test_a_file_lists_them_and_an_override_replaces_the_list(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        f'estimators = ["ml", {{name = "capon", count = 2}}]\n{SMALL_TOML}[target]\nmodel = "point"\n'
    )
    assert isacsim.load_study(path).estimators == {
        "ml": isacsim.MaximumLikelihoodEstimator(),
        "capon": isacsim.CaponEstimator(count=2),
    }
    assert list(isacsim.load_study(path, {"estimators": ["music"]}).estimators) == ["music"]
    (point,) = isacsim.load_study(path, {"base_station.estimator": "music"}).points
    assert point.scenario.base_station.estimator == MUSICEstimator()


def test_conflicts_are_named():
    with pytest.raises(InputError, match="cannot be swept when estimators are listed"):
        Study(SCENARIO, estimators=["ml"], sweep={"base_station.estimator.sector_deg": [60, 90]})
    with pytest.raises(InputError, match="At estimator = lmmse: The estimator lmmse does not handle point targets"):
        simulate(SCENARIO, estimators=["ml", "lmmse"])
    with pytest.raises(InputError, match="music"):
        Study(SCENARIO, estimators=["musik"])
    own = replace(SCENARIO, base_station=replace(SCENARIO.base_station, estimator="capon"))
    with pytest.warns(IsacsimWarning, match="has no effect, as estimators are listed"):
        Study(own, estimators=["ml"]).check()
