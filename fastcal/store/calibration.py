"""A cohort's calibration as the tables `pooled`, `gene_parameters` and `batch_parameters`, and back."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.arrow import from_list, from_numpy, from_texts, nullable, to_numpy
from fastcal.core.calibration import Calibration, GeneFlag, GeneParameters, Pool
from fastcal.core.chunk import Batch, Channel, Integers, Term
from fastcal.core.errors import ResultError
from fastcal.core.folder import MANIFEST, MEND
from fastcal.store.fits import pooled_from_table, pooled_table
from fastcal.store.manifest import Manifest
from fastcal.store.schemas import BATCH_COLUMNS, GENE_COLUMNS

_COUNTS = ("n_samples", "n_repeats")

Keys = Sequence[Channel] | Sequence[Batch]


def calibration_tables(
    calibration: Calibration, genes: pa.Array, channels: Sequence[Channel], batches: Sequence[Batch]
) -> dict[str, pa.Table]:
    tables = {}
    if calibration.pool:
        tables["pooled"] = pooled_table(calibration.pool.fit)
    if calibration.genes:
        tables["gene_parameters"] = _gene_table(calibration.genes, genes, channels, GENE_COLUMNS)
    if calibration.batches:
        tables["batch_parameters"] = _gene_table(calibration.batches, genes, batches, BATCH_COLUMNS)
    return tables


def read_calibration(
    manifest: Manifest,
    table: Callable[[str], pa.Table],
    genes: pa.Array,
    channels: Sequence[Channel],
    batches: Sequence[Batch],
    pooled_terms: tuple[Term, ...],
) -> Calibration:
    """`table` gives one of the result's tables by name."""
    pool = None
    if manifest["pool"]:
        pooled = table("pooled")
        stored_terms = map(Term._make, zip(*(pooled[name].to_pylist() for name in Term._fields), strict=True))
        terms = tuple(dict.fromkeys([*pooled_terms, *stored_terms]))
        pool = Pool(pooled_from_table(pooled, terms), manifest["pool"]["n_donors"])
    keys: dict[str, Keys] = {"gene_parameters": channels, "batch_parameters": batches}
    found = [
        _parameters(name, table(name), genes, own) if manifest.get(name) else None
        for name, own in keys.items()
    ]
    return Calibration(manifest["pooling"], pool, found[0], found[1])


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


def _parameters(table_name: str, table: pa.Table, genes: pa.Array, channels: Keys) -> GeneParameters:
    texts, codes = zip(*(_distinct(table[name]) for name in channels[0]._fields), strict=True)
    places: dict[tuple[str | None, ...], int] = {channel: place for place, channel in enumerate(channels)}
    channel = np.reshape([places.get(key, -1) for key in product(*texts)], [len(own) for own in texts])[codes]
    if (channel < 0).any():
        raise ResultError(f"The result is damaged: {MANIFEST} does not fit {table_name}.parquet. {MEND}")
    gene = to_numpy(pc.index_in(table["gene"], genes))
    shape = (len(channels), len(genes))

    present, flags = np.zeros(shape, bool), np.zeros(shape, np.int64)
    present[channel, gene] = True
    remarks, remark = _distinct(pc.list_flatten(table["flags"]))
    rows, bits = (
        to_numpy(pc.list_parent_indices(table["flags"])),
        np.array([GeneFlag.bits([one]) for one in remarks], np.int64),
    )
    np.bitwise_or.at(flags, (channel[rows], gene[rows]), bits[remark])
    columns = {}
    for name in table.drop_columns(["gene", "flags", *channels[0]._fields]).column_names:
        if pa.types.is_list(table[name].type):
            columns[name] = np.full((*shape, len(channels)), np.nan)
            columns[name][channel, gene] = to_numpy(pc.list_flatten(table[name])).reshape(-1, len(channels))
        else:
            columns[name] = np.full(shape, np.nan)
            columns[name][channel, gene] = to_numpy(table[name])
    return GeneParameters(present, flags, columns)


def _distinct(column: pa.ChunkedArray) -> tuple[list[str], Integers]:
    """A column's distinct texts, and each row's place among them."""
    texts = pc.unique(column)
    return texts.to_pylist(), to_numpy(pc.index_in(column, texts))
