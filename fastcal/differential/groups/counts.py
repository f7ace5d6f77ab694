"""The noise of counting, which makes a faint gene less precise in a shallow library than in a deep one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.measurements import Measurements

# As in voom, half a read is added, so that an expected count of 0 has a finite variance.
_HALF_READ = 0.5
# The variance between samples is read from this share of the genes, in which counting adds least.
_BEST_COUNTED = 0.25
# No two libraries agree better than this, in log2. It keeps the weights of large counts from growing forever.
LEAST_SD = 0.05
# From this many expected reads up, the mean log2 of a count is off by under 0.05.
_UNBENT_READS = 16
# The quantile of the depths that stands for a shallow group, and not for one failed library.
_SHALLOW = 0.25


@dataclass(frozen=True)
class Counted:
    """A channel of counts, on which a gene's expected count in a sample is its `rate` times the `depth`.

    rate: (genes,), the gene's share of all reads.
    depth: (samples,), the reads of one library as precise as the sample's replicates. NaN without counts.
    """

    channel: int
    rate: Floats
    depth: Floats

    def variance(self, samples: slice | Sequence[int]) -> Floats:
        """(samples, genes): of the log2 of a Poisson count, by the delta method."""
        depth = np.nan_to_num(self.depth[samples])[:, None]
        return np.asarray((depth > 0) / np.log(2) ** 2 / (depth * self.rate + _HALF_READ))

    @property
    def faint_share(self) -> float:
        """Of the genes with reads, the share whose logs are bent in the shallower libraries."""
        if not (self.rate > 0).any():
            return 0.0
        shallow = np.nanquantile(self.depth, _SHALLOW)
        return float(np.mean(shallow * self.rate[self.rate > 0] < _UNBENT_READS))


@dataclass(frozen=True)
class CountWeights:
    """A level's weight is 1 / (`base` + its counting variance), times the gene's `typical` such sum."""

    base: float
    typical: Floats

    @classmethod
    def of(cls, level: Floats, counting: Floats, design: Floats) -> Self:
        """From the levels and counting variances (samples, genes) of some samples, and their design."""
        usual, complete = counting.mean(axis=0), ~np.isnan(level).any(axis=0)
        base = LEAST_SD**2
        if complete.any():
            best = complete & (usual <= np.quantile(usual[complete], _BEST_COUNTED))
            base = max(base, float(np.median(_residual_variance(level[:, best], design) - usual[best])))
        return cls(base, base + usual)

    def weights(self, counting: Floats) -> Floats:
        return np.asarray(self.typical / (self.base + counting))


def counted_channels(dataset: Dataset, samples: Sequence[int]) -> list[Counted]:
    """Reads the counts of the samples once."""
    return [
        _counted(dataset, channel, samples)
        for channel, (name, _) in enumerate(dataset.channels)
        if "counts" in dataset.platforms[name].column_scales
    ]


def detected(dataset: Dataset, samples: Sequence[int]) -> Booleans:
    """(channels, genes): false where there is nothing but a pseudocount, which shows only library sizes."""
    found = np.ones((len(dataset.channels), len(dataset.genes)), bool)
    for channel, (name, site) in enumerate(dataset.channels):
        if dataset.platforms[name].pseudocount:
            bare = replace(dataset.platforms[name], pseudocount=0.0)
            chunks = (bare.samples(some, site, Counter()) for some in dataset.in_chunks(samples))
            found[channel, bare.genes] = reduce(
                np.logical_or, (np.isfinite(values).any(axis=0) for values in chunks)
            )
    return found


def _counted(dataset: Dataset, channel: int, samples: Sequence[int]) -> Counted:
    name, site = dataset.channels[channel]
    platform: Measurements = dataset.platforms[name]
    reads, depths = np.zeros(len(platform.row_genes)), []
    for some in dataset.in_chunks(samples):
        replicates = [
            [column.index for column in platform.columns_of(sample, site) if column.scale == "counts"]
            for sample in some
        ]
        counts = platform.matrix.read([index for own in replicates for index in own])
        counts[~np.isfinite(counts)] = 0
        reads += counts.sum(axis=0)
        for sizes in np.split(counts.sum(axis=1), np.cumsum([len(own) for own in replicates])[:-1]):
            # Replicates are averaged after the log, so their variances are.
            depths.append(np.sum(sizes > 0) ** 2 / np.sum(1 / sizes[sizes > 0]) if sizes.any() else np.nan)
    used = platform.row_genes >= 0
    by_gene = np.bincount(platform.row_genes[used], reads[used], len(dataset.genes))
    return Counted(channel, by_gene / (reads.sum() or 1), np.array(depths))


def _residual_variance(level: Floats, design: Floats) -> Floats:
    """About the design, or about the mean where the design would leave nothing."""
    if np.linalg.matrix_rank(design) >= len(design):
        design = design[:, :1]
    coefficients, _, rank, _ = np.linalg.lstsq(design, level)
    return np.asarray(((level - design @ coefficients) ** 2).sum(axis=0) / (len(design) - rank))
