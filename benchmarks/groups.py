"""The groups of rows. Each run of each group has a fresh process, so that none inherits caches or garbage."""

import gc
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from benchmarks.batches import batch_rows
from benchmarks.convex import convex_rows
from benchmarks.ofdm import memory_rows
from benchmarks.priors import prior_rows
from benchmarks.rates import rate_rows
from benchmarks.robust import robust_rows
from benchmarks.rows import Row
from benchmarks.runs import run_rows, trial_rows
from benchmarks.sensing import sensing_rows
from benchmarks.solves import solver_rows

REPEATED = {
    "solves": solver_rows,
    "batches": batch_rows,
    "sensing": sensing_rows,
    "convex": convex_rows,
    "priors": prior_rows,
    "rates": rate_rows,
    "robust": robust_rows,
    "trials": trial_rows,
}
ONCE = {"memory": memory_rows, "runs": run_rows}  # these take minutes, or do not vary
GROUPS = REPEATED | ONCE


def _rows(group: str, quick: bool) -> list[Row]:
    gc.freeze()  # a peer's collections need not walk through our imports
    return list(GROUPS[group](quick))


def measure(group: str, quick: bool) -> list[Row]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_rows, group, quick).result()
