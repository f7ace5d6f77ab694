"""Long tables, with a row for each sample and gene."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from fastcal.core.errors import InputError, examples, quote
from fastcal.readers.cells import is_words
from fastcal.readers.evidence.vocabulary import is_condition, is_ct, is_expression, scale_of
from fastcal.readers.names import GENE_HEADERS, SAMPLE_HEADERS, find, key, names_transcripts
from fastcal.readers.stacked import read_stacked, read_told_apart
from fastcal.readers.table import Table
from fastcal.readers.text import Row
from fastcal.readers.wide import Reading, Shape, mostly_repeat

# A wider table that has both headers is one with samples as rows.
_MOST_COLUMNS = 100
# Counts that are mostly zero still change more often than once in this many rows.
_LEAST_RUN = 3
_KINDS_OF_VALUE = ("measure", "metric", "unit", "units", "statistic", "platform", "technology")


def is_long(header: Sequence[str]) -> bool:
    if len(header) >= _MOST_COLUMNS or find(header, SAMPLE_HEADERS) is None:
        return False
    # A bare "id" or "name" may be the sample's own, unless a column of values stands beside it.
    return find(header, GENE_HEADERS) is not None or (
        find(header, ("id", "name")) is not None and any(map(_holds_values, header))
    )


def read(reading: Reading) -> Table | None:
    text = reading.text
    header = next((row for row in text.head[:20] if row.may_name_fields and is_long(row.cells)), None)
    if header is None:
        return None
    names = header.cells
    sample = find(names, SAMPLE_HEADERS) or 0
    gene = reading.id_column(names, find(names, (*GENE_HEADERS, "id", "name")) or 0)
    others = [name for column, name in enumerate(names) if name and column not in (sample, gene)]
    if not others or (not any(map(_holds_values, others)) and _is_wide(text.below(header), sample, gene)):
        return None
    likely = list(filter(_is_plainly_values, others)) or list(filter(_holds_values, others)) or others
    if len(likely) > 1 and reading.options.measure is None:
        raise InputError(
            f"{text.origin} is a long table with the value columns {examples(likely, 8)}. Name one with "
            "`measure=`."
        )
    measure = reading.measure(others, likely[0])
    shape = reading.one_sample("long table", header, gene, measure, scale_of(measure))
    return _read_by_condition(reading, replace(shape, transcripts=names_transcripts(names[gene])), sample)


def _is_wide(rows: Sequence[Row], sample: int, gene: int) -> bool:
    """Whether the column headed `patient` or `sample` holds one sample's values, beside `control` perhaps."""
    labels = [row.cell(sample) for row in rows]
    if len(rows) < 2 or any(map(is_words, labels)) or mostly_repeat([row.cell(gene) for row in rows]):
        return False
    # Where no gene comes again, a long table lists its samples in runs.
    changes = sum(label != following for label, following in pairwise(labels))
    return changes > len(labels) / _LEAST_RUN


def _read_by_condition(reading: Reading, shape: Shape, sample: int) -> Table:
    """A patient who has each gene once for each time or tissue gave several samples."""
    table = read_stacked(reading, shape, [sample])
    if not mostly_repeat(table.genes):
        return table
    used = (sample, shape.id_column, *shape.values)
    unused = {column: name for column, name in enumerate(shape.names) if column not in used}
    for column, name in unused.items():
        parted = read_stacked(reading, shape, [sample, column]) if key(name) in _KINDS_OF_VALUE else table
        if len(parted.columns) > len(table.columns):
            raise InputError(
                f"{table.origin} lists a sample's genes once for each {quote(name)}, whose values cannot be "
                "merged. Keep the rows of one."
            )
    conditions = [column for column, name in unused.items() if is_condition(name)]
    if not conditions or reading.sheet_columns.intersection(table.columns):
        return table
    parted = read_told_apart(reading, shape, [sample, *conditions])
    return table if len(parted.columns) == len(table.columns) else parted


def _is_plainly_values(name: str) -> bool:
    plain = r"value|expression|level|signal|intensity|[tc]pm|[fr]pkm|counts?|(?:delta|d)c[tq]"
    return re.fullmatch(plain, key(name)) is not None


def _holds_values(name: str) -> bool:
    return is_expression(name) or is_ct(name)
