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
from isacsim.engines.watchdog import watching, witnessed
from isacsim.results.store import Outcome
from isacsim.simulation.activity import activities, during, forget, on_record
from isacsim.simulation.runner import TrialRunner
from isacsim.study.study import Study

Task = tuple[Any, ...]  # the arguments of a `TrialRunner`, of which the first is the trial

_IN_FLIGHT_PER_WORKER = 4
_PATIENCE_S = 30  # with a call, before the run says where it is. With no code of the user's, ten times that
# Loky replaces a worker that has grown by 300 MB. Ours grow by the graphs that they trace, which make them fast.
_MOST_GROWTH_BYTES = 2**60


class _Run(NamedTuple):
    """What a worker is told of the run that it serves."""

    identifier: str
    process: tuple[str, int]
    sionna: str


def run_trials(study: Study, tasks: Iterable[Task], workers: int, scheduler: Any) -> Iterator[Outcome]:
    """The outcome of each task. Tasks are taken only a few ahead, and closing the iterator stops the work."""
    run = _Run(uuid.uuid4().hex, _this_process(), sionna_versions()["sionna"])
    has_own_code = bool(outside_modules(study))
    patience_s = _PATIENCE_S * (1 if has_own_code else 10)
    if scheduler is not None:
        yield from _on_cluster(study, tasks, scheduler, run, patience_s)
    elif workers > 1:
        yield from _in_processes(study, tasks, workers, run, patience_s)
    else:
        runner = TrialRunner(study)
        witness = witnessed(run.identifier) if has_own_code else contextlib.nullcontext()
        with witness, watching(lambda: activities(run.identifier), patience_s), on_record(run.identifier):
            yield from (_marked(runner, task) for task in tasks)


def _in_order(
    submit: Callable[[Task], Any],
    tasks: Iterable[Task],
    workers: Callable[[], int],
    result: Callable[[Any], Outcome] = lambda future: future.result(),
) -> Iterator[Outcome]:
    pending: collections.deque[Any] = collections.deque()
    for task in tasks:
        pending.append(submit(task))
        while len(pending) >= _IN_FLIGHT_PER_WORKER * workers():
            yield result(pending.popleft())
    while pending:
        yield result(pending.popleft())


def _in_processes(study: Study, tasks: Iterable[Task], workers: int, run: _Run, patience_s: float) -> Iterator[Outcome]:
    """Loky spawns fresh interpreters and, unlike multiprocessing, does not run the user's script again in them."""
    import loky

    env = thread_limits(1) | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(_MOST_GROWTH_BYTES)}
    if not os.environ.get("ISACSIM_DEBUG"):
        env["PYTHONFAULTHANDLER"] = os.environ.get("PYTHONFAULTHANDLER", "")  # or a crash prints a traceback
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_process, initargs=(serialised(study), run), env=env)
    processes: dict[int | None, Any] = {}

    def submit(task: Task) -> Any:
        if processes:
            return pool.submit(_run_in_process, task, run)
        with _interrupts_held_back():  # the first task starts the processes
            future = pool.submit(_run_in_process, task, run)
        processes.update((child.pid, child) for child in multiprocessing.active_children())
        return future

    try:
        with watching(lambda: activities(run.identifier), patience_s):
            yield from _in_order(submit, tasks, lambda: workers)
    except loky.BrokenProcessPool:
        pool.shutdown(kill_workers=True)
        raise IsacsimError(_obituary(run, {pid: child.exitcode for pid, child in processes.items()})) from None
    finally:
        pool.shutdown(kill_workers=True)
        forget(run.identifier)


@contextlib.contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """A process that is started meanwhile inherits this, and so does not hear Ctrl-C before it can ignore it."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # whose start would let signals through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _obituary(run: _Run, exit_codes: dict[int | None, int | None]) -> str:
    """When one worker dies, loky kills the others, with the signal that the system uses when memory runs out."""
    unfinished = activities(run.identifier)
    for found in sorted(unfinished, key=lambda found: found.trial):
        if (code := exit_codes.get(found.pid)) is not None and not _was_killed(code):
            cause = describe_exit(code)
            return f"A worker process died ({cause}). {found} Finished trials are safe; mend that code and run again."
    where = " ".join(map(str, unfinished[:4])) or "No trial was running."
    return (
        f"A worker process died, perhaps for lack of memory. {where} Finished trials are safe; run again with fewer "
        "workers."
    )


def _was_killed(exit_code: int) -> bool:
    """Windows has no SIGKILL. There psutil, through which loky kills, leaves the number of SIGTERM as the exit code."""
    return abs(exit_code) == signal.SIGTERM if sys.platform == "win32" else exit_code == -9


_process_study = b""


def _start_process(study: bytes, run: _Run) -> None:
    global _process_study
    _process_study = study
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    # An older loky reads no environment variable for this. Without the private name, workers are merely replaced.
    executor: Any = sys.modules.get("loky.process_executor")
    if hasattr(executor, "_MAX_MEMORY_LEAK_SIZE"):
        executor._MAX_MEMORY_LEAK_SIZE = _MOST_GROWTH_BYTES
    threading.Thread(target=_exit_with_parent, args=(run,), daemon=True).start()


def _exit_with_parent(run: _Run) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(run.process[1])
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    forget(run.identifier)
    os._exit(1)


def _run_in_process(task: Task, run: _Run) -> Outcome:
    return _run(_process_study, task, run)


def _on_cluster(study: Study, tasks: Iterable[Task], scheduler: Any, run: _Run, patience_s: float) -> Iterator[Outcome]:
    with open_cluster(scheduler, run.identifier) as cluster, watching(cluster.activities, patience_s):
        # A task and not a scatter, so that it is made anew if the worker that holds it dies.
        shared = cluster.client.submit(bytes, serialised(study, with_sources=True), pure=False)

        def submit(task: Task) -> Any:
            key = f"trial-{task[0]}-{run.identifier}"
            return cluster.client.submit(_run, shared, task, run, key=key, priority=-task[0])

        yield from _in_order(submit, tasks, cluster.threads, cluster.result)


def _run(study: bytes, task: Task, run: _Run) -> Outcome:
    runner = _runner(study, run.sionna, alone=run.process != _this_process())
    with on_record(run.identifier):
        return _marked(runner, task)


def _marked(runner: TrialRunner, task: Task) -> Outcome:
    with during(task[0], "isacsim's own code"):
        return runner(*task)


@functools.lru_cache(maxsize=2)
def _runner(study: bytes, sionna: str, alone: bool) -> TrialRunner:
    """Built once in each worker.

    A worker that is not `alone` is a thread of the user's process, whose settings are not ours to change.
    """
    from threadpoolctl import threadpool_limits

    if sionna != (here := sionna_versions()["sionna"]):
        raise InputError(f"A worker has Sionna {here}, not {sionna}, so its channels would differ. Install the same.")
    if alone:
        limit_threads()
        threadpool_limits(1)
    return TrialRunner(deserialised(study, alone))


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()
