"""A design's figures, worked out again from its beams with nothing of isacsim's."""

import numpy as np


def measure(problem, design):
    """Each user's SINR, the power and the covariance."""
    beams = np.hstack([design.user_beams, design.sensing_beams])
    gains = abs(problem.channel.conj().T @ beams) ** 2
    signal = np.diag(gains).copy()
    np.fill_diagonal(gains, 0)
    return signal / (gains.sum(axis=1) + problem.noise), (abs(beams) ** 2).sum(), beams @ beams.conj().T


def assert_feasible(problem, design):
    sinr, power, _ = measure(problem, design)
    assert (sinr >= problem.sinr * (1 - 1e-7)).all()
    assert power <= problem.power * (1 + 1e-9)


def assert_truthful(problem, design):
    """Feasible, with the objective of its beams."""
    assert_feasible(problem, design)
    spectrum = np.linalg.svd(np.hstack([design.user_beams, design.sensing_beams]), compute_uv=False)
    assert abs(design.objective / (spectrum**-2).sum() - 1) < 1e-7
    assert design.lower_bound <= design.objective * (1 + 1e-9)
