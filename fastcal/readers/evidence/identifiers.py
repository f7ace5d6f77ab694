"""Which column names the rows, if any does."""

import re

import numpy as np

from fastcal.core.errors import InputError, quote
from fastcal.core.notes import Note
from fastcal.readers.cells import is_words
from fastcal.readers.evidence.preview import Preview
from fastcal.readers.evidence.values import Likeness, agree, is_whole
from fastcal.readers.evidence.vocabulary import describes_genes, family_of, is_condition, is_numbered
from fastcal.readers.names import GENE_HEADERS, ID_HEADERS, SAMPLE_HEADERS, key, kind_of, look_like_samples

# Entrez ids seldom repeat, and a sample's counts often do.
_LEAST_SHARE_DISTINCT = 0.7
# A few samples show what the rest are like.
_SAMPLES_TO_COMPARE = 4
# In fewer rows, one gene may be listed throughout, and Entrez ids may run on.
_ROWS_TO_SHOW_PATTERN = 5


def find_identifiers(preview: Preview) -> int | None:
    """The first column, unless it holds row numbers, annotation or a sample."""
    names = preview.names
    if preview.n_index:
        return next(filter(preview.is_text, range(preview.n_index)), 0)
    first = next((column for column in range(len(names)) if not preview.is_empty(column)), 0)
    if key(names[first]) in GENE_HEADERS:
        return first
    texts = [column for column in range(first + 1, len(names)) if preview.is_text(column)]
    named = [column for column in texts if key(names[column]) in ID_HEADERS]
    if any(map(is_words, preview.cells(first))):
        of_genes = [column for column in named if key(names[column]) in GENE_HEADERS]
        if of_genes and look_like_samples(preview.cells(first)):
            return of_genes[0]
        if named and _is_shared_annotation(preview, first):
            return named[0]
        return next((column for column in texts if _names_rows_better(preview, column, first)), first)
    if not names[first] or counts_rows(preview.cells(first)):
        # R and pandas write the rows' numbers, even before a column of Entrez ids.
        named += [column for column in range(first + 1, len(names)) if key(names[column]) in GENE_HEADERS]
    if named:
        return named[0]
    if counts_rows(preview.cells(first)) and first + 1 in texts:
        return first + 1
    if not _is_sample(preview, first):
        return first
    of_genes = [column for column in range(first + 1, len(names)) if key(names[column]) in GENE_HEADERS]
    return next((column for column in [*texts, *of_genes] if _are_distinct(preview.cells(column))), None)


def _is_shared_annotation(preview: Preview, column: int) -> bool:
    """Whether a column is one that many genes share a value of, as a BED file's chromosome is."""
    name = preview.names[column]
    if key(name) in ID_HEADERS or not describes_genes(name):
        return False
    return key(name).startswith(("chr", "seqname")) or not _are_distinct(preview.cells(column))


def _names_rows_better(preview: Preview, column: int, first: int) -> bool:
    """Whether the first column only says which array or group a row is of, and `column` names the row."""
    name, cells = preview.names[first], preview.cells(first)
    if key(name) in (*ID_HEADERS, *SAMPLE_HEADERS) or _are_distinct(cells):
        return False
    is_constant = len(cells) >= _ROWS_TO_SHOW_PATTERN and len(set(cells)) == 1
    names_samples = is_condition(name) and key(preview.names[column]) in SAMPLE_HEADERS
    return (is_constant or names_samples) and _are_distinct(preview.cells(column))


def require_one_list(preview: Preview, id_column: int) -> None:
    """Tables that were pasted side by side each bring their identifiers, which must agree."""
    name, ids = preview.names[id_column], preview.cells(id_column)
    # R and pandas number the repeats of a header.
    repeat = re.compile(rf"{re.escape(name)}(?:\.+\d+)?")
    for column in range(id_column + 1, len(preview.names) if name else 0):
        if not repeat.fullmatch(preview.names[column]) or not preview.is_text(column):
            continue
        others = preview.cells(column)
        pairs = [(own, other) for own, other in zip(ids, others, strict=True) if other and own != other]
        # Symbols beside ids may have the same header, but they are not the same list in another order.
        if pairs and kind_of(ids) == kind_of(others):
            raise InputError(
                f"{preview.origin} has {quote(name)} again in column {column + 1}, with {quote(pairs[0][1])} "
                f"in the row of {quote(pairs[0][0])}, as where tables were pasted side by side. Save each "
                "as a file of its own and give their folder, or name the right column with `id_column=`."
            )


def row_number_notes(preview: Preview, id_column: int) -> list[Note]:
    """A warning if all that names the rows is the numbers that R and pandas give them."""
    cells = preview.cells(id_column)
    if preview.names[id_column] or len(cells) < _ROWS_TO_SHOW_PATTERN or not counts_rows(cells):
        return []
    what = "the genes are named only by the numbers of their rows; if they have identifiers, save those too"
    return [Note("numbered_genes", 1, what, warning=True)]


def _is_sample(preview: Preview, column: int) -> bool:
    """Whether a column of numbers holds values, and not identifiers such as Entrez's."""
    name, names = preview.names[column], preview.names
    if key(name) in (*ID_HEADERS, *SAMPLE_HEADERS):
        return False
    numbers = preview.numbers([column])[0]
    if preview.in_sheet(column) or not is_whole(numbers) or follows_next(preview, column):
        return True
    if not describes_genes(name) and not _are_distinct(preview.cells(column)):
        return True
    like_the_next = is_numbered(name) and family_of(name) in map(family_of, names[column + 1 : column + 2])
    # R numbers the columns of a table that has no header V1, V2 and so on, identifiers included.
    return like_the_next and not _stands_apart(preview, column)


def follows_next(preview: Preview, column: int) -> bool:
    """Whether a column ranks the rows as the next does. Sorted identifiers may, so they give no evidence."""
    if column + 1 >= len(preview.names):
        return False
    numbers, following = preview.numbers([column, column + 1])
    return not (np.diff(numbers) > 0).all() and agree(numbers, following)


def _stands_apart(preview: Preview, column: int) -> bool:
    """Whether a column names each row once, and is unlike the samples after it."""
    cells, after = preview.cells(column), range(column + 1, len(preview.names))[:_SAMPLES_TO_COMPARE]
    values = Likeness(preview, [column, *after], after)
    is_unlike = values.differs_in_grain(column) or values.is_unrelated(column)
    return len(set(cells)) == len(cells) and is_unlike


def counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) >= _LEAST_SHARE_DISTINCT * len(cells)
