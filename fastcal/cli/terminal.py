"""All that is printed: results to standard output, and the rest to standard error."""

import logging
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TextIO

from fastcal.cli.spelling import as_command_line
from fastcal.core.mentions import MENTION

if TYPE_CHECKING:
    import polars as pl


@dataclass
class _Run:
    """The command under way.

    owner: for a flag that it lacks, a command that has it.
    held: warnings that wait for the summary, so that a terminal does not show them twice.
    """

    owner: Callable[[str], str | None] = lambda flag: None
    held: dict[str, str] = field(default_factory=dict)


_run = _Run()


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print plain text, with whatever could steer a terminal spelled out."""
    stream = stream or sys.stdout
    shown = "".join(
        ascii(letter)[1:-1] if letter != "\n" and unicodedata.category(letter) in ("Cc", "Cf") else letter
        for letter in text
    )
    encoding = stream.encoding or "utf-8"
    # In one piece, so that no line of progress comes between the text and its end.
    print(shown.encode(encoding, "backslashreplace").decode(encoding) + "\n", end="", file=stream, flush=True)


def say_message(text: str, stream: TextIO | None = None) -> None:
    """Print the library's words, with its options as flags and its calls as commands."""
    _run.held = {finding: warning for finding, warning in _run.held.items() if finding not in text}
    lines = {line.strip() for line in text.splitlines()}

    def respelled(found: re.Match[str]) -> str:
        spelled = as_command_line(found[1])
        if spelled.startswith("--"):
            owner = _run.owner(spelled.split()[0])
            return f"{spelled} (of `fastcal {owner}`)" if owner else spelled
        # A line of its own is for pasting, and a shell would take backticks for a substitution.
        return spelled if found[0] in lines else f"`{spelled}`"

    say(MENTION.sub(respelled, text), stream)


def say_table(table: "pl.DataFrame") -> None:
    from fastcal.report.summary import aligned

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.3f}"
        return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)

    rows: list[Sequence[str]] = [table.columns, *([cell(value) for value in row] for row in table.rows())]
    say("\n".join(aligned(rows, [place for place, kind in enumerate(table.dtypes) if kind.is_numeric()])))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = "Warning: " * (record.levelno >= logging.WARNING) + record.getMessage()
        in_summary = getattr(record, "in_summary", None)
        if in_summary and sys.stdout.isatty() and sys.stderr.isatty():
            _run.held[in_summary] = text
        else:
            say_message(text, sys.stderr)


@contextmanager
def showing_messages(owner: Callable[[str], str | None]) -> Iterator[None]:
    logger, handler = logging.getLogger("fastcal"), _Handler()
    level, _run.owner = logger.level, owner
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        held, _run.held = _run.held, {}
        for text in held.values():
            say_message(text, sys.stderr)
