"""From a format's description of its columns to a table."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers import limits
from fastcal.readers.body import Block, Columns, read_blocks, skipped_headers
from fastcal.readers.matrices import Piece, Scratch, SideBySide, Stacked
from fastcal.readers.names import canonical, key
from fastcal.readers.table import Matrix, ReadOptions, Table
from fastcal.readers.text import Text

_SUMMARY_ROWS = (
    *("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
    *("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"),
    *("Total", "TOTAL", "total", "Sum", "Grand Total", "Mean", "Average", "Median"),
)
# Two samples one under the other give each gene two rows. A few genes with several probes give far fewer.
_ROWS_PER_STACKED_GENE = 1.5


@dataclass(frozen=True)
class Reading:
    """What a format's reader works with. `sample` is the name for a file that names none."""

    text: Text
    options: ReadOptions
    scratch: Scratch
    sample: str
    sheet_columns: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Exclusion:
    """Rows that are not measurements of genes, told by their cells in `column`, and the note on them."""

    column: int
    applies: Callable[[pl.Series], pl.Series]
    kind: str
    what: str


@dataclass(frozen=True, kw_only=True)
class Shape:
    """Where a text keeps its identifiers and values.

    id_column: None where the rows have no names, and are numbered.
    values: maps a column to its name.
    end: the lower-case start of the line that must follow the table.
    """

    format: str
    header: Sequence[str]
    first_line: int
    id_column: int | None
    values: dict[int, str]
    scale: str | None = None
    length_column: int | None = None
    transcripts: bool = False
    samples_as_rows: bool = False
    exclusion: Exclusion | None = None
    end: bytes | None = None
    notes: list[Note] = field(default_factory=list)

    def set_aside(self, *also_used: int) -> list[Note]:
        used = {self.id_column, self.length_column, *self.values, *also_used}
        unused = dict.fromkeys(name for column, name in enumerate(self.header) if name and column not in used)
        return listed("annotation_columns", unused, "columns set aside")


def read_wide(reading: Reading, shape: Shape) -> Table:
    origin = reading.text.origin
    named = [column for column, name in shape.values.items() if name]
    if not named:
        raise _no_samples(origin, shape)
    unnamed = [column for column, name in shape.values.items() if not name]
    numbers = [*named, *unnamed, *([] if shape.length_column is None else [shape.length_column])]
    # A tool names its summary rows in the first column, whichever holds the identifiers.
    texts = [] if shape.id_column is None else [shape.id_column, *([] if 0 in numbers else [0])]
    texts += [shape.exclusion.column] if shape.exclusion else []
    columns = Columns(shape.header, shape.first_line, texts, numbers, shape.end)

    rows, pieces, lengths = _Rows(origin, shape), [], []
    for block in read_blocks(reading.text, columns, reading.options.decimal):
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
    genes, samples = (names, ids) if shape.samples_as_rows else (ids, names)
    require_distinct(origin, samples)
    matrix: Matrix = (
        SideBySide(pieces, len(names)) if shape.samples_as_rows else Stacked([one.matrix for one in pieces])
    )
    return Table(
        origin,
        shape.format,
        genes,
        samples,
        matrix,
        scale=shape.scale,
        lengths=None if shape.length_column is None else np.concatenate(lengths),
        transcripts=shape.transcripts,
        id_header=None if shape.id_column is None else shape.header[shape.id_column],
        orientation="samples-as-rows" if shape.samples_as_rows else "genes-as-rows",
        value_header=shape.header[named[0]] if len(named) == 1 and not shape.samples_as_rows else None,
        notes=[*shape.notes, *shape.set_aside(), *rows.notes()],
    )


class _Rows:
    """Gathers the identifiers of the rows that are kept, and counts the others."""

    def __init__(self, origin: str, shape: Shape) -> None:
        self._origin, self._shape = origin, shape
        self._ids: list[pl.Series] = []
        self._summaries: list[str] = []
        self._excluded: list[str] = []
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
        exclusion = self._shape.exclusion
        labels = block.texts[:-1] if exclusion else block.texts
        ids, summary = labels[0], are_summaries(labels[0]) | are_summaries(labels[-1])
        self._summaries += labels[-1].filter(summary).to_list()
        dropped = summary.to_numpy(writable=True)
        if exclusion:
            excluded = exclusion.applies(block.texts[-1])
            self._excluded += ids.filter(excluded).to_list()
            dropped |= excluded.to_numpy()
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
        if exclusion := self._shape.exclusion:
            notes += listed(exclusion.kind, self._excluded, exclusion.what)
        return notes + skipped_headers(self._header_lines)


def are_summaries(labels: pl.Series) -> pl.Series:
    return labels.str.starts_with("__") | labels.is_in(_SUMMARY_ROWS)


def mostly_repeat(ids: Sequence[str]) -> bool:
    return len(ids) >= _ROWS_PER_STACKED_GENE * len(set(ids))


def no_rows(origin: str) -> InputError:
    return InputError(f"{origin} has a header but no rows of data. Check that the right table was given.")


def _no_samples(origin: str, shape: Shape) -> InputError:
    if len(shape.header) == 1:
        return InputError(
            f"{origin} has no column of numbers, only {quote(shape.header[0])}. It needs identifiers and "
            "then a column for each sample. If the columns ran together, give `delimiter=`."
        )
    return InputError(
        f"{origin} has no column of numbers that may be a sample: {examples(shape.header, 8)} hold text "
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


def choose_measure(reading: Reading, measures: Sequence[str], default: str) -> str:
    """The one of a format's `measures` that the user or the sample sheet asks for, or the default."""
    in_sheet = [measure for measure in measures if measure in reading.sheet_columns]
    wanted = reading.options.measure or (in_sheet[0] if len(in_sheet) == 1 else default)
    for measure in measures:
        # MAGE-TAB puts its software before a measure, as in BeadStudio:AVG_Signal.
        if key(wanted) in (key(measure), key(measure.rpartition(":")[2])):
            return measure
    raise InputError(
        f"{reading.text.origin} has no measure {quote(wanted)}. Give `measure=` with one of: "
        f"{examples(measures, 9)}."
    )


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
