"""From identifiers as written to genes that can be joined."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fastcal.core.notes import Note, about, counted, listed
from fastcal.dataset.spelling import as_r_writes
from fastcal.readers.names import DATE, canonical, case_warning, one_spelling, spelled_alike

_VERSIONED = r"^(ENS[A-Z]*[GTP][0-9]+|[NX][MRP]_[0-9]+)\.[0-9]+(?:_[0-9]+)?$"
# A column of Entrez ids with one gap in it becomes floating point in pandas.
_DECIMAL = r"^([0-9]+)(?:\.0+|,0)$"
_GENCODE = r"^(?<plain>ENS[A-Z]*T[^|]+)\|(?<code>ENS[A-Z]*G[^|]+)\|[^|]*\|[^|]*\|[^|]*\|(?<symbol>[^|]+)\|"
_ACCESSION = r"(?:ENS[A-Z]*[GTP][0-9]+|[NX][MR]_[0-9]+)(?:\.[0-9]+)?|[A-Z][a-z][0-9]{8}_[a-zA-Z][0-9A-Z]"
# These stand for their symbol, unless their code joins better.
_GENE_WITH_CODE = (
    _GENCODE,
    r"^(?<symbol>[^|]+?) *\| *(?<code>[^|]+)$",
    r"^(?<symbol>[^ ]+) +\((?<code>[0-9]+|ENS[A-Z]*G[0-9.]+)\)$",
)
# These may name a transcript or an assay, so they stay whole unless a part joins better.
_COMPOUND = (
    rf"^(?<symbol>[^ ]+?)(?: ?[(\[]|[-_: ])(?<code>{_ACCESSION})[)\]]?$",
    rf"^(?<code>{_ACCESSION})(?: ?[(\[]|[_: ])(?<symbol>[A-Za-z][^ ()\]]*)[)\]]?$",
    r"^(?<symbol>[^ ]+?) ?[(\[](?<code>[0-9]+(?:\.0)?)[)\]]$",
    # Any other database's accession. The space and the digits tell it from a fly's `Su(H)` or `AKT (pS473)`.
    r"^(?<symbol>[^ ]+) +[(\[](?<code>HGNC:[0-9]+|[^ ()]*[0-9]{5}[^ ()]*)[)\]]$",
    r"^(?<code>[0-9]+) +[(\[](?<symbol>[A-Za-z][^ ()\]]*)[)\]]$",
    # R's rewriting of `TP53 (7157)`.
    r"^(?<symbol>[^ ]+?)\.\.(?<code>[0-9]+)\.$",
)
_MAY_HAVE_PARTS = (
    r"[|(\[]|\.\.|[-_: ](?:ENS|[NX][MR]_|[A-Z][a-z][0-9]{8})|^(?:ENS|[NX][MR]_)[A-Z0-9.]+[_: ][A-Za-z]"
)
# The full pattern takes longer to compile than a small table does to read.
_MAY_BE_DATE = r"^[0-9]|^[A-Za-zäÄ]{3}[-/ ][0-9]"
_DATE = f"^(?:{DATE.pattern})$"
_UNNAMED = ["NA", "N/A", "#N/A", "---", "-", "?", "."]
# MARC1 and MARCH1 become one date, and so do MARC2 and MARCH2.
_TWO_GENE_DATES = r"(?i)^(0?[12][-/. ]+m[aä]r\w*|m[aä]r[-/ ]0[12]|\d{4}-03-0[12].*)$"
# A spreadsheet's day numbers from 1998 to 2036.
_SERIAL_DATE = r"^(3[6-9]|4[0-9])[0-9]{3}$"


@dataclass(frozen=True)
class Spellings:
    """The ways to spell each row's identifier.

    plain: without a version.
    symbol, code: the two parts of one such as `TP53|7157`, or else `plain`.
    usual: the spelling to take where no other platform tells which.
    """

    written: pl.Series
    plain: pl.Series
    symbol: pl.Series
    code: pl.Series
    usual: pl.Series

    @classmethod
    def of(cls, ids: Sequence[str] | pl.Series) -> "Spellings":
        written = pl.Series("gene", ids, pl.String)
        if not written.str.contains(_MAY_HAVE_PARTS).any():
            plain = plain_ids(written)
            return cls(written, plain, plain, plain, plain)
        name = pl.col("gene")

        def part(which: str, patterns: Sequence[str]) -> pl.Expr:
            found = pl.coalesce(name.str.extract_groups(pattern).struct[which] for pattern in patterns)
            # Firehose writes `?|100130426` for a gene with no symbol.
            return pl.when(found != "?").then(found).otherwise(name)

        parts = written.to_frame().select(
            plain=part("plain", [_GENCODE]),
            symbol=part("symbol", _GENE_WITH_CODE + _COMPOUND),
            code=part("code", _GENE_WITH_CODE + _COMPOUND),
            usual=part("symbol", _GENE_WITH_CODE),
        )
        return cls(written, *map(plain_ids, parts))

    @property
    def choices(self) -> list[pl.Series]:
        """The spellings by which the rows could be joined, the usual one first."""
        return [self.usual] if self.symbol.equals(self.code) else [self.usual, self.symbol, self.code]

    def look_up(self, table: pl.DataFrame) -> tuple[pl.Series, list[Note]]:
        """Each row's `value` in a table with a unique `id`, by the first spelling that it has."""
        found = _values(self.written, table)
        for spelling in (self.plain, self.usual, self.code, self.symbol):
            if found.has_nulls() and not spelling.equals(self.written):
                found = found.fill_null(_values(spelling, table))
        if not found.has_nulls():
            return found, []
        # Letter case is ignored only where neither side has two spellings of the name.
        loose_table = table.with_columns(id=_folded_if_distinct(table["id"])).drop_nulls("id")
        loose = _values(_folded_if_distinct(self.usual), loose_table)
        matched = self.written.filter(found.is_null() & loose.is_not_null())
        text = "identifiers looked up without their letter case, Unicode form or kind of space"
        return found.fill_null(loose), listed("looked_up_loosely", matched, text)


