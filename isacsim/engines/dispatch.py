"""Running trials here, in local processes or on a Dask cluster. Outcomes come back in the order of their trials."""

import collections
import contextlib
import functools
import multiprocessing
import os
import platform
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import psutil

from isacsim.channels.backend import limit_threads, sionna_versions
from isacsim.common.errors import InputError, IsacsimError
from isacsim.common.process import describe_exit, thread_limits
from isacsim.engines.cluster import open_cluster
from isacsim.engines.serialization import deserialised, outside_modules, serialised
from isacsim.engines.watchdog import crash_reporter, watching
from isacsim.results.store import Outcome
from isacsim.simulation.activity import activities, during, forget, on_record
from isacsim.simulation.runner import TrialRunner
from isacsim.study.study import Study

Task = tuple[Any, ...]  # the arguments of a `TrialRunner`, of which the first is the trial

_IN_FLIGHT_PER_WORKER = 4
_SLOW_CALL_S = 30  # a call that takes longer gets a warning; ten times that if the study has no code of the user's
# Loky replaces a worker that has grown by 300 MB. Ours grow by the graphs that they trace, which make them fast.
_MAX_GROWTH_BYTES = 2**60


class _Run(NamedTuple):
    """What a worker knows of its run: an identifier, the main process as (host, pid), and its Sionna version."""

    identifier: str
    process: tuple[str, int]
    sionna: str


def run_trials(study: Study, tasks: Iterable[Task], workers: int, scheduler: Any) -> Iterator[Outcome]:
    """Yield each task's outcome, in order. Only a few are submitted ahead; closing the iterator stops the work."""
    run = _Run(uuid.uuid4().hex, _this_process(), sionna_versions()["sionna"])
    has_own_code = bool(outside_modules(study))
    slow_call_s = _SLOW_CALL_S * (1 if has_own_code else 10)
    if scheduler is not None:
        yield from _on_cluster(study, tasks, scheduler, run, slow_call_s)
    elif workers > 1:
        yield from _in_processes(study, tasks, workers, run, slow_call_s)
    else:
        runner = TrialRunner(study)
        reporter = crash_reporter(run.identifier) if has_own_code else contextlib.nullcontext()
        with reporter, watching(lambda: activities(run.identifier), slow_call_s), on_record(run.identifier):
            yield from (_run_recorded(runner, task) for task in tasks)


def _in_order(
    submit: Callable[[Task], Any],
    tasks: Iterable[Task],
    workers: Callable[[], int],
    result: Callable[[Any], Outcome] = lambda future: future.result(),
) -> Iterator[Outcome]:
    """Submit tasks, with a bounded number in flight per worker, and yield their results in the order of submission."""
    pending: collections.deque[Any] = collections.deque()
    for task in tasks:
        pending.append(submit(task))
        while len(pending) >= _IN_FLIGHT_PER_WORKER * workers():
            yield result(pending.popleft())
    while pending:
        yield result(pending.popleft())


