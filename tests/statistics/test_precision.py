"""Stopping a run at a precision."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from isacsim import IsacsimWarning, simulate
from isacsim.statistics.precision import StoppingRule
from tests.support.models import small_scenario


def test_a_run_stops_at_the_first_trial_that_reaches_the_precision():
    def precision(errors):
        return stats.t.ppf(0.975, len(errors) - 1) * stats.sem(errors) / errors.mean()

    errors = simulate(small_scenario(sinr_db=12), 5000, precision=0.02).trials["mse"]
    assert 30 < len(errors) < 500
    assert precision(errors) <= 0.02 < precision(errors[:-1])
    with pytest.warns(IsacsimWarning, match="did not reach"):
        assert len(simulate(small_scenario(), 31, precision=1e-3).trials) == 31


def test_precision_does_not_stop_on_a_mean_that_cannot_be_trusted(recwarn):
    scenario = small_scenario(8, 4, sinr_db=17)
    with pytest.warns(IsacsimWarning, match="cannot be trusted.*mse_at_median"):
        row = simulate(scenario, 500, precision=0.1).summary.iloc[0]
    assert (
        0.9 * row["mse_at_median"] <= row["mse_at_median_low"] < row["mse_at_median_high"] <= 1.1 * row["mse_at_median"]
    )
    assert simulate(scenario, 500, precision=0.1, statistic="median").summary["trials"][0] == row["trials"] < 500
    assert not recwarn
    with pytest.warns(IsacsimWarning, match='60 trials did not reach.*"median"'):
        row = simulate(scenario, 60, precision=0.5, statistic="mean").summary.iloc[0]
    assert row["mse_high"] < 1.5 * row["mse"]


def test_precision_follows_the_first_error_that_exists():
    names = ["status", "power_dbm", "minimum_power_dbm", "crb", "mse", "range_crb", "range_mse"]
    rule = StoppingRule(0.3, "auto", ["range"], 2, pd.DataFrame(columns=names))
    errors = np.random.default_rng(4).chisquare(1, 1000)
    errors[::3] = np.nan  # no target was detected
    for count, error in enumerate(errors, start=1):
        rule.add([{"status": "optimal", "range_crb": 1, "range_mse": error}, {"status": "infeasible"}])
        if rule.may_stop:
            found = errors[:count][~np.isnan(errors[:count])]
            break
    widths = [stats.t.ppf(0.975, len(some) - 1) * stats.sem(some) / some.mean() for some in (found, found[:-1])]
    assert widths[0] <= 0.3 < widths[1]
