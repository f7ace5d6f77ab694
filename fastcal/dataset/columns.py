"""Which sample each column of each table measures, by the sample sheet or by its name."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, about, counted, listed
from fastcal.dataset.labels import check_groups, means_missing
from fastcal.dataset.platform import SCALES
from fastcal.dataset.sheet import Sheet, column_named, describe, optional
from fastcal.dataset.spelling import (
    as_r_writes,
    barcode_note,
    is_patient,
    joined_barcodes,
    loose_form,
    loosely_note,
    pair_names,
    pair_spellings,
    renamed_note,
    sample_part,
)
from fastcal.readers.cells import is_number
from fastcal.readers.names import case_warning, one_spelling, spelled_alike
from fastcal.readers.table import Table

# For each platform, each column's sample.
_Samples = dict[str, dict[str, str]]
_Details = dict[str, list[str | None]]


class Entry(NamedTuple):
    """What is known of a table's column. `rows` are the sheet's about it, and `line` orders the samples."""

    sample: str
    line: int
    rows: Sequence[int] = ()
    scale: str | None = None
    library_size: float | None = None
    site: str | None = None
    batch: str | None = None


_Entries = dict[str, dict[str, Entry]]


@dataclass(frozen=True)
class Assignment:
    """`entries` has, per platform, an entry for each column in use. `details` describes the samples."""

    samples: list[str]
    entries: _Entries
    details: _Details
    notes: list[Note]


def named_by(sheet: Sheet, platform: str, platforms: Collection[str]) -> frozenset[str]:
    """The headers that the sheet may make samples in a platform's table, also as R would write them."""
    texts, column = sheet.records.texts, sheet.place("column")
    if column is not None:
        rows = zip(texts(column), texts(sheet.place("file")), strict=True)
        named = {name for name, file in rows if file == platform or file not in platforms}
    else:
        named = set(texts(sheet.sample))
        for place, cells in enumerate(map(texts, range(len(sheet.names)))):
            if len(set(cells)) == len(cells) and not (place and all(map(is_number, cells))):
                named.update(cells)
    named.discard("")
    return frozenset(named).union(map(as_r_writes, named))


def assign_columns(
    tables: dict[str, Table], sheet: Sheet | None, platforms_needed: int, batch: str | None = None
) -> Assignment:
    cells: _Details = {}
    if sheet:
        sheet = sheet.facing(dict.fromkeys(column for table in tables.values() for column in table.columns))
        entries, cells, notes = _by_sheet(tables, sheet, batch)
    else:
        entries, notes = _by_name(tables)
    for name, table in tables.items():
        unused = [column for column in table.columns if column in table.unused_columns]
        notes += about(
            name, listed("unused_columns", unused, "controls and samples with no usable well dropped")
        )
        entries[name] = {
            column: entry for column, entry in entries[name].items() if column not in table.unused_columns
        }
    used = sorted(
        (entry for found in entries.values() for entry in found.values()), key=lambda entry: entry.line
    )
    samples = list(dict.fromkeys(entry.sample for entry in used))
    if "gene" in samples:
        raise InputError(
            "A sample cannot be named 'gene', which names the first column of every result. Rename it."
        )

    by_platform = {
        name: dict.fromkeys(entry.sample for entry in found.values()) for name, found in entries.items()
    }
    seen = Counter(sample for found in by_platform.values() for sample in found)
    reference = next(iter(by_platform.values()))
    if not all(by_platform.values()) or max(seen[sample] for sample in reference) < platforms_needed:
        sides = "; ".join(f"{name} has {examples(found)}" for name, found in by_platform.items())
        sides += "".join(f"; {note}" for note in notes if note.kind == "unclear_barcodes")
        raise InputError(
            f"No sample is on enough platforms: {sides}. Name the samples alike, or pair them in a "
            "sample sheet (`samples=`). Studies that share no sample need `alike='~ 1'`. If those are genes, "
            "give `{NAME: Platform(..., orientation='samples-as-rows')}`."
        )
    for name, found in by_platform.items():
        notes += about(
            name,
            listed(
                "samples_absent",
                (sample for sample in samples if sample not in found),
                "samples not on this platform",
            ),
        )
        replicated = len(entries[name]) if len(entries[name]) > len(found) else 0
        notes += about(
            name,
            counted("replicates_averaged", replicated, f"columns averaged into {len(found):,} samples"),
        )
    if sheet and batch is not None:
        batch = _batch_column(sheet, batch, cells)
        notes += _check_batches(sheet, batch, entries)
    details, left_out = _sample_details(cells, used, batch)
    return Assignment(samples, entries, details, notes + about("sample sheet", left_out))


