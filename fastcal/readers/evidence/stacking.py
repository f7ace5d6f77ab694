"""Samples that stand one under another, told apart by a column that bears no usual name."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note
from fastcal.readers.body import Columns, read_blocks
from fastcal.readers.evidence.units import is_measure
from fastcal.readers.evidence.vocabulary import describes_genes, is_covariate, words_of
from fastcal.readers.names import GENE_HEADERS, key
from fastcal.readers.stacked import read_stacked
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, mostly_repeat, read_wide

# Stacked samples list nearly the same genes, while probes and exons fill little of such a grid.
_LEAST_SHARE_FILLED = 0.75
_LEAST_GENES = 2
_MOST_LABEL_COLUMNS = 12
# What these say of a column of numbers is void once it has proved to label the samples.
_NOTES_ON_COLUMNS = ("unlike_columns", "doubtful_columns")
# Annotation's words that also head a column of samples.
_MAY_LABEL = frozenset(("id", "name", "source", "type", "class", "category", "index", "accession"))


def read_unstacked(reading: Reading, shape: Shape) -> Table:
    """The table of a shape, with its samples side by side if they prove to be stacked."""
    table = read_wide(reading, shape)
    if shape.samples_as_rows or shape.id_column is None or not mostly_repeat(table.genes):
        return table
    labels = _label_columns(reading, shape)
    values = {column: name for column, name in shape.values.items() if name and column not in labels}
    if not labels:
        return replace(table, notes=table.notes + _unlabelled_repeats(table))
    if len(labels) == 1 and reading.options.id_column is None and _names_genes(shape.header[labels[0]]):
        # The first column was the samples'.
        genes, labels = labels[0], [shape.id_column]
        shape = replace(shape, id_column=genes)
    named = examples(shape.header[column] for column in labels)
    if len(values) == 1:
        notes = [note for note in shape.notes if note.kind not in _NOTES_ON_COLUMNS]
        stacked = read_stacked(reading, replace(shape, values=values, notes=notes), labels)
        note = Note("stacked_samples", len(stacked.columns), f"stacked samples told apart by {named}")
        return replace(stacked, notes=[*stacked.notes, note])
    if reading.options.id_column is None:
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
    header = shape.header
    may_be_swapped = not _names_genes(header[shape.id_column or 0])
    candidates = [
        column
        for column, name in enumerate(header)
        if column != shape.id_column
        and (column not in shape.values or (is_covariate(name) and len(shape.values) > 1))
        and (_may_label(name) or (may_be_swapped and _names_genes(name)))
    ][:_MOST_LABEL_COLUMNS]
    if not candidates or shape.id_column is None:
        return []
    columns = Columns(shape.header, shape.first_line, [shape.id_column, *candidates], [], shape.end)
    rows = pl.concat(
        pl.DataFrame(dict(zip(["gene", *map(str, candidates)], block.texts, strict=True)))
        for block in read_blocks(reading.text, columns, reading.options.decimal)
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


def _names_genes(name: str) -> bool:
    return key(name) in GENE_HEADERS