def plain_ids(ids: pl.Series) -> pl.Series:
    """Without the version of an accession, or the `.0` of a number."""
    return ids.str.replace(f"{_VERSIONED}|{_DECIMAL}", "${1}${2}").alias("gene")


def unusual_genes(genes: pl.Series) -> pl.Series:
    """The few identifiers with a space or a character beyond ASCII."""
    return genes.filter(genes.str.contains("[^!-~]")).unique(maintain_order=True)


def folded_genes(genes: pl.Series) -> pl.Series:
    """Without letter case, Unicode form and kinds of space."""
    respelled = {gene: canonical(gene) for gene in unusual_genes(genes)}
    return (genes.replace(respelled) if respelled else genes).str.to_lowercase()


def count_shared(genes: pl.Series, others: Sequence[pl.Series]) -> int:
    """How many of these genes each of the other platforms has, in all."""
    distinct = folded_genes(genes).unique()
    return sum(int(distinct.is_in(folded_genes(other).implode()).sum()) for other in others)


def choose_part(own: Spellings, others: Sequence[pl.Series]) -> tuple[pl.Series, list[Note]]:
    """The spelling that joins most of the other platforms' identifiers."""
    changed = own.written.filter(own.written != own.plain)
    notes = counted(
        "versions_removed",
        int(changed.str.contains(_VERSIONED).sum()),
        "identifiers joined without their version",
    )
    notes += listed(
        "decimal_identifiers",
        changed.filter(changed.str.contains(_DECIMAL)),
        "identifiers joined without '.0'",
    )
    if len(own.choices) == 1:
        return own.usual, notes
    part = max(own.choices, key=lambda choice: count_shared(choice, others))
    split = part != plain_ids(own.written)
    shown = (
        f"{before} as {after}"
        for before, after in zip(own.written.filter(split), part.filter(split), strict=True)
    )
    return part, notes + listed("identifiers_split", shown, "identifiers joined by one of their parts")


def _values(ids: pl.Series, table: pl.DataFrame) -> pl.Series:
    return ids.alias("id").to_frame().join(table, on="id", how="left", maintain_order="left")["value"]


def _folded_if_distinct(ids: pl.Series) -> pl.Series:
    """Each identifier folded, or null if another one folds to the same."""
    frame = pl.DataFrame({"id": ids, "folded": folded_genes(ids)})
    return frame.select(pl.when(pl.col("id").n_unique().over("folded") == 1).then("folded")).to_series()


def date_notes(genes: pl.Series) -> tuple[pl.Series, list[Note]]:
    """Which identifiers are dates, or a spreadsheet's day numbers among symbols, and a warning."""
    is_date = genes.str.contains(_MAY_BE_DATE)
    if not is_date.any():
        return is_date, []
    is_date = genes.str.contains(_DATE)
    serial = genes.str.contains(_SERIAL_DATE)
    if genes.str.contains(r"^[0-9]+$").sum() == serial.sum() < genes.len() / 10:
        is_date |= serial
    what = (
        "identifiers that a spreadsheet seems to have made dates (restore them in the source, or with "
        "`mapping=`)"
    )
    return is_date, listed("date_identifiers", genes.filter(is_date), what, warning=True)