def _sample_details(cells: _Details, used: Sequence[Entry], batch: str | None) -> tuple[_Details, list[Note]]:
    """The sheet's columns that describe samples. A sample in two batches has none, which is no slip."""
    rows: dict[str, list[int]] = {}
    for entry in used:
        rows.setdefault(entry.sample, []).extend(entry.rows)
    details, varying, notes = {}, [], []
    for name, own in cells.items():
        found = describe(own, rows)
        if name != batch and (found.varies or (found.mixed and name == "site")):
            varying.append(name)
        elif found.mixed or any(found.values):
            details[name] = found.values
            notes += found.warning(name) if name != batch else []
            notes += case_warning(dict.fromkeys(filter(None, found.values)), f"values of {quote(name)}")
    return details, notes + listed(
        "sheet_columns", varying, "columns not kept, since they vary within samples"
    )


def _by_sheet(
    tables: dict[str, Table], sheet: Sheet, batch: str | None
) -> tuple[_Entries, _Details, list[Note]]:
    matches, namers, notes = {}, {}, about("sample sheet", sheet.records.notes)
    for name, table in tables.items():
        namers[name], matches[name], found = _matched(sheet, name, table)
        known = {*matches[name], *table.unused_columns}
        left_out = (column for column in table.columns if column not in known)
        found += listed("columns_not_in_sheet", left_out, "columns not in the sample sheet dropped")
        notes += about(name, found)

    sample = _coarsest(sheet, namers.values()) if sheet.sample is None else sheet.sample
    of_samples = []
    if set(namers.values()) != {sample} and (sheet.sample is None or sheet.place("column") is None):
        text = f"columns joined into samples by {quote(sheet.names[sample])}; `sample_column=` chooses"
        of_samples.append(Note("sample_column", 1, text))
        of_samples += _unlike_replicates(sheet, sample, matches.values())
    cells, found = sheet.details({sample, *map(sheet.place, ("column", "file", "scale", "librarysize"))})
    names = sheet.records.texts(sample)
    respelled, lookalikes = one_spelling(names, "samples")
    of_samples += lookalikes + case_warning(names, "samples") + found
    rows = _row_entries(sheet, [respelled.get(name, name) for name in names], cells, batch)

    entries = {
        name: {column: _merged(sheet, tables[name], column, rows, own) for column, own in match.items()}
        for name, match in matches.items()
    }
    # The sheet leaves these unnamed, or names only their patient, whose tissues must not be averaged.
    unnamed = [
        (name, column)
        for name, own in entries.items()
        for column, entry in own.items()
        if not entry.sample
        or (is_patient(entry.sample) and sample_part(column) and namers[name] != sheet.place("column"))
    ]
    by_name = _by_name(tables)[0] if unnamed else {}
    taken = {name for name in names if not is_patient(name)}
    for name, column in unnamed:
        own = by_name[name][column].sample
        entries[name][column] = entries[name][column]._replace(sample=own + f" ({name})" * (own in taken))
    return entries, cells, notes + about("sample sheet", of_samples)


def _unlike_replicates(sheet: Sheet, sample: int, matches: Iterable[dict[str, list[int]]]) -> list[Note]:
    """A column headed `sample` may hold patients or tissues, whose treatments must not be averaged."""
    names, differing = sheet.records.texts(sample), []
    for match in matches:
        rows: dict[str, list[int]] = {}
        for first, *_ in match.values():
            rows.setdefault(names[first], []).append(first)
        rows.pop("", None)
        for place, name in enumerate(sheet.names) if len(rows) < len(match) else ():
            cells = sheet.records.texts(place)
            # Each run has its own accession and size, whereas groups are few.
            if 2 * len(set(cells)) <= len(match) and describe(cells, rows).mixed:
                differing.append(name)
    text = (
        f"columns with the same {quote(sheet.names[sample])} are averaged as technical replicates (if they "
        "are not, give `sample_column=`), though they differ in"
    )
    return listed("unlike_replicates", dict.fromkeys(differing), text, warning=True)


