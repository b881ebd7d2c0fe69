"""The results of a run, and reading them back from a folder."""

import copy
import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from isacsim.common.errors import InputError, warn
from isacsim.common.files import replacing
from isacsim.common.names import match_name, suggest
from isacsim.nodes.targets.base import Quantity
from isacsim.results.columns import Snapshot, further_parameters, metrics_of
from isacsim.results.csv_text import to_csv
from isacsim.results.names import matlab_names
from isacsim.results.run_file import Run, read_run, read_snapshot
from isacsim.results.summary import summarise, summarised_columns
from isacsim.results.table import Table, read_table
from isacsim.study.differences import find_label
from isacsim.study.study import Statistic, Study, label_of

_OVERVIEW = (
    *("trials", "solved", "crb_median", "normalised_mse", "mean_trusted", "crb", "mse", "mse_low", "mse_high"),
    *("mse_over_crb", "detected", "false_alarm_rate", "min_sinr_db", "outage", "ber"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The rows of a run with their statistics, as `simulate` and `load_results` return them.

    Args:
        trials: One row for each trial, sweep point and precoder, with the columns of `trials.csv`.
        run: The content of `run.json`: the scenario with its defaults filled in, and the libraries' versions.
        snapshot: The beampatterns, angular profiles and images of one trial, if any trial had a design.
        folder: The results folder, or None for a run that was kept in memory.
        study: The study that ran, if it ran in this process.
        whole: For a part that `where` selected, the result of the whole sweep.
        point: For such a part, the swept keys that were fixed, with their values.

    Example:
        >>> import isacsim
        >>> result = isacsim.simulate(isacsim.Scenario(), trials=2, sweep={"users.sinr_db": [0, 10]})
        >>> len(result.trials), len(result.summary)
        (4, 2)
        >>> result.where({"users.sinr_db": 10}).summary["solved"].tolist()
        [2]
    """

    trials: pd.DataFrame
    run: Run
    snapshot: Snapshot | None = None
    folder: Path | None = None
    study: Study | None = None
    whole: "Result | None" = None
    point: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row of means, medians and 95% confidence intervals for each sweep point and precoder."""
        return summarise(self.trials, self.run)

    @property
    def sweep(self) -> dict[str, list[Any]]:
        """The swept keys and their values."""
        return self.run["scenario"]["sweep"]

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics that the run was given, each of which is a column."""
        return metrics_of(self.run)

    @property
    def target_kinds(self) -> list[str]:
        """The kinds of target in the run: "extended", "point" or both."""
        return self.run["target_kinds"]

    @property
    def quantities(self) -> list[Quantity]:
        """The estimated quantities, each with its `name` and `unit`. The columns `crb` and `mse` are of the first.

        Raises:
            InputError: If the run sweeps targets whose errors have different units.
        """
        if len(self.by_target()) > 1:
            raise InputError(
                'Errors of different targets have different units: use result.where({"target.model": ...}).'
            )
        listed = (Quantity(*each) for target in self.run["targets"].values() for each in target["quantities"])
        return list(dict.fromkeys(listed))

    def showing(self, statistic: str | None) -> "Result":
        """Choose the statistic that tables and figures show.

        Args:
            statistic: "mean", "median", or "auto" for means unless one cannot be trusted. None keeps the run's.

        Returns:
            A result with the same rows.
        """
        if statistic is None:
            return self
        if statistic not in get_args(Statistic):
            raise InputError(f"There is no statistic {statistic!r}; {suggest(str(statistic), get_args(Statistic))}.")
        other = copy.copy(self)  # keeps the cached summary
        vars(other).update(run=self.run | {"statistic": statistic}, study=self.study)
        return other

    def shows_medians(self, statistic: Statistic | None = None) -> bool:
        """Whether tables and figures show medians in place of means.

        Args:
            statistic: "mean", "median", or "auto" for medians if a mean cannot be trusted. By default the run's.
        """
        chosen = self.showing(statistic).run.get("statistic", "auto")
        if chosen != "auto" or self.summary.empty:
            return chosen == "median"
        return bool(((self.summary["solved"] > 0) & (self.summary["mean_trusted"] == 0)).any())

    def where(self, values: Mapping[str, Any]) -> "Result":
        """Select a part of the sweep.

        Args:
            values: One value for each of some swept keys, as in `{"users.sinr_db": 10}`.

        Returns:
            A result with the rows at those values, which sweeps the remaining keys.

        Raises:
            InputError: If a key is not swept, or a value is not among those swept.
        """
        trials, sweep, targets, point = self.trials, dict(self.sweep), self.run["targets"], dict(self.point)
        for spelt, value in values.items():
            key = spelt if spelt in sweep else match_name(spelt, sweep) or spelt
            labels = sweep.pop(key, [])
            index = find_label(value, labels)
            if index is None:
                raise InputError(f"{key} = {label_of(value)} is not in this run's sweep, which is {self.sweep}.")
            point[key] = label = labels[index]
            trials = trials[trials[key] == label].drop(columns=key).reset_index(drop=True)
            if key == "target.model":
                targets = {"": targets[str(label)]}
        kinds = sorted({target["kind"] for target in targets.values()})
        run = self.run | {
            "target_kinds": kinds,
            "targets": targets,
            "scenario": self.run["scenario"] | {"sweep": sweep},
        }
        has_snapshot = self.snapshot and point.items() <= self.snapshot["point"].items()
        return Result(trials, run, self.snapshot if has_snapshot else None, whole=self.whole or self, point=point)

    def by_target(self) -> dict[str, "Result"]:
        """Split a sweep of `target.model` whose targets estimate different quantities, as their errors' units differ.

        Returns:
            A result for each model, by its label. If no split is needed, this result under the key "".
        """
        if len({tuple(target["quantities"][0]) for target in self.run["targets"].values()}) == 1:
            return {"": self}
        return {str(model): self.where({"target.model": model}) for model in self.sweep["target.model"]}

    def save_summary(self, path: str | os.PathLike[str]) -> None:
        """Write the summary to a file.

        Args:
            path: Ends in `.csv` or `.mat`. A `.mat` file has a column vector for each column, with `_` for a dot in
                its name.
        """
        path = Path(path)
        if path.suffix.lower() not in (".csv", ".mat"):
            raise InputError(f"Cannot write the summary to {path}: the name must end in .csv or .mat.")
        with replacing(path) as temporary:
            temporary.write_bytes(summary_file(self.summary, path.suffix.lower()))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"study": None}  # the user's objects in a study may not pickle

    def __repr__(self) -> str:
        return f"<Result: {len(self.trials)} rows{f' in {self.folder}' if self.folder else ''}>"

    def _repr_html_(self) -> str:
        return self._overview().to_html(index=False, float_format="{:.4g}".format, na_rep="", max_rows=60)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._overview().to_string(index=False, float_format="{:.4g}".format, na_rep="", max_rows=60))

    def _overview(self) -> pd.DataFrame:
        """The summary's main columns, for a notebook."""
        errors = (f"{name}_{column}" for name in further_parameters(self.run) for column in ("crb", "mse"))
        fractions = (f"{status}_share" for status in ("infeasible", "violated", "error"))
        newer = (name for name, column in summarised_columns(self.run).items() if not column.is_reserved)
        names = [*self.sweep, "precoder", *_OVERVIEW, *errors, *self.metrics, *newer, *fractions, "solve_s"]
        return self.summary.reindex(columns=names).dropna(axis=1, how="all")


def summary_file(summary: pd.DataFrame, suffix: str) -> bytes:
    """The summary as the bytes of a file with this suffix, `.csv` or `.mat`."""
    if suffix == ".csv":
        return to_csv([summary.columns, *summary.itertuples(index=False)])
    import scipy.io

    variables = {}
    for name, variable in zip(summary.columns, matlab_names(summary.columns), strict=True):
        variables[variable] = _matlab_column(summary[name])
        if [variable] != matlab_names([name]):
            warn(f"In the .mat file, {name} is named {variable}, as another column has its usual name.")
    scipy.io.savemat(file := io.BytesIO(), variables, oned_as="column")
    return file.getvalue()


def _matlab_column(column: pd.Series) -> np.ndarray:
    return column.to_numpy(float if pd.api.types.is_numeric_dtype(column) else object)


def dropped_rows(path: Path, table: Table) -> str:
    """The warning for a `trials.csv` whose last trial is incomplete."""
    return f"{path} ends in {table.dropped} row(s) of a trial that is not whole, which are left out."


def load_results(folder: str | os.PathLike[str]) -> Result:
    """Read a results folder of any format, also that of a run that was interrupted or is still going.

    It changes nothing in the folder, and imports none of the code that the folder names.

    Args:
        folder: The folder that a run wrote, with `run.json` and `trials.csv`.

    Returns:
        The complete trials. The rows of an incomplete last trial are left out, with a warning.

    Raises:
        InputError: If it is no results folder, is damaged, or was written by a newer isacsim.
    """
    folder = Path(folder).expanduser().absolute()
    run, path = read_run(folder), folder / "trials.csv"
    try:
        with path.open("rb") as source:
            table = read_table(source, run, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Run the study again with this folder.") from None
    if table.dropped:
        warn(dropped_rows(path, table))
    return Result(table.rows, table.noted_in(run), read_snapshot(folder), folder)
