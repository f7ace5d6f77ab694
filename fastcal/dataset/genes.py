"""The join of the platforms' gene sets, which need not be nested."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, about, listed
from fastcal.dataset.gene_tables import row_lengths
from fastcal.dataset.identifiers import Spellings, choose_part, join_spellings, usable_genes
from fastcal.dataset.mapping import GeneMap, apply_mapping, read_mapping
from fastcal.dataset.platform import Platform
from fastcal.readers.names import kind_of
from fastcal.readers.table import Table

# Platforms of one species share most of the smaller one's genes; under this share, identifiers differ.
_FEW_SHARED = 0.2
# Ensembl, RefSeq, FlyBase, TAIR, UCSC, Cufflinks, StringTie and Trinity.
_TRANSCRIPT = (
    r"^(?:ENS[A-Z]*T[0-9]{6}|[NX][MR]_[0-9]|FBtr[0-9]|AT[1-5CM]G[0-9]{5}\.[0-9]|uc[0-9]{3}[a-z]{3}\.|TCONS_"
    r"|M?STRG\.[0-9]+\.[0-9]|TRINITY_.*_i[0-9])"
)


@dataclass(frozen=True)
class Rows:
    """A table's rows: each one's gene (null if it is dropped) and length.

    mapped_by: the column of the mapping that gave the genes, for messages.
    """

    genes: pl.Series
    lengths: Floats | None
    transcripts: bool
    mapped_by: str | None

    def without(self, dropped: pl.Series) -> "Rows":
        return replace(self, genes=self.genes.set(dropped.fill_null(False), None))

    def positions(self, all_genes: pl.Series) -> Integers:
        places = all_genes.to_frame().with_row_index("place")
        joined = (
            self.genes.alias("gene").to_frame().join(places, on="gene", how="left", maintain_order="left")
        )
        return joined["place"].cast(pl.Int32).fill_null(-1).to_numpy()


def resolve_rows(
    platforms: dict[str, Platform], tables: dict[str, Table], stored_genes: Sequence[str] = ()
) -> tuple[dict[str, Rows], list[Note]]:
    """`stored_genes` are those of a stored calibration, which the tables must join as well."""
    stored = [pl.Series("gene", stored_genes, pl.String)] if len(stored_genes) else []
    ids = {name: Spellings.of(table.genes) for name, table in tables.items()}
    mappings = {
        name: read_mapping(platform.mapping, name, ids[name])
        for name, platform in platforms.items()
        if platform.mapping is not None
    }
    offered = {name: pl.concat(own.choices) for name, own in ids.items() if name not in mappings}
    # Mappings follow the platforms that have none. If all have one, they follow the reference's.
    for name, mapping in mappings.items():
        target = mapping.target([*stored, *offered.values()])
        mappings[name] = replace(mapping, targets=[target])
        if not offered:
            offered[name] = mapping.pairs(target)["value"]
    offered |= {name: mapping.pairs(mapping.targets[0])["value"] for name, mapping in mappings.items()}

    rows, notes = {}, []
    for name, table in tables.items():
        others = [*stored, *(genes for other, genes in offered.items() if other != name)]
        rows[name], found = _rows(table, ids[name], mappings.get(name), others)
        rows[name], about_lengths = _with_lengths(rows[name], name, platforms[name], table, ids[name])
        notes += about(name, found + about_lengths)
    joined, found = join_spellings({name: own.genes for name, own in rows.items()}, *stored)
    return {name: replace(own, genes=joined[name]) for name, own in rows.items()}, notes + found


def _rows(
    table: Table, ids: Spellings, mapping: GeneMap | None, others: Sequence[pl.Series]
) -> tuple[Rows, list[Note]]:
    if mapping:
        genes, notes = apply_mapping(mapping, mapping.targets[0], ids, others)
    else:
        genes, notes = choose_part(ids, others)
    genes, dropped = usable_genes(ids.written, genes)
    transcripts = (
        table.transcripts
        or (mapping is not None and mapping.of_transcripts)
        or 2 * (ids.plain.str.contains(_TRANSCRIPT) | ids.code.str.contains(_TRANSCRIPT)).sum() > len(genes)
    )
    column = f"{quote(mapping.targets[0].name)} in {mapping.origin}" if mapping else None
    return Rows(genes, None, bool(transcripts), column), notes + dropped


def _with_lengths(
    rows: Rows, name: str, platform: Platform, table: Table, ids: Spellings
) -> tuple[Rows, list[Note]]:
    if platform.lengths is not None:
        lengths, notes = row_lengths(platform.lengths, name, ids, rows.genes)
    elif table.lengths is None:
        return rows, []
    elif platform.collapse == "mean":
        lengths, notes = table.lengths, []
    else:
        lengths, notes = _summed_over_exons(table.lengths, ids.written)
    unknown = ~(pl.Series(lengths).fill_nan(0) > 0) & rows.genes.is_not_null()
    notes += listed("no_length", ids.written.filter(unknown), "rows with no length dropped")
    return replace(rows, lengths=lengths).without(unknown), notes


def _summed_over_exons(lengths: Floats, ids: pl.Series) -> tuple[Floats, list[Note]]:
    """Rows of one identifier, each with its own length, are a gene's exons: its length is their sum."""
    repeated = ids.is_duplicated()
    if not repeated.any():
        return lengths, []
    exons = pl.DataFrame({"id": ids, "length": lengths})
    summed = exons.select(pl.col("length").fill_nan(None).sum().over("id")).to_series().to_numpy()
    text = "genes counted by exon, whose counts and lengths were each summed"
    return summed, listed("exon_rows", ids.filter(repeated).unique(maintain_order=True), text)


def union(rows: dict[str, Rows]) -> pl.Series:
    """Every gene once, sorted, so that the order of the inputs' rows leaves no trace."""
    return pl.concat([own.genes.alias("gene") for own in rows.values()]).drop_nulls().unique().sort()


def check_overlap(rows: dict[str, Rows], platforms_needed: int) -> list[Note]:
    """Refuse tables with no anchors, and warn of one that shares few genes with the reference."""
    sets = {
        name: own.genes.drop_nulls().unique(maintain_order=True).alias("gene") for name, own in rows.items()
    }
    reference, *others = sets

    def described(*names: str) -> str:
        return "; ".join(
            f"{name} seems to use {kind_of(sets[name].to_list())} ({examples(sets[name], 3)})"
            + (f", from {rows[name].mapped_by}" if rows[name].mapped_by else "")
            for name in names
        )

    for name, genes in sets.items():
        if genes.is_empty():
            raise InputError(
                f"{name} has no row that can be credited to a gene. Check its identifiers, or give "
                "`mapping=`."
            )
    if platforms_needed == 1:
        return []
    found = {name: sets[reference].is_in(sets[name].implode()) for name in others}
    most_shared = pl.DataFrame(
        list(found.values()), [str(place) for place in range(len(found))]
    ).sum_horizontal()
    if not all(shared.any() for shared in found.values()) or not (most_shared >= platforms_needed - 1).any():
        raise InputError(
            f"The platforms have no gene in common: {described(*sets)}. Translate a platform's identifiers "
            "with `{NAME: Platform(..., mapping=FILE)}`, or pick another column with `id_column=`."
        )
    return [
        Note(
            "few_shared_genes",
            count,
            f"shares only {count:,} genes with {reference}: {described(reference, name)}",
            name,
            True,
        )
        for name in others
        if (count := int(found[name].sum())) < _FEW_SHARED * min(len(sets[name]), len(sets[reference]))
    ]
