"""GTF files: an annotation's genes and lengths, and the expression that StringTie and Cufflinks add."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import polars as pl

from fastcal.core.errors import InputError
from fastcal.readers.cells import is_number
from fastcal.readers.lines import MadeLines
from fastcal.readers.table import Table
from fastcal.readers.text import Row, Text
from fastcal.readers.wide import Reading, read_wide

_IDENTIFIERS = ("transcript_id", "gene_id", "gene_name", "reference_id", "ref_gene_id", "ref_gene_name")
# The default first. Cufflinks has no TPM.
_MEASURES = ("TPM", "FPKM", "cov")
_FEATURE, _STRAND, _ATTRIBUTES = 2, 6, 8
_TRANSCRIPT = re.compile(rb"(?m)^[^\t\n]*\t[^\t\n]*\ttranscript\t.*\t(.*)$")
_NAME_AND_VALUE = re.compile(r'(\w+) +"+([^"]*)"')

_FIELDS = ("sequence", "source", "feature", "start", "end", "score", "strand", "frame", "attributes")
_NAMES = ("transcript_id", "gene_id", "gene_name", "entrez_id")
# As GENCODE and Ensembl, FlyBase, NCBI, and StringTie write a gene's symbol.
_SYMBOL_ATTRIBUTES = ("gene_name", "gene_symbol", "gene", "ref_gene_name")


def read(reading: Reading) -> Table | None:
    text = reading.text
    if not any(map(_is_feature, text.head[:10])):
        return None
    first = next((row.cell(_ATTRIBUTES) for row in text.head if row.cell(_FEATURE) == "transcript"), "")
    attributes = dict(_NAME_AND_VALUE.findall(first))
    measures = [measure for measure in _MEASURES if measure in attributes]
    if not measures or measures == ["cov"]:
        raise InputError(
            f"{text.origin} is a GTF file with no TPM or FPKM of its transcripts. Give it as `mapping=` or "
            "`lengths=`, beside a table of expression."
        )
    measure = reading.measure(measures)
    names = [_IDENTIFIERS[reading.id_column(_IDENTIFIERS)], measure]
    shape = reading.one_sample("GTF of transcripts", Row(0, names), 0, measure, "linear")
    lines = MadeLines(text.origin, lambda: _rows(text, names))
    return read_wide(replace(reading, text=Text(lines, "\t", [])), replace(shape, transcripts=True))


def _is_feature(row: Row) -> bool:
    is_placed = row.cell(_STRAND) in ("+", "-", ".") and row.cell(3).isdecimal()
    return is_placed and len(row.cells) == _ATTRIBUTES + 1 and "gene_id " in row.cells[_ATTRIBUTES]


def _rows(text: Text, header: list[str]) -> Iterator[bytes]:
    for _, _, block in text.blocks(1):
        transcripts = (dict(_NAME_AND_VALUE.findall(found.decode())) for found in _TRANSCRIPT.findall(block))
        yield "".join("\t".join(one.get(name, "") for name in header) + "\n" for one in transcripts).encode()


def is_gtf(text: Text) -> bool:
    features = (row.cells for row in text.rows() if not row.cells[0].startswith(("#", "track", "browser")))
    rows = list(islice(features, 5))
    return bool(rows) and all(
        len(cells) >= len(_FIELDS) and is_number(cells[3]) and is_number(cells[4]) and cells[6] in "+-.?"
        for cells in rows
    )


def transcripts_of(text: Text) -> pl.DataFrame:
    """`transcript_id`, `gene_id`, `gene_name` and `entrez_id`. A gene with no name has its id for one."""
    return _features(text).select(_NAMES).unique(maintain_order=True).fill_null("")


def lengths_of(text: Text) -> pl.DataFrame:
    """`id` and `value`: for each name of a transcript or gene, the bases in the union of its exons."""
    exons = _features(text).filter(pl.col("feature") == "exon").sort("start")
    if exons.is_empty():
        raise InputError(
            f"{text.origin} has no exon with a gene_id, so it gives no lengths. Give the whole annotation, "
            "as GTF and not GFF3."
        )
    if (bad := exons.filter(~(pl.col("start") <= pl.col("end")).fill_null(False))).height:
        raise InputError(
            f"{text.origin}, line {bad['line'].min()!s}: an exon needs a start and an end, in that order. "
            "Mend or remove the line."
        )
    lengths = [_union_lengths(exons, name) for name in ("gene_id", "gene_name", "transcript_id", "entrez_id")]
    return pl.concat(lengths).unique("id", keep="first", maintain_order=True)


def _union_lengths(exons: pl.DataFrame, name: str) -> pl.DataFrame:
    """`exons` are sorted by their start, so each adds the bases beyond all ends before it."""
    covered = pl.col("end").cum_max().shift(1, fill_value=0).over(name, "sequence")
    added = (pl.col("end") - pl.max_horizontal(covered, pl.col("start") - 1)).clip(lower_bound=0)
    copies = exons.drop_nulls(name).with_columns(value=added).group_by(name, "sequence").agg(pl.sum("value"))
    # A gene's copies on Y or on alternative contigs do not make it longer.
    longest = copies.group_by(name).agg(pl.max("value").cast(pl.Float64))
    return longest.rename({name: "id"}).sort("id")


def _features(text: Text) -> pl.DataFrame:
    features = pl.concat(_parsed(text.origin, line, block) for line, _, block in text.blocks(1))
    if features.is_empty():
        raise InputError(
            f"{text.origin} has no line with a gene_id. If it is GFF3, give the same annotation as GTF."
        )
    # Some files name a gene on its own line alone. An assembled locus may hold several named genes.
    name = pl.col("gene_name")
    of_transcript = pl.when(pl.col("transcript_id").is_not_null()).then(_only(name).over("transcript_id"))
    return features.with_columns(
        gene_name=pl.coalesce(name, of_transcript, _only(name).over("gene_id"), "gene_id")
    )


def _only(names: pl.Expr) -> pl.Expr:
    """The one name that there is, or null if there are several."""
    return pl.when(names.min() == names.max()).then(names.min())


def _parsed(origin: str, first_line: int, block: bytes) -> pl.DataFrame:
    lines = pl.DataFrame({"text": block.decode().split("\n")}).with_row_index("line", first_line)
    cells = pl.col("text").str.splitn("\t", len(_FIELDS)).struct.rename_fields(_FIELDS)
    fields = lines.filter(~pl.col("text").str.starts_with("#")).select("line", cells).unnest("text")
    if (short := fields.filter(pl.col("attributes").is_null(), pl.col("feature") != "")).height:
        raise InputError(
            f"{origin}, line {short['line'][0]} has fewer than the {len(_FIELDS)} fields of a GTF line. "
            "Mend it, or fetch the file again."
        )
    features = fields.select(
        "line",
        "sequence",
        # R quotes text, and writes 100000 as 1e+05.
        pl.col("feature").str.strip_chars(' "'),
        pl.col("start", "end")
        .str.strip_chars(' "')
        .cast(pl.Float64, strict=False)
        .cast(pl.Int64, strict=False),
        transcript_id=_attribute("transcript_id"),
        gene_id=_attribute("gene_id"),
        gene_name=pl.coalesce(map(_attribute, _SYMBOL_ATTRIBUTES)),
        entrez_id=pl.col("attributes").str.extract(r'"GeneID:([0-9]+)'),
    )
    return features.drop_nulls("gene_id")


def _attribute(name: str) -> pl.Expr:
    # A name must follow a semicolon, since a description may hold the word "gene".
    return pl.col("attributes").str.extract(rf'(?:^|;)[ "]*{name}[ =]"*([^";]+)')
