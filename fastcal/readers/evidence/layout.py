"""The evidence put together: which columns are identifiers, annotation and samples."""

from collections.abc import Sequence
from dataclasses import replace

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers.evidence.annotation import genes_among, samples_among
from fastcal.readers.evidence.identifiers import (
    counts_rows,
    find_identifiers,
    require_one_list,
    row_number_notes,
)
from fastcal.readers.evidence.measures import find_measures
from fastcal.readers.evidence.orientation import samples_are_rows
from fastcal.readers.evidence.preview import Preview
from fastcal.readers.evidence.units import is_measure, scale_of
from fastcal.readers.evidence.vocabulary import describes_genes, is_numbered, statistics_of_tests
from fastcal.readers.names import GENE_HEADERS, key
from fastcal.readers.table import ReadOptions
from fastcal.readers.wide import Shape, choose_id_column, measure_note

# In fewer rows, a column of words among the samples is more likely a sample with bad cells.
_ROWS_TO_TRUST_TEXT = 3


def shape_of(preview: Preview, options: ReadOptions, file_sample: str) -> Shape:
    """`file_sample` names the sample of a file that holds the measures of only one."""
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
    shape = Shape(
        format="table",
        header=names,
        first_line=2,
        id_column=id_column,
        values={},
        samples_as_rows=as_rows,
        transcripts=not as_rows and key(names[id_column or 0]).startswith(("transcript", "tx")),
        notes=notes,
    )
    if as_rows:
        return replace(shape, values={column: names[column] for column in genes_among(preview, numeric)})

    if id_column is not None and options.id_column is None:
        require_one_list(replace(preview, names=names[:end]), id_column)
        notes += row_number_notes(preview, id_column)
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
        notes += [measure_note(measured.measure)] if options.measure else []
        columns = numeric = list(measured.samples)
    samples, found = samples_among(preview, numeric)
    texts, doubts = _texts_among_samples(preview, columns, samples, id_column or 0)
    values = {column: names[column] for column in sorted([*samples, *texts])}
    return replace(shape, values=values, notes=notes + found + doubts)


def _identifiers(preview: Preview, options: ReadOptions) -> int | None:
    """None for samples as rows that have no names."""
    if options.id_column is not None:
        return choose_id_column(preview.origin, preview.names, options)
    found = find_identifiers(preview)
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
        not is_numbered(name) and not preview.in_sheet(column) and counts_rows(preview.cells(column))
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
    if 2 * in_sheet > len(down) and key(preview.names[id_column]) not in GENE_HEADERS:
        return True, [
            Note("samples_as_rows", 1, "samples taken to be rows, since the sample sheet names them")
        ]
    return samples_are_rows(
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
