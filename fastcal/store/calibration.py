"""A cohort's calibration as the tables `pooled` and `gene_parameters`, and back."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.arrow import from_list, from_numpy, from_texts, nullable, to_numpy
from fastcal.core.calibration import Calibration, GeneFlag, GeneParameters, Pool
from fastcal.core.chunk import Channel, Integers, Term
from fastcal.core.errors import ResultError
from fastcal.core.folder import MANIFEST, MEND
from fastcal.store.fits import pooled_from_table, pooled_table
from fastcal.store.manifest import Manifest
from fastcal.store.schemas import GENE_COLUMNS

_NOT_NUMBERS = ("gene", "platform", "site", "flags")
_COUNTS = ("n_samples",)


def calibration_tables(
    calibration: Calibration, genes: pa.Array, channels: Sequence[Channel]
) -> dict[str, pa.Table]:
    tables = {}
    if calibration.pool:
        tables["pooled"] = pooled_table(calibration.pool.fit)
    if calibration.genes:
        tables["gene_parameters"] = _gene_table(calibration.genes, genes, channels)
    return tables


def read_calibration(
    manifest: Manifest,
    table: Callable[[str], pa.Table],
    genes: pa.Array,
    channels: Sequence[Channel],
    pooled_terms: tuple[Term, ...],
) -> Calibration:
    """`table` gives one of the result's tables by name."""
    pool = parameters = None
    if manifest["pool"]:
        pooled = table("pooled")
        stored_terms = map(Term._make, zip(*(pooled[name].to_pylist() for name in Term._fields), strict=True))
        terms = tuple(dict.fromkeys([*pooled_terms, *stored_terms]))
        pool = Pool(pooled_from_table(pooled, terms), manifest["pool"]["n_donors"])
    if manifest.get("gene_parameters"):
        parameters = _gene_parameters(table("gene_parameters"), genes, channels)
    return Calibration(manifest["pooling"], pool, parameters)


def _gene_table(parameters: GeneParameters, genes: pa.Array, channels: Sequence[Channel]) -> pa.Table:
    gene, channel = np.nonzero(parameters.present.T)
    distinct_flags, flags = np.unique(parameters.flags[channel, gene], return_inverse=True)
    columns = {
        "gene": genes.take(from_numpy(gene)),
        "platform": from_texts(one.platform for one in channels).take(from_numpy(channel)),
        "site": from_texts(one.site for one in channels).take(from_numpy(channel)),
        "flags": from_list(GeneFlag.names(distinct_flags), pa.list_(pa.string())).take(from_numpy(flags)),
    }
    for name, values in parameters.columns.items():
        numbers = nullable(values[channel, gene].ravel())
        if values.ndim == 3:
            numbers = pa.ListArray.from_arrays(
                from_numpy(np.arange(len(gene) + 1, dtype=np.int32) * len(channels)), numbers
            )
        columns[name] = numbers.cast(pa.int64()) if name in _COUNTS else numbers
    order = dict.fromkeys([*(name for name in GENE_COLUMNS if name in columns), *columns])
    return pa.table({name: columns[name] for name in order})


def _gene_parameters(table: pa.Table, genes: pa.Array, channels: Sequence[Channel]) -> GeneParameters:
    places = {channel: place for place, channel in enumerate(channels)}
    platforms, platform = _distinct(table["platform"])
    sites, site = _distinct(table["site"])
    channel = np.array([[places.get(Channel(one, other), -1) for other in sites] for one in platforms])[
        platform, site
    ]
    if (channel < 0).any():
        raise ResultError(f"The result is damaged: {MANIFEST} does not fit gene_parameters.parquet. {MEND}")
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
    for name in table.drop_columns(list(_NOT_NUMBERS)).column_names:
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
