"""Learning the typical profile, and how lines vary, from a bounded number of samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Floats
from fastcal.kernels.lines import robust_lines
from fastcal.normalisation.lines import (
    LEAST_GENES,
    SHIFT,
    SPREAD,
    TILT,
    Normaliser,
    Profile,
    Variation,
    gauge_genes,
)
from fastcal.normalisation.sharing import LEAST_VARIANCE, MIN_SHARED, evidence, shared_variances
from fastcal.statistics.summaries import column_moments, positive_median, ratio

# As in voom, half a read is added, so that an expected count of 0 has a finite variance.
_HALF_READ = 0.5
# Genes' log slopes on one platform have about this standard deviation, in tumours and in cell lines.
SLOPE_SD = 0.3


def counting_variance(count: Floats) -> Floats:
    """Of the log2 of a Poisson count with this mean, by the delta method."""
    return np.asarray(1 / (np.log(2) ** 2 * (count + _HALF_READ)))


def mean_counts(pilot: Chunk, samples: Booleans | None = None) -> Floats:
    """(channels, genes): the reads in a column of those `samples` (samples, channels). NaN without counts."""
    counts = np.full((len(pilot.values), pilot.layout.n_genes), np.nan)
    for channel in pilot.counting:
        chosen = ~np.isnan(pilot.log2_libraries[:, channel]) & (
            True if samples is None else samples[:, channel]
        )
        if chosen.any():
            counts[channel, pilot.layout.positions[channel]] = pilot.counts(channel)[chosen].mean(axis=0)
    return counts


def line_precision(variance: Floats) -> Floats:
    """The median is added so that no gene rules a line by the luck of a small variance."""
    median = positive_median(variance)
    return np.asarray(1 / (np.where(np.isnan(variance), median, variance) + median))


def learn_profile(
    pilot: Chunk,
    labels: Sequence[str],
    is_relative: Booleans,
    housekeeping: Booleans,
    counts: Floats,
    *,
    fits_slopes: bool,
) -> Profile:
    """`counts` are the `mean_counts`. Readings that are on one scale already need no slopes."""
    profile = _described(pilot, labels, is_relative, housekeeping, counts)
    profile = _with_alignment(profile, pilot, fits_slopes=fits_slopes)
    return _with_variation(_with_gene_slopes(profile, pilot), pilot)


def _described(
    pilot: Chunk, labels: Sequence[str], is_relative: Booleans, housekeeping: Booleans, counts: Floats
) -> Profile:
    """A profile with equal slopes and no variation yet."""
    size, positions = len(labels), pilot.layout.positions
    typical, baseline, varies, precision, weight = np.full((5, size, pilot.layout.n_genes), np.nan)
    for channel, (values, genes) in enumerate(zip(pilot.values, positions, strict=True)):
        count, mean, variance = column_moments(values)
        # A gene that the pilot never saw is taken for a middling one.
        centre = np.median(mean[count > 0]) if count.any() else 0.0
        typical[channel, genes] = np.where(count > 0, mean, centre)
        baseline[channel, genes] = np.nan if is_relative[channel] else typical[channel, genes] - centre
        varies[channel, genes] = (count < MIN_SHARED) | (np.fmax.reduce(values) > np.fmin.reduce(values))
        # A value that is often missing, or a count near its pseudocount, says little of the line.
        weight[channel, genes] = varies[channel, genes] * (count + 1) / (count.max() + 1)
        if channel in pilot.counting:
            reads = np.nan_to_num(counts[channel, genes], nan=np.inf)
            weight[channel, genes] /= 1 + counting_variance(reads) / positive_median(variance)
        precision[channel, genes] = weight[channel, genes] * line_precision(variance)
    # Log ratios tilt along what the other channels say of a gene's brightness.
    baseline = np.where(np.isnan(baseline), np.nan_to_num(column_moments(baseline)[1]), baseline)
    # Ties go to the reference and then by name, so that the order of the platforms decides nothing.
    order = sorted(range(size), key=lambda at: (-len(positions[at]), at > 0, labels[at]))
    profile = Profile(
        typical,
        baseline,
        varies,
        precision,
        offset=np.zeros_like(typical),
        slope=np.ones_like(typical),
        alignment_precision=precision,
        housekeeping=housekeeping * np.ones_like(typical),
        rank=np.argsort(order).astype(float),
        variation=Variation(np.ones((size, 2)), *np.zeros((5, size, 2))),
    )
    normaliser, quieter = Normaliser(profile, pilot.layout), precision.copy()
    for channel, genes in enumerate(positions):
        residual = normaliser.departures_of(genes, pilot, channel, normaliser.own_lines(pilot, channel))
        quieter[channel, genes] = weight[channel, genes] * line_precision(column_moments(residual)[2])
    return replace(profile, precision=quieter, alignment_precision=quieter)


def _with_alignment(profile: Profile, pilot: Chunk, *, fits_slopes: bool) -> Profile:
    """The profile with each channel's typical slope, and its genes' offsets in the samples that it shares."""
    normaliser, size = Normaliser(profile, pilot.layout), len(pilot.values)
    own = np.stack([normaliser.own_lines(pilot, channel)[:, :SPREAD] for channel in range(size)], axis=1)
    has = ~np.isnan(own[:, :, SHIFT])
    overlap = (has.T @ has.astype(float)) * (normaliser.usable @ normaliser.usable.T.astype(float))
    gain, offset, is_placed = np.ones(size), np.zeros_like(profile.offset), np.arange(size) == 0
    # Outwards from the reference, always by the link with the most values. Ranks break ties.
    overlap -= (overlap > 0) * (profile.rank[:, None] * size + profile.rank) / size**2
    while (links := overlap * np.outer(is_placed, ~is_placed)).any():
        known, channel = divmod(int(links.argmax()), size)
        genes = np.flatnonzero(normaliser.usable[known] & normaliser.usable[channel])
        theirs, ours = (normaliser.departures_of(genes, pilot, at, own[:, at]) for at in (known, channel))
        some = gauge_genes(np.ones(len(genes), bool))
        slope = _typical_slope(theirs[:, some], ours[:, some]) if fits_slopes else 1.0
        gain[channel], is_placed[channel] = gain[known] * slope, True
        offset[channel, genes] = np.nan_to_num(
            column_moments(ours - slope * (theirs - offset[known, genes]))[1]
        )
    variation = profile.variation._replace(gain=np.column_stack([gain, np.ones(size)]))
    return replace(profile, offset=offset, variation=variation)


def _with_gene_slopes(profile: Profile, pilot: Chunk) -> Profile:
    """The profile with each gene's regression on its channel's first guide, once both are roughly aligned."""
    normaliser, gain = Normaliser(profile, pilot.layout), profile.variation.gain[:, SHIFT]
    whole = normaliser.lines(pilot).whole
    offset, slope, precision = profile.offset.copy(), profile.slope.copy(), profile.precision.copy()
    first_guides = {channel: guide for channel, guide, _, _ in normaliser.guides[::-1]}
    for channel in sorted(first_guides, key=lambda at: profile.rank[at]):
        guide = first_guides[channel]
        genes = np.flatnonzero(normaliser.usable[channel] & normaliser.usable[guide])
        x, y = (normaliser.departures_of(genes, pilot, at, whole[:, at]) for at in (guide, channel))
        x = (x - offset[guide, genes]) * gain[channel] / gain[guide]
        x[np.isnan(y)] = y[np.isnan(x)] = np.nan
        slope[channel, genes] = _gene_slopes(x, y)
        _, mean, unexplained = column_moments(y - slope[channel, genes] * x)
        offset[channel, genes] = np.nan_to_num(mean)
        precision[channel, genes] *= line_precision(unexplained) / line_precision(column_moments(y)[2])
    return replace(profile, offset=offset, slope=slope, alignment_precision=precision)


def _gene_slopes(x: Floats, y: Floats) -> Floats:
    """Each column's slope over the median one's, shrunk towards 1. Noise in `x` flattens them all alike."""
    (count, _, of_x), (_, _, of_y) = column_moments(x), column_moments(y)
    covariance = (of_x + of_y - column_moments(y - x)[2]) / 2
    slope, known = ratio(covariance, of_x), (count >= MIN_SHARED) & (of_x > 0)
    if not known.any() or (usual := np.median(slope[known])) <= 0:
        return np.ones(len(count))
    error = ratio(of_y - slope * covariance, of_x * (count - 2)) / usual**2
    trust = known * SLOPE_SD**2 / (SLOPE_SD**2 + np.fmax(error, 0))
    return np.asarray(1 + trust * np.nan_to_num(slope / usual - 1))


def _with_variation(profile: Profile, pilot: Chunk) -> Profile:
    """The profile with the variances of its lines' parts."""
    normaliser, gain = Normaliser(profile, pilot.layout), profile.variation.gain
    lines = normaliser.lines(pilot)
    whole, own = lines.whole / gain, lines.own[:, :, :SPREAD] / gain
    is_shared = (~np.isnan(whole[:, :, SHIFT])).sum(axis=1) > 1
    mean, technical, biological, of_its_genes = np.zeros((4, *gain.shape))
    for part in SHIFT, TILT:
        biological[:, part], technical[:, part] = shared_variances(whole[:, :, part])
        mean[:, part] = column_moments(whole[is_shared, :, part])[1]
        of_its_genes[:, part] = column_moments((own - whole)[is_shared, :, part])[2]
    # Samples on one channel may vary more than the shared ones. That is biology as far as the channel's own
    # genes account for the variation in those, or are so few that the typical gene could stand still.
    alone = (whole[~is_shared] - mean) ** 2
    usual = technical + biological + of_its_genes
    excess = np.fmax(ratio(np.nansum(alone, axis=0), (~np.isnan(alone)).sum(axis=0)) - usual, 0)
    minority = 1 - 2 * normaliser.usable.sum(axis=1, keepdims=True) / normaliser.usable.any(axis=0).sum()
    of_genes = excess * np.maximum(ratio(of_its_genes, usual), minority)
    technical, of_its_genes = technical + excess - of_genes, of_its_genes + of_genes
    for channel in np.flatnonzero(np.isnan(technical[:, SHIFT])).tolist():
        mean[channel] = of_its_genes[channel] = 0
        biological[channel], technical[channel] = _from_repeats(normaliser, pilot, channel, own[:, channel])
    of_unseen_genes = np.array([_of_unseen_genes(normaliser, channel) for channel in range(len(gain))])
    variation = Variation(gain, mean * gain, technical, biological, of_its_genes, of_unseen_genes)
    return replace(profile, variation=variation)


