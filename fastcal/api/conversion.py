"""`fastcal.convert`."""

from dataclasses import fields
from pathlib import Path

import polars as pl
import pyarrow as pa

from fastcal.api.request import as_platform
from fastcal.cohort.assemble import is_set
from fastcal.cohort.identifiers import date_notes
from fastcal.errors import InputError
from fastcal.files import StrPath, refuse_input
from fastcal.forking import fork_safe
from fastcal.notes import announce, log
from fastcal.readers.read import read_table
from fastcal.readers.table import ReadOptions, Source
from fastcal.store.export import check_target, gene_by_sample, write_tables


@fork_safe
def convert(table: Source, *, out: StrPath | None = None, overwrite: bool = False) -> pl.DataFrame:
    """Any readable table as a plain one: `gene`, then the samples, with identifiers and values as written.

    What was recognised goes to the `fastcal` logger.

    Args:
        table: A table, or a `Platform` with options for reading it.
        out: Also write it to this file. The suffix picks the format.
    """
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
        check_target(Path(out), overwrite=overwrite)
    found = read_table(platform.table, platform)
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
    announce(found.notes + date_notes(pl.Series(found.genes, dtype=pl.String))[1])
    plain = gene_by_sample(
        pa.array(found.genes, pa.string()), found.columns, found.matrix.read(range(len(found.columns)))
    )
    if out is not None:
        refuse_input(Path(out), found.files)
        write_tables([plain], Path(out))
    return pl.DataFrame(plain)
