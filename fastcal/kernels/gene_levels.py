"""Levels from each gene's own parameters. The formulas are in docs/cohort-model.md.

Loops run over genes innermost, so that they are vectorised. A reading's noise variance is its sample's
`noise_scale` (samples, channels) over its gene's `precision`, plus `added` (channels, samples, genes), which
may have no channels at all.
"""

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel, subroutine

# A gene's own slope and its normal prior hold for this many of its standard deviations. On real cohorts,
# from 2 to 6 predict new samples equally well.
REACH_IN_SD = 4.0
# Of rises beyond that on one array of NCI-60, this share shows on the other array too.
REAL_SHARE = 2 / 3
# Few enough genes that their parameters stay in the cache from one sample to the next.
_TILE = 1024


@kernel
def gene_readings(departures: Floats, genes: GeneCalibration) -> None:
    """Turn `departures` (channels, samples, genes) into each channel's own estimate of each change."""
    for channel in range(len(departures)):
        offset, pivot, slope = genes.offset[channel], genes.pivot[channel], genes.slope[channel]
        reach, far_slope = genes.reach[channel], genes.far_slope[channel]
        for sample in range(departures.shape[1]):
            own = departures[channel, sample]
            for gene in range(len(own)):
                distance = own[gene] - offset[gene]
                within = min(max(distance, -reach[gene]), reach[gene])
                # A constant gene has no slope. It was seen, but its reading has no weight.
                change = pivot[gene] + within / slope[gene] + (distance - within) / far_slope[gene]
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
    share, sums = np.empty((n_channels, _TILE)), np.empty((6, _TILE))
    unshrunken, noise, of_offsets, linear, square, believed = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        sums[4],
        sums[5],
    )
    for start in range(0, n_genes, _TILE):
        tile = slice(start, min(start + _TILE, n_genes))
        mean, mean_variance, signal = genes.mean[tile], genes.mean_variance[tile], genes.signal_variance[tile]
        for sample in range(n_samples):
            masks = seen_by[sample][tile]
            _weigh(
                readings,
                genes.precision,
                genes.shared_variance,
                sources,
                noise_scale,
                added,
                sample,
                start,
                share,
                unshrunken,
                noise,
            )
            _form(genes.offset_covariance, start, share, of_offsets)
            _form(genes.cross_covariance, start, share, linear)
            _form(genes.slope_covariance, start, share, square)
            for gene in range(len(masks)):
                masks[gene], believed[gene] = 0, 0.0
            for channel in range(n_channels):
                reading, precision = readings[channel, sample][tile], genes.precision[channel][tile]
                own, as_read = share[channel], genes.as_read[channel][tile]
                for gene in range(len(masks)):
                    masks[gene] |= (1 << channel) if abs(reading[gene] + precision[gene]) < np.inf else 0
                    believed[gene] += own[gene] * as_read[gene]
            levels, errors, relative_errors = level[sample][tile], se[sample][tile], relative_se[sample][tile]
            for gene in range(len(mean)):
                error = noise[gene] + of_offsets[gene]
                usual = max(signal[gene] / (signal[gene] + error), believed[gene])
                reading = unshrunken[gene]
                beyond = np.copysign(
                    max(abs(reading) - REACH_IN_SD * np.sqrt(signal[gene] + error), 0.0), reading
                )
                tail = (1 - usual) * beyond
                change = usual * reading + REAL_SHARE * tail if masks[gene] else np.nan
                variance = (1 - usual) ** 2 * signal[gene] + REAL_SHARE * (1 - REAL_SHARE) * tail**2
                variance += usual**2 * error if usual > 0 else 0.0
                variance += line_variance[sample] + change * (linear[gene] + change * square[gene])
                levels[gene] = mean[gene] + change
                relative_errors[gene], errors[gene] = (
                    np.sqrt(variance),
                    np.sqrt(variance + mean_variance[gene]),
                )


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
    shares, share = np.empty(readings.shape), np.empty((n_channels, _TILE))
    change, noise = np.empty(_TILE), np.empty(_TILE)
    for start in range(0, n_genes, _TILE):
        tile = slice(start, min(start + _TILE, n_genes))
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
                share,
                change,
                noise,
            )
            means, variances = mean[sample][tile], variance[sample][tile]
            for gene in range(len(means)):
                means[gene] = change[gene] if noise[gene] < np.inf else np.nan
                variances[gene] = noise[gene] if noise[gene] < np.inf else np.nan
            for channel in range(n_channels):
                own, kept = share[channel], shares[channel, sample][tile]
                for gene in range(len(means)):
                    kept[gene] = own[gene]
    return mean, variance, shares


@subroutine
def discount_shared(
    weight: Floats, shared_variance: Floats, sources: Integers, start: int | np.int64, size: int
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
    share: Floats,
    change: Floats,
    noise: Floats,
) -> None:
    """Write a tile's shares, changes and noise variances. With no reading, those are 0, 0 and infinite."""
    size = min(_TILE, readings.shape[2] - start)
    tile = slice(start, start + size)
    for channel in range(len(readings)):
        reading, own = readings[channel, sample][tile], precision[channel][tile]
        weight, factor = share[channel], 1 / noise_scale[sample, channel]
        for gene in range(size):
            weight[gene] = own[gene] * factor if abs(reading[gene] + own[gene]) < np.inf else 0.0
        if len(added):
            more = added[channel, sample][tile]
            for gene in range(size):
                weight[gene] /= 1 + more[gene] * weight[gene]
    discount_shared(share, shared_variance, sources, start, size)
    for gene in range(size):
        change[gene], noise[gene] = 0.0, 0.0
    for channel in range(len(readings)):
        weight = share[channel]
        for gene in range(size):
            noise[gene] += weight[gene]
    for gene in range(size):
        noise[gene] = 1 / noise[gene]
    for channel in range(len(readings)):
        reading, own = readings[channel, sample][tile], share[channel]
        for gene in range(size):
            own[gene] = own[gene] * noise[gene] if own[gene] > 0 else 0.0
            change[gene] += own[gene] * reading[gene] if own[gene] > 0 else 0.0


@subroutine
def _form(matrices: Floats, start: int, share: Floats, out: Floats) -> None:
    """Write `share @ matrix @ share` for a tile of genes, whose matrices are symmetric."""
    tile = slice(start, min(start + _TILE, matrices.shape[2]))
    for gene in range(len(out)):
        out[gene] = 0.0
    for a in range(len(share)):
        for b in range(a + 1):
            entries, first, second, times = matrices[a, b][tile], share[a], share[b], 1.0 + (a != b)
            for gene in range(len(entries)):
                out[gene] += times * first[gene] * second[gene] * entries[gene]
