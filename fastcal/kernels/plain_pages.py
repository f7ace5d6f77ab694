"""Parquet's uncompressed pages of doubles, straight into an array with NaN for null.

The numbers of fields and kinds are those of `parquet.thrift` in Apache's parquet-format. Nothing in the bytes
is trusted: whatever is not understood, or does not add up, is declined and left to pyarrow.
"""

from typing import Any

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine
from fastcal.kernels.thrift import PATH_BASE, Bytes, integers, path_of, varint

_KIND, _SIZE, _CHECKSUM = path_of(1), path_of(3), path_of(4)
_DATA_PAGE, _N_VALUES, _ENCODING, _LEVELS_ENCODING = 0, path_of(5, 1), path_of(5, 2), path_of(5, 3)
_DATA_PAGE_V2, _N_VALUES_V2, _ENCODING_V2, _LEVELS_SIZE_V2 = 3, path_of(8, 1), path_of(8, 4), path_of(8, 5)
_PLAIN, _RLE = 0, 3
# More than a page's header has, and the paths of those that matter lie under this.
_MOST_INTEGERS, _PATHS = 32, 9 * PATH_BASE


@kernel
def decode_columns(
    content: Bytes, ends: Integers, is_nullable: Booleans, out: Floats, rows: Integers
) -> bool:
    """Fill `out[:, rows[0] : rows[1]]` from the columns in `content`, which have these `ends`, or decline."""
    short_loops()
    found, header = np.empty((2, _MOST_INTEGERS), np.int64), np.empty(_PATHS, np.int64)
    for column in range(len(ends)):
        pages = content[ends[column - 1] if column else 0 : ends[column]]
        values = out[column][rows[0] : rows[1]]
        while len(values):
            n_found, size = integers(pages, found[0], found[1])
            for path in range(_PATHS):
                header[path] = -1
            for place in range(n_found):
                if 0 <= found[0, place] < _PATHS:
                    header[found[0, place]] = found[1, place]
            page = pages[size : size + header[_SIZE]]
            # The levels say which values are null. In version 1 they follow their own length.
            start, count, encoding, levels_size = 0, header[_N_VALUES], header[_ENCODING], 0
            if header[_KIND] == _DATA_PAGE_V2:
                count, encoding = header[_N_VALUES_V2], header[_ENCODING_V2]
                levels_size = header[_LEVELS_SIZE_V2]
            elif header[_KIND] != _DATA_PAGE:
                return False
            elif is_nullable[column] and header[_LEVELS_ENCODING] == _RLE and len(page) >= 4:
                start, levels_size = 4, page[:4].view(np.int32)[0]
            levels, numbers = page[start : start + levels_size], page[start + levels_size :]
            is_whole = len(page) == header[_SIZE] and len(levels) == levels_size and not len(numbers) % 8
            is_plain = encoding == _PLAIN and header[_CHECKSUM] == -1
            if not (is_whole and is_plain and 0 < count <= len(values)):
                return False
            if (levels_size > 0) != is_nullable[column] or not _spread(levels, numbers, values[:count]):
                return False
            pages, values = pages[size + len(page) :], values[count:]
    return True


@subroutine
def _spread(levels: Bytes, content: Bytes, out: Floats) -> bool:
    """`levels` say which places have a number, in runs of one bit or of packed bits. With none, all have."""
    at: Any = np.int64(0)
    numbers, filled, used = content.view(np.float64), np.uint64(0), np.uint64(0)
    n_places, n_numbers, one = np.uint64(len(out)), np.uint64(len(numbers)), np.uint64(1)
    while filled < n_places:
        run, at = varint(levels, at) if len(levels) else (2 * len(out), at)
        is_packed, size = run & 1, run >> 1
        if size == 0 or (len(levels) and at + (size if is_packed else 1) > len(levels)):
            return False
        count = min(np.uint64(8 * size if is_packed else size), n_places - filled)
        if is_packed:
            for place in range(count):
                has = np.uint64(levels[np.uint64(at) + place // np.uint64(8)] >> place % np.uint64(8)) & one
                number = numbers[used] if used < n_numbers else np.nan
                out[filled + place], used = number if has else np.nan, used + has
        elif len(levels) and levels[at] != 1:
            if levels[at]:
                return False
            for place in range(count):
                out[filled + place] = np.nan
        elif used + count <= n_numbers:
            for place in range(count):
                out[filled + place] = numbers[used + place]
            used += count
        else:
            return False
        at, filled = at + (size if is_packed else 1), filled + count
    return bool(used == n_numbers)
