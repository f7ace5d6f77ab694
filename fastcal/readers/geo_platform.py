"""The table of a GEO platform (GPL), alone, as an annotation file or inside a family SOFT file."""

from collections.abc import Iterable, Iterator

from fastcal.core.errors import InputError
from fastcal.readers.cells import clean
from fastcal.readers.records import Records
from fastcal.readers.text import Row, Text

_STARTS = ("^platform", "^annotation", "^database", "^series", "!platform_", "#id =")


def is_geo_platform(text: Text) -> bool:
    return any(row.cells[0].lower().startswith(_STARTS) for row in text.head[:3])


def read_geo_platforms(text: Text) -> list[Records]:
    """A table for each platform, of which a family file may have several."""
    # A spreadsheet may have saved it with another delimiter, and then with quotes.
    tables = _tables(_split_at_tabs(text)) or _tables(text.rows())
    if not tables:
        raise InputError(
            f"{text.origin} is a GEO file with no platform table. On the platform's page (GPL), choose "
            '"Download full table".'
        )
    return [Records(text.origin, rows[0].cells, rows[1:], True, "\t", text.lines.notes) for rows in tables]


def _tables(rows: Iterable[Row]) -> list[list[Row]]:
    """Each from its header, which has the column ID, to the end of its platform."""
    tables: list[list[Row]] = [[]]
    for row in rows:
        start, table = row.cells[0].lower(), tables[-1]
        # The samples follow the platforms, and are most of the file.
        if tables[0] and start.startswith("^sample"):
            break
        if table and start.startswith(("!platform_table_end", "^")):
            tables.append([])
        is_header = len(row.cells) > 1 and any(cell.upper() == "ID" for cell in row.cells)
        if (table or is_header) and any(row.cells) and not start.startswith(("!", "#")):
            table.append(row)
    return [table for table in tables if len(table) > 1]


def _split_at_tabs(text: Text) -> Iterator[Row]:
    """GEO does not quote cells, and its descriptions hold stray quotation marks."""
    for first_line, _, block in text.blocks(1):
        for line, written in enumerate(block.decode().split("\n"), first_line):
            yield Row(line, [clean(cell).strip('"') for cell in written.split("\t")])
