"""The user's mapping from a table's probes, assays, transcripts or old names to genes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.dataset.identifiers import Spellings, count_shared, folded_genes, plain_ids
from fastcal.readers.formats.geo import is_geo_platform, read_geo_platforms
from fastcal.readers.formats.gtf import is_gtf, transcripts_of
from fastcal.readers.names import ID_HEADERS, key, look_like_genes
from fastcal.readers.records import GeneTable, Records, open_records, records_of

_SOURCE_HEADERS = ("probe", "assay", "transcript", "tx", "idref", "from", "old", "previous")
_TARGET_HEADERS = ("gene", "genesymbol", "symbol", "approvedsymbol", "genename", "geneid", "to")
# Beside those, what marks a row as the header.
_OTHER_HEADERS = (
    *("txname", "transcriptstableid", "ensembltranscriptid"),
    *("old", "oldname", "oldsymbol", "previoussymbol"),
)
# HGNC's and NCBI's headers for a gene's symbol, and for its other names in the order of their claim.
_APPROVED_HEADERS = ("approvedsymbol", "symbol")
_OTHER_NAME_HEADERS = ("prevsymbol", "previoussymbols", "aliassymbol", "aliassymbols", "synonyms")
_ANY_SYMBOL = "symbols, previous symbols and aliases"
# In a GEO platform table, GENE is an Entrez id and GENE_NAME a description.
_GEO_TARGET_HEADERS = ("genesymbol", "symbol", "geneassignmentsymbol", "gene", "entrezgeneid", "orf")
_GENE_COLUMN = re.compile(r"gene|symbol|entrez|ensembl|refseq|gbacc|orf|locuslink|hgnc|mirna")
# An Affymetrix "transcript cluster" is a probe set.
_TRANSCRIPT_COLUMN = re.compile(r"transcript(?!cluster)|isoform|^tx")
# Affymetrix writes `accession // symbol // description // band // Entrez id`, with /// between genes.
_ASSIGNMENT_FIELDS = {"symbol": 1, "Entrez id": 4}
# Clariom arrays have no such column, and name a gene only in `// RefSeq // description (symbol), mRNA.`.
_REFSEQ_ENTRY, _REFSEQ_SYMBOL = " // RefSeq // ", r" // RefSeq // .*\(([^() ]+)\), [^/]*(?://|$)"
# What GEO's platform tables put between a probe's several genes. Yeast's ARG5,6 and a plant's PIP1;2 are one.
_GEO_SEPARATORS = r"//+|[;,] *([A-Za-z])"
_NO_GENE = ["", "NA", "N/A", "---"]
# Another column beats the one that its header marks as genes only if it joins this many times as many.
_CLEARLY_BETTER = 2
# A list of renamed genes leaves most rows alone, and of those the other platforms know a fair share.
_MOST_RENAMED, _LEAST_KNOWN = 0.5, 0.2


@dataclass(frozen=True)
class GeneMap:
    """`ids` is the column that holds the table's identifiers. `targets` may hold genes, likeliest first.

    approved: in a table of genes' other symbols, the header of their approved ones.
    """

    origin: str
    ids: pl.Series
    targets: list[pl.Series]
    notes: list[Note]
    approved: str | None = None

    @property
    def of_transcripts(self) -> bool:
        return _TRANSCRIPT_COLUMN.search(key(self.ids.name)) is not None

    def target(self, others: Sequence[pl.Series]) -> pl.Series:
        """The column whose genes join the other platforms'."""
        if len(self.targets) == 1:
            return self.targets[0]
        shared = [count_shared(self.pairs(target)["value"], others) for target in self.targets]
        best = shared.index(max(shared))
        return self.targets[best if shared[best] > _CLEARLY_BETTER * shared[0] else 0]

    def pairs(self, target: pl.Series) -> pl.DataFrame:
        """`id` and `value`, with a row for each gene of an identifier."""
        pairs = pl.DataFrame({"id": self.ids, "value": target.str.split("///")}).explode("value")
        genes = plain_ids(pairs["value"].str.strip_chars())
        return pairs.with_columns(value=genes).filter(~pl.col("value").is_in(_NO_GENE))


