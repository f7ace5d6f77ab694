"""The evidence put together: which column names the rows, whether they are genes, and which are samples."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers.cells import is_words
from fastcal.readers.evidence.annotation import genes_among, samples_among
from fastcal.readers.evidence.measures import cycles_of_genes, find_measures
from fastcal.readers.evidence.values import Likeness, Preview, agree, is_whole
from fastcal.readers.evidence.vocabulary import (
    describes_genes,
    family_of,
    has_sample_words,
    is_condition,
    is_measure,
    is_numbered,
    scale_of,
    statistics_of_tests,
)
from fastcal.readers.names import (
    ID_HEADERS,
    SAMPLE_HEADERS,
    count_assayed_genes,
    key,
    kind_of,
    look_like_genes,
    look_like_samples,
    names_genes,
    names_transcripts,
)
from fastcal.readers.table import ReadOptions
from fastcal.readers.text import Row
from fastcal.readers.wide import Shape, choose_id_column, measure_note

# In fewer rows, a column of words among the samples is more likely a sample with bad cells.
_ROWS_TO_TRUST_TEXT = 3

# Entrez ids seldom repeat, and a sample's counts often do.
_LEAST_SHARE_DISTINCT = 0.7
# A few samples show what the rest are like.
_SAMPLES_TO_COMPARE = 4
# In fewer rows, one gene may be listed throughout, and Entrez ids may run on.
_ROWS_TO_SHOW_PATTERN = 5

# These often head a column of samples, but Xena heads its column of genes with a bare "sample".
_UNSURE_CORNERS = (
    *("sample", "animal", "mouse", "subject", "donor", "individual"),
    *("group", "condition", "treatment", "tissue"),
)
# Hints that the rows are samples: this many decide, and one fewer raises a doubt.
_HINTS_TO_DECIDE = 3
# A table has more genes than samples as a rule. Rows are counted only as far as they are previewed.
_GENES_PER_SAMPLE = 10


def shape_of(preview: Preview, options: ReadOptions, file_sample: str, format: str, line: int = 1) -> Shape:
    """`file_sample` names the sample of a file that holds only one. The header ends on `line`."""
    names = preview.names
    id_column = _identifiers(preview, options)
    end = _side_table(preview)
    columns = [
        column
        for column in range(preview.n_index, end)
        if column != id_column and (column > (id_column or 0) or not _is_margin(preview, column))
    ]
    numeric = [column for column in columns if not preview.is_text(column)]
    as_rows, notes = _orientation(preview, options, id_column, numeric)
    transcripts = not as_rows and names_transcripts(names[id_column or 0])
    header = Row(line, list(names))
    shape = Shape(
        format, header, id_column, {}, samples_as_rows=as_rows, transcripts=transcripts, notes=notes
    )
    if as_rows:
        genes = cycles_of_genes(preview, genes_among(preview, numeric), options.measure)
        notes += [measure_note(genes.measure)] if options.measure or not genes.is_bare else []
        return replace(shape, values=genes.samples, scale=scale_of(genes.measure))

    if id_column is not None and options.id_column is None:
        _require_one_list(replace(preview, names=names[:end]), id_column)
        notes += _row_number_notes(preview, id_column)
    statistics = statistics_of_tests(names) - preview.sheet_columns
    columns, numeric = ([c for c in found if names[c] not in statistics] for found in (columns, numeric))
    measured = find_measures(preview, columns, options.measure)
    if measured and not measured.is_bare:
        return replace(
            shape,
            values={column: sample or file_sample for column, sample in measured.samples.items()},
            scale=scale_of(measured.measure),
            notes=[*notes, measure_note(measured.measure), *measured.notes],
        )
    if measured:
        notes += [measure_note(measured.measure), *measured.notes] if options.measure else []
        columns = numeric = list(measured.samples)
    samples, found = samples_among(preview, numeric)
    texts, doubts = _texts_among_samples(preview, columns, samples, id_column or 0)
    values = {column: names[column] for column in sorted([*samples, *texts])}
    return replace(shape, values=values, notes=notes + found + doubts)


def _identifiers(preview: Preview, options: ReadOptions) -> int | None:
    """None for samples as rows that have no names."""
    if options.id_column is not None:
        return choose_id_column(preview.origin, preview.names, options)
    found = _find_identifiers(preview)
    if found is None and options.orientation != "samples-as-rows":
        raise InputError(
            f"{preview.origin} has no column of gene identifiers: its first, {quote(preview.names[0])}, "
            f"holds values such as {examples(preview.cells(0), 2)}. Add one, or name it with `id_column=`. "
            "If the columns are genes, give `orientation='samples-as-rows'`."
        )
    return found


def _is_margin(preview: Preview, column: int) -> bool:
    """Whether a column before the identifiers is unnamed, or only numbers the rows."""
    name = preview.names[column]
    return not name or (
        not is_numbered(name) and not preview.in_sheet(column) and _counts_rows(preview.cells(column))
    )


def _orientation(
    preview: Preview, options: ReadOptions, id_column: int | None, numeric: Sequence[int]
) -> tuple[bool, list[Note]]:
    if id_column is None:
        return True, [Note("numbered_samples", 1, "no column names the samples, so they are numbered by row")]
    if options.orientation is not None:
        return options.orientation == "samples-as-rows", []
    across = [preview.names[column] for column in numeric]
    if preview.sheet_columns.intersection(across):
        return False, []
    down = preview.cells(id_column)
    in_sheet = sum(name in preview.sheet_columns for name in down)
    if 2 * in_sheet > len(down) and not names_genes(preview.names[id_column]):
        return True, [
            Note("samples_as_rows", 1, "samples taken to be rows, since the sample sheet names them")
        ]
    cycles = cycles_of_genes(preview, numeric, None)
    across = across if cycles.is_bare else list(cycles.samples.values())
    return _samples_are_rows(
        preview.names[id_column], [n for n in across if n and not describes_genes(n)], down
    )


def _side_table(preview: Preview) -> int:
    """Where a shorter table starts, beyond an empty column, or else the number of columns."""
    names = preview.names
    for gap in range(2, len(names) - 1):
        if names[gap] or not names[gap + 1] or not preview.is_empty(gap) or not preview.is_text(gap + 1):
            continue
        cells = preview.cells(gap + 1)
        lower = slice(len(cells) // 2, None)
        if not any(any(preview.cells(column)[lower]) for column in range(gap + 1, len(names))):
            return gap
    return len(names)


def _texts_among_samples(
    preview: Preview, columns: Sequence[int], samples: Sequence[int], id_column: int
) -> tuple[list[int], list[Note]]:
    """Annotation comes before the samples, so words further right may be a sample gone wrong.

    Returns those to read as samples, so that their first bad cell is named, and a warning of the others.
    """
    names, start = preview.names, min(samples, default=id_column)
    texts = [column for column in columns if preview.is_text(column)]
    in_sheet = [column for column in texts if preview.in_sheet(column)]
    doubtful = [
        column
        for column in texts
        if column > start and not (describes_genes(names[column]) or is_measure(names[column]))
    ]
    if not samples or len(preview.cells(id_column)) < _ROWS_TO_TRUST_TEXT:
        return sorted({*in_sheet, *doubtful}), []
    what = "columns of text among the samples"
    return in_sheet, listed("text_columns", (names[column] for column in doubtful), what, warning=True)


def _find_identifiers(preview: Preview) -> int | None:
    """The first column, unless it holds row numbers, annotation or a sample."""
    names = preview.names
    if preview.n_index:
        return next(filter(preview.is_text, range(preview.n_index)), 0)
    first = next((column for column in range(len(names)) if not preview.is_empty(column)), 0)
    if names_genes(names[first]):
        return first
    texts = [column for column in range(first + 1, len(names)) if preview.is_text(column)]
    of_genes = [column for column in range(first + 1, len(names)) if names_genes(names[column])]
    named = [column for column in texts if key(names[column]) in ID_HEADERS]
    if any(map(is_words, preview.cells(first))):
        texts_of_genes = [column for column in of_genes if column in texts]
        if texts_of_genes and look_like_samples(preview.cells(first)):
            return texts_of_genes[0]
        if named and _is_shared_annotation(preview, first):
            return named[0]
        return next((column for column in texts if _names_rows_better(preview, column, first)), first)
    if not names[first] or _counts_rows(preview.cells(first)):
        # R and pandas write the rows' numbers, even before a column of Entrez ids.
        named += of_genes
    if named:
        return named[0]
    if _counts_rows(preview.cells(first)) and first + 1 in texts:
        return first + 1
    if not _is_sample(preview, first):
        return first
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


def _require_one_list(preview: Preview, id_column: int) -> None:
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


def _row_number_notes(preview: Preview, id_column: int) -> list[Note]:
    """A warning if all that names the rows is the numbers that R and pandas give them."""
    cells = preview.cells(id_column)
    if preview.names[id_column] or len(cells) < _ROWS_TO_SHOW_PATTERN or not _counts_rows(cells):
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


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) >= _LEAST_SHARE_DISTINCT * len(cells)


def _samples_are_rows(corner: str, across: Sequence[str], down: Sequence[str]) -> tuple[bool, list[Note]]:
    """`corner` heads the first column, `down` is that column, and `across` heads the columns of numbers."""
    if names_genes(corner) or look_like_genes(down) or look_like_samples(across):
        return False, []
    hints = 0 if count_assayed_genes(down) or _are_labelled(across) else _hints(corner, across, down)
    is_sure = look_like_samples(down) or look_like_genes(across) or key(corner) in SAMPLE_HEADERS[1:]
    if is_sure or (hints >= _HINTS_TO_DECIDE and not _are_replicates(across)):
        return True, [Note("samples_as_rows", 1, "samples taken to be rows; `orientation=` overrules that")]
    samples_across = _are_replicates(across) and not _are_replicates(down)
    if hints and not samples_across and (key(corner) in _UNSURE_CORNERS or hints >= _HINTS_TO_DECIDE - 1):
        doubt = (
            "the rows were taken to be genes, though their names or their header suggest samples; "
            "if they are samples, give `orientation='samples-as-rows'`"
        )
        return False, [Note("doubtful_orientation", 1, doubt, warning=True)]
    return False, []


def _hints(corner: str, across: Sequence[str], down: Sequence[str]) -> int:
    """A small qPCR table shows only a few well-known genes, beside samples such as liver1 and liver2."""
    return (
        (key(corner) in _UNSURE_CORNERS)
        + _are_replicates(down)
        + 2 * _are_labelled(down)
        + min(count_assayed_genes(across), 2)
        + (len(across) > _GENES_PER_SAMPLE * len(down) and not _are_replicates(across))
    )


def _are_labelled(names: Sequence[str]) -> bool:
    """Whether at least half of the names hold a word of samples."""
    some = names[:: len(names) // 100 + 1]
    return 2 * sum(map(has_sample_words, some)) >= max(len(some), 2)


def _are_replicates(names: Sequence[str]) -> bool:
    return all(map(is_numbered, names)) and 2 * len(set(map(family_of, names))) <= len(names)
