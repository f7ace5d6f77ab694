"""GEO series matrix files."""

from fastcal.errors import InputError
from fastcal.readers.table import Table
from fastcal.readers.wide import Reading, Shape, read_wide

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"


def read(reading: Reading) -> Table | None:
    text = reading.text
    if not any(row.cells[0].lower().startswith(("!series_", "!sample_")) for row in text.head[:5]):
        return None
    begin = next((row.line for row in text.rows() if row.cells[0].lower() == _BEGIN), None)
    rows = [] if begin is None else text.from_line(begin + 1).head
    if len(rows) < 2:
        raise InputError(f"{text.origin} is a GEO series matrix that ends before its table. Fetch it again.")
    if rows[1].cells[0].lower() == _END:
        raise InputError(
            f"{text.origin} is a GEO series matrix with an empty table, as is usual for RNA-Seq. "
            "The values are in the series' supplementary file: download that from GEO and give it instead."
        )
    header = rows[0]
    shape = Shape(
        format="GEO series matrix",
        header=header.cells,
        first_line=header.line + 1,
        id_column=0,
        values=dict(enumerate(header.cells[1:], 1)),
        end=_END.encode(),
    )
    return read_wide(reading, shape)
