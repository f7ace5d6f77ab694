"""htseq-count: no header, and a column of counts for each sample after any further attributes."""

import re
from collections.abc import Callable

import numpy as np

from fastcal.core.errors import InputError
from fastcal.core.notes import Note
from fastcal.readers.cells import is_number
from fastcal.readers.evidence.header import is_data
from fastcal.readers.evidence.identifiers import follows_next
from fastcal.readers.evidence.preview import Preview
from fastcal.readers.evidence.stacking import read_unstacked
from fastcal.readers.evidence.values import Likeness
from fastcal.readers.names import ID_HEADERS, SAMPLE_HEADERS, key
from fastcal.readers.table import Table
from fastcal.readers.text import Row, Text
from fastcal.readers.wide import Reading, Shape, read_wide

# The rest may be summary rows, which have no attributes.
_LEAST_SHARE_COUNTED = 0.75
# Reads on both strands are left out of STAR's unstranded count, so its sum is only close.
_STRAND_MARGIN = 0.1
_LEAST_GENES_TO_TELL_STRANDS = 10
# Annotation comes first.
_COLUMNS_TO_COMPARE = 12


def read(reading: Reading) -> Table | None:
    text = reading.text
    first, width = text.head[0], len(text.head[0].cells)
    if key(first.cells[0]) in (*ID_HEADERS, *SAMPLE_HEADERS, "") or reading.options.id_column:
        return None
    counts = [column for column in range(1, width) if is_number(first.cells[column])]
    if not counts or counts != list(range(counts[0], width)):
        return None
    rows = [row for row in text.head if not row.cells[0].startswith("__")]
    if not _are_counts(rows, counts, str.isdecimal):
        # Reads that fit several genes may be shared out among them.
        is_fractional = _are_counts(rows, counts, is_number) and is_data(first.cells, rows[1:])
        if not is_fractional or not _ends_in_summaries(text):
            return None
    names, notes = [reading.sample], []
    if len(counts) > 1:
        if not _ends_in_summaries(text) and not _are_unheaded_counts(reading, rows):
            return None
        names = [f"{reading.sample}_{place + 1}" for place in range(len(counts))]
        what = "the table has no header, so its columns are numbered; a sample sheet (`samples=`) names them"
        notes.append(Note("numbered_samples", len(names), what, warning=True))
    elif any(map(is_number, rows[len(rows) // 2].cells[1:-1])) or _starts_with_values(rows):
        return None
    shape = Shape(
        format="HTSeq counts",
        header=["gene", *(f"column {place + 1}" for place in range(1, counts[0])), *["count"] * len(counts)],
        first_line=first.line,
        id_column=0,
        values=dict(zip(counts, names, strict=True)),
        scale="counts",
        notes=notes,
    )
    return read_unstacked(reading, shape) if len(counts) == 1 else read_wide(reading, shape)


def _are_counts(rows: list[Row], columns: list[int], is_count: Callable[[str], bool]) -> bool:
    width = columns[-1] + 1
    counted = [len(row.cells) == width and all(map(is_count, row.cells[columns[0] :])) for row in rows]
    return bool(counted) and counted[0] and sum(counted) >= _LEAST_SHARE_COUNTED * len(rows)


def _starts_with_values(rows: list[Row]) -> bool:
    return is_number(rows[0].cells[0]) and follows_next(
        Preview.of_rows("", rows[0].cells, rows, frozenset()), 0
    )


def _ends_in_summaries(text: Text) -> bool:
    return any(re.search(rb'(?m)^"?(?:__)?no_feature\b', block) for _, _, block in text.blocks(1))


def _are_unheaded_counts(reading: Reading, rows: list[Row]) -> bool:
    """Whether the first row is surely a gene's, with nothing but counts beside its name."""
    first = rows[0].cells
    if not is_number(first[1]) or reading.sheet_columns.intersection(first) or not is_data(first, rows[1:]):
        return False
    if _starts_with_values(rows):
        return False
    preview, columns = (
        Preview.of_rows("", first, rows, frozenset()),
        range(1, len(first))[:_COLUMNS_TO_COMPARE],
    )
    if len(first) == 4:
        both, forward, reverse = preview.numbers([1, 2, 3])
        add_up = (np.abs(forward + reverse - both) <= _STRAND_MARGIN * both)[both > 0]
        if len(add_up) >= _LEAST_GENES_TO_TELL_STRANDS and add_up.mean() > _LEAST_SHARE_COUNTED:
            raise InputError(
                f"{reading.text.origin} has no header, and its first column of counts is the sum of the "
                "other two, as STAR's strands are. Give STAR's whole file, or add a row of sample names."
            )
    # With no names to go by, a length or a coordinate shows only in its values.
    values = Likeness(preview, columns, columns)
    return not any(
        values.impossibility(c) or (values.is_unrelated(c) and not values.may_have_failed(c)) for c in columns
    )
