"""Starting real processes, and waiting for them."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def _hear_ctrl_c():
    """A shell's background job ignores SIGINT, and would pass that on."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def started(*arguments, **options):
    """`python ARGUMENTS`, in a process group of its own, killed at the end."""
    options = {"env": ENVIRONMENT, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    options["preexec_fn"] = _hear_ctrl_c
    with subprocess.Popen([sys.executable, *map(str, arguments)], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def python(*arguments, cwd):
    command = [sys.executable, *map(str, arguments)]
    options = {"env": ENVIRONMENT, "preexec_fn": _hear_ctrl_c, "capture_output": True, "text": True, "timeout": 280}
    return subprocess.run(command, cwd=cwd, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0
