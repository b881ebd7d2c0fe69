"""Code that crashes or hangs is named, with its trial, wherever it runs."""

import os
import signal
import subprocess
import time

import pytest
import threadpoolctl

import isacsim
from isacsim import simulate
from tests.support.failing import Failing, Numbered
from tests.support.models import SMALL_TOML, small_scenario
from tests.support.processes import python, started, wait_until

SCENARIO = small_scenario(channel=Numbered())
LOOPBACK = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}


def write_scenario(folder, precoder):
    text = SMALL_TOML.replace("models:NumpyRayleigh", "failing:Numbered")
    (folder / "s.toml").write_text(text.replace("r-dual", f"tests.support.failing:{precoder}"))


@pytest.mark.parametrize(
    ("failure", "words"),
    [((os.abort,), r"died \(Abort.*\)"), ((signal.raise_signal, signal.SIGKILL), "lack of memory")],
)
def test_a_dead_worker(failure, words, capfd, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    with pytest.raises(isacsim.IsacsimError, match=rf"{words}.* Trial 2 was in the precoder mine\."):
        simulate(SCENARIO, 4, precoders=["zf", Failing(*failure)], workers=2)
    assert (capfd.readouterr().err, list(tmp_path.iterdir())) == ("", [])


def test_a_crash_of_the_main_process(tmp_path):
    write_scenario(tmp_path, "Aborting")
    done = python("-m", "isacsim", "run", "s.toml", cwd=tmp_path)
    assert done.returncode == -signal.SIGABRT
    assert "died. Trial 2 was in the precoder mine." in done.stderr


def test_a_slow_call_is_named_once(monkeypatch):
    monkeypatch.setattr("isacsim.engines.dispatch._SLOW_CALL_S", 0.2)
    with pytest.warns(isacsim.IsacsimWarning) as caught:
        simulate(SCENARIO, 3, precoders=[Failing(time.sleep, 1)])
    assert sum("Trial 2 has been in the precoder mine" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(("precoder", "workers"), [("Hanging", 1), ("Hanging", 2), ("Deaf", 1)])
def test_ctrl_c_names_the_precoder_that_hangs(tmp_path, precoder, workers):
    write_scenario(tmp_path, precoder)
    command = ["-m", "isacsim", "run", "s.toml", "--workers", workers]
    with started(*command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_until((tmp_path / "hanging").exists)
        wait_until(lambda: any(path.read_text().count("\n") > 4 for path in tmp_path.glob("results/*/trials.csv")))
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors, "died" in errors) == (1, False, False), errors
    assert "Interrupted. Trial 2 was in the precoder mine. Finished trials" in errors


def test_a_slow_call_in_dask_threads_which_leave_the_process_as_it_was(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("isacsim.engines.dispatch._SLOW_CALL_S", 0.2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with distributed.Client(processes=False, n_workers=1, **LOOPBACK) as client, threadpoolctl.threadpool_limits(2):
        environment, pools = dict(os.environ), threadpoolctl.threadpool_info()
        with pytest.warns(isacsim.IsacsimWarning, match="Trial 2 has been in the precoder mine"):
            simulate(SCENARIO, 3, precoders=[Failing(time.sleep, 1)], scheduler=client)
        assert dict(os.environ) == environment
        assert all(pool in threadpoolctl.threadpool_info() for pool in pools)


def test_a_precoder_that_kills_the_last_dask_worker(monkeypatch):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.Client(processes=False, n_workers=0, **LOOPBACK) as client,
        started(
            "-m",
            "dask",
            "worker",
            client.scheduler.address,
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
            "--dashboard-address=127.0.0.1:0",
        ),
    ):
        client.wait_for_workers(1, timeout=120)
        monkeypatch.setattr("isacsim.engines.cluster._CONNECT_TIMEOUT_S", 1)
        monkeypatch.setattr("isacsim.engines.cluster._WORKER_WAIT_S", 0.5)
        with (
            pytest.warns(isacsim.IsacsimWarning, match="All Dask workers"),
            pytest.raises(isacsim.IsacsimError, match=r"none joined within 0.5 s. Trial 2 was in the precoder mine\."),
        ):
            simulate(SCENARIO, 3, precoders=[Failing(os.abort)], scheduler=client)
