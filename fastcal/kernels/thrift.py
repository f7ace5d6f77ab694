"""The integers in Thrift's compact protocol, in which Parquet writes its footer and its page headers.

The bytes come from users' files, so every place and size is checked before it is used.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine

Bytes = NDArray[np.uint8]

# A path has a digit in this base for the number of each field on the way to an integer.
PATH_BASE = 64
# So many digits fit in 64 bits, and no part of Parquet lies deeper.
_MAX_DEPTH = 10
_STOP, _TRUE, _FALSE, _BYTE, _I16, _I64, _DOUBLE, _BINARY, _LIST, _STRUCT = 0, 1, 2, 3, 4, 6, 7, 8, 9, 12
# A list of this many or more gives its length after its first byte, not in it.
_LONG_LIST = 15
# What stands for the items left in a list, at a depth that is a struct.
_IN_STRUCT = -1


def path_of(*fields: int) -> int:
    """Lists on the way take no digit."""
    return sum(field * PATH_BASE**place for place, field in enumerate(reversed(fields)))


@subroutine
def varint(content: Bytes, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, and the place after it. That is beyond the end if it is cut short."""
    short_loops()
    number, shift = 0, 0
    while at < len(content):
        byte = int(content[at])
        # Only hashes and ids are larger, and they are of no use here.
        if shift < 56:
            number |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return number, at
    return 0, len(content) + 1


@kernel
def integers(content: Bytes, paths: Integers, values: Integers) -> tuple[int, int]:
    """Fills in the path and value of each integer of the struct that `content` starts with.

    Returns their count and the struct's length, or two zeros if it is damaged or they do not fit.
    """
    short_loops()
    # At each depth: the path, the items left, and a list's kind of item or a struct's last field.
    stack = np.empty((3, _MAX_DEPTH), np.int64)
    parents, left, last = stack[0], stack[1], stack[2]
    parents[0], left[0], last[0] = 0, _IN_STRUCT, 0
    # From a literal 0, Numba would compile `varint` once more for that value.
    at: Any = np.int64(0)
    depth = count = 0
    while at < len(content):
        if left[depth] == _IN_STRUCT:
            kind, step, at = int(content[at]) & 15, int(content[at]) >> 4, at + 1
            if kind == _STOP:
                if depth == 0:
                    return count, at
                depth -= 1
                continue
            if step:
                last[depth] += step
            else:
                number, at = varint(content, at)
                last[depth] = number >> 1
            path = parents[depth] * PATH_BASE + min(last[depth], PATH_BASE - 1)
        elif left[depth]:
            left[depth] -= 1
            # A field's truth lies in its kind, but an item's takes a byte.
            kind, path = _BYTE if last[depth] in (_TRUE, _FALSE) else last[depth], parents[depth]
        else:
            depth -= 1
            continue

        if _I16 <= kind <= _I64 and count < len(paths):
            number, at = varint(content, at)
            paths[count], values[count] = path, (number >> 1) ^ -(number & 1)
            count += 1
        elif kind == _BINARY:
            size, at = varint(content, at)
            at += size
        elif kind in (_BYTE, _DOUBLE):
            at += 1 if kind == _BYTE else 8
        elif kind in (_LIST, _STRUCT) and depth + 1 < _MAX_DEPTH and at < len(content):
            depth += 1
            parents[depth], left[depth], last[depth] = path, _IN_STRUCT, 0
            if kind == _LIST:
                left[depth], last[depth], at = int(content[at]) >> 4, int(content[at]) & 15, at + 1
                if left[depth] == _LONG_LIST:
                    left[depth], at = varint(content, at)
        elif kind not in (_TRUE, _FALSE):
            break
    return 0, 0
