"""Limits towards directions and sectors: between their grid points, in scenarios, and on the beampattern."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import isacsim
from isacsim import DirectionLimit, InputError, LinearArray, PlanarArray
from isacsim.cli import app
from tests.support.models import SMALL_TOML, small_scenario, untimed
from tests.support.ofdm import ofdm_scenario

ARRAYS = [LinearArray(8), LinearArray(14), LinearArray(6, spacing=1.1), PlanarArray(2, 5, pattern="38.901")]
LIMITED = (
    SMALL_TOML
    + """
[[limits]]
azimuth_deg = -40
width_deg = 10
max_eirp_dbm = 8

[[limits]]
azimuth_deg = 50
min_eirp_dbm = 22
"""
)


def eirp_dbm(beams, array, limit):
    azimuths = limit.azimuth_deg + limit.width_deg * np.linspace(-0.5, 0.5, 2001)
    return 10 * np.log10(isacsim.beampattern(beams, array, azimuths, limit.elevation_deg))


@settings(max_examples=16)
@given(
    st.sampled_from(ARRAYS),
    st.floats(-45, 45),
    st.floats(1, 30),
    st.floats(-25, 5),
    st.floats(-0.5, 0.5),
    st.booleans(),
)
def test_no_beams_break_a_sectors_limit_between_its_grid_points(array, azimuth, width, level, place, is_upper):
    """The solver is set against the limit: it pushes the pattern as far as it can at one azimuth of the sector."""
    side, sign = ("max_eirp_dbm", -1) if is_upper else ("min_eirp_dbm", 1)
    limit = DirectionLimit(azimuth_deg=azimuth, width_deg=width, elevation_deg=10, **{side: level})
    aim = array.steering(azimuth + place * width, 10)
    push = isacsim.ConvexCriterion([aim], lambda z: (sign * z[0], np.array([sign]), np.zeros((1, 1))))
    limits = limit.linear_limits(array, 100.0)
    problem = isacsim.BeamformingProblem(np.zeros((array.size, 0)), 100.0, 1, 1, push, limits=limits)
    design = isacsim.RDualPrecoder(tolerance=1e-4).solve(problem)
    assert design.status == "optimal"
    assert abs((sign * (eirp_dbm(design.beams, array, limit) - level)).min()) < 0.1
    assert sum(linear.rank for linear in limits) == limit.vector_count(array, 100.0)


@pytest.mark.parametrize("wideband", [False, True])
@pytest.mark.parametrize("target", [isacsim.ExtendedTarget(), isacsim.PointTarget(azimuth_deg=-30)])
def test_a_run_keeps_its_limits_over_the_whole_band(target, wideband):
    frame = isacsim.Frame(16, subcarriers=10 if wideband else 1, **{"subband": 4} if wideband else {})
    limits = [{"azimuth_deg": -40, "width_deg": 10, "max_eirp_dbm": 8}, {"azimuth_deg": 50, "min_eirp_dbm": 22}]
    trial = isacsim.replay(replace(ofdm_scenario(target, 8, frame), limits=limits))
    beams = np.hstack([part.beams for part in getattr(trial.design, "subbands", [trial.design])])
    protected, lit = (eirp_dbm(beams, LinearArray(8), limit) for limit in trial.scenario.limits)
    assert (trial.row["status"], protected.max(), lit.min()) == (
        "optimal",
        pytest.approx(8, abs=0.1),
        pytest.approx(22, abs=1e-3),
    )


def test_a_file_with_limits_resumes_replays_and_draws_them(tmp_path):
    (path := tmp_path / "limited.toml").write_text(LIMITED)
    isacsim.simulate(path, 1, out=tmp_path / "out")
    resumed = isacsim.simulate(tmp_path / "out", 2, out=tmp_path / "out")
    assert untimed(resumed.trials).equals(untimed(isacsim.simulate(path, 2).trials))
    assert (
        isacsim.replay(tmp_path / "out", precoder="r-dual").scenario.limits == isacsim.load_study(path).scenario.limits
    )
    drawn = [
        line.get_xydata().tolist() for line in isacsim.plot_beampattern(isacsim.load_results(tmp_path / "out")).lines
    ]
    assert [[-45, 8], [-35, 8]] in drawn
    assert [[50, 22], [50, 22]] in drawn
    with pytest.raises(InputError, match=r"limits\[0\].max_eirp_dbm was 8"):
        isacsim.simulate(isacsim.load_study(path, {"limits.max_eirp_dbm": 9}), out=tmp_path / "out")


def test_a_level_can_be_swept(tmp_path):
    (path := tmp_path / "limited.toml").write_text(LIMITED)
    result = isacsim.simulate(path, 1, precoders=["r-dual"], sweep={"limits.max_eirp_dbm": [12, 6]})
    assert result.trials["crb"].is_monotonic_increasing
    assert [point.scenario.limits[1].max_eirp_dbm for point in result.study.points] == [None, None]


def test_the_command_line_sets_them(tmp_path, no_figures):
    (path := tmp_path / "small.toml").write_text(SMALL_TOML)
    words = ["run", str(path), "--trials", "1", "--out", str(tmp_path / "out")]
    outcome = CliRunner().invoke(app, [*words, "--set", "limits=[{azimuth_deg=-40, max_eirp_dbm=8}]"])
    assert outcome.exit_code == 0, outcome.output
    assert isacsim.load_results(tmp_path / "out").run["scenario"]["limits"][0]["max_eirp_dbm"] == 8


def test_a_trial_that_the_limits_make_infeasible_names_them():
    limits = [{"width_deg": 180, "max_eirp_dbm": 0}, {"max_eirp_dbm": 25}]
    with pytest.warns(isacsim.IsacsimWarning, match="conflict with the limits: at most 0 dBm from -90 to 90 degrees.$"):
        assert set(isacsim.simulate(replace(small_scenario(), limits=limits), 2).trials["status"]) == {"infeasible"}


@pytest.mark.parametrize(
    ("limits", "precoder", "words"),
    [
        ([{"azimuth_deg": 3}], "r-dual", "needs this, or min_eirp_dbm"),
        ([{"max_eirp_dbm": 3, "min_eirp_dbm": 4}], "r-dual", "swap them"),
        ([{"max_eirp": 3}], "r-dual", "max_eirp_dbm"),
        ("none", "r-dual", "should be a list of limits"),
        ([{"min_eirp_dbm": 30}], "r-dual", "even without users: at least 30 dBm towards 0 degrees"),
        ([{"max_eirp_dbm": 3}], "r-bal", "cannot keep limits"),
        ([{"min_eirp_dbm": -200, "width_deg": 90}], "r-dual", "narrow the limits"),
    ],
)
def test_bad_limits_are_refused_before_the_run(limits, precoder, words):
    with pytest.raises(InputError, match=words):
        isacsim.simulate(replace(small_scenario(), limits=limits), 1, precoders=[precoder])
