"""Small tables with named columns, such as the sample sheet, gene lengths and mappings."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note
from fastcal.readers.cells import NumberParser
from fastcal.readers.kinds import Source
from fastcal.readers.lines import MadeLines, tab_separated
from fastcal.readers.names import find, key
from fastcal.readers.sources import open_text
from fastcal.readers.table import Delimiter, ReadOptions
from fastcal.readers.text import Row, Text

# A table of genes with one value each may also be a dictionary, whose keys may be Entrez numbers.
GeneTable = Source | Mapping[str, str | float | None] | Mapping[int, str | float | None]


@dataclass(frozen=True)
class Records:
    """Every cell is text."""

    origin: str
    header: list[str]
    rows: list[Row]
    has_header: bool
    delimiter: str
    notes: list[Note]

    def require(self, keys: Sequence[str]) -> int:
        column = find(self.header, map(key, keys))
        if column is None:
            raise InputError(
                f"{self.origin} needs a column named {keys[0]!r}. It has {examples(self.header, 8)}."
            )
        return column

    def texts(self, column: int | None) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def numbers(self, column: int | None, decimal: str | None = None) -> Floats:
        def where(index: int) -> str:
            return f"{self.origin}, line {self.rows[index].line}, column {quote(self.header[column or 0])}"

        return NumberParser(decimal, expects_comma=self.delimiter == ";").parse(self.texts(column), where)


def read_records(source: GeneTable, role: str, known: Collection[str], *, least_columns: int = 2) -> Records:
    text = open_records(source, role, delimiter="tab" if least_columns == 1 else None)
    return records_of(text, role, known, least_columns=least_columns)


def open_records(source: GeneTable, role: str, delimiter: Delimiter | None = None) -> Text:
    if not isinstance(source, Mapping):
        return open_text(source, role, ReadOptions(delimiter=delimiter))
    rows = [
        ("id", "value"),
        # pandas' `to_dict` writes a gap as NaN, which must not become a gene called nan.
        *((str(name), "" if _is_gap(value) else str(value)) for name, value in source.items()),
    ]
    return Text.open(MadeLines(role, lambda: iter([tab_separated(rows)])), ReadOptions(delimiter="tab"))


def _is_gap(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def records_of(
    text: Text, role: str, known: Collection[str], *, least_columns: int = 2, distinct: bool = True
) -> Records:
    """The header is the first row with a `known` name. Without one, the columns have no names."""
    wide_enough = [row for row in text.head if sum(map(bool, row.cells)) >= least_columns]
    header = next((row for row in wide_enough[:20] if any(key(cell) in known for cell in row.cells)), None)
    rows = [row for row in text.rows(header.line + 1 if header else 1) if not row.cells[0].startswith("#")]
    if not rows or not wide_enough:
        raise InputError(
            f"{text.origin} has no rows of at least {least_columns} columns, so it cannot be {role}."
        )
    names = (
        header.cells
        if header
        else [f"column {place + 1}" for place in range(max(len(row.cells) for row in rows))]
    )
    if header and all(len(row.cells) > len(names) for row in rows[:5]):
        names = ["", *names]
    counts = Counter(map(key, names))
    repeated = [name for name in reversed(names) if key(name) and counts[key(name)] > 1]
    if distinct and repeated:
        raise InputError(f"{text.origin} has the column {quote(repeated[0])} twice. Rename or remove one.")
    for row in rows:
        if len(row.cells) > len(names):
            raise InputError(
                f"{text.origin}, line {row.line}: the row has {len(row.cells)} cells, but the header has "
                f"{len(names)}. Mend it, or put quotes around a cell that holds the delimiter."
            )
    # Empty columns on the left are a spreadsheet's margin.
    margin = next(
        place for place, name in enumerate(names) if any(row.cell(place) for row in rows) or (header and name)
    )
    rows = [Row(row.line, row.cells[margin:]) for row in rows]
    return Records(text.origin, names[margin:], rows, header is not None, text.delimiter, text.lines.notes)
