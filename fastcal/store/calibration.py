"""A cohort's calibration as the tables `pooled`, `gene_parameters` and `batch_parameters`, and back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.arrow import from_list, from_numpy, from_texts, nullable, to_numpy
from fastcal.core.calibration import Calibration, GeneFlag, GeneParameters, Pool
from fastcal.core.chunk import Batch, Channel, Floats, Integers, Term
from fastcal.core.errors import ResultError
from fastcal.core.folder import MANIFEST, MEND
from fastcal.core.threads import spans
from fastcal.store.fits import pooled_from_table, pooled_table
from fastcal.store.manifest import Manifest
from fastcal.store.schemas import BATCH_COLUMNS, GENE_COLUMNS

_COUNTS = ("n_samples", "n_repeats")
# A hundred batches have millions of rows. So many take about 15 MB.
_ROWS_AT_ONCE = 1 << 17

Keys = Sequence[Channel] | Sequence[Batch]


def calibration_pieces(
    calibration: Calibration, genes: pa.Array, channels: Sequence[Channel], batches: Sequence[Batch]
) -> dict[str, Iterable[pa.Table]]:
    """Each table for some genes at a time, made as they are asked for."""
    tables: dict[str, Iterable[pa.Table]] = {}
    if calibration.pool:
        tables["pooled"] = [pooled_table(calibration.pool.fit)]
    if calibration.genes:
        tables["gene_parameters"] = _gene_tables(calibration.genes, genes, channels, GENE_COLUMNS)
    if calibration.batches:
        tables["batch_parameters"] = _gene_tables(calibration.batches, genes, batches, BATCH_COLUMNS)
    return tables


def read_calibration(
    manifest: Manifest,
    pieces: Callable[[str], Iterable[pa.Table]],
    genes: pa.Array,
    channels: Sequence[Channel],
    batches: Sequence[Batch],
    pooled_terms: tuple[Term, ...],
    fitted: Calibration | None = None,
) -> Calibration:
    """`pieces` gives one of the result's tables by name, some rows at a time.

    The large tables are not read if the calibration that they were written from is at hand, as `fitted`.
    """
    pool = None
    if manifest["pool"]:
        pooled = pa.concat_tables(pieces("pooled"))
        stored_terms = map(Term._make, zip(*(pooled[name].to_pylist() for name in Term._fields), strict=True))
        terms = tuple(dict.fromkeys([*pooled_terms, *stored_terms]))
        pool = Pool(pooled_from_table(pooled, terms), manifest["pool"]["n_donors"])
    if fitted:
        return Calibration(manifest["pooling"], pool, fitted.genes, fitted.batches)
    keys: dict[str, Keys] = {"gene_parameters": channels, "batch_parameters": batches}
    found = [
        _parameters(name, pieces(name), genes, own) if manifest.get(name) else None
        for name, own in keys.items()
    ]
    return Calibration(manifest["pooling"], pool, found[0], found[1])


def _gene_tables(
    parameters: GeneParameters, genes: pa.Array, channels: Keys, first: Sequence[str]
) -> Iterator[pa.Table]:
    for span in spans(len(genes), _ROWS_AT_ONCE // len(channels)):
        columns = {name: values[:, span] for name, values in parameters.columns.items()}
        some = GeneParameters(parameters.present[:, span], parameters.flags[:, span], columns)
        yield _gene_table(some, genes[span], channels, first)


def _gene_table(
    parameters: GeneParameters, genes: pa.Array, channels: Keys, first: Sequence[str]
) -> pa.Table:
    gene, channel = np.nonzero(parameters.present.T)
    distinct_flags, flags = np.unique(parameters.flags[channel, gene], return_inverse=True)
    columns = {
        "gene": genes.take(from_numpy(gene)),
        **{
            name: from_texts(getattr(one, name) for one in channels).take(from_numpy(channel))
            for name in channels[0]._fields
        },
        "flags": from_list(GeneFlag.names(distinct_flags), pa.list_(pa.string())).take(from_numpy(flags)),
    }
    for name, values in parameters.columns.items():
        numbers = nullable(values[channel, gene].ravel())
        if values.ndim == 3:
            numbers = pa.ListArray.from_arrays(
                from_numpy(np.arange(len(gene) + 1, dtype=np.int32) * len(channels)), numbers
            )
        columns[name] = numbers.cast(pa.int64()) if name in _COUNTS else numbers
    order = dict.fromkeys([*(name for name in first if name in columns), *columns])
    return pa.table({name: columns[name] for name in order})


def _parameters(name: str, pieces: Iterable[pa.Table], genes: pa.Array, channels: Keys) -> GeneParameters:
    shape = (len(channels), len(genes))
    present, flags = np.zeros(shape, bool), np.zeros(shape, np.int64)
    columns: dict[str, Floats] = {}
    for table in pieces:
        channel, gene = _channels_of(name, table, channels), to_numpy(pc.index_in(table["gene"], genes))
        present[channel, gene] = True
        remarks, remark = _distinct(pc.list_flatten(table["flags"]))
        rows = to_numpy(pc.list_parent_indices(table["flags"]))
        bits = np.array([GeneFlag.bits([one]) for one in remarks], np.int64)
        np.bitwise_or.at(flags, (channel[rows], gene[rows]), bits[remark])
        for column in table.drop_columns(["gene", "flags", *channels[0]._fields]).column_names:
            if pa.types.is_list(table[column].type):
                values = to_numpy(pc.list_flatten(table[column])).reshape(-1, len(channels))
            else:
                values = to_numpy(table[column])
            if column not in columns:
                columns[column] = np.full(shape + values.shape[1:], np.nan)
            columns[column][channel, gene] = values
    return GeneParameters(present, flags, columns)


def _channels_of(name: str, table: pa.Table, channels: Keys) -> Integers:
    texts, codes = zip(*(_distinct(table[field]) for field in channels[0]._fields), strict=True)
    places: dict[tuple[str | None, ...], int] = {channel: place for place, channel in enumerate(channels)}
    by_codes = np.array([places.get(key, -1) for key in product(*texts)], np.int64)
    channel: Integers = by_codes.reshape([len(own) for own in texts])[codes]
    if (channel < 0).any():
        raise ResultError(f"The result is damaged: {MANIFEST} does not fit {name}.parquet. {MEND}")
    return channel


def _distinct(column: pa.ChunkedArray) -> tuple[list[str], Integers]:
    """A column's distinct texts, and each row's place among them."""
    texts = pc.unique(column)
    return texts.to_pylist(), to_numpy(pc.index_in(column, texts))
