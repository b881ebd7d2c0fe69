import numpy as np
import pandas as pd
import pytest
from scipy import stats

from isacsim import InputError, simulate
from isacsim.results.columns import COLUMNS
from isacsim.results.summary import summarise
from tests.support.models import small_scenario


def run_with(parameters=(), metrics=()):
    quantities = [(name, "m") for name in ("first", *parameters)]
    return {"scenario": {"sweep": {}, "metrics": metrics}, "targets": {"": {"quantities": quantities}}}


def test_means_fractions_and_common_trials():
    rows = {
        "trial": [0, 0, 1, 1, 2, 2, 3, 3],
        "precoder": ["b", "a"] * 4,
        "status": ["optimal", "feasible", "optimal", "violated", "feasible", "error", "infeasible", "infeasible"],
        "mse": [1, 10, 2, 500, 6, np.nan, np.nan, np.nan],
        "crb": [1, 5, 1, 400, 4, np.nan, np.nan, np.nan],
        "min_sinr_db": [0, 10, 0, 20, 0, np.nan, np.nan, np.nan],
    }
    b, a = summarise(pd.DataFrame(dict.fromkeys(COLUMNS, np.nan) | rows), run_with()).to_dict("records")
    assert (b["mse"], b["mse_over_crb"], b["common_mse"], b["common_trials"]) == (3, 1.5, 1, 1)
    assert b["mse_high"] == pytest.approx(stats.t.interval(0.95, 2, 3, stats.sem([1, 2, 6]))[1])
    assert (a["mse"], a["violated_mse"], a["min_sinr_db"]) == (10, 500, pytest.approx(10 * np.log10(55)))
    assert [a[f"{name}_share"] for name in ("optimal", "infeasible", "violated", "error")] == [0, 0.25, 0.25, 0.25]


def summary_of(parameters=(), metrics=(), **columns):
    rows = pd.DataFrame({"precoder": "a", "status": "optimal"} | columns)
    return summarise(rows.assign(trial=rows.index), run_with(parameters, metrics)).iloc[0]


def test_the_median_counts_unsolved_trials_as_infinite():
    statuses = ["optimal"] * 6 + ["violated", "infeasible", "error"]
    row = summary_of(status=statuses, crb=[1, 2, 3, 4, 5, 6, 0.1, np.nan, np.nan], mse=[2, 2, 3, 4, 5, 6, 9, 9, 9])
    assert (row["crb_median"], row["crb_median_low"], row["crb_median_high"]) == (5, 2, np.inf)
    assert (row["normalised_mse"], row["mse_at_median"]) == pytest.approx((7 / 6, 35 / 6))
    assert not row["mean_trusted"]


def test_an_event_that_was_never_seen_has_a_positive_upper_bound():
    row = summary_of(metrics=["hit"], **dict.fromkeys(("ber", "bler", "outage", "detected", "hit"), np.zeros(100)))
    for name in ("ber", "bler", "outage", "detected", "hit", "error_share"):
        assert (row[f"{name}_low"], row[f"{name}_high"]) == (0, pytest.approx(1 - 0.025**0.01))


def test_errors_are_over_the_detected_targets_and_bounds_over_all():
    row = summary_of(["range"], crb=np.nan, range_crb=[1.0, 2, 9], range_mse=[2, 2, np.nan], detected=[1, 0.5, 0])
    expected = {"range_crb": 4, "range_mse": 2, "range_mse_over_crb": 4 / 3, "range_normalised_mse": 1.5}
    assert row[[*expected, "range_crb_median", "detected"]].tolist() == [*expected.values(), 2, 0.5]
    assert row[["crb", "crb_median", "mse", "normalised_mse"]].isna().all()


def test_one_huge_crb_casts_doubt_on_the_mean():
    assert [summary_of(crb=[1.0, 1, 1, largest])["mean_trusted"] for largest in (5, 50)] == [1, 0]


def test_the_median_rises_with_the_sinr_threshold_and_nothing_beats_the_optimum():
    sweep = {"users.sinr_db": [17, 19, 20, 21, 22]}
    result = simulate(small_scenario(8, 4), 25, precoders=["r-dual", "zf"], sweep=sweep)
    best, heuristic = result.summary["crb_median"].to_numpy().reshape(-1, 2).T
    assert list(best) == sorted(best)
    assert best[1] < best[-1] == np.inf
    assert (best <= heuristic).all()
    assert (result.shows_medians(), result.shows_medians("mean")) == (True, False)
    with pytest.raises(InputError, match="median"):
        result.shows_medians("medain")
