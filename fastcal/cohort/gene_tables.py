"""The user's tables about genes: mappings, lengths, covariates and plain lists."""

import os
from collections.abc import Iterable

import numpy as np
import polars as pl

from fastcal.batch import Floats
from fastcal.cohort.identifiers import Spellings, without_version
from fastcal.errors import InputError, examples, quote
from fastcal.notes import Note, listed
from fastcal.readers.names import ID_HEADERS, find, key
from fastcal.readers.records import Records, read_records
from fastcal.readers.table import Source

_LENGTH_HEADERS = ("length", "genelength", "len", "width", "bases", "effectivelength")
_SOURCE_HEADERS = ("probe", "assay", "transcript", "tx", "idref", "from")
_TARGET_HEADERS = ("gene", "genesymbol", "symbol", "genename", "geneid", "to")


def apply_mapping(source: Source, platform: str, ids: Spellings) -> tuple[pl.Series, bool, list[Note]]:
    """Each row's gene, null where it has none, and whether the mapping calls the rows transcripts."""
    records = read_records(source, f"the mapping of {platform}", {*ID_HEADERS, *_TARGET_HEADERS, "txname"})
    keys = [key(name) for name in records.header]
    first = next(
        (column for column, name in enumerate(keys) if name.startswith(_SOURCE_HEADERS)), int(not keys[0])
    )
    others = [column for column in range(len(keys)) if column != first and keys[column]] or [1]
    second = others[find([records.header[column] for column in others], _TARGET_HEADERS) or 0]
    pairs = pl.DataFrame(
        {"id": records.texts(first), "value": without_version(pl.Series(records.texts(second)))}
    )
    pairs = pairs.filter(~pl.col("value").is_in(["", "NA", "---"]))
    pairs = pl.concat([pairs, pairs.with_columns(id=without_version(pairs["id"]))])
    # An identifier with several genes is spelled like an ambiguous probe, and dropped like one.
    genes = ids.look_up(pairs.group_by("id").agg(pl.col("value").unique().sort().str.join(" /// ")))
    if genes.is_null().all():
        raise InputError(
            f"{records.origin} maps none of the identifiers of {platform}. It has "
            f"{examples(records.texts(first))}, and the table has {examples(ids.written)}. Its first column "
            "must hold the table's identifiers."
        )
    mapped = int(genes.is_not_null().sum())
    notes = [
        Note(
            "mapped_rows",
            mapped,
            f"rows mapped from {quote(records.header[first])} to {quote(records.header[second])}: {mapped:,}",
        )
    ]
    notes += listed("unmapped_rows", ids.written.filter(genes.is_null()), "rows not in the mapping dropped")
    return genes, keys[first].startswith(("transcript", "tx")), notes + records.notes


def row_lengths(source: Source, platform: str, ids: Spellings, genes: pl.Series) -> Floats:
    """Each row's length, by its own identifier or else by its gene; NaN where there is none."""
    records = read_records(source, f"the lengths of {platform}", _LENGTH_HEADERS + ID_HEADERS)
    column = find(records.header, _LENGTH_HEADERS)
    if column is None:
        column = 1 if len(records.header) == 2 else records.require(_LENGTH_HEADERS)
    lengths = records.numbers(column)
    if (bad := np.flatnonzero((lengths <= 0) | np.isinf(lengths))).size:
        raise InputError(
            f"{records.origin}, line {records.rows[bad[0]].line}: a length must be above 0. Correct it, or "
            "write NA."
        )
    table = _by_gene(records, lengths, "length")
    found = ids.look_up(table).fill_null(Spellings.of(genes).look_up(table))
    if found.is_null().all():
        raise InputError(
            f"{records.origin} has a length for none of the genes of {platform}. It has "
            f"{examples(table['id'])}, and the table has {examples(ids.written)}. Use the same kind of "
            "identifier in both."
        )
    return found.to_numpy()


def read_covariates(source: Source, genes: pl.Series) -> tuple[tuple[str, ...], Floats]:
    """The covariates' names, and their values (covariates, genes), all NaN for a gene that lacks any."""
    records = read_records(source, "the covariates", (*ID_HEADERS, *_LENGTH_HEADERS, "gc"))
    if not records.has_header:
        raise InputError(f"{records.origin} needs a header: `gene`, and then a name for each covariate.")
    id_column = _id_column(records)
    columns = [column for column, name in enumerate(records.header) if name and column != id_column]
    ids = Spellings.of(genes)
    values = np.array(
        [
            ids.look_up(_by_gene(records, records.numbers(column), records.header[column])).to_numpy()
            for column in columns
        ]
    )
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
    return tuple(records.header[column] for column in columns), values


def read_gene_list(source: Source | Iterable[str], role: str) -> list[str]:
    """Genes from a list, or from the first column of a file."""
    if isinstance(source, str | os.PathLike):
        records = read_records(source, role, ID_HEADERS, least_columns=1)
        source = [cell.split(",")[0].split(";")[0].strip() for cell in records.texts(_id_column(records))]
    return list(dict.fromkeys(Spellings.of([str(gene) for gene in source]).symbol))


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
