"""Broad Firehose matrices: samples in the first header row, and their measures in the second."""

from itertools import pairwise

from fastcal.readers.cells import is_words
from fastcal.readers.names import key
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, choose_measure, measure_note, read_wide

# In order of preference.
_SCALES = {
    "normalizedcount": "linear",
    "readspermillionmirnamapped": "linear",
    "rpkm": "linear",
    "scaledestimate": "linear",
    "rawcount": "counts",
    "rawcounts": "counts",
    "readcount": "counts",
}


def read(reading: Reading) -> Table | None:
    for samples, below in pairwise(reading.text.head[:12]):
        if key(samples.cells[0]) == "hybridizationref" and is_words(below.cell(1)):
            break
    else:
        return None
    measures = below.cells
    offered = list(dict.fromkeys(measures[1:]))
    default = next((name for known in _SCALES for name in offered if key(name) == known), offered[0])
    measure = choose_measure(reading, offered, default)
    shape = Shape(
        format="Firehose matrix",
        header=measures,
        first_line=below.line + 1,
        id_column=0,
        values={
            column: samples.cell(column) for column, name in enumerate(measures) if column and name == measure
        },
        scale=_SCALES.get(key(measure)),
        notes=[measure_note(measure)],
    )
    return read_wide(reading, shape)
