"""A design's figures, worked out again from its beams with nothing of isacsim's."""

import numpy as np


def measure(problem, design):
    """Each user's SINR, the power and the covariance."""
    beams = np.hstack([design.user_beams, design.sensing_beams])
    gains = abs(problem.channel.conj().T @ beams) ** 2
    signal = np.diag(gains).copy()
    np.fill_diagonal(gains, 0)
    unwanted = gains.sum(axis=1) + problem.noise
    if problem.error_covariance is not None:
        unwanted += (beams.conj() * (problem.error_covariance @ beams)).real.sum(axis=(1, 2))
    return signal / unwanted, (abs(beams) ** 2).sum(), beams @ beams.conj().T


def assert_feasible(problem, design):
    sinr, power, covariance = measure(problem, design)
    if problem.per_antenna:
        power = problem.tx_antennas * covariance.diagonal().real.max()
    assert (sinr >= problem.sinr * (1 - 1e-7)).all()
    assert power <= problem.power * (1 + 1e-9)
    for limit in problem.limits:
        value = np.vdot(design.beams, limit.matrix @ design.beams).real
        assert limit.at_most is None or value <= limit.at_most + 1e-7 * abs(limit.at_most or power)
        assert limit.at_least is None or value >= limit.at_least - 1e-7 * abs(limit.at_least or power)


def assert_case_truthful(case, design, rounding=1e-9):
    """Feasible, with the objective of its beams, for a case of `hard_limits`."""
    assert_feasible(case.problem, design)
    assert abs(design.objective / case.objective(design.beams) - 1) < 1e-7
    assert design.lower_bound <= design.objective + rounding * abs(design.objective)


def assert_truthful(problem, design, rounding=1e-9):
    """Feasible, with the objective of its beams."""
    assert_feasible(problem, design)
    spectrum = np.linalg.svd(np.hstack([design.user_beams, design.sensing_beams]), compute_uv=False)
    assert abs(design.objective / (spectrum**-2).sum() - 1) < 1e-7
    assert design.lower_bound <= design.objective * (1 + rounding)


def weighted_crb(jacobians, weights, designs, prior=None):
    """sum_i weights_i (J^-1)_ii, for jacobians [sub-bands, unknowns, rows, tx_antennas] and a design for each."""
    echoes = [(own @ design.beams).reshape(len(own), -1) for own, design in zip(jacobians, designs, strict=True)]
    rows = np.hstack(echoes).view(float)
    if prior is not None:
        values, vectors = np.linalg.eigh(prior)
        rows = np.hstack([rows, vectors * np.sqrt(np.maximum(values, 0))])
    lengths = np.linalg.norm(rows, axis=1)
    return weights @ (np.square(np.linalg.pinv(rows / lengths[:, None])).sum(axis=0) / lengths**2)


def assert_band_truthful(problems, jacobians, weights, design, prior=None, rounding=1e-9):
    """Every sub-band is feasible, and the band has the objective of its beams. No jacobians is tr(R^-1)."""
    for problem, part in zip(problems, design.subbands, strict=True):
        if jacobians is None:
            assert_truthful(problem, part, rounding)
        assert_feasible(problem, part)
    if jacobians is not None:
        assert abs(design.objective / weighted_crb(jacobians, weights, design.subbands, prior) - 1) < 1e-7
    assert design.lower_bound <= design.objective * (1 + rounding)