def _in_processes(
    study: Study, tasks: Iterable[Task], workers: int, run: _Run, slow_call_s: float
) -> Iterator[Outcome]:
    """Run the tasks in a pool of local processes.

    Loky spawns fresh interpreters and, unlike multiprocessing, does not run the user's script again in them.
    """
    import loky

    env = thread_limits(1) | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(_MAX_GROWTH_BYTES)}
    if not os.environ.get("ISACSIM_DEBUG"):
        env["PYTHONFAULTHANDLER"] = os.environ.get("PYTHONFAULTHANDLER", "")  # or a crash prints a traceback
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_process, initargs=(serialised(study), run), env=env)
    processes: dict[int | None, Any] = {}

    def submit(task: Task) -> Any:
        if processes:
            return pool.submit(_run_in_process, task, run)
        with _sigint_blocked():  # the first task starts the processes
            future = pool.submit(_run_in_process, task, run)
        processes.update((child.pid, child) for child in multiprocessing.active_children())
        return future

    try:
        with watching(lambda: activities(run.identifier), slow_call_s):
            yield from _in_order(submit, tasks, lambda: workers)
    except loky.BrokenProcessPool:
        pool.shutdown(kill_workers=True)
        raise IsacsimError(
            _worker_death_message(run, {pid: child.exitcode for pid, child in processes.items()})
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
        forget(run.identifier)


@contextlib.contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block Ctrl-C in the block. A process started there inherits that, so it is not interrupted while it starts."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # first, because starting it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _worker_death_message(run: _Run, exit_codes: dict[int | None, int | None]) -> str:
    """The error for a broken pool: which worker crashed and in what code, given the exit codes by process id.

    When one worker dies, loky kills the others with SIGKILL, so the one that crashed is the one with another exit code.
    If there is none, the likely cause is the system's out-of-memory killer, which also sends SIGKILL.
    """
    unfinished = activities(run.identifier)
    for found in sorted(unfinished, key=lambda found: found.trial):
        if (code := exit_codes.get(found.pid)) is not None and not _was_killed(code):
            cause = describe_exit(code)
            return f"A worker process died ({cause}). {found} Finished trials are safe; fix that code and run again."
    where = " ".join(map(str, unfinished[:4])) or "No trial was running."
    return (
        f"A worker process died, perhaps for lack of memory. {where} Finished trials are safe; run again with fewer "
        "workers."
    )


def _was_killed(exit_code: int) -> bool:
    """Whether a process was killed from outside. On Windows, loky's kill leaves SIGTERM's number as the exit code."""
    return abs(exit_code) == signal.SIGTERM if sys.platform == "win32" else exit_code == -9


_process_study = b""


def _start_process(study: bytes, run: _Run) -> None:
    """Initialise a local worker: keep the pickled study, ignore Ctrl-C, and arrange to exit with the main process."""
    global _process_study
    _process_study = study
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    # An older loky reads no environment variable for this. Without the private name, workers are merely replaced.
    executor: Any = sys.modules.get("loky.process_executor")
    if hasattr(executor, "_MAX_MEMORY_LEAK_SIZE"):
        executor._MAX_MEMORY_LEAK_SIZE = _MAX_GROWTH_BYTES
    threading.Thread(target=_exit_with_parent, args=(run,), daemon=True).start()


def _exit_with_parent(run: _Run) -> None:
    """Wait until the main process has ended, then delete the run's activity records and end this worker."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(run.process[1])
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    forget(run.identifier)
    os._exit(1)


def _run_in_process(task: Task, run: _Run) -> Outcome:
    return _run(_process_study, task, run)


def _on_cluster(
    study: Study, tasks: Iterable[Task], scheduler: Any, run: _Run, slow_call_s: float
) -> Iterator[Outcome]:
    """Run the tasks on a Dask cluster, earlier trials first."""
    with open_cluster(scheduler, run.identifier) as cluster, watching(cluster.activities, slow_call_s):
        # A task and not a scatter, so that it is made anew if the worker that holds it dies.
        shared = cluster.client.submit(bytes, serialised(study, with_sources=True), pure=False)

        def submit(task: Task) -> Any:
            key = f"trial-{task[0]}-{run.identifier}"
            return cluster.client.submit(_run, shared, task, run, key=key, priority=-task[0])

        yield from _in_order(submit, tasks, cluster.threads, cluster.result)


def _run(study: bytes, task: Task, run: _Run) -> Outcome:
    """Run one trial on a worker, given the pickled study."""
    runner = _runner(study, run.sionna, is_separate_process=run.process != _this_process())
    with on_record(run.identifier):
        return _run_recorded(runner, task)


def _run_recorded(runner: TrialRunner, task: Task) -> Outcome:
    """Run one trial, and record that it is running, so that a hang or a crash can be traced to it."""
    with during(task[0], "isacsim's own code"):
        return runner(*task)


@functools.lru_cache(maxsize=2)
def _runner(study: bytes, sionna: str, is_separate_process: bool) -> TrialRunner:
    """The runner for a pickled study, built once in each worker. `sionna` is the version in the main process.

    A separate process is limited to one thread. A Dask worker may instead be a thread of the user's process, whose
    settings are left alone.
    """
    from threadpoolctl import threadpool_limits

    if sionna != (here := sionna_versions()["sionna"]):
        raise InputError(f"A worker has Sionna {here}, not {sionna}, so its channels would differ. Install the same.")
    if is_separate_process:
        limit_threads()
        threadpool_limits(1)
    return TrialRunner(deserialised(study, is_separate_process))


def _this_process() -> tuple[str, int]:
    """The host name and the process id."""
    return platform.node(), os.getpid()
