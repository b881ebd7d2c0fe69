"""Hard problems with uncertain targets, criteria of one's own, limits and channel errors, and their true figures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isacsim import BeamformingProblem, ConvexCriterion, FisherCriterion, Limit, MeanCriterion, MinPowerPrecoder
from tests.support.hard_problems import hard_problem, hard_targets, point_jacobians, rayleigh, steering

KINDS = ["uncertain", "convex", "points, limits", "points, errors", "extended, limits", "extended, errors"]
FUNCTIONS = ["reciprocal", "echo-power", "information", "pattern"]


class Case(NamedTuple):
    problem: BeamformingProblem
    objective: Callable  # of the beams, with nothing of isacsim's


def crb(jacobians, weights, beams):
    rows = (jacobians @ beams).reshape(len(jacobians), -1).view(float)
    lengths = np.linalg.norm(rows, axis=1)
    return weights @ (np.square(np.linalg.pinv(rows / lengths[:, None])).sum(axis=0) / lengths**2)


def function_of(kind, shares):
    """F(z) with its gradient and Hessian."""

    def reciprocal(z):
        return (shares @ (1 / z), -shares / z**2, np.diag(2 * shares / z**3)) if z.min() > 0 else None

    def echo_power(z):
        return -shares @ z, -shares, np.zeros((len(z), len(z)))

    def information(z):
        return (-shares @ np.log1p(z), -shares / (1 + z), np.diag(shares / (1 + z) ** 2)) if z.min() > -1 else None

    def pattern(z):  # the 0.01 keeps the optimum from 0, where a relative gap means nothing
        return np.mean((z - shares) ** 2) + 0.01, 2 * (z - shares) / len(z), 2 * np.eye(len(z)) / len(z)

    return dict(zip(FUNCTIONS, [reciprocal, echo_power, information, pattern], strict=True))[kind]


def points(rng, problem):
    """Those of `hard_targets`, drawn again if they are too close to be told apart."""
    jacobians = hard_targets(rng, problem.channel)
    weights = np.array([1, 0, 0] * (len(jacobians) // 3))
    criterion = FisherCriterion(jacobians, weights)
    if criterion.floor(problem.tx_antennas, problem.power) == np.inf:
        return points(rng, problem)
    return criterion, lambda beams: crb(jacobians, weights, beams)


def uncertain(rng, problem):
    antennas, half_width = problem.tx_antennas, 10 ** rng.uniform(0, 1.4)
    nodes, shares = np.polynomial.legendre.leggauss(int(7 + half_width))
    angles, weights = np.radians(rng.uniform(-50, 50) + half_width * nodes), np.array([1, 0, 0])
    jacobians = [point_jacobians(antennas, antennas + 2, [angle], [1e-3]) for angle in angles]
    criterion = MeanCriterion([FisherCriterion(own, weights) for own in jacobians], shares)
    return criterion, lambda beams: shares @ [crb(own, weights, beams) for own in jacobians] / 2


def convex(rng, problem):
    count, kind = int(rng.choice([1, 3, 9, 31])), rng.choice(FUNCTIONS)
    angles = rng.uniform(-0.5, 0.5) + rng.choice([0.1, 0.9]) * np.linspace(-1, 1, count)
    vectors = steering(problem.tx_antennas, angles).T / problem.power**0.5
    function = function_of(kind, 10 ** rng.uniform(-1, 0.5, count))
    return ConvexCriterion(vectors, function), lambda beams: function((abs(vectors.conj() @ beams) ** 2).sum(1))[0]


def with_limits(rng, problem):
    """One to four limits that some beams keep: a null, a sector, a lit direction, or a part of the array.

    Those beams have a part of the spare power in the users' null space, and each limit is 0.1 to 30% beyond them.
    """
    antennas, spare = problem.tx_antennas, problem.power / problem.minimum_power - 1
    lower = problem.replace(power=problem.minimum_power * (1 + spare * 10 ** rng.uniform(-3, 0)), criterion=None)
    beams, limits = MinPowerPrecoder().solve(lower).beams, []
    for kind in rng.choice(["null", "sector", "lit", "part"], rng.integers(1, 5)):
        angles = rng.uniform(-1, 1) + (np.linspace(0, 0.15, 6) if kind == "sector" else np.zeros(1))
        roots = [vector[:, None] for vector in steering(antennas, angles).T]
        if kind == "part":
            roots = [np.eye(antennas)[:, : max(antennas // 2, 1)]]
        most, room = max((abs(root.conj().T @ beams) ** 2).sum() for root in roots), 1 + 10 ** rng.uniform(-3, -0.5)
        side = {"at_least": most / room} if kind == "lit" else {"at_most": most * room}
        limits += [Limit(root @ root.conj().T, **side) for root in roots]
    return problem.replace(limits=limits)


def with_errors(rng, problem):
    """Errors of rank 1 to 11, 10 to 50 dB below each channel; the budget stays as far above the least power."""
    antennas, users = problem.channel.shape
    rank = int(rng.choice([1, 3, 11]))
    roots = rayleigh(rng, users, antennas, rank) * np.geomspace(1, 0.01, rank) * 10 ** rng.uniform(-2.5, -0.5)
    roots *= np.linalg.norm(problem.channel, axis=0)[:, None, None] / antennas**0.5
    erring = problem.replace(error_covariance=roots @ roots.conj().mT)
    while not erring.minimum_power < 1e3 * problem.minimum_power:
        erring = erring.replace(sinr=erring.sinr / 2)
    return erring.replace(power=erring.minimum_power * problem.power / problem.minimum_power)


def hard_case(seed, kind, most_users=12):
    """`hard_problem`, with what one of the `KINDS` adds."""
    problem, rng = hard_problem(seed, most_users), np.random.default_rng([seed, 2])
    if "errors" in kind:
        problem = with_errors(rng, problem)
    if "limits" in kind:
        problem = with_limits(rng, problem)
    if "extended" in kind:
        return Case(problem, lambda beams: (np.linalg.svd(beams, compute_uv=False) ** -2).sum())
    criterion, objective = {"uncertain": uncertain, "convex": convex, "points": points}[kind.split(",")[0]](
        rng, problem
    )
    return Case(problem.replace(criterion=criterion), objective)
