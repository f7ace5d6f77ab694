"""The sample sheet: its rows, the column that names the samples, and what it says about each."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple, Self

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.dataset.spelling import (
    is_patient,
    outlines_of,
    pair_names,
    patient_part,
    renamed_note,
    sample_part,
)
from fastcal.readers.cells import is_number
from fastcal.readers.kinds import Source
from fastcal.readers.names import SAMPLE_HEADERS, folded, key, one_spelling
from fastcal.readers.records import Records, open_records, records_under
from fastcal.readers.text import Row, Text

_ROLE = "the sample sheet"
# These tell the header from titles above it. Which column names the samples goes by its values.
_IN_HEADERS = frozenset([*SAMPLE_HEADERS, "column", "id", "run", "sourcename"])
# "none" and "-" are ordinary names for a group.
_EMPTY = frozenset(["", "NA", "N/A", "#N/A", "NAN", "NULL"])
# No title or preamble is longer.
_LINES_FOR_HEADER = 40


class Naming(NamedTuple):
    """The sheet's column at `place`, and its spelling of each name that it has."""

    place: int
    spellings: dict[str, str]
    notes: list[Note]

    @property
    def told_apart(self) -> int:
        return len(set(self.spellings.values()))


@dataclass(frozen=True)
class Sheet:
    """`chosen` is the user's `sample_column`. In a sheet that was `turned`, a row's line is its column."""

    records: Records
    chosen: str | None = None
    turned: bool = False

    @property
    def origin(self) -> str:
        return self.records.origin

    def where(self, *lines: int) -> str:
        unit = ("column" if self.turned else "line") + "s" * (len(lines) > 1)
        return f"{self.origin}, {unit} {' and '.join(map(str, lines))}"

    @cached_property
    def names(self) -> list[str]:
        """The headers, with a number for one that is empty or repeated."""
        header, seen = self.records.header, Counter[str]()
        counts, names = Counter(header), []
        for place, name in enumerate(header):
            seen[name] += 1
            numbered = f"{name} #{seen[name]}" if counts[name] > 1 else name
            names.append(numbered if name else f"column {place + 1}")
        return names

    def place(self, header: str) -> int | None:
        """That of a column that fastcal itself uses, such as `file`."""
        found = [place for place, name in enumerate(self.records.header) if key(name) == header]
        if len(found) > 1:
            name = quote(self.records.header[found[0]])
            raise InputError(f"{self.origin} has the column {name} twice. Rename or remove one.")
        return found[0] if found else None

    @cached_property
    def sample(self) -> int | None:
        """The column that is declared to hold the samples' names."""
        if self.chosen is None:
            return self.place("sample")
        columns = {name: self.records.texts(place) for place, name in enumerate(self.names)}
        if (found := column_named(self.chosen, columns)) is None:
            raise InputError(
                f"`sample_column=` names {quote(self.chosen)}, but {self.origin} has the columns "
                f"{examples(self.names, 20)}. Choose one of them."
            )
        return self.names.index(found)

    def details(self, without: Collection[int | None]) -> tuple[dict[str, list[str | None]], list[Note]]:
        """The other columns, with a value or None for each row, and one spelling for each value."""
        details, notes, site = {}, [], self.place("site")
        for place, name in enumerate(self.names):
            if self.records.header[place] and place not in without:
                cells = self.records.texts(place)
                respelled, found = one_spelling(cells, f"values of {quote(name)}")
                details["site" if place == site else name] = [
                    optional(respelled.get(cell, cell)) for cell in cells
                ]
                notes += found
        return details, notes

    def facing(self, names: Collection[str]) -> Self:
        """With a row for each sample, though the `names` may run across the top."""
        records = self.records
        if self.turned or self.place("column") is not None:
            return self
        down = max((one.told_apart for one in self._namings(names)), default=0)
        grid = [Row(0, records.header), *records.rows]
        # Where no column names several, the names may stand under other lines.
        lines = grid[: 1 if down > 1 else _LINES_FOR_HEADER]
        if max(_naming_by(0, line.cells[1:], names, "").told_apart for line in lines) <= max(down, 1):
            return self
        header, *rows = ([row.cell(place) for row in grid] for place in range(len(records.header)))
        note = Note("sheet_turned", 1, "the samples run across the top, so each line is taken as a column")
        rows_across = [Row(place, cells) for place, cells in enumerate(rows, 2)]
        turned = replace(records, header=header, rows=rows_across, notes=[*records.notes, note])
        return replace(self, records=turned, turned=True)

    def naming(self, names: Collection[str], owner: str) -> Naming:
        """The column that tells most of the `names` apart. `owner` is the table or result that has them."""
        declared = None
        if self.sample is not None:
            declared = _naming_by(self.sample, self.records.texts(self.sample), names, owner, self.origin)
        # Beside `column`, or by the user's choice, it is the sample whatever the others hold.
        if declared and declared.spellings and (self.chosen or self.place("column") is not None):
            return declared
        found = self._namings(names)
        if not found:
            raise self.no_match(names, owner)
        rows = {one.place: self.rows_of(one) for one in found}
        # Of a patient and a sample, the sample pairs fewer rows.
        best = min(found, key=lambda one: (-one.told_apart, sum(map(len, rows[one.place].values()))))
        if declared and 2 * declared.told_apart > best.told_apart:
            best = declared
        notes = self._disputes(best, found, rows, owner)
        if best.place != self.sample:
            self._require_header(best, names)
            notes += [
                Note("naming_column", 1, f"samples named by the sheet's {quote(self.names[best.place])}")
            ]
        return best._replace(notes=notes + best.notes)

    def rows_of(self, naming: Naming) -> dict[str, list[int]]:
        """The places of each name's rows."""
        by_cell: dict[str, list[int]] = {}
        for row, cell in enumerate(self.records.texts(naming.place)):
            by_cell.setdefault(cell, []).append(row)
        return {name: by_cell[cell] for name, cell in naming.spellings.items()}

    def no_match(self, names: Collection[str], owner: str) -> InputError:
        columns = [dict.fromkeys(self.records.texts(place)) for place in range(len(self.names))]
        declared = [place for place in (self.place("column"), self.sample) if place is not None]
        likely = declared or sorted(range(len(columns)), key=lambda place: -len(columns[place]))[:3]
        shown = "; ".join(f"{quote(self.names[place])} has {examples(columns[place])}" for place in likely)
        return InputError(
            f"{self.origin} names no column or sample of {owner}, which has {examples(names)}. The sheet's "
            f"columns are {examples(self.names, 8)}, and {shown}. Spell the names alike, in any one column."
        )

    @cached_property
    def _outlines_of_columns(self) -> list[set[str]]:
        return [outlines_of(self.records.texts(place)) for place in range(len(self.names))]

    def _namings(self, names: Collection[str]) -> list[Naming]:
        found, outlines = [], outlines_of(names)
        for place, header in enumerate(self.records.header):
            if outlines.isdisjoint(self._outlines_of_columns[place]):
                continue
            naming = _naming_by(place, self.records.texts(place), names, "")
            # Some ages or batches will equal the numbers of some samples.
            by_chance = 2 * naming.told_apart <= len(names) and all(map(is_number, naming.spellings.values()))
            if naming.spellings and (key(header) in _IN_HEADERS or not by_chance):
                found.append(naming)
        return found

    def _disputes(
        self, best: Naming, found: Sequence[Naming], rows: Mapping[int, dict[str, list[int]]], owner: str
    ) -> list[Note]:
        """Another column that names nearly as many must give them the same rows, or lose to `sample`."""
        taken = self.rows_of(best)
        for other in (one for one in found if 2 * one.told_apart > best.told_apart):
            for name, own in rows[other.place].items():
                if name in taken and set(own).isdisjoint(taken[name]):
                    lines = (self.records.rows[at[0]].line for at in (taken[name], own))
                    text = (
                        f"{self.where(*lines)}: the columns {quote(self.names[best.place])} and "
                        f"{quote(self.names[other.place])} both name samples of {owner}, but have "
                        f"{quote(name)} in different rows."
                    )
                    if best.place != self.sample:
                        raise InputError(f"{text} Choose one with `sample_column=`.")
                    text += " The first is taken; `sample_column=` chooses."
                    return [Note("naming_disputed", 1, text, warning=True)]
        return []

    def _require_header(self, naming: Naming, names: Collection[str]) -> None:
        first = self.records.header[naming.place]
        if first in names and first not in naming.spellings:
            raise InputError(
                f"{self.origin} starts with the sample {quote(first)}, so it has no header. Add a first line "
                "that names the columns."
            )


