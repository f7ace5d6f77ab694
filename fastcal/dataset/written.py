"""What deserves a warning in a table that is kept as written, and not joined with any other."""

import polars as pl

from fastcal.core.notes import Note
from fastcal.dataset.identifiers import date_notes
from fastcal.dataset.platform import Platform
from fastcal.readers.lookalikes import case_warning
from fastcal.readers.table import Table
from fastcal.readers.wells import is_of_wells


def written_notes(table: Table, platform: Platform) -> list[Note]:
    _, notes = date_notes(pl.Series(table.genes, dtype=pl.String))
    notes += case_warning(table.genes, "genes") + case_warning(table.columns, "samples")
    if platform.last_cycle is not None and not is_of_wells(table):
        text = "`last_cycle=` was not used: the table has no wells to average, so its values stay as written"
        notes.append(Note("unused_option", 1, text, warning=True))
    return notes
