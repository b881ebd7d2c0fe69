"""How often each 95% interval holds the truth. With `-s`, this prints the figures of docs/statistics.md."""

import numpy as np
import pandas as pd
import pytest

from isacsim import simulate
from isacsim.results.summary import summarise
from isacsim.statistics import intervals
from tests.support.models import small_scenario

RUNS = 400
LEAST = 0.95 - 3 * np.sqrt(0.95 * 0.05 / RUNS)
EASY, NEAR_THE_EDGE, AT_THE_EDGE = 10, 17, 20


@pytest.fixture(scope="module")
def pools():
    """Simulated rows for each SINR threshold. Runs are drawn from them, so the truth is each pool's own figure."""
    trials = simulate(small_scenario(8, 4), 400, sweep={"users.sinr_db": [EASY, NEAR_THE_EDGE, AT_THE_EDGE]}).trials
    return dict(list(trials.groupby("users.sinr_db")))


def short_runs(pool, size=100):
    rows = pool.iloc[np.random.default_rng(1).integers(len(pool), size=RUNS * size)].reset_index(drop=True)
    return summarise(
        rows.assign(run=rows.index // size, trial=rows.index % size), {"scenario": {"sweep": ["run"]}, "targets": {}}
    )


def coverage(summary, name, truth):
    return ((summary[f"{name}_low"] <= truth) & (truth <= summary[f"{name}_high"])).mean()


@pytest.mark.parametrize("sinr_db", [EASY, NEAR_THE_EDGE, AT_THE_EDGE])
def test_simulated_rows(pools, sinr_db):
    pool = pools[sinr_db]
    truth = {"crb_median": pool["crb"].fillna(np.inf).median(), "normalised_mse": (pool["mse"] / pool["crb"]).mean()}
    truth["mse_at_median"] = truth["crb_median"] * truth["normalised_mse"]
    truth["infeasible_share"] = (pool["status"] == "infeasible").mean()
    means = {"crb": pool["crb"].mean(), "mse": pool["mse"].mean()}
    summary = short_runs(pool)
    covered = {name: coverage(summary, name, value) for name, value in (truth | means).items()}
    trusted = summary["mean_trusted"].mean()
    print(f"\n{sinr_db} dB: infeasible {truth['infeasible_share']:.1%}, trusted {trusted:.1%}", pd.Series(covered))
    assert min(covered[name] for name in truth) >= LEAST
    assert trusted == (sinr_db == EASY)
    assert (min(covered[name] for name in means) >= LEAST) == (sinr_db == EASY)


def bursts(rng, shape):
    """One trial in 50 is in a fade, and has all the errors."""
    return (rng.random(shape) < 0.02) * rng.binomial(1000, 0.2, shape) / 1000


def spread_over_decades(rng, shape):
    return rng.binomial(10_000, np.minimum(1e-4 * rng.lognormal(-2, 2, shape), 1)) / 10_000


def users_together(rng, shape):
    """The outage of four users, who mostly miss together."""
    return rng.binomial(4, np.where(rng.random(shape) < 0.02, 0.9, 0.002)) / 4


# The method, a model of each trial's value, and the truth.
MODELS = {
    "independent bit errors": (
        intervals.rare_proportion,
        lambda rng, shape: rng.binomial(1000, 2e-5, shape) / 1000,
        2e-5,
    ),
    "many bit errors": (intervals.rare_proportion, lambda rng, shape: rng.binomial(1000, 0.05, shape) / 1000, 0.05),
    "bursts of bit errors": (intervals.rare_proportion, bursts, 0.004),
    "log-normal bit error rates": (intervals.rare_proportion, spread_over_decades, 1e-4),
    "outage": (intervals.proportion, users_together, 0.02 * 0.9 + 0.98 * 0.002),
    "detection": (intervals.proportion, lambda rng, shape: rng.binomial(3, 0.99, shape) / 3, 0.99),
    "squared Gaussian errors": (intervals.skewed_mean, lambda rng, shape: rng.chisquare(1, shape), 1),
    "median with ties": (intervals.median, lambda rng, shape: np.maximum(rng.lognormal(0, 1, shape), 0.9), 1),
}


@pytest.mark.parametrize("size", [10, 30, 100, 1000])
@pytest.mark.parametrize("name", MODELS)
def test_models_with_a_known_truth(name, size):
    method, model, truth = MODELS[name]
    _, low, high = np.transpose([method(values) for values in model(np.random.default_rng(2), (RUNS, size))])
    covered = np.mean((low <= truth) & (truth <= high))
    print(f"\n{name}, {size} trials: {covered:.3f}, upper end {np.median(high) / truth:.3g} times the truth")
    assert covered >= LEAST
    if size == 1000:
        assert np.median(high) < 3 * truth


@pytest.mark.parametrize(("rate", "cluster"), [(1e-6, 1), (1e-5, 4), (1e-3, 2)])
def test_false_alarms(rate, cluster):
    size, cells = 30, 5000
    alarms = cluster * np.random.default_rng(3).poisson(rate * cells / cluster, RUNS * size)
    rows = pd.DataFrame({"false_alarms": 1.0 * alarms, "tested_cells": cells, "status": "optimal", "precoder": "a"})
    summary = summarise(
        rows.assign(run=rows.index // size, trial=rows.index % size), {"scenario": {"sweep": ["run"]}, "targets": {}}
    )
    print(f"\nfalse alarms at {rate}, in clusters of {cluster}: {coverage(summary, 'false_alarm_rate', rate):.3f}")
    assert coverage(summary, "false_alarm_rate", rate) >= LEAST
    assert summary["false_alarm_rate"].mean() == pytest.approx(alarms.mean() / cells)
    assert summary["false_alarm_rate_high"].median() < 2 * rate + 40 / (size * cells)
