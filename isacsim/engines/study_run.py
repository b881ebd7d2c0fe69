"""Running a study into a store, from wherever it stopped."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from isacsim.common.errors import warn
from isacsim.engines.dispatch import run_trials
from isacsim.engines.verification import Verification
from isacsim.results.columns import Row, further_parameters
from isacsim.results.result import Result
from isacsim.results.store import Store, writing_to
from isacsim.simulation.scoring import MISSED_OFF_CENTRE
from isacsim.statistics.precision import StoppingRule
from isacsim.statistics.sample import Doubt, explain_doubts


def run_study(store: Store, workers: int, scheduler: object, on_trial: Callable[[int], None]) -> Result:
    """Add trials until there are enough, or their MSE is precise enough. `on_trial` gets each new total."""
    study, rule = store.study, _stopping_rule(store)
    warned: set[tuple[str, str]] = set()
    on_trial(store.next_trial)
    verification = Verification(store) if store.trials else None
    if verification:
        store.is_changed = verification.check(workers, scheduler)
    last = store.trials if rule and rule.may_stop else max(study.trials, store.trials)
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
                if rule and store.trials > stored:
                    rule.add(outcome.rows)
                    if rule.may_stop:
                        break
    result = store.result()
    shortfall = _precision_shortfall(rule, store) if rule else ""
    if shortfall:
        warn(shortfall)
    if store.trials > study.trials:
        warn(f"The folder already holds {store.trials} trials, more than the {study.trials} asked for. All are kept.")
    _warn_of_missed_thresholds(result)
    if ((result.trials["status"] == "infeasible") & result.trials["lower_bound"].isna()).all():
        warn(f"Every trial is infeasible. {_cure_for_infeasible(result)}")
    return result


def _warn_of_missed_thresholds(result: Result) -> None:
    """Warn if users miss their SINR because the beams were designed for the middle subcarriers alone."""
    missed = result.trials[result.trials["message"].str.contains(MISSED_OFF_CENTRE, regex=False)]
    if len(missed):
        warn(
            f"In {len(missed)} of {len(result.trials)} rows a user misses its SINR threshold, and gets as little as "
            f'{missed["min_sinr_db"].min():.1f} dB: with frame.design_for = "centre", {MISSED_OFF_CENTRE}. Set it to '
            '"subband". A folder that version 0.1 began keeps "centre", so choose another --out.'
        )


def _cure_for_infeasible(result: Result) -> str:
    """Advice for a run in which every trial is infeasible.

    It is the rows' own message if most have one, as where a user has no channel, and else the median power needed.
    """
    messages = result.trials["message"][result.trials["message"] != ""]
    if 2 * len(messages) > len(result.trials):
        return f"In trial {result.trials['trial'][messages.index[0]]}, {messages.iloc[0].rstrip('.')}."
    needed = result.trials["minimum_power_dbm"].quantile(0.5, interpolation="higher")
    cure = f"Half of them would need {needed:.1f} dBm" if needed < np.inf else "No power would do for most"
    return f"{cure}; check power_dbm, sinr_db and the users' noise."


def _stopping_rule(store: Store) -> StoppingRule | None:
    """The rule for stopping at the study's precision, given the stored trials. None if it asks for no precision."""
    precision = store.study.precision
    if precision is None:
        return None
    done = store.result()
    return StoppingRule(
        precision, store.study.statistic, further_parameters(done.run), done.run["rows_per_trial"], done.trials
    )


def _precision_shortfall(rule: StoppingRule, store: Store) -> str:
    """A warning of how the run falls short of the precision that was asked for, or "" if it does not."""
    precision, statistic = f"a precision of {store.study.precision:g}", store.study.statistic
    doubt = f"A mean cannot be trusted, as {explain_doubts(rule.doubts)}"
    if not rule.reached:
        hopeless = statistic == "mean" and rule.doubts - {Doubt.FEW_TRIALS}
        cure = f'{doubt}; set statistic to "median".' if hopeless else "Raise trials to go on."
        return f"{store.trials} trials did not reach {precision}. {cure}"
    if statistic == "auto" and rule.doubts:
        return f"{doubt}. The run reached {precision} for mse_at_median, the MSE at the median CRB."
    return ""


def _warn_of_errors(rows: list[Row], warned: set[tuple[str, str]]) -> None:
    """Warn of the first failure of each kind, for up to 20 kinds. `warned` collects the kinds seen so far."""
    for row in rows:
        if row["status"] != "error":
            continue
        kind = (row["precoder"], re.sub(r"\d+", "", row["message"])[:40])  # messages that differ in numbers are alike
        if kind not in warned and len(warned) < 20:
            warned.add(kind)
            warn(
                f"Trial {row['trial']} with {row['precoder']} failed: {row['message']}\n"
                "The run goes on, and each failure is a row with the status 'error'."
            )