def narrowed(profile: Profile, changes: Floats, genes: Booleans) -> Profile:
    """The profile for tables that have only some of its `genes` (channels, genes).

    Biology moves a line on chosen genes, such as a signature's. The stored samples' `changes` show by how
    much.
    """
    added = np.zeros_like(profile.variation.of_its_genes)
    for channel, chosen in enumerate(genes):
        usable = profile.precision[channel] > 0
        baseline = profile.baseline[channel]
        precision = profile.precision[channel]
        if (usable & chosen).any() and (usable & ~chosen).any():
            few, many = (
                robust_lines(changes.take(some, axis=1), baseline[some], precision[some])[:, :SPREAD]
                for some in (gauge_genes(usable & chosen), gauge_genes(usable))
            )
            added[channel] = np.nan_to_num(column_moments(few - many)[2])
    variation = profile.variation._replace(of_its_genes=profile.variation.of_its_genes + added)
    return replace(profile, variation=variation)


def _typical_slope(known: Floats, other: Floats) -> float:
    """The other channel's change for a unit of the known one's, from two (samples, genes) tables.

    It is measured along their first principal component. Only changes that many genes share can pass for a
    line, and along those the noise of single values averages out.
    """
    both = ~np.isnan(known + other)
    if (both.sum(axis=1) >= LEAST_GENES).sum() < MIN_SHARED:
        return 1.0
    known, other = (np.where(both, table, np.nan)[:, both.any(axis=0)] for table in (known, other))
    known, other = (np.nan_to_num(table - column_moments(table)[1]) for table in (known, other))
    component = np.linalg.eigh(known @ other.T + other @ known.T).eigenvectors[:, -1]
    (variance, covariance), _ = np.cov(component @ known, component @ other)
    return float(covariance / variance) if covariance > 0 else 1.0


