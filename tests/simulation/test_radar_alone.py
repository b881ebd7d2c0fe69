"""A scenario with no users."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import isacsim
from isacsim import Frame, InputError, Scatterer
from isacsim.cli.overrides import parse_overrides
from isacsim.precoders.registry import PRECODERS
from tests.support.models import SMALL_TOML, small_scenario

ABOUT_USERS = ["min_sinr_db", "measured_min_sinr_db", "outage", "sum_rate", "energy_efficiency", "ber", "bler"]
ABOUT_USERS.append("minimum_power_dbm")
TARGETS = {
    "extended": isacsim.ExtendedTarget(azimuth_deg=20),
    "point": isacsim.PointTarget(azimuth_deg=-23.4),
    "multi": isacsim.MultiTarget(points=[Scatterer(azimuth_deg=-31), Scatterer(azimuth_deg=17)]),
}
BAND = Frame(12, subcarriers=7, subband=5)


class NeverDrawn(isacsim.ChannelModel):
    def draw(self, layout, rng):
        raise AssertionError("There is nobody to draw a channel for.")


def radar(target="extended", frame=None, **station):
    return small_scenario(4, 0, 0, frame or Frame(12), TARGETS[target], NeverDrawn(), circuit_power_dbm=20, **station)


@pytest.mark.parametrize(("frame", "per_antenna"), [(None, False), (BAND, False), (BAND, True)])
@pytest.mark.parametrize("target", TARGETS)
def test_every_precoder_solves_it_or_refuses_before_the_run(target, frame, per_antenna):
    scenario, accepted = radar(target, frame, per_antenna=per_antenna), []
    for name in PRECODERS.built_in:
        try:
            isacsim.Study(scenario, precoders=name).check()
        except InputError:
            assert name in ("r-bal", "bal", "r-ipm", "ipm")
        else:
            accepted.append(name)
    rows = isacsim.simulate(scenario, 1, precoders=accepted).trials.set_index("precoder")
    baselines = rows.index.isin(["beampattern", "max-echo", *(() if target == "extended" else ("zf", "min-power"))])
    assert set(rows["status"][~baselines]) == {"optimal"}, rows["message"]
    assert set(rows["status"][baselines]) <= {"optimal", "feasible"}, rows["message"]
    assert np.isfinite(rows["mse"]).all()
    assert rows[ABOUT_USERS].isna().all(axis=None)
    if target == "extended":  # sigma^2 N_r N_t^2 / (P L)
        assert rows["crb"][~baselines].to_numpy() == pytest.approx(8 * 4**2 / (100 * 12))


@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("azimuth_deg", [0, 23.4, -23.4, 71])
def test_a_point_target_gets_the_beam_towards_it(azimuth_deg, per_antenna):
    """With more receive antennas, that is the optimum: 6 sigma^2 / (L P N_t N_r (N_r^2 - 1) pi^2 cos^2)."""
    scenario = replace(radar(per_antenna=per_antenna), target=isacsim.PointTarget(azimuth_deg=azimuth_deg, gain_db=0))
    row = isacsim.replay(scenario).row
    expected = 6 / (12 * 100 * 4 * 8 * 63 * (np.pi * np.cos(np.radians(azimuth_deg))) ** 2)
    assert (row["status"], row["crb"], row["crb_floor"]) == ("optimal", *[pytest.approx(expected, rel=2e-6)] * 2)


@pytest.mark.parametrize("per_antenna", [False, True])
def test_a_fisher_criterion_has_the_optimum_of_a_semidefinite_program(per_antenna):
    rng = np.random.default_rng(3)
    jacobians, weights = rng.normal(size=(3, 2, 4, 2)) @ [1, 1j], np.array([1, 0.3, 0])
    covariance = cp.Variable((4, 4), hermitian=True)
    fisher = cp.bmat([[cp.real(cp.trace(a.conj().T @ b @ covariance)) for b in jacobians] for a in jacobians])
    powers = cp.real(cp.diag(covariance))
    program = cp.Problem(
        cp.Minimize(cp.matrix_frac(np.diag(np.sqrt(weights)), (fisher + fisher.T) / 2)),
        [covariance >> 0, powers <= 0.5 if per_antenna else cp.sum(powers) <= 2],
    )
    criterion = isacsim.FisherCriterion(jacobians, weights)
    design = isacsim.RDualPrecoder().solve(
        isacsim.BeamformingProblem(np.zeros((4, 0)), 2, [], [], criterion, per_antenna)
    )
    assert (design.status, design.objective) == ("optimal", pytest.approx(program.solve("CLARABEL"), rel=1e-5))


@pytest.mark.sionna
@pytest.mark.parametrize("sensing", ["orthogonal", "random"])
def test_a_qam_frame_carries_no_bits(sensing):
    row = isacsim.replay(radar(frame=Frame(32, "16qam", sensing, code_rate=0.5))).row
    assert (row["status"], np.isnan(row.get("ber", np.nan))) == ("optimal", True)


def test_a_run_is_reported_resumed_and_replayed(tmp_path, capsys):
    isacsim.simulate(radar("point"), 2, out=tmp_path, arrays=True)
    result = isacsim.simulate(radar("point"), 3, out=tmp_path, arrays=True)
    isacsim.print_summary(result)
    assert "nan" not in capsys.readouterr().out.lower()
    assert (tmp_path / "report.html").exists()
    assert isacsim.replay(tmp_path, 2).row["mse"] == result.trials["mse"][2]


@pytest.mark.parametrize("written", [0, 3])
def test_a_sweep_of_the_count_keeps_the_users_keys(tmp_path, written):
    (path := tmp_path / "s.toml").write_text(SMALL_TOML.replace("count = 3", f"count = {written}"))
    assert [user.sinr_db for user in isacsim.load_study(path, {"users.count": 2}).scenario.users] == [17, 17]
    study = isacsim.load_study(path, parse_overrides(["users.count=0,2,4", "precoders=r-dual", "trials=1"]))
    assert [[user.sinr_db for user in point.scenario.users] for point in study.points] == [[], [17] * 2, [17] * 4]


def test_the_keys_of_absent_users_are_checked():
    with pytest.raises(InputError, match=r"users\.sinr: unknown key"):
        isacsim.load_study(overrides={"users.count": 0, "users.sinr": 3})
