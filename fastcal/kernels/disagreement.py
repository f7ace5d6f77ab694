"""How far a gene's platforms lie from what its level predicts."""

import math

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel
from fastcal.kernels.offsets import count_groups


@kernel
def disagreement(
    values: Floats, expected: Floats, variance: Floats, sources: Integers
) -> tuple[Floats, Integers]:
    """The chi-square of the independent sources' scaled residuals, and its degrees of freedom.

    The first three are (samples, channels, genes), and the results (samples, genes). `sources` numbers each
    channel's source of error, from 0 up. The channels of one source are averaged.
    """
    n_samples, n_channels, n_genes = values.shape
    statistic, df = np.zeros((n_samples, n_genes)), np.full((n_samples, n_genes), -1, np.int8)
    total, count = np.zeros(n_genes), np.zeros(n_genes)
    for sample in range(n_samples):
        for source in range(count_groups(sources)):
            for channel in range(n_channels):
                if sources[channel] != source:
                    continue
                seen, mean, spread = (
                    values[sample, channel],
                    expected[sample, channel],
                    variance[sample, channel],
                )
                for gene in range(n_genes):
                    scaled = (seen[gene] - mean[gene]) / math.sqrt(spread[gene])
                    total[gene] += 0.0 if np.isnan(scaled) else scaled
                    count[gene] += not np.isnan(scaled)
            for gene in range(n_genes):
                statistic[sample, gene] += (total[gene] / max(count[gene], 1.0)) ** 2
                df[sample, gene] += count[gene] > 0
                total[gene] = count[gene] = 0
    return statistic, df
