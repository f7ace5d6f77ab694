"""A sample's several measures: salmon, kallisto, RSEM, GDC, StringTie, Cufflinks and Ballgown."""

from dataclasses import dataclass, replace

from fastcal.readers.evidence.layout import shape_of
from fastcal.readers.evidence.values import Preview
from fastcal.readers.names import SAMPLE_HEADERS, find, key
from fastcal.readers.stacked import read_stacked, read_unstacked
from fastcal.readers.table import Table
from fastcal.readers.text import Row
from fastcal.readers.wide import Reading, Shape, choose_id_column, choose_measure, measure_note, read_wide


@dataclass(frozen=True)
class _Tool:
    """A tool, told by its headers.

    scales: the measures, the default first.
    transcripts: None where the file may list genes or transcripts.
    marks: further headers that tell the tool from others.
    """

    name: str
    id_header: str
    scales: dict[str, str]
    transcripts: bool | None
    marks: tuple[str, ...] = ()


_RSEM = {"tpm": "linear", "fpkm": "linear", "expectedcount": "counts"}
_GDC = dict.fromkeys(["unstranded", "strandedfirst", "strandedsecond"], "counts")
_GDC |= dict.fromkeys(["tpmunstranded", "fpkmunstranded", "fpkmuqunstranded"], "linear")
_TOOLS = (
    _Tool("salmon", "name", {"tpm": "linear", "numreads": "counts"}, True),
    _Tool("kallisto", "targetid", {"tpm": "linear", "estcounts": "counts"}, True),
    _Tool("RSEM isoforms", "transcriptid", _RSEM, True),
    _Tool("RSEM", "geneid", _RSEM, False),
    _Tool("GDC STAR counts", "geneid", _GDC, False),
    _Tool("StringTie", "geneid", dict.fromkeys(["tpm", "fpkm", "coverage"], "linear"), False),
    _Tool("Cufflinks", "trackingid", {"fpkm": "linear"}, None),
    _Tool("Ballgown", "tname", {"fpkm": "linear", "cov": "linear"}, True, ("tid",)),
)
# Cuffdiff and Ballgown also write their measures for many samples side by side.
_TOOLS_OF_COHORTS = _TOOLS[-2:]
# No tool's table is wider, or has more titles above it.
_MOST_COLUMNS, _MOST_TITLES = 30, 10


def read(reading: Reading) -> Table | None:
    head = reading.text.head
    for place, header in enumerate(head[:_MOST_TITLES]):
        keys = [key(cell) for cell in header.cells[:_MOST_COLUMNS]]
        for tool in _TOOLS:
            if {tool.id_header, *tool.scales, *tool.marks} <= set(keys):
                return _read_tool(reading, tool, header, head[place + 1 :])
        for tool in _TOOLS_OF_COHORTS:
            if {tool.id_header, "geneid", *tool.marks} <= set(keys) and any("fpkm" in name for name in keys):
                return _read_cohort(reading, tool, header, head[place + 1 :])
    return None


def _read_tool(reading: Reading, tool: _Tool, header: Row, rows: list[Row]) -> Table:
    names = header.cells
    keys = [key(name) for name in names]
    measures = [names[keys.index(measure)] for measure in tool.scales]
    measure = choose_measure(reading, measures, measures[0])
    own_ids = keys.index(tool.id_header)
    shape = Shape(
        format=tool.name,
        header=names,
        first_line=header.line + 1,
        id_column=choose_id_column(reading.text.origin, names, reading.options, own_ids),
        values={names.index(measure): reading.sample},
        scale=tool.scales[key(measure)],
        transcripts=_lists_transcripts(tool, names, rows),
        notes=[measure_note(measure)],
    )
    sample = find(names, SAMPLE_HEADERS)
    return read_unstacked(reading, shape) if sample is None else read_stacked(reading, shape, [sample])


def _read_cohort(reading: Reading, tool: _Tool, header: Row, rows: list[Row]) -> Table:
    names, options = header.cells, reading.options
    own_ids = names[find(names, [tool.id_header]) or 0]
    preview = Preview.of_rows(reading.text.origin, names, rows, reading.sheet_columns)
    shape = shape_of(preview, replace(options, id_column=options.id_column or own_ids), reading.sample)
    transcripts = _lists_transcripts(tool, names, rows)
    return read_wide(
        reading, replace(shape, format=tool.name, first_line=header.line + 1, transcripts=transcripts)
    )


def _lists_transcripts(tool: _Tool, names: list[str], rows: list[Row]) -> bool:
    if tool.transcripts is not None:
        return tool.transcripts
    own_ids, gene_ids = find(names, [tool.id_header]), find(names, ["geneid"])
    return gene_ids is not None and any(row.cell(own_ids) != row.cell(gene_ids) for row in rows)
