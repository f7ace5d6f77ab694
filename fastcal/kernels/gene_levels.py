"""Levels from each gene's own parameters. The formulas are in docs/cohort-model.md.

Loops run over genes innermost, so that they are vectorised. A reading's noise variance is its sample's
`noise_scale` (samples, channels) over its gene's `precision`, plus `added` (channels, samples, genes), which
may have no channels at all.
"""

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine

# A gene's own slope and its normal prior hold for this many of its standard deviations. On real cohorts,
# from 2 to 6 predict new samples equally well.
REACH_IN_SD = 4.0
# Of rises beyond that on one array of NCI-60, this share shows on the other array too.
REAL_SHARE = 2 / 3
# Few enough genes that their parameters stay in the cache from one sample to the next. With a power of two,
# the rows of a table would all contend for the same places in the cache.
_TILE = 504


@kernel
def gene_readings(departures: Floats, genes: GeneCalibration) -> None:
    """Turn `departures` (channels, samples, genes) into each channel's own estimate of each change."""
    n_channels, n_samples, n_genes = departures.shape
    for channel in range(n_channels):
        for start in range(0, n_genes, _TILE):
            tile = slice(start, start + _TILE)
            offset, pivot = genes.offset[channel][tile], genes.pivot[channel][tile]
            slope, far_slope = genes.slope[channel][tile], genes.far_slope[channel][tile]
            reach = genes.reach[channel][tile]
            for sample in range(n_samples):
                own = departures[channel, sample][tile]
                for gene in range(len(own)):
                    distance = own[gene] - offset[gene]
                    within = min(max(distance, -reach[gene]), reach[gene])
                    # Both parts over one denominator, since a division takes longer than all the rest.
                    both = within * far_slope[gene] + (distance - within) * slope[gene]
                    change = pivot[gene] + both / (slope[gene] * far_slope[gene])
                    # A constant gene has no slope. It was seen, but its reading has no weight.
                    own[gene] = change if slope[gene] > 0 else 0 * distance


@kernel
def gene_levels(
    readings: Floats,
    genes: GeneCalibration,
    sources: Integers,
    noise_scale: Floats,
    added: Floats,
    line_variance: Floats,
    level: Floats,
    se: Floats,
    relative_se: Floats,
    seen_by: Integers,
) -> None:
    """Write each cell's level, its two standard errors and the bit mask of its channels: (samples, genes).

    `line_variance` (samples,) is the doubt of how much of a sample's line was technical.
    """
    n_channels, n_samples, n_genes = readings.shape
    weights, sums = np.empty((n_channels, _TILE)), np.empty((6, _TILE))
    total, weighted, believed = sums[0], sums[1], sums[2]
    of_offsets, linear, square = sums[3], sums[4], sums[5]
    for start in range(0, n_genes, _TILE):
        tile = slice(start, start + _TILE)
        mean, mean_variance, signal = genes.mean[tile], genes.mean_variance[tile], genes.signal_variance[tile]
        for sample in range(n_samples):
            _weigh(
                readings,
                genes.precision,
                genes.shared_variance,
                sources,
                noise_scale,
                added,
                sample,
                start,
                weights,
                sums,
            )
            masks = seen_by[sample][tile]
            for a in range(n_channels):
                reading, precision = readings[a, sample][tile], genes.precision[a][tile]
                first, as_read, before = weights[a], genes.as_read[a][tile], (1 << a) - 1
                for gene in range(len(masks)):
                    is_seen = abs(reading[gene] + precision[gene]) < np.inf
                    masks[gene] = masks[gene] & before | (1 << a if is_seen else 0)
                    believed[gene] += first[gene] * as_read[gene]
                for b in range(a + 1):
                    second, times = weights[b], 1.0 + (a != b)
                    offsets, cross = genes.offset_covariance[a, b][tile], genes.cross_covariance[a, b][tile]
                    slopes = genes.slope_covariance[a, b][tile]
                    for gene in range(len(masks)):
                        product = times * first[gene] * second[gene]
                        of_offsets[gene] += product * offsets[gene]
                        linear[gene] += product * cross[gene]
                        square[gene] += product * slopes[gene]
            levels, errors, relative_errors = level[sample][tile], se[sample][tile], relative_se[sample][tile]
            of_line = line_variance[sample]
            for gene in range(len(mean)):
                noise = 1 / total[gene]
                # What turns a weight into a share.
                unit = noise if total[gene] > 0 else 0.0
                error, change = noise + unit * unit * of_offsets[gene], unit * weighted[gene]
                usual = max(signal[gene] / (signal[gene] + error), unit * believed[gene])
                beyond = max(abs(change) - REACH_IN_SD * np.sqrt(signal[gene] + error), 0.0)
                tail = (1 - usual) * np.copysign(beyond, change)
                change = usual * change + REAL_SHARE * tail if masks[gene] else np.nan
                variance = (1 - usual) ** 2 * signal[gene] + REAL_SHARE * (1 - REAL_SHARE) * tail**2
                variance += usual**2 * error if usual > 0 else 0.0
                variance += of_line + unit * unit * change * (linear[gene] + change * square[gene])
                levels[gene] = mean[gene] + change
                relative_errors[gene] = np.sqrt(variance)
                errors[gene] = np.sqrt(variance + mean_variance[gene])


