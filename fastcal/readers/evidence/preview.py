"""The header and first rows of a table, which are all that the evidence may look at."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Self

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.readers.cells import is_missing, is_number
from fastcal.readers.text import Row

# A few numbers among words are names such as chromosome 1. A few words among numbers are bad cells.
_LEAST_SHARE_OF_WORDS = 0.8
_DOUBTFUL_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")


@dataclass(frozen=True)
class Preview:
    """A table's start, as text.

    fetch: gives the first cells of some columns. It is asked only for those in doubt, since a wide
        Parquet file is slow to give them all.
    typed_numbers: columns that a typed source declares to be numbers.
    n_index: how many of the first columns a data frame declares to be its index.
    sheet_columns: the names that the sample sheet gives as columns.
    """

    origin: str
    names: Sequence[str]
    fetch: Callable[[Sequence[int]], list[list[str]]]
    sheet_columns: frozenset[str] = frozenset()
    typed_numbers: frozenset[int] = frozenset()
    n_index: int = 0
    _fetched: dict[int, list[str]] = field(default_factory=dict)

    @classmethod
    def of_rows(
        cls, origin: str, names: Sequence[str], rows: Sequence[Row], sheet_columns: frozenset[str]
    ) -> Self:
        cells = [list(column) for column in zip_longest(*(row.cells for row in rows), fillvalue="")]
        cells += [[""] * len(rows)] * (len(names) - len(cells))
        return cls(origin, names, lambda columns: [cells[column] for column in columns], sheet_columns)

    def cells(self, column: int) -> list[str]:
        if column not in self._fetched:
            self._fetched[column] = self.fetch([column])[0]
        return self._fetched[column]

    def numbers(self, columns: Sequence[int]) -> Floats:
        """(columns, rows), NaN for a cell that is not plainly a number."""
        self._load(columns)
        return np.array([_numbers(self._fetched[column]) for column in columns])

    def is_text(self, column: int) -> bool:
        if column in self.typed_numbers:
            return False
        cells = self.cells(column)
        if len(cells) > 1 and is_number(cells[0]) and is_number(cells[1]):
            return False
        words = [not is_number(cell) for cell in cells if not is_missing(cell)]
        return bool(words) and sum(words) >= _LEAST_SHARE_OF_WORDS * len(words)

    def is_empty(self, column: int) -> bool:
        return not any(self.cells(column))

    def in_sheet(self, column: int) -> bool:
        return self.names[column] in self.sheet_columns

    def _load(self, columns: Sequence[int]) -> None:
        if absent := [column for column in columns if column not in self._fetched]:
            self._fetched.update(zip(absent, self.fetch(absent), strict=True))


def _numbers(cells: Sequence[str]) -> Floats:
    try:
        numbers = np.array(list(map(float, cells)))
    except ValueError:
        numbers = np.array(list(map(_number, cells)))
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _number(cell: str) -> float:
    try:
        return math.nan if _DOUBTFUL_NUMBER.fullmatch(cell) else float(cell.replace(",", "."))
    except ValueError:
        return math.nan
