"""How noisy each sample is on each channel, beside the cohort. The formula is in docs/cohort-model.md."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.gene_levels import discount_shared
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine

# A fixed number, so that no rounding decides when to stop. Three channels have settled by then.
NOISE_ROUNDS = 4
# A scale starts at 1, with the weight of this many degrees of freedom. A small panel then moves it little.
PRIOR_DF = 50.0
# A residual counts as at most this many standard deviations, so that one wild probe is no noisy sample.
LARGEST_RESIDUAL = 5.0


@kernel
def noise_scales(readings: Floats, precision: Floats, shared_variance: Floats, sources: Integers) -> Floats:
    """(samples, channels): the factor on each channel's noise variance that its residuals ask for.

    `readings` is (channels, samples, genes), and the variances' parameters are (channels, genes).
    """
    n_channels, n_samples, n_genes = readings.shape
    scales, kept = np.empty((n_samples, n_channels)), np.empty((4, n_channels, n_genes))
    values, precisions, shared_variances, weights = kept[0], kept[1], kept[2], kept[3]
    sums = np.empty((3, n_genes))
    total, change, explained = sums[0], sums[1], sums[2]
    for sample in range(n_samples):
        scale = scales[sample]
        size = _begin(readings[:, sample], precision, shared_variance, kept, scale)
        for _ in range(NOISE_ROUNDS):
            for channel in range(n_channels):
                weight, own, factor = weights[channel], precisions[channel], 1 / scale[channel]
                for gene in range(size):
                    weight[gene] = own[gene] * factor
            discount_shared(weights, shared_variances, sources, np.int64(0), size)
            for gene in range(size):
                total[gene], change[gene] = 0.0, 0.0
            for channel in range(n_channels):
                weight, reading = weights[channel], values[channel]
                for gene in range(size):
                    total[gene] += weight[gene]
                    change[gene] += weight[gene] * reading[gene]
            for gene in range(size):
                change[gene] /= total[gene]
            for channel in range(n_channels):
                # What the error that the channel shares accounts for, over that error's variance.
                for gene in range(size):
                    explained[gene] = 0.0
                for other in range(n_channels):
                    weight, reading = weights[other], values[other]
                    for gene in range(size if sources[other] == sources[channel] else 0):
                        explained[gene] += weight[gene] * (reading[gene] - change[gene])
                weight, shared, reading = weights[channel], shared_variances[channel], values[channel]
                squares, df, own, factor = 0.0, 0.0, precisions[channel], 1 / scale[channel]
                for gene in range(size):
                    residual, alone = (
                        reading[gene] - change[gene] - shared[gene] * explained[gene],
                        own[gene] * factor,
                    )
                    leverage = shared[gene] * weight[gene] + weight[gene] ** 2 / (total[gene] * alone)
                    free = 1 - leverage if alone > 0 else 0.0
                    squares += min(residual**2 * alone, LARGEST_RESIDUAL**2 * free)
                    df += free
                scale[channel] = (scale[channel] * squares + PRIOR_DF) / (df + PRIOR_DF)
    return scales


@subroutine
def _begin(readings: Floats, precision: Floats, shared_variance: Floats, kept: Floats, scale: Floats) -> int:
    """Set a sample's `scale` to 1, put the genes that two of its channels saw into `kept`, and count them.

    Since only those are kept, the genes of other samples change no bit.
    """
    short_loops()
    size = 0
    for channel in range(len(scale)):
        scale[channel] = 1.0
    for gene in range(readings.shape[1]):
        n_seen = 0
        for channel in range(len(scale)):
            is_seen = (abs(readings[channel, gene]) < np.inf) & (precision[channel, gene] > 0)
            kept[0, channel, size] = readings[channel, gene] if is_seen else 0.0
            kept[1, channel, size] = precision[channel, gene] if is_seen else 0.0
            kept[2, channel, size] = shared_variance[channel, gene] if is_seen else 0.0
            n_seen += is_seen
        size += n_seen > 1
    return size
