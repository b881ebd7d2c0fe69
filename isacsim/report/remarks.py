"""Sentences that go with a run's main table: what the base station knew, and where the CRB misleads."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from isacsim.report.labels import ErrorScale, value_text
from isacsim.results.columns import COLUMNS
from isacsim.results.result import Result
from isacsim.results.summary import summarised_columns
from isacsim.sensing.outliers import ALIAS, LOW_SNR, NULL
from isacsim.statistics.sample import SOLVED

_KNOWN = {
    "truth": "the true targets before it looks",
    "prior": "the intervals that hold the targets",
    "centre": "the centres of the targets' intervals, and takes them as exact",
    "none": "nothing but the sector to search",
}
_BRIEFLY = {"truth": "the true targets", "prior": "their intervals", "centre": "the centres", "none": "only the sector"}
_CAUSES = {
    NULL: "The beams put a null on the target. A limit with min_eirp_dbm towards it cures that.",
    LOW_SNR: "There is too little SNR: the CRB holds only above a threshold. Raise the power or the frame's length.",
    ALIAS: "Another place gives almost the same echo, an alias. Space the antennas closer, or narrow the search.",
}
_FAR_ABOVE = 4  # times the CRB of the frames that were sent
_FEWEST_TRIALS = 8  # without an outlier, fewer may be that far above by chance
_MOST_LINES = 6


def knowledge_line(result: Result) -> str:
    """What the base station knows of the targets. Before format 3, that was always the truth."""
    kinds = result.run.get("knowledge", ["truth"])
    if (fixed := result.point.get("base_station.knowledge")) in kinds:
        kinds = [fixed]
    if len(kinds) == 1:
        return f'The base station knows {_KNOWN[kinds[0]]} (knowledge = "{kinds[0]}").'
    return f"The base station knows {', or '.join(f'{_BRIEFLY[kind]} ({kind})' for kind in kinds)}."


def far_above_the_bound(result: Result) -> Iterator[str]:
    """A line for each precoder and cause at which the errors are far above the CRB, with its worst sweep point."""
    groups = result.trials[result.trials["status"].isin(SOLVED)].groupby([*result.sweep, "precoder"], sort=False)
    found: dict[tuple[str, str], list[tuple[float, str, Any]]] = {}
    scales, has_outliers = ErrorScale.all_of(result), is_built_in(result, "outlier")
    for setting, rows in groups:
        ratio, name = max((_mse_over_bound(rows, scale.prefix), scale.quantity.name) for scale in scales)
        outliers = rows[(rows["outlier"] > 0) & rows["detected"].isna()] if has_outliers else rows[:0]
        if ratio > _FAR_ABOVE and (len(outliers) or len(rows) >= _FEWEST_TRIALS):
            found.setdefault((setting[-1], _cause(outliers)), []).append((ratio, name, setting[:-1]))
    for (precoder, cause), points in list(found.items())[:_MOST_LINES]:
        ratio, name, setting = max(points, key=lambda point: point[0])
        where = ", ".join(f"{key} = {value_text(value)}" for key, value in zip(result.sweep, setting, strict=True))
        if len(points) > 1:
            where += f" (and {len(points) - 1} more)"
        times = f"{ratio:,.0f}" if ratio < 1e6 else f"{ratio:.1e}"
        case = f"{precoder} at {where}" if where else precoder
        yield f"Errors are far above the bound with {case}: the {name}'s MSE is {times} times its CRB.\n  {cause}"
    if len(found) > _MOST_LINES:
        yield f"So they are in {len(found) - _MOST_LINES} more cases. Each outlier's row has its cause as its message."


def is_built_in(result: Result, name: str) -> bool:
    """Whether the summary's column of this name is isacsim's own. One of the user's takes its place."""
    return summarised_columns(result.run).get(name) is COLUMNS[name]


def has_position(result: Result) -> bool:
    """Whether the rows have the errors of a position that follows from the estimates."""
    names = ["position_crb", "position_mse"]
    return all(is_built_in(result, name) for name in names) and bool(result.summary[names].notna().any(axis=None))


def _mse_over_bound(rows: pd.DataFrame, prefix: str) -> float:
    """The mean over the trials of the squared error over that frame's CRB; 0 if there is none."""
    ratios = (rows[f"{prefix}mse"] / rows[f"{prefix}crb_frame"]).dropna()
    return float(ratios.mean()) if len(ratios) else 0.0


def _cause(outliers: pd.DataFrame) -> str:
    """The most frequent cause in these rows' messages."""
    if outliers.empty:
        return "No estimate is an outlier, so the estimator is biased, or leaves information unused."
    counts = {text: outliers["message"].str.contains(cause, regex=False).sum() for cause, text in _CAUSES.items()}
    text = max(counts, key=counts.__getitem__)
    return (
        text
        if counts[text]
        else "The echoes are strong enough, so the estimator overlooks them or cannot resolve them."
    )
