"""A short way to the numbers of a Parquet file that is neither compressed nor dictionary-encoded.

pyarrow copies such a column three times before it is a row of a batch. This copies it once. It only ever
declines: whatever is unusual or damaged is left for pyarrow to read or to explain.
"""

from dataclasses import dataclass
from io import FileIO
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.plain_pages import fill_from_pages
from fastcal.kernels.thrift import integers, path_of

# By the number that Parquet has for it, each type in Arrow and as an empty array.
NUMBER_TYPES: dict[int, tuple[pa.DataType, NDArray[Any]]] = {
    1: (pa.int32(), np.empty(0, "<i4")),
    2: (pa.int64(), np.empty(0, "<i8")),
    4: (pa.float32(), np.empty(0, "<f4")),
    5: (pa.float64(), np.empty(0, "<f8")),
}
# In the footer: a row group's rows, and the type, codec, start and size of each of its columns.
_N_ROWS = path_of(4, 3)
_CHUNK = [path_of(4, 1, 3, field) for field in (1, 4, 9, 7)]
_UNCOMPRESSED = 0
# The footer's length and the file's mark follow the footer.
_TAIL_BYTES = 8


@dataclass(frozen=True)
class PlainColumns:
    """Where a file's plain numbers lie.

    ends: (row groups,), the row after each.
    types: (fields,), the number of each one's type, or -1 for a field that is not stored plain.
    starts, sizes: (fields, row groups), in bytes.
    """

    schema: pa.Schema
    ends: list[int]
    types: Integers
    starts: Integers
    sizes: Integers

    @classmethod
    def of(cls, file: FileIO, schema: pa.Schema) -> Self | None:
        """pyarrow gives these places too, but a damaged footer can then abort the process."""
        end = file.seek(-_TAIL_BYTES, 2)
        size = min(int.from_bytes(file.read(4), "little"), end)
        paths, values = np.empty(size, np.int64), np.empty(size, np.int64)
        count, _ = integers(_read(file, end - size, size), paths, values)
        n_rows, *chunks = (values[:count][paths[:count] == path] for path in (_N_ROWS, *_CHUNK))
        if not len(n_rows) or any(len(own) != len(n_rows) * len(schema) for own in chunks):
            return None
        types, codecs, starts, sizes = (own.reshape(len(n_rows), -1).T for own in chunks)
        is_plain = (codecs == _UNCOMPRESSED) & (starts > 0) & (sizes > 0) & (starts + sizes <= end)
        is_plain &= (n_rows > 0) & (types == types[:, :1])
        types = np.where(is_plain.all(axis=1), types[:, 0], -1)
        return cls(schema, n_rows.cumsum().tolist(), types, starts, sizes)

    def fill(self, file: FileIO, field: int, out: Floats) -> bool:
        """Whether `out` now holds the field's numbers."""
        described = self.schema.field(field)
        kind, like = NUMBER_TYPES.get(int(self.types[field]), (None, None))
        if like is None or described.type != kind or self.ends[-1] != len(out):
            return False
        row = 0
        for end, start, size in zip(self.ends, self.starts[field], self.sizes[field], strict=True):
            if not fill_from_pages(_read(file, start, size), like, described.nullable, out[row:end]):
                return False
            row = end
        return True


def _read(file: FileIO, start: int, size: int) -> NDArray[np.uint8]:
    content = np.empty(size, np.uint8)
    file.seek(start)
    return content[: file.readinto(content.data)]
