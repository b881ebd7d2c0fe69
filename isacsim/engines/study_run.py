"""Running a study into a store, from wherever it stopped."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from isacsim.common.errors import warn
from isacsim.engines.dispatch import run_trials
from isacsim.engines.verification import Verification
from isacsim.results.columns import Row
from isacsim.results.precision import PrecisionWatch
from isacsim.results.result import Result
from isacsim.results.sample import Doubt, explain_doubts
from isacsim.results.store import Store, writing_to


def run_study(store: Store, workers: int, scheduler: object, on_trial: Callable[[int], None]) -> Result:
    """Add trials until there are enough, or their MSE is precise enough. `on_trial` gets each new total."""
    study, watch = store.study, _watch(store)
    warned: set[tuple[str, str]] = set()
    on_trial(store.next_trial)
    verification = Verification(store) if store.trials else None
    if verification:
        store.is_changed = verification.check(workers, scheduler)
    last = store.trials if watch and watch.may_stop else max(study.trials, store.trials)
    if store.next_trial < last:
        tasks = ((trial, store.snapshot is None, bool(store.arrays)) for trial in range(store.next_trial, last))
        with contextlib.closing(run_trials(study, tasks, workers, scheduler)) as outcomes:  # type: ignore[type-var]
            for outcome in outcomes:
                stored = store.trials
                if verification and store.next_trial < stored:  # run again for its arrays alone
                    outcome = verification.without_changed_arrays(store.next_trial, outcome)
                with writing_to(store.folder):
                    store.append(outcome)
                on_trial(store.next_trial)
                _warn_of_errors(outcome.rows, warned)
                if watch and store.trials > stored:
                    watch.add(outcome.rows)
                    if watch.may_stop:
                        break
    result = store.result()
    if watch and (caveat := _caveat(watch, store)):
        warn(caveat)
    if store.trials > study.trials:
        warn(f"The folder already holds {store.trials} trials, more than the {study.trials} asked for. All are kept.")
    if ((result.trials["status"] == "infeasible") & result.trials["lower_bound"].isna()).all():
        warn(f"Every trial is infeasible. {_cure_for_infeasible(result)}")
    return result


def _cure_for_infeasible(result: Result) -> str:
    """The rows' own message if most have one, as where a user has no channel; or else the power that is needed."""
    messages = result.trials["message"][result.trials["message"] != ""]
    if 2 * len(messages) > len(result.trials):
        return f"In trial {result.trials['trial'][messages.index[0]]}, {messages.iloc[0].rstrip('.')}."
    needed = result.trials["minimum_power_dbm"].quantile(0.5, interpolation="higher")
    cure = f"Half of them would need {needed:.1f} dBm" if needed < np.inf else "No power would do for most"
    return f"{cure}; check power_dbm, sinr_db and the users' noise."


def _watch(store: Store) -> PrecisionWatch | None:
    if (precision := store.study.precision) is None:
        return None
    done = store.result()
    return PrecisionWatch(precision, store.study.statistic, done.run, done.trials)


def _caveat(watch: PrecisionWatch, store: Store) -> str:
    """How the run falls short of the precision that was asked for, if it does."""
    precision, statistic = f"a precision of {store.study.precision:g}", store.study.statistic
    doubt = f"A mean cannot be trusted, as {explain_doubts(watch.doubts)}"
    if not watch.reached:
        hopeless = statistic == "mean" and watch.doubts - {Doubt.FEW_TRIALS}
        cure = f'{doubt}; set statistic to "median".' if hopeless else "Raise trials to go on."
        return f"{store.trials} trials did not reach {precision}. {cure}"
    if statistic == "auto" and watch.doubts_a_mean:
        return f"{doubt}. The run reached {precision} for mse_at_median, the MSE at the median CRB."
    return ""


def _warn_of_errors(rows: list[Row], warned: set[tuple[str, str]]) -> None:
    for row in rows:
        if row["status"] != "error":
            continue
        if (kind := (row["precoder"], re.sub(r"\d+", "", row["message"])[:40])) not in warned and len(warned) < 20:
            warned.add(kind)
            warn(
                f"Trial {row['trial']} with {row['precoder']} failed: {row['message']}\n"
                "The run goes on, and each failure is a row with the status 'error'."
            )
