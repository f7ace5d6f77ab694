"""Samples one under another, with a row for each sample and gene, spread into a column for each sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note, counted
from fastcal.readers import limits
from fastcal.readers.body import skipped_headers
from fastcal.readers.evidence.vocabulary import describes_genes, is_covariate, is_measure, words_of
from fastcal.readers.joining import RowUnion
from fastcal.readers.matrices import Piece, SideBySide
from fastcal.readers.names import canonical, names_genes
from fastcal.readers.table import Matrix, Table
from fastcal.readers.wide import Reading, Shape, are_summaries, mostly_repeat, no_rows, read_wide

# The samples are spread in groups of about this many values, which bounds the memory.
_CELLS_AT_ONCE = 4_000_000

# Stacked samples list nearly the same genes, while probes and exons fill little of such a grid.
_LEAST_SHARE_FILLED = 0.75
_LEAST_GENES = 2
_MOST_LABEL_COLUMNS = 12
# What these say of a column of numbers is void once it has proved to label the samples.
_NOTES_ON_COLUMNS = ("unlike_columns", "doubtful_columns")
# Annotation's words that also head a column of samples.
_MAY_LABEL = frozenset(("id", "name", "source", "type", "class", "category", "index", "accession"))


def read_stacked(
    reading: Reading,
    shape: Shape,
    sample_columns: Sequence[int],
    sample_of: Callable[[pl.Series], pl.Series] = pl.Series.clone,
) -> Table:
    """Read a shape with one column of values.

    The cells of `sample_columns` together label a row, and `sample_of` turns labels into samples' names.
    """
    origin = reading.origin
    samples: dict[str, int] = {}
    genes: dict[str, int] = {}
    # Each block keeps its rows as three columns: sample, gene and value.
    blocks: list[tuple[set[int], Matrix]] = []
    left_out, header_lines = 0, []
    for block in reading.blocks(shape, [shape.id_column or 0, *sample_columns], [*shape.values]):
        ids, *labels = block.texts
        names = sample_of(reduce(lambda left, right: left + "_" + right, labels))
        kept = (ids != "") & (names != "") & ~are_summaries(ids)
        for flag in shape.flags:
            kept &= ~flag.applies(labels[sample_columns.index(flag.columns[0])])
        sample, gene = _numbered(names.filter(kept), samples), _numbered(ids.filter(kept), genes)
        triples = np.array([sample, gene, block.numbers[0][kept.to_numpy()]])
        blocks.append((set(np.unique(sample).tolist()), reading.scratch.keep(triples)))
        left_out += len(ids) - len(sample)
        header_lines += block.header_lines
    if not samples:
        raise no_rows(origin)

    union, pieces, step = RowUnion(), [], max(_CELLS_AT_ONCE // len(genes), 1)
    for first in range(0, len(samples), step):
        wanted = range(first, min(first + step, len(samples)))
        parts = (matrix.read([0, 1, 2]) for present, matrix in blocks if not present.isdisjoint(wanted))
        triples = np.hstack([part[:, (part[0] >= wanted.start) & (part[0] < wanted.stop)] for part in parts])
        row_genes, values = _spread(origin, triples, wanted, list(genes))
        pieces.append(Piece(reading.scratch.keep(values), len(wanted), union.place(row_genes)))
    notes = [*shape.notes, *shape.set_aside(*sample_columns), *skipped_headers(header_lines)]
    notes += counted("summary_rows", left_out, "summaries, controls and rows with no sample or gene dropped")
    table = shape.table(origin, union.genes, list(samples), SideBySide(pieces, len(union.genes)))
    return replace(table, orientation=None, value_header=None, notes=notes)


def read_told_apart(reading: Reading, shape: Shape, labels: Sequence[int]) -> Table:
    """The same, with a note, for columns that are not headed as the samples'."""
    table, named = read_stacked(reading, shape, labels), examples(shape.names[column] for column in labels)
    table.notes.append(Note("stacked_samples", len(table.columns), f"stacked samples told apart by {named}"))
    return table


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


def read_unstacked(reading: Reading, shape: Shape) -> Table:
    """The table of a shape, with its samples side by side if they prove to be stacked."""
    table = read_wide(reading, shape)
    if shape.samples_as_rows or shape.id_column is None or not mostly_repeat(table.genes):
        return table
    labels = _label_columns(reading, shape)
    values = {column: name for column, name in shape.values.items() if name and column not in labels}
    if not labels:
        return replace(table, notes=table.notes + _unlabelled_repeats(table))
    if len(labels) == 1 and reading.options.id_column is None and names_genes(shape.names[labels[0]]):
        # The first column was the samples'.
        genes, labels = labels[0], [shape.id_column]
        shape = replace(shape, id_column=genes)
    if len(values) == 1:
        notes = [note for note in shape.notes if note.kind not in _NOTES_ON_COLUMNS]
        return read_told_apart(reading, replace(shape, values=values, notes=notes), labels)
    if reading.options.id_column is None:
        named = examples(shape.names[column] for column in labels)
        raise InputError(
            f"{table.origin} lists each gene once for each value of {named}, as stacked tables do. Give each "
            "sample a column of its own, or name the genes' column with `id_column=` to merge their rows."
        )
    return table


def _unlabelled_repeats(table: Table) -> list[Note]:
    """A warning if one column lists all its genes, and then lists them again."""
    genes, n_genes = list(table.genes), len(set(table.genes))
    if len(table.columns) > 1 or n_genes < _LEAST_GENES or genes != genes[:n_genes] * (len(genes) // n_genes):
        return []
    what = (
        f"the same genes are listed {len(genes) // n_genes:,} times over, and all taken for one sample's; "
        "if they are several samples', add a column headed 'sample'"
    )
    return [Note("repeated_list", len(genes) // n_genes, what, warning=True)]


def _label_columns(reading: Reading, shape: Shape) -> list[int]:
    """The column, or failing that the columns, with a value for each repeat of every gene."""
    header = shape.names
    may_be_swapped = not names_genes(header[shape.id_column or 0])
    candidates = [
        column
        for column, name in enumerate(header)
        if column != shape.id_column
        and (column not in shape.values or (is_covariate(name) and len(shape.values) > 1))
        and (_may_label(name) or (may_be_swapped and names_genes(name)))
    ][:_MOST_LABEL_COLUMNS]
    if not candidates or shape.id_column is None:
        return []
    rows = pl.concat(
        pl.DataFrame(dict(zip(["gene", *map(str, candidates)], block.texts, strict=True)))
        for block in reading.blocks(shape, [shape.id_column, *candidates], [])
    )
    n_genes = rows["gene"].n_unique()

    def fill_grid(labels: Sequence[int]) -> bool:
        names = list(map(str, labels))
        n_samples, n_cells = rows.n_unique(names), rows.n_unique(["gene", *names])
        return n_samples > 1 and n_cells >= _LEAST_SHARE_FILLED * max(n_samples * n_genes, rows.height)

    if n_genes < _LEAST_GENES:
        return []
    # A column that many genes share each value of.
    few = [
        c for c in candidates if 1 < rows[str(c)].n_unique() <= rows.height / n_genes / _LEAST_SHARE_FILLED
    ]
    return next((labels for labels in (*([c] for c in few), few) if labels and fill_grid(labels)), [])


def _may_label(name: str) -> bool:
    words = words_of(name)
    is_plain = not describes_genes(name) and not is_measure(name)
    return bool(words) and (is_plain or "sample" in words or _MAY_LABEL.issuperset(words))
