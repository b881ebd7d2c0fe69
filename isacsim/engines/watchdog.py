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

# It sleeps until its input closes, which the end of the process that started it does.
_WITNESS = """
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
def watching(look: Callable[[], list[Activity]], patience_s: float) -> Iterator[None]:
    """Warn, once for each piece of code, of a call that outlasts `patience_s`. Note the longest one on a Ctrl-C."""
    done = threading.Event()

    def watch() -> None:
        told = set()
        while not done.wait(patience_s / 6):
            for found in look():
                if found.seconds > patience_s and found.what not in told and not done.is_set():
                    told.add(found.what)
                    warn(
                        f"Trial {found.trial} has been in {found.what} for {found.seconds:.0f} s. The run waits for "
                        "it; if that code hangs, stop with Ctrl-C."
                    )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt as interrupt:
        for found in [] if hasattr(interrupt, "__notes__") else look()[:1]:
            interrupt.add_note(str(found))
        raise
    finally:
        done.set()


@contextlib.contextmanager
def witnessed(run: str) -> Iterator[None]:
    """A process cannot report its own crash, so a small second one stands by to name the code that it died in."""
    with contextlib.ExitStack() as stack:
        if can_start_python():
            with contextlib.suppress(OSError):
                command = [sys.executable, "-I", "-S", "-c", _WITNESS, activity.__file__, tempfile.gettempdir(), run]
                witness = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
                )
                stack.enter_context(witness)
                stack.callback(witness.kill)
        yield