@kernel
def weighted_readings(
    readings: Floats,
    precision: Floats,
    shared_variance: Floats,
    sources: Integers,
    noise_scale: Floats,
    added: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Each cell's least-squares mean of its readings, its noise variance, and each channel's share in it."""
    n_channels, n_samples, n_genes = readings.shape
    mean, variance = np.empty((n_samples, n_genes)), np.empty((n_samples, n_genes))
    shares, weights, sums = np.empty(readings.shape), np.empty((n_channels, _TILE)), np.empty((2, _TILE))
    total, weighted = sums[0], sums[1]
    for start in range(0, n_genes, _TILE):
        tile = slice(start, start + _TILE)
        for sample in range(n_samples):
            _weigh(
                readings,
                precision,
                shared_variance,
                sources,
                noise_scale,
                added,
                sample,
                start,
                weights,
                sums,
            )
            means, noise = mean[sample][tile], variance[sample][tile]
            for gene in range(len(means)):
                noise[gene] = 1 / total[gene] if total[gene] > 0 else np.nan
                means[gene] = weighted[gene] * noise[gene]
            for channel in range(n_channels):
                weight, share = weights[channel], shares[channel, sample][tile]
                for gene in range(len(means)):
                    share[gene] = weight[gene] * noise[gene] if weight[gene] > 0 else 0.0
    return mean, variance, shares


@subroutine
def discount_shared(
    weight: Floats, shared_variance: Floats, sources: Integers, start: int | np.int64, size: int
) -> None:
    """Turn the precisions of `size` genes in `weight` (channels, genes) into least-squares weights.

    Channels that share an error count for less together. Their genes lie from `start` in `shared_variance`.
    """
    short_loops()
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


@subroutine
def _weigh(
    readings: Floats,
    precision: Floats,
    shared_variance: Floats,
    sources: Integers,
    noise_scale: Floats,
    added: Floats,
    sample: int,
    start: int,
    weights: Floats,
    sums: Floats,
) -> None:
    """Write a tile's `weights`. The first two `sums` get their total and the readings' sum, the rest 0."""
    tile, size = slice(start, start + _TILE), min(_TILE, readings.shape[2] - start)
    for channel in range(len(readings)):
        reading, own = readings[channel, sample][tile], precision[channel][tile]
        weight, factor = weights[channel], 1 / noise_scale[sample, channel]
        for gene in range(size):
            weight[gene] = own[gene] * factor if abs(reading[gene] + own[gene]) < np.inf else 0.0
        if len(added):
            more = added[channel, sample][tile]
            for gene in range(size):
                weight[gene] /= 1 + more[gene] * weight[gene]
    discount_shared(weights, shared_variance, sources, start, size)
    for row in range(len(sums)):
        for gene in range(size):
            sums[row, gene] = 0.0
    total, weighted = sums[0], sums[1]
    for channel in range(len(readings)):
        reading, weight = readings[channel, sample][tile], weights[channel]
        for gene in range(size):
            total[gene] += weight[gene]
            weighted[gene] += weight[gene] * reading[gene] if weight[gene] > 0 else 0.0
