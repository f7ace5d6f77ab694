"""Options that several commands share, and NAME=VALUE pairs."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fastcal
from fastcal.cli.spelling import flag_of
from fastcal.core.errors import InputError, examples, quote

if TYPE_CHECKING:
    from fastcal import Result

READING = "Reading tables"
_THREAD_VARIABLES = (
    "POLARS_MAX_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "ARROW_IO_THREADS",
)


def _bound_threads(threads: int | None) -> int | None:
    # The libraries read these when they are first imported, which is after the options are parsed.
    if threads is not None:
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    return threads


def serial_blas() -> None:
    """For a command whose own threads multiply matrices. Further threads inside each would only contend."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


def option(help: str, metavar: str | None = None, panel: str | None = None, flag: str | None = None) -> Any:
    return typer.Option(
        *([flag] if flag else []), help=help, metavar=metavar, rich_help_panel=panel, show_default=False
    )


Texts = list[str] | None
Range = tuple[float, float] | None

Folder = Annotated[
    Path, typer.Argument(metavar="DIR", help="A result of `fastcal calibrate`.", show_default=False)
]
OutTable = Annotated[
    Path, option("The table to write: .tsv, .csv, .tsv.gz, .csv.gz, .parquet or .arrow.", "FILE")
]
Overwrite = Annotated[bool, option("Replace the output if it exists.", flag="--overwrite")]
Threads = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="By default, all cores that this process may use.",
        callback=_bound_threads,
        show_default=False,
    ),
]
Moved = Annotated[
    Texts, option("Where a platform's Parquet or Arrow input has moved to.", "NAME=PATH", flag="--input")
]
Samples = Annotated[Texts, option("A sample to look at. May be repeated.", "NAME", flag="--sample")]

Orientation = Annotated[Texts, option("genes-as-rows or samples-as-rows.", "[NAME=]WAY", READING)]
IdColumn = Annotated[Texts, option("The column of identifiers.", "[NAME=]COLUMN", READING)]
Measure = Annotated[
    Texts,
    option("Which values to take where a file has several, such as NumReads.", "[NAME=]COLUMN", READING),
]
Worksheet = Annotated[Texts, option("Which sheet of a workbook.", "[NAME=]SHEET", READING)]
Delimiter = Annotated[Texts, option("tab, comma, semicolon or space.", "[NAME=]WORD", READING)]
Decimal = Annotated[Texts, option("point or comma.", "[NAME=]WORD", READING)]
Encoding = Annotated[
    Texts, option("Of text that is not UTF-8 or UTF-16, such as cp1250.", "[NAME=]CODEC", READING)
]
PlateLayout = Annotated[
    Texts, option("For a qPCR export: a table of well, gene and optionally sample.", "[NAME=]FILE", READING)
]
LastCycle = Annotated[
    Texts, option("Take a Ct at or beyond this cycle, such as 40, as a non-detect.", "[NAME=]N", READING)
]
Mapping = Annotated[
    Texts,
    option("A table, GEO platform table or GTF from probes or transcripts to genes.", "[NAME=]FILE", READING),
]
Scale = Annotated[Texts, option("log2, ln, log10, linear, counts or ct.", "[NAME=]SCALE", READING)]
Lengths = Annotated[
    Texts,
    option("Gene lengths (a table or a GTF), which turn counts into RPKM, not CPM.", "[NAME=]FILE", READING),
]

READ_OPTIONS = (
    "orientation",
    "id_column",
    "measure",
    "worksheet",
    "delimiter",
    "decimal",
    "encoding",
    "plate_layout",
)


def by_name(
    flag: str, values: Sequence[str] | None, names: Collection[str] | None = None
) -> dict[str | None, str]:
    """`NAME=VALUE` pairs. Given the platforms' `names`, a bare value is allowed, under the key None."""
    found: dict[str | None, str] = {}
    for given in values or ():
        name, equals, value = given.partition("=")
        named = bool(equals) and (
            names is None or name in names or not (Path(given).exists() or re.search(r"[/\\]", name))
        )
        if names is None and not (named and name and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {quote(given)}.")
        if named and names is not None and name not in names:
            raise InputError(
                f"{flag} names the platform {quote(name)}, but the platforms are {examples(names, 10)}."
            )
        if (name if named else None) in found:
            raise InputError(
                f"{flag} is given twice{f' for {name}' * named}. Give it once; for many files, give their "
                "folder or a quoted glob."
            )
        found[name if named else None] = value if named else given
    return found


def for_one_table(given: dict[str, Any], options: Sequence[str]) -> dict[str, Any]:
    """The `Platform` options of a command that reads a single table."""
    if twice := [name for name in options if len(given[name] or ()) > 1]:
        raise InputError(f"{flag_of(twice[0])} is given twice. Give it once.")
    return {name: given[name][0] for name in options if given[name]}


def number(flag: str, text: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number, such as {example}, not {quote(text)}.") from None


def split_commas(values: Sequence[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


def load(folder: Path, moved: Texts) -> "Result":
    return fastcal.load(folder, inputs={str(name): path for name, path in by_name("--input", moved).items()})
