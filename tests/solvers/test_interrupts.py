"""Ctrl-C stops every conic solver, and a solver's process ends with its parent."""

import contextlib
import os
import signal
import subprocess

import numpy as np
import psutil
import pytest

import isacsim
from isacsim import BeamformingProblem
from isacsim.solvers.conic import clarabel_process, interruptible
from tests.support.hard_problems import rayleigh
from tests.support.models import SMALL_TOML, small_scenario
from tests.support.processes import ENVIRONMENT, is_alive, started, wait_until

PROBLEM = BeamformingProblem(rayleigh(np.random.default_rng(0), 4, 2), 100, 50, 1)


@pytest.fixture
def hearing():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("precoder", ["ipm", "r-ipm"])
def test_clarabel_stops_at_its_next_iteration(precoder, hearing, monkeypatch, capfd):
    solve, solutions = clarabel_process.solve, []

    def interrupted(should_stop, **question):
        def after_ctrl_c():
            os.kill(os.getpid(), signal.SIGINT)
            wait_until(should_stop)
            return True

        solutions.append(solve(**question, should_stop=after_ctrl_c))

    monkeypatch.setattr(clarabel_process, "solve", interrupted)
    target = isacsim.MultiTarget(points=[isacsim.Scatterer(azimuth_deg=angle) for angle in (-30, 20)])
    scenario = small_scenario(4, 2, 3, target=target)
    with pytest.raises(KeyboardInterrupt):
        isacsim.simulate(scenario, 3, precoders=[precoder])
    wait_until(lambda: solutions)
    assert [(each.status, each.iterations) for each in solutions] == [("CallbackTerminated", 0)]
    assert capfd.readouterr().err == ""


def test_an_interrupt_that_scs_caught_is_raised(hearing, monkeypatch):
    scs = pytest.importorskip("scs")
    monkeypatch.setattr(scs, "solve", lambda *_, **__: {"info": {"status_val": scs.SIGINT}})
    with pytest.raises(KeyboardInterrupt):
        isacsim.RIPMPrecoder(solver="SCS").solve(PROBLEM)


def test_clarabel_gives_the_same_design_in_a_process(monkeypatch):
    here = isacsim.IPMPrecoder().solve(PROBLEM)
    monkeypatch.setattr(interruptible, "_MOST_ENTRIES_IN_THREAD", 0)
    monkeypatch.setattr(clarabel_process, "solve", None)
    apart = isacsim.IPMPrecoder().solve(PROBLEM)
    assert (apart.status, apart.iterations) == ("optimal", here.iterations)
    np.testing.assert_allclose(apart.user_beams, here.user_beams, rtol=1e-9)


def test_a_process_that_is_killed_is_reported(tmp_path, monkeypatch):
    (tmp_path / "killed.py").write_text("import os\nos.kill(os.getpid(), 9)")
    monkeypatch.setattr(interruptible, "_MOST_ENTRIES_IN_THREAD", 0)
    monkeypatch.setattr(clarabel_process, "__file__", str(tmp_path / "killed.py"))
    with pytest.warns(isacsim.IsacsimWarning, match=r"CLARABEL ended with an error \(Killed.*minimum-power beams"):
        assert isacsim.IPMPrecoder().solve(PROBLEM).status == "feasible"


def busy_solver(parent):
    """The process of a solver that has its question, or None."""
    for child in psutil.Process(parent.pid).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if "solver_process.py" in " ".join(child.cmdline()) and child.cpu_times().user > 0.3:
                return child
    return None


@pytest.mark.parametrize(("solver", "stop"), [("CLARABEL", signal.SIGINT), ("SDPA", signal.SIGKILL)])
def test_a_large_solve_ends_with_its_command_and_leaves_nothing(solver, stop, tmp_path):
    if solver == "SDPA":
        pytest.importorskip("sdpap")
        scenario = SMALL_TOML.replace('"r-dual", "zf"', '{name = "ipm", solver = "SDPA"}')
        (tmp_path / "s.toml").write_text(scenario.replace("tx_antennas = 8", "tx_antennas = 24"))
        command = ["run", "s.toml"]
    else:
        np.save(tmp_path / "H.npy", rayleigh(np.random.default_rng(0), 20, 4))
        command = ["solve", "H.npy", "--precoder", "ipm", "--power-dbm", 20, "--sinr-db", 10, "--noise-dbm", 0]
    (temporary := tmp_path / "temporary").mkdir()
    options = {"cwd": tmp_path, "env": ENVIRONMENT | {"TMPDIR": str(temporary)}, "stderr": subprocess.PIPE}
    with started("-m", "isacsim", *command, text=True, **options) as process:
        wait_until(lambda: busy_solver(process) or process.poll() is not None)
        children, solving = psutil.Process(process.pid).children(recursive=True), busy_solver(process)
        solving.suspend()  # so that it cannot end by finishing
        try:
            process.send_signal(stop)
            errors = process.communicate(timeout=60)[1]
            wait_until(lambda: not any(map(is_alive, children)), 60)
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                solving.kill()
    assert list(temporary.iterdir()) == []
    if stop == signal.SIGINT:
        assert (process.returncode, errors) == (1, "Interrupted.\n")