def usable_genes(written: pl.Series, genes: pl.Series) -> tuple[pl.Series, list[Note]]:
    """`genes` with null for each row that cannot be credited to one gene."""
    is_date, notes = date_notes(genes)
    # A lone NA may be a gene's name.
    placeholders = genes.filter(genes.is_in(_UNNAMED))
    unnamed = ["", *placeholders.filter(placeholders.is_duplicated()).unique()]
    reasons = [
        ("unnamed_rows", genes.is_in(unnamed), "rows with no identifier dropped"),
        (
            "par_y_rows",
            written.str.contains("_PAR_Y", literal=True),
            "Y copies of pseudoautosomal genes dropped",
        ),
        ("ambiguous_rows", genes.str.contains("///", literal=True), "rows that name several genes dropped"),
        (
            "ambiguous_dates",
            _ambiguous_dates(written, genes, is_date),
            "dates that may be either of two genes dropped",
        ),
    ]
    for kind, dropped, text in reasons:
        if dropped.any():
            dropped = (dropped & genes.is_not_null()).fill_null(False)
            notes += listed(kind, written.filter(dropped), text, warning=kind == "ambiguous_dates")
            genes = genes.set(dropped, None)
    return genes, notes


def _ambiguous_dates(written: pl.Series, genes: pl.Series, is_date: pl.Series) -> pl.Series:
    if not is_date.any() and not written.str.contains(_MAY_BE_DATE).any():
        return is_date
    # No mapping can tell two rows of one date apart.
    repeated_as_written = written.is_duplicated() & written.str.contains(_DATE)
    return (is_date & (genes.is_duplicated() | genes.str.contains(_TWO_GENE_DATES))) | repeated_as_written


def join_spellings(
    genes: dict[str, pl.Series], stored: pl.Series | None = None
) -> tuple[dict[str, pl.Series], list[Note]]:
    """The platforms' genes, respelled. A `stored` calibration's spelling wins, and then the reference's."""
    leading = [] if stored is None else [stored]
    genes, notes = _without_lookalikes(genes)
    genes, found = _without_r_spellings(genes, leading)
    notes += found
    everywhere = pl.concat([*leading, *genes.values()]).drop_nulls().unique()
    in_doubt = everywhere.filter(everywhere.str.to_lowercase().is_duplicated()).implode()
    if not in_doubt.list.len().item():
        return genes, notes
    doubtful = [
        own.filter(own.is_in(in_doubt)).unique().sort().to_list() for own in (*leading, *genes.values())
    ]
    respelled = spelled_alike(doubtful, str.lower)
    for name, own in zip(genes, doubtful[len(leading) :], strict=True):
        changed = (f"{gene} as {respelled[gene]}" for gene in own if gene in respelled)
        found = listed("case_joined", changed, "genes joined though their letter case differs")
        notes += about(name, found + case_warning(own, "genes"))
    return {name: own.replace(respelled) for name, own in genes.items()}, notes


def _without_r_spellings(
    genes: dict[str, pl.Series], stored: Sequence[pl.Series]
) -> tuple[dict[str, pl.Series], list[Note]]:
    """R turns HLA-A into HLA.A and 7157 into X7157, in a table that once had its genes across the top."""
    everywhere = pl.concat([*stored, *genes.values()]).drop_nulls()
    by_r = set(everywhere.filter(everywhere.str.contains(r"\.|^X[0-9]")))
    awkward = everywhere.filter(everywhere.str.contains(r"[^\w.]|^[0-9]")).unique().sort() if by_r else ()
    originals = [gene for gene in awkward if as_r_writes(gene) in by_r]
    if not originals:
        return genes, []
    in_doubt = [*originals, *map(as_r_writes, originals)]
    doubtful = [
        own.filter(own.is_in(in_doubt)).unique().sort().to_list() for own in (*stored, *genes.values())
    ]
    respelled = spelled_alike([*doubtful[: len(stored)], originals, *doubtful], as_r_writes)
    notes = []
    for name, own in zip(genes, doubtful[len(stored) :], strict=True):
        changed = (f"{gene} as {respelled[gene]}" for gene in own if gene in respelled)
        notes += about(
            name, listed("r_genes_joined", changed, "genes joined though R has rewritten their names")
        )
    return {name: own.replace(respelled) for name, own in genes.items()}, notes


def _without_lookalikes(genes: dict[str, pl.Series]) -> tuple[dict[str, pl.Series], list[Note]]:
    everywhere = pl.concat(genes.values())
    unusual = unusual_genes(everywhere).to_list()
    if not unusual:
        return genes, []
    plain = everywhere.filter(everywhere.is_in([canonical(gene) for gene in unusual]))
    respelled, notes = one_spelling([*unusual, *plain], "genes")
    return {name: own.replace(respelled) for name, own in genes.items()}, notes
