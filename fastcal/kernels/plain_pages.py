"""Numbers from Parquet's plain, uncompressed pages, in one pass and with NaN for null.

A page is a header, then if the column may have nulls which rows have a value, and then those values.
The numbers of fields and kinds are those of `parquet.thrift` in Apache's parquet-format.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Floats
from fastcal.kernels.jit import kernel
from fastcal.kernels.thrift import Bytes, integers, path_of, varint

_KIND, _SIZE = path_of(1), path_of(3)
_N_ROWS, _ENCODING, _NULL_ENCODING = path_of(5, 1), path_of(5, 2), path_of(5, 3)
_DATA_PAGE, _PLAIN, _RLE = 0, 0, 3
# A header has nine with its checksum and its statistics.
_HEADER_INTEGERS = 16


@kernel
def fill_from_pages(content: Bytes, like: NDArray[Any], has_nulls: bool, out: Floats) -> bool:
    """Whether `content` starts with sound plain pages that just fill `out`. `like` has the numbers' type."""
    paths, values = np.empty(_HEADER_INTEGERS, np.int64), np.empty(_HEADER_INTEGERS, np.int64)
    while len(out):
        count, start = integers(content, paths, values)
        kind = size = n_rows = encoding = null_encoding = -1
        for place in range(count):
            path, value = paths[place], values[place]
            kind = value if path == _KIND else kind
            size = value if path == _SIZE else size
            n_rows = value if path == _N_ROWS else n_rows
            encoding = value if path == _ENCODING else encoding
            null_encoding = value if path == _NULL_ENCODING else null_encoding
        if kind != _DATA_PAGE or encoding != _PLAIN or (has_nulls and null_encoding != _RLE):
            return False
        if not (0 <= size <= len(content) - start and 0 < n_rows <= len(out)):
            return False
        page, content = content[start : start + size], content[start + size :]
        first = 4 + int(page[:4].view(np.uint32)[0]) if has_nulls and size >= 4 else 0
        if first > size or (size - first) % like.itemsize:
            return False
        numbers = page[first:].view(like.dtype)
        if len(numbers) == n_rows:
            _copy(numbers, out[:n_rows])
        elif not _spread(page[4:first], numbers, out[:n_rows]):
            return False
        out = out[n_rows:]
    return True


@kernel
def _spread(runs: Bytes, numbers: NDArray[Any], out: Floats) -> bool:
    """Each run says that so many rows all have a value or all have none, or has a bit for each row."""
    at = row = used = 0
    while row < len(out):
        head, at = varint(runs, at)
        is_packed, length = head & 1, head >> 1
        size = length if is_packed else 1
        if not length or at + size > len(runs):
            return False
        rows = out[row : row + (8 * length if is_packed else length)]
        if is_packed:
            for place in range(len(rows)):
                is_present = int(runs[at + (place >> 3)]) >> (place & 7) & 1
                rows[place] = numbers[used] if is_present and used < len(numbers) else np.nan
                used += is_present
        elif runs[at]:
            _copy(numbers[used : used + len(rows)], rows)
            used += len(rows)
        else:
            rows[:] = np.nan
        at, row = at + size, row + len(rows)
    return used == len(numbers)


@kernel
def _copy(numbers: NDArray[Any], out: Floats) -> None:
    # Numba's assignment of a slice is slow to run and to compile.
    for place in range(len(numbers)):
        out[place] = numbers[place]
