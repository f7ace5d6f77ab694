"""The rows under a header, parsed block by block so that memory stays bounded."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.notes import Note, listed
from fastcal.readers.cells import NumberParser, clean, clean_all, is_missing, is_words, may_group_by_points
from fastcal.readers.names import ID_HEADERS, key
from fastcal.readers.text import Row, Text, count_byte

# The slow path holds each cell as a Python string, so it takes this many at a time.
_CAREFUL_CELLS = 200_000
# So many cells show how a file writes its numbers.
_CELLS_TO_JUDGE = 2000
# What R, GEO, databases and spreadsheets write for a missing value. polars reads NaN as a number.
_MISSING_WORDS = frozenset(("NA", "null", "NULL", "N/A", "#N/A"))


@dataclass(frozen=True)
class Columns:
    """Which columns to take from the rows that start at `first_line`, up to a line that starts with `end`."""

    header: Sequence[str]
    first_line: int
    texts: Sequence[int]
    numbers: Sequence[int]
    end: bytes | None = None


@dataclass(frozen=True)
class Block:
    """Some rows: a series for each text column, (number columns, rows), and the lines of further headers."""

    texts: list[pl.Series]
    numbers: Floats
    header_lines: list[int] = field(default_factory=list)


def read_blocks(text: Text, columns: Columns, decimal: str | None) -> Iterator[Block]:
    first = (row.cell(c) for row in text.head if row.line >= columns.first_line for c in columns.numbers)
    expects_comma = text.delimiter == ";" or may_group_by_points(islice(first, _CELLS_TO_JUDGE))
    parser = NumberParser(decimal, expects_comma=expects_comma)
    quick, careful = _QuickParser(text, columns), _CarefulParser(text, columns, parser)
    for line, n_lines, block in text.blocks(columns.first_line):
        end = columns.end and re.search(rb'\n[" ]*(?i:' + re.escape(columns.end) + b")", b"\n" + block)
        if end:
            block = block[: end.start()]
            n_lines = block.count(b"\n")
        plain = parser.decimal == "point" or (parser.decimal is None and not parser.expects_comma)
        if block and plain and (parsed := quick.parse(block, n_lines)):
            careful.require_no_other_header()
            parser.saw_plain(parsed.numbers)
            yield parsed
        else:
            yield from careful.parse(line, block)
        if end:
            return
    if columns.end:
        raise InputError(
            f"{text.origin} ends before its {columns.end.decode()} line, so it may be cut short. "
            "Fetch it again."
        )


def skipped_headers(lines: Sequence[int]) -> list[Note]:
    places = (f"line {line}" for line in lines)
    return listed("repeated_headers", places, "further header rows skipped", warning=True)


class _QuickParser:
    """polars' parser, for blocks with nothing unusual in them."""

    def __init__(self, text: Text, columns: Columns) -> None:
        self._text, self._columns = text, columns
        self._numbers = [str(column) for column in columns.numbers]
        # Looking for a word for missing slows polars by a quarter, so it is asked to only once one is seen.
        rows = (row for row in text.head if row.line >= columns.first_line)
        spellings = (_MISSING_WORDS.intersection(row.cells[1:]) for row in rows)
        self._missing = min(next(filter(None, spellings), ()), default=None)

    def parse(self, block: bytes, n_lines: int) -> Block | None:
        # polars pads a short row with nulls, which would hide a file that was cut short.
        if count_byte(block, self._text.delimiter) != n_lines * (len(self._columns.header) - 1):
            return None
        frame = self._read(block)
        if frame is None and self._missing != "NA" and b"NA" in block:
            self._missing = "NA"
            frame = self._read(block)
        if frame is None or frame.height != n_lines:
            return None
        texts = [clean_all(frame[str(column)]) for column in self._columns.texts]
        if texts and texts[0].str.contains('^#|"').any():
            return None
        if not self._numbers:
            return Block(texts, np.empty((0, n_lines)))
        return Block(texts, frame[self._numbers].to_numpy(order="fortran").T)

    def _read(self, block: bytes) -> pl.DataFrame | None:
        texts = dict.fromkeys(map(str, range(len(self._columns.header))), pl.String)
        try:
            return pl.read_csv(
                block,
                has_header=False,
                separator=self._text.delimiter,
                schema={**texts, **dict.fromkeys(self._numbers, pl.Float64)},
                null_values=dict.fromkeys(self._numbers, self._missing) if self._missing else None,
            )
        except pl.exceptions.PolarsError:
            return None


