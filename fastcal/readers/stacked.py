"""Samples one under another, with a row for each sample and gene, spread into a column for each sample."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats, Integers
from fastcal.core.notes import counted
from fastcal.readers import limits
from fastcal.readers.body import Columns, read_blocks, skipped_headers
from fastcal.readers.matrices import Piece, SideBySide
from fastcal.readers.names import canonical
from fastcal.readers.table import Matrix, Table
from fastcal.readers.union import RowUnion
from fastcal.readers.wide import Reading, Shape, are_summaries, no_rows

# The samples are spread in groups of about this many values, which bounds the memory.
_CELLS_AT_ONCE = 4_000_000


def read_stacked(
    reading: Reading,
    shape: Shape,
    sample_columns: Sequence[int],
    sample_of: Callable[[pl.Series], pl.Series] = pl.Series.clone,
) -> Table:
    """Read a shape with one column of values.

    The cells of `sample_columns` together label a row, and `sample_of` turns labels into samples' names.
    """
    text, id_column = reading.text, shape.id_column or 0
    columns = Columns(
        shape.header, shape.first_line, [id_column, *sample_columns], [*shape.values], shape.end
    )
    samples: dict[str, int] = {}
    genes: dict[str, int] = {}
    # Each block keeps its rows as three columns: sample, gene and value.
    blocks: list[tuple[set[int], Matrix]] = []
    left_out, header_lines = 0, []
    for block in read_blocks(text, columns, reading.options.decimal):
        ids, *labels = block.texts
        names = sample_of(reduce(lambda left, right: left + "_" + right, labels))
        kept = (ids != "") & (names != "") & ~are_summaries(ids)
        if shape.exclusion:
            kept &= ~shape.exclusion.applies(labels[sample_columns.index(shape.exclusion.column)])
        sample, gene = _numbered(names.filter(kept), samples), _numbered(ids.filter(kept), genes)
        triples = np.array([sample, gene, block.numbers[0][kept.to_numpy()]])
        blocks.append((set(np.unique(sample).tolist()), reading.scratch.keep(triples)))
        left_out += len(ids) - len(sample)
        header_lines += block.header_lines
    if not samples:
        raise no_rows(text.origin)

    union, pieces, step = RowUnion(), [], max(_CELLS_AT_ONCE // len(genes), 1)
    for first in range(0, len(samples), step):
        wanted = range(first, min(first + step, len(samples)))
        parts = (matrix.read([0, 1, 2]) for present, matrix in blocks if not present.isdisjoint(wanted))
        triples = np.hstack([part[:, (part[0] >= wanted.start) & (part[0] < wanted.stop)] for part in parts])
        row_genes, values = _spread(text.origin, triples, wanted, list(genes))
        pieces.append(Piece(reading.scratch.keep(values), len(wanted), union.place(row_genes)))
    notes = [*shape.notes, *shape.set_aside(*sample_columns), *skipped_headers(header_lines)]
    notes += counted("summary_rows", left_out, "summaries, controls and rows with no sample or gene dropped")
    return Table(
        text.origin,
        shape.format,
        union.genes,
        list(samples),
        SideBySide(pieces, len(union.genes)),
        scale=shape.scale,
        transcripts=shape.transcripts,
        id_header=shape.header[id_column],
        notes=notes,
    )


def _numbered(names: pl.Series, numbers: dict[str, int]) -> Integers:
    """Each name's number, where `numbers` grows to hold the new ones."""
    distinct = names.unique(maintain_order=True).to_list()
    known = np.array([numbers.setdefault(canonical(name), len(numbers)) for name in distinct], np.int32)
    return np.take(known, names.cast(pl.Enum(distinct)).to_physical().to_numpy())


def _spread(origin: str, triples: Floats, samples: range, genes: list[str]) -> tuple[list[str], Floats]:
    """A row for each gene, and further rows for a gene that one sample lists more than once."""
    sample, gene = triples[0].astype(np.int64) - samples.start, triples[1].astype(np.int64)
    cell = gene * len(samples) + sample
    order = np.argsort(cell, kind="stable")
    occurrence = np.empty_like(cell)
    occurrence[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    rows, row_of = np.unique(occurrence * len(genes) + gene, return_inverse=True)
    limits.check_rows(origin, len(rows))
    values = np.full((len(samples), len(rows)), np.nan)
    values[sample, row_of] = triples[2]
    return [genes[row] for row in (rows % len(genes)).tolist()], values
