"""Which samples and genes the platforms have in common."""

import numpy as np
import polars as pl

from fastcal.core.chunk import Integers, pattern_label
from fastcal.engine.analysis import Analysis
from fastcal.statistics.summaries import evenly_spaced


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
