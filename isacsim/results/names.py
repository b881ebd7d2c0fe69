"""Checking the names that become columns, MATLAB variables and files, from a study or from a `run.json`."""

import collections
import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from isacsim.common.errors import InputError
from isacsim.results.columns import COLUMNS, error_columns, further_parameters, metrics_of
from isacsim.results.csv_text import cell
from isacsim.results.summary import reserved_summary_names
from isacsim.study.metrics import check_metric_names

_FIGURE_COLUMNS = ("curve", "unsolved_percent")  # in the CSV file of a metric's figure
_LONGEST_PARAMETER_BYTES = 200  # a file name may have 255
_LONGEST_MATLAB_NAME = 63


def check_names(run: Mapping[str, Any]) -> None:
    """Raise an `InputError` for a name that cannot be part of a file name, or that two columns would share."""
    metrics = metrics_of(run)
    check_metric_names(metrics)
    parameters = further_parameters(run)
    for name in parameters:
        is_plain = name.isidentifier() or re.fullmatch(r"\w[\w -]*", name)
        if not is_plain or len(name.encode()) > _LONGEST_PARAMETER_BYTES:
            raise InputError(
                f"The name of a target's parameter becomes a column and a file, so it needs up to "
                f"{_LONGEST_PARAMETER_BYTES} letters, digits or underscores (got {name!r:.60})."
            )
    reserved = {name for name, column in COLUMNS.items() if column.is_reserved} | {*reserved_summary_names(parameters)}
    of_metrics = [name + end for name in metrics for end in ("", "_low", "_high")]
    taken = collections.Counter([*reserved, *of_metrics, *run["scenario"]["sweep"]])
    for name in metrics:
        if any(taken[name + end] > 1 for end in ("", "_low", "_high")):
            raise InputError(f"The results already have a column named {name}. Give that metric another name.")
    for key in run["scenario"]["sweep"]:
        if taken[key] > 1:
            raise InputError(f"The results already have a column named {key}, so it cannot be a swept key.")


def check_new_names(run: Mapping[str, Any]) -> None:
    """As `check_names`, and also refuse names that would lose a column or a row of a new run.

    Those are a metric named like a column of a figure's numbers, a parameter whose error columns the summary already
    has, and two precoders or swept values that would be written alike. An existing folder with such a name still
    opens, so these checks are for new runs alone.
    """
    check_names(run)
    for name in metrics_of(run):
        if name in _FIGURE_COLUMNS:
            raise InputError(f"A figure's numbers have a column named {name}. Give that metric another name.")
    reserved = reserved_summary_names({})  # those that it has without any further parameter
    for name, unit in further_parameters(run).items():
        for column in error_columns(name, unit):
            if column.name in reserved:
                raise InputError(
                    f"The summary already has a column named {column.name}. Give the parameter {name} another name."
                )
    labels = {"precoders": [entry["label"] for entry in run["scenario"]["precoders"]]}
    for key, values in (labels | run["scenario"]["sweep"]).items():
        text, count = collections.Counter(map(cell, values)).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"Two values of {key} would both stand in trials.csv as {text:.60}. Rename one, or run them apart."
            )


def matlab_names(names: Iterable[str]) -> list[str]:
    """A distinct MATLAB variable name for each column. A name that is already valid is never changed."""
    names = list(names)
    taken = {name for name in names if _matlab_name(name) == name}
    variables = []
    for name in names:
        variable = _matlab_name(name)
        if variable != name:
            stem = variable[: _LONGEST_MATLAB_NAME - 4]
            numbered = (f"{stem}_{number}" for number in itertools.count(2))
            variable = next(each for each in itertools.chain([variable], numbered) if each not in taken)
            taken.add(variable)
        variables.append(variable)
    return variables


def _matlab_name(name: str) -> str:
    """The nearest valid MATLAB name: ASCII letters, digits and underscores, beginning with a letter."""
    plain = re.sub(r"\W", "_", name, flags=re.ASCII)
    return (plain if plain[:1].isalpha() else f"x{plain}")[:_LONGEST_MATLAB_NAME]
