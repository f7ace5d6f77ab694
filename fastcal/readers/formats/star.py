"""STAR's ReadsPerGene.out.tab: no header, and a column for each strand choice."""

from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, choose_measure, measure_note, read_wide

_HEADER = ["gene", "unstranded", "stranded_first", "stranded_second"]


def read(reading: Reading) -> Table | None:
    first = next((row for row in reading.text.head[:10] if len(row.cells) >= len(_HEADER)), None)
    if first is None or first.cells[0] != "N_unmapped" or len(first.cells) != len(_HEADER):
        return None
    measure = choose_measure(reading, _HEADER[1:], "unstranded")
    shape = Shape(
        format="STAR counts",
        header=_HEADER,
        first_line=first.line,
        id_column=0,
        values={_HEADER.index(measure): reading.sample},
        scale="counts",
        notes=[measure_note(measure)],
    )
    return read_wide(reading, shape)
