"""The paper's z-test of two samples, for one pair or many, and its one-platform baseline."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from fastcal.core.arrow import from_numpy, from_texts
from fastcal.core.chunk import Floats
from fastcal.core.threads import ordered_map, spans
from fastcal.differential.table import Tested, Thresholds, comparison_table, detection_reasons, t_test
from fastcal.differential.two_samples import Contrast, Pair, comparable_readings, mean_of_two
from fastcal.engine.analysis import Analysis, on_channels
from fastcal.kernels.significance import z_test
from fastcal.store.stored import Stored

# The levels of this many cells, with their errors, take 40 MiB.
_CELLS_AT_ONCE = 2_600_000
# Enough rows for an efficient write, and enough tables to keep the threads busy.
_PAIRS_PER_TABLE = 8


def compare_two(
    analysis: Analysis, pair: Pair, thresholds: Thresholds, platform: str | None = None
) -> pa.Table:
    """Test the levels from all platforms, or from one `platform` alone."""
    model = analysis.model
    if platform is None and not model.gene_terms:
        level, se = analysis.stored.matrices(pair, ["level", "se"], threads=1)
        tested = next(_tests(level, se, [(0, 1)], thresholds))
    else:
        chunk, fit = analysis.measured(pair)
        if platform is not None:
            chunk = on_channels(chunk, analysis.channels_of(platform))
        if terms := model.gene_terms:
            kept = comparable_readings(terms, chunk, prefer_common=False)
            tested = Contrast.of(terms, chunk, fit, kept).tested(thresholds)
        else:
            alone = model.calibrate(chunk, fit)
            tested = next(_tests(alone.level, alone.se, [(0, 1)], thresholds))
    return comparison_table(analysis.stored.genes, tested, thresholds.fdr)


def compare_pairs(
    analysis: Analysis, pairs: Sequence[Pair], thresholds: Thresholds, threads: int | None
) -> Iterator[pa.Table]:
    """Tables of a few pairs each, in order, with the columns `first` and `second` in front."""
    stored = analysis.stored
    if analysis.model.gene_terms:
        yield from ordered_map(
            lambda pair: _stacked(stored, [pair], [compare_two(analysis, pair, thresholds)]), pairs, threads
        )
        return
    for span in spans(len(pairs), max(_CELLS_AT_ONCE // len(stored.genes), 1)):
        yield from _from_stored_levels(stored, pairs[span], thresholds, threads)


def _from_stored_levels(
    stored: Stored, pairs: Sequence[Pair], thresholds: Thresholds, threads: int | None
) -> Iterator[pa.Table]:
    """Reads each of the pairs' samples once."""
    samples, rows = np.unique(pairs, return_inverse=True)
    level, se = stored.matrices(samples.tolist(), ["level", "se"], threads)

    def tabulate(some: slice) -> pa.Table:
        tests = _tests(level, se, rows.reshape(-1, 2)[some], thresholds)
        tables = [comparison_table(stored.genes, tested, thresholds.fdr) for tested in tests]
        return _stacked(stored, pairs[some], tables)

    return ordered_map(tabulate, spans(len(pairs), _PAIRS_PER_TABLE), threads)


def _stacked(stored: Stored, pairs: Sequence[Pair], tables: list[pa.Table]) -> pa.Table:
    """One table of several pairs, with all names as dictionaries, which are the quickest to write."""
    n_genes = len(stored.genes)
    pair_of_row = from_numpy(np.repeat(np.arange(len(pairs), dtype=np.int32), n_genes))
    gene_of_row = from_numpy(np.tile(np.arange(n_genes, dtype=np.int32), len(pairs)))
    table = pa.concat_tables(tables).set_column(
        0, "gene", pa.DictionaryArray.from_arrays(gene_of_row, stored.genes)
    )
    for side, column in enumerate(("first", "second")):
        names = from_texts([stored.samples[pair[side]] for pair in pairs]).dictionary_encode()
        table = table.add_column(side, column, names.take(pair_of_row))
    return table


def overlap(analysis: Analysis, pair: Pair, thresholds: Thresholds, platform: str) -> pl.DataFrame:
    """Calls with all platforms and with one alone, by the platforms that saw a gene in both samples."""
    calibrated, alone = (
        pl.DataFrame(compare_two(analysis, pair, thresholds, one))["significant"] for one in (None, platform)
    )
    first, second = (pl.Series(analysis.stored.platforms_of(sample)).str.split("+") for sample in pair)
    common = first.list.set_intersection(second).list.sort().list.join("+")
    genes = pl.DataFrame({"platforms": common, "calibrated": calibrated, "alone": alone}).drop_nulls(
        "calibrated"
    )
    counts = genes.group_by("platforms").agg(
        n_genes=pl.len(),
        calibrated=pl.col("calibrated").sum(),
        platform_alone=pl.col("alone").sum(),
        both=(pl.col("calibrated") & pl.col("alone")).sum(),
    )
    return counts.cast({pl.UInt32: pl.Int64}).sort(
        pl.col("platforms").str.count_matches("+", literal=True), "platforms", descending=[True, False]
    )


def _tests(
    level: Floats, se: Floats, pairs: Sequence[Pair] | np.ndarray, thresholds: Thresholds
) -> Iterator[Tested]:
    first, second = np.ascontiguousarray(np.array(pairs, np.int64).T)
    out = np.empty((4, len(first), level.shape[1]))
    z_test(level, se, first, second, *out)
    for place, (a, b) in enumerate(zip(first, second, strict=True)):
        change, error, statistic, p_value = out[:, place]
        if thresholds.min_fold_change > 1:
            statistic, p_value = t_test(change, error, np.inf, thresholds.min_fold_change)
        in_first, in_second = ~np.isnan(level[a]), ~np.isnan(level[b])
        yield Tested(
            change,
            error,
            statistic,
            p_value,
            mean_of_two(level[a], level[b]),
            detection_reasons(in_first, in_second),
        )
