"""`fastcal.convert`."""

from dataclasses import fields
from itertools import chain
from pathlib import Path

import polars as pl

from fastcal.api.request import as_platform
from fastcal.core.arguments import checked
from fastcal.core.arrow import from_texts
from fastcal.core.errors import InputError
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.notes import Note, announce, log
from fastcal.core.threads import spans
from fastcal.dataset.columns import assign_columns, named_by
from fastcal.dataset.defaults import is_set
from fastcal.dataset.identifiers import date_notes
from fastcal.dataset.platform import Platform
from fastcal.dataset.sheet import read_sheet
from fastcal.engine.sources import protect
from fastcal.readers.kinds import PlatformSource, Source
from fastcal.readers.matrices import Scratch
from fastcal.readers.names import case_warning
from fastcal.readers.read import read_table
from fastcal.readers.table import ReadOptions, Table
from fastcal.readers.wells import is_of_wells
from fastcal.store.export import check_target, gene_by_sample
from fastcal.store.wide import write_wide

# Some tens of megabytes, since a table from text is gathered from many blocks of rows for each read.
_CELLS_AT_ONCE = 1 << 22


@fork_safe
@checked
def convert(
    table: PlatformSource | Platform,
    *,
    samples: Source | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
) -> pl.DataFrame:
    """Any readable table as a plain one: `gene`, then the samples, with identifiers and values as written.

    What was recognised goes to the `fastcal` logger.

    Args:
        table: A table, or a `Platform` with options for reading it.
        samples: A sample sheet. The columns that it names are kept, and no others.
        out: Also write it to this file. The suffix picks the format.
        overwrite: Replace `out` if it exists.

    Returns:
        The table, gene by sample, with null where a value is missing.

    Raises:
        InputError: The table cannot be read, the `Platform` has an option that would change the values, or
            `out` exists or is one of the inputs.
        ResultError: `out` cannot be written.

    Example:
        >>> import polars as pl
        >>> import fastcal
        >>> wide = pl.DataFrame({"sample": ["a", "b"], "TP53": [1.5, 2.5], "MYC": [3.0, 4.0]})
        >>> fastcal.convert(fastcal.Platform(wide, orientation="samples-as-rows")).to_dicts()
        [{'gene': 'TP53', 'a': 1.5, 'b': 2.5}, {'gene': 'MYC', 'a': 3.0, 'b': 4.0}]
    """
    platform = _checked(table, samples, out, overwrite=overwrite)
    found, places = _read(platform, samples, Scratch())
    genes, values = from_texts(found.genes), found.matrix.read(list(places.values()))
    if out is not None:
        write_wide(genes, list(places), values, Path(out))
    return pl.DataFrame(gene_by_sample(genes, list(places), values))


def convert_to_file(table: Platform, samples: Path | None, out: Path, *, overwrite: bool) -> tuple[int, int]:
    """The same without the frame, and so in little memory. Returns the numbers of rows and of samples."""
    found, places = _read(_checked(table, samples, out, overwrite=overwrite), samples, Scratch(out.parent))
    columns = list(places.values())
    chunks = (
        found.matrix.read(columns[span])
        for span in spans(len(columns), _CELLS_AT_ONCE // len(found.genes) + 1)
    )
    write_wide(from_texts(found.genes), list(places), chain.from_iterable(chunks), out)
    return len(found.genes), len(places)


def _checked(
    table: PlatformSource | Platform, samples: Source | None, out: StrPath | None, *, overwrite: bool
) -> Platform:
    platform = as_platform(table)
    reading = {"table", *(field.name for field in fields(ReadOptions))}
    if changing := [
        field.name
        for field in fields(platform)
        if field.name not in reading and is_set(getattr(platform, field.name))
    ]:
        raise InputError(
            f"convert keeps identifiers and values as written, so it cannot take {changing[0]}. Give that "
            "to calibrate."
        )
    if out is not None:
        protect(Path(out), platform, samples)
        check_target(Path(out), overwrite=overwrite)
    return platform


def _read(platform: Platform, samples: Source | None, scratch: Scratch) -> tuple[Table, dict[str, int]]:
    """The table, and the place of each column that is kept."""
    sheet = None if samples is None else read_sheet(samples)
    found = read_table(
        platform.table, platform, scratch, sheet_columns=named_by(sheet, "", ()) if sheet else frozenset()
    )
    if "gene" in found.columns:
        raise InputError(
            f"{found.origin} has a sample named 'gene', which names the first column of the output. Rename "
            "it."
        )
    scale = f"scale {found.scale}" if found.scale else "scale not stated"
    log.info(
        f"Read {found.origin} ({found.format}): {len(found.genes):,} rows by {len(found.columns):,} "
        f"samples, {scale}."
    )
    announce(found.notes + _doubts(found, platform))
    places = {column: place for place, column in enumerate(found.columns)}
    if sheet:
        assignment = assign_columns({"the table": found}, sheet, platforms_needed=1)
        announce(note for note in assignment.notes if note.kind == "columns_not_in_sheet")
        places = {
            column: place for column, place in places.items() if column in assignment.entries["the table"]
        }
    return found, places


def _doubts(table: Table, platform: Platform) -> list[Note]:
    """What deserves a warning in a table that is kept as written, and not joined with any other."""
    _, notes = date_notes(pl.Series(table.genes, dtype=pl.String))
    notes += case_warning(table.genes, "genes") + case_warning(table.columns, "samples")
    if platform.last_cycle is not None and not is_of_wells(table):
        text = "`last_cycle=` was not used: the table has no wells to average, so its values stay as written"
        notes.append(Note("unused_option", 1, text, warning=True))
    return notes