def _coarsest(sheet: Sheet, places: Collection[int]) -> int:
    """Of the columns that name the tables' columns, the samples': a sample may have several runs."""

    def fineness(place: int) -> tuple[int, int, int]:
        cells = sheet.records.texts(place)
        return cells.count(""), len(set(cells)), sum(map(len, cells))

    return min(places, key=fineness)


def _matched(sheet: Sheet, platform: str, table: Table) -> tuple[int, dict[str, list[int]], list[Note]]:
    """The sheet's column that names the table's, and the rows about each of those."""
    column, files = sheet.place("column"), sheet.records.texts(sheet.place("file"))
    endings = {ending for file in table.files for ending in _endings(file)}
    is_own = {file: file == platform or _parts(file) in endings for file in set(files) if optional(file)}
    own = [row for row, file in enumerate(files) if is_own.get(file)]
    rows = (
        [*own, *(row for row, file in enumerate(files) if file not in is_own)] if own else range(len(files))
    )
    if column is not None:
        cells, in_files = sheet.records.texts(column), _columns_of_files(table)
        for row in own if in_files else ():
            cells[row] = in_files.get((_parts(files[row]), cells[row]), cells[row])
        by_cell: dict[str, list[int]] = {}
        for row in rows:
            by_cell.setdefault(cells[row], []).append(row)
        spellings, notes = pair_names(table.columns, by_cell, table.origin, sheet.origin)
        if spellings:
            for one in sheet.records.rows:
                if not one.cell(column) or (sheet.sample is not None and not one.cell(sheet.sample)):
                    raise InputError(
                        f"{sheet.where(one.line)}: the column or the sample is empty. Fill it in, or remove "
                        "the row."
                    )
            used = set(spellings.values())
            absent = (cells[row] for row in own if cells[row] not in used)
            text = "columns that only the sample sheet has"
            notes += listed("sheet_rows_not_in_table", absent, text, warning=True)
            return column, {name: by_cell[cell] for name, cell in spellings.items()}, notes
    kept = replace(sheet.records, rows=[sheet.records.rows[row] for row in rows])
    part = replace(sheet, records=kept) if own else sheet
    naming = part.naming(table.columns, table.origin)
    found = {name: [rows[at] for at in places] for name, places in part.rows_of(naming).items()}
    return naming.place, found, naming.notes


def _columns_of_files(table: Table) -> dict[tuple[tuple[str, ...], str], str]:
    """For one-sample files that share a header, the joined table's name for each file's column."""
    # Files in different folders may share a name, which then tells none of them.
    counts = Counter(ending for file, _ in table.written_as.values() for ending in _endings(file))
    return {
        (ending, header): column
        for column, (file, header) in table.written_as.items()
        for ending in _endings(file)
        if counts[ending] == 1
    }


def _endings(file: Path) -> list[tuple[str, ...]]:
    parts = file.absolute().parts
    return [parts[start:] for start in range(len(parts))]


def _parts(file: str) -> tuple[str, ...]:
    return tuple(part for part in PurePosixPath(file.replace("\\", "/")).parts if part != "..")


def _row_entries(sheet: Sheet, samples: Sequence[str], cells: _Details, batch: str | None) -> list[Entry]:
    records, size, nothing = sheet.records, sheet.place("librarysize"), [None] * len(samples)
    sizes = [math.nan] * len(samples) if size is None else records.numbers(size).tolist()
    scales = [optional(cell.lower()) for cell in records.texts(sheet.place("scale"))]
    sites = cells.get("site", nothing)
    batches = nothing if batch is None else cells[_batch_column(sheet, batch, cells)]
    entries = []
    for at, row in enumerate(records.rows):
        if scales[at] not in (None, *SCALES):
            raise InputError(
                f"{sheet.where(row.line)}: the scale {quote(scales[at])} is unknown. Use one of: "
                f"{', '.join(SCALES)}. If that column is about something else, rename it."
            )
        if sizes[at] <= 0 or math.isinf(sizes[at]):
            raise InputError(
                f"{sheet.where(row.line)}: a library size must be above 0. Correct it, or leave it empty."
            )
        library_size = None if math.isnan(sizes[at]) else sizes[at]
        own = None if means_missing(batches[at] or "") else batches[at]
        entries.append(Entry(samples[at], row.line, (), scales[at], library_size, sites[at], own))
    return entries


