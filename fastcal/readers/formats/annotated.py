"""Matrices with further rows above their values: GCT, and MAGE-TAB from ArrayExpress and Firehose."""

from itertools import islice, pairwise

from fastcal.core.errors import InputError
from fastcal.core.notes import counted
from fastcal.readers.cells import is_words
from fastcal.readers.evidence.vocabulary import preferred
from fastcal.readers.names import key
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, measure_needed, measure_note, read_wide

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


def read_gct(reading: Reading) -> Table | None:
    text = reading.text
    version = text.head[0].cells[0]
    if version not in ("#1.2", "#1.3"):
        return None
    sizes = text.head[1].cells if len(text.head) > 2 else []
    if len(sizes) not in (2, 4) or not all(size.isdecimal() and len(size) < 12 for size in sizes):
        raise InputError(
            f"{text.origin} is a GCT file without its numbers of rows and columns on line 2. Restore them."
        )
    n_genes, n_samples, n_annotations, n_annotation_rows = [*map(int, sizes), 1, 0][:4]
    header = text.head[2]
    *_, last_above = islice(text.rows(header.line), n_annotation_rows + 1)
    samples = dict(enumerate(header.cells[1 + n_annotations :], 1 + n_annotations))
    notes = counted("annotation_rows", n_annotation_rows, "rows of sample annotation set aside")
    header, ids = header._replace(line=last_above.line), reading.id_column(header.cells)
    table = read_wide(reading, Shape(f"GCT {version[1:]}", header, ids, samples, notes=notes))
    n_rows = len(table.genes) + sum(note.count for note in table.notes if note.kind == "summary_rows")
    if (n_rows, len(table.columns)) != (n_genes, n_samples):
        advice = "Correct that line" + (", or fetch it again if rows are missing" if n_rows < n_genes else "")
        raise InputError(
            f"{text.origin} announces {n_genes:,} genes and {n_samples:,} samples on line 2, but holds "
            f"{n_rows:,} and {len(table.columns):,}. {advice}."
        )
    return table


def read_magetab(reading: Reading) -> Table | None:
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
        raise measure_needed(reading.origin, offered)
    measure = reading.measure(offered, default)
    format = "Firehose matrix" if corner == "hybridizationref" else "MAGE-TAB matrix"
    values = {c: samples.cell(c) for c, name in enumerate(measures) if c and name == measure}
    # ArrayExpress keeps a measure's name after taking its log, so only Firehose's names state a scale.
    scale = _FIREHOSE_SCALES.get(key(measure))
    return read_wide(reading, Shape(format, below, 0, values, scale, notes=[measure_note(measure)]))
