"""The sample sheet, and what it says about each column of each table."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.dataset.platform import SCALES
from fastcal.dataset.spelling import (
    as_r_writes,
    barcode_note,
    loosely_note,
    pair_barcodes,
    pair_loosely,
    pair_spellings,
    renamed_note,
)
from fastcal.readers.kinds import Source
from fastcal.readers.lookalikes import case_warning, folded, one_spelling
from fastcal.readers.names import find
from fastcal.readers.records import read_records
from fastcal.readers.table import Table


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

    def columns_for(self, platform: str, platforms: Collection[str]) -> frozenset[str]:
        """The headers that the sheet makes samples in a platform's table, also as R would write them."""
        named = {
            entry.column for entry in self.entries if entry.file == platform or entry.file not in platforms
        }
        return frozenset(named).union(self._as_in_r[column] for column in named)

    @cached_property
    def _as_in_r(self) -> dict[str, str]:
        return {entry.column: as_r_writes(entry.column) for entry in self.entries}


def read_sheet(source: Source) -> Sheet:
    records = read_records(source, "the sample sheet", ("column", "sample"))
    sample = records.require(["sample"])
    column = records.require(["column", "sample"])
    file, scale, size, site = (
        find(records.header, [name]) for name in ("file", "scale", "librarysize", "site")
    )
    described = {
        "site" if place == site else name: place
        for place, name in enumerate(records.header)
        if name and place not in (column, sample, file, scale, size)
    }
    entries = []
    sizes = [math.nan] * len(records.rows) if size is None else records.numbers(size).tolist()
    for row, library_size in zip(records.rows, sizes, strict=True):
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
    entries, notes = _without_lookalikes(entries, list(described))
    return Sheet(records.origin, entries, records.notes + notes)


def _without_lookalikes(entries: list[Entry], described: Sequence[str]) -> tuple[list[Entry], list[Note]]:
    """One spelling for each sample and group, and a warning of those that differ only in letter case."""
    samples = dict.fromkeys(entry.sample for entry in entries)
    respelled, notes = one_spelling(samples, "samples")
    notes += case_warning(samples, "samples")
    if respelled:
        entries = [replace(entry, sample=respelled.get(entry.sample, entry.sample)) for entry in entries]
    for name in described:
        labels = dict.fromkeys(label for entry in entries if (label := entry.details[name]))
        respelled, found = one_spelling(labels, f"values of {quote(name)}")
        notes += found + case_warning(labels, f"values of {quote(name)}")
        entries = [
            replace(entry, details=entry.details | {name: respelled[label]})
            if (label := entry.details[name]) in respelled
            else entry
            for entry in entries
        ]
    return entries, notes


def entries_for(
    sheet: Sheet, platform: str, table: Table, batch: str | None
) -> tuple[dict[str, Entry], list[Note]]:
    """The sheet's row for each of the table's columns that has one."""
    endings = {ending for file in table.files for ending in _endings(file)}
    is_own = {
        file: file == platform or _parts(file) in endings
        for file in {entry.file for entry in sheet.entries}
        if file
    }
    own = _named_after_files([entry for entry in sheet.entries if entry.file and is_own[entry.file]], table)
    rows = [*own, *(entry for entry in sheet.entries if not entry.file)] if own else sheet.entries
    renamed, notes = _pair_columns(table, dict.fromkeys(entry.column for entry in rows), sheet.origin)
    by_column: dict[str, list[Entry]] = {}
    for entry in rows:
        by_column.setdefault(entry.column, []).append(entry)
    found = {
        column: _only(sheet, table, by_column[renamed.get(column, column)], batch)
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
    notes += listed("columns_not_in_sheet", left_out, "columns not in the sample sheet dropped")
    absent = (entry.column for entry in own if entry.column not in used)
    return found, notes + listed(
        "sheet_rows_not_in_table", absent, "columns that only the sample sheet has", warning=True
    )


def _named_after_files(entries: list[Entry], table: Table) -> list[Entry]:
    """The rows about one-sample files that share a header, with the columns' names in the joined table."""
    columns = {
        (ending, header): column
        for column, (file, header) in table.written_as.items()
        for ending in _endings(file)
    }
    if not columns:
        return entries
    # Files in different folders may share a name, which then tells none of them.
    counts = Counter(ending for file, _ in table.written_as.values() for ending in _endings(file))
    columns = {place: column for place, column in columns.items() if counts[place[0]] == 1}
    return [
        replace(entry, column=columns.get((_parts(entry.file or ""), entry.column), entry.column))
        for entry in entries
    ]


def _pair_columns(table: Table, named: Collection[str], origin: str) -> tuple[dict[str, str], list[Note]]:
    """The sheet's name for each column that it spells differently."""
    as_in_r = pair_spellings(table.columns, named, table.origin, origin)
    others, notes = _pair_names([as_in_r.get(column, column) for column in table.columns], named)
    return as_in_r | others, renamed_note(as_in_r) + notes


def _pair_names(names: Sequence[str], named: Collection[str]) -> tuple[dict[str, str], list[Note]]:
    loose = pair_loosely(names, named)
    # A sheet that has some of the barcodes as they are leaves the others out on purpose.
    barcodes = pair_barcodes(names, named) if not loose and set(names).isdisjoint(named) else {}
    return loose | barcodes, loosely_note(loose) + barcode_note(barcodes)


def describe_samples(
    entries: Sequence[Entry], samples: Sequence[str], batch: str | None = None
) -> tuple[dict[str, list[str | None]], list[Note]]:
    """The sheet's columns that have one value throughout each sample. A sample in two batches has none."""
    named = dict.fromkeys(entry.sample for entry in entries)
    paired, notes = _pair_names(samples, named)
    described, about_columns = {}, []
    for name in dict.fromkeys(name for entry in entries for name in entry.details):
        values = {(entry.sample, value) for entry in entries if (value := entry.details[name]) is not None}
        by_sample = dict(values)
        mixed = sorted({sample for sample, value in values if by_sample[sample] != value})
        if values and (name == batch or not mixed):
            by_sample = {sample: by_sample[sample] for sample in by_sample.keys() - mixed}
            described[name] = [by_sample.get(paired.get(sample, sample)) for sample in samples]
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


def column_named(written: str, names: Collection[str]) -> str | None:
    """The column that the user means, whatever its letter case."""
    alike = (name for name in names if folded(name) == folded(written))
    return written if written in names else next(alike, None)


def _optional(cell: str) -> str | None:
    # "none" and "-" are ordinary names for a group.
    return None if cell.upper() in ("", "NA", "N/A", "#N/A", "NAN", "NULL") else cell


def _endings(file: Path) -> list[tuple[str, ...]]:
    parts = file.absolute().parts
    return [parts[start:] for start in range(len(parts))]


def _parts(file: str) -> tuple[str, ...]:
    return tuple(part for part in PurePosixPath(file.replace("\\", "/")).parts if part != "..")


def _only(sheet: Sheet, table: Table, entries: list[Entry], batch: str | None) -> Entry:
    def said(entry: Entry) -> tuple[object, ...]:
        return entry.sample, entry.scale, entry.library_size, batch and entry.details[batch]

    first = entries[0]
    for other in entries[1:]:
        if said(first) != said(other):
            raise InputError(
                f"{sheet.origin}, lines {first.line} and {other.line}: both describe the column "
                f"{quote(first.column)} of {table.origin}, and they disagree. Remove one, or say in `file` "
                "which table each is about."
            )
    return first
