from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import BeamformingProblem, RDualPrecoder
from isacsim.solvers.dual import DualPoint, PreciseDualPoint
from isacsim.solvers.r_dual.dense import factorise
from isacsim.solvers.r_dual.iterative import ConjugateGradients
from isacsim.solvers.r_dual.newton import NewtonSystem, packed, unpacked
from isacsim.solvers.r_dual.path import Path
from isacsim.solvers.r_dual.start import water_filled_start
from tests.support.checks import assert_truthful
from tests.support.hard_problems import correlated_problem, hard_problem, rayleigh
from tests.support.known_optima import CASES

seeds = st.integers(0, 10**6)


def optimum(channel, power, sinr, noise):
    design = RDualPrecoder().solve(BeamformingProblem(channel, power, sinr, noise))
    assert design.status == "optimal"
    return design.objective


def binding(seed):
    """A problem whose optimum is well above the floor."""
    rng = np.random.default_rng(seed)
    channel, sinr, noise = rayleigh(rng, 9, 4), rng.uniform(10, 100, 4), rng.uniform(0.5, 2, 4)
    power = 1.5 * BeamformingProblem(channel, 1, sinr, noise).minimum_power
    assert optimum(channel, power, sinr, noise) > 1.01 * 81 / power
    return rng, channel, power, sinr, noise


@pytest.mark.parametrize(("first", "count", "most_users"), [(0, 200, 10), (200, 200, 10), (400, 24, 20)])
def test_hard_problems_get_a_proven_optimum(first, count, most_users):
    for seed in range(first, first + count):
        problem = hard_problem(seed, most_users)
        design = RDualPrecoder().solve(problem)
        assert design.status == "optimal", seed
        assert_truthful(problem, design)


@pytest.mark.parametrize("seed", [86, 992, 1196, 1370, 1742, 2180, 4507, 106123, 1003310])
def test_problems_that_need_the_barrier_held_up_or_a_tight_rounding_allowance(seed):
    assert RDualPrecoder().solve(hard_problem(seed, 12)).status == "optimal"


extended_precision = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="longdouble is a double here")


@extended_precision
@pytest.mark.parametrize("seed", [2001968, 2002628, 2003720, 2005046, 2006468, 2008184, 2009042])
def test_problems_that_only_extended_precision_proves(seed):
    design = RDualPrecoder().solve(problem := hard_problem(seed, 12))
    assert design.status == "optimal"
    assert_truthful(problem, design)


