"""Data frames as typed columns, and the index that pandas keeps beside a frame's columns."""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcal.core.arrow import from_numpy
from fastcal.core.errors import InputError
from fastcal.readers.arrow import ArrowFrame, ArrowSource, as_texts, is_numeric
from fastcal.readers.evidence.vocabulary import describes_genes
from fastcal.readers.lines import MadeLines, tab_separated
from fastcal.readers.names import GENE_HEADERS, ID_HEADERS, key

# Cells are turned into text this many at a time, which bounds the memory.
_TEXT_CELLS = 1_000_000
_UNNAMED_LEVEL = "__index_level_"


def open_frame(frame: object, role: str) -> ArrowFrame:
    """`role` names the frame in messages."""
    pandas = sys.modules.get("pandas")
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        # Arrow has no integers this wide.
        wide = [name for name, kind in frame.schema.items() if kind in (pl.Int128, pl.UInt128)]
        return ArrowFrame(role, frame.cast(dict.fromkeys(wide, pl.Float64)).to_arrow())
    if pandas is not None and isinstance(frame, pandas.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if pandas is not None and isinstance(frame, pandas.DataFrame):
        return ArrowFrame(role, _from_pandas(frame))
    if hasattr(frame, "__arrow_c_stream__"):
        try:
            return ArrowFrame(role, pa.RecordBatchReader.from_stream(frame).read_all())
        except (pa.ArrowException, TypeError):
            raise InputError(
                f"{role} is one column, which has no identifiers. Give a frame that has them beside it."
            ) from None
    library = type(frame).__module__.partition(".")[0]
    kind = type(frame).__name__ + ("" if library == "builtins" else f" (from {library})")
    raise InputError(
        f"{role} is of type {kind}. Give a path, a polars or pandas DataFrame, or an Arrow table."
    )


class IndexFirst:
    """A source's columns, led by the levels of the index that its pandas metadata names.

    Attributes:
        n_index: How many levels there are. An index that only counts the rows is left out.
    """

    def __init__(self, source: ArrowSource) -> None:
        self.source = source
        names, types = source.schema.names, source.schema.types
        levels = _from_metadata(source.schema, "index_columns")
        stored = [names.index(level) for level in levels if isinstance(level, str) and level in names]
        others = sorted(set(range(len(names))) - set(stored))
        # Whole numbers with no name count the rows, unless nothing else could name the genes.
        has_ids = any(_may_name_genes(names[field], types[field]) for field in others)
        if has_ids:
            stored = [f for f in stored if not (names[f].startswith(_UNNAMED_LEVEL) and is_numeric(types[f]))]
        self._fields: list[int] = stored + others
        self.names: list[str] = [names[field] for field in stored]
        self.names += _flattened(source.schema, [names[field] for field in others])
        self.types: list[pa.DataType] = [types[field] for field in self._fields]
        if stored and self.names[0].startswith(_UNNAMED_LEVEL):
            self.names[0] = "id"
        # pandas stores evenly spaced whole numbers as a range, with no column.
        self._range = next((level for level in levels if _is_named_range(level, has_ids)), None)
        if self._range:
            self.names.insert(0, str(self._range["name"] or "id"))
            self.types.insert(0, pa.int64())
        self.n_index = len(stored) + bool(self._range)

    def field_of(self, column: int) -> int:
        """The source's own field for a column that is stored."""
        return self._fields[column - bool(self._range)]

    def columns(self, columns: Sequence[int]) -> list[pa.ChunkedArray]:
        arrays = self.source.columns([self.field_of(column) for column in columns])
        return [
            self._range_from(0, len(array)) if self._range and column == 0 else array
            for column, array in zip(columns, arrays, strict=True)
        ]

    def as_lines(self) -> MadeLines:
        """The columns as tab-separated text, for the layouts that only the text readers know."""

        def make() -> Iterator[bytes]:
            yield tab_separated([self.names])
            row = 0
            for batch in self.source.batches(_TEXT_CELLS // max(len(self.names), 1) + 1):
                arrays = [self._range_from(row, len(batch))] if self._range else []
                arrays += [batch.column(field) for field in self._fields]
                yield tab_separated(list(zip(*map(as_texts, arrays), strict=True)))
                row += len(batch)

        return MadeLines(self.source.origin, make)

    def _range_from(self, row: int, count: int) -> pa.Array:
        assert self._range is not None
        return from_numpy(self._range["start"] + self._range["step"] * np.arange(row, row + count))


def _from_metadata(schema: pa.Schema, entry: str) -> list[Any]:
    try:
        return list(json.loads((schema.metadata or {})[b"pandas"])[entry])
    except (KeyError, TypeError, ValueError):
        return []


def _may_name_genes(name: str, kind: pa.DataType) -> bool:
    if is_numeric(kind):
        return key(name) in GENE_HEADERS
    return key(name) in ID_HEADERS or not describes_genes(name)


def _flattened(schema: pa.Schema, names: list[str]) -> list[str]:
    """pandas stores the name of a column with several levels as the text of a tuple."""
    n_levels = len(_from_metadata(schema, "column_indexes"))
    if n_levels < 2:
        return names
    levels = [re.findall(r"'([^']*)'", name) for name in names]
    return _column_names(levels) if all(len(own) == n_levels for own in levels) else names


def _is_named_range(level: object, has_ids: bool) -> bool:
    if not isinstance(level, dict) or not {"name", "start", "step"} <= level.keys():
        return False
    if not all(isinstance(level[end], int) and abs(level[end]) < 1 << 31 for end in ("start", "step")):
        return False
    return level["name"] is not None or (level["start"] != 0 and not has_ids)


def _from_pandas(frame: Any) -> pa.Table:
    """Column by column, since pyarrow's own conversion fails on mixed types and repeated names."""
    index = frame.index
    if index.nlevels == 1 and len(index) and all(isinstance(name, tuple) for name in index):
        index = sys.modules["pandas"].MultiIndex.from_tuples(index)
    counts_rows = type(index).__name__ == "RangeIndex" and index.name is None and index.start == 0
    levels = [] if counts_rows else [index.get_level_values(level) for level in range(index.nlevels)]
    level_names = [
        f"{_UNNAMED_LEVEL}{place}__" if level.name is None else str(level.name)
        for place, level in enumerate(levels)
    ]
    arrays = []
    for column in (*(level.to_series() for level in levels), *(column for _, column in frame.items())):
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, TypeError, OverflowError):
            arrays.append(pa.array(np.asarray(column.astype(str)), mask=np.asarray(column.isna())))
    metadata = {"pandas": json.dumps({"index_columns": level_names})}
    names = _column_names([name if isinstance(name, tuple) else (name,) for name in frame.columns])
    return pa.Table.from_arrays(arrays, [*level_names, *names], metadata=metadata)


def _column_names(columns: Sequence[Sequence[object]]) -> list[str]:
    """Of each column's levels, the one that tells the columns apart, or else all of them joined."""
    for level in zip(*columns, strict=False):
        if len(set(level)) == len(level):
            return [str(name) for name in level]
    return ["_".join(filter(None, map(str, levels))) for levels in columns]
