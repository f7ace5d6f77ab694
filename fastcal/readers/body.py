"""The rows under a header, parsed block by block so that memory stays bounded."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcal.batch import Floats
from fastcal.errors import InputError, quote
from fastcal.readers.cells import NumberParser, clean
from fastcal.readers.text import Text, count_byte

_CAREFUL_CELLS = 200_000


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
    """Some rows: a list for each text column, and (number columns, rows)."""

    texts: list[list[str]]
    numbers: Floats


def read_blocks(text: Text, columns: Columns, decimal: str | None) -> Iterator[Block]:
    parser = NumberParser(decimal, expects_comma=text.delimiter == ";")
    for line, n_lines, block in text.blocks(columns.first_line):
        end = columns.end and re.search(rb'\n[" ]*' + re.escape(columns.end), b"\n" + block.lower())
        if end:
            block = block[: end.start()]
            n_lines = block.count(b"\n")
        plain = parser.decimal == "point" or (parser.decimal is None and not parser.expects_comma)
        if block and plain and (parsed := _parse_clean(text, columns, block, n_lines)):
            parser.saw_plain(parsed.numbers)
            yield parsed
        else:
            yield from _parse_carefully(text, columns, line, block, parser)
        if end:
            return
    if columns.end:
        raise InputError(
            f"{text.origin} ends before its {columns.end.decode()} line: it is cut short. Fetch it again."
        )


def _parse_clean(text: Text, columns: Columns, block: bytes, n_lines: int) -> Block | None:
    """polars' parser, for blocks with nothing unusual in them."""
    width = len(columns.header)
    # polars pads a short row with nulls, which would hide a file that was cut short.
    if count_byte(block, text.delimiter) != n_lines * (width - 1):
        return None
    schema: dict[str, type[pl.DataType]] = {str(column): pl.String for column in range(width)}
    numbers = [str(column) for column in columns.numbers]
    schema.update(dict.fromkeys(numbers, pl.Float64))
    with suppress(pl.exceptions.PolarsError):
        frame = pl.read_csv(
            block,
            has_header=False,
            separator=text.delimiter,
            schema=schema,
            null_values=dict.fromkeys(numbers, "NA"),
        )
        texts = [list(map(clean, frame[str(column)].fill_null(""))) for column in columns.texts]
        if frame.height == n_lines and not any('"' in cell or cell.startswith("#") for cell in texts[0]):
            return Block(texts, frame[numbers].to_numpy(order="fortran").T)
    return None


def _parse_carefully(
    text: Text, columns: Columns, line: int, block: bytes, parser: NumberParser
) -> Iterator[Block]:
    width = len(columns.header)
    needed = 1 + max(
        column
        for column in (*columns.texts, *columns.numbers)
        if columns.header[column] or column in columns.texts
    )
    rows: list[list[str]] = []
    lines: list[int] = []
    for number, cells in text.split(line, block):
        if not "".join(cells).strip() or (cells[0].startswith("#") and not "".join(cells[1:]).strip()):
            continue
        if len(cells) < needed or "".join(cells[width:]).strip():
            raise InputError(
                f"{text.origin}, line {number}: the row that starts with {quote(cells[0])} has {len(cells)} "
                f"cells, but the table has {width} columns. Mend or remove it; if it is the last, the file "
                "may be cut short."
            )
        rows.append(cells + [""] * (width - len(cells)))
        lines.append(number)
        if len(rows) * width >= _CAREFUL_CELLS:
            yield _convert(text, columns, rows, lines, parser)
            rows, lines = [], []
    if rows:
        yield _convert(text, columns, rows, lines, parser)


def _convert(
    text: Text, columns: Columns, rows: list[list[str]], lines: list[int], parser: NumberParser
) -> Block:
    def where(index: int) -> str:
        row, place = divmod(index, len(columns.numbers))
        column = columns.numbers[place]
        return f"{text.origin}, line {lines[row]}, column {column + 1} ({quote(columns.header[column])})"

    numbers = parser.parse([row[column] for row in rows for column in columns.numbers], where)
    texts = [[clean(row[column]) for row in rows] for column in columns.texts]
    return Block(texts, np.ascontiguousarray(numbers.reshape(len(rows), -1).T))
