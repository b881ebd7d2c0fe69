import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from isacsim import InputError, IsacsimWarning, simulate
from isacsim.results.columns import COLUMNS
from isacsim.results.precision import PrecisionWatch
from isacsim.results.summary import summarise
from isacsim.statistics import intervals
from tests.support.models import small_scenario


def test_means_shares_and_common_trials():
    rows = {
        "trial": [0, 0, 1, 1, 2, 2, 3, 3],
        "precoder": ["b", "a"] * 4,
        "status": ["optimal", "feasible", "optimal", "violated", "feasible", "error", "infeasible", "infeasible"],
        "mse": [1, 10, 2, 500, 6, np.nan, np.nan, np.nan],
        "crb": [1, 5, 1, 400, 4, np.nan, np.nan, np.nan],
        "min_sinr_db": [0, 10, 0, 20, 0, np.nan, np.nan, np.nan],
    }
    b, a = summarise(pd.DataFrame(dict.fromkeys(COLUMNS, np.nan) | rows), []).to_dict("records")
    assert (b["mse"], b["mse_over_crb"], b["common_mse"], b["common_trials"]) == (3, 1.5, 1, 1)
    assert b["mse_high"] == pytest.approx(stats.t.interval(0.95, 2, 3, stats.sem([1, 2, 6]))[1])
    assert (a["mse"], a["violated_mse"], a["min_sinr_db"]) == (10, 500, pytest.approx(10 * np.log10(55)))
    assert [a[f"{name}_share"] for name in ("optimal", "infeasible", "violated", "error")] == [0, 0.25, 0.25, 0.25]


def summary_of(unknowns=(), metrics=(), **columns):
    rows = pd.DataFrame({"precoder": "a", "status": "optimal"} | columns)
    return summarise(rows.assign(trial=rows.index), [], unknowns, metrics).iloc[0]


def test_the_median_counts_unsolved_trials_as_infinite():
    statuses = ["optimal"] * 6 + ["violated", "infeasible", "error"]
    row = summary_of(status=statuses, crb=[1, 2, 3, 4, 5, 6, 0.1, np.nan, np.nan], mse=[2, 2, 3, 4, 5, 6, 9, 9, 9])
    assert (row["crb_median"], row["crb_median_low"], row["crb_median_high"]) == (5, 2, np.inf)
    assert (row["normalised_mse"], row["mse_at_median"]) == pytest.approx((7 / 6, 35 / 6))
    assert not row["mean_trusted"]


@pytest.mark.parametrize("count", [6, 9, 30, 100, 1001, 40_000])
def test_the_medians_interval_is_scipys(count):
    values = np.random.default_rng(count).exponential(size=count)
    assert intervals.median(values) == (np.median(values), *stats.quantile_test(values).confidence_interval())


@given(st.integers(0, 30), st.integers(1, 300))
def test_shares_of_whole_trials_have_the_clopper_pearson_interval(events, others):
    exact = stats.binomtest(events, events + others).proportion_ci()
    for method in (intervals.share, intervals.rare_share):
        assert method(np.repeat([1.0, 0.0], [events, others]))[1:] == pytest.approx(exact, rel=1e-6)


@given(st.lists(st.integers(0, 1000).map(lambda count: count / 1000), min_size=1, max_size=20))
def test_a_shares_interval_is_never_empty(values):
    for method in (intervals.share, intervals.rare_share):
        value, low, high = method(np.array(values))
        assert 0 <= low <= value <= high <= 1
        assert low < high


def test_no_event_is_no_proof_of_none():
    row = summary_of(metrics=["hit"], **dict.fromkeys(("ber", "bler", "outage", "detected", "hit"), np.zeros(100)))
    for name in ("ber", "bler", "outage", "detected", "hit", "error_share"):
        assert (row[f"{name}_low"], row[f"{name}_high"]) == (0, pytest.approx(1 - 0.025**0.01))


def test_errors_are_over_the_targets_found_and_bounds_over_all():
    row = summary_of(["range"], crb=np.nan, range_crb=[1.0, 2, 9], range_mse=[2, 2, np.nan], detected=[1, 0.5, 0])
    expected = {"range_crb": 4, "range_mse": 2, "range_mse_over_crb": 4 / 3, "range_normalised_mse": 1.5}
    assert row[[*expected, "range_crb_median", "detected"]].tolist() == [*expected.values(), 2, 0.5]
    assert row[["crb", "crb_median", "mse", "normalised_mse"]].isna().all()


def test_one_huge_crb_casts_doubt_on_the_mean():
    assert [summary_of(crb=[1.0, 1, 1, largest])["mean_trusted"] for largest in (5, 50)] == [1, 0]


def test_the_median_rises_with_the_target_and_nothing_beats_the_optimum():
    sweep = {"users.sinr_db": [17, 19, 20, 21, 22]}
    result = simulate(small_scenario(8, 4), 25, precoders=["r-dual", "zf"], sweep=sweep)
    best, heuristic = result.summary["crb_median"].to_numpy().reshape(-1, 2).T
    assert list(best) == sorted(best)
    assert best[1] < best[-1] == np.inf
    assert (best <= heuristic).all()
    assert (result.shows_medians(), result.shows_medians("mean")) == (True, False)
    with pytest.raises(InputError, match="median"):
        result.shows_medians("medain")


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
    run = {"rows_per_trial": 2, "targets": {"": {"quantities": [["azimuth", "rad"], ["range", "m"]]}}}
    names = ["status", "power_dbm", "minimum_power_dbm", "crb", "mse", "range_crb", "range_mse"]
    watch = PrecisionWatch(0.3, "auto", run, pd.DataFrame(columns=names))
    errors = np.random.default_rng(4).chisquare(1, 1000)
    errors[::3] = np.nan  # no target was found
    for count, error in enumerate(errors, start=1):
        watch.add([{"status": "optimal", "range_crb": 1, "range_mse": error}, {"status": "infeasible"}])
        if watch.may_stop:
            found = errors[:count][~np.isnan(errors[:count])]
            break
    widths = [stats.t.ppf(0.975, len(some) - 1) * stats.sem(some) / some.mean() for some in (found, found[:-1])]
    assert widths[0] <= 0.3 < widths[1]
