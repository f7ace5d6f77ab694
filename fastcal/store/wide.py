"""A gene-by-sample file of any width, written with little memory from one sample's column after another.

The values first go to a scratch file beside the output. Parquet and Arrow are then written as one row group,
since further ones would multiply the footer, which every reader must hold. Arrow writes a row group from one
table, so that table is the mapped scratch file, whose pages are let go as the writer passes them. Text runs
gene by gene, so it reads the scratch file across.
"""

import io
import mmap
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import polars as pl
import pyarrow as pa

from fastcal.core.arrow import nullable
from fastcal.core.chunk import Floats
from fastcal.core.files import atomic
from fastcal.core.parquet import plain_writer
from fastcal.core.progress import track
from fastcal.core.threads import spans
from fastcal.store.export import MISSING, as_text, open_text, separator_of

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# Both keep what is held to a few tens of megabytes, in pieces large enough for the disk.
_RESIDENT_BYTES = 32 << 20
_CELLS_AT_ONCE = 1_000_000


def write_wide(genes: pa.Array, samples: Sequence[str], values: Iterable[Floats], path: Path) -> None:
    """`values` gives each sample's column in turn. The suffix of `path` picks the format."""
    with atomic(path) as draft, tempfile.TemporaryFile(dir=path.parent) as scratch:
        if separator := separator_of(path):
            with open_text(path, draft, ["gene", *samples]) as file:
                for span, rows in _across(values, len(genes), len(samples), scratch):
                    file.writelines(_lines(genes[span], rows, separator))
        else:
            table, mapped = _mapped_table(genes, samples, values, scratch)
            new_writer = plain_writer if path.suffix.lower() == ".parquet" else pa.ipc.new_file
            with _Releasing(draft, mapped) as file, new_writer(file, table.schema) as writer:
                writer.write_table(table)


class _Releasing(io.BufferedWriter):
    def __init__(self, path: Path, mapped: mmap.mmap) -> None:
        super().__init__(io.FileIO(path, "w"))
        self._mapped, self._passed = mapped, 0

    def write(self, data: "ReadableBuffer") -> int:
        written = super().write(data)
        self._passed += written
        if self._passed > _RESIDENT_BYTES and hasattr(mmap, "MADV_DONTNEED"):
            self._mapped.madvise(mmap.MADV_DONTNEED)
            self._passed = 0
        return written


def _mapped_table(
    genes: pa.Array, samples: Sequence[str], values: Iterable[Floats], scratch: IO[bytes]
) -> tuple[pa.Table, mmap.mmap]:
    size, mask_size, null_counts = 8 * len(genes), -(-len(genes) // 64) * 8, []
    for column in map(nullable, values):
        mask, numbers = column.buffers()
        scratch.writelines([numbers, mask.to_pybytes().ljust(mask_size, b"\0")])
        null_counts.append(column.null_count)
    scratch.flush()
    mapped = mmap.mmap(scratch.fileno(), 0, access=mmap.ACCESS_READ)
    memory, starts = pa.py_buffer(mapped), range(0, len(mapped), size + mask_size)
    columns = [
        pa.Array.from_buffers(
            pa.float64(),
            len(genes),
            [memory.slice(start + size, mask_size), memory.slice(start, size)],
            nulls,
        )
        for start, nulls in zip(starts, null_counts, strict=True)
    ]
    return pa.Table.from_arrays([genes, *columns], ["gene", *samples]), mapped


def _across(
    columns: Iterable[Floats], n_genes: int, n_samples: int, scratch: IO[bytes]
) -> Iterator[tuple[slice, Floats]]:
    """The same values as (some genes, all samples)."""
    blocks, remaining = spans(n_samples, _CELLS_AT_ONCE // n_genes + 1), iter(columns)
    for block in blocks:
        own = list(islice(remaining, block.stop - block.start))
        scratch.write(np.ascontiguousarray(np.array(own, np.float64).T).data)
    height = _CELLS_AT_ONCE // n_samples + 1
    for genes in track(spans(n_genes, height), "Writing", n_genes, "genes", each=height):
        rows = np.empty((genes.stop - genes.start, n_samples))
        for block in blocks:
            width = block.stop - block.start
            scratch.seek(rows.itemsize * (block.start * n_genes + genes.start * width))
            rows[:, block] = np.frombuffer(scratch.read(rows[:, block].nbytes)).reshape(-1, width)
        yield genes, rows


def _lines(genes: pa.Array, rows: Floats, separator: str) -> Iterator[bytes]:
    # polars is slow with thousands of columns, so it formats one long column, which is then cut into rows.
    column = pl.DataFrame(pl.Series(rows.ravel(), nan_to_null=True))
    column.write_csv(numbers := io.BytesIO(), include_header=False, null_value=MISSING)
    text = np.frombuffer(numbers.getbuffer(), np.uint8)
    breaks = np.flatnonzero(text == ord("\n")).reshape(rows.shape)
    text[breaks[:, :-1]] = ord(separator)
    lines = np.split(text, breaks[:-1, -1] + 1)
    for name, line in zip(_names(genes, separator), lines, strict=True):
        yield name + line.tobytes()


def _names(genes: pa.Array, separator: str) -> list[bytes]:
    """Each gene as the start of a line: quoted and defused as any text is, and followed by the separator."""
    lines = as_text(pa.table({"gene": genes}), separator).splitlines()
    if len(lines) != len(genes):  # A name holds a line break.
        lines = [as_text(pa.table({"gene": [gene]}), separator)[:-1] for gene in genes]
    return [line + separator.encode() for line in lines]
