"""Sub-bands of an extended target are solved in batches, in which each problem fares as it would alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import BeamformingProblem, InfeasibleError, RDualPrecoder
from isacsim.common.linalg import inverse_trace
from isacsim.solvers.r_dual.path import Path
from tests.support.checks import assert_truthful
from tests.support.hard_problems import rayleigh, steering


def anew(problem):
    return BeamformingProblem(problem.channel, problem.power, problem.sinr, problem.noise)


def mixed(seed, antennas, users, count):
    """Problems of one size, with path loss: spread, nearly parallel or repeated users, from tight to isotropic."""
    rng, problems = np.random.default_rng(seed), []
    for index in range(count):
        channel = rayleigh(rng, antennas, users)
        if index % 4 == 1:
            channel = steering(antennas, rng.uniform(-1, 1, users)) + 0.03 * channel
        if index % 4 == 2:
            channel[:, -1] = 1j * channel[:, 0]
        channel, sinr = 1e-6 * channel * 10 ** rng.uniform(-1.5, 0, users), 10 ** rng.uniform(-1, 2.5, users)
        while np.isinf(needed := BeamformingProblem(channel, 1.0, sinr, 1e-10).minimum_power):
            sinr = sinr / 2
        problems.append(BeamformingProblem(channel, needed * rng.choice([1.01, 1.5, 4, 1e3]), sinr, 1e-10))
    return problems


def assert_as_alone(problems, precoder=None):
    precoder = precoder or RDualPrecoder()
    together = precoder.solve_subbands(problems).subbands
    for problem, design in zip(problems, together, strict=True):
        alone = precoder.solve(anew(problem))
        assert design.problem is problem
        assert design.status == alone.status
        assert design.objective == pytest.approx(alone.objective, rel=1e-6)
        assert_truthful(problem, design)
    return together


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([(1, 1), (5, 1), (2, 3), (3, 3), (6, 6), (9, 4)]))
def test_any_mixture_is_proven(seed, size):
    assert {design.status for design in assert_as_alone(mixed(seed, *size, 12))} == {"optimal"}


def test_problems_of_different_rank_that_end_at_different_steps(monkeypatch):
    monkeypatch.setattr("isacsim.beamforming.subbands.BATCH_SIZE", 16)
    designs = assert_as_alone(problems := mixed(0, 8, 4, 40))
    assert {problem.reduced.rank for problem in problems} == {3, 4}
    assert {0, 3, 5, 7} <= {design.iterations for design in designs}


def test_each_takes_the_steps_and_finds_the_beams_that_it_would_alone():
    rng, precoder = np.random.default_rng(0), RDualPrecoder(history=True)
    problems = [BeamformingProblem(rayleigh(rng, 16, 4), 100, sinr, 1) for sinr in np.geomspace(3, 150, 12)]
    for problem, design in zip(problems, precoder.solve_subbands(problems).subbands, strict=True):
        alone = precoder.solve(anew(problem))
        assert [entry.gap for entry in design.history] == pytest.approx([e.gap for e in alone.history], abs=1e-9)
        assert design.beams == pytest.approx(alone.beams, abs=1e-6)
        assert design.gradient.sinr == pytest.approx(alone.gradient.sinr, rel=1e-5, abs=1e-12)


def test_they_do_step_together(monkeypatch):
    steps, step = [], Path.step
    monkeypatch.setattr(Path, "step", lambda path: steps.append(step(path)))
    problems = [BeamformingProblem(h, 100, 100, 1) for h in rayleigh(np.random.default_rng(0), 30, 16, 4)]
    designs = RDualPrecoder().solve_subbands(problems).subbands
    assert len(steps) == max(design.iterations for design in designs) > 1


@pytest.mark.parametrize("first_failure", [1, 2])
def test_one_that_fails_leaves_the_others_proven(first_failure, monkeypatch):
    problems = [BeamformingProblem(h, 100, 100, 1) for h in rayleigh(np.random.default_rng(0), 7, 16, 4)]
    feasible_beams, calls = Path.feasible_beams, []

    def failing(path):
        calls.append(problems[4].reduced in path.point.scaled.members)
        if calls[-1] and sum(calls) >= first_failure:
            raise np.linalg.LinAlgError
        return feasible_beams(path)

    monkeypatch.setattr(Path, "feasible_beams", failing)
    designs = RDualPrecoder().solve_subbands(problems).subbands
    assert [design.status for design in designs] == ["optimal"] * 4 + ["feasible"] + ["optimal"] * 2
    assert designs[4].iterations == first_failure - 1
    assert "rounding stopped the solve" in designs[4].message
    assert_truthful(problems[4], designs[4])


def test_limits_hold_for_each():
    designs = assert_as_alone(mixed(1, 8, 4, 12), RDualPrecoder(max_iterations=2))
    assert max(design.iterations for design in designs) == 2
    assert any("max_iterations reached" in design.message for design in designs)


def test_an_infeasible_one_is_reported_with_its_least_power():
    problems = [BeamformingProblem(h, 100, 100, 1) for h in rayleigh(np.random.default_rng(0), 4, 16, 4)]
    problems[2] = BeamformingProblem(problems[2].channel, 1, 100, 1)
    with pytest.raises(InfeasibleError) as raised:
        RDualPrecoder().solve_subbands(problems)
    assert raised.value.minimum_power == pytest.approx(anew(problems[2]).minimum_power, rel=1e-12)


@pytest.mark.parametrize("streams", [3, 5])
def test_the_inverse_trace_of_a_batch_with_singular_members(streams):
    beams = rayleigh(np.random.default_rng(0), 4, 3, streams)
    expected = np.linalg.inv(beams @ beams.conj().mT).trace(axis1=1, axis2=2).real
    beams[1, 0], beams[2, 0], expected[1:3] = 0, 0.3 * beams[2, 1], np.inf
    assert inverse_trace(beams) == pytest.approx(expected)
