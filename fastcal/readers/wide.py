"""From a format's description of its columns to a table."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers import limits
from fastcal.readers.body import Block, Columns, read_blocks, skipped_headers
from fastcal.readers.evidence.values import Preview
from fastcal.readers.matrices import Piece, Scratch, SideBySide, Stacked
from fastcal.readers.names import canonical, key
from fastcal.readers.table import Matrix, ReadOptions, Table
from fastcal.readers.text import Row, Text

_SUMMARY_ROWS = (
    *("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
    *("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"),
    *("Total", "TOTAL", "total", "Sum", "Grand Total", "Mean", "Average", "Median"),
)
# Two samples one under the other give each gene two rows. A few genes with several probes give far fewer.
_ROWS_PER_STACKED_GENE = 1.5


@dataclass(frozen=True)
class Flag:
    """Rows that a format marks in any of some `columns`, and the note that counts them."""

    columns: Sequence[int]
    applies: Callable[[pl.Series], pl.Series]
    kind: str
    what: str
    drops: bool = True


@dataclass(frozen=True)
class Shape:
    """Where a table keeps its identifiers and values.

    header: the columns' names, and the last line above the data.
    id_column: None where the rows have no names, and are numbered.
    values: maps a column to its name.
    end: the lower-case start of the line that must follow the table.
    """

    format: str
    header: Row
    id_column: int | None
    values: dict[int, str]
    scale: str | None = None
    _: KW_ONLY
    length_column: int | None = None
    transcripts: bool = False
    ratios: bool = False
    samples_as_rows: bool = False
    flags: Sequence[Flag] = ()
    end: bytes | None = None
    notes: list[Note] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.header.cells

    @property
    def flag_columns(self) -> list[int]:
        return [column for flag in self.flags for column in flag.columns]

    def set_aside(self, *also_used: int) -> list[Note]:
        used = {self.id_column, self.length_column, *self.values, *also_used}
        unused = dict.fromkeys(name for column, name in enumerate(self.names) if name and column not in used)
        return listed("annotation_columns", unused, "columns set aside")

    def table(self, origin: str, genes: Sequence[str], samples: Sequence[str], matrix: Matrix) -> Table:
        require_distinct(origin, samples)
        named = [self.names[column] for column, name in self.values.items() if name]
        return Table(
            origin,
            self.format,
            genes,
            samples,
            matrix,
            scale=self.scale,
            transcripts=self.transcripts,
            ratios=self.ratios,
            id_header=None if self.id_column is None else self.names[self.id_column],
            orientation="samples-as-rows" if self.samples_as_rows else "genes-as-rows",
            value_header=named[0] if len(named) == 1 and not self.samples_as_rows else None,
            notes=[*self.notes, *self.set_aside()],
        )


@dataclass(frozen=True)
class Reading:
    """What a format's reader works with. `sample` is the name for a file that names none."""

    text: Text
    options: ReadOptions
    scratch: Scratch
    sample: str
    sheet_columns: frozenset[str] = frozenset()

    @property
    def origin(self) -> str:
        return self.text.origin

    def id_column(self, names: Sequence[str], default: int = 0) -> int:
        return choose_id_column(self.origin, names, self.options, default)

    def measure(self, measures: Sequence[str], default: str | None = None) -> str:
        """The one that the user or the sample sheet asks for, or else the default or the first."""
        in_sheet = [measure for measure in measures if measure in self.sheet_columns]
        usual = measures[0] if default is None else default
        wanted = self.options.measure or (in_sheet[0] if len(in_sheet) == 1 else usual)
        for measure in measures:
            # MAGE-TAB puts its software before a measure, as in BeadStudio:AVG_Signal.
            if key(wanted) in (key(measure), key(measure.rpartition(":")[2])):
                return measure
        raise measure_needed(self.origin, measures, wanted)

    def one_sample(self, format: str, header: Row, id_column: int, measure: str, scale: str | None) -> Shape:
        """The shape of a file that has several measures of one sample."""
        values = {header.cells.index(measure): self.sample}
        return Shape(format, header, id_column, values, scale, notes=[measure_note(measure)])

    def preview(self, header: Row, rows: Sequence[Row] | None = None) -> Preview:
        rows = self.text.below(header) if rows is None else rows
        return Preview.of_rows(self.origin, header.cells, rows, self.sheet_columns)

    def blocks(self, shape: Shape, texts: Sequence[int], numbers: Sequence[int]) -> Iterator[Block]:
        columns = Columns(shape.names, shape.header.line + 1, texts, numbers, shape.end)
        return read_blocks(self.text, columns, self.options.decimal)


def read_wide(reading: Reading, shape: Shape) -> Table:
    origin = reading.origin
    named = [column for column, name in shape.values.items() if name]
    if not named:
        raise _no_samples(origin, shape)
    unnamed = [column for column, name in shape.values.items() if not name]
    numbers = [*named, *unnamed, *([] if shape.length_column is None else [shape.length_column])]
    # A tool names its summary rows in the first column, whichever holds the identifiers.
    texts = [] if shape.id_column is None else [shape.id_column, *([] if 0 in numbers else [0])]

    rows, pieces, lengths = _Rows(origin, shape), [], []
    for block in reading.blocks(shape, [*texts, *shape.flag_columns], numbers):
        values = rows.add(block)
        for place, column in enumerate(unnamed, len(named)):
            if not np.isnan(values[place]).all():
                raise InputError(
                    f"{origin}: column {column + 1} has values but no name. Name it in the header."
                )
        lengths.append(values[-1].copy())
        values = values[: len(named)]
        kept = reading.scratch.keep(values.T if shape.samples_as_rows else values)
        pieces.append(Piece(kept, values.shape[1]))

    names, ids = [shape.values[column] for column in named], rows.identifiers()
    if shape.samples_as_rows:
        table = shape.table(origin, names, ids, SideBySide(pieces, len(names)))
    else:
        table = shape.table(origin, ids, names, Stacked([piece.matrix for piece in pieces]))
    table.notes.extend(rows.notes())
    return table if shape.length_column is None else replace(table, lengths=np.concatenate(lengths))


