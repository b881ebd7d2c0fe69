"""Saying where a run is when it stalls or is interrupted, and where it was when its own process died."""

import contextlib
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator

from isacsim.common.errors import warn
from isacsim.common.process import can_start_python
from isacsim.simulation import activity
from isacsim.simulation.activity import Activity

# This program sleeps until its input closes, which happens when the process that started it ends.
_CRASH_REPORTER = """
import os, sys
os.read(0, 1)
import runpy, tempfile
source, tempfile.tempdir, run = sys.argv[1:]
module = runpy.run_path(source)
for found in module["activities"](run):
    print("Error: The process died.", found, "Rows that were written are safe.", file=sys.stderr)
module["forget"](run)
"""


@contextlib.contextmanager
def watching(current_activities: Callable[[], list[Activity]], slow_call_s: float) -> Iterator[None]:
    """Warn, once per piece of code, of a call longer than `slow_call_s`. On Ctrl-C, note the longest-running call."""
    done = threading.Event()

    def watch() -> None:
        reported = set()
        while not done.wait(slow_call_s / 6):
            for found in current_activities():
                if found.seconds > slow_call_s and found.what not in reported and not done.is_set():
                    reported.add(found.what)
                    warn(
                        f"Trial {found.trial} has been in {found.what} for {found.seconds:.0f} s. The run waits for "
                        "it; if that code hangs, stop with Ctrl-C."
                    )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "__notes__") and (running := current_activities()):
            interrupt.add_note(str(running[0]))
        raise
    finally:
        done.set()


@contextlib.contextmanager
def crash_reporter(run: str) -> Iterator[None]:
    """Start a small second process that, if this one crashes, prints the trial and the code in which it died."""
    with contextlib.ExitStack() as stack:
        if can_start_python():
            with contextlib.suppress(OSError):
                arguments = [activity.__file__, tempfile.gettempdir(), run]
                command = [sys.executable, "-I", "-S", "-c", _CRASH_REPORTER, *arguments]
                reporter = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
                )
                stack.enter_context(reporter)
                stack.callback(reporter.kill)
        yield
