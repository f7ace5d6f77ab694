"""Typed columns, from frames and from Parquet and Arrow files, read a few at a time."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.core.arrow import copy_into
from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote

# A file of more columns than this is read many times, so it is held open.
_WIDE = 128


class ArrowSource(Protocol):
    @property
    def origin(self) -> str: ...

    @property
    def kind(self) -> str: ...

    @property
    def schema(self) -> pa.Schema: ...

    def columns(self, fields: Sequence[int]) -> Iterable[pa.ChunkedArray]: ...

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]: ...


@dataclass(frozen=True)
class ArrowFrame:
    origin: str
    table: pa.Table
    kind: str = "data frame"

    @property
    def schema(self) -> pa.Schema:
        return self.table.schema

    def columns(self, fields: Sequence[int]) -> list[pa.ChunkedArray]:
        return [self.table.column(field) for field in fields]

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]:
        yield from self.table.to_batches(rows)


class ArrowFile:
    """A Parquet or Arrow IPC file, which several threads may read at once."""

    def __init__(self, path: Path, container: str) -> None:
        self.origin, self.path, self.container = str(path), path.absolute(), container
        self._idle: deque[pq.ParquetFile] = deque()
        self._metadata = None
        self._stamp = self._current_stamp()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": deque(), "_metadata": None}

    @property
    def kind(self) -> str:
        return self.container.title()

    @cached_property
    def schema(self) -> pa.Schema:
        with self._reader() as reader:
            return reader.schema_arrow if self.container == "parquet" else reader.schema

    def columns(self, fields: Sequence[int]) -> Iterator[pa.ChunkedArray]:
        """Parquet's come one at a time, so that each is still in the processor's cache when it is used."""
        distinct = sorted(set(fields))
        with self._reader(distinct) as reader:
            if self.container == "arrow":
                by_field = dict(zip(distinct, _validated(reader.read_all()).columns, strict=True))
                yield from (by_field[field] for field in fields)
                return
            n_rows = reader.metadata.num_rows
            for field in fields:
                column = _validated(reader.reader.read_column(field))
                if len(column) != n_rows:
                    raise pa.ArrowInvalid(f"a column has {len(column):,} of the {n_rows:,} rows")
                yield column

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]:
        with self._reader() as reader:
            if self.container == "arrow":
                yield from _validated(reader.read_all()).to_batches(rows)
            else:
                yield from map(_validated, reader.iter_batches(rows, use_threads=False))

    def _current_stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def _reader(self, fields: Sequence[int] = ()) -> Iterator[Any]:
        """Any reading of the file, which must still be the one that was opened."""
        try:
            if self._current_stamp() != self._stamp:
                raise InputError(f"{self.origin} has changed since it was opened. Calibrate again.")
            if self.container == "arrow":
                yield self._open_ipc(fields)
                return
            try:
                reader = self._idle.pop()
            except IndexError:
                reader = pq.ParquetFile(
                    self.path, metadata=self._metadata, pre_buffer=False, page_checksum_verification=True
                )
            yield reader
            if reader.metadata.num_columns > _WIDE:
                self._metadata = reader.metadata
                self._idle.append(reader)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: Exception) -> InputError:
        if isinstance(error, FileNotFoundError):
            return InputError(f"{self.origin} has been moved or deleted since it was opened. Restore it.")
        with suppress(OSError), self.path.open("rb") as file:
            # Both kinds of file end with the mark that they start with. An Arrow stream has none.
            mark = b"PAR1" if self.container == "parquet" else b"ARROW1"
            starts_with_mark = file.read(len(mark)) == mark
            file.seek(-len(mark), 2)
            if starts_with_mark and file.read() != mark:
                return InputError(
                    f"{self.origin} lacks the end of a {self.kind} file, so it may be cut short. "
                    "Restore it or write it again."
                )
        return InputError(
            f"{self.origin} cannot be read as {self.kind} ({quote(str(error).strip(), 200)}). Restore it or "
            "write it again."
        )

    def _open_ipc(self, fields: Sequence[int]) -> Any:
        # Mapped anew for each read, so that pages already used do not count as this process's memory.
        source = pa.memory_map(str(self.path))
        opener = pa.ipc.open_file if source.read_at(6, 0) == b"ARROW1" else pa.ipc.open_stream
        return opener(source, options=pa.ipc.IpcReadOptions(included_fields=list(fields), use_threads=False))


@dataclass(frozen=True)
class ArrowMatrix:
    """The numeric `fields` of a source."""

    source: ArrowSource
    fields: Sequence[int]
    n_rows: int

    def read(self, columns: Sequence[int]) -> Floats:
        values = np.empty((len(columns), self.n_rows))
        arrays = self.source.columns([self.fields[column] for column in columns])
        for place, array in enumerate(arrays):
            is_plain = pa.types.is_floating(array.type) or pa.types.is_integer(array.type)
            copy_into(values[place], array if is_plain else array.cast(pa.float64(), safe=False))
        return values


def is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    return bool(
        types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind) or types.is_null(kind)
    )


def as_texts(array: pa.Array | pa.ChunkedArray) -> list[str]:
    if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
        return [cell.strip() if cell else "" for cell in array.to_pylist()]
    if is_numeric(array.type):
        array = array.cast(pa.float64()) if pa.types.is_floating(array.type) else array
        array = array.cast(pa.string())
    return [_as_text(cell) for cell in array.to_pylist()]


def _as_text(cell: object) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else "" if cell is None else str(cell)
    return text.strip()


def _validated(table: Any) -> Any:
    # Arrow trusts a file's offsets, so a damaged one would crash the process later.
    table.validate(full=True)
    return table
