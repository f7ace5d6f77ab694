"""GCT 1.2 and 1.3."""

from itertools import islice

from fastcal.core.errors import InputError
from fastcal.core.notes import counted
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, choose_id_column, read_wide


def read(reading: Reading) -> Table | None:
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
    shape = Shape(
        format=f"GCT {version[1:]}",
        header=header.cells,
        first_line=last_above.line + 1,
        id_column=choose_id_column(text.origin, header.cells, reading.options),
        values=dict(enumerate(header.cells[1 + n_annotations :], 1 + n_annotations)),
        notes=counted("annotation_rows", n_annotation_rows, "rows of sample annotation set aside"),
    )
    table = read_wide(reading, shape)
    n_rows = len(table.genes) + sum(note.count for note in table.notes if note.kind == "summary_rows")
    if (n_rows, len(table.columns)) != (n_genes, n_samples):
        advice = "Correct that line" + (", or fetch it again if rows are missing" if n_rows < n_genes else "")
        raise InputError(
            f"{text.origin} announces {n_genes:,} genes and {n_samples:,} samples on line 2, but holds "
            f"{n_rows:,} and {len(table.columns):,}. {advice}."
        )
    return table
