"""A short way through Parquet files of uncompressed doubles, as fastcal itself writes its wide tables.

pyarrow makes each column an array with a bitmap of its nulls, which must then be copied and blanked. That
takes several times as long as reading the bytes, as the row `plain_pages` of the benchmark shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO, FileIO
from typing import Self

import numpy as np

from fastcal.core.arrow import columns_at_once
from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.threads import spans
from fastcal.kernels.plain_pages import decode_columns
from fastcal.kernels.thrift import Bytes, integers, path_of

# In the footer: each column's repetition and children, each row group's rows, and for each of its columns
# the type, codec, start and size.
_REPETITION, _CHILDREN, _N_ROWS = path_of(2, 3), path_of(2, 5), path_of(4, 3)
_CHUNK = [path_of(4, 1, 3, field) for field in (1, 4, 9, 7)]
_DOUBLE, _UNCOMPRESSED, _OPTIONAL = 5, 0, 1
# The footer's length and the file's mark follow the footer.
_TAIL_BYTES = 8


@dataclass(frozen=True)
class PlainColumns:
    """Where a file's columns lie.

    bounds: the first row of each row group, and at last the number of rows.
    is_plain, is_nullable: (columns,).
    starts, sizes: (row groups, columns), in bytes.
    """

    bounds: Integers
    is_plain: Booleans
    is_nullable: Booleans
    starts: Integers
    sizes: Integers

    @classmethod
    def of(cls, file: FileIO | BytesIO) -> Self | None:
        """pyarrow gives these places too, but a damaged footer can then abort the process."""
        end = file.seek(-_TAIL_BYTES, 2)
        footer = np.empty(min(int.from_bytes(file.read(4), "little"), end), np.uint8)
        _fill(footer, file, end - len(footer))
        # An integer takes two bytes at least, unless it is in a list.
        paths, values = np.empty((2, len(footer) // 2), np.int64)
        count, _ = integers(footer, paths, values)
        repetitions, children, n_rows, *chunks = (
            values[:count][paths[:count] == path] for path in (_REPETITION, _CHILDREN, _N_ROWS, *_CHUNK)
        )
        # Only the root has children where no column is nested.
        if np.count_nonzero(children) != 1 or not 0 < children[0] <= len(repetitions) or not len(n_rows):
            return None
        if (n_rows <= 0).any() or any(len(own) != len(n_rows) * children[0] for own in chunks):
            return None
        types, codecs, starts, sizes = (own.reshape(len(n_rows), -1) for own in chunks)
        is_plain = (types == _DOUBLE) & (codecs == _UNCOMPRESSED)
        is_plain &= (starts > 0) & (sizes > 0) & (starts + sizes <= end)
        repetitions = repetitions[-children[0] :]
        is_plain &= repetitions <= _OPTIONAL
        return cls(
            np.append(0, n_rows.cumsum()), is_plain.all(axis=0), repetitions == _OPTIONAL, starts, sizes
        )

    def read(self, file: FileIO | BytesIO, columns: Sequence[int], n_rows: int) -> Floats | None:
        """(columns, rows), or None if a column is written in any other way."""
        wanted = np.array(columns, np.int64)
        if (
            self.bounds[-1] != n_rows
            or (wanted >= len(self.is_plain)).any()
            or not self.is_plain[wanted].all()
        ):
            return None
        values, is_nullable = np.empty((len(wanted), n_rows)), self.is_nullable[wanted]
        for group, size in enumerate(np.diff(self.bounds).tolist()):
            starts, sizes = self.starts[group, wanted], self.sizes[group, wanted]
            for span in spans(len(wanted), columns_at_once(size)):
                content, rows = _stretches(file, starts[span], sizes[span]), self.bounds[group : group + 2]
                if not decode_columns(content, sizes[span].cumsum(), is_nullable[span], values[span], rows):
                    return None
        return values


def _stretches(file: FileIO | BytesIO, starts: Integers, sizes: Integers) -> Bytes:
    """The bytes at those places, one after the other. Neighbours are read together."""
    joined: list[list[int]] = []
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        if joined and sum(joined[-1]) == start:
            joined[-1][1] += size
        else:
            joined.append([start, size])
    content, filled = np.empty(sum(size for _, size in joined), np.uint8), 0
    for start, size in joined:
        _fill(content[filled : filled + size], file, start)
        filled += size
    return content


def _fill(content: Bytes, file: FileIO | BytesIO, start: int) -> None:
    file.seek(start)
    while len(content):
        if not (size := file.readinto(content.data)):
            raise OSError("it ends too soon")
        content = content[size:]