def _merged(sheet: Sheet, table: Table, column: str, entries: Sequence[Entry], rows: list[int]) -> Entry:
    first, *others = (entries[row] for row in rows)
    for other in others:
        if other._replace(line=first.line, site=first.site) != first:
            raise InputError(
                f"{sheet.where(first.line, other.line)}: both describe the column {quote(column)} of "
                f"{table.origin}, and they disagree. Remove one, or say in `file` which table each is about."
            )
    return first._replace(rows=rows)


def _batch_column(sheet: Sheet, written: str, cells: _Details) -> str:
    if (found := column_named(written, cells)) is None:
        raise InputError(
            f"`batch=` names {quote(written)}, but the columns of {sheet.origin} that describe samples are "
            f"{examples(cells, 10)}. Choose one, or add it."
        )
    return found


def _check_batches(sheet: Sheet, batch: str, entries: _Entries) -> list[Note]:
    """A platform has a batch for every column or for none, and some platform has them."""
    batched = [name for name, own in entries.items() if any(entry.batch for entry in own.values())]
    notes = []
    for name in batched or entries:
        if empty := [column for column, entry in entries[name].items() if entry.batch is None]:
            raise InputError(
                f"{sheet.where(entries[name][empty[0]].line)}: {quote(batch)} is empty, or a word for "
                f"missing, for {examples(empty)} of {name}. `batch=` needs each column's batch. Fill it in, "
                "or remove those rows."
            )
        labels = dict.fromkeys(str(entry.batch) for entry in entries[name].values())
        notes += about(name, check_groups(batch, labels, labels))
    return notes


def _by_name(tables: dict[str, Table]) -> tuple[_Entries, list[Note]]:
    """Each step renames some samples: lookalikes, R's spellings, letter case, and TCGA barcodes."""
    respelled, notes = one_spelling(
        (column for table in tables.values() for column in table.columns), "samples"
    )
    samples = _renamed(
        {name: {own: own for own in table.columns} for name, table in tables.items()}, respelled
    )
    samples, found = _paired_with_r(samples, tables)
    notes += found

    respelled = spelled_alike([own.values() for own in samples.values()], loose_form)
    for name, own in samples.items():
        notes += about(name, loosely_note(_changes(own, respelled)) + case_warning(own.values(), "samples"))
    samples = _renamed(samples, respelled)

    respelled, found = joined_barcodes([own.values() for own in samples.values()])
    notes += found
    for name, own in samples.items():
        notes += about(name, barcode_note(_changes(own, respelled)))
    samples = _renamed(samples, respelled)

    ordered = dict.fromkeys(sample for name in _widest_first(samples) for sample in samples[name].values())
    places = {sample: place for place, sample in enumerate(ordered)}
    entries = {
        name: {column: Entry(sample, places[sample]) for column, sample in own.items()}
        for name, own in samples.items()
    }
    return entries, notes


def _widest_first(samples: _Samples) -> list[str]:
    """The widest table sets the order of the samples, and a name as people wrote it beats R's."""

    def precedence(name: str) -> tuple[int, bool]:
        return -len(samples[name]), all(as_r_writes(column) == column for column in samples[name])

    return sorted(samples, key=precedence)


def _paired_with_r(samples: _Samples, tables: dict[str, Table]) -> tuple[_Samples, list[Note]]:
    known: dict[str, None] = {}
    spelling: dict[str, str] = {}
    paired, notes = dict(samples), []
    for name in _widest_first(samples):
        pairs = pair_spellings(samples[name].values(), known, tables[name].origin, "the other tables")
        paired[name] = {column: pairs.get(sample, sample) for column, sample in samples[name].items()}
        spelling |= {other: own for own, other in pairs.items() if as_r_writes(own) == other}
        known |= dict.fromkeys(paired[name].values())
        notes += about(name, renamed_note(pairs))
    return _renamed(paired, spelling), notes


def _renamed(samples: _Samples, respelled: dict[str, str]) -> _Samples:
    return {
        name: {column: respelled.get(sample, sample) for column, sample in own.items()}
        for name, own in samples.items()
    }


def _changes(own: dict[str, str], respelled: dict[str, str]) -> dict[str, str]:
    return {sample: respelled[sample] for sample in own.values() if respelled.get(sample, sample) != sample}
