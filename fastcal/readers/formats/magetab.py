"""MAGE-TAB matrices, from ArrayExpress and Broad Firehose: a row of samples above a row of their measures."""

from itertools import pairwise

from fastcal.core.errors import InputError, examples
from fastcal.readers.cells import is_words
from fastcal.readers.evidence.units import preferred
from fastcal.readers.names import key
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, choose_measure, measure_note, read_wide

_CORNERS = tuple(
    f"{node}{suffix}"
    for node in ("hybridization", "hybridisation", "scan", "assay", "normalization", "sample", "extract")
    for suffix in ("ref", "name")
)
# A corner such as "Sample Name" heads plain tables too, so the row below must be MAGE-TAB's.
_SECOND_CORNERS = ("reporter", "composite")
# Firehose's measures, in order of preference.
_FIREHOSE_SCALES = {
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
        corner = key(samples.cells[0])
        is_sure = corner.endswith("ref") or key(below.cells[0]).startswith(_SECOND_CORNERS)
        if corner in _CORNERS and is_sure and is_words(below.cell(1)):
            break
    else:
        return None
    measures = below.cells
    offered = list(dict.fromkeys(name for c, name in enumerate(measures) if c and samples.cell(c)))
    firehose = next((name for known in _FIREHOSE_SCALES for name in offered if key(name) == known), None)
    default = reading.options.measure or firehose or (offered[0] if len(offered) == 1 else preferred(offered))
    if default is None:
        raise InputError(
            f"{reading.text.origin} has several measures of each sample. Give `measure=` with one of: "
            f"{examples(offered, 9)}."
        )
    measure = choose_measure(reading, offered, default)
    shape = Shape(
        format="Firehose matrix" if corner == "hybridizationref" else "MAGE-TAB matrix",
        header=measures,
        first_line=below.line + 1,
        id_column=0,
        values={c: samples.cell(c) for c, name in enumerate(measures) if c and name == measure},
        # ArrayExpress keeps a measure's name after taking its log, so only Firehose's names state a scale.
        scale=_FIREHOSE_SCALES.get(key(measure)),
        notes=[measure_note(measure)],
    )
    return read_wide(reading, shape)
