"""NanoString nCounter: one lane's RCC file, and tables of many lanes, such as the RCC Collector's."""

import re
from dataclasses import replace

import polars as pl

from fastcal.readers.evidence.annotation import samples_among
from fastcal.readers.names import find, key
from fastcal.readers.stacked import read_stacked
from fastcal.readers.table import Table
from fastcal.readers.text import Row
from fastcal.readers.wide import Flag, Reading, Shape, read_wide

_CONTROL_CLASS = r"(?i)^(?:positive|negative|ligation|spikein|binding|purification|reserved)|_neg$"
# A PlexSet lane holds up to eight samples, whose probes are classed Endogenous1s to Endogenous8s.
_PLEXSET_CLASS = re.compile(r"(?i)[a-z]+(\d)s")
# The Collector lists about twenty attributes of each lane above the counts.
_MOST_ROWS_ABOVE = 60
# nSolver heads its exports with other words.
_SPELLINGS = {"classname": "codeclass", "probename": "name", "genename": "name"}


def read(reading: Reading) -> Table | None:
    head = reading.text.head
    starts = [
        [_SPELLINGS.get(name, name) for name in map(key, row.cells[:6])] for row in head[:_MOST_ROWS_ABOVE]
    ]
    place = next((place for place, keys in enumerate(starts) if {"codeclass", "name"} <= set(keys)), None)
    if place is None:
        return None
    header, keys = head[place], starts[place]
    ids = reading.id_column(header.cells, keys.index("name"))
    controls = [Flag([keys.index("codeclass")], _is_control, "control_probes", "control probes dropped")]
    shape = Shape("NanoString table", header, ids, {}, flags=controls)
    above, rows = head[:place], head[place + 1 :]
    if any(key(row.cells[0]) == "codesummary" for row in above):
        return _read_lane(reading, shape, rows, keys.index("codeclass"))
    if names := _collector_names(above):
        # The header's own cells above the counts are totals.
        labels = [names.get(column) or header.cell(column) for column in range(max(names) + 1)]
        shape = Shape(
            "NanoString RCC Collector", Row(header.line, labels), ids, names, "counts", flags=controls
        )
        return read_wide(reading, shape)
    preview = reading.preview(header)
    numeric = [c for c, name in enumerate(header.cells) if name and c != ids and not preview.is_text(c)]
    samples, notes = samples_among(preview, numeric)
    return read_wide(reading, replace(shape, values={c: header.cells[c] for c in samples}, notes=notes))


def _is_control(classes: pl.Series) -> pl.Series:
    return classes.str.contains(_CONTROL_CLASS)


def _read_lane(reading: Reading, shape: Shape, rows: list[Row], class_column: int) -> Table:
    count = find(shape.names, ["count"])
    values = {} if count is None else {count: reading.sample}
    shape = replace(shape, format="NanoString RCC", values=values, scale="counts", end=b"</code_summary>")
    if not values or not any(_PLEXSET_CLASS.fullmatch(row.cell(class_column)) for row in rows):
        return read_wide(reading, shape)

    def sample_of(classes: pl.Series) -> pl.Series:
        return (f"{reading.sample}_" + classes.str.extract(_PLEXSET_CLASS.pattern)).fill_null("")

    return read_stacked(reading, shape, [class_column], sample_of)


def _collector_names(above: list[Row]) -> dict[int, str]:
    """The lanes' sample ids, or their files' names where those ids repeat or are absent."""
    labelled = {key(row.cells[0]): row for row in above}
    offers = [
        {column: cell for column, cell in enumerate(labelled[label].cells) if column and cell}
        for label in ("sampleid", "filename")
        if label in labelled
    ]
    n_lanes = max(map(len, offers), default=0)
    return next((names for names in offers if len(set(names.values())) == n_lanes), next(iter(offers), {}))
