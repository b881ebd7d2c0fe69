"""Making one trial of a study again, with all that it held."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from isacsim.common.errors import InputError, IsacsimWarning, warn
from isacsim.common.linalg import one_blas_thread
from isacsim.common.names import match_name, suggest
from isacsim.precoders.base import Precoder
from isacsim.results.columns import Row
from isacsim.results.comparison import RowComparison, shown_value
from isacsim.results.restore import restored_study
from isacsim.results.result import Result
from isacsim.results.run_file import describe_run
from isacsim.sensing.echo import Estimator
from isacsim.simulation.sharing import SharedWork
from isacsim.simulation.trial import Trial, run_trial
from isacsim.study.checks import check_points
from isacsim.study.labelling import labelled
from isacsim.study.metrics import named_metrics
from isacsim.study.point import Point
from isacsim.study.study import ESTIMATOR, Study, label_of


def replay_study(study: Study, index: int, precoder: Any, values: Mapping[str, Any]) -> Trial:
    """Run one trial of a study at the sweep point `values`.

    These may also set keys that the study does not sweep, and `precoder` may be one that it does not list.
    """
    values = {study.sweep_key(key): value for key, value in values.items()}
    if study.estimators:
        study = replace(study, estimators=_chosen_estimator(study, values.pop(ESTIMATOR, None)))
    fixed = {match_name(key, study.sweep) or key: value for key, value in values.items()}
    _refuse_open_keys({key: listed for key, listed in study.sweep.items() if key not in fixed})
    study = replace(study, sweep=study.sweep | {key: [value] for key, value in fixed.items()})
    (point,) = study.points
    if not (label := _label(precoder, point.precoders)):
        ((label, chosen),) = labelled(precoder).items()
        point = point._replace(precoders={label: chosen})
    _check(point, label, index)
    with one_blas_thread():
        trial = run_trial(point, label, SharedWork(study, int(index), os.getcwd()))
    trial.row = {name: trial.row.get(name, math.nan) for name in describe_run(study)["columns"]}
    return trial


def replay_result(
    result: Result, index: int, precoder: Any, values: Mapping[str, Any], own: Iterable[Any] = (), metrics: Any = None
) -> Trial:
    """A trial of a run, with a warning if its row is not the stored one."""
    whole = result.whole or result
    part = result.where({key: value for key, value in values.items() if result.point.get(key, ()) != label_of(value)})
    _refuse_open_keys(part.sweep)
    labels = list(part.trials["precoder"].unique()) or [entry["label"] for entry in whole.run["scenario"]["precoders"]]
    given = precoder if isinstance(precoder, Precoder | type) else None
    if not (label := _label(next(iter(labelled(given))) if given else precoder, labels) or _sole(given, labels)):
        raise InputError(f"This run has no precoder {precoder!r:.60}; {suggest(str(precoder), labels)}.")
    metrics = named_metrics(metrics or {})
    own_objects = [*own, metrics, given] if given else [*own, metrics]
    study = whole.study or restored_study(whole.run, own_objects, only=label)
    study = replace(study, metrics=study.metrics | metrics)
    stored = part.point | {key: listed[0] for key, listed in part.sweep.items()}
    at = {key: swept[whole.sweep[key].index(stored[key])] for key, swept in study.sweep.items()}
    if study.estimators:
        at[ESTIMATOR] = stored[ESTIMATOR]
    trial = replay_study(study, index, label, at)
    trial.row = stored | trial.row
    rows = part.trials[(part.trials["trial"] == index) & (part.trials["precoder"] == label)]
    if len(rows):
        _warn_if_different(whole, study, trial.row, rows.iloc[0].to_dict())
    return trial


def _chosen_estimator(study: Study, wanted: Any) -> dict[str, Estimator]:
    """The one of the study's estimators that has the label `wanted`. None stands for the only one."""
    if wanted is None:
        _refuse_open_keys({ESTIMATOR: list(study.estimators)})
        return study.estimators
    if not (label := _label(wanted, study.estimators)):
        raise InputError(f"This study has no estimator {wanted!r:.60}; {suggest(str(wanted), study.estimators)}.")
    return {label: study.estimators[label]}


def _refuse_open_keys(sweep: Mapping[str, list[Any]]) -> None:
    """Refuse a sweep that still has several values for some key."""
    if open_keys := {key: label_of(values[0]) for key, values in sweep.items() if len(values) > 1}:
        raise InputError(f"The study sweeps {', '.join(open_keys)}. Choose a point, as in point={open_keys}.")


def _label(precoder: Any, labels: Iterable[str]) -> str | None:
    """The label that `precoder` spells. None stands for the only one."""
    labels = list(labels)
    if precoder is None:
        if len(labels) > 1:
            raise InputError(f"The study has several precoders. Choose one, as in precoder={labels[0]!r}.")
        return labels[0]
    return (precoder if precoder in labels else match_name(precoder, labels)) if isinstance(precoder, str) else None


def _sole(given: Any, labels: list[str]) -> str | None:
    """The run's only label, where a precoder object was given that has another name."""
    return labels[0] if given and len(labels) == 1 else None


def _check(point: Point, label: str, index: Any) -> None:
    """Refuse a bad trial number, or a point that cannot run, without repeating the run's warnings."""
    if isinstance(index, bool) or not hasattr(index, "__index__") or index < 0:
        raise InputError(f"trial must be a whole number from 0 (got {index!r}).")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IsacsimWarning)  # the run has given them
        check_points([point._replace(precoders={label: point.precoders[label]})], 1, 1)


def _warn_if_different(result: Result, study: Study, row: Row, stored: Row) -> None:
    """Warn if the replayed row is not the stored one, and name the columns that differ."""
    left_out = set(result.metrics) - set(study.metrics)
    if names := [name for name in RowComparison(result.run).differing(stored, row) if name not in left_out]:
        name, others = names[0], f" It also differs in {', '.join(names[1:])}." if names[1:] else ""
        now, before = (shown_value(name, each) for each in (row, stored))
        warn(
            f"The replayed trial has {name} = {now}, but the stored one {before}.{others} Your code or its data, a "
            "library, isacsim or the processor has changed since the run, so this is not the trial that was stored."
        )
