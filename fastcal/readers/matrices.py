"""Values parsed row by row, kept so that they can be read back column by column."""

import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.readers.table import Matrix

_MEMORY_BYTES = 32 << 20


@dataclass(frozen=True)
class InMemory:
    """`values` is (columns, rows)."""

    values: Floats

    def read(self, columns: Sequence[int]) -> Floats:
        return self.values[list(columns)]


class Scratch:
    """Holds arrays in memory up to a budget, then in a nameless file in `folder`, if one is given."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._held = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    @property
    def is_on_disk(self) -> bool:
        return self._folder is not None

    def keep(self, values: Floats) -> Matrix:
        """`values` (columns, rows) must not be shared with the caller."""
        values = np.ascontiguousarray(values, np.float64)
        self._held += values.nbytes
        if self._folder is None or self._held <= _MEMORY_BYTES or not values.size:
            return InMemory(values)
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            self._file.write(values.data)
        return _Spilled(self, offset, values.shape[1])

    def fill(self, offset: int, values: Floats) -> None:
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(values.data)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class _Spilled:
    scratch: Scratch
    offset: int
    n_rows: int

    def read(self, columns: Sequence[int]) -> Floats:
        values = np.empty((len(columns), self.n_rows))
        starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1).tolist()
        for start, stop in zip(starts, [*starts[1:], len(columns)], strict=False):
            self.scratch.fill(self.offset + 8 * self.n_rows * int(columns[start]), values[start:stop])
        return values


@dataclass(frozen=True)
class Stacked:
    """Blocks of rows, one under the other."""

    blocks: Sequence[Matrix]

    def read(self, columns: Sequence[int]) -> Floats:
        if len(self.blocks) == 1:
            return self.blocks[0].read(columns)
        return np.hstack([_view(block, columns) for block in self.blocks])


def _view(matrix: Matrix, columns: Sequence[int]) -> Floats:
    """Some columns, not copied if they lie side by side in memory."""
    if isinstance(matrix, InMemory) and isinstance(columns, range) and columns.step == 1:
        return matrix.values[columns.start : columns.stop]
    return matrix.read(columns)


@dataclass(frozen=True)
class Piece:
    """Some columns of a wider matrix. `rows` places its rows there, unless they are the same."""

    matrix: Matrix
    n_columns: int
    rows: Integers | None = None


class SideBySide:
    """Pieces of columns, one beside the other."""

    def __init__(self, pieces: Sequence[Piece], n_rows: int) -> None:
        self.pieces, self.n_rows = pieces, n_rows
        self._starts = np.cumsum([0, *(piece.n_columns for piece in pieces)])

    def read(self, columns: Sequence[int]) -> Floats:
        wanted = np.asarray(columns, np.int64)
        owners = np.searchsorted(self._starts, wanted, side="right") - 1
        values: Floats | None = None
        for owner in sorted(set(owners.tolist())):
            piece, places = self.pieces[owner], np.flatnonzero(owners == owner)
            part: Floats = piece.matrix.read((wanted[places] - self._starts[owner]).tolist())
            if piece.rows is None and len(places) == len(wanted):
                return part
            if values is None:
                values = np.full((len(wanted), self.n_rows), np.nan)
            values[places if piece.rows is None else np.ix_(places, piece.rows)] = part
        return np.empty((0, self.n_rows)) if values is None else values