class _CarefulParser:
    """Parses row by row, to skip what is no data and to say where a fault lies."""

    def __init__(self, text: Text, columns: Columns, numbers: NumberParser) -> None:
        self._text, self._columns, self._numbers = text, columns, numbers
        self._width = len(columns.header)
        named = [column for column in columns.numbers if columns.header[column]]
        self._needed = 1 + max([*columns.texts, *named], default=0)
        self._other_header: Row | None = None

    def parse(self, line: int, block: bytes) -> Iterator[Block]:
        rows: list[Row] = []
        headers: list[int] = []
        for number, cells in self._text.split(line, block):
            if not "".join(cells).strip() or (cells[0].startswith("#") and not "".join(cells[1:]).strip()):
                continue
            self.require_no_other_header()
            if len(cells) < self._needed or not all(
                is_missing(cell.strip()) for cell in cells[self._width :]
            ):
                raise self._ragged(Row(number, cells))
            row = Row(number, cells + [""] * (self._width - len(cells)))
            if self._is_header(row):
                headers.append(number)
                continue
            rows.append(row)
            if len(rows) * self._width >= _CAREFUL_CELLS:
                yield self._convert(rows, [])
                rows = []
        if rows or headers:
            yield self._convert(rows, headers)

    def require_no_other_header(self) -> None:
        """Call this for each row of data. Those under other names may belong to other samples."""
        if row := self._other_header:
            raise InputError(
                f"{self._text.origin}, line {row.line}: a second header starts with {quote(row.cells[0])} "
                "and names other columns than the first. Save each table as a file of its own."
            )

    def _is_header(self, row: Row) -> bool:
        header, numbers = self._columns.header, self._columns.numbers
        if not numbers or not is_words(row.cells[numbers[0]].strip()):
            return False
        if all(clean(row.cells[column]) == header[column] for column in numbers):
            return True
        if key(row.cells[0]) in ID_HEADERS and all(is_words(clean(row.cells[column])) for column in numbers):
            self._other_header = row
            return True
        return False

    def _ragged(self, row: Row) -> InputError:
        advice = "Mend or remove it."
        if len(row.cells) < self._needed and self._text.lines.in_unended_line:
            # A last line of one cell is as likely a footnote as the start of a row.
            cut = len(row.cells) > 1 and not is_words(row.cells[-1])
            advice = (
                "The file ends inside this row, so it may be cut short."
                if cut
                else "It is the last line: remove it if it is a note, or else check that the file is whole."
            )
        return InputError(
            f"{self._text.origin}, line {row.line}: the row that starts with {quote(row.cells[0])} has "
            f"{len(row.cells)} cells, but the table has {self._width} columns. {advice}"
        )

    def _convert(self, rows: list[Row], header_lines: list[int]) -> Block:
        columns = self._columns

        def where(index: int) -> str:
            row, place = divmod(index, len(columns.numbers))
            column = columns.numbers[place]
            name = quote(columns.header[column])
            return f"{self._text.origin}, line {rows[row].line}, column {column + 1} ({name})"

        numbers = self._numbers.parse(
            [row.cells[column] for row in rows for column in columns.numbers], where
        )
        texts = [pl.Series([row.cells[column] for row in rows], dtype=pl.String) for column in columns.texts]
        values = np.ascontiguousarray(numbers.reshape(len(rows), len(columns.numbers)).T)
        return Block([clean_all(cells) for cells in texts], values, header_lines)
