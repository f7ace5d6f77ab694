"""The commands, and the one place where errors become messages."""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from fastcal.cli import (
    calibrate,
    compare,
    compile,
    demo,
    export,
    identify,
    report,
    tables,
    validate,
    verify,
)
from fastcal.cli.progress import showing_progress
from fastcal.cli.spelling import as_command_line
from fastcal.cli.terminal import say, say_message, showing_messages
from fastcal.core.errors import FastcalError
from fastcal.core.mentions import respelled_by
from fastcal.version import __version__

# Options that take every word up to the next option, such as the files of a glob that the shell expanded.
_GREEDY = ("--housekeeping", "--qpcr", "--microarray", "--rnaseq")
# About as many as importing Numba and polars makes, where Python would collect after every few hundred.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

_COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    calibrate.calibrate,
    compare.compare,
    compare.regress,
    report.report,
    identify.identify,
    validate.validate,
    validate.outliers,
    export.export,
    verify.verify,
    tables.convert,
    tables.panel,
    tables.simulate,
    compile.compile,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"fastcal {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Calibrate gene expression across qRT-PCR, microarrays and RNA-Seq."""


def _app_of(commands: Sequence[Callable[..., None]]) -> typer.Typer:
    made = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    made.callback()(_root)
    for command in commands:
        made.command()(command)
    return made


app = _app_of(_COMMANDS)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        _collect_less()
    words = _spread(sys.argv[1:] if arguments is None else arguments)
    # Typer builds a parser for every option of every command that it is given, at each start.
    named = [command for command in _COMMANDS if command.__name__ in words[:1]]
    try:
        with showing_messages(), showing_progress(), respelled_by(as_command_line):
            (_app_of(named) if named else app)(words, prog_name="fastcal")
    except (FastcalError, OSError) as error:
        say_message(f"Error: {error}", sys.stderr)
        sys.exit(2)


def _collect_less() -> None:
    """As a program of its own, spare the collector the libraries' many objects, which live to the end."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _spread(arguments: Sequence[str]) -> list[str]:
    """`--housekeeping A B` as `--housekeeping A --housekeeping B`, which is all that the parser knows."""
    spread: list[str] = []
    # --adjust must not swallow a DIR that is yet to come.
    greedy = (*_GREEDY, *("--adjust" for word in arguments[1:2] if not word.startswith("-")))
    for word in arguments:
        if len(spread) > 1 and spread[-2] in greedy and not word.startswith("-"):
            spread.append(spread[-2])
        spread.append(word)
    return spread
