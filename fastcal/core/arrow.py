"""Between NumPy, lists and Arrow.

pyarrow's own `array` and `to_numpy` import pandas wherever it is installed, which takes longer than a small
calibration does. So does any pyarrow call that is given a list or a NumPy array in place of an Arrow one.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

# So many numbers stay in the processor's cache from one step to the next. With fewer to a call, threads
# mostly wait for each other's turn at the interpreter.
_CELLS_AT_ONCE = 1 << 17


def from_numpy(values: NDArray[Any]) -> pa.Array:
    """The same numbers, in the same memory if it is contiguous."""
    values = np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def nullable(values: NDArray[np.floating[Any]]) -> pa.Array:
    """The same, with null for NaN."""
    values = np.ascontiguousarray(values)
    valid = np.packbits(values == values, bitorder="little")
    buffers = [pa.py_buffer(valid), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def from_list(values: Iterable[object], kind: pa.DataType) -> pa.Array:
    """Python's texts, numbers, truth values or lists of them, with None for null."""
    like = pl.Series(pa.nulls(0, kind))
    return pl.Series(values=list(values), dtype=like.dtype).to_arrow().cast(kind)


def from_texts(texts: Iterable[str | None]) -> pa.Array:
    return from_list(texts, pa.string())


def to_numpy(array: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """Numbers, in memory that may be the array's own and must not be changed. Null becomes NaN."""
    values, nulls = _values_and_nulls(array)
    if not len(nulls):
        return values
    filled = values.astype(np.result_type(values, np.nan))
    filled[nulls] = np.nan
    return filled


def as_matrix(columns: Iterable[pa.ChunkedArray], shape: tuple[int, int]) -> NDArray[np.float64]:
    """Columns of any numbers as the rows of a new array, with NaN for null."""
    matrix, remaining, filled = np.empty(shape), iter(columns), 0
    # To the very end, where a file that gives the columns puts its reader by for the next call.
    while some := list(islice(remaining, columns_at_once(shape[1]))):
        kind = some[0].type
        is_plain = pa.types.is_floating(kind) or pa.types.is_integer(kind)
        if not is_plain or any(column.type != kind for column in some):
            some = [column.cast(pa.float64(), safe=False) for column in some]
        joined = pa.chunked_array([chunk for column in some for chunk in column.chunks], some[0].type)
        cells, filled = matrix[filled : filled + len(some)].reshape(-1), filled + len(some)
        cells[:], nulls = _values_and_nulls(joined)
        cells[nulls] = np.nan
    return matrix


def columns_at_once(n_rows: int) -> int:
    return max(_CELLS_AT_ONCE // max(n_rows, 1), 1)


def _values_and_nulls(array: pa.Array | pa.ChunkedArray) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The numbers as they lie in memory, and the places of those that mean nothing."""
    # `to_pandas_dtype` would import pandas under pyarrow 23.
    letter = (
        "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    )
    kind, nowhere = np.dtype(f"{letter}{array.type.byte_width}"), np.empty(0, np.intp)
    if not len(array):
        return np.empty(0, kind), nowhere
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    validity, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, kind, span.stop)[span]
    if not array.null_count:
        return values, nowhere
    is_null = np.unpackbits(~np.frombuffer(validity, np.uint8), count=span.stop, bitorder="little")[span]
    return values, is_null.view(bool).nonzero()[0]
