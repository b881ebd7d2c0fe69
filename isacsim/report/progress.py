"""A progress bar, for a terminal or a notebook."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

OnTrial = Callable[[int], None]


def progress_bar(total: int, shown: bool | None) -> contextlib.AbstractContextManager[OnTrial]:
    """A context that yields a function to call with the number of finished trials, out of `total`.

    If `shown` is None, the bar appears only in a notebook or on a terminal.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and shown is not False:
        return _in_a_notebook(total)
    if shown or (shown is None and sys.stderr.isatty()):
        return _on_a_terminal(total)
    return contextlib.nullcontext(lambda done: None)


@contextlib.contextmanager
def _on_a_terminal(total: int) -> Iterator[OnTrial]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = ("trials", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


@contextlib.contextmanager
def _in_a_notebook(total: int) -> Iterator[OnTrial]:
    """A bar in plain HTML, which needs no widgets and stays in the saved notebook."""
    from IPython.display import DisplayHandle

    handle, began = DisplayHandle(), time.monotonic()
    finished, drawn_at = 0, began

    def content() -> dict[str, str]:
        text = f"trials {finished}/{total}, {time.monotonic() - began:.0f} s"
        return {"text/plain": text, "text/html": f'<progress value="{finished}" max="{total}"></progress> {text}'}

    def on_trial(done: int) -> None:
        nonlocal finished, drawn_at
        finished = done
        if time.monotonic() - drawn_at > 0.25:
            drawn_at = time.monotonic()
            handle.update(content(), raw=True)

    handle.display(content(), raw=True)
    try:
        yield on_trial
    finally:
        handle.update(content(), raw=True)