def _from_repeats(normaliser: Normaliser, pilot: Chunk, channel: int, lines: Floats) -> tuple[Floats, Floats]:
    """The biological and technical variances on a channel that no other vouches for.

    The runs of one sample differ by what is technical. With no such runs nothing is, but a library's size.
    """
    profile, squares, df = normaliser.profile, np.zeros(2), 0
    genes, (_, _, total) = gauge_genes(normaliser.usable[channel]), column_moments(lines)
    for runs in pilot.runs:
        values = [run.values[genes] for run in runs if run.channel == channel and run.values is not None]
        if values:
            changes = np.array(values) - profile.typical[channel, genes]
            found = robust_lines(changes, profile.baseline[channel, genes], profile.precision[channel, genes])
            count, _, variance = column_moments(found[:, :SPREAD] / profile.variation.gain[channel])
            squares, df = squares + np.nan_to_num((count - 1) * variance), df + max(count[0] - 1, 0)
    total = np.fmax(total, LEAST_VARIANCE)
    if not df:
        is_technical = np.array([channel in pilot.counting, False])
        return total * ~is_technical, total * is_technical
    technical, n_lines = squares / df + LEAST_VARIANCE, np.count_nonzero(~np.isnan(lines[:, SHIFT]))
    pooled = (df * technical + n_lines * total) / (df + n_lines)
    deviance = df * np.log(pooled / technical) + n_lines * np.log(pooled / total)
    biological = np.maximum(total - technical, 0) * [evidence(own, df) for own in deviance]
    return biological, np.maximum(total - biological, technical)


def _of_unseen_genes(normaliser: Normaliser, channel: int) -> tuple[float, float]:
    """At worst the genes that a sample has all move as one, and so as far as a single gene does."""
    profile, usable = normaliser.profile, normaliser.usable[channel]
    if not usable.any():
        return 0.0, 0.0
    # A middling gene's precision is that of its own variance and the median's together.
    variance = 1 / (
        2 * np.median(profile.precision[channel, usable]) * profile.variation.gain[channel, SHIFT] ** 2
    )
    return variance, variance / max(profile.baseline[channel, usable].var(), 1)
