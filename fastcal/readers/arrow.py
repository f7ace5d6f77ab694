"""Typed columns, from frames and from Parquet and Arrow files, read a few at a time."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.core.arrow import as_matrix, columns_at_once
from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.threads import spans

if TYPE_CHECKING:
    from fastcal.readers.plain_pages import PlainColumns

# A file of more columns than this is read many times, so it is held open.
_WIDE = 128
# Fewer values are read in less time than it takes to load the kernels for plain pages, or to compile them.
_LARGE = 1 << 23
# pyarrow takes as long to begin a column as to read this many values.
_COLUMN_COST = 5000
_PARQUET_OPTIONS = {"pre_buffer": False, "page_checksum_verification": True, "arrow_extensions_enabled": True}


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
        self._idle: deque[pq.ParquetReader] = deque()
        self._metadata = None
        self._stamp = self._current_stamp()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": deque(), "_metadata": None}

    @property
    def kind(self) -> str:
        return self.container.title()

    def is_unchanged(self) -> bool:
        """Whether the file is still as it was opened."""
        return self._current_stamp() == self._stamp

    @cached_property
    def schema(self) -> pa.Schema:
        with self._reader() as reader:
            schema = reader.schema_arrow if self.container == "parquet" else reader.schema
            # Names are decoded only when they are asked for, and damaged ones must fail here.
            _ = schema.names
            return schema

    def columns(self, fields: Sequence[int]) -> Iterator[pa.ChunkedArray]:
        """Parquet's are read a few at a time, so that they are still in the processor's cache when used."""
        with self._reader(fields) as reader:
            if self.container == "arrow":
                yield from _in_order(_validated(reader.read_all()).columns, fields)
                return
            n_rows = reader.metadata.num_rows
            for span in spans(len(fields), columns_at_once(n_rows)):
                distinct = sorted(set(fields[span]))
                # Only `read_column` counts a nested field as one.
                if reader.metadata.num_columns == len(self.schema):
                    columns = _validated(reader.read_all(distinct, use_threads=False)).columns
                else:
                    columns = [_validated(reader.read_column(field)) for field in distinct]
                for column in _in_order(columns, fields[span]):
                    if len(column) != n_rows:
                        raise pa.ArrowInvalid(f"a column has {len(column):,} of the {n_rows:,} rows")
                    yield column

    def plain_numbers(self, fields: Sequence[int], n_rows: int) -> Floats | None:
        """(fields, rows), if the file has them in plain pages."""
        if self.container != "parquet":
            return None
        with self._unchanged(), self.path.open("rb", buffering=0) as file:
            return self._plain.read(file, fields, n_rows) if self._plain else None

    @cached_property
    def _plain(self) -> "PlainColumns | None":
        # Imported late: a small table needs no compiler.
        from fastcal.readers.plain_pages import PlainColumns

        with self.path.open("rb", buffering=0) as file:
            return PlainColumns.of(file)

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]:
        with self._reader() as reader:
            if self.container == "arrow":
                yield from _validated(reader.read_all()).to_batches(rows)
            else:
                groups = range(reader.num_row_groups)
                yield from map(_validated, reader.iter_batches(rows, groups, use_threads=False))

    def _current_stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Any reading of the file, which must still be the one that was opened."""
        try:
            if not self.is_unchanged():
                raise InputError(f"{self.origin} has changed since it was opened. Calibrate again.")
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._unreadable(error) from None

    @contextmanager
    def _reader(self, fields: Sequence[int] = ()) -> Iterator[Any]:
        with self._unchanged():
            if self.container == "arrow":
                yield self._open_ipc(fields)
                return
            try:
                reader = self._idle.pop()
            except IndexError:
                # `ParquetFile` would first index every column's name, in Python.
                reader = pq.ParquetReader()
                reader.open(self.path, metadata=self._metadata, **_PARQUET_OPTIONS)
            yield reader
            if reader.metadata.num_columns > _WIDE:
                self._metadata = reader.metadata
                self._idle.append(reader)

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
        return opener(
            source, options=pa.ipc.IpcReadOptions(included_fields=sorted(set(fields)), use_threads=False)
        )


@dataclass(frozen=True)
class ArrowMatrix:
    """The numeric `fields` of a source."""

    source: ArrowSource
    fields: Sequence[int]
    n_rows: int

    def read(self, columns: Sequence[int]) -> Floats:
        fields, source = [self.fields[column] for column in columns], self.source
        values = None
        if isinstance(source, ArrowFile) and is_large(len(self.fields), self.n_rows):
            values = source.plain_numbers(fields, self.n_rows)
        return as_matrix(source.columns(fields), (len(fields), self.n_rows)) if values is None else values


def is_large(n_columns: int, n_rows: int) -> bool:
    """Whether a table repays the reading of its plain pages without pyarrow."""
    return n_columns * (n_rows + _COLUMN_COST) >= _LARGE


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


def _in_order(columns: Sequence[pa.ChunkedArray], fields: Sequence[int]) -> list[pa.ChunkedArray]:
    """`columns` are the distinct `fields`, in the file's order."""
    by_field = dict(zip(sorted(set(fields)), columns, strict=True))
    return [by_field[field] for field in fields]


def _validated(table: Any) -> Any:
    # Arrow trusts a file's offsets, so a damaged one would crash the process later.
    table.validate(full=True)
    return table
