"""The user's tables about genes: lengths, covariates and plain lists."""

import os
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note, about
from fastcal.dataset.identifiers import Spellings, plain_ids
from fastcal.readers.formats.gtf import is_gtf, lengths_of
from fastcal.readers.kinds import Source
from fastcal.readers.names import ID_HEADERS, find, key
from fastcal.readers.records import GeneTable, Records, open_records, read_records, records_of

_LENGTH_HEADERS = ("length", "genelength", "len", "width", "bases", "effectivelength")
# Even a microRNA has about 22 bases, whereas hardly any gene has this many kilobases.
_LEAST_TYPICAL_LENGTH = 15


def row_lengths(
    source: GeneTable, platform: str, ids: Spellings, genes: pl.Series
) -> tuple[Floats, list[Note]]:
    """Each row's length, by its own identifier or else by its gene; NaN where there is none."""
    role = f"the lengths of {platform}"
    text = open_records(source, role)
    if is_gtf(text):
        table = lengths_of(text)
        table = table.with_columns(id=plain_ids(table["id"])).unique("id", keep="first", maintain_order=True)
        notes = [Note("exon_lengths", 1, f"lengths are those of the union of the exons in {text.origin}")]
    else:
        table, notes = _listed_lengths(records_of(text, role, _LENGTH_HEADERS + ID_HEADERS)), []
    found, loosely = ids.look_up(table)
    if found.has_nulls() and not genes.drop_nulls().is_in(ids.usual.implode()).all():
        by_gene, loosely_by_gene = Spellings.of(genes).look_up(table)
        found, loosely = found.fill_null(by_gene), loosely or loosely_by_gene
    if found.is_null().all():
        raise InputError(
            f"{text.origin} has a length for none of the genes of {platform}. It has "
            f"{examples(table['id'])}, and the table has {examples(ids.written)}. Use the same kind of "
            "identifier in both."
        )
    if (typical := float(np.nanmedian(found.to_numpy()))) < _LEAST_TYPICAL_LENGTH:
        doubt = f"the typical length in {text.origin} is {typical:g}; give bases, with no thousands separator"
        notes.append(Note("doubtful_lengths", 1, doubt, warning=True))
    return found.to_numpy(), notes + loosely


def _listed_lengths(records: Records) -> pl.DataFrame:
    column = find(records.header, _LENGTH_HEADERS)
    if column is None:
        column = 1 if len(records.header) == 2 else records.require(_LENGTH_HEADERS)
    lengths = records.numbers(column)
    if (bad := np.flatnonzero((lengths <= 0) | np.isinf(lengths))).size:
        raise InputError(
            f"{records.origin}, line {records.rows[bad[0]].line}: a length must be above 0. Correct it, or "
            "write NA."
        )
    return _by_gene(records, lengths, "length")


def read_covariates(source: Source, genes: pl.Series) -> tuple[tuple[str, ...], Floats, list[Note]]:
    """The covariates' names, and their values (covariates, genes), all NaN for a gene that lacks any."""
    records = read_records(source, "the covariates", (*ID_HEADERS, *_LENGTH_HEADERS, "gc"))
    if not records.has_header:
        raise InputError(f"{records.origin} needs a header: `gene`, and then a name for each covariate.")
    id_column = _id_column(records)
    columns = [column for column, name in enumerate(records.header) if name and column != id_column]
    ids = Spellings.of(genes)
    if not columns:
        raise InputError(f"{records.origin} has no named column beside the genes. Name each covariate.")
    found = [ids.look_up(_by_gene(records, records.numbers(at), records.header[at])) for at in columns]
    values = np.array([covariate.to_numpy() for covariate, _ in found])
    complete = np.isfinite(values).all(axis=0)
    values[:, ~complete] = np.nan
    if not complete.any():
        raise InputError(
            f"{records.origin} has all covariates for none of the genes. It has "
            f"{examples(records.texts(id_column))}, and the tables have {examples(genes)}. Use the same "
            "kind of identifier."
        )
    if np.linalg.matrix_rank(values[:, complete] - values[:, complete].mean(axis=1, keepdims=True)) < len(
        columns
    ):
        raise InputError(f"{records.origin}: a covariate is constant, or follows from the others. Remove it.")
    return tuple(records.header[column] for column in columns), values, about("covariates", found[0][1])


def read_gene_list(source: str | os.PathLike[str] | Iterable[str], role: str) -> list[str]:
    """Genes from a list, or from the first column of a file."""
    if isinstance(source, str | os.PathLike):
        records = read_records(source, role, ID_HEADERS, least_columns=1)
        source = [cell.split(",")[0].split(";")[0].strip() for cell in records.texts(_id_column(records))]
    return list(dict.fromkeys(Spellings.of([str(gene) for gene in source]).usual))


def as_spelled_in(wanted: Sequence[str], genes: pl.Series) -> list[str]:
    """Each wanted gene as `genes` spell it, if they do so in one way; or else as it is."""
    distinct = genes.drop_nulls().unique()
    spelled, _ = Spellings.of(wanted).look_up(pl.DataFrame({"id": distinct, "value": distinct}))
    return list(dict.fromkeys(found or gene for gene, found in zip(wanted, spelled, strict=True)))


def _id_column(records: Records) -> int:
    return 0 if key(records.header[0]) in ID_HEADERS else find(records.header, ID_HEADERS) or 0


def _by_gene(records: Records, values: Floats, what: str) -> pl.DataFrame:
    ids = Spellings.of(records.texts(_id_column(records)))
    table = (
        pl.DataFrame({"id": ids.plain, "value": values})
        .filter(pl.col("value").is_not_nan())
        .unique(maintain_order=True)
    )
    if (repeated := table["id"].filter(table["id"].is_duplicated())).len():
        raise InputError(
            f"{records.origin} gives more than one {what} for "
            f"{examples(repeated.unique(maintain_order=True))}. Keep one row a gene."
        )
    return table
