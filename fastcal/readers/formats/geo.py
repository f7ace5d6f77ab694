"""GEO's series matrix, and its SOFT files of a data set, a sample, a whole series or a platform."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from fastcal.core.errors import InputError, examples
from fastcal.readers.cells import clean
from fastcal.readers.joining import join_tables
from fastcal.readers.lines import MadeLines
from fastcal.readers.names import find, key
from fastcal.readers.records import Records
from fastcal.readers.table import Table
from fastcal.readers.text import Row, Text
from fastcal.readers.wide import Reading, Shape, measure_note, no_rows, read_wide

_ENTITY = re.compile(r"(?i)\^(database|dataset|series|platform|sample|annotation)\b.*")
_SAMPLE_LINE = re.compile(
    rb'(?im)^[" ]*(?:(\^sample|!sample_platform_id) *= *([^\s",;]*)|(!sample_table_(?:begin|end))).*\n'
)
# A data set's types of value. Its `transformed count` and `log ratio` state no base.
_SCALES = {"count": "linear", "log2ratio": "log2", "log10ratio": "log10", "logeratio": "ln"}
_SUPPLEMENT = "The values are in the series' supplementary file: download that from GEO and give it instead."

_STARTS = ("^platform", "^annotation", "^database", "^series", "!platform_", "#id =")


def read(reading: Reading) -> Table | None:
    starts = [row.cells[0].lower() for row in reading.text.head[:5]]
    if any(map(_ENTITY.fullmatch, starts)) or any(re.match(r"!(sample|dataset)_\w+ = ", s) for s in starts):
        table = _read_soft(reading)
    elif any(start.startswith(("!series_", "!sample_")) for start in starts):
        table = _read_series_matrix(reading)
    else:
        return None
    value_type = _declared(reading.text, "dataset_value_type")
    # A sample of two channels has their log ratio for its value.
    ratios = "ratio" in value_type if value_type else _declared(reading.text, "sample_channel_count") == "2"
    return replace(table, scale=_SCALES.get(value_type), ratios=ratios)


def _declared(text: Text, attribute: str) -> str:
    """The key of an attribute's first value. Attributes stand above the first table of values."""
    pattern = rb'(?i)!(?:%b[ "]*[=\t,;][ "]*([\w ]+)|(?:dataset|sample|series_matrix)_table_begin)'
    found = text.search(pattern % attribute.encode())
    return key(found[1].decode()) if found and found[1] else ""


def _read_series_matrix(reading: Reading) -> Table:
    origin = reading.origin
    rows = _table_rows(reading.text, "!series_matrix_table_begin")
    if len(rows) < 2:
        raise InputError(f"{origin} is a GEO series matrix that ends before its table. Fetch it again.")
    if rows[1].cells[0].lower() == "!series_matrix_table_end":
        raise InputError(
            f"{origin} is a GEO series matrix with an empty table, as is usual for RNA-Seq. {_SUPPLEMENT}"
        )
    samples = dict(enumerate(rows[0].cells[1:], 1))
    return read_wide(
        reading, Shape("GEO series matrix", rows[0], 0, samples, end=b"!series_matrix_table_end")
    )


def _table_rows(text: Text, marker: str) -> list[Row]:
    """The first rows after the line that starts with `marker`, or none if there is no such line."""
    pattern = re.compile(rb'(?im)^[" ]*' + re.escape(marker.encode()))
    for line, _, block in text.blocks(1):
        if found := pattern.search(block):
            return text.from_line(line + block.count(b"\n", 0, found.start()) + 1).head
    return []


def _read_soft(reading: Reading) -> Table:
    # Lines of prose outnumber the table's at the top, where the delimiter was judged.
    if not reading.options.delimiter and (mark := reading.text.search(rb'(?im)^[" ]*ID_REF[" ]*([\t,;])')):
        reading = replace(reading, text=replace(reading.text, delimiter=mark[1].decode()))
    text = reading.text
    kinds = {found[1].lower() for row in text.head if (found := _ENTITY.fullmatch(row.cells[0]))}
    if "dataset" in kinds:
        return _read_data_set(reading)
    if table := join_tables(text.origin, _sample_tables(reading)):
        return table
    if kinds & {"series", "sample"}:
        raise InputError(f"{text.origin} is a GEO SOFT file with no table of any sample. {_SUPPLEMENT}")
    raise InputError(
        f"{text.origin} describes a GEO platform and holds no measurements. Give it as `mapping=`, beside "
        "the series matrix."
    )


def _read_data_set(reading: Reading) -> Table:
    text = reading.text
    rows = _table_rows(text, "!dataset_table_begin")
    if not rows:
        raise InputError(f"{text.origin} is a GEO data set that ends before its table. Fetch it again.")
    header, ids = rows[0], reading.id_column(rows[0].cells)
    # The full form has the platform's annotation after the samples.
    samples = {c: name for c, name in enumerate(header.cells) if re.fullmatch(r"(?i)GSM\d+", name)}
    return read_wide(reading, Shape("GEO SOFT data set", header, ids, samples, end=b"!dataset_table_end"))


def _sample_tables(reading: Reading) -> Iterator[Table]:
    origin, sample, platforms = reading.origin, reading.sample, set[str]()
    pieces: list[bytes] | None = None
    for _, _, block in reading.text.blocks(1):
        start = 0
        for found in _SAMPLE_LINE.finditer(block):
            label, value = (found[1] or found[3]).lower(), (found[2] or b"").decode()
            if label == b"^sample":
                sample = value
            elif label == b"!sample_platform_id":
                platforms.add(value)
            elif label == b"!sample_table_begin":
                pieces, start = [], found.end()
            elif pieces is not None:
                _require_one_platform(origin, platforms)
                yield _read_sample(reading, sample, b"".join([*pieces, block[start : found.start()]]))
                pieces = None
        if pieces is not None:
            pieces.append(block[start:])
    if pieces is not None:
        raise InputError(
            f"{origin} ends inside the table of {sample}, so it may be cut short. Fetch it again."
        )


def _require_one_platform(origin: str, platforms: set[str]) -> None:
    if len(platforms) > 1:
        raise InputError(
            f"{origin} holds samples of the platforms {examples(sorted(platforms))}, whose identifiers mean "
            "different things. Give each platform's series matrix instead."
        )


def _read_sample(reading: Reading, sample: str, content: bytes) -> Table:
    lines = MadeLines(f"{reading.origin} (the table of {sample})", lambda: iter([content]))
    text = Text(lines, reading.text.delimiter, []).from_line(1)
    if not text.head:
        raise no_rows(text.origin)
    header, reading = text.head[0], replace(reading, text=text)
    measure, ids = reading.measure(header.cells[1:], "VALUE"), find(header.cells, ["idref"]) or 0
    values = {header.cells.index(measure, 1): sample}
    shape = Shape("GEO SOFT samples", header, ids, values, notes=[measure_note(measure)])
    # The sample has its own name, which a sample sheet uses.
    return replace(read_wide(reading, shape), value_header=None)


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
