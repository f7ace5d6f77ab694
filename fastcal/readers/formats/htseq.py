"""htseq-count: no header, and the count last, after any further attributes."""

from fastcal.readers.cells import is_number
from fastcal.readers.names import ID_HEADERS, SAMPLE_HEADERS, key
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, read_wide


def read(reading: Reading) -> Table | None:
    head = reading.text.head
    first, width = head[0], len(head[0].cells)
    if (
        not first.cells[0]
        or key(first.cells[0]) in (*ID_HEADERS, *SAMPLE_HEADERS)
        or reading.options.id_column
    ):
        return None
    if width < 2 or any(map(is_number, first.cells[1:-1])):
        return None
    counted = [len(row.cells) == width and row.cells[-1].isdecimal() for row in head]
    if (
        not counted[0]
        or sum(counted) < 0.75 * len(head)
        or any(map(is_number, head[len(head) // 2].cells[1:-1]))
    ):
        return None
    shape = Shape(
        format="HTSeq counts",
        header=["gene", *[""] * (width - 2), "count"],
        first_line=first.line,
        id_column=0,
        values={width - 1: reading.sample},
        scale="counts",
    )
    return read_wide(reading, shape)
