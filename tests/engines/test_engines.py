"""Real worker processes, a real Dask cluster on loopback, and real signals."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import isacsim
from isacsim import load_results, simulate
from isacsim.engines.dispatch import _in_order, _Run, _start_process, _worker_death_message
from isacsim.engines.serialization import outside_modules
from isacsim.simulation.activity import Activity
from tests.support.models import SMALL_TOML, small_scenario, untimed
from tests.support.processes import ROOT, is_alive, lines_in, python, started, wait_until

UNGUARDED_SCRIPT = """
import os, sys, isacsim, threadpoolctl
from tests.support.models import small_scenario

class Mine(isacsim.Precoder):
    def solve(self, problem):
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
        assert os.getpid() != PARENT and threads == 1
        assert sys.argv[1:] or os.environ["VECLIB_MAXIMUM_THREADS"] == "1"
        return isacsim.MinPowerPrecoder().solve(problem)

PARENT = os.getpid()
where = {"scheduler": sys.argv[1]} if sys.argv[1:] else {"workers": 2}
print(*isacsim.simulate(small_scenario(), 3, precoders=[Mine()], **where).trials["status"])
"""


def assert_same_rows(result, expected):
    pd.testing.assert_frame_equal(untimed(result.trials), untimed(expected.trials), rtol=1e-9, atol=0)
    assert result.snapshot == expected.snapshot


@pytest.fixture
def one_process(monkeypatch):
    """A pool of one process, for tests of what happens inside a worker. Each takes seconds to start."""
    import loky

    pool = loky.ProcessPoolExecutor
    monkeypatch.setattr(loky, "ProcessPoolExecutor", lambda workers, **options: pool(1, **options))


@pytest.mark.sionna
def test_workers_give_the_same_rows_on_sionnas_channels(one_process):
    scenario, options = small_scenario(channel=isacsim.RayleighChannel()), {"sweep": {"users.sinr_db": [5, 17]}}
    assert_same_rows(simulate(scenario, 30, workers=2, **options), simulate(scenario, 30, **options))


def test_a_precoder_from_a_script_without_a_main_guard_runs_in_workers(tmp_path):
    (tmp_path / "script.py").write_text('import os; os.environ["VECLIB_MAXIMUM_THREADS"] = "8"' + UNGUARDED_SCRIPT)
    done = python("script.py", cwd=tmp_path)
    assert done.stdout == "feasible feasible feasible\n", done.stderr


def test_a_dead_worker_or_an_unsendable_precoder_is_explained(one_process):
    class Dying(isacsim.Precoder):
        def solve(self, problem):
            os._exit(9)

    with pytest.raises(isacsim.IsacsimError, match="worker process died"):
        simulate(small_scenario(precoder=Dying()), 4, workers=2)
    holding = Dying()
    holding.lock = threading.Lock()
    with pytest.raises(isacsim.InputError, match="cannot be sent to workers"):
        simulate(small_scenario(precoder=holding), 4, workers=2)


def test_a_worker_that_grows_stays(one_process):
    class Growing(isacsim.Precoder):
        def solve(self, problem):
            calls = vars(sys).setdefault("held_by_the_test", [])
            calls.append(b"x" * 320_000_000 if len(calls) == 1 else b"")
            time.sleep(0.6)  # loky looks once a second
            raise RuntimeError(os.getpid())

    with pytest.warns(isacsim.IsacsimWarning, match="failed"):
        rows = simulate(small_scenario(sinr_db=0), 5, precoders=[Growing()], workers=2).trials
    assert rows["message"].nunique() == 1


@pytest.mark.parametrize(
    ("system", "exit_codes", "words"),
    [
        ("linux", {1: -9, 2: 15}, "died (exit code 15). Trial 2 "),
        ("win32", {1: 15, 2: 0xC0000005}, "died (exit code 0xC0000005). Trial 2 "),
        ("win32", {1: -15, 2: 3}, "died (exit code 3). Trial 2 "),
        ("win32", {1: 15, 2: 15}, "perhaps for lack of memory"),
    ],
)
def test_the_worker_that_crashed_is_told_from_those_killed_after_it(system, exit_codes, words, monkeypatch):
    doing = [Activity(0, number, "the precoder mine", number) for number in exit_codes]
    with monkeypatch.context() as patch:
        patch.setattr("isacsim.engines.dispatch.activities", lambda run: doing)
        patch.setattr(sys, "platform", system)
        message = _worker_death_message(_Run("run", ("here", 0), ""), exit_codes)
    assert words in message


def test_a_worker_starts_under_a_loky_without_its_private_names(monkeypatch):
    import loky

    watched = Future()
    monkeypatch.delattr(loky, "process_executor")
    monkeypatch.delitem(sys.modules, "loky.process_executor")
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("isacsim.engines.dispatch._exit_with_parent", watched.set_result)
    _start_process(b"", run := _Run("run", ("here", 0), ""))
    assert watched.result(timeout=60) == run


def test_the_code_of_every_part_is_found_for_the_workers():
    def part(base, module):
        return type("Mine", (base,), {"__module__": module})

    scenario = isacsim.Scenario(
        isacsim.BaseStation(part(isacsim.LinearArray, "arrays")(4)),
        [part(part(isacsim.User, "users"), "more_users")()],
        isacsim.ExtendedTarget(scatterers=[part(isacsim.Scatterer, "scatterers")()]),
    )
    assert outside_modules(isacsim.Study(scenario)) == {"arrays", "users", "more_users", "scatterers"}
    assert outside_modules(isacsim.load_study()) == set()


def test_work_in_flight_is_bounded():
    submitted = []

    def submit(task):
        submitted.append(task)
        (future := Future()).set_result(task)
        return future

    assert max(len(submitted) - done for done in _in_order(submit, range(1000), lambda: 2)) == 8


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 2), (signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_stopped_run_resumes_to_the_rows_of_an_unbroken_one(tmp_path, stop, workers, monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])
    (tmp_path / "s.toml").write_text(SMALL_TOML)
    command = ["-m", "isacsim", "run", "s.toml", "--out", "out", "--trials", 10**5, "--workers", workers]
    with started(*command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: lines_in(tmp_path / "out/trials.csv") > 10)
        with pytest.raises(isacsim.InputError, match="Another process"):
            simulate(tmp_path / "s.toml", out=tmp_path / "out")
        children = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        errors = process.communicate(timeout=60)[1]
    wait_until(lambda: not any(map(is_alive, children)))
    if stop == signal.SIGINT:
        assert (process.returncode, "resumes" in errors, "Traceback" in errors) == (1, True, False), errors
    trials = load_results(tmp_path / "out").trials["trial"].max() + 5
    assert_same_rows(*(simulate(tmp_path / "s.toml", trials, out=out) for out in (tmp_path / "out", None)))


def test_a_dask_cluster_that_loses_a_worker(tmp_path, no_figures):
    distributed = pytest.importorskip("distributed")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        address = stack.enter_context(distributed.LocalCluster(0, processes=False, **options)).scheduler_address
        command = ["-m", "dask", "worker", address, "--nthreads", 1, "--no-nanny", *loopback]
        # The workers cannot import the tests, so the channel's class has to travel with the study.
        (tmp_path / "isacsim").symlink_to(ROOT / "isacsim")
        workers = [stack.enter_context(started(*command, cwd=tmp_path, env=os.environ)) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        running = stack.enter_context(ThreadPoolExecutor(1)).submit(
            simulate, small_scenario(), 200, scheduler=address, out=tmp_path / "out"
        )
        wait_until(lambda: running.done() or lines_in(tmp_path / "out/trials.csv") > 20)
        workers[0].kill()
        assert lines_in(tmp_path / "out/trials.csv") < 180
        assert_same_rows(running.result(timeout=120), simulate(small_scenario(), 200))

        (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
        done = python("script.py", address, cwd=tmp_path)
        assert done.stdout == "feasible feasible feasible\n", done.stderr
