"""Plain matrices, as spreadsheets, R, cBioPortal and Xena write them, either way round."""

from dataclasses import replace

from fastcal.core.notes import Note, listed
from fastcal.readers.cells import is_number, is_words
from fastcal.readers.evidence.header import Header, find_header, is_data, require_header
from fastcal.readers.evidence.layout import shape_of
from fastcal.readers.evidence.preview import Preview
from fastcal.readers.evidence.stacking import read_unstacked
from fastcal.readers.names import key
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape


def read(reading: Reading) -> Table:
    text, options = reading.text, reading.options
    header = find_header(text)
    if options.id_column is None and not reading.sheet_columns.intersection(header.names):
        if _is_unheaded_list(header):
            return _read_list(reading, header.line)
        require_header(text.origin, header)
    preview = Preview.of_rows(text.origin, header.names, header.rows, reading.sheet_columns)
    shape = shape_of(preview, options, reading.sample)
    kind = "R table" if header.is_short else "table"
    shape = replace(
        shape,
        format="cBioPortal matrix" if key(header.names[0]) == "hugosymbol" else kind,
        first_line=header.line + 1,
        notes=[
            *shape.notes,
            *listed("title_lines", header.titles, "lines above the header skipped"),
            *listed(
                "sample_rows", header.about_samples, "rows that describe the samples skipped", warning=True
            ),
        ],
    )
    return read_unstacked(reading, shape)


def _is_unheaded_list(header: Header) -> bool:
    """Whether every row, the first included, is a name and one value. Such a file names its sample."""
    first = header.names
    is_pair = len(first) == 2 and is_words(first[0]) and is_number(first[1])
    return is_pair and not header.titles and is_data(first, header.rows) is True


def _read_list(reading: Reading, line: int) -> Table:
    note = Note("no_header", 1, "the table has no header, so its file names the sample")
    shape = Shape(
        format="table",
        header=["gene", "value"],
        first_line=line,
        id_column=0,
        values={1: reading.sample},
        notes=[note],
    )
    return read_unstacked(reading, shape)
