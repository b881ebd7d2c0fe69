"""The command line. It handles arguments only, and imports what a command needs when that command runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import typer

from isacsim.cli import catalogue, run, solve
from isacsim.common.errors import InputError, IsacsimError

app = typer.Typer(
    help="A link-level simulator for integrated sensing and communication. Start with `isacsim run`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run.run, solve.solve, catalogue.init, run.report, catalogue.precoders):
    app.command()(command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit 0 on success, 2 for bad input, 3 for an infeasible `solve`, and 1 otherwise."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="isacsim")
        except Exception as error:
            if os.environ.get("ISACSIM_DEBUG"):
                raise
            _fail(error)


def _fail(error: Exception) -> NoReturn:
    unexpected = f"{type(error).__name__}: {error}\nSet ISACSIM_DEBUG=1 to see where this happened."
    print(f"Error: {error if isinstance(error, IsacsimError) else unexpected}", file=sys.stderr)
    sys.exit(2 if isinstance(error, InputError) else 1)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
