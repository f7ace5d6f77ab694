"""Genes on which a sample's platforms disagree beyond their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import chdtrc, chdtri

from fastcal.core.arrow import from_numpy
from fastcal.core.chunk import Chunk, Fit, Floats, Integers
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.diagnostics.residuals import Residuals
from fastcal.engine.analysis import Analysis
from fastcal.kernels.disagreement import disagreement
from fastcal.models.held_out import compact
from fastcal.models.interface import Model

# A platform is at fault if the rest agree without it, and clearly better than without any other.
_AGREEMENT_P = 0.01
# In chi-square, so a likelihood ratio of about 7.
_CLEARLY_BETTER = 4.0
# Values at a time: enough to be worth the calls, and few enough to stay in the cache.
_BLOCK_CELLS = 500_000


@dataclass(frozen=True)
class _SampleTest:
    """One sample's outlying genes. `inflation` is what its chi-squares were divided by."""

    genes: Integers
    p_value: Floats
    q_value: Floats
    inflation: float


@dataclass(frozen=True)
class _Outliers:
    """An entry for each outlying gene of each sample."""

    sample: Integers
    gene: Integers
    level: Floats
    statistic: Floats
    df: Integers
    inflation: Floats
    p_value: Floats
    q_value: Floats


def cohort_outliers(
    analysis: Analysis, samples: Sequence[int], fdr: float, threads: int | None
) -> pl.DataFrame:
    """The same as `outlying_genes` for many samples, which are read a chunk at a time."""
    dataset, model, names = analysis.dataset, analysis.model, pl.Series("sample", analysis.stored.samples)
    block = max(_BLOCK_CELLS // (len(dataset.genes) * len(dataset.channels)), 1)

    def of_chunk(chosen: Sequence[int]) -> pl.DataFrame:
        chunk, fit = analysis.measured(chosen)
        tables = [
            _table(analysis, model, chunk.take(some), fit.take(some), fdr).with_columns(
                pl.col("sample") + some.start
            )
            for some in spans(len(chosen), block)
        ]
        table = pl.concat(tables)
        return table.with_columns(names.gather(np.asarray(chosen)).gather(table["sample"]))

    # Read now, or each thread would read the fits of all samples for itself.
    analysis.fit([])
    tables = ordered_map(of_chunk, dataset.in_chunks(samples), threads)
    return pl.concat(track(tables, "Looking for outliers", len(samples), each=dataset.chunk_size))


def outlying_genes(analysis: Analysis, sample: Residuals, fdr: float) -> pl.DataFrame:
    """`gene, level, disagreement, p_value, q_value, platform_at_fault`, the clearest first."""
    return _table(analysis, sample.model, sample.chunk, sample.fit, fdr).drop("sample")


def _table(analysis: Analysis, model: Model, chunk: Chunk, fit: Fit, fdr: float) -> pl.DataFrame:
    found = _outliers(model, chunk, fit, fdr)
    names = np.array([*model.design.sources, None], object)
    columns = {
        "sample": found.sample,
        "gene": pl.Series(analysis.stored.genes.take(from_numpy(found.gene))),
        "level": found.level,
        "disagreement": found.statistic,
        "p_value": found.p_value,
        "q_value": found.q_value,
        "platform_at_fault": pl.Series(names[_at_fault(model, chunk, fit, found)].tolist(), dtype=pl.String),
    }
    return pl.DataFrame(columns).sort("sample", "p_value", "gene")


def _outliers(model: Model, chunk: Chunk, fit: Fit, fdr: float) -> _Outliers:
    level = model.unshrunken_levels(chunk, fit)
    statistic, df = _disagreement(model, chunk, fit, level)
    tests = [_test_sample(*own, fdr) for own in zip(statistic, df, strict=True)]
    sample = np.repeat(np.arange(len(chunk)), [len(test.genes) for test in tests])
    gene = np.concatenate([test.genes for test in tests])
    inflation = np.array([test.inflation for test in tests])[sample]
    stored = model.calibrate(chunk, fit).level if model.gene_terms else level
    return _Outliers(
        sample=sample,
        gene=gene,
        level=stored[sample, gene],
        statistic=statistic[sample, gene] / inflation,
        df=df[sample, gene],
        inflation=inflation,
        p_value=np.concatenate([test.p_value for test in tests]),
        q_value=np.concatenate([test.q_value for test in tests]),
    )


def _test_sample(statistic: Floats, df: Integers, fdr: float) -> _SampleTest:
    tested = np.flatnonzero(df > 0)
    statistic, df = statistic[tested], df[tested].astype(np.intp)
    degrees = np.arange(df.max(initial=0) + 1)
    # The variances are estimates. If the typical gene disagrees more than they say, go by that gene.
    inflation = max(float(np.median(statistic / chdtri(degrees, 0.5)[df])), 1) if len(tested) else 1
    # Only a gene with p under the FDR can have q under it, and few have. The bar is a hair low for rounding.
    near = np.flatnonzero(statistic >= inflation * (1 - 1e-9) * chdtri(degrees, fdr)[df])
    p_value = chdtrc(df[near], statistic[near] / inflation)
    q_value = _q_values(p_value, len(tested))
    listed = q_value <= fdr
    return _SampleTest(tested[near[listed]], p_value[listed], q_value[listed], inflation)


def _q_values(smallest: Floats, n_tests: int) -> Floats:
    """Benjamini-Hochberg for the `smallest` p-values of `n_tests`, exact up to the least that is left out."""
    order, q_values = np.argsort(smallest), np.empty(len(smallest))
    adjusted = smallest[order] * (n_tests / np.arange(1, len(order) + 1))
    q_values[order] = np.minimum.accumulate(adjusted[::-1])[::-1]
    return np.minimum(q_values, 1)


def _at_fault(model: Model, chunk: Chunk, fit: Fit, found: _Outliers) -> Integers:
    """For each outlier, the first channel of the source without which the rest agree, or -1."""
    if not len(found.gene):
        return np.empty(0, np.int64)
    sources, columns = model.design.source_numbers, found.gene
    if not model.gene_terms:
        genes, columns = np.unique(found.gene, return_inverse=True)
        chunk = compact(chunk, genes)
    # A last row stands for no source, so that there is always a second best.
    without = np.full((sources.max() + 2, len(columns)), np.inf)
    for source in np.unique(sources):
        rest = chunk.only(np.broadcast_to((sources != source)[:, None], (len(sources), chunk.layout.n_genes)))
        statistic, df = _disagreement(model, rest, fit, model.unshrunken_levels(rest, fit))
        statistic, df = statistic[found.sample, columns], df[found.sample, columns]
        without[source] = np.where((df > 0) & (df < found.df), statistic / found.inflation, np.inf)
    best, second = np.sort(without, axis=0)[:2]
    clear = (chdtrc(np.maximum(found.df - 1.0, 1), best) > _AGREEMENT_P) & (second > best + _CLEARLY_BETTER)
    return np.where(clear, without.argmin(axis=0), -1)


def _disagreement(model: Model, chunk: Chunk, fit: Fit, level: Floats) -> tuple[Floats, Integers]:
    values = model.without_gene_effects(chunk, fit).aligned()
    variance = np.broadcast_to(model.gene_error_variance(fit, level), values.shape)
    return disagreement(
        values, np.ascontiguousarray(model.expected(fit, level)), variance, model.design.source_numbers
    )
