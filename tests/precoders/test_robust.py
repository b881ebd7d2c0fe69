import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import isacsim
from isacsim import BeamformingProblem, FisherCriterion, InfeasibleError, InputError, RDualPrecoder, Scene
from isacsim.precoders.robust import RobustPrecoder, search
from isacsim.precoders.robust.margins import Margins
from tests.support.checks import assert_feasible
from tests.support.hard_problems import hard_band, point_jacobians, rayleigh
from tests.support.models import small_scenario

POINT = FisherCriterion(point_jacobians(8, 10, [0.3], [1]), [1, 0, 0])


def posed(seed=0, antennas=8, users=3, power=1e4, criterion=None, per_antenna=False):
    """With real path loss, and targets that bind."""
    channel = 1e-6 * rayleigh(np.random.default_rng(seed), antennas, users)
    return BeamformingProblem(channel, power, 40.0 if users < antennas else 3.0, 1e-10, criterion, per_antenna)


def with_power(problem, power):
    return BeamformingProblem(
        problem.channel, power, problem.sinr, problem.noise, problem.criterion, problem.per_antenna
    )


def true_channels(rng, seen, nmse, draws):
    """[K, draws, N]: a run's error is added to a unit channel, and both are turned and scaled to give `seen`."""
    antennas, users = seen.shape
    estimates = np.eye(antennas)[0] + rayleigh(rng, users, draws, antennas) * np.sqrt(nmse / antennas)
    gains = np.linalg.norm(estimates, axis=2, keepdims=True) ** 2
    seen, aside = seen.T[:, None], rayleigh(rng, users, draws, antennas)
    aside -= seen * (np.vecdot(seen, aside) / np.vecdot(seen, seen))[..., None]
    lengths = np.linalg.norm(estimates[..., 1:], axis=2) * np.linalg.norm(seen, axis=2)
    aside *= (lengths / np.maximum(np.linalg.norm(aside, axis=2), 1e-100))[..., None]
    return (seen * estimates[..., :1].conj() + aside) / gains


def gaussian_channels(rng, seen, nmse, draws):
    """[K, draws, N], under the law that `robust` designs for."""
    (antennas, users), seen = seen.shape, seen.T[:, None]
    error = rayleigh(rng, users, draws, antennas) * np.sqrt(nmse * (abs(seen) ** 2).mean(axis=2, keepdims=True))
    return (seen + error) / (1 + nmse * (1 - 1 / antennas))


def sampled_outage(designs, nmse_db, draws, law=true_channels):
    """Of each user over the band, on channels drawn around each sub-band's estimate."""
    rng, signal, rest = np.random.default_rng(1), 0, 0
    for design in designs:
        problem, users = design.problem, range(design.problem.users)
        gains = abs(law(rng, problem.channel, 10 ** (nmse_db / 10), draws).conj() @ design.beams) ** 2
        signal = signal + gains[users, :, users]
        rest = rest + gains.sum(axis=2) - gains[users, :, users] + problem.noise[:, None]
    return (signal / rest < problem.sinr[:, None]).mean(axis=1)


def standard_error(outage, count):
    return np.sqrt(outage * (1 - outage) / count)


@pytest.mark.parametrize("chance", [1e-4, 0.01, 0.2, 0.5])
def test_the_quantile_matches_closed_forms(chance):
    problem, nmse = BeamformingProblem([[2], [0]], 10, 4, 1), 0.05
    variance = nmse * 4 / 2
    (signal,) = Margins([problem], [np.array([[3], [0j]])], nmse).nominal[0]
    assert signal == pytest.approx(9)
    # The user's own beam alone is a noncentral chi-square.
    (fall,) = Margins([problem], [np.array([[3], [0j]])], nmse).backoff(min(chance, 0.2))[0]
    assert stats.ncx2.cdf((9 - fall) * 4 / 9 / (variance / 2), 2, 8 / variance) == pytest.approx(min(chance, 0.2), 1e-3)
    # A sensing beam that leaks far more is an exponential, whose characteristic function falls the slowest.
    (fall,) = Margins([problem], [np.array([[1e-3, 0], [0j, 3]])], nmse).backoff(chance)[0]
    assert np.exp(-fall / (9 * variance)) == pytest.approx(chance, rel=1e-3)


@pytest.mark.parametrize(
    ("outage", "problems"),
    [
        (0.01, [posed()]),
        (0.05, [posed(criterion=POINT)]),
        (0.2, [posed(per_antenna=True)]),
        (0.2, [posed(criterion=POINT, per_antenna=True)]),
        (0.05, [posed(users=1, power=1500)]),
        (0.05, [posed(antennas=3)]),
        (0.05, [posed(seed) for seed in range(3)]),
        (0.2, [posed(seed, criterion=POINT) for seed in range(3)]),
    ],
)
def test_the_users_have_the_outage_that_was_asked_for(outage, problems):
    band, draws = RobustPrecoder(outage=outage, csi_nmse_db=-25).solve_subbands(problems), 20_000
    for problem, design in zip(problems, band.subbands, strict=True):
        assert_feasible(problem, design)
    assert (band.status, band.message) == ("feasible", "")
    assert band.objective > RDualPrecoder().solve_subbands(problems).objective
    scatter = 4 * standard_error(outage, draws)
    assert sampled_outage(band.subbands, -25, draws, gaussian_channels) == pytest.approx(0.99 * outage, abs=scatter)
    assert sampled_outage(band.subbands, -25, draws).max() < outage + scatter  # that law errs on the safe side


