"""A sample's several measures: salmon, kallisto, RSEM, GDC, StringTie, Cufflinks and Ballgown."""

from dataclasses import dataclass, replace

from fastcal.readers.evidence.layout import shape_of
from fastcal.readers.names import SAMPLE_HEADERS, find, key
from fastcal.readers.stacked import read_stacked, read_unstacked
from fastcal.readers.table import Table
from fastcal.readers.text import Row
from fastcal.readers.wide import Reading, read_wide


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
    for header in reading.text.head[:_MOST_TITLES]:
        keys = [key(cell) for cell in header.cells[:_MOST_COLUMNS]]
        for tool in _TOOLS:
            if {tool.id_header, *tool.scales, *tool.marks} <= set(keys):
                return _read_tool(reading, tool, header)
        for tool in _TOOLS_OF_COHORTS:
            if {tool.id_header, "geneid", *tool.marks} <= set(keys) and any("fpkm" in name for name in keys):
                return _read_cohort(reading, tool, header)
    return None


def _read_tool(reading: Reading, tool: _Tool, header: Row) -> Table:
    names = header.cells
    keys = [key(name) for name in names]
    measure = reading.measure([names[keys.index(measure)] for measure in tool.scales])
    ids = reading.id_column(names, keys.index(tool.id_header))
    shape = reading.one_sample(tool.name, header, ids, measure, tool.scales[key(measure)])
    shape = replace(shape, transcripts=_lists_transcripts(tool, names, reading.text.below(header)))
    sample = find(names, SAMPLE_HEADERS)
    return read_unstacked(reading, shape) if sample is None else read_stacked(reading, shape, [sample])


def _read_cohort(reading: Reading, tool: _Tool, header: Row) -> Table:
    names, options = header.cells, reading.options
    options = replace(options, id_column=options.id_column or names[find(names, [tool.id_header]) or 0])
    shape = shape_of(reading.preview(header), options, reading.sample, tool.name, header.line)
    transcripts = _lists_transcripts(tool, names, reading.text.below(header))
    return read_wide(reading, replace(shape, transcripts=transcripts))


def _lists_transcripts(tool: _Tool, names: list[str], rows: list[Row]) -> bool:
    if tool.transcripts is not None:
        return tool.transcripts
    own_ids, gene_ids = find(names, [tool.id_header]), find(names, ["geneid"])
    return gene_ids is not None and any(row.cell(own_ids) != row.cell(gene_ids) for row in rows)
