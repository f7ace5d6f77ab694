"""A result summed up: its typical parameters, and the samples and genes that its platforms share."""

import numpy as np
import polars as pl

from fastcal.core.chunk import Integers, pattern_label
from fastcal.engine.analysis import Analysis
from fastcal.statistics.summaries import evenly_spaced
from fastcal.store import schemas
from fastcal.store.stored import Stored

LABEL = pl.concat_str("platform", "site", separator="@", ignore_nulls=True).alias("label")


def ranked_platforms(stored: Stored) -> pl.DataFrame:
    """Each channel's median parameters, the least noisy first, and last those whose noise is no estimate."""
    parameters = pl.DataFrame(stored.table("parameters")).drop_nulls("slope")
    return (
        parameters.group_by(LABEL, maintain_order=True)
        .agg(pl.col(pl.Float64).median())
        .sort(pl.col("scaled_variance") <= 0, "scaled_variance", nulls_last=True, maintain_order=True)
    )


def typical_coefficients(stored: Stored) -> pl.DataFrame:
    """`covariate, label, estimate, se`: medians over the samples."""
    terms = pl.DataFrame(stored.bare_terms).filter(
        pl.col("term").str.starts_with("coefficient:"), pl.col("se") > 0
    )
    covariate = pl.col("term").str.strip_prefix("coefficient:").alias("covariate")
    return terms.group_by(covariate, LABEL, maintain_order=True).agg(pl.col("estimate", "se").median())


def sheet_columns(stored: Stored) -> pl.DataFrame:
    """`sample`, and what the sample sheet says of each."""
    return pl.DataFrame(stored.table("samples")).select("sample", pl.exclude(schemas.SAMPLES.names))


def gene_sets(analysis: Analysis) -> pl.DataFrame:
    """How many genes each combination of platforms lists: `platforms, n_genes`."""
    masks = np.zeros(len(analysis.dataset.genes), np.int64)
    for channel, genes in enumerate(analysis.dataset.layout.positions):
        masks[genes] |= 1 << channel
    distinct, counts = np.unique(masks[masks > 0], return_counts=True)
    labels = [pattern_label(analysis.design.channels, mask) for mask in distinct.tolist()]
    sets = pl.DataFrame({"platforms": labels, "n_genes": counts})
    return sets.sort("n_genes", "platforms", descending=[True, False])


def sample_masks(analysis: Analysis) -> Integers:
    """(samples,), with bit k set where a sample has a column on channel k."""
    masks = np.zeros(len(analysis.dataset.samples), np.int64)
    for channel, (platform, site) in enumerate(analysis.design.channels):
        columns = analysis.dataset.platforms[platform].columns
        masks[[column.sample for column in columns if site in (None, column.site)]] |= 1 << channel
    return masks


def bridge_sizes(analysis: Analysis) -> list[int]:
    """Per channel, how many of its samples another channel has too."""
    masks = sample_masks(analysis)
    bits = (1 << channel for channel in range(len(analysis.design.channels)))
    return [int(np.count_nonzero((masks & bit > 0) & (masks != bit))) for bit in bits]


def representatives(analysis: Analysis, most: int) -> list[int]:
    """Calibrated samples, as evenly as may be from each set of platforms, so that no small bridge is lost."""
    calibrated = np.array(analysis.stored.calibrated, np.int64)
    masks = sample_masks(analysis)[calibrated]
    sets = sorted((calibrated[masks == mask].tolist() for mask in np.unique(masks)), key=len)
    chosen: list[int] = []
    for done, own in enumerate(sets):
        chosen += evenly_spaced(own, (most - len(chosen)) // (len(sets) - done))
    return sorted(chosen)
