"""The figures and the status of a row are the run's, and refer to the CRB that it reports."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import isacsim
from isacsim import Frame
from tests.support.models import small_scenario

SHORT_LAST = [Frame(16, subcarriers=13), Frame(16, subcarriers=16, subband=7)]
TARGETS = {
    "extended": isacsim.ExtendedTarget(azimuth_deg=20),
    "point": isacsim.PointTarget(azimuth_deg=-23.4, range_m=50, gain_db=0, weights={"azimuth": 1}),
}


class Selective(isacsim.ChannelModel):
    """Flat within each of the frames' sub-bands, and independent between them."""

    def draw(self, layout, rng):
        drawn = rng.normal(size=(layout.subcarriers, layout.array.size, len(layout.users), 2)) @ [1, 1j]
        sizes = Frame(subcarriers=layout.subcarriers, subband=7 if layout.subcarriers == 16 else 12).subband_sizes
        return drawn[np.cumsum(sizes) - (sizes + 1) // 2].repeat(sizes, axis=0)


@pytest.mark.parametrize(
    ("target", "frame"), [("extended", SHORT_LAST[0]), ("extended", SHORT_LAST[1]), ("point", SHORT_LAST[0])]
)
def test_limits_and_gaps_on_unequal_subbands_are_those_of_the_reported_crb(frame, target):
    scenario = small_scenario(4, 2, 15, frame, TARGETS[target], Selective(), circuit_power_dbm=10)
    searches = [{"name": "max-min-rate"}, {"name": "sum-rate", "max_iterations": 15}]
    searches.append({"name": "energy-efficient", "max_iterations": 60})
    limited = [search | {"crb_loss_db": 0.3} for search in searches]
    rows = isacsim.simulate(scenario, 1, precoders=["r-dual", "zf", *limited]).trials.set_index("precoder")
    rise = rows["crb"] / rows["crb"]["r-dual"]
    assert rows["status"]["r-dual"] == "optimal"
    assert (1 + rows["gap"]).to_numpy() == pytest.approx(rise.to_numpy(), rel=3e-6)
    assert 10 * np.log10(rise.to_numpy()[2:]) == pytest.approx(0.3, abs=2e-3)


def test_equal_subbands_add_their_objectives():
    trial = isacsim.replay(small_scenario(4, 2, 15, Frame(16, subcarriers=24), channel=Selective()))
    traces = [np.trace(np.linalg.inv(part.covariance)).real for part in trial.design.subbands]
    assert trial.row["objective"] == pytest.approx(sum(traces))


class Flattering(isacsim.Design):
    tolerance, status, gap = 100, "optimal", 0.0
    lower_bound = property(lambda self: self.objective)


def zf(problem):
    return isacsim.get_precoder("zf").solve(problem)


def loose_tolerance(problem):
    design = zf(problem)
    design.tolerance = 100
    return design


def loose_plain_design(problem):
    design = isacsim.Design(problem, zf(problem).user_beams, zf(problem).sensing_beams)
    design.tolerance = 100
    return design


def own_bound(problem):
    design = zf(problem)
    design._bound = design.reduced_beams.objective
    return design


def own_figures(problem):
    design = zf(problem)
    design.figures_against = lambda *_: {"status": "optimal", "gap": 0.0}
    return design


def own_subclass(problem):
    return Flattering(problem, zf(problem).user_beams, zf(problem).sensing_beams)


def changed_criterion(problem):
    design = zf(problem)
    if hasattr(problem.criterion, "model"):
        problem.criterion.model.weights[:] *= 1e-3
    return design


def easier_problem(problem):
    easier = isacsim.BeamformingProblem(problem.channel, problem.power, 0.1, problem.noise, problem.criterion)
    design = isacsim.RDualPrecoder().solve(easier)
    design.problem = problem
    return design


def larger_budget(problem):
    problem._power *= 2
    return isacsim.RDualPrecoder().solve(problem)


@dataclass(frozen=True)
class Calling(isacsim.Precoder):
    function: object

    def solve(self, problem):
        return self.function(problem)


@dataclass(frozen=True, kw_only=True)
class Lenient(isacsim.RDualPrecoder):
    tolerance: float = 100

    def solve(self, problem):
        return loose_tolerance(problem)


class Renamed(isacsim.RDualPrecoder):
    name = "renamed"


@pytest.mark.parametrize("frame", [Frame(16), SHORT_LAST[0]])
@pytest.mark.parametrize("target", TARGETS)
def test_the_run_decides_the_status(frame, target):
    sensed = TARGETS[target] if frame.is_wideband or target == "extended" else isacsim.PointTarget(azimuth_deg=-23.4)
    claims = [loose_tolerance, loose_plain_design, own_bound, own_figures, own_subclass, changed_criterion]
    precoders = {claim.__name__: Calling(claim) for claim in [*claims, easier_problem, larger_budget]}
    precoders |= {"lenient": Lenient(), "renamed": Renamed(), "zf": "zf"}
    scenario = small_scenario(4, 2, 20, frame, sensed, Selective())
    rows = isacsim.simulate(scenario, 1, precoders=precoders).trials.set_index("precoder")
    honest = rows.loc["zf"]
    assert honest["gap"] > 0.01
    for label in [*(claim.__name__ for claim in claims), "lenient"]:
        assert (rows["status"][label], rows["gap"][label]) == ("feasible", pytest.approx(honest["gap"])), label
    assert list(rows["status"][["easier_problem", "larger_budget", "renamed"]]) == ["violated", "violated", "optimal"]


@dataclass(frozen=True)
class WithNulls(isacsim.ChannelModel):
    empty: tuple[int, ...]

    def draw(self, layout, rng):
        channel = Selective().draw(layout, rng)
        channel[self.empty, :, 1] = 0
        return channel


@pytest.mark.parametrize(
    ("empty", "words"),
    [
        ((*range(6), 32, *range(59, 64)), r"user 1 is zero on subcarriers 0-5, 32, 59-63 .*frame.subcarriers = 52"),
        (tuple(range(64)), "^no path reaches user 1$"),
    ],
)
def test_empty_subcarriers_are_named(empty, words):
    scenario = replace(small_scenario(4, 2, 0, Frame(16, subcarriers=64), csi_nmse_db=-20), channel=WithNulls(empty))
    row = isacsim.replay(scenario).row
    assert row["status"] == "infeasible"
    assert re.search(words, row["message"])
