"""Where the tables of wells lie in a qPCR export, among its settings, curves and summaries."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from fastcal.core.errors import InputError, quote
from fastcal.readers.cells import is_words
from fastcal.readers.names import SAMPLE_HEADERS, find, key
from fastcal.readers.text import Row
from fastcal.readers.wells import TARGET_HEADERS, WELL_HEADERS

CT_HEADERS = ("ct", "cq", "cp", "c\N{CYRILLIC SMALL LETTER TE}", "crt", "ctvalue", "cqvalue")
# A Ct may be headed with its signal, as in Agilent's `Ct (dRn)`, or with its dye, as in `Ct SYBR`.
_QUALIFIED_CT = re.compile(
    r"(?:c[tqp]|thresholdcycle)(?:ct|[dδ]?rn?|sybr\w*|evagreen|fam|hex|vic|joe|tet|ned|rox|tamra|cy\d+)?"
)
# 7, 7.0, A1, A:1, Fluidigm's S01-A01 and OpenArray's A1a1.
_WELL = re.compile(r"(?:[A-Za-z]{1,2}[ :-]?)?\d+(?:-\w+|[a-z]\d+|\.0)?")
_ROTOR_GENE_TITLE = re.compile(r"(?i)[\w .]+ (?:analysis of|data for) (?:Cycling|Melt|HRM)\b.*")
_SECTIONS = ("samplesetup", "results", "amplificationdata", "rawdata")
# No export has this many columns, though a matrix may have a sample named CT.
_MAX_COLUMNS = 1000
_NAME_HEADERS = frozenset((*SAMPLE_HEADERS, *TARGET_HEADERS, *WELL_HEADERS))


@dataclass(frozen=True)
class Plate:
    """One table of wells. `title` is the heading of its section, if it has one."""

    header: list[str]
    title: str
    rows: list[Row] = field(default_factory=list)

    def column(self, keys: Iterable[str]) -> list[str]:
        column = find(self.header, keys)
        return [row.cell(column) for row in self.rows]

    @property
    def wells(self) -> list[str]:
        column = _well_column(self.header)
        return [row.cell(column) for row in self.rows]


def ct_columns(header: Sequence[str]) -> list[int]:
    """The column of Ct, or one for each dye."""
    if (column := find(header, CT_HEADERS)) is not None:
        return [column]
    # CTR and CPR are likelier to be samples.
    qualified = (column for column, name in enumerate(header) if not name.isalnum())
    return [column for column in qualified if _QUALIFIED_CT.fullmatch(key(header[column]))]


def is_instrument_export(head: Sequence[Row]) -> bool:
    """Whether the first rows bear an instrument's marks, wherever its wells may be."""
    return any(
        (row.cells[0].startswith("[") and key(row.cells[0]) in _SECTIONS)
        or row.cells[0] == "Excel Analysed Data Export"
        for row in head
    )


def first_header(rows: Iterable[Row]) -> list[str] | None:
    above = Row(0, [])
    for row in rows:
        if len(row.cells) > _MAX_COLUMNS:
            return None
        if row.may_name_fields and (header := _as_header(above, row)):
            return header
        above = row
    return None


def plates_in(origin: str, rows: Iterable[Row]) -> Iterator[Plate]:
    """Each table of wells. A later one counts if it is headed like the first, or is a plate of its own."""
    first: list[str] | None = None
    plate: Plate | None = None
    above, title = Row(0, []), ""
    well_column, ct_column = None, 0
    for row in rows:
        has_ct = row.cell(ct_column)[:1].isdigit()
        is_well = plate and (has_ct if well_column is None else _WELL.fullmatch(row.cell(well_column)))
        header = None if is_well else _as_header(above, row)
        ends = not is_well and (_is_title(row) or _heads_another_table(row))
        if plate and (header or ends):
            yield plate
            plate = None
        if _is_title(row):
            title = row.cells[0]
        elif header:
            first = first or header
            well_column, ct_column = _well_column(header), ct_columns(header)[0]
            # An instrument's later sections repeat the wells of its results.
            is_own_plate = not title.startswith("[") and (well_column is not None or not _has_wells(first))
            plate = Plate(header, title) if header == first or is_own_plate else None
        elif plate and len(row.cells) >= (3 if len(plate.header) > 6 else 2) and not _is_total(row):
            if is_well or well_column is None:
                plate.rows.append(row)
            elif has_ct:
                raise InputError(
                    f"{origin}, line {row.line}: {quote(row.cell(well_column))} is not a well such as A1, "
                    "yet the row has a Ct. Mend or remove the row."
                )
        above = row
    if plate:
        yield plate


def _as_header(above: Row, row: Row) -> list[str] | None:
    header = _fluidigm_header(above, row) if key(above.cell(0)) == "chamber" else row.cells
    if not ct_columns(header):
        return None
    named = find(header, SAMPLE_HEADERS) is not None and find(header, TARGET_HEADERS) is not None
    return header if named or _has_wells(header) else None


def _fluidigm_header(upper: Row, lower: Row) -> list[str]:
    # The assay's columns are headed by its dye, whichever that is.
    groups = [upper.cell(column) for column in range(len(lower.cells))]
    groups = [group if key(group) in ("chamber", "sample", "ct", "tm", "") else "Target" for group in groups]
    return [f"{group} {name}" for group, name in zip(groups, lower.cells, strict=True)]


def _well_column(header: Sequence[str]) -> int | None:
    column = find(header, WELL_HEADERS)
    # A Rotor-Gene has numbered tubes.
    if column is None and find(header, ["name"]) is not None and find(header, ["type", "color", "colour"]):
        return find(header, ["no"])
    return column


def _has_wells(header: Sequence[str]) -> bool:
    return _well_column(header) is not None


def _is_title(row: Row) -> bool:
    text = row.cells[0]
    return len(row.cells) == 1 and (text.startswith("[") or _ROTOR_GENE_TITLE.fullmatch(text) is not None)


def _is_total(row: Row) -> bool:
    """A spreadsheet's row of totals names no sample or gene beside its label."""
    return key(row.cells[0]) in ("total", "grandtotal") and not any(map(is_words, row.cells[1:]))


def _heads_another_table(row: Row) -> bool:
    """A summary below the wells has names such as Sample and Detector for a header, and no number."""
    return len(_NAME_HEADERS.intersection(map(key, row.cells))) > 1 and not any(
        cell[:1].isdigit() for cell in row.cells
    )
