"""Means and co-moments of the anchor genes, in one pass, block by block."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.hints import prefetch
from fastcal.kernels.jit import kernel, subroutine

# Anchors in a block, which then stays in the fastest cache: 4 KB for each channel.
_BLOCK = 512


@kernel
def measured_channels(values: tuple[Floats, ...]) -> Booleans:
    """(samples, channels): whether the sample has any value on the channel."""
    measured = np.zeros((values[0].shape[0], len(values)), np.bool_)
    for channel in range(len(values)):
        matrix = values[channel]
        for sample in range(matrix.shape[0]):
            for row in range(matrix.shape[1]):
                if np.isfinite(matrix[sample, row]):
                    measured[sample, channel] = True
                    break
    return measured


@kernel
def merge_moments(
    count: int, mean: Floats, comoment: Floats, other_count: int, other_mean: Floats, other_comoment: Floats
) -> int:
    """Fold the other moments into `mean` and `comoment` (Chan's update) and return the joint count."""
    if other_count == 0:
        return count
    share = other_count / (count + other_count)
    for a in range(len(mean)):
        for b in range(len(mean)):
            between = (other_mean[a] - mean[a]) * (other_mean[b] - mean[b]) * count * share
            comoment[a, b] += other_comoment[a, b] + between
    for a in range(len(mean)):
        mean[a] += (other_mean[a] - mean[a]) * share
    return count + other_count


@subroutine
def _block_moments(block: Floats, keep: Booleans, size: int, mean: Floats, comoment: Floats) -> int:
    count = 0
    for gene in range(size):
        count += keep[gene]
    for a in range(len(mean)):
        own, total = block[a], 0.0
        for gene in range(size):
            value = own[gene]
            total += value if keep[gene] else 0.0
        mean[a] = centre = total / max(count, 1)
        # Centring first keeps a large offset from cancelling in the products.
        for gene in range(size):
            value = own[gene] - centre
            own[gene] = value if keep[gene] else 0.0
        for b in range(a + 1):
            other, total = block[b], 0.0
            for gene in range(size):
                total += own[gene] * other[gene]
            comoment[a, b] = comoment[b, a] = total
    return count


@subroutine
def _gather(source: Floats, rows: Integers, gathered: Floats) -> None:
    for gene in range(len(rows)):
        row = rows[gene]
        # Anchors are scattered thinly, so most of a fit is waiting for memory: ask for the next sample's now.
        prefetch(source, row + len(source))
        gathered[gene] = source[np.uint32(row)] if row >= 0 else np.nan


@kernel
def anchor_moments(
    values: tuple[Floats, ...],
    rows: Integers,
    covariates: Floats,
    measured: Booleans,
    n_reference: int,
    low: float,
    high: float,
) -> tuple[Integers, Floats, Floats]:
    """Count, means and co-moments of each sample's anchors: channels first, then covariates.

    `rows` is (channels, candidates) and `covariates` (covariates, candidates). An anchor has a value on
    every measured channel, and the mean of the first `n_reference` of them between `low` and `high`.
    """
    n_samples, n_channels = measured.shape
    width = n_channels + len(covariates)
    counts = np.zeros(n_samples, np.int64)
    means = np.zeros((n_samples, width))
    comoments = np.zeros((n_samples, width, width))
    block = np.zeros((width, _BLOCK))
    keep = np.zeros(_BLOCK, np.bool_)
    reference = np.zeros(_BLOCK)
    mean = np.zeros(width)
    comoment = np.zeros((width, width))
    for sample in range(n_samples):
        for start in range(0, rows.shape[1], _BLOCK):
            size = min(_BLOCK, rows.shape[1] - start)
            for gene in range(size):
                keep[gene] = True
                reference[gene] = 0.0
            n_averaged = 0
            for a in range(width):
                if a >= n_channels:
                    for gene in range(size):
                        block[a, gene] = covariates[a - n_channels, start + gene]
                elif measured[sample, a]:
                    _gather(values[a][sample], rows[a, start : start + size], block[a])
                    if a < n_reference:
                        n_averaged += 1
                        for gene in range(size):
                            reference[gene] += block[a, gene]
                else:
                    for gene in range(size):
                        block[a, gene] = 0.0
                for gene in range(size):
                    keep[gene] &= abs(block[a, gene]) < np.inf
            if low > -np.inf or high < np.inf:
                for gene in range(size):
                    level = reference[gene] / n_averaged
                    keep[gene] &= (level >= low) & (level <= high)
            count = _block_moments(block, keep, size, mean, comoment)
            counts[sample] = merge_moments(
                counts[sample], means[sample], comoments[sample], count, mean, comoment
            )
    return counts, means, comoments
