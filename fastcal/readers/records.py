"""Small tables with named columns, such as the sample sheet, gene lengths and mappings."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note
from fastcal.readers.cells import NumberParser
from fastcal.readers.kinds import Source
from fastcal.readers.lines import MadeLines, tab_separated
from fastcal.readers.names import find, key
from fastcal.readers.sources import container_of, is_path, open_text
from fastcal.readers.table import Delimiter, ReadOptions
from fastcal.readers.text import Row, Text
from fastcal.readers.workbook import workbook_lines

# A table of genes with one value each may also be a dictionary, whose keys may be Entrez numbers.
GeneTable = Source | Mapping[str, str | float | None] | Mapping[int, str | float | None]

# The options for reading are a platform's table's. A small table has none, and is mended instead.
_IN_PLACE_OF = {
    "decimal": "Write the numbers with a decimal point, and no thousands separator.",
    "encoding": "Save it as UTF-8.",
    "worksheet": "Save the one that is meant as a file of its own.",
}
_ADVICE = re.compile(rf"(?<=\. )[^.]*`({'|'.join(_IN_PLACE_OF)})=[^.]*\.$")


@contextmanager
def without_options() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_ADVICE.sub(lambda found: _IN_PLACE_OF[found[1]], str(error))) from None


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

    @without_options()
    def numbers(self, column: int | None, decimal: str | None = None) -> Floats:
        def where(index: int) -> str:
            return f"{self.origin}, line {self.rows[index].line}, column {quote(self.header[column or 0])}"

        return NumberParser(decimal, expects_comma=self.delimiter == ";").parse(self.texts(column), where)


def read_records(source: GeneTable, role: str, known: Collection[str], *, least_columns: int = 2) -> Records:
    text = open_records(source, role, delimiter="tab" if least_columns == 1 else None)
    return records_of(text, role, known, least_columns=least_columns)


@without_options()
def open_records(
    source: GeneTable,
    role: str,
    delimiter: Delimiter | None = None,
    is_wanted: Callable[[Text], bool] | None = None,
) -> Text:
    """`is_wanted` chooses among a workbook's sheets."""
    tabs = ReadOptions(delimiter="tab")
    if is_wanted and is_path(source) and container_of(Path(source)) == "workbook":
        return Text.open(
            workbook_lines(Path(source), None, lambda own: is_wanted(Text.open(own, tabs))), tabs
        )
    if not isinstance(source, Mapping):
        return open_text(source, role, ReadOptions(delimiter=delimiter))
    rows = [
        ("id", "value"),
        # pandas' `to_dict` writes a gap as NaN, which must not become a gene called nan.
        *((str(name), "" if _is_gap(value) else str(value)) for name, value in source.items()),
    ]
    return Text.open(MadeLines(role, lambda: iter([tab_separated(rows)])), tabs)


def _is_gap(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def records_of(
    text: Text, role: str, known: Collection[str], *, least_columns: int = 2, distinct: bool = True
) -> Records:
    """The header is the first row with a `known` name. Without one, the columns have no names."""
    wide_enough = [row for row in text.head if sum(map(bool, row.cells)) >= least_columns]
    header = next((row for row in wide_enough[:20] if any(key(cell) in known for cell in row.cells)), None)
    if not wide_enough:
        raise InputError(
            f"{text.origin} has no rows of at least {least_columns} columns, so it cannot be {role}."
        )
    records = records_under(text, header, role)
    counts = Counter(map(key, records.header))
    repeated = [name for name in reversed(records.header) if key(name) and counts[key(name)] > 1]
    if distinct and repeated:
        raise InputError(f"{text.origin} has the column {quote(repeated[0])} twice. Rename or remove one.")
    return records


@without_options()
def records_under(text: Text, header: Row | None, role: str) -> Records:
    rows = [row for row in text.rows(header.line + 1 if header else 1) if not row.cells[0].startswith("#")]
    if not rows:
        raise InputError(f"{text.origin} has no rows below its header, so it cannot be {role}.")
    names = (
        header.cells
        if header
        else [f"column {place + 1}" for place in range(max(len(row.cells) for row in rows))]
    )
    if header and all(len(row.cells) > len(names) for row in rows[:5]):
        names = ["", *names]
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
