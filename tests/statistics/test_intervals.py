"""Confidence intervals, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from isacsim.statistics import intervals


@pytest.mark.parametrize("count", [6, 9, 30, 100, 1001, 40_000])
def test_the_medians_interval_is_scipys(count):
    values = np.random.default_rng(count).exponential(size=count)
    assert intervals.median(values) == (np.median(values), *stats.quantile_test(values).confidence_interval())


@given(st.integers(0, 30), st.integers(1, 300))
def test_proportions_of_whole_trials_have_the_clopper_pearson_interval(events, others):
    exact = stats.binomtest(events, events + others).proportion_ci()
    for method in (intervals.proportion, intervals.rare_proportion):
        assert method(np.repeat([1.0, 0.0], [events, others]))[1:] == pytest.approx(exact, rel=1e-6)


@given(st.lists(st.integers(0, 1000).map(lambda count: count / 1000), min_size=1, max_size=20))
def test_a_proportions_interval_is_never_empty(values):
    for method in (intervals.proportion, intervals.rare_proportion):
        value, low, high = method(np.array(values))
        assert 0 <= low <= value <= high <= 1
        assert low < high
