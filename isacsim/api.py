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
    """Run a scenario's trials, and return their rows and summary.

    Args:
        scenario: a `Scenario`, a `Study`, or the path of a scenario file or a results folder. The arguments up to
            `constraint_tolerance` replace its own.
        trials: how many to run; 100 by default.
        seed: of all randomness; 1 by default.
        precoders: names or instances to compare, as a list or by label. By default, the base station's.
        sweep: values for dotted keys, as in `{"users.sinr_db": [0, 10]}`. Several keys make a grid.
        precision: stop early, once each MSE has a 95% interval within this share of it.
        statistic: what `precision` follows and the figures show: "mean", "median", or by default "auto", which is
            the mean where that can be trusted.
        metrics: functions of a `Trial`, by the name of the column that each fills.
        constraint_tolerance: the relative miss beyond which a design of your own is `violated`; 1e-4 by default.
        workers: local processes.
        scheduler: the address of a Dask scheduler, or a Dask client, in place of local processes.
        out: a folder for the rows, as they come, and for the report. A run on the same folder resumes,
            and warns if a stored trial that it runs again has changed.
        arrays: also write each row's channel and beams to `arrays.h5` in that folder.
        progress: show a progress bar; by default, on a terminal and in a notebook.
    """
    given = {"trials": trials, "seed": seed, "precoders": precoders, "sweep": sweep, "precision": precision}
    given |= {"statistic": statistic, "metrics": metrics, "constraint_tolerance": constraint_tolerance}
    study = _as_study(scenario, **given)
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
    """Make one trial again, exactly as `simulate` made it, and return all that it held.

    Args:
        source: a `Scenario`, a `Study`, a `Result`, or the path of a scenario file or a results folder.
        trial: its number, from 0.
        precoder: its label, if there are several; or the precoder itself.
        point: the value of each swept key.
        seed: in place of the study's.
        metrics: as for `simulate`.
        own: for a results folder, the objects, classes and functions of your own that cannot be imported by name.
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
    """Read a scenario file, by default the built-in one, or the study of a results folder.

    `overrides` maps keys such as `trials`, `users.sinr_db` or `sweep.users.sinr_db` to values that replace the
    file's. A plain value for a swept key ends that sweep. `own` is as for `replay`.
    """
    if not (folder := Path(path).expanduser()).is_dir():
        return scenario_file.load_study(path, overrides)
    return overridden(restored_study(read_run(folder), own), overrides or {})


def _as_study(given: Any, **settings: Any) -> Study:
    study = load_study(given) if isinstance(given, str | os.PathLike) else given
    study = study if isinstance(study, Study) else Study(study)
    changes = {key: value for key, value in settings.items() if value is not None}
    return dataclasses.replace(study, **changes) if changes else study  # which builds its grid anew


def _announce_resuming(store: Store, asked: Study) -> None:
    if store.trials:
        held = (
            ""
            if store.study is asked
            else " It keeps the constraint_tolerance and default precoder that it began with."
        )
        print(f"Resuming: {store.folder} already holds trials 0 to {store.trials - 1}.{held}", file=sys.stderr)
