"""`simulate`, from a scenario to tables and a report; and `replay`, back to one trial."""

import dataclasses
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from isacsim.common.errors import InputError
from isacsim.common.limits import check_sizes
from isacsim.engines.study_run import run_study
from isacsim.report.progress import progress_bar
from isacsim.results.restore import restored_study
from isacsim.results.result import Result, load_results
from isacsim.results.run_file import read_run
from isacsim.results.store import Store, open_store, writing_to
from isacsim.simulation.replay import replay_result, replay_study
from isacsim.simulation.trial import Trial
from isacsim.study import scenario_file
from isacsim.study.configuring import overridden
from isacsim.study.scenario import Scenario
from isacsim.study.study import Statistic, Study

MOST_WORKERS = 1024


def simulate(
    scenario: Scenario | Study | str | os.PathLike[str],
    trials: int | None = None,
    seed: int | None = None,
    *,
    precoders: Any = None,
    estimators: Any = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    precision: float | None = None,
    statistic: Statistic | None = None,
    metrics: Any = None,
    constraint_tolerance: float | None = None,
    workers: int = 1,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    arrays: bool = False,
    progress: bool | None = None,
) -> Result:
    """Run a scenario's Monte Carlo trials, and return their rows and summary.

    Args:
        scenario: A `Scenario`, a `Study`, or the path of a scenario file or a results folder. The arguments from
            `trials` to `constraint_tolerance`, where given, replace its values.
        trials: The number of trials; 100 by default.
        seed: The seed of all randomness; 1 by default.
        precoders: Names or instances to compare, as a list or a mapping by label. By default, the base station's.
        estimators: Likewise. They are compared on the same echoes, under their labels in the column `estimator`.
        sweep: Values for dotted keys, as in `{"users.sinr_db": [0, 10]}`. Several keys make a grid.
        precision: Stop early, once each MSE's 95% confidence interval is within this fraction of it.
        statistic: What `precision` applies to and the figures show: "mean", "median", or by default "auto", which is
            the mean where that is reliable.
        metrics: Functions of a `Trial`, by the name of the column that each fills.
        constraint_tolerance: The relative constraint violation above which a design of your own gets the status
            `violated`; 1e-4 by default.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler, or a Dask client, in place of local processes.
        out: A folder for the rows, written as trials finish, and for the report. A run on the same folder resumes, and
            warns if a stored trial that it runs again has changed.
        arrays: Whether to also write each row's channel and beams to `arrays.h5` in that folder.
        progress: Whether to show a progress bar; by default, on a terminal and in a notebook.

    Returns:
        A `Result`. Its `trials` has a row for each trial, sweep point and precoder, and its `summary` a row for each
            sweep point and precoder.

    Raises:
        InputError: If a setting is invalid, or `out` holds another study.

    Example:
        >>> import isacsim
        >>> radar = isacsim.Scenario(users=[])
        >>> result = isacsim.simulate(radar, trials=3, sweep={"base_station.power_dbm": [10, 20]})
        >>> len(result.trials), len(result.summary)
        (6, 2)
    """
    given = {"trials": trials, "seed": seed, "precoders": precoders, "sweep": sweep, "precision": precision}
    given |= {"statistic": statistic, "metrics": metrics, "constraint_tolerance": constraint_tolerance}
    study = _as_study(scenario, estimators=estimators, **given)
    check_sizes({"workers": workers})
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers must be a whole number from 1 to {MOST_WORKERS} (got {workers!r}).")
    if workers > 1 and scheduler is not None:
        raise InputError("Give either workers, for local processes, or a scheduler, whose cluster has its own.")
    if arrays and out is None:
        raise InputError("arrays are written to the results folder. Give one as out.")
    workers = min(workers, max(study.trials, 2))
    folder = None if out is None else Path(out).expanduser().absolute()  # a user's code may change the directory
    study.check(workers)
    with open_store(study, folder, arrays) as store:
        _announce_resuming(store, study)
        with progress_bar(max(study.trials, store.trials), progress) as on_trial:
            result = run_study(store, workers, scheduler, on_trial)
        if folder:
            from isacsim.report.page import write_report

            with writing_to(folder):
                write_report(result, folder)
    return result


def replay(
    source: Scenario | Study | Result | str | os.PathLike[str],
    trial: int = 0,
    precoder: Any = None,
    point: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    metrics: Any = None,
    own: Iterable[Any] = (),
) -> Trial:
    """Run one trial again, exactly as `simulate` ran it, and return its channel, design, echo and estimate.

    Args:
        source: A `Scenario`, a `Study`, a `Result`, or the path of a scenario file or a results folder.
        trial: The trial's number, from 0.
        precoder: The precoder's label, if there are several; or the precoder itself.
        point: The value of each swept key, as in `{"users.sinr_db": 10}`, and among several the `"estimator"`.
        seed: A seed in place of the study's.
        metrics: Functions of a `Trial`, as for `simulate`.
        own: For a results folder, the objects, classes and functions of your own that cannot be imported by name.

    Returns:
        The `Trial`.

    Example:
        >>> import isacsim
        >>> result = isacsim.simulate(isacsim.Scenario(users=[]), trials=3)
        >>> isacsim.replay(result, trial=2).index
        2
    """
    check_sizes({"trial": trial, "seed": seed, "point": point})
    if isinstance(source, str | os.PathLike) and Path(source).expanduser().is_dir():
        source = load_results(source)
    if not isinstance(source, Result):
        return replay_study(_as_study(source, seed=seed, metrics=metrics), trial, precoder, point or {})
    if seed not in (None, source.run["scenario"]["seed"]):
        raise InputError(f"This run has the seed {source.run['scenario']['seed']}. Leave seed out.")
    return replay_result(source, trial, precoder, point or {}, own, metrics)


def load_study(
    path: str | os.PathLike[str] = scenario_file.DEFAULT_SCENARIO,
    overrides: Mapping[str, Any] | None = None,
    own: Iterable[Any] = (),
) -> Study:
    """Read a scenario file, or the study of a results folder.

    Args:
        path: A TOML file or a results folder. By default, the built-in scenario.
        overrides: Values that replace the file's, by keys such as `trials`, `users.sinr_db` or `sweep.users.sinr_db`. A
            single value for a swept key removes that sweep.
        own: For a results folder, the objects, classes and functions of your own that cannot be imported by name.

    Returns:
        The `Study`, to pass to `simulate` or `replay`.

    Raises:
        InputError: With the line of every invalid setting.

    Example:
        >>> import isacsim
        >>> study = isacsim.load_study(overrides={"users.count": 2})
        >>> len(study.scenario.users)
        2
    """
    if not (folder := Path(path).expanduser()).is_dir():
        return scenario_file.load_study(path, overrides)
    return overridden(restored_study(read_run(folder), own), overrides or {})


def _as_study(given: Any, **settings: Any) -> Study:
    """A study from a path, a scenario or a study, with those of `settings` that are not None."""
    study = load_study(given) if isinstance(given, str | os.PathLike) else given
    study = study if isinstance(study, Study) else Study(study)
    changes = {key: value for key, value in settings.items() if value is not None}
    return dataclasses.replace(study, **changes) if changes else study  # which builds its grid anew


def _announce_resuming(store: Store, asked: Study) -> None:
    if not store.trials:
        return
    message = f"Resuming: {store.folder} already holds trials 0 to {store.trials - 1}."
    if store.study is not asked:
        message += " It keeps the constraint_tolerance and default precoder that it began with."
    print(message, file=sys.stderr)
