"""Ctrl-C ends a command, with one line and no traceback, wherever it strikes.

A `KeyboardInterrupt` alone does not do that: an import may swallow it or turn it into another error, and so may a
finaliser or a user's `except`. There the process ends at once, which a results folder survives as it does a kill.
"""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from types import FrameType

_GRACE_S = 3  # for stopping workers and closing files


class _Interruption:
    """The SIGINT handler. It raises `KeyboardInterrupt`, and ends the process itself if that does not do so in time.

    A command may set `advice` (a sentence for the message), `where` (a function that says what is running) and
    `clean_up` (called before an immediate exit).
    """

    def __init__(self) -> None:
        self.advice = ""
        self.where: Callable[[], list[str]] = list
        self.clean_up: Callable[[], None] = lambda: None
        self.message: str | None = None
        self.printed = False

    def __call__(self, _signal: int, frame: FrameType | None) -> None:
        if self.message is not None:
            return
        self.message = self._describe(self.where())
        while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
            frame = frame.f_back
        if frame:  # inside an import, which could swallow the exception
            self.exit_now()
        import threading

        sys.unraisablehook = self.exit_now
        deadline = threading.Timer(_GRACE_S, self.exit_now)
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    def note(self, interrupt: KeyboardInterrupt) -> None:
        """Build the message from the notes that the interrupted code has added to the exception."""
        if (places := getattr(interrupt, "__notes__", [])) or self.message is None:
            self.message = self._describe(places)

    def _describe(self, places: list[str]) -> str:
        return " ".join(filter(None, ["Interrupted.", *places, self.advice]))

    def exit_now(self, *_: object) -> None:
        """Print the message, if that is not yet done, and end the process without unwinding."""
        if not self.printed:
            restore = "\x1b[?25h\n" if os.isatty(2) else ""  # the progress bar hides the cursor
            os.write(2, f"{restore}{self.message}\n".encode(errors="replace"))
        self.clean_up()
        os._exit(1)


current = _Interruption()


@contextlib.contextmanager
def handled(owns_process: bool) -> Iterator[None]:
    """Exit 1 after Ctrl-C. Inside another program's process, its handling of signals is left as it is."""
    global current
    current = _Interruption()
    if listening := owns_process and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, current)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        current.note(interrupt)
    finally:
        if current.message is not None:
            current.printed = True
            print(current.message, file=sys.stderr)
            sys.exit(1)
        if listening:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # what is left is Python's own shutting down
