"""One frame: the truth and the knowledge are apart, and so are transmitting and receiving."""

import gc
from dataclasses import dataclass, replace

import numpy as np
import pytest

import isacsim
from isacsim import BaseStation, LinearArray, PointTarget
from isacsim.nodes.knowledge import Knowledge
from isacsim.nodes.sensing_receiver import SensingReceiver
from isacsim.simulation.design_task import DesignTask
from isacsim.simulation.evaluation import Evaluation
from isacsim.simulation.frame import run_frame
from isacsim.simulation.world import World, draw_target, draw_users_channel
from tests.support.models import small_scenario
from tests.support.ofdm import FRAME


def world_of(scenario):
    return World(scenario, 1, 0, draw_users_channel(scenario, 1, 0).matrix, draw_target(scenario, 1, 0))


def knowledge_of(scenario):
    return Knowledge.from_truth(scenario.site, scenario.target, world_of(scenario).target)


def frame_in(world, knowledge, receiver=None):
    def designer(known):
        return Evaluation(DesignTask.of(world, known), 0, 1e-4).answer("r-dual", isacsim.RDualPrecoder())

    station = world.scenario.base_station
    return run_frame(world, knowledge, designer, station, receiver or station)


def point_at(azimuth_deg):
    return small_scenario(sinr_db=15, target=PointTarget(azimuth_deg=azimuth_deg, echo_snr_db=40))


def test_beams_and_the_prior_follow_the_knowledge_and_the_echo_follows_the_truth():
    priors = []

    class Listening(isacsim.MaximumLikelihoodEstimator):
        def estimate(self, echo):
            priors.append(echo.prior.azimuth_deg.tolist())
            return super().estimate(echo)

    believed = knowledge_of(point_at(20))
    receiver = replace(point_at(0).base_station, estimator=Listening())
    records = {truth: frame_in(world_of(point_at(truth)), believed, receiver) for truth in (20, 14, -35)}
    assert priors == [[20]] * 3
    for truth, record in records.items():
        assert np.array_equal(record.design.beams, records[20].design.beams)
        assert record.design.problem.scene.target_azimuth_deg == (20,)
        assert record.estimate.azimuth_deg == pytest.approx(truth, abs=0.5)


def test_an_estimators_model_holds_no_target():
    model = knowledge_of(point_at(20)).models[0]
    holders = [model.response.__self__, model.derivatives.__self__]
    assert not any(isinstance(held, isacsim.Target) for holder in holders for held in gc.get_referents(vars(holder)))
    assert np.array_equal(model.grids[0], knowledge_of(point_at(-35)).models[0].grids[0])


def test_a_receiver_that_does_not_transmit_can_take_the_echo():
    class Quiet(SensingReceiver):
        echo_array, noise, estimator = LinearArray(12), 1e-6, None

    world, knowledge = world_of(point_at(20)), knowledge_of(point_at(20))
    own, other = (frame_in(world, knowledge, receiver).estimate.azimuth_deg - 20 for receiver in (None, Quiet()))
    assert other == pytest.approx(1e-3 * own, rel=0.02)  # the same noise, at a millionth of the power


@pytest.mark.parametrize("frame", [isacsim.Frame(32), replace(FRAME, subband=32)], ids=["narrowband", "OFDM"])
@pytest.mark.parametrize(("sinr_db", "is_feasible"), [(12, True), (40, False)])
def test_asking_whether_a_trial_is_feasible_runs_no_precoder(frame, sinr_db, is_feasible, monkeypatch):
    calls = []
    monkeypatch.setattr(DesignTask, "solved_by", lambda task, precoder: calls.append(precoder))
    scenario = small_scenario(sinr_db=sinr_db, frame=frame)
    evaluation = Evaluation(DesignTask.of(world_of(scenario), knowledge_of(scenario)), 0, 1e-4)
    assert (evaluation.is_feasible, evaluation.minimum_power < 100, calls) == (is_feasible, is_feasible, [])
    evaluation.answer("r-dual", isacsim.RDualPrecoder())
    assert len(calls) == is_feasible


@pytest.mark.parametrize(
    ("key", "values", "solves"),
    [
        ("base_station.noise_dbm", [0, 10, 20], 1),
        ("base_station.amplifier_efficiency", [0.5, 1], 2),  # it reaches the precoder only through the scene
        ("base_station.per_antenna", [False, True], 2),
        ("users.noise_dbm", [-3, 0], 2),
    ],
)
def test_points_share_a_design_exactly_when_their_problems_are_equal(key, values, solves):
    asked = []

    class Counting(isacsim.Precoder):
        def solve(self, problem):
            asked.append(problem)
            return isacsim.MinPowerPrecoder().solve(problem)

    scenario = small_scenario(sinr_db=10, circuit_power_dbm=20)
    isacsim.simulate(scenario, 1, precoders=[Counting()], sweep={key: values, "frame.length": [16, 32]})
    assert len(asked) == solves


def test_a_stations_own_methods_are_called_in_a_run():
    called = []

    def recorded(name):
        def method(self, *arguments):
            called.append(name)
            return getattr(BaseStation, name)(self, *arguments)

        return method

    names = ["design_beams", "pose_problem", "transmit", "sense", "listen", "estimate"]
    own = dataclass(frozen=True)(type("Own", (BaseStation,), {name: recorded(name) for name in names}))
    row = isacsim.replay(replace(small_scenario(), base_station=own(LinearArray(8)))).row
    assert (row["status"], set(called)) == ("optimal", set(names))


def test_a_site_of_two_parts_serves_a_target_that_belongs_to_a_scenario():
    scenario = small_scenario(frame=FRAME, target=PointTarget(velocity_mps=20, echo_snr_db=10))
    station, channel = scenario.site
    assert (station, channel, scenario.site.frame) == (scenario.base_station, scenario.channel, FRAME)
    assert len(scenario.target.unknowns(isacsim.Site(station, channel))) == 3
    assert scenario.target.draw(station, channel, np.random.default_rng(0)).frame == FRAME
