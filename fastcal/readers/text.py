"""A delimited text: its first rows for telling the format, and all of them on demand."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from fastcal.core.errors import InputError
from fastcal.readers import limits
from fastcal.readers.cells import clean, is_number
from fastcal.readers.lines import Lines, empty_error
from fastcal.readers.table import DELIMITERS, ReadOptions

# Large enough for polars to parse at full speed, and small beside the memory that a run may take.
_BLOCK_BYTES = 16 << 20
_HEAD_BYTES = 256 << 10
# The head has the least number of rows if they are wide, and the most if they are narrow.
_HEAD_LINES = (12, 300)
_HEAD_CELLS = 20_000
# A quote that opens a cell, and meets both a tab and a line's end before it closes. Tools that quote nothing
# write such descriptions, and the quote would swallow the rows up to the next one.
_STRAY_QUOTE = re.compile(r'"(?<![^\t\n]")(?=[^"\t\n]+(?:\t[^"\n]*\n|\n[^"\t\n]*\t))')


class Row(NamedTuple):
    """A row that is not blank. Cells are stripped, and the empty ones at its end are gone."""

    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def may_name_fields(self) -> bool:
        """False for most rows of data, which saves searching them for a format's column names."""
        return not is_number(self.cell(1))


@dataclass(frozen=True)
class Text:
    lines: Lines
    delimiter: str
    head: list[Row]

    @classmethod
    def open(cls, lines: Lines, options: ReadOptions) -> Self:
        first = _first_lines(lines.blocks(_HEAD_BYTES))
        if not first:
            raise empty_error(lines.origin)
        delimiter = DELIMITERS[options.delimiter] if options.delimiter else _delimiter(first)
        return cls(lines, delimiter, []).from_line(1)

    @property
    def origin(self) -> str:
        return self.lines.origin

    def from_line(self, line: int) -> Self:
        """The same text, with the head taken from `line` on."""
        head, cells = [], 0
        for row in islice(self.rows(line), _HEAD_LINES[1]):
            head.append(row)
            cells += len(row.cells)
            if len(head) >= _HEAD_LINES[0] and cells > _HEAD_CELLS:
                break
        return replace(self, head=head)

    def below(self, row: Row) -> list[Row]:
        """The rows of the head after this one."""
        return [later for later in self.head if later.line > row.line]

    def search(self, pattern: bytes, first_line: int = 1) -> re.Match[bytes] | None:
        """The first match anywhere in the text."""
        return next(filter(None, (re.search(pattern, block) for *_, block in self.blocks(first_line))), None)

    def blocks(self, first_line: int, size: int = _BLOCK_BYTES) -> Iterator[tuple[int, int, bytes]]:
        """Blocks from `first_line` on, each with its first line's number and its count of lines."""
        line = 1
        for block in self.lines.blocks(size):
            start = 0
            while line < first_line and start < len(block):
                start, line = block.index(b"\n", start) + 1, line + 1
            if start < len(block):
                block = block[start:]
                count = count_byte(block, "\n")
                yield line, count, block
                line += count

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        for line, _, block in self.blocks(first_line, _HEAD_BYTES):
            tidy = clean if b"'" in block else str.strip
            for number, cells in self.split(line, block):
                cells = list(map(tidy, cells))
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(number, cells)

    def split(self, line: int, block: bytes) -> Iterator[tuple[int, list[str]]]:
        """A block's rows as written, each with the line that it starts on."""
        if not block.strip():
            return
        if len(block) > limits.MAX_COLUMNS and _has_long_line(block):
            limits.check_columns(
                self.origin, max(row.count(self.delimiter.encode()) for row in block.splitlines()) + 1
            )
        text = block.decode()
        if self.delimiter == "\t" and '"' in text:
            text = _STRAY_QUOTE.sub("", text)
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        start = line
        try:
            for cells in reader:
                if reader.line_num > start - line + 1 and any(cell.endswith("\n") for cell in cells[-1:]):
                    raise csv.Error("a quote is never closed")
                yield start, cells
                start = line + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.origin}, line {start}: the row cannot be split into cells ({error}). "
                "Check its quotes and its delimiter."
            ) from None


def count_byte(block: bytes, character: str) -> int:
    # Several times faster than bytes.count, and in pieces that stay in the cache.
    codes, step = np.frombuffer(block, np.uint8), 1 << 18
    return sum(
        int(np.count_nonzero(codes[at : at + step] == ord(character))) for at in range(0, len(codes), step)
    )


def _has_long_line(block: bytes) -> bool:
    """Whether a line may be long enough to hold too many columns."""
    step = limits.MAX_COLUMNS // 2
    return any(block.find(b"\n", start, start + step) < 0 for start in range(0, len(block) - step, step))


def _first_lines(blocks: Iterator[bytes]) -> list[str]:
    lines: list[str] = []
    for block in filter(bytes.strip, blocks):
        lines += [line[:2000] for line in block.decode().split("\n") if line.strip()]
        if len(lines) >= _HEAD_LINES[0]:
            break
    return lines[: _HEAD_LINES[1]]


def _delimiter(lines: list[str]) -> str:
    lines = [line for line in lines if not line.startswith(("#", "*"))] or lines
    # Titles come first and may hold anything, so the later lines decide.
    later = lines[len(lines) // 2 :]

    def splits(delimiter: str) -> bool:
        return sum(delimiter in line for line in later) >= len(later) / 3

    def evidence(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter)) for line in lines]
        return sum(is_number(cell.strip()) for row in rows[len(rows) // 2 :][:30] for cell in row), sum(
            len(row) > 1 for row in rows
        )

    if splits("\t"):
        return "\t"
    if splits(";") and splits(","):
        semicolon, comma = evidence(";"), evidence(",")
        return ";" if semicolon[0] >= max(comma[0], 1) or semicolon >= comma else ","
    return next((delimiter for delimiter in ";, " if splits(delimiter)), "\t")
