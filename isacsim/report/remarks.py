"""Sentences that go with a run's main table: what the base station knew, and where the CRB misleads."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from isacsim.nodes.targets.base import Quantity
from isacsim.report.labels import ErrorScale, value_text
from isacsim.results.columns import COLUMNS
from isacsim.results.result import Result
from isacsim.results.summary import summarised_columns
from isacsim.sensing.outliers import ALIAS, LOW_SNR, NULL
from isacsim.statistics.sample import SOLVED
from isacsim.study.study import ESTIMATOR

_KNOWN = {
    "truth": "the true targets before it looks",
    "prior": "the intervals that hold the targets",
    "centre": "the centres of the targets' intervals, and takes them as exact",
    "none": "nothing but the sector to search",
}
_BRIEFLY = {
    "truth": "the true targets",
    "prior": "the targets' intervals",
    "centre": "the intervals' centres",
    "none": "only the sector",
}
_CAUSES = {
    NULL: "The beams put a null on the target. A limit with min_eirp_dbm towards it cures that.",
    LOW_SNR: "There is too little SNR: the CRB holds only above a threshold. Raise the power or the frame's length.",
    ALIAS: "Another place gives almost the same echo, an alias. Space the antennas closer, or narrow the search.",
}
POSITION = ErrorScale(Quantity("position", "m"), "position_")

_FAR_ABOVE = 4  # times the CRB of the frames that were sent
_FEWEST_TRIALS = 8  # without an outlier, fewer may be that far above by chance
_MOST_CASES = 6


def knowledge_line(result: Result) -> str:
    """What the base station knows of the targets."""
    kinds = _kinds(result, {})
    if len(kinds) == 1:
        return f'The base station knows {_KNOWN[kinds[0]]} (knowledge = "{kinds[0]}").'
    return f"The base station knows {', or '.join(f'{_BRIEFLY[kind]} ({kind})' for kind in kinds)}."


def far_above_the_bound(result: Result) -> Iterator[str]:
    """Two lines for each precoder, estimator and cause with errors far above the CRB, naming the worst sweep point."""
    keys = [*result.sweep, "precoder"]
    scales, has_outliers = ErrorScale.all_of(result), is_our_column(result, "outlier")
    cases: dict[tuple[str, str], list[tuple[float, str, dict[str, Any]]]] = {}
    for values, rows in result.trials[result.trials["status"].isin(SOLVED)].groupby(keys, sort=False):
        ratio, name = max((_mse_over_bound(rows, scale.prefix), scale.quantity.name) for scale in scales)
        outliers = rows[(rows["outlier"] > 0) & rows["detected"].isna()] if has_outliers else rows[:0]
        if ratio > _FAR_ABOVE and (len(outliers) or len(rows) >= _FEWEST_TRIALS):
            setting = dict(zip(keys, values, strict=True))
            methods = " and ".join(str(setting.pop(key)) for key in ("precoder", ESTIMATOR) if key in setting)
            is_centred = _kinds(result, setting) == ["centre"]
            cases.setdefault((methods, _cause(outliers, is_centred)), []).append((ratio, name, setting))
    for (methods, cause), points in list(cases.items())[:_MOST_CASES]:
        ratio, name, setting = max(points, key=lambda point: point[0])
        where = "".join(f", {key} = {value_text(value)}" for key, value in setting.items())
        if len(points) > 1:
            where += f" (and {len(points) - 1} more)"
        times = f"{ratio:,.0f}" if ratio < 1e6 else f"{ratio:.1e}"
        yield f"Errors are far above the bound with {methods}{where}: the {name}'s MSE is {times} times its CRB."
        yield f"  {cause}"
    if len(cases) > _MOST_CASES:
        yield f"So they are in {len(cases) - _MOST_CASES} more cases. An outlier's row has its cause as its message."


def _kinds(result: Result, setting: Mapping[str, Any]) -> list[str]:
    """The kinds of knowledge where the swept keys have this `setting`. Before format 3, there was only the truth."""
    kinds = result.run.get("knowledge", ["truth"])
    fixed = {**result.point, **setting}.get("base_station.knowledge")
    return [str(fixed)] if fixed in kinds else kinds


def is_our_column(result: Result, name: str) -> bool:
    """Whether the summary's column of this name is isacsim's own. One of the user's takes its place."""
    return summarised_columns(result.run).get(name) is COLUMNS[name]


def has_position(result: Result) -> bool:
    """Whether the rows have the errors of a position that follows from the estimates."""
    names = ["position_crb", "position_mse"]
    return all(is_our_column(result, name) for name in names) and bool(result.summary[names].notna().any(axis=None))


def _mse_over_bound(rows: pd.DataFrame, prefix: str) -> float:
    """The mean MSE over the mean CRB; 0 if there is none, or if the frames that were sent explain it."""
    errors = rows[[prefix + name for name in ("mse", "crb", "crb_frame")]].dropna()
    mse, crb, crb_frame = (errors[name] for name in errors)
    return float(mse.mean() / crb.mean()) if len(errors) and (mse / crb_frame).mean() > _FAR_ABOVE else 0.0


def _cause(outliers: pd.DataFrame, is_centred: bool) -> str:
    """The most frequent cause in these rows' messages. `is_centred` says that the beams aim at an interval's centre."""
    if outliers.empty:
        return "No estimate is an outlier, so the estimator is biased, or leaves information unused."
    counts = {cause: outliers["message"].str.contains(cause, regex=False).sum() for cause in _CAUSES}
    cause = max(counts, key=counts.__getitem__)
    if not counts[cause]:
        return "The echoes are strong enough for a matched filter, but this estimator misses or cannot resolve them."
    if cause == NULL and is_centred:
        return 'The beams aim at the centre, and leave the target in a null. knowledge = "prior" cures that.'
    return _CAUSES[cause]
