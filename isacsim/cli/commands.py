"""The commands as one application, and how its errors and warnings reach the terminal."""

import itertools
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from isacsim import __version__
from isacsim.cli import catalogue, interrupts, run, solve
from isacsim.common.errors import InputError, IsacsimError, printable, warn
from isacsim.common.numerals import DASHES, with_plain_minus

_ONLY_NUMBERS = re.compile(rf"(--[a-z-]+=)?[-+0-9.,eE \[\]{DASHES}]+")


class _Command(TyperCommand):
    """A command that accepts typeset minus signs, warns of a repeated option, and exits 1 on Ctrl-C."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args = [with_plain_minus(word) if _ONLY_NUMBERS.fullmatch(word) else word for word in args]
        words = [part for word in args for part in (word.split("=", 1) if word.startswith("--") else [word])]
        for option in self.params:
            if not (option.multiple or getattr(option, "is_flag", True)):
                values = [value for flag, value in itertools.pairwise(words) if flag in option.opts]
                if len(set(values)) > 1:
                    warn(f"{option.opts[0]} is given {len(values)} times, and only the last counts: {values[-1]}.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:  # which Typer would turn into an exit code of its own
            interrupts.current.note(interrupt)
            raise typer.Exit(1) from None


app = typer.Typer(
    help="A link-level simulator for integrated sensing and communication. Start with `isacsim run`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run.run, solve.solve, catalogue.init, run.report, catalogue.precoders):
    app.command(cls=_Command)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isacsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", "-V", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def execute(arguments: Sequence[str] | None) -> None:
    """Run one command, and exit."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    shown = set()

    def show_once(message: Any, *_: Any, **__: Any) -> None:
        if (text := printable(message)) not in shown:
            shown.add(text)
            print(f"Warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show_once
        try:
            app(arguments, prog_name="isacsim")
        except Exception as error:
            if os.environ.get("ISACSIM_DEBUG") or interrupts.current.message:
                raise
            _fail(error)


def _fail(error: Exception) -> NoReturn:
    """Print an error without a traceback. Exit 2 for bad input, and 1 otherwise."""
    unexpected = f"{type(error).__name__}: {error}\nSet ISACSIM_DEBUG=1 to see where this happened."
    print(f"Error: {printable(error if isinstance(error, IsacsimError) else unexpected)}", file=sys.stderr)
    sys.exit(2 if isinstance(error, InputError) else 1)