def exact_unshifted(scaled, factor):
    """sum mu_k h_k h_k^H - L L^H in rational numbers, with each complex matrix as a real one of twice the size."""
    root, channel = (
        np.vectorize(Fraction, otypes=[object])(np.block([[part.real, -part.imag], [part.imag, part.real]]))
        for part in (factor, scaled.channel)
    )
    size, rows = len(root), np.hstack([root, channel])
    for pivot in range(size):
        rows[pivot] /= rows[pivot, pivot]
        rows -= np.outer(rows[:, pivot] * (np.arange(size) != pivot), rows[pivot])
    multipliers = 1 / ((rows[:, size:] ** 2).sum(axis=0) * [Fraction(rho) for rho in np.tile(scaled.rho, 2)])
    real, imaginary = np.split(((channel * multipliers) @ channel.T - root @ root.T)[:, : size // 2].astype(float), 2)
    return real + 1j * imaginary


@extended_precision
@pytest.mark.parametrize("seed", [2001968, 2006468, 2009042])
def test_each_precision_allows_for_its_rounding(seed, monkeypatch):
    points, step = [], Path.step
    monkeypatch.setattr(Path, "step", lambda path: (step(path), points.append(path.point)))
    RDualPrecoder().solve(hard_problem(seed, 12))
    scaled, factor = points[-1].scaled, points[-1].factor
    plain, precise = DualPoint(scaled, factor), PreciseDualPoint(scaled, factor)
    monkeypatch.setattr(DualPoint, "_unshifted", lambda _: exact_unshifted(scaled, factor))
    exact = DualPoint(scaled, factor).value
    assert abs(plain.value - exact) < plain.rounding
    assert abs(precise.value - exact) < precise.rounding < plain.rounding / 10


def test_a_fully_loaded_channel_with_a_condition_number_of_10_000(monkeypatch):
    monkeypatch.setattr("isacsim.solvers.r_dual.path.LARGEST_DENSE", 0)  # as for 128 users
    design = RDualPrecoder(max_iterations=100).solve(problem := correlated_problem(0, 24))
    assert design.status == "optimal"
    assert_truthful(problem, design)


def test_conjugate_gradients_find_the_step_in_omega_on_such_a_channel():
    problem = correlated_problem(0, 16)
    point, barrier = water_filled_start(problem.reduced, problem.require_feasible().beams)
    system = NewtonSystem(point, barrier * np.eye(16), barrier, barrier)
    gradient = system.gradient()
    assert gradient @ ConjugateGradients(system)(gradient) == pytest.approx(
        gradient @ factorise(system)(gradient), rel=1e-3
    )


def test_there_is_a_step_where_the_cut_in_t_alone_shrinks_m_too_far(monkeypatch):
    problem = correlated_problem(0, 16)
    path = Path(problem.reduced, problem.require_feasible().beams, 1e-6)
    path._restart()
    for _ in range(8):
        path.step()
    monkeypatch.setattr(Path, "_min_eigenvalue_ratio", 0.8)  # 16 users then meet what 128 do
    before, path.barrier = path.point.centred(0.03 * path.barrier), 0.03 * path.barrier
    assert before.values[0] < 0.8 * 0.03 * path.point.values[0]
    path.step()
    assert path.point.value > before.value


def test_a_fully_loaded_ray_traced_channel_that_needs_the_restart():
    channel = np.load(CASES / "ray_traced_16x16.npy")
    problem = BeamformingProblem(channel, 2 * BeamformingProblem(channel, 1, 100, 1e-10).minimum_power, 100, 1e-10)
    design = RDualPrecoder(max_iterations=150).solve(problem)
    assert design.status == "optimal"
    assert_truthful(problem, design)


@pytest.mark.parametrize("margin", [0, 1e-13, 1e-10, 1e-7])
@pytest.mark.parametrize("antennas", [3, 6])
def test_a_budget_at_the_minimum_gives_feasible_beams(antennas, margin):
    channel = rayleigh(np.random.default_rng(0), antennas, 3)
    problem = BeamformingProblem(channel, BeamformingProblem(channel, 1, 10, 1).minimum_power * (1 + margin), 10, 1)
    design = RDualPrecoder().solve(problem)
    assert design.status != "violated"
    assert design.lower_bound <= design.objective


def test_many_users():
    problem = BeamformingProblem(rayleigh(np.random.default_rng(0), 512, 128), 100, 100, 1)
    design = RDualPrecoder().solve(problem)
    assert design.status == "optimal"
    assert_truthful(problem, design)


@given(seeds)
def test_the_optimum_ignores_rotation_order_phases_and_units(seed):
    rng, channel, power, sinr, noise = binding(seed)
    expected = pytest.approx(optimum(channel, power, sinr, noise), rel=2e-6)
    order, unit, gains = rng.permutation(4), 10 ** rng.uniform(-12, 12), 10 ** rng.uniform(-8, 8, 4)
    assert optimum(np.linalg.qr(rayleigh(rng, 9, 9)).Q @ channel, power, sinr, noise) == expected
    assert optimum(channel[:, order], power, sinr[order], noise[order]) == expected
    assert optimum(channel * np.exp(2j * np.pi * rng.random(4)), power, sinr, noise) == expected
    assert optimum(channel * gains, power * unit, sinr, noise * gains**2 * unit) * unit == expected


@given(seeds)
def test_the_optimum_falls_with_power_and_rises_with_the_target(seed):
    _, channel, power, sinr, noise = binding(seed)
    value = optimum(channel, power, sinr, noise)
    assert optimum(channel, 1.1 * power, sinr, noise) < value / 1.1 < value < optimum(channel, power, 1.1 * sinr, noise)


@given(seeds, st.integers(2, 40), st.floats(0.001, 0.999))
def test_one_user_matches_the_closed_form(seed, antennas, share):
    """The user's beam takes `share` of the power, or its isotropic share if that is more."""
    channel, power = rayleigh(np.random.default_rng(seed), antennas, 1), 7.0
    own = max(share, 1 / antennas) * power
    sinr = share * power * np.linalg.norm(channel) ** 2 / 0.3
    assert optimum(channel, power, sinr, 0.3) == pytest.approx(1 / own + (antennas - 1) ** 2 / (power - own), rel=1e-6)


def newton_system(barrier_share=1.0):
    problem = BeamformingProblem(*binding(3)[1:])
    point, barrier = water_filled_start(problem.reduced, problem.require_feasible().beams)
    barrier *= barrier_share
    return point, NewtonSystem(point, barrier * np.eye(4), barrier, barrier)


def test_derivatives_match_finite_differences():
    point, system = newton_system(barrier_share=0)
    scaled, direction = point.scaled, factorise(system)(np.random.default_rng(0).normal(size=17))
    direction /= np.sqrt(direction @ system.product(direction))
    step, omega_step = unpacked(direction)

    def g(length):
        moved = DualPoint(scaled, system.factor @ np.linalg.cholesky(np.eye(4) + length * step))
        omega = point.omega + length * omega_step
        roots = np.sqrt(moved.values - moved.omega + omega)
        return 2 * roots.sum() + 2 * 5 * np.sqrt(omega) - 9 * omega + moved.multipliers @ scaled.noise

    h = 1e-3
    assert system.gradient() @ direction == pytest.approx((g(h) - g(-h)) / (2 * h), rel=1e-4)
    assert -system.product(direction) @ direction == pytest.approx((g(h) - 2 * g(0) + g(-h)) / h**2, rel=1e-3)
    third = (g(2 * h) - 2 * g(h) + 2 * g(-h) - g(-2 * h)) / (2 * h**3)
    assert 2 * system.curvature(step, omega_step) @ packed(step, omega_step) == pytest.approx(third, rel=1e-2)


@pytest.mark.parametrize(("solver", "accuracy"), [(factorise, 1e-9), (ConjugateGradients, 1e-2)])
def test_both_linear_solvers_invert_the_hessian(solver, accuracy):
    system, wanted = newton_system()[1], np.random.default_rng(0).normal(size=17)
    error = solver(system)(system.product(wanted)) - wanted
    assert error @ system.product(error) <= accuracy**2 * (wanted @ system.product(wanted))