def read_mapping(source: GeneTable, platform: str, own: Spellings) -> GeneMap:
    role = f"the mapping of {platform}"
    text = open_records(source, role)
    if is_gtf(text):
        columns, notes = transcripts_of(text).get_columns(), text.lines.notes
    else:
        records = (
            _own_platform(read_geo_platforms(text), own)
            if is_geo_platform(text)
            else records_of(text, role, {*ID_HEADERS, *_TARGET_HEADERS, *_OTHER_HEADERS}, distinct=False)
        )
        # polars would take a name between ^ and $ for a pattern.
        names = (name.lstrip("^") for name in records.header)
        columns = [pl.Series(name, records.texts(at), pl.String) for at, name in enumerate(names)]
        notes = records.notes
    if len(columns) < 2:
        raise InputError(f"{text.origin} has one column, but {role} needs identifiers and their genes.")
    is_geo = key(columns[0].name) == "id" and len(columns) > 2
    if not is_geo and (by_symbol := _by_any_symbol(columns, own)):
        symbols, approved, *others = by_symbol
        codes = [column for column in others if _GENE_COLUMN.search(key(column.name))]
        return GeneMap(text.origin, symbols, [approved, *codes], notes, approved.name)
    ids = _source_column(columns, own, is_geo=is_geo)
    if not _count_listed(own, ids):
        raise InputError(
            f"{text.origin} maps none of the identifiers of {platform}. It has {examples(ids)}, and the "
            f"table has {examples(own.written)}. Its first column must hold the table's identifiers."
        )
    rest = [column for column in columns if column is not ids]
    named = [part for column in rest if key(column.name) for part in _parts_of(column)] or rest[-1:]
    targets = _targets(named, is_geo=is_geo)
    if is_geo:
        targets = [column.str.replace_all(_GEO_SEPARATORS, "///${1}") for column in targets]
    return GeneMap(text.origin, ids, targets, notes)


def apply_mapping(
    mapping: GeneMap, target: pl.Series, own: Spellings, others: Sequence[pl.Series]
) -> tuple[pl.Series, list[Note]]:
    """Each row's gene, or null where it has none."""
    pairs = mapping.pairs(target)
    pairs = pl.concat([pairs, pairs.with_columns(id=plain_ids(pairs["id"]))])
    # An identifier with several genes is spelled like an ambiguous probe, and dropped like one.
    genes, notes = own.look_up(pairs.group_by("id").agg(pl.col("value").unique().sort().str.join(" /// ")))
    if genes.is_null().all():
        raise InputError(
            f"{mapping.origin} has no gene in {quote(target.name)} for any of the table's identifiers, such "
            f"as {examples(own.written)}. Give a mapping with a column of genes."
        )
    mapped = genes.count()
    text = f"rows mapped from {quote(mapping.ids.name)} to {quote(target.name)}: {mapped:,}"
    notes = [Note("mapped_rows", mapped, text), *notes, *mapping.notes]

    kept = _already_genes(own, genes.is_null() & ~_is_listed(own, mapping.ids), [*others, pairs["value"]])
    if target.name == mapping.approved:
        notes += _renamings(own.usual, genes, others)
        kept = genes.is_null()
    genes = own.usual.zip_with(kept, genes)
    notes += listed("rows_kept_unmapped", own.written.filter(kept), "rows not in the mapping kept as genes")
    dropped = own.written.filter(genes.is_null())
    return genes, notes + listed("unmapped_rows", dropped, "rows with no gene in the mapping dropped")


def _by_any_symbol(columns: list[pl.Series], own: Spellings) -> list[pl.Series] | None:
    """HGNC's table with a row for each symbol that a gene has had, led by that and the approved symbol.

    None for another table, or if the rows are rather named by another of its columns.
    """
    headed = {key(column.name): column for column in columns}
    # HGNC's BioMart has one previous symbol a row. Beside a plain `symbol`, that is a list of renamings.
    if "approvedsymbol" in headed and "previoussymbol" in headed:
        headed["prevsymbol"] = headed.pop("previoussymbol")
    approved = next((headed.pop(name) for name in _APPROVED_HEADERS if name in headed), None)
    other_names = [headed.pop(name) for name in _OTHER_NAME_HEADERS if name in headed]
    if approved is None or not other_names:
        return None
    status = headed.get("status", approved) + approved
    is_current = (approved != "") & ~status.str.contains("(?i)withdrawn")
    claims = pl.concat(
        pl.DataFrame({"name": names.str.extract_all(r"[^|,;]+")})
        .with_row_index("row")
        .filter(is_current)
        .with_columns(rank=rank)
        for rank, names in enumerate([approved, *other_names])
    )
    name, rank = pl.col("name"), pl.col("rank")
    claims = claims.explode("name").with_columns(name.str.strip_chars()).filter(~name.is_in([*_NO_GENE, "-"]))
    claims = claims.filter(rank == rank.min().over("name"))
    symbols = claims["name"].alias(_ANY_SYMBOL)
    n_listed = _count_listed(own, symbols)
    if not n_listed or any(_count_listed(own, column) > n_listed for column in headed.values()):
        return None
    return [symbols, *(column.gather(claims["row"]) for column in (approved, *headed.values()))]


