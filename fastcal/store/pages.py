"""A Parquet file of one row group, from pages that are already encoded.

A general writer looks up every name of the long table in a dictionary that it builds anew for each file,
which costs more than all the numbers do. Here the names' codes are known, and go to the file as they lie in
memory. Columns are required and uncompressed. The numbers of fields and kinds are those of `parquet.thrift`
in Apache's parquet-format.
"""

import base64
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastcal.store.thrift import Long, Struct, encode, varint
from fastcal.version import __version__

_MAGIC = b"PAR1"
_FLOAT, _DOUBLE, _BYTE_ARRAY = 4, 5, 6
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_REQUIRED = _UTF8 = _UNCOMPRESSED = 0
# Codes are packed in groups of this many.
_GROUP = 8


@dataclass(frozen=True)
class Page:
    n_values: int
    content: Sequence[bytes | memoryview]


@dataclass(frozen=True)
class Column:
    """A column of text has a `dictionary`, and its pages hold codes."""

    pages: Iterable[Page]
    dictionary: Page | None = None


def dictionary_page(texts: Sequence[str]) -> Page:
    encoded = (text.encode() for text in texts)
    return Page(len(texts), [b"".join(struct.pack("<I", len(text)) + text for text in encoded)])


def code_type(n_texts: int) -> np.dtype[Any]:
    """Whole bytes, so that an array of codes is its own bit-packed form."""
    return np.dtype("<u1" if n_texts <= 1 << 8 else "<u2" if n_texts <= 1 << 16 else "<u4")


def codes_page(codes: NDArray[Any], n_texts: int) -> Page:
    """`codes` has the `code_type`. Those of a few texts, as the platforms are, go two to a byte."""
    n_values, n_groups, bits = len(codes), -(-len(codes) // _GROUP), 8 * _code_bytes(n_texts)
    if n_texts <= 1 << 4:
        pairs = (np.append(codes, codes[:1]) if n_values % 2 else codes).view("<u2")
        codes, bits = (pairs | pairs >> 4).astype(np.uint8), 4
    elif bits < 8 * codes.itemsize:
        codes = codes.view(np.uint8).reshape(n_values, -1)[:, : bits // 8].ravel()
    padding = bytes(n_groups * bits - codes.nbytes)
    return Page(n_values, [bytes([bits]) + varint(n_groups << 1 | 1), codes.data.cast("B"), padding])


def runs_page(codes: Iterable[int], counts: Sequence[int], n_texts: int) -> Page:
    """Each code, so many times in a row."""
    width = _code_bytes(n_texts)
    runs = zip(codes, counts, strict=True)
    encoded = b"".join(varint(count << 1) + code.to_bytes(width, "little") for code, count in runs if count)
    return Page(sum(counts), [bytes([8 * width]), encoded])


def numbers_page(values: NDArray[Any]) -> Page:
    return Page(len(values), [values.astype(values.dtype.newbyteorder("<"), copy=False).data.cast("B")])


def write_columns(file: BinaryIO, schema: pa.Schema, columns: Sequence[Column], n_rows: int) -> None:
    """Each page is written before the next is asked for, so they may share their memory."""
    file.write(_MAGIC)
    row_groups: list[Struct] = []
    if n_rows:
        chunks = [_write_column(file, field, column) for field, column in zip(schema, columns, strict=True)]
        row_groups.append({1: chunks, 2: Long(file.tell() - len(_MAGIC)), 3: Long(n_rows)})
    # Arrow's readers take from this which of the texts are categories.
    arrow_schema: Struct = {1: "ARROW:schema", 2: base64.b64encode(schema.serialize()).decode()}
    footer = encode(
        {
            1: 2,
            2: [{4: "schema", 5: len(schema)}, *map(_schema_element, schema)],
            3: Long(n_rows),
            4: row_groups,
            5: [arrow_schema],
            6: f"fastcal version {__version__}",
        }
    )
    file.write(footer + struct.pack("<I", len(footer)) + _MAGIC)


def _code_bytes(n_texts: int) -> int:
    """No more than are needed, since fastparquet misreads codes of four bytes."""
    return max(-(-(n_texts - 1).bit_length() // 8), 1)


def _write_column(file: BinaryIO, field: pa.Field, column: Column) -> Struct:
    """Returns the ColumnChunk."""
    start, n_values = file.tell(), 0
    if column.dictionary:
        _write_page(
            file, column.dictionary, _DICTIONARY_PAGE, {7: {1: column.dictionary.n_values, 2: _PLAIN}}
        )
    first_page, encoding = file.tell(), _RLE_DICTIONARY if column.dictionary else _PLAIN
    for page in column.pages:
        if page.n_values:
            _write_page(file, page, _DATA_PAGE, {5: {1: page.n_values, 2: encoding, 3: _RLE, 4: _RLE}})
            n_values += page.n_values
    size = Long(file.tell() - start)
    metadata: Struct = {
        1: _physical_type(field),
        2: sorted({_PLAIN, _RLE, encoding}),
        3: [field.name],
        4: _UNCOMPRESSED,
        5: Long(n_values),
        6: size,
        7: size,
        9: Long(first_page),
        **({11: Long(start)} if column.dictionary else {}),
    }
    return {2: Long(0), 3: metadata}


def _write_page(file: BinaryIO, page: Page, kind: int, header: Struct) -> None:
    size = sum(map(len, page.content))
    for piece in (encode({1: kind, 2: size, 3: size, **header}), *page.content):
        file.write(piece)


def _schema_element(field: pa.Field) -> Struct:
    kind = _physical_type(field)
    as_text: Struct = {6: _UTF8, 10: {1: {}}} if kind == _BYTE_ARRAY else {}
    return {1: kind, 3: _REQUIRED, 4: field.name, **as_text}


def _physical_type(field: pa.Field) -> int:
    return {pa.float32(): _FLOAT, pa.float64(): _DOUBLE}.get(field.type, _BYTE_ARRAY)
