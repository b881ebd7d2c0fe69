"""What a run says of its base station's knowledge, and of errors far above the bound."""

from dataclasses import replace

import numpy as np
import pytest

import isacsim
from isacsim import BaseStation, Frame, LinearArray, PointTarget, Scenario, User, simulate
from isacsim.report.tables import summary_tables
from tests.channels.helpers import assert_mean
from tests.support.models import NumpyRayleigh, small_scenario

pytestmark = pytest.mark.filterwarnings("ignore::isacsim.IsacsimWarning")

# Fewer receive than transmit antennas, for which the CRB is least with the target in a null of the beams.
IN_A_NULL = Scenario(
    BaseStation(LinearArray(16), LinearArray(8), power_dbm=30),
    [User(sinr_db=20)] * 6,
    PointTarget(azimuth_deg=20, echo_snr_db=0),
    NumpyRayleigh(),
    Frame(64, "gaussian"),
)


def note_of(result):
    return summary_tables(result)[0].note


@pytest.mark.parametrize(
    ("target", "station", "said"),
    [
        (None, {}, 'knows the true targets before it looks (knowledge = "truth")'),
        (PointTarget(uncertainty_deg=3), {}, 'knows the intervals that hold the targets (knowledge = "prior")'),
        (PointTarget(), {"knowledge": "none"}, 'knows nothing but the sector to search (knowledge = "none")'),
    ],
)
def test_every_run_says_what_its_base_station_knows(target, station, said, tmp_path):
    simulate(small_scenario(target=target, **station), 1, out=tmp_path)
    assert said in note_of(isacsim.load_results(tmp_path))
    assert said.partition(" (")[0] in (tmp_path / "report.html").read_text()


def test_a_swept_knowledge_is_one_line_too():
    result = simulate(small_scenario(target=PointTarget()), 1, sweep={"base_station.knowledge": ["truth", "none"]})
    assert "The base station knows the true targets (truth), or only the sector (none).\n" in note_of(result) + "\n"
    assert "true" not in note_of(result.where({"base_station.knowledge": "none"}))


def test_a_null_on_the_target_is_named_and_its_cure_works():
    result = simulate(IN_A_NULL, 20, precoders=["r-dual", "zf"])
    assert result.summary["outlier"][0] > 0.5
    assert result.summary["outlier"][1] == 0
    assert "outliers" in summary_tables(result)[0].header
    assert "far above the bound with r-dual" in note_of(result)
    assert "null on the target. A limit with min_eirp_dbm" in note_of(result)
    assert "with zf" not in note_of(result)
    cured = simulate(replace(IN_A_NULL, limits=[{"azimuth_deg": 20, "min_eirp_dbm": 37}]), 40)
    assert cured.summary["outlier"].item() == 0
    assert cured.summary["crb"].item() < result.summary["crb"][1]
    assert_mean(cured.trials["mse"] / cured.trials["crb_frame"], 1)
    assert "far above" not in note_of(cured)


def test_too_little_snr_is_named():
    result = simulate(small_scenario(sinr_db=5, target=PointTarget(azimuth_deg=20, echo_snr_db=-18)), 20)
    assert "too little SNR" in note_of(result)
    errors = np.sin(np.radians(result.trials["estimated_azimuth_deg"])) - np.sin(np.radians(20))
    assert result.trials["outlier"].tolist() == (abs(errors) > 1 / 6).tolist()  # 12 antennas span 6 wavelengths


def test_an_alias_is_named():
    station = BaseStation(LinearArray(4, spacing=1), LinearArray(6, spacing=1))
    result = simulate(Scenario(station, [], PointTarget(azimuth_deg=45, echo_snr_db=30)), 10)
    assert "an alias" in note_of(result)
    assert set(result.trials["message"][result.trials["outlier"] > 0]) == {"an outlier from an alias"}


def test_an_inefficient_estimator_is_not_blamed_on_outliers():
    class Biased(isacsim.MaximumLikelihoodEstimator):
        def estimate(self, echo):
            return isacsim.Estimate(azimuth_deg=super().estimate(echo).azimuth_deg + 0.5)

    scenario = small_scenario(target=PointTarget(echo_snr_db=30), estimator=Biased())
    assert "No estimate is an outlier, so the estimator is biased" in note_of(simulate(scenario, 10))
