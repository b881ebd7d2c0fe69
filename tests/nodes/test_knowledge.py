"""Uncertain targets, and what the base station knows of them."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import isacsim
from examples.own_target import NearField
from isacsim import (
    BaseStation,
    Clutter,
    ExtendedTarget,
    Frame,
    InputError,
    IsacsimWarning,
    LinearArray,
    MultiTarget,
    PlanarArray,
    PointTarget,
    Scenario,
    User,
    replay,
    simulate,
)
from isacsim.link.transmission import subband_beams
from isacsim.simulation.world import draw_target
from tests.channels.helpers import assert_mean
from tests.support.models import NumpyRayleigh, small_scenario

ROW, PLANE = (LinearArray(8), LinearArray(10)), (PlanarArray(3, 4), PlanarArray(4, 5))
FLAT, OFDM = Frame(32, "gaussian"), Frame(16, "gaussian", subcarriers=24, subband=12)


def scene(target, arrays=ROW, frame=FLAT, clutter=None, **station):
    """The SINR constraints bind, and every trial has the same channel."""
    station = BaseStation(*arrays, **station)
    return Scenario(station, [User(sinr_db=15)] * 2, target, NumpyRayleigh(fixed=True), frame, clutter=clutter)


def truths(scenario, count):
    return [draw_target(scenario, 1, trial) for trial in range(count)]


def assert_uniform(values, centre, half_width):
    assert abs(np.subtract(values, centre)).max() <= half_width * (1 + 1e-9)
    assert stats.kstest(np.ravel(values), stats.uniform(centre - half_width, 2 * half_width).cdf).pvalue > 1e-3


def test_each_trial_draws_the_truth_uniformly_and_independently():
    widths = {"uncertainty_deg": 7, "uncertainty_elevation_deg": 3, "uncertainty_m": 20, "uncertainty_mps": 5}
    target = PointTarget(azimuth_deg=-25, elevation_deg=6, range_m=90, velocity_mps=11, rcs_dbsm=0, **widths)
    drawn = truths(scene(target, PLANE, OFDM), 200)
    places = np.array([[each.azimuth_deg, each.elevation_deg, each.range_m, each.velocity_mps] for each in drawn])[
        ..., 0
    ]
    for values, centre, half_width in zip(places.T, (-25, 6, 90, 11), widths.values(), strict=True):
        assert_uniform(values, centre, half_width)
    assert abs(np.corrcoef(places.T) - np.eye(4)).max() < 3.5 / np.sqrt(200)
    gains = np.array([abs(each.amplitudes[0]) ** 2 for each in drawn])
    assert gains * places[:, 2] ** 4 == pytest.approx(gains[0] * places[0, 2] ** 4)


def test_a_position_is_drawn_in_x_and_y_and_turns_with_the_bearing():
    target = PointTarget(position_m=(30, 80, 2), rcs_dbsm=0, uncertainty_m=6)
    drawn = truths(scene(target, frame=OFDM, position_m=(5, 0, 12), bearing_deg=50), 200)
    azimuth, elevation = np.radians([[each.azimuth_deg[0] + 50, each.elevation_deg[0]] for each in drawn]).T
    distance = np.array([each.range_m[0] for each in drawn])
    assert_uniform(5 + distance * np.cos(elevation) * np.cos(azimuth), 30, 6)
    assert_uniform(distance * np.cos(elevation) * np.sin(azimuth), 80, 6)
    assert 12 + distance * np.sin(elevation) == pytest.approx(2)
    turned = replace(target, uncertainty_m=None, uncertainty_deg=4)
    drawn = truths(scene(turned, frame=OFDM, position_m=(5, 0, 12), bearing_deg=50), 100)
    assert_uniform([each.azimuth_deg for each in drawn], np.degrees(np.arctan2(80, 25)) - 50, 4)
    assert [each.range_m[0] for each in drawn] == pytest.approx([np.linalg.norm([25, 80, 10])] * 100)


def test_points_take_the_targets_uncertainty_unless_they_have_their_own():
    points = [{"azimuth_deg": -30}, {"azimuth_deg": 5, "uncertainty_deg": 9}, {"azimuth_deg": 40, "uncertainty_deg": 0}]
    azimuths = np.array(
        [each.azimuth_deg for each in truths(scene(MultiTarget(points=points, uncertainty_deg=2)), 150)]
    )
    assert_uniform(azimuths[:, 0], -30, 2)
    assert_uniform(azimuths[:, 1], 5, 9)
    assert set(azimuths[:, 2]) == {40}


def test_a_target_that_is_drawn_by_hand_is_drawn_within_its_intervals_too():
    scenario, rng = scene(PointTarget(azimuth_deg=10, uncertainty_deg=5)), np.random.default_rng(0)
    assert_uniform([scenario.target.draw(*scenario.site, rng).azimuth_deg for _ in range(100)], 10, 5)


UNCERTAIN = {
    "azimuth": scene(PointTarget(azimuth_deg=-35, uncertainty_deg=20, echo_snr_db=0)),
    "both angles": scene(
        PointTarget(azimuth_deg=20, elevation_deg=-8, uncertainty_deg=15, uncertainty_elevation_deg=10), PLANE
    ),
    "position": scene(PointTarget(position_m=(40, -15, 1), uncertainty_m=8, rcs_dbsm=0), frame=OFDM),
    "speed in clutter": scene(
        PointTarget(range_m=50, velocity_mps=60, uncertainty_mps=40, uncertainty_deg=4, uncertainty_m=25, rcs_dbsm=0),
        frame=OFDM,
        clutter=Clutter(),
    ),
    "own": scene(NearField(azimuth_deg=20, range_m=2, gain_db=0, uncertainty_deg=8, uncertainty_m=0.7)),
    "unresolved": scene(
        MultiTarget(points=[{"azimuth_deg": 3}, {"azimuth_deg": 11, "gain_db": -4}], uncertainty_deg=1)
    ),
    "resolved in range": scene(
        MultiTarget(
            points=[
                {"range_m": 30, "gain_db": 0},
                {"azimuth_deg": 6, "range_m": 330, "velocity_mps": 300, "gain_db": -6},
            ],
            uncertainty_deg=10,
        ),
        frame=OFDM,
    ),
}


@pytest.mark.parametrize("name", UNCERTAIN)
def test_the_certified_objective_is_the_mean_crb_over_the_prior(name):
    scenario = UNCERTAIN[name]
    trial = replay(scenario)
    assert trial.row["status"] == "optimal"
    assert trial.row["min_sinr_db"] == pytest.approx(15, abs=1e-3)
    weights, ratios = [unknown.weight for unknown in trial.target.unknowns[0]], []
    for truth in truths(scenario, 200):
        figures = truth.figures(trial.design, trial.transmission, trial.estimate)
        names = ["crb", *(f"{unknown.name}_crb" for unknown in truth.unknowns[0][1:])]
        unit = truth.sample_noise / (2 * scenario.frame.length) * np.mean(1 / abs(truth.amplitudes) ** 2)
        ratios.append([np.dot(weights, [figures[name] for name in names]), unit * trial.row["objective"]])
    assert_mean(np.subtract(*np.transpose(ratios)), 0)


@settings(max_examples=8)
@given(azimuth_deg=st.floats(-45, 45), half_width=st.floats(0.1, 30), antennas=st.sampled_from([4, 16, 32]))
def test_no_beams_gain_by_neglecting_the_gaps_between_the_nodes(azimuth_deg, half_width, antennas):
    """The integral is adaptive, over a Fisher matrix that is written out."""
    tx, rx = LinearArray(antennas), LinearArray(antennas + 3)
    design = replay(scene(PointTarget(azimuth_deg=azimuth_deg, uncertainty_deg=half_width), (tx, rx), Frame(40))).design

    def crb(angle_deg):
        (b, turned_b), (a, turned_a) = (
            (each.response(angle_deg), each.response_derivative(angle_deg)) for each in (rx, tx)
        )
        echo, slope = np.outer(b, a) @ design.beams, (np.outer(turned_b, a) + np.outer(b, turned_a)) @ design.beams
        return 1 / (np.vdot(slope, slope).real - abs(np.vdot(echo, slope)) ** 2 / np.vdot(echo, echo).real)

    integral, _ = integrate.quad(crb, azimuth_deg - half_width, azimuth_deg + half_width, epsabs=0, epsrel=1e-5)
    assert design.objective == pytest.approx(integral / (2 * half_width), rel=2e-3)


@pytest.mark.parametrize("arrays", [ROW, PLANE], ids=["row", "plane"])
def test_a_search_minimises_the_mean_reciprocal_gain_over_its_sector(arrays):
    scenario = scene(PointTarget(azimuth_deg=9), arrays, knowledge="none", sector_deg=70, elevation_sector_deg=40)
    trial = replay(scenario)
    assert trial.row["status"] == "optimal"
    azimuths, elevations = np.linspace(-35, 35, 281)[1::2], np.linspace(-20, 20, 81)[1::2] if arrays is PLANE else [0]
    gains = [isacsim.beampattern(trial.design.beams, arrays[0], azimuths, elevation) for elevation in elevations]
    assert trial.row["objective"] == pytest.approx(np.mean(1 / np.array(gains)), rel=5e-3)
    assert replay(scenario, 0, "ipm").row["objective"] == pytest.approx(trial.row["objective"], rel=1e-4)


def told(trial):
    """All that the precoder made or was given, and all but the samples that the estimator was given."""
    echo, parts = trial.echo, [np.hstack(list(subband_beams(trial.design))), trial.transmission.samples]
    parts += [trial.knowledge.scene, [criterion.key for criterion in trial.knowledge.criteria], *echo.prior, echo.noise]
    for model in echo.models:
        (ray,) = model.response(*(grid[:1] for grid in model.grids))
        parts += [model.names, model.elevation_deg, model.cells, *model.grids, ray.rx, ray.tx]
    return parts


def assert_told_the_same(first, second):
    assert not np.allclose(first.echo.samples, second.echo.samples, atol=0)
    for one, other in zip(told(first), told(second), strict=True):
        assert np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other


@pytest.mark.parametrize("precoder", ["r-dual", "zf", "beampattern", "max-echo"])
@pytest.mark.parametrize(("arrays", "estimator"), [(ROW, "ml"), (PLANE, "cfar")], ids=["row", "plane"])
def test_with_no_knowledge_nothing_but_the_echo_moves_with_the_target(arrays, estimator, precoder):
    here = PointTarget(azimuth_deg=17, elevation_deg=4, range_m=60, velocity_mps=20, rcs_dbsm=90)
    there = PointTarget(position_m=(150, -120, 50), velocity_mps=-70, rcs_model="vehicle")
    station = {"knowledge": "none", "estimator": estimator, "precoder": precoder}
    assert_told_the_same(*(replay(scene(target, arrays, OFDM, **station)) for target in (here, there)))


@pytest.mark.parametrize("knowledge", ["prior", "centre"])
@pytest.mark.parametrize("name", UNCERTAIN)
def test_with_a_prior_nothing_but_the_echo_changes_with_the_draw(name, knowledge, monkeypatch):
    def trial_with_the_target_of(index):
        monkeypatch.setattr("isacsim.simulation.sharing.draw_target", lambda each, *_: draw_target(each, 1, index))
        return replay(replace(UNCERTAIN[name], base_station=replace(UNCERTAIN[name].base_station, knowledge=knowledge)))

    assert_told_the_same(trial_with_the_target_of(0), trial_with_the_target_of(1))


def test_a_search_does_not_get_the_gain_of_a_cue():
    """Beams towards a known target have the gain of all 8 antennas, which is 9 dB."""
    target = PointTarget(azimuth_deg=17, range_m=230, velocity_mps=105, echo_snr_db=-4)
    scenario = scene(
        target, frame=Frame(32, "gaussian", subcarriers=48, subband=48), clutter=Clutter(), estimator="cfar"
    )
    searching, cued = simulate(scenario, 12, sweep={"base_station.knowledge": ["none", "truth"]}).summary.itertuples()
    assert cued.detection_snr_db - searching.detection_snr_db == pytest.approx(9, abs=1)
    assert searching.detected < 0.3
    assert cued.detected > 0.7


class Cheating(isacsim.Estimator):
    def estimate(self, echo):
        return isacsim.Estimate(azimuth_deg=echo.prior.azimuth_deg[0])


def test_only_under_the_truth_can_an_estimator_read_the_answer():
    scenario = scene(PointTarget(azimuth_deg=20, uncertainty_deg=6), estimator=Cheating())
    rows = simulate(scenario, 40, precoders="zf", sweep={"base_station.knowledge": ["truth", "prior", "none"]}).trials
    errors = dict(list(rows.groupby("base_station.knowledge")["mse"]))
    assert errors["truth"].max() < 1e-30
    assert_mean(errors["prior"], np.radians(6) ** 2 / 3)
    assert_mean(errors["none"], np.radians(20) ** 2 + np.radians(6) ** 2 / 3)


@dataclass(frozen=True, kw_only=True)
class Wandering(PointTarget):
    def draw(self, station, channel, rng):
        return PointTarget.draw(replace(self, azimuth_deg=rng.uniform(20, 50)), station, channel, rng)


@pytest.mark.parametrize("target", [Wandering(), PointTarget(azimuth_deg=35, uncertainty_deg=15)])
def test_under_the_truth_the_scene_follows_the_draw(target):
    for index in range(3):
        trial = replay(scene(target, knowledge="truth"), index, "beampattern")
        assert trial.design.problem.scene.target_azimuth_deg == tuple(trial.target.azimuth_deg)
        fixed = replay(scene(PointTarget(azimuth_deg=trial.target.azimuth_deg[0])), index, "beampattern")
        assert trial.row["crb"] == pytest.approx(fixed.row["crb"], rel=1e-6)


def test_max_echo_takes_the_mean_over_the_interval():
    scenario = replace(scene(PointTarget(azimuth_deg=25, uncertainty_deg=18)), users=[])
    steering = ROW[0].steering(np.linspace(7, 43, 2001)[1::2])
    mean, beams = steering @ steering.conj().T / 1000, replay(scenario, 0, "max-echo").design.beams
    assert np.vdot(beams, mean @ beams).real == pytest.approx(100 * np.linalg.eigvalsh(mean)[-1], rel=1e-4)


@pytest.mark.parametrize(
    ("knowledge", "half_width", "rmse_deg"),
    [("prior", 2, 0.143), ("prior", 10, 0.185), ("prior", 20, 0.234), ("centre", 5, 0.187), ("centre", 20, 6.68)],
)
def test_the_errors_are_those_of_a_separate_prototype(knowledge, half_width, rmse_deg):
    target = PointTarget(uncertainty_deg=half_width, echo_snr_db=0)
    scenario = small_scenario(16, 4, 15, Frame(32), target, knowledge=knowledge)
    assert_mean(simulate(scenario, 120).trials["mse"], np.radians(rmse_deg) ** 2)


def test_resolved_targets_are_separate_terms_and_others_share_theirs():
    def parameters_of_the_terms(*azimuths_deg):
        target = MultiTarget(points=[{"azimuth_deg": azimuth_deg} for azimuth_deg in azimuths_deg])
        return sorted(len(term.model.weights) for term in scene(target, knowledge="prior").criterion.criteria)

    assert parameters_of_the_terms(-40, 0, 25) == [3, 3, 3]
    assert parameters_of_the_terms(-40, 0, 6) == [3] + [6] * 16


def test_targets_that_may_coincide_still_gain_from_their_prior():
    """Their mean CRB is infinite, so the medians are compared."""
    target = MultiTarget(points=[{"azimuth_deg": -5}, {"azimuth_deg": 5}, {"azimuth_deg": 22}], uncertainty_deg=15)
    medians = {}
    for knowledge in ("prior", "none"):
        trial = replay(scenario := scene(target, knowledge=knowledge))
        assert trial.row["status"] == "optimal"
        medians[knowledge] = np.median([truth.crb(trial.design, 32) for truth in truths(scenario, 100)])
    assert medians["prior"] < 0.8 * medians["none"]


def test_an_uncertain_extended_target_widens_the_prior_of_lmmse():
    scenario = scene(ExtendedTarget(azimuth_deg=10, spread_deg=6, uncertainty_deg=12, gain_db=-25), estimator="lmmse")
    azimuth_deg, _, gain = scenario.knowledge.prior
    assert gain.sum() == pytest.approx(10**-2.5)
    assert np.average((azimuth_deg - 10) ** 2, weights=gain) == pytest.approx((12**2 + 3**2) / 3, rel=0.01)
    rows = simulate(scenario, 80).trials
    assert_mean(rows["mse"] / rows["bayesian_bound"], 1)


@dataclass(frozen=True, kw_only=True)
class OwnObjective(PointTarget):
    def criterion(self, station, channel):
        return isacsim.ConvexCriterion(
            station.tx_array.steering([self.azimuth_deg]).T, lambda z: (-z[0], -1 + 0 * z, None)
        )


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (PointTarget(azimuth_deg=70, uncertainty_deg=25), {}, "within 90 degrees of boresight"),
        (PointTarget(uncertainty_m=5), {}, "uncertainty_m needs a range_m or a position_m"),
        (PointTarget(range_m=5, rcs_dbsm=0, uncertainty_m=5), {}, "reaches the base station"),
        (
            PointTarget(range_m=340, rcs_dbsm=0, uncertainty_m=20),
            {"frame": OFDM},
            "360 m comes after the cyclic prefix",
        ),
        (PointTarget(velocity_mps=500, uncertainty_mps=200), {"frame": OFDM}, "700 m/s is ambiguous"),
        (NearField(azimuth_deg=50, range_m=4, gain_db=0, uncertainty_deg=20), {}, "Lower the uncertainty, or widen"),
        (ExtendedTarget(), {"knowledge": "none", "estimator": "lmmse"}, "lmmse needs a prior"),
        (OwnObjective(uncertainty_deg=3), {}, "cannot be averaged over a prior"),
        (
            PointTarget(uncertainty_deg=80, uncertainty_elevation_deg=80),
            {"arrays": (PlanarArray(32, 32), PlanarArray(32, 40)), "frame": Frame(2048)},
            "narrow the target's uncertainty",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(target, options, message):
    with pytest.raises(InputError, match=message):
        isacsim.Study(scene(target, **options)).check()


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (
            PointTarget(azimuth_deg=55, uncertainty_deg=10),
            {"knowledge": "none"},
            "65 degrees is outside the base station",
        ),
        (
            PointTarget(elevation_deg=35),
            {"knowledge": "none", "arrays": PLANE},
            "outside base_station.elevation_sector",
        ),
        (PointTarget(uncertainty_elevation_deg=5), {}, "needs a planar array"),
        (PointTarget(uncertainty_mps=5), {}, "uncertainty_mps has no effect"),
        (PointTarget(), {"sector_deg": 90}, "sector_deg has no effect"),
        (
            PointTarget(),
            {"knowledge": "none", "sector_deg": 30, "arrays": (PlanarArray(2, 2, 1.5), PlanarArray(3, 3, 1.5))},
            "elevation_sector_deg to 38 or less",
        ),
    ],
)
def test_what_may_surprise_is_warned_of(target, options, message):
    with pytest.warns(IsacsimWarning, match=message):
        isacsim.Study(scene(target, **options)).check()