def read_sheet(source: Source, sample_column: str | None = None) -> Sheet:
    text = open_records(source, _ROLE, is_wanted=lambda text: _named_header(text.head) is not None)
    starts = [row.cells[0].lower() for row in text.head[:5]]
    if any(start.startswith(("^database", "^series", "^sample")) for start in starts):
        return Sheet(_geo_samples(text, _soft_attributes(text)), sample_column)
    if any(start.startswith(("!series_", "!sample_")) for start in starts):
        return Sheet(_geo_samples(text, _matrix_attributes(text)), sample_column, turned=True)
    records = records_under(text, _header(text), _ROLE)
    # Sheets that were put end to end repeat their header.
    rows = [row for row in records.rows if row.cells != records.header]
    return Sheet(replace(records, rows=rows or records.rows), sample_column)


def _header(text: Text) -> Row:
    """Titles are narrower than the table. R's header is too, by one."""
    filled = [row for row in text.head if sum(map(bool, row.cells)) > 1 or row.cells[0] == ""]
    plain = [row for row in filled if not row.cells[0].startswith("#")]
    width = Counter(len(row.cells) for row in plain[len(plain) // 2 :]).most_common(1)
    if not width:
        raise InputError(
            f"{text.origin} has no rows of at least 2 columns, so it cannot be {_ROLE}. Give the samples' "
            "names and what describes them, with tabs, commas or semicolons between."
        )
    wide = [row for row in filled if len(row.cells) >= width[0][0] - 1]
    return _named_header(wide) or _named_header(plain) or next(row for row in wide if row in plain)


def _named_header(rows: Sequence[Row]) -> Row | None:
    """A row with a familiar header. A word that comes again below it is a value, such as a kind of well."""
    found = [
        row
        for at, row in enumerate(rows[:_LINES_FOR_HEADER])
        for place, cell in enumerate(row.cells)
        if key(cell) in _IN_HEADERS
        and not any(later.cell(place) == cell and later.cells != row.cells for later in rows[at + 1 :])
        and not any(earlier.cell(place) == cell for earlier in rows[:at])
    ]
    return min(found, key=lambda row: row.cells[0].startswith("#"), default=None)


def _matrix_attributes(text: Text) -> Iterator[tuple[int, str, str]]:
    """A series matrix has a line for each attribute, and a column for each sample."""
    for row in takewhile(lambda row: row.cells[0].lower() != "!series_matrix_table_begin", text.rows()):
        kind, _, attribute = row.cells[0].partition("_")
        if kind.lower() == "!sample":
            yield from ((place, attribute, cell) for place, cell in enumerate(row.cells[1:], 2))


def _soft_attributes(text: Text) -> Iterator[tuple[int, str, str]]:
    """A SOFT file lists each sample's attributes in turn. A sample's place is its first line."""
    place = 0
    for line, _, block in text.blocks(1):
        for found in re.finditer(rb"(?im)^(?:\^sample|!sample_(\w+)) = (.*)", block):
            place = place if found[1] else line + block.count(b"\n", 0, found.start())
            yield place, (found[1] or b"accession").decode(), found[2].decode().strip()


def _geo_samples(text: Text, attributes: Iterable[tuple[int, str, str]]) -> Records:
    """From places of samples, attributes and values. A characteristic goes by its key, not its line."""
    columns: dict[tuple[str, int], dict[int, str]] = {}
    repeats = Counter[tuple[int, str]]()
    for place, name, value in attributes:
        if name.lower().startswith("characteristics") and ":" in value:
            own, value = (part.strip() for part in value.split(":", 1))
            name = own + ":ch2" * name.endswith("2")
        repeats[place, name] += 1
        if value:
            columns.setdefault((name, repeats[place, name]), {})[place] = value
    places = sorted({place for cells in columns.values() for place in cells})
    if not places:
        raise InputError(f"{text.origin} is from GEO, but describes no sample. Give the series matrix.")
    rows = [Row(place, [cells.get(place, "") for cells in columns.values()]) for place in places]
    return Records(text.origin, [name for name, _ in columns], rows, True, text.delimiter, text.lines.notes)


def _naming_by(
    place: int, cells: Iterable[str], names: Collection[str], owner: str, origin: str | None = None
) -> Naming:
    """Only a column that is known to name samples, with its `origin`, can be refused for unclear names."""
    known = dict.fromkeys(filter(None, cells))
    with suppress(*[InputError] * (origin is None)):
        spellings, notes = pair_names(names, known, owner, str(origin))
        patients = {sample_part(cell): cell for cell in known if is_patient(cell)}
        by_patient = {
            name: patients[patient]
            for name in (names if patients else ())
            if name not in spellings and (patient := patient_part(name)) in patients
        }
        notes += renamed_note(by_patient, "their patient's TCGA barcode", "patients_paired")
        return Naming(place, spellings | by_patient, notes)
    return Naming(place, {name: name for name in names if name in known}, [])


def optional(cell: str) -> str | None:
    return None if cell.upper() in _EMPTY else cell


class Described(NamedTuple):
    """A column's value for each sample, and the samples whose rows disagree, which have none."""

    values: list[str | None]
    mixed: list[str]
    varies: bool

    def warning(self, name: str) -> list[Note]:
        text = f"samples with two values in {quote(name)}, which are given none"
        return listed("mixed_sheet_values", self.mixed, text, warning=True)


def describe(cells: Sequence[str | None], rows: Mapping[str, Sequence[int]]) -> Described:
    """`rows` has each sample's. A column `varies` within samples by its nature, and not by a few slips."""
    found = [{cells[row] for row in own} - {None} for own in rows.values()]
    mixed = [sample for sample, own in zip(rows, found, strict=True) if len(own) > 1]
    # As with the files of a sample's lanes.
    none_shared = len(set().union(*found)) == sum(map(len, found))
    varies = bool(mixed) and (2 * len(mixed) > sum(map(bool, found)) or none_shared)
    return Described([own.pop() if len(own) == 1 else None for own in found], mixed, varies)


def column_named(written: str, columns: Mapping[str, Sequence[str | None]]) -> str | None:
    """The column that the user means. Several may answer to the name if they hold the same."""
    for form in (str, folded, plain_header):
        if found := [name for name in columns if form(name) == form(written)]:
            if any(columns[name] != columns[found[0]] for name in found):
                raise InputError(
                    f"{quote(written)} may be any of the sheet's columns {examples(found)}, and they differ. "
                    "Give one of those names in full."
                )
            return found[0]
    return None


def plain_header(name: str) -> str:
    """`celltype` of `Cell_Type`, MAGE-TAB's `Factor Value[cell type]` and GEOquery's `cell type:ch1`."""
    name = re.sub(r"[:.]ch1$| #\d+$|[:?]$", "", folded(name))
    name = re.sub(r"^(?:factor ?value|characteristics?|comment|parameter ?value) ?\[(.*)\]$", r"\1", name)
    return re.sub(r"[\s_]|(?<!\d)\.|-(?=[^\W\d])", "", name)