class _Rows:
    """Gathers the identifiers of the rows that are kept, and counts the others."""

    def __init__(self, origin: str, shape: Shape) -> None:
        self._origin, self._shape = origin, shape
        self._ids: list[pl.Series] = []
        self._summaries: list[str] = []
        self._flagged: list[list[str]] = [[] for _ in shape.flags]
        self._header_lines: list[int] = []
        self._count = 0

    def add(self, block: Block) -> Floats:
        """The values of the block's rows that are kept."""
        self._header_lines += block.header_lines
        first, self._count = self._count, self._count + block.numbers.shape[1]
        limits.check_rows(self._origin, self._count)
        if self._shape.id_column is None:
            self._ids.append(
                pl.Series([f"row {row + 1}" for row in range(first, self._count)], dtype=pl.String)
            )
            return block.numbers
        flag_columns = self._shape.flag_columns
        n_labels = len(block.texts) - len(flag_columns)
        labels, marks = block.texts[:n_labels], dict(zip(flag_columns, block.texts[n_labels:], strict=True))
        ids, summary = labels[0], are_summaries(labels[0]) | are_summaries(labels[-1])
        self._summaries += labels[-1].filter(summary).to_list()
        dropped = summary.to_numpy(writable=True)
        for flag, flagged in zip(self._shape.flags, self._flagged, strict=True):
            marked = ~dropped & np.any([flag.applies(marks[c]).to_numpy() for c in flag.columns], axis=0)
            flagged += ids.filter(marked).to_list()
            dropped |= marked & flag.drops
        nameless = np.flatnonzero((ids == "").to_numpy())
        dropped[nameless] |= np.isnan(block.numbers[:, nameless]).all(axis=0)
        self._ids.append(ids.filter(~dropped))
        return block.numbers[:, ~dropped] if dropped.any() else block.numbers

    def identifiers(self) -> list[str]:
        ids: list[str] = pl.concat(self._ids).to_list() if self._ids else []
        if not ids:
            raise no_rows(self._origin)
        if self._header_lines and mostly_repeat(ids):
            raise InputError(
                f"{self._origin}, line {self._header_lines[0]}: the header comes again, and so do the genes, "
                "as where several samples' files were put end to end. Give a folder or a glob of those files."
            )
        return ids

    def notes(self) -> list[Note]:
        notes = listed("summary_rows", self._summaries, "summary rows dropped")
        for flag, flagged in zip(self._shape.flags, self._flagged, strict=True):
            notes += listed(flag.kind, flagged, flag.what)
        return notes + skipped_headers(self._header_lines)


def are_summaries(labels: pl.Series) -> pl.Series:
    return labels.str.starts_with("__") | labels.is_in(_SUMMARY_ROWS)


def mostly_repeat(ids: Sequence[str]) -> bool:
    return len(ids) >= _ROWS_PER_STACKED_GENE * len(set(ids))


def no_rows(origin: str) -> InputError:
    return InputError(f"{origin} has a header but no rows of data. Check that the right table was given.")


def _no_samples(origin: str, shape: Shape) -> InputError:
    if len(shape.names) == 1:
        return InputError(
            f"{origin} has no column of numbers, only {quote(shape.names[0])}. It needs identifiers and "
            "then a column for each sample. If the columns ran together, give `delimiter=`."
        )
    return InputError(
        f"{origin} has no column of numbers that may be a sample: {examples(shape.names, 8)} hold text "
        "or are named like annotation. A column that a sample sheet (`samples=`) names is always a sample."
    )


def require_distinct(origin: str, samples: Sequence[str]) -> None:
    if repeated := [
        name for name, count in Counter(map(canonical, samples)).items() if count > 1 or not name
    ]:
        raise InputError(
            f"{origin} has samples with a repeated or empty name: {examples(repeated)}. Give each its own "
            "name; a sample sheet (`samples=`) says which are replicates of one sample."
        )


def measure_needed(origin: str, offered: Sequence[str], wanted: str | None = None) -> InputError:
    problem = "has several measures of each sample" if wanted is None else f"has no measure {quote(wanted)}"
    return InputError(f"{origin} {problem}. Give `measure=` with one of: {examples(offered, 9)}.")


def measure_note(measure: str) -> Note:
    return Note("measure", 1, f"took the values of {quote(measure)}; `measure=` picks others")


def choose_id_column(origin: str, header: Sequence[str], options: ReadOptions, default: int = 0) -> int:
    if options.id_column is None:
        return default
    for column, name in enumerate(header):
        if name.casefold() == options.id_column.casefold():
            return column
    raise InputError(
        f"{origin} has no column {quote(options.id_column)} for `id_column=`. It has {examples(header, 8)}."
    )
