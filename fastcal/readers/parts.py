"""One table that Spark or Dask wrote as a folder of parts, each with some of the rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from fastcal.core.errors import InputError
from fastcal.readers.arrow import ArrowFile, ArrowSource
from fastcal.readers.lines import FileLines, MadeLines
from fastcal.readers.sources import container_of

_PART = re.compile(r"part[-.]\d+.*|\d+\.part")
_BLOCK_BYTES = 16 << 20


def open_parts(origin: str, files: Sequence[Path], encoding: str | None) -> ArrowSource | MadeLines | None:
    """The files as one source, or None unless they are parts of one table. `origin` may be their folder."""
    partitioned = all(_partition(origin, file) for file in files)
    if not partitioned and (len(files) < 2 or not all(_PART.fullmatch(file.name) for file in files)):
        return None
    files = [file for file in files if container_of(file) and file.stat().st_size]
    containers = set(map(container_of, files))
    if containers in ({"parquet"}, {"arrow"}):
        parts = [ArrowFile(file, container_of(file)) for file in files]
        alike = all(part.schema.equals(parts[0].schema) for part in parts)
        labels = [_partition(origin, file) for file in files]
        same_keys = all(own.keys() == labels[0].keys() for own in labels)
        return _ArrowParts(origin, parts, labels) if alike and same_keys else None
    if containers == {"text"} and not partitioned:
        return _text_parts(origin, [FileLines(file, encoding) for file in files])
    return None


def _partition(origin: str, file: Path) -> dict[str, str]:
    """The columns that the folders between `origin` and a part hold, as in sample=s1/part-0.parquet."""
    folders = file.relative_to(origin).parent.parts if file.is_relative_to(origin) else ()
    pairs = (folder.partition("=") for folder in folders)
    return {name: unquote(value) for name, equals, value in pairs if equals}


@dataclass(frozen=True)
class _ArrowParts:
    origin: str
    parts: Sequence[ArrowFile]
    labels: Sequence[dict[str, str]]

    @property
    def kind(self) -> str:
        return self.parts[0].kind

    @property
    def schema(self) -> pa.Schema:
        schema = self.parts[0].schema
        return pa.schema([*schema, *((name, pa.large_string()) for name in self.labels[0])], schema.metadata)

    def columns(self, fields: Sequence[int]) -> list[pa.ChunkedArray]:
        n_stored = len(self.parts[0].schema)
        stored = [field if field < n_stored else 0 for field in fields]
        chunks: list[list[pa.Array]] = [[] for _ in fields]
        for part, labels in zip(self.parts, self.labels, strict=True):
            for field, own, array in zip(fields, chunks, part.columns(stored), strict=True):
                own += array.chunks if field < n_stored else [_repeated(labels, len(array))[field - n_stored]]
        types = self.schema.types
        return [pa.chunked_array(own, types[field]) for field, own in zip(fields, chunks, strict=True)]

    def batches(self, rows: int) -> Iterator[pa.RecordBatch]:
        for part, labels in zip(self.parts, self.labels, strict=True):
            for batch in part.batches(rows):
                yield pa.record_batch([*batch.columns, *_repeated(labels, len(batch))], schema=self.schema)


def _repeated(labels: dict[str, str], count: int) -> list[pa.Array]:
    columns = (pl.repeat(pl.lit(label), count, eager=True) for label in labels.values())
    return [column.to_arrow().cast(pa.large_string()) for column in columns]


def _text_parts(origin: str, parts: Sequence[FileLines]) -> MadeLines | None:
    headers = [next(part.blocks(1 << 16), b"").partition(b"\n")[0] for part in parts]
    if len(set(headers)) > 1:
        if (parts[0].path.parent / "_SUCCESS").exists():
            raise InputError(
                f"{origin} holds parts of one table that do not start with one header. Write it again with "
                "a header in each part, or as Parquet."
            )
        return None

    def make() -> Iterator[bytes]:
        yield headers[0] + b"\n"
        for part in parts:
            for place, block in enumerate(part.blocks(_BLOCK_BYTES)):
                yield block.partition(b"\n")[2] if place == 0 else block

    return MadeLines(origin, make, parts[0].notes)