@pytest.mark.parametrize("channel", ["rayleigh", pytest.param("umi", marks=pytest.mark.sionna)])
def test_a_run_measures_that_outage_on_the_true_channels(channel):
    """The targets are high enough to bind for nearly every user."""
    scenario = small_scenario(16, 6, 15, csi_nmse_db=-25)
    if channel == "umi":
        cell = isacsim.UMiChannel(min_distance_m=40, max_distance_m=60, line_of_sight=False)
        scenario = isacsim.Scenario(scenario.base_station, [isacsim.User(15, noise_dbm=-94)] * 6, channel=cell)
    rows = isacsim.simulate(scenario, 64, precoders=[RobustPrecoder(outage=0.2)], progress=False).trials
    outages = rows["outage"][rows["status"] != "infeasible"]
    assert len(outages) >= 35
    assert outages.mean() == pytest.approx(0.2, abs=3 * standard_error(0.2, 6 * len(outages)))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 2]), st.floats(-50, -20))
def test_it_meets_the_outage_or_names_a_power_that_does(seed, points, subbands, nmse_db):
    problems, precoder = hard_band(seed, 4, points, subbands=subbands)[0], RobustPrecoder(csi_nmse_db=nmse_db)
    try:
        band = precoder.solve_subbands(problems)
    except InfeasibleError as error:
        factor = error.minimum_power / sum(problem.power for problem in problems)
        assert factor > 1
        if factor == np.inf:
            return
        band = precoder.solve_subbands([with_power(problem, 1.001 * factor * problem.power) for problem in problems])
    assert sampled_outage(band.subbands, nmse_db, 1000).max() < 0.05 + 4 * standard_error(0.05, 1000)
    for design in band.subbands:
        assert_feasible(design.problem, design)


def test_the_power_that_one_user_needs_has_a_closed_form():
    """With a matched beam, the signal is a noncentral chi-square."""
    problem, nmse = posed(users=1, power=1.0), 0.1
    gain = np.vdot(problem.channel, problem.channel).real / (1 + nmse * 7 / 8) ** 2
    needed = 40e-10 / (gain * nmse / 16 * stats.ncx2.ppf(0.99 * 0.05, 2, 16 / nmse))
    with pytest.raises(InfeasibleError, match="This outage needs a power of") as raised:
        RobustPrecoder(csi_nmse_db=-10).solve(problem)
    assert raised.value.minimum_power == pytest.approx(needed, rel=1e-4)


def test_it_says_when_no_power_is_enough():
    with pytest.raises(InfeasibleError, match="No power") as raised:
        RobustPrecoder(csi_nmse_db=-5).solve(posed())
    assert raised.value.minimum_power == np.inf


@pytest.mark.parametrize(("solves", "words"), [(1, "beams of least power"), (3, "less outage than they may")])
def test_a_search_that_does_not_settle_says_so_and_keeps_the_outage(monkeypatch, solves, words):
    monkeypatch.setattr(search, "_MOST_SOLVES", solves)
    monkeypatch.setattr(search, "_AIM", 0.5)
    design = RobustPrecoder(csi_nmse_db=-25).solve(posed())
    assert words in design.message
    assert sampled_outage([design], -25, 5000).max() < 0.05


def test_it_is_deterministic_and_takes_the_error_from_the_scene():
    given, scene = posed(), Scene(isacsim.LinearArray(8), [0], [0], -25)
    in_run = BeamformingProblem(given.channel, given.power, given.sinr, given.noise, scene=scene)
    assert (RobustPrecoder().solve(in_run).beams == RobustPrecoder(csi_nmse_db=-25).solve(given).beams).all()
    assert RobustPrecoder(csi_nmse_db=-20).solve(in_run).objective > RobustPrecoder().solve(in_run).objective


@pytest.mark.parametrize("nmse_db", [None, -300])
def test_without_channel_error_it_is_the_optimum(nmse_db):
    design = RobustPrecoder(csi_nmse_db=nmse_db).solve(posed())
    assert design.objective == pytest.approx(RDualPrecoder().solve(posed()).objective, rel=2e-6)
    assert design.message == ("" if nmse_db else "no csi_nmse_db is given, so these are r-dual's beams")


def test_bad_input_is_refused():
    class Own(isacsim.Criterion):
        def objective(self, beams):
            return 1.0

    with pytest.raises(InputError, match="robust does not know the objective"):
        RobustPrecoder().solve(posed(criterion=Own()))
    for outage in (0, 5, True):
        with pytest.raises(InputError, match="outage"):
            RobustPrecoder(outage=outage)
