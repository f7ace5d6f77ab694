"""Between NumPy, lists and Arrow.

pyarrow's own `array` and `to_numpy` import pandas wherever it is installed, which takes longer than a small
calibration does. So does any pyarrow call that is given a list or a NumPy array in place of an Arrow one.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray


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


def copy_into(out: NDArray[np.float64], array: pa.Array | pa.ChunkedArray) -> None:
    """The same, with no array in between."""
    out[:], nulls = _values_and_nulls(array)
    out[nulls] = np.nan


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
