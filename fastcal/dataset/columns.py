"""Which sample each column of each table measures."""

from collections import Counter
from dataclasses import dataclass

from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note, about, counted, listed
from fastcal.dataset.barcodes import joined_barcodes
from fastcal.dataset.sheet import Entry, Sheet, describe_samples, entries_for
from fastcal.dataset.spelling import (
    as_r_writes,
    barcode_note,
    loose_form,
    loosely_note,
    pair_spellings,
    renamed_note,
)
from fastcal.readers.lookalikes import case_warning, one_spelling, spelled_alike
from fastcal.readers.table import Table

# For each platform, each column's sample.
_Samples = dict[str, dict[str, str]]


@dataclass(frozen=True)
class Assignment:
    """`entries` has, per platform, an entry for each column in use. `details` describes the samples."""

    samples: list[str]
    entries: dict[str, dict[str, Entry]]
    details: dict[str, list[str | None]]
    notes: list[Note]


def assign_columns(
    tables: dict[str, Table], sheet: Sheet | None, platforms_needed: int, batch: str | None = None
) -> Assignment:
    entries, notes = _by_sheet(tables, sheet, batch) if sheet else _by_name(tables)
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
            "sample sheet (`samples=`). If those are genes, give "
            "`{NAME: Platform(..., orientation='samples-as-rows')}`."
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
            counted(
                "replicates_averaged", replicated, f"columns that are replicates of {len(found):,} samples"
            ),
        )
    details, left_out = describe_samples(used, samples, batch)
    return Assignment(samples, entries, details, notes + about("sample sheet", left_out))


def _by_sheet(
    tables: dict[str, Table], sheet: Sheet, batch: str | None
) -> tuple[dict[str, dict[str, Entry]], list[Note]]:
    entries, notes = {}, about("sample sheet", sheet.notes)
    for name, table in tables.items():
        entries[name], found = entries_for(sheet, name, table, batch)
        notes += about(name, found)
    return entries, notes


def _by_name(tables: dict[str, Table]) -> tuple[dict[str, dict[str, Entry]], list[Note]]:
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
        name: {column: Entry(column, sample, places[sample]) for column, sample in own.items()}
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
