"""A gene-by-sample Parquet file of any width, written in one row group with little memory.

Further row groups would multiply the footer, which every reader must hold. But Arrow writes a row group from
one table, so that table lies in a mapped scratch file whose pages are let go as the writer passes them.
"""

import io
import mmap
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from fastcal.batch import Floats
from fastcal.files import atomic
from fastcal.store.fits import nullable
from fastcal.store.parts import plain_writer

_RESIDENT_BYTES = 32 << 20


class _Releasing(io.BufferedWriter):
    def __init__(self, path: Path, mapped: mmap.mmap) -> None:
        super().__init__(io.FileIO(path, "w"))
        self._mapped, self._passed = mapped, 0

    def write(self, data: Any) -> int:
        self._passed += len(data)
        if self._passed > _RESIDENT_BYTES and hasattr(mmap, "MADV_DONTNEED"):
            self._mapped.madvise(mmap.MADV_DONTNEED)
            self._passed = 0
        return super().write(data)


def write_wide(genes: pa.Array, samples: Sequence[str], values: Iterable[Floats], path: Path) -> None:
    """`values` gives each sample's column in turn."""
    size, mask_size, null_counts = 8 * len(genes), -(-len(genes) // 64) * 8, []
    with atomic(path) as draft, tempfile.TemporaryFile(dir=path.parent) as scratch:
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
        table = pa.Table.from_arrays([genes, *columns], ["gene", *samples])
        with _Releasing(draft, mapped) as file, plain_writer(file, table.schema) as writer:
            writer.write_table(table)
