"""The sample sheet, and what it says about each column of each table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from fastcal.cohort.platform import SCALES
from fastcal.cohort.spelling import pair_spellings, renamed_note
from fastcal.errors import InputError, examples, quote
from fastcal.notes import Note, listed
from fastcal.readers.names import find
from fastcal.readers.records import read_records
from fastcal.readers.table import Source, Table


@dataclass(frozen=True)
class Entry:
    """One row of the sheet. `details` has its site and every column that fastcal does not use itself."""

    column: str
    sample: str
    line: int = 0
    file: str | None = None
    scale: str | None = None
    library_size: float | None = None
    details: dict[str, str | None] = field(default_factory=dict)

    @property
    def site(self) -> str | None:
        return self.details.get("site")


@dataclass(frozen=True)
class Sheet:
    origin: str
    entries: list[Entry]
    notes: list[Note]


def read_sheet(source: Source, *, needs_column: bool = True) -> Sheet:
    """A sheet that only describes samples may do without `column`."""
    records = read_records(source, "the sample sheet", ("column", "sample"))
    sample = records.require(["sample"])
    column = records.require(["column"] if needs_column else ["column", "sample"])
    file, scale, size, site = (
        find(records.header, [name]) for name in ("file", "scale", "librarysize", "site")
    )
    described = {
        "site" if place == site else name: place
        for place, name in enumerate(records.header)
        if name and place not in (column, sample, file, scale, size)
    }
    entries = []
    for row, library_size in zip(records.rows, records.numbers(size).tolist(), strict=True):
        where = f"{records.origin}, line {row.line}"
        entry = Entry(
            row.cell(column),
            row.cell(sample),
            row.line,
            _optional(row.cell(file)),
            _optional(row.cell(scale).lower()),
            None if math.isnan(library_size) else library_size,
            {name: _optional(row.cell(place)) for name, place in described.items()},
        )
        if not entry.column or not entry.sample:
            raise InputError(f"{where}: the column or the sample is empty. Fill it in, or remove the row.")
        if entry.scale not in (None, *SCALES):
            raise InputError(
                f"{where}: the scale {quote(entry.scale)} is unknown. Use one of: {', '.join(SCALES)}."
            )
        if library_size <= 0 or math.isinf(library_size):
            raise InputError(f"{where}: a library size must be above 0. Correct it, or leave it empty.")
        entries.append(entry)
    return Sheet(records.origin, entries, records.notes)


def entries_for(sheet: Sheet, platform: str, table: Table) -> tuple[dict[str, Entry], list[Note]]:
    """The sheet's row for each of the table's columns that has one."""
    endings = {
        file.absolute().parts[start:] for file in table.files for start in range(len(file.absolute().parts))
    }
    is_own = {
        file: file == platform or _parts(file) in endings
        for file in {entry.file for entry in sheet.entries}
        if file
    }
    own = [entry for entry in sheet.entries if entry.file and is_own[entry.file]]
    rows = [*own, *(entry for entry in sheet.entries if not entry.file)] if own else sheet.entries
    renamed = pair_spellings(table.columns, [entry.column for entry in rows], table.origin, sheet.origin)
    by_column: dict[str, list[Entry]] = {}
    for entry in rows:
        by_column.setdefault(entry.column, []).append(entry)
    found = {
        column: _only(sheet, table, by_column[renamed.get(column, column)])
        for column in table.columns
        if renamed.get(column, column) in by_column
    }
    if not found:
        raise InputError(
            f"{sheet.origin} names no column of {table.origin}. The sheet has {examples(by_column)}, and "
            f"the table has {examples(table.columns)}. Add a row to the sheet for each column to use."
        )
    used = {entry.column for entry in found.values()}
    left_out = (
        column for column in table.columns if column not in found and column not in table.unused_columns
    )
    notes = renamed_note(renamed) + listed(
        "columns_not_in_sheet", left_out, "columns not in the sample sheet dropped"
    )
    absent = (entry.column for entry in own if entry.column not in used)
    return found, notes + listed(
        "sheet_rows_not_in_table", absent, "columns that only the sample sheet has", warning=True
    )


def describe_samples(
    entries: Sequence[Entry], samples: Sequence[str]
) -> tuple[dict[str, list[str | None]], list[Note]]:
    """The sheet's columns that have one value throughout each sample."""
    described, about_columns, notes = {}, [], []
    for name in dict.fromkeys(name for entry in entries for name in entry.details):
        values = {(entry.sample, value) for entry in entries if (value := entry.details[name]) is not None}
        by_sample = dict(values)
        mixed = sorted({sample for sample, value in values if by_sample[sample] != value})
        if values and not mixed:
            described[name] = [by_sample.get(sample) for sample in samples]
        elif 2 * len(mixed) > len(by_sample) or (mixed and name == "site"):
            about_columns.append(name)
        else:
            # A few samples with two values are a slip, where all of them would be replicates or sites.
            notes += listed(
                "mixed_sheet_values",
                mixed,
                f"{quote(name)} is not kept, because of samples with two values in it",
                warning=True,
            )
    return described, notes + listed(
        "sheet_columns", about_columns, "columns not kept, since they vary within samples"
    )


def _optional(cell: str) -> str | None:
    # "none" and "-" are ordinary names for a group.
    return None if cell.upper() in ("", "NA", "N/A", "#N/A", "NAN", "NULL") else cell


def _parts(file: str) -> tuple[str, ...]:
    return tuple(part for part in PurePosixPath(file.replace("\\", "/")).parts if part != "..")


def _only(sheet: Sheet, table: Table, entries: list[Entry]) -> Entry:
    first = entries[0]
    for other in entries[1:]:
        if (first.sample, first.scale, first.library_size) != (other.sample, other.scale, other.library_size):
            raise InputError(
                f"{sheet.origin}, lines {first.line} and {other.line}: both describe the column "
                f"{quote(first.column)} of {table.origin}, and they disagree. Remove one, or say in `file` "
                "which table each is about."
            )
    return first