def _renamings(before: pl.Series, after: pl.Series, others: Sequence[pl.Series]) -> list[Note]:
    """The symbols that were replaced, and a warning of those that another platform still goes by."""
    renamed = (before != after) & ~after.str.contains("///", literal=True)
    names = dict(zip(before.filter(renamed), after.filter(renamed), strict=True))
    what = "symbols replaced by the approved one"
    notes = listed("renamed_genes", (f"{old} as {new}" for old, new in names.items()), what)
    elsewhere = [set(genes) for genes in others]
    parted = [old for old, new in names.items() if any(old in own and new not in own for own in elsewhere)]
    what = "renamed genes that another platform has under the old symbol (give it the same `mapping=`)"
    return notes + listed("renamed_apart", parted, what, warning=True)


def _own_platform(platforms: list[Records], own: Spellings) -> Records:
    """Of a GEO family's platforms, the one that lists most of the table's probes."""
    if len(platforms) == 1:
        return platforms[0]
    counts = [_count_listed(own, pl.Series(platform.texts(0))) for platform in platforms]
    if max(counts) and counts.count(max(counts)) > 1:
        raise InputError(
            f"{platforms[0].origin} has several platforms that list the table's identifiers equally well. On "
            'the page of the right one (GPL), choose "Download full table", and give that.'
        )
    return platforms[counts.index(max(counts))]


def _already_genes(own: Spellings, unlisted: pl.Series, elsewhere: Sequence[pl.Series]) -> pl.Series:
    """Which of the rows that the mapping does not list need no entry in it."""
    if not unlisted.any():
        return unlisted
    known = folded_genes(pl.concat([genes.alias("gene") for genes in elsewhere])).unique()
    is_known = unlisted & folded_genes(own.usual).is_in(known.implode())
    n_unlisted, n_known = int(unlisted.sum()), int(is_known.sum())
    if n_unlisted >= (1 - _MOST_RENAMED) * len(unlisted):
        joins = n_known >= max(_LEAST_KNOWN * min(n_unlisted, len(known)), 1)
        if joins or (len(elsewhere) == 1 and look_like_genes(own.usual.filter(unlisted).to_list())):
            return unlisted
    # A probe's number may be some gene's Entrez id by chance.
    return is_known & ~own.usual.str.contains(r"^[0-9]+$")


def _source_column(columns: list[pl.Series], own: Spellings, *, is_geo: bool) -> pl.Series:
    """The column that is headed as the source, or the first; or if that lists no row, the one that does."""
    headed = [column for column in columns if key(column.name).startswith(_SOURCE_HEADERS)]
    first = columns[0] if is_geo else headed[0] if headed else columns[int(not key(columns[0].name))]
    if _count_listed(own, first) or (headed and len(columns) == 2):
        return first
    best = max(columns, key=lambda column: _count_listed(own, column))
    # A list of renamed genes must not be read backwards for a table that has the new names.
    return best if len(columns) > 2 or _count_listed(own, best) > _MOST_RENAMED * len(own.written) else first


def _is_listed(own: Spellings, ids: pl.Series) -> pl.Series:
    listed_ids = pl.concat([ids.alias("gene"), plain_ids(ids)]).unique()
    table = pl.DataFrame({"id": listed_ids, "value": listed_ids}).filter(pl.col("id") != "")
    return own.look_up(table)[0].is_not_null()


def _count_listed(own: Spellings, ids: pl.Series) -> int:
    return int(_is_listed(own, ids).sum())


def _parts_of(column: pl.Series) -> list[pl.Series]:
    """The column, or the genes in it if it is one of Affymetrix's lists of entries."""
    if key(column.name) == "geneassignment":
        fields = pl.element().str.split("//")
        parts = {name: fields.list.get(place, null_on_oob=True) for name, place in _ASSIGNMENT_FIELDS.items()}
    elif key(column.name).startswith("spotid") and column.str.contains(_REFSEQ_ENTRY, literal=True).any():
        parts = {"symbol": pl.element().str.extract(_REFSEQ_SYMBOL)}
    else:
        return [column]
    entries = column.str.split("///")
    return [
        entries.list.eval(part).list.join("///").alias(f"{column.name} ({name})")
        for name, part in parts.items()
    ]


def _targets(columns: list[pl.Series], *, is_geo: bool) -> list[pl.Series]:
    headers = (*_GEO_TARGET_HEADERS, *_TARGET_HEADERS) if is_geo else _TARGET_HEADERS
    headed = [column for wanted in headers for column in columns if key(column.name) == wanted]
    likely = [column for column in columns if _GENE_COLUMN.search(key(column.name))]
    if not (headed or likely or is_geo):
        # Where no header tells, any column may hold the genes; but numbers meet Entrez ids by chance.
        likely = [column for column in columns if column.str.contains("[A-Za-z]{3}").any()]
    first = (headed or (likely if is_geo else []) or columns)[0]
    return [first, *(column for column in likely if column is not first)]
