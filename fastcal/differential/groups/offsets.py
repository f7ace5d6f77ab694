"""The coefficient that counts as no change, on each channel of normalised samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.differential.groups.normalisation import MANY_GENES
from fastcal.kernels.normalisation import LEAST_GENES
from fastcal.statistics.robust import mode, robust_fit, robust_variance, running

# The line goes through the modes of this many bins of intensity, and so survives changes in a few of them.
_BINS = 10
# The mode of fewer genes is too rough.
_LEAST_BIN = 20
# At least the lower half of the counts follows a curve, and the brightest genes are left to carry the line.
_FAINT_SHARES = (0.5, 0.85)


@dataclass(frozen=True)
class Offsets:
    """A channel's offset is `lines + bends`, both (tested, channels, genes).

    `heights` (tested, channels) is each line's mean, and `variances` its variance from the choice of genes.
    """

    lines: Floats
    bends: Floats
    heights: Floats
    variances: Floats


def find_offsets(
    coefficients: Floats,
    levels: Floats,
    log_counts: Floats,
    faint_shares: Mapping[int, float],
    widest: int,
    reference: int | None,
    gains: Floats | None = None,
) -> Offsets:
    """From `coefficients` (tested, channels, genes), in which changed genes stand out more than in a sample.

    `levels` and `log_counts` are (channels, genes). The latter is NaN for what is not a count.
    `faint_shares` tells, for some channels, what share of the counts is small.
    `gains` (channels, genes) are the genes' own slopes over the channel's typical one, if they are known.
    """
    gains = np.ones((len(levels), 1)) if gains is None else gains
    lines, bends = np.zeros((2, *coefficients.shape))
    heights, variances = np.full((2, *coefficients.shape[:2]), np.nan)
    for column, by_channel in enumerate(coefficients):
        guide = np.full(by_channel.shape[1], np.nan)
        for channel in sorted(range(len(by_channel)), key=lambda channel: channel != widest):
            own, at = by_channel[channel], (column, channel)
            if np.isfinite(guided := own - guide * gains[channel]).sum() >= LEAST_GENES:
                own = guided
            seen = np.isfinite(own + levels[channel])
            if seen.sum() < LEAST_GENES:
                continue
            faint = _faint(log_counts[channel], seen, faint_shares.get(channel, 0))
            lines[at] = _line(levels[channel], np.where(faint, np.nan, own), sloped=channel != reference)
            rest = own - lines[at]
            if faint.any():
                # Depth bends the log of small counts.
                bends[at][faint] = running(mode, log_counts[channel], rest)[faint]
            heights[at], variances[at] = lines[at][seen].mean(), robust_variance(rest[seen]) / seen.sum()
            if channel == widest:
                guide = (rest - bends[at]) / gains[channel]
    return Offsets(lines, bends, heights, variances)


def weighted_rest(coefficients: Floats, spread: Floats, level: Floats, reach: Floats) -> Floats:
    """(tested, genes): what the lines still miss, when each gene counts by its precision.

    A line through all genes alike can be wrong by more than the whole `spread` of a quiet gene, such as one
    at an array's floor. `reach` (channels, genes) is how far a unit of each channel's line moves a level.
    """
    rest = np.zeros_like(coefficients)
    for own, found in zip(coefficients, rest, strict=True):
        used = np.isfinite(own + level) & (spread > 0)
        if used.sum() < _BINS * _LEAST_BIN:
            continue
        # A panel's genes are often chosen because they change, so it gets no line of its own.
        wide = reach[(reach[:, used] > 0).mean(axis=1) > 1 / 2][:, used]
        basis = np.vstack([np.ones(used.sum()), wide])
        basis = np.vstack([basis, basis * (level[used] - level[used].mean())]).T
        found[used] = basis @ robust_fit(basis / spread[used, None], own[used] / spread[used])
    return rest


def _faint(log_counts: Floats, seen: Booleans, share: float) -> Booleans:
    """The lowest `share` of one channel's counts, where there are enough genes to spare it."""
    counted = log_counts[seen & ~np.isnan(log_counts)]
    if len(counted) < MANY_GENES:
        return np.zeros(len(seen), bool)
    return np.asarray(log_counts < np.quantile(counted, np.clip(share, *_FAINT_SHARES)))


def _line(level: Floats, difference: Floats, *, sloped: bool) -> Floats:
    """A line through the unchanged genes, which holds even if all of the highest have changed."""
    genes = np.flatnonzero(np.isfinite(level + difference))
    trend = np.zeros(len(level))
    if sloped and (count := min(len(genes) // _LEAST_BIN, _BINS)) >= 3:
        bins = np.array_split(genes[np.argsort(level[genes], kind="stable")], count)
        across, up = np.array([(np.median(level[some]), mode(difference[some])) for some in bins]).T
        if np.ptp(across) > 0:
            trend = _repeated_median_slope(across, up) * np.nan_to_num(level)
    return trend + mode((difference - trend)[genes])


def _repeated_median_slope(across: Floats, up: Floats) -> float:
    """Siegel's slope. `scipy.stats` has it too, but takes longer to import than a small test takes to run."""
    slopes = [(up - y)[across != x] / (across - x)[across != x] for x, y in zip(across, up, strict=True)]
    return float(np.median([np.median(from_one) for from_one in slopes]))
