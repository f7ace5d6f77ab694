"""What RNA-Seq's tools write: the counts of featureCounts, STAR and htseq-count, and the several measures
of salmon, kallisto, RSEM, GDC, StringTie, Cufflinks and Ballgown.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastcal.core.errors import InputError
from fastcal.core.notes import Note
from fastcal.readers.cells import is_missing, is_number
from fastcal.readers.evidence.header import is_data
from fastcal.readers.evidence.layout import follows_next, shape_of
from fastcal.readers.evidence.values import Likeness, Preview
from fastcal.readers.evidence.vocabulary import describes_genes
from fastcal.readers.names import ID_HEADERS, SAMPLE_HEADERS, find, key
from fastcal.readers.stacked import read_stacked, read_unstacked
from fastcal.readers.table import Table
from fastcal.readers.text import Row, Text
from fastcal.readers.wide import Reading, Shape, read_wide

_LEADING = ["geneid", "chr", "start", "end", "strand", "length"]
# Attributes of GENCODE's and RefSeq's GTF files that are numbers, and that no word marks as annotation.
_NUMERIC_ATTRIBUTES = ("level", "tag", "dbxref", "part")

_STAR_HEADER = ["gene", "unstranded", "stranded_first", "stranded_second"]

# The rest may be summary rows, which have no attributes.
_LEAST_SHARE_COUNTED = 0.75
# Reads on both strands are left out of STAR's unstranded count, so its sum is only close.
_STRAND_MARGIN = 0.1
_LEAST_GENES_TO_TELL_STRANDS = 10
# Annotation comes first.
_COLUMNS_TO_COMPARE = 12


def read_featurecounts(reading: Reading) -> Table | None:
    text = reading.text
    starts = ([key(cell) for cell in row.cells[: len(_LEADING)]] for row in text.head[:10])
    place = next((place for place, keys in enumerate(starts) if keys == _LEADING), None)
    if place is None:
        return None
    header = text.head[place]
    names, preview, ids = header.cells, reading.preview(header), reading.id_column(header.cells)
    first = _first_sample(preview, _attributes_in_command(text.head[:place]))
    samples = {c: names[c] for c in range(first, len(names)) if c != ids and not preview.is_text(c)}
    shape = Shape("featureCounts", header, ids, samples, "counts", length_column=_LEADING.index("length"))
    return read_wide(reading, shape)


def _attributes_in_command(comments: Sequence[Row]) -> list[str]:
    command = " ".join(cell for row in comments for cell in row.cells)
    found = re.search(r'extraAttributes[" ]+([^" ]+)', command)
    return found[1].split(",") if found else []


def _first_sample(preview: Preview, attributes: Sequence[str]) -> int:
    """Extra attributes stand between the lengths and the counts."""
    names = preview.names
    columns = range(len(_LEADING), len(names))

    def is_attribute(column: int) -> bool:
        name = names[column]
        named = name in attributes or describes_genes(name) or key(name) in _NUMERIC_ATTRIBUTES
        # An attribute that the first genes lack is NA, and a count never is.
        is_blank = all(map(is_missing, preview.cells(column)))
        return not preview.in_sheet(column) and (named or preview.is_text(column) or is_blank)

    first = next((column for column in columns if not is_attribute(column)), len(names))
    # Files of reads are samples, so what stands before them is not.
    reads = next((c for c in columns if re.search(r"(?i)\.(?:bam|sam|cram)$", names[c])), first)
    return first if any(map(preview.in_sheet, range(first, reads))) else max(first, reads)


def read_star(reading: Reading) -> Table | None:
    first = next((row for row in reading.text.head[:10] if len(row.cells) >= len(_STAR_HEADER)), None)
    if first is None or first.cells[0] != "N_unmapped" or len(first.cells) != len(_STAR_HEADER):
        return None
    header, measure = Row(first.line - 1, _STAR_HEADER), reading.measure(_STAR_HEADER[1:])
    return read_wide(reading, reading.one_sample("STAR counts", header, 0, measure, "counts"))


def read_htseq(reading: Reading) -> Table | None:
    text = reading.text
    first, width = text.head[0], len(text.head[0].cells)
    if key(first.cells[0]) in (*ID_HEADERS, *SAMPLE_HEADERS, "") or reading.options.id_column:
        return None
    counts = [column for column in range(1, width) if is_number(first.cells[column])]
    if not counts or counts != list(range(counts[0], width)):
        return None
    rows = [row for row in text.head if not row.cells[0].startswith("__")]
    if not _are_counts(rows, counts, str.isdecimal):
        # Reads that fit several genes may be shared out among them.
        is_fractional = _are_counts(rows, counts, is_number) and is_data(first.cells, rows[1:])
        if not is_fractional or not _ends_in_summaries(text):
            return None
    names, notes = [reading.sample], []
    if len(counts) > 1:
        if not _ends_in_summaries(text) and not _are_unheaded_counts(reading, rows):
            return None
        names = [f"{reading.sample}_{place + 1}" for place in range(len(counts))]
        what = "the table has no header, so its columns are numbered; a sample sheet (`samples=`) names them"
        notes.append(Note("numbered_samples", len(names), what, warning=True))
    elif any(map(is_number, rows[len(rows) // 2].cells[1:-1])) or _starts_with_values(rows):
        return None
    attributes = [f"column {place + 1}" for place in range(1, counts[0])]
    header = Row(first.line - 1, ["gene", *attributes, *["count"] * len(counts)])
    shape = Shape("HTSeq counts", header, 0, dict(zip(counts, names, strict=True)), "counts", notes=notes)
    return read_unstacked(reading, shape) if len(counts) == 1 else read_wide(reading, shape)


def _are_counts(rows: list[Row], columns: list[int], is_count: Callable[[str], bool]) -> bool:
    width = columns[-1] + 1
    counted = [len(row.cells) == width and all(map(is_count, row.cells[columns[0] :])) for row in rows]
    return bool(counted) and counted[0] and sum(counted) >= _LEAST_SHARE_COUNTED * len(rows)


def _starts_with_values(rows: list[Row]) -> bool:
    return is_number(rows[0].cells[0]) and follows_next(Preview.of_rows("", rows[0].cells, rows), 0)


def _ends_in_summaries(text: Text) -> bool:
    return text.search(rb'(?m)^"?(?:__)?no_feature\b') is not None


def _are_unheaded_counts(reading: Reading, rows: list[Row]) -> bool:
    """Whether the first row is surely a gene's, with nothing but counts beside its name."""
    first = rows[0].cells
    if not is_number(first[1]) or reading.sheet_columns.intersection(first) or not is_data(first, rows[1:]):
        return False
    if _starts_with_values(rows):
        return False
    preview, columns = (Preview.of_rows("", first, rows), range(1, len(first))[:_COLUMNS_TO_COMPARE])
    if len(first) == 4:
        both, forward, reverse = preview.numbers([1, 2, 3])
        add_up = (np.abs(forward + reverse - both) <= _STRAND_MARGIN * both)[both > 0]
        if len(add_up) >= _LEAST_GENES_TO_TELL_STRANDS and add_up.mean() > _LEAST_SHARE_COUNTED:
            raise InputError(
                f"{reading.origin} has no header, and its first column of counts is the sum of the "
                "other two, as STAR's strands are. Give STAR's whole file, or add a row of sample names."
            )
    # With no names to go by, a length or a coordinate shows only in its values.
    values = Likeness(preview, columns, columns)
    return not any(
        values.impossibility(c) or (values.is_unrelated(c) and not values.may_have_failed(c)) for c in columns
    )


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


def read_quantifier(reading: Reading) -> Table | None:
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
