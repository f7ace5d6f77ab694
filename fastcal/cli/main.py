"""The commands, and the one place where errors become messages."""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from fastcal.cli import calibrate, checks, compare, export, first_run, tables
from fastcal.cli.progress import showing_progress
from fastcal.cli.spelling import as_command_line
from fastcal.cli.terminal import say, say_message, showing_messages
from fastcal.core.errors import FastcalError
from fastcal.core.memory import reuse_freed_memory
from fastcal.core.mentions import respelled_by
from fastcal.version import __version__

# Options that take every word up to the next option, such as the files of a glob that the shell expanded.
_GREEDY = ("--housekeeping", "--qpcr", "--microarray", "--rnaseq")
# More than a command's libraries make, where Python would collect after every few hundred.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000

_COMMANDS: tuple[Callable[..., None], ...] = (
    first_run.demo,
    calibrate.calibrate,
    compare.compare,
    compare.regress,
    export.translate,
    export.score,
    checks.report,
    export.methods,
    checks.identify,
    checks.validate,
    checks.outliers,
    export.export,
    checks.verify,
    tables.convert,
    tables.panel,
    tables.simulate,
    first_run.compile,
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


def _bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help would show a type beside a flag that takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


def _app_of(commands: Sequence[Callable[..., None]]) -> typer.Typer:
    made = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    made.callback()(_root)
    for command in commands:
        made.command(cls=_Command)(command)
    return made


app = _app_of(_COMMANDS)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        _collect_less()
        reuse_freed_memory()
    words = _spread(sys.argv[1:] if arguments is None else arguments)
    # Typer builds a parser for every option of every command that it is given, at each start.
    named = [command for command in _COMMANDS if command.__name__ in words[:1]]
    try:
        with showing_messages(partial(_owner, named)), showing_progress(), respelled_by(as_command_line):
            (_app_of(named) if named else app)(words, prog_name="fastcal")
    except (FastcalError, OSError) as error:
        say_message(f"Error: {error}", sys.stderr)
        sys.exit(2)


def _owner(running: Sequence[Callable[..., None]], flag: str) -> str | None:
    """The command to name beside a flag, where advice is for another than the one that is running."""
    owner = next((command for command in (*running, *_COMMANDS) if flag in _flags_of(command)), None)
    return None if owner is None or owner in running else owner.__name__


@cache
def _flags_of(command: Callable[..., None]) -> set[str]:
    alone = typer.Typer(add_completion=False)
    alone.command()(command)
    return {flag for parameter in typer.main.get_command(alone).params for flag in parameter.opts}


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
