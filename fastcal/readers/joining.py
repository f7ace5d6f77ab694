"""Tables of different samples, joined by gene."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fastcal.core.chunk import Integers
from fastcal.core.errors import InputError, quote
from fastcal.core.notes import Note, merged
from fastcal.readers.evidence.vocabulary import is_expression
from fastcal.readers.matrices import Piece, SideBySide
from fastcal.readers.names import key, sample_of_file
from fastcal.readers.table import Table
from fastcal.readers.wide import require_distinct


def join_tables(origin: str, found: Iterable[Table]) -> Table | None:
    """None if there are no tables."""
    rest = iter(found)
    leading = list(islice(rest, 2))
    if len(leading) < 2:
        return next(iter(leading), None)
    union, tables, pieces = RowUnion(), list[Table](), []
    for table in chain(leading, rest):
        _require_alike(tables[0] if tables else table, table)
        pieces.append(Piece(table.matrix, len(table.columns), union.place(table.genes)))
        # Only the first keeps its identifiers and lengths, or memory would grow with the files.
        tables.append(replace(table, genes=(), lengths=None) if tables else table)

    notes = merged(note for table in tables for note in table.notes)
    if _share_one_header(tables):
        what = (
            f"every file's one column is headed {quote(tables[0].columns[0])}, so the files name the samples"
        )
        notes.append(Note("named_by_file", len(tables), what))
        tables = [replace(table, columns=[sample_of_file(Path(table.origin))]) for table in tables]
    genes, columns = union.genes, [column for table in tables for column in table.columns]
    require_distinct(origin, columns)
    in_order = np.arange(len(genes))
    pieces = [replace(piece, rows=None) if _same(piece.rows, in_order) else piece for piece in pieces]
    return replace(
        tables[0],
        origin=origin,
        genes=genes,
        columns=columns,
        matrix=SideBySide(pieces, len(genes)),
        value_header=None,
        written_as={name: place for table in tables for name, place in written_as(table).items()},
        notes=notes,
    )


def _share_one_header(tables: list[Table]) -> bool:
    """Whether each file has one column, headed alike or by a word for expression such as Count."""
    if any(table.value_header is None for table in tables):
        return False
    if not all(is_expression(table.columns[0]) for table in tables):
        return len({table.columns[0] for table in tables}) == 1
    first = tables[0]
    if other := next((one for one in tables if key(one.columns[0]) != key(first.columns[0])), None):
        raise InputError(
            f"{first.origin} holds {quote(first.columns[0])} and {other.origin} holds "
            f"{quote(other.columns[0])}. Give files of one measure, or head each column with its sample."
        )
    return True


def written_as(table: Table) -> dict[str, tuple[Path, str]]:
    """The file and header of each column that does not bear its header as its name."""
    if table.value_header in (None, table.columns[0]):
        return dict(table.written_as)
    return {table.columns[0]: (Path(table.origin), str(table.value_header))}


def _same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    return first is not None and second is not None and np.array_equal(first, second)


def _require_alike(first: Table, other: Table) -> None:
    if (first.scale, first.transcripts) != (other.scale, other.transcripts):
        raise InputError(
            f"{first.origin} ({first.format}) and {other.origin} ({other.format}) hold different kinds of "
            "values. Give one platform's files alone, with a glob if their folder holds others."
        )
    has_lengths = first.lengths is not None or other.lengths is not None
    if has_lengths and not (first.genes == other.genes and _same(first.lengths, other.lengths)):
        raise InputError(
            f"{first.origin} and {other.origin} list different genes or lengths. Count all samples with one "
            "annotation."
        )


class RowUnion:
    """The n-th row of a gene in one table meets the n-th row of that gene in the others."""

    def __init__(self) -> None:
        self._places: dict[tuple[str, int], int] = {}
        self._last: tuple[Sequence[str], Integers] | None = None

    @property
    def genes(self) -> list[str]:
        return [gene for gene, _ in self._places]

    def place(self, genes: Sequence[str]) -> Integers:
        """Where these rows lie in the union, which grows to hold them."""
        if self._last is None or self._last[0] != genes:
            seen: Counter[str] = Counter()
            rows = np.empty(len(genes), np.int32)
            for row, gene in enumerate(genes):
                rows[row] = self._places.setdefault((gene, seen[gene]), len(self._places))
                seen[gene] += 1
            self._last = genes, rows
        return self._last[1]
