"""Frames and Parquet and Arrow files with genes as rows, whose values need no parsing."""

from collections.abc import Sequence

import polars as pl

from fastcal.core.errors import InputError
from fastcal.readers import limits
from fastcal.readers.arrow import ArrowFrame, ArrowMatrix, ArrowSource, as_texts, is_numeric
from fastcal.readers.evidence.layout import shape_of
from fastcal.readers.evidence.preview import Preview
from fastcal.readers.formats.long import is_long
from fastcal.readers.formats.qpcr import CT_HEADERS
from fastcal.readers.frames import IndexFirst
from fastcal.readers.matrices import Scratch
from fastcal.readers.names import find
from fastcal.readers.table import Matrix, ReadOptions, Table
from fastcal.readers.wide import are_summaries, mostly_repeat, no_rows, require_distinct

# As many as the head of a text has, so that both give the same evidence.
_PREVIEW_ROWS = 300
_TOOL_HEADERS = (
    *CT_HEADERS,
    *("numreads", "estcounts", "expectedcount", "unstranded", "strand", "trackingid", "codeclass"),
    *("classname", "controltype", "tname"),
)


def read(
    source: ArrowSource, options: ReadOptions, scratch: Scratch, sample: str, sheet_columns: frozenset[str]
) -> Table | None:
    """None for any other layout, which the text readers then take."""
    view = IndexFirst(source)
    names = [name.strip() for name in view.names]
    limits.check_columns(source.origin, len(names))
    if not names:
        raise InputError(
            f"{source.origin} is empty. Give a table with a column of genes and one for each sample."
        )
    if is_long(names) or find(names[:50], _TOOL_HEADERS) is not None or len(set(names)) < len(names):
        return None

    def fetch(columns: Sequence[int]) -> list[list[str]]:
        return [as_texts(array[:_PREVIEW_ROWS]) for array in view.columns(columns)]

    numeric = frozenset(column for column, kind in enumerate(view.types) if is_numeric(kind))
    preview = Preview(source.origin, names, fetch, sheet_columns, numeric, view.n_index)
    if not preview.cells(0):
        raise no_rows(source.origin)
    shape = shape_of(preview, options, sample)
    if shape.id_column is None or shape.samples_as_rows or not shape.values or set(shape.values) - numeric:
        return None
    genes = as_texts(view.columns([shape.id_column])[0])
    may_be_stacked = len(shape.values) + 1 < len(names) and mostly_repeat(genes)
    if may_be_stacked or are_summaries(pl.Series(genes, dtype=pl.String)).any():
        return None
    columns = list(shape.values.values())
    require_distinct(source.origin, columns)
    matrix: Matrix = ArrowMatrix(source, [view.field_of(column) for column in shape.values], len(genes))
    # The caller may change a frame later. A result on disk has stored the values by then.
    if isinstance(source, ArrowFrame) and not scratch.is_on_disk:
        matrix = scratch.keep(matrix.read(range(len(columns))))
    return Table(
        source.origin,
        source.kind,
        genes,
        columns,
        matrix,
        scale=shape.scale,
        transcripts=shape.transcripts,
        id_header=names[shape.id_column],
        orientation="genes-as-rows",
        value_header=names[next(iter(shape.values))] if len(columns) == 1 else None,
        notes=[*shape.notes, *shape.set_aside()],
    )
