"""A mean that cannot be trusted comes with the reason that applies."""

import pytest

from isacsim import IsacsimWarning, simulate
from isacsim.report.tables import summary_tables
from tests.support.models import small_scenario


@pytest.mark.parametrize(
    ("trials", "sinr_db", "is_solved", "reason"),
    [
        (3, 18, True, "the trials are too few to rule out much larger CRBs"),
        (30, 17.5, True, "some trials are nearly infeasible"),
        (3, 22, False, "some trials are unsolved"),
    ],
)
def test_the_table_gives_the_reason(trials, sinr_db, is_solved, reason):
    result = simulate(small_scenario(sinr_db=sinr_db), trials, precoders=["zf"])
    assert (result.summary["solved"] == trials).item() == is_solved
    assert f"cannot be trusted: {reason}." in summary_tables(result)[0].note


def test_a_precision_that_needs_more_trials_asks_for_them():
    with pytest.warns(IsacsimWarning, match="3 trials did not reach.*Raise trials"):
        simulate(small_scenario(sinr_db=18), 3, precoders=["zf"], precision=0.1, statistic="mean")
