"""How noisy each sample is on each channel, beside the cohort. The formula is in docs/cohort-model.md."""

from typing import Any

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.gene_levels import discount_shared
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
    scales, kept = np.ones((n_samples, n_channels)), np.empty((3, n_channels, n_genes))
    for sample in range(n_samples):
        # Only the sample's own genes are kept, so that those of other samples change no bit.
        # From a literal 0, Numba would compile the callees once more for that value.
        size: Any = np.int64(0)
        for gene in range(n_genes):
            n_seen = 0
            for channel in range(n_channels):
                is_seen = (abs(readings[channel, sample, gene]) < np.inf) & (precision[channel, gene] > 0)
                kept[0, channel, size] = readings[channel, sample, gene] if is_seen else 0.0
                kept[1, channel, size] = precision[channel, gene] if is_seen else 0.0
                kept[2, channel, size] = shared_variance[channel, gene] if is_seen else 0.0
                n_seen += is_seen
            size += n_seen > 1
        for _ in range(NOISE_ROUNDS):
            _rescale(kept[0], kept[1], kept[2], sources, size, scales[sample])
    return scales


@subroutine
def _rescale(
    readings: Floats, precision: Floats, shared_variance: Floats, sources: Integers, size: int, scale: Floats
) -> None:
    """One round on the first `size` genes of a sample."""
    n_channels = len(sources)
    weights, change, total = np.empty((n_channels, size)), np.zeros(size), np.zeros(size)
    for channel in range(n_channels):
        weight, own, factor = weights[channel], precision[channel], 1 / scale[channel]
        for gene in range(size):
            weight[gene] = own[gene] * factor
    discount_shared(weights, shared_variance, sources, np.int64(0), size)
    for channel in range(n_channels):
        weight, reading = weights[channel], readings[channel]
        for gene in range(size):
            total[gene] += weight[gene]
            change[gene] += weight[gene] * reading[gene]
    for gene in range(size):
        change[gene] /= total[gene]

    residual = np.empty(size)
    for channel in range(n_channels):
        weight, shared, reading = weights[channel], shared_variance[channel], readings[channel]
        for gene in range(size):
            residual[gene] = reading[gene] - change[gene]
        for other in range(n_channels):
            if sources[other] == sources[channel]:
                theirs, their_weight = readings[other], weights[other]
                for gene in range(size):
                    residual[gene] -= shared[gene] * their_weight[gene] * (theirs[gene] - change[gene])
        squares, df, own, factor = 0.0, 0.0, precision[channel], 1 / scale[channel]
        for gene in range(size):
            leverage = shared[gene] * weight[gene] + weight[gene] ** 2 / (total[gene] * own[gene] * factor)
            free = 1 - leverage if own[gene] > 0 else 0.0
            squares += min(residual[gene] ** 2 * own[gene] * factor, LARGEST_RESIDUAL**2 * free)
            df += free
        scale[channel] = (scale[channel] * squares + PRIOR_DF) / (df + PRIOR_DF)
