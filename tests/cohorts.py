"""Data from the model, written without fastcal's own simulator."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

PLATFORMS = ("qpcr", "microarray", "rnaseq")
PAPER = {
    1: ([0, 9, 5], [1, 0.75, 1], [0.8, 1.2, 1]),
    2: ([0, 0.02, 0.2], [1, 0.9, 0.95], [0.5, 1, 0.75]),
    3: ([0, -5, 5], [1, 1.3, 1.2], [0.2, 1, 1.2]),
}


def measure(random, truth, setting=PAPER[1], shared=0.0):
    """(platforms, samples, genes), with the share `shared` of each error fixed for the gene."""
    intercept, slope, variance = (np.array(values, float)[:, None, None] for values in setting)
    effect = random.normal(size=(len(slope), 1, truth.shape[1]))
    noise = random.normal(size=(len(slope), *truth.shape))
    return (
        intercept
        + slope * truth
        + np.sqrt(variance) * (np.sqrt(shared) * effect + np.sqrt(1 - shared) * noise)
    )


def nested(values, *sizes):
    """Platform k keeps its first sizes[k] genes."""
    for matrix, size in zip(values, sizes, strict=False):
        matrix[:, size:] = np.nan
    return values


def frame(matrix, samples=None):
    """Gene by sample, without the genes that no sample has."""
    samples = samples or [f"s{place}" for place in range(len(matrix))]
    table = pl.DataFrame(
        {
            "gene": [f"g{place:05}" for place in range(matrix.shape[1])],
            **dict(zip(samples, matrix, strict=True)),
        }
    )
    return table.filter(np.isfinite(matrix).any(axis=0))


def frames(values, names=PLATFORMS, samples=None):
    return {name: frame(matrix, samples) for name, matrix in zip(names, values, strict=True)}


def small(seed=0, samples=3, genes=400, sizes=(200, 300)):
    random = np.random.default_rng(seed)
    return nested(measure(random, random.normal(0, 5, (samples, genes))), *sizes)


def matrix_of(table):
    """A gene-by-sample frame as (samples, genes)."""
    return table.drop("gene").to_numpy().T


def covered(result, truth):
    return np.abs(matrix_of(result.levels()) - truth) <= 1.96 * matrix_of(result.standard_errors())


def note_counts(result):
    return {
        (platform, kind): count
        for platform, kind, count in result.notes.select("platform", "kind", "count").rows()
    }


def assert_identical(first, second):
    for name in ("samples", "parameters", "terms", "notes"):
        assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    tables = (
        result.scan().with_columns(pl.col("platforms").cast(pl.String)).collect()
        for result in (first, second)
    )
    assert_frame_equal(*tables, check_exact=True)
