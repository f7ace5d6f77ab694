"""Typed columns, from frames and from Parquet and Arrow files, read a few at a time."""

import csv
import io
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.batch import Floats
from fastcal.errors import InputError
from fastcal.readers.lines import MadeLines
from fastcal.readers.table import Source

# A footer of more columns than this is parsed once and kept; smaller files are not held open.
_WORTH_KEEPING_OPEN = 1024
_TEXT_CELLS = 1_000_000


class ArrowSource(Protocol):
    @property
    def origin(self) -> str: ...

    @property
    def schema(self) -> pa.Schema: ...

    def columns(self, fields: Sequence[int]) -> list[pa.ChunkedArray]: ...

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]: ...


@dataclass(frozen=True)
class ArrowFrame:
    origin: str
    table: pa.Table

    @classmethod
    def of(cls, frame: Source, role: str) -> Self:
        pandas = sys.modules.get("pandas")
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        if isinstance(frame, pl.DataFrame):
            return cls(role, frame.to_arrow())
        if pandas is not None and isinstance(frame, pandas.DataFrame):
            return cls(role, _from_pandas(frame))
        if hasattr(frame, "__arrow_c_stream__"):
            return cls(role, pa.table(frame))
        raise InputError(
            f"{role} is of type {type(frame).__name__}. Give a path, a polars or pandas DataFrame, or an "
            "Arrow table."
        )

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

    @cached_property
    def schema(self) -> pa.Schema:
        with self._reader() as reader:
            return reader.schema_arrow if self.container == "parquet" else reader.schema

    def columns(self, fields: Sequence[int]) -> list[pa.ChunkedArray]:
        distinct = sorted(set(fields))
        with self._reader(distinct) as reader:
            if self.container == "arrow":
                table = reader.read_all()
            else:
                table = reader.read([self.schema.field(field).name for field in distinct], use_threads=False)
            _validated(table)
        by_field = dict(zip(distinct, table.columns, strict=True))
        return [by_field[field] for field in fields]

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
        try:
            if self._current_stamp() != self._stamp:
                raise InputError(f"{self.origin} has changed since it was opened. Calibrate again.")
            if self.container == "arrow":
                yield self._open_ipc(fields)
                return
            try:
                reader = self._idle.pop()
            except IndexError:
                reader = pq.ParquetFile(self.path, metadata=self._metadata, pre_buffer=False)
            yield reader
            if reader.metadata.num_columns > _WORTH_KEEPING_OPEN:
                self._metadata = reader.metadata
                self._idle.append(reader)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self.origin} cannot be read as {self.container.title()} ({str(error).strip()}). "
                "It may have been moved, damaged or cut short: restore it or write it again."
            ) from None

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
        for row, array in zip(values, arrays, strict=True):
            row[:] = (
                array if array.type == pa.float64() else array.cast(pa.float64(), safe=False)
            ).to_numpy()
        return values


def is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    return bool(
        types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind) or types.is_null(kind)
    )


def as_texts(array: pa.Array | pa.ChunkedArray) -> list[str]:
    if is_numeric(array.type):
        array = array.cast(pa.float64()) if pa.types.is_floating(array.type) else array
        array = array.cast(pa.string())
    return ["" if cell is None else str(cell).strip() for cell in array.to_pylist()]


def as_lines(source: ArrowSource) -> MadeLines:
    """The source as tab-separated text, for the layouts that only the text readers know."""

    def make() -> Iterator[bytes]:
        yield tab_separated([source.schema.names])
        for batch in source.batches(_TEXT_CELLS // max(len(source.schema), 1) + 1):
            yield tab_separated(list(zip(*map(as_texts, batch.columns), strict=True)))

    return MadeLines(source.origin, make)


def tab_separated(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().replace("\r", " ").encode()


def _validated(table: Any) -> Any:
    # Arrow trusts a file's offsets, so a damaged one would crash the process later.
    table.validate(full=True)
    return table


def _from_pandas(frame: Any) -> pa.Table:
    names, columns = [str(name) for name in frame.columns], [column for _, column in frame.items()]
    # An unnamed index of whole numbers counts rows, unless nothing else could name the genes.
    has_ids = (
        any(column.dtype.kind not in "fiu" for column in columns)
        or type(frame.index).__name__ == "RangeIndex"
    )
    if frame.index.name is not None or frame.index.dtype.kind not in "iu" or not has_ids:
        names, columns = [str(frame.index.name or "id"), *names], [frame.index.to_series(), *columns]
    arrays = []
    for column in columns:
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, TypeError):
            arrays.append(pa.array(column.astype(str)))
    return pa.Table.from_arrays(arrays, names)
