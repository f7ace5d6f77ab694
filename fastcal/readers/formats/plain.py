"""Plain matrices, as text from spreadsheets, R, cBioPortal and Xena, or as typed columns."""

import re
from collections.abc import Sequence

import polars as pl

from fastcal.core.errors import InputError
from fastcal.core.notes import Note, listed
from fastcal.readers import limits
from fastcal.readers.arrow import ArrowFrame, ArrowMatrix, ArrowSource, as_texts, is_numeric
from fastcal.readers.cells import is_number, is_words
from fastcal.readers.evidence.header import Header, find_header, is_data, require_header
from fastcal.readers.evidence.layout import shape_of
from fastcal.readers.evidence.values import Preview
from fastcal.readers.formats.long import is_long
from fastcal.readers.formats.qpcr import CT_HEADERS
from fastcal.readers.frames import IndexFirst
from fastcal.readers.matrices import Scratch
from fastcal.readers.names import find, key
from fastcal.readers.stacked import read_unstacked
from fastcal.readers.table import Matrix, ReadOptions, Table
from fastcal.readers.text import Row
from fastcal.readers.wide import Reading, Shape, are_summaries, mostly_repeat, no_rows

# As many as the head of a text has, so that both give the same evidence.
_PREVIEW_ROWS = 300
_TOOL_HEADERS = (
    *CT_HEADERS,
    *("numreads", "estcounts", "expectedcount", "unstranded", "strand", "trackingid", "codeclass"),
    *("classname", "controltype", "tname", "testid"),
)

# How each starts, what it is, and what to do.
_FOREIGN = (
    (r"<!doctype html|<html", "a web page", "Download the file itself, and not the page that shows it"),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file with `git lfs pull`"),
    (r"%%MatrixMarket", "a Matrix Market file", "Save it with its genes and samples as h5ad"),
    (r"\[CEL\]", "an Affymetrix CEL file of raw probes", "Summarise it first, for example with RMA"),
    (r'\[?\{\s*(?:"|$)', "a JSON file", "Save its values as CSV"),
    (r"chr\w+ \d+ \d+( |$)", "a BED file without a header", "Add a row that names its columns"),
    (r".* sample_2 status value_1 ", "Cuffdiff's table of tests", "Give its genes.fpkm_tracking"),
)


def read(reading: Reading) -> Table:
    text, options = reading.text, reading.options
    header = find_header(text)
    if options.id_column is None and not reading.sheet_columns.intersection(header.names):
        if _is_unheaded_list(header):
            return _read_list(reading, header.line)
        require_header(text.origin, header)
    preview = Preview.of_rows(text.origin, header.names, header.rows, reading.sheet_columns)
    kind = "R table" if header.is_short else "table"
    kind = "cBioPortal matrix" if key(header.names[0]) == "hugosymbol" else kind
    shape = shape_of(preview, options, reading.sample, kind, header.line)
    shape.notes.extend(listed("title_lines", header.titles, "lines above the header skipped"))
    shape.notes.extend(
        listed("sample_rows", header.about_samples, "rows that describe the samples skipped", warning=True)
    )
    return read_unstacked(reading, shape)


def _is_unheaded_list(header: Header) -> bool:
    """Whether every row, the first included, is a name and one value. Such a file names its sample."""
    first = header.names
    is_pair = len(first) == 2 and is_words(first[0]) and is_number(first[1])
    return is_pair and not header.titles and is_data(first, header.rows) is True


def _read_list(reading: Reading, line: int) -> Table:
    note = Note("no_header", 1, "the table has no header, so its file names the sample")
    shape = Shape("table", Row(line - 1, ["gene", "value"]), 0, {1: reading.sample}, notes=[note])
    return read_unstacked(reading, shape)


def read_typed(
    source: ArrowSource, options: ReadOptions, scratch: Scratch, sample: str, sheet_columns: frozenset[str]
) -> Table | None:
    """None for any other layout, which the text readers then take."""
    view = IndexFirst(source)
    names = [name.strip() for name in view.names]
    limits.check_columns(source.origin, len(names))
    if not names:
        raise InputError(
            f"{source.origin} is empty. Give a table with a column of genes and one for each sample."
        )
    if is_long(names) or find(names[:50], _TOOL_HEADERS) is not None or len(set(names)) < len(names):
        return None

    def fetch(columns: Sequence[int]) -> list[list[str]]:
        return [as_texts(array[:_PREVIEW_ROWS]) for array in view.columns(columns)]

    numeric = frozenset(column for column, kind in enumerate(view.types) if is_numeric(kind))
    preview = Preview(source.origin, names, fetch, sheet_columns, numeric, view.n_index)
    if not preview.cells(0):
        raise no_rows(source.origin)
    shape = shape_of(preview, options, sample, source.kind)
    if shape.id_column is None or shape.samples_as_rows or not shape.values or set(shape.values) - numeric:
        return None
    genes = as_texts(view.columns([shape.id_column])[0])
    may_be_stacked = len(shape.values) + 1 < len(names) and mostly_repeat(genes)
    if may_be_stacked or are_summaries(pl.Series(genes, dtype=pl.String)).any():
        return None
    columns = list(shape.values.values())
    matrix: Matrix = ArrowMatrix(source, [view.field_of(column) for column in shape.values], len(genes))
    # The caller may change a frame later. A result on disk has stored the values by then.
    if isinstance(source, ArrowFrame) and not scratch.is_on_disk:
        matrix = scratch.keep(matrix.read(range(len(columns))))
    return shape.table(source.origin, genes, columns, matrix)


def refuse_foreign(reading: Reading) -> None:
    start = " ".join(reading.text.head[0].cells[:12])
    for pattern, kind, advice in _FOREIGN:
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(f"{reading.origin} is {kind}, not a table of expression. {advice}.")
