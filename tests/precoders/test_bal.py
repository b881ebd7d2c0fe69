import numpy as np
import pytest
from scipy.optimize import minimize

from isacsim import BeamformingProblem, RBALPrecoder
from isacsim.solvers.bal.proximal import lift, shrink
from isacsim.solvers.bal.splitting import Splitting
from tests.support.hard_problems import rayleigh
from tests.support.known_optima import load_cases, problem_of


@pytest.mark.parametrize("blocks", [2, 3])
def test_the_structured_dual_update_is_the_dense_one(blocks):
    rng, delta, step = np.random.default_rng(0), 1e-2, 0.7
    scaled = BeamformingProblem(rayleigh(rng, 5, 2), 10, [3, 5], 1).reduced
    rows, one, zero = (
        np.einsum("ik,jk->kij", scaled.channel.conj(), scaled.channel).reshape(2, 4),
        np.eye(4),
        np.zeros((4, 4)),
    )
    own = [rows * (scaled.rho * (np.arange(2) == block))[:, None] for block in range(blocks)]
    matrix = np.block([[*own, -rows, 0 * rows], [*[one] * blocks, -one, zero], [*[zero] * blocks, one, -one]])

    splitting = Splitting(scaled, blocks, delta)
    before = splitting.iterate(splitting.empty_state(), step)
    after = splitting.iterate(before, step)
    (u, dual), (next_u, next_dual) = (
        (primal.ravel(), np.append(mu, omegas)) for primal, omegas, mu in map(splitting.parts, (before, after))
    )
    residual = matrix @ (2 * next_u - u) - np.append(scaled.noise, np.zeros(8))
    assert next_dual == pytest.approx(
        dual + np.linalg.solve(matrix @ matrix.conj().T + delta * np.eye(10), residual) / step
    )
    assert splitting.adjoint_term(before).ravel() == pytest.approx(matrix.conj().T @ dual)


@pytest.mark.parametrize(("budget", "weight"), [(3, 0), (30, 0), (3, 2), (30, 1e-3)])
def test_shrink_matches_a_general_optimiser(budget, weight):
    values = np.array([4, -1, 0.2, 2.5])
    found = minimize(
        lambda x: (weight and weight / max(budget - x.sum(), 1e-9)) + ((x - values) ** 2).sum() / 2,
        np.zeros(4),
        bounds=[(0, None)] * 4,
        constraints={"type": "ineq", "fun": lambda x: budget - x.sum()},
        tol=1e-13,
    )
    assert shrink(values, budget, weight) == pytest.approx(found.x, abs=1e-5)


def test_lift_solves_its_cubic():
    values = np.array([-1e6, -3, 0, 1e-9, 2, 50])
    roots = lift(values, 0.3)
    assert (roots > 0).all()
    assert roots**2 * (roots - values) == pytest.approx(0.3, rel=1e-9)


def test_the_papers_fixed_step_and_stopping_rule():
    case = load_cases("small")["small/8x4-10db"]
    design = RBALPrecoder(fixed_step=True, stop_at_violation=1e-9, history=True).solve(problem_of(case))
    assert design.history[-1].violation <= 1e-9 < design.history[-2].violation
    assert design.objective == pytest.approx(case["upper"], rel=1e-6)
    assert design.iterations > 2 * RBALPrecoder().solve(problem_of(case)).iterations


def test_the_degenerate_case_needs_no_iteration():
    design = RBALPrecoder().solve(BeamformingProblem(np.ones((4, 1)), 100, 2, 1))
    assert (design.iterations, design.objective) == (0, pytest.approx(16 / 100))
