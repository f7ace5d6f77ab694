"""Levels from each gene's own parameters. The formulas are in docs/cohort-model.md.

Loops run over genes innermost, so that they are vectorised. They expect parameters in Fortran's order.
"""

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel

# Few enough genes that their parameters stay in the cache from one sample to the next.
_TILE = 256


@kernel
def gene_readings(departures: Floats, genes: GeneCalibration, out: Floats) -> None:
    """Write each channel's own estimate of each change to `out`. Both are (channels, samples, genes)."""
    for channel in range(len(departures)):
        offset, slope = genes.offset.T[channel], genes.slope.T[channel]
        reach, far_slope = genes.reach.T[channel], genes.far_slope.T[channel]
        for sample in range(departures.shape[1]):
            own, reading = departures[channel, sample], out[channel, sample]
            for gene in range(len(own)):
                distance = own[gene] - offset[gene]
                within = min(max(distance, -reach[gene]), reach[gene])
                # A constant gene has no slope. It was seen, but its reading has no weight.
                change = within / slope[gene] + (distance - within) / far_slope[gene]
                reading[gene] = change if slope[gene] > 0 else 0 * distance


@kernel
def gene_levels(
    readings: Floats,
    genes: GeneCalibration,
    sources: Integers,
    noise_scale: Floats,
    level: Floats,
    se: Floats,
    relative_se: Floats,
    seen_by: Integers,
) -> None:
    """Write each cell's level, its two standard errors and the bit mask of its channels: (samples, genes)."""
    n_channels, n_samples, n_genes = readings.shape
    share, sums = np.empty((n_channels, _TILE)), np.empty((5, _TILE))
    unshrunken, noise, of_offsets, linear, square = sums[0], sums[1], sums[2], sums[3], sums[4]
    for start in range(0, n_genes, _TILE):
        tile = slice(start, min(start + _TILE, n_genes))
        mean, mean_variance, signal = genes.mean[tile], genes.mean_variance[tile], genes.signal_variance[tile]
        for sample in range(n_samples):
            masks = seen_by[sample][tile]
            _masks(readings, genes, sample, start, masks)
            _least_squares(readings, genes, sources, noise_scale, sample, start, share, unshrunken, noise)
            _form(genes.offset_covariance, start, share, of_offsets)
            _form(genes.cross_covariance, start, share, linear)
            _form(genes.slope_covariance, start, share, square)
            levels, errors, relative_errors = level[sample][tile], se[sample][tile], relative_se[sample][tile]
            for gene in range(len(mean)):
                shrinkage = signal[gene] / (signal[gene] + noise[gene] + of_offsets[gene])
                change = shrinkage * unshrunken[gene] if masks[gene] else np.nan
                variance = signal[gene] * (1 - shrinkage) + change * (linear[gene] + change * square[gene])
                levels[gene] = mean[gene] + change
                relative_errors[gene], errors[gene] = (
                    np.sqrt(variance),
                    np.sqrt(variance + mean_variance[gene]),
                )


@kernel
def unshrunken_levels(
    readings: Floats, genes: GeneCalibration, sources: Integers, noise_scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each cell's least-squares level and its noise variance, and each channel's share in it."""
    n_channels, n_samples, n_genes = readings.shape
    level, variance = np.empty((n_samples, n_genes)), np.empty((n_samples, n_genes))
    shares, share = np.empty(readings.shape), np.empty((n_channels, _TILE))
    change, noise = np.empty(_TILE), np.empty(_TILE)
    for start in range(0, n_genes, _TILE):
        tile = slice(start, min(start + _TILE, n_genes))
        mean = genes.mean[tile]
        for sample in range(n_samples):
            _least_squares(readings, genes, sources, noise_scale, sample, start, share, change, noise)
            levels, variances = level[sample][tile], variance[sample][tile]
            for gene in range(len(mean)):
                levels[gene] = mean[gene] + change[gene] if noise[gene] < np.inf else np.nan
                variances[gene] = noise[gene] if noise[gene] < np.inf else np.nan
            for channel in range(n_channels):
                own, kept = share[channel], shares[channel, sample][tile]
                for gene in range(len(mean)):
                    kept[gene] = own[gene]
    return level, variance, shares


@kernel
def discount_shared(
    weight: Floats, shared_variance: Floats, sources: Integers, start: int, size: int
) -> None:
    """Turn the precisions of `size` genes in `weight` (channels, genes) into least-squares weights.

    Channels that share an error count for less together. Their genes lie from `start` in `shared_variance`.
    """
    for source in range(len(sources)):
        members = 0
        for channel in range(len(sources)):
            members += sources[channel] == source
        if members > 1:
            for gene in range(size):
                together = 0.0
                for channel in range(len(sources)):
                    together += weight[channel, gene] if sources[channel] == source else 0.0
                for channel in range(len(sources)):
                    if sources[channel] == source:
                        weight[channel, gene] /= 1 + shared_variance[channel, start + gene] * together


@kernel
def _masks(readings: Floats, genes: GeneCalibration, sample: int, start: int, masks: Integers) -> None:
    tile = slice(start, start + len(masks))
    mean = genes.mean[tile]
    for gene in range(len(masks)):
        masks[gene] = 0
    for channel in range(len(readings)):
        reading, precision = readings[channel, sample][tile], genes.precision.T[channel][tile]
        for gene in range(len(masks)):
            masks[gene] |= (1 << channel) if abs(reading[gene] + precision[gene] + mean[gene]) < np.inf else 0


@kernel
def _least_squares(
    readings: Floats,
    genes: GeneCalibration,
    sources: Integers,
    noise_scale: Floats,
    sample: int,
    start: int,
    share: Floats,
    change: Floats,
    noise: Floats,
) -> None:
    """Write a tile's shares, changes and noise variances. With no reading, those are 0, 0 and infinite."""
    tile = slice(start, min(start + _TILE, readings.shape[2]))
    mean = genes.mean[tile]
    for channel in range(len(readings)):
        reading, precision = readings[channel, sample][tile], genes.precision.T[channel][tile]
        weight, factor = share[channel], 1 / noise_scale[sample, channel]
        for gene in range(len(mean)):
            is_seen = abs(reading[gene] + precision[gene] + mean[gene]) < np.inf
            weight[gene] = precision[gene] * factor if is_seen else 0.0
    discount_shared(share, genes.shared_variance.T, sources, start, len(mean))

    for gene in range(len(mean)):
        change[gene], noise[gene] = 0.0, 0.0
    for channel in range(len(readings)):
        weight = share[channel]
        for gene in range(len(mean)):
            noise[gene] += weight[gene]
    for gene in range(len(mean)):
        noise[gene] = 1 / noise[gene]
    for channel in range(len(readings)):
        reading, own = readings[channel, sample][tile], share[channel]
        for gene in range(len(mean)):
            own[gene] = own[gene] * noise[gene] if own[gene] > 0 else 0.0
            change[gene] += own[gene] * reading[gene] if own[gene] > 0 else 0.0


@kernel
def _form(matrices: Floats, start: int, share: Floats, out: Floats) -> None:
    """Write `share @ matrix @ share` for a tile of genes, whose matrices are symmetric."""
    tile = slice(start, min(start + _TILE, len(matrices)))
    for gene in range(len(out)):
        out[gene] = 0.0
    for a in range(len(share)):
        for b in range(a + 1):
            entries, first, second, times = matrices.T[a, b][tile], share[a], share[b], 1.0 + (a != b)
            for gene in range(len(entries)):
                out[gene] += times * first[gene] * second[gene] * entries[gene]
