"""A Dask cluster as one run sees it: reaching it, waiting for its workers, and saying why it failed."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from isacsim.common.errors import InputError, IsacsimError, warn
from isacsim.simulation.activity import Activity, activities, forget

_CONNECT_TIMEOUT_S = 10
_WORKER_WAIT_S = 600
_POLL_S = 1


class Cluster:
    """A Dask client, with the identifier of the run that uses it."""

    def __init__(self, client: Any, run: str) -> None:
        self.client, self._run = client, run
        self._threads, self._counted_at = 0, -float("inf")

    def threads(self) -> int:
        """How many trials can run at a time, and at least 1."""
        if time.monotonic() - self._counted_at > _POLL_S:
            self._threads, self._counted_at = sum(self.client.nthreads().values()), time.monotonic()
        return max(self._threads, 1)

    def result(self, future: Any) -> Any:
        """Wait for a result while there are workers, or while new ones may still come."""
        while True:
            try:
                future.exception(timeout=_POLL_S)
            except TimeoutError:
                if not self.client.nthreads():
                    self._wait_for_new_workers()
                continue
            with contextlib.suppress(TimeoutError):  # its worker may have died with it
                return future.result(timeout=None if future.status == "error" else _CONNECT_TIMEOUT_S)

    def activities(self) -> list[Activity]:
        """What the live workers are running, the longest-running call first."""
        return sorted(self._gather(lambda run: [a for a in activities(run) if _is_alive(a.pid)]), reverse=True)

    def where_workers_died(self) -> str:
        """Sentences that name the trial and the code in which workers died, as far as their records can be read."""
        found = self._gather(lambda run: [a for a in activities(run) if not _is_alive(a.pid)])
        return "".join(dict.fromkeys(f" {a}" for a in sorted(found, key=lambda a: a.trial)[:4]))

    def clean_up(self) -> None:
        """Delete this run's activity records on every machine."""
        self._gather(forget)

    def _wait_for_new_workers(self) -> None:
        """After all workers are lost: warn, wait for a new one, and raise if none joins."""
        where = self.where_workers_died()
        warn(f"All Dask workers have died or left.{where} The run waits {_WORKER_WAIT_S} s for a new one.")
        if not self.wait_for_a_worker():
            raise IsacsimError(
                f"All Dask workers died or left, and none joined within {_WORKER_WAIT_S} s.{where} Finished trials "
                "are safe; start some, and run again."
            )

    def wait_for_a_worker(self) -> bool:
        """Wait up to `_WORKER_WAIT_S` for the cluster to have a worker. Returns whether it has one."""
        deadline = time.monotonic() + _WORKER_WAIT_S
        while not self.client.nthreads():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
        return True

    def _gather(self, ask: Callable[[str], list[Activity] | None]) -> list[Activity]:
        """Call `ask(run)` here and on every worker that answers in time, and join the lists that it returns."""
        answers = [ask(self._run)]
        with contextlib.suppress(Exception):
            answers += self.client.run(ask, self._run, on_error="ignore", callback_timeout=_POLL_S).values()
        return [found for answer in answers for found in answer or ()]


@contextlib.contextmanager
def open_cluster(scheduler: Any, run: str) -> Iterator[Cluster]:
    """Connect to a scheduler's address or use a client, wait for a worker, and turn Dask's errors into ours."""
    try:
        import distributed
    except ImportError:
        raise InputError('A scheduler needs Dask. Install the extra: pip install ".[dask]" in the checkout.') from None
    with contextlib.ExitStack() as stack:
        client = scheduler if isinstance(scheduler, distributed.Client) else stack.enter_context(_connect(scheduler))
        cluster = Cluster(client, run)
        stack.callback(cluster.clean_up)
        try:
            if not cluster.wait_for_a_worker():
                raise IsacsimError(f"No Dask worker joined within {_WORKER_WAIT_S} s. Start some, and run again.")
            yield cluster
        except distributed.KilledWorker as error:
            task = " ".join(str(error.task).split("-")[:2])
            raise IsacsimError(
                f"Every Dask worker that was given {task} died.{cluster.where_workers_died()} Finished trials are "
                "safe; see the workers' logs."
            ) from None
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise IsacsimError(f"The Dask cluster failed ({error}). Finished trials are safe; run again.") from None


def _connect(address: Any) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Give the address that `dask scheduler` prints."
        ) from None


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
