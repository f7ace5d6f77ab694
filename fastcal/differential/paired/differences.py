"""The paired test's first two steps: each platform's own difference, and one offset and scale for all."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.dataset.measurements import Measurements
from fastcal.differential.two_samples import Pair
from fastcal.statistics.windows import MIN_GENES, Windows

# Values closer than this are one number but for the rounding of arithmetic.
SAME = 1e-9
# The variance of a sum over that of a difference at a correlation of a half. From there up, pairing the
# replicates halves their scatter, which makes up for halving its degrees of freedom.
_BATCH_RATIO = 3
# A platform with under half the genes of the widest may be a panel, chosen because its genes change.
_WIDE = 0.5
# The two orders of one correlation can differ in the last bit, which must not choose the lead.
_DECIMALS = 9
# Before the data speak, the slope for changes is taken to lie within about 20% of the slope for levels.
_PRIOR_SD = 0.2
# Below this correlation, the two regressions rule out no gain that the prior allows.
_LEAST_CORRELATION = 0.01
# Taken off a correlation, so that one that is there by chance does not narrow the range of gains.
_STANDARD_ERRORS = 2
# The points between the two regressions at which the prior is summed.
_GRID = np.linspace(-1, 1, 201)
# Six median distances are four standard deviations. Beyond lie failed assays, and those at their limit.
_FAR = 6


@dataclass(frozen=True, eq=False)
class Difference:
    """One platform's view of every gene. Each array is (genes,).

    source: platforms of one source share their errors.
    change: the first sample minus the second, on the scale of the levels. NaN where either lacks the gene.
    intensity: what the platform's noise depends on, such as the log count.
    scatter, df: the variance of one replicate about its sample's mean, with its degrees of freedom.
    averaging: the variance of `change` over that of one replicate: 1/n + 1/m for n replicates against m.
    """

    source: str
    change: Floats
    intensity: Floats
    scatter: Floats
    df: Floats
    averaging: Floats

    @cached_property
    def seen(self) -> Booleans:
        return ~np.isnan(self.change)

    def divided(self, gain: Floats | float) -> Self:
        return replace(self, change=self.change / gain, scatter=self.scatter / gain**2)


def partner_of(group: list[Difference], platforms: list[Difference]) -> Difference | None:
    """The platform, independent of all in the `group`, that shares most genes with them, if enough."""

    def are_independent(one: Difference, other: Difference) -> bool:
        # Neither declared to share errors, nor one table given twice.
        return one.source != other.source and bool((np.abs(other.change - one.change) > SAME).any())

    common = np.all([one.seen for one in group], axis=0)
    independent = [other for other in platforms if all(are_independent(one, other) for one in group)]
    partner = max(independent, key=lambda other: (other.seen & common).sum(), default=None)
    return partner if partner and (partner.seen & common).sum() >= MIN_GENES else None


def difference_on(
    platform: Measurements, source: str, pair: Pair, slope: float, seen: Booleans
) -> Difference:
    """The mean of the sites' differences, for the dataset's genes that are `seen` in both samples."""
    sums = np.full((5, len(seen)), np.nan)
    sums[:, platform.genes] = sum(_site_sums(*site) for site in _replicates_by_site(platform, pair))
    weight, change, intensity, squares, df = sums
    weight[(weight == 0) | ~seen] = np.nan
    intensity = np.sign(slope) * intensity / weight
    intensity[platform.genes] += platform.log2_lengths
    scatter = squares / np.maximum(df, 1) / slope**2
    return Difference(source, change / weight / slope, intensity, scatter, np.nan_to_num(df), 1 / weight)


def undetected(difference: Difference) -> Booleans:
    """The genes that tie at the platform's lowest value in both samples, as with only a pseudocount."""
    lowest = difference.intensity <= np.fmin.reduce(difference.intensity) + SAME
    return np.asarray(lowest & (lowest.sum() > 1 and np.ptp(difference.change[lowest]) < SAME))


def _replicates_by_site(platform: Measurements, pair: Pair) -> list[list[Floats]]:
    """A site's bias cancels only where it has both samples. If none has, the sites are replicates."""
    both = [platform.columns_of(sample) for sample in pair]
    sites = sorted({column.site for column in both[0]} & {column.site for column in both[1]}, key=str)
    by_site = [[[one for one in columns if one.site == site] for columns in both] for site in sites]
    return [[platform.replicates(columns) for columns in site] for site in by_site or [both]]


def _site_sums(first: Floats, second: Floats) -> Floats:
    """From the two samples' (replicates, genes) at one site, five rows that add over sites.

    They are the weight nm / (n + m) for n replicates against m, the weighted change and intensity, and the
    replicates' sum of squares with its degrees of freedom.
    """
    deviations = [_deviations(first), _deviations(second)]
    if (match := _batch_mates(*deviations)) is not None:
        # A batch's error cancels in a difference, as a site's does, but only if it has both samples.
        lacking = np.isnan(first + second[match])
        first, second = np.where(lacking, np.nan, first), np.where(lacking, np.nan, second[match])
        deviations = [_deviations((first - second) / np.sqrt(2))]
    (n, first_mean), (m, second_mean) = _count_and_mean(first), _count_and_mean(second)
    weight = n * m / np.maximum(n + m, 1)
    change, intensity = first_mean - second_mean, (first_mean + second_mean) / 2
    squares = np.nansum(np.concatenate(deviations) ** 2, axis=0)
    df = sum(np.maximum((~np.isnan(one)).sum(axis=0) - 1.0, 0) for one in deviations)
    return np.array([weight, weight * change, weight * intensity, squares, df])


def _batch_mates(first: Floats, second: Floats) -> Integers | None:
    """From the samples' deviations: the second's replicate that was made with each of the first's, if any."""
    if not len(first) == len(second) > 1:
        return None
    complete = ~np.isnan(first + second).any(axis=0)
    if complete.sum() < MIN_GENES:
        return None
    # Imported late: it is slow to load, and most pairs have no replicates.
    from scipy.optimize import linear_sum_assignment

    first, second = first[:, complete], second[:, complete]
    match: Integers = linear_sum_assignment(first @ second.T, maximize=True)[1]
    of_sums, of_differences = (_median((first + sign * second[match]) ** 2) for sign in (1, -1))
    return match if of_sums > _BATCH_RATIO * of_differences else None


def _count_and_mean(replicates: Floats) -> tuple[Floats, Floats]:
    count = (~np.isnan(replicates)).sum(axis=0)
    return count, np.nansum(replicates, axis=0) / np.maximum(count, 1)


def _deviations(replicates: Floats) -> Floats:
    """From each gene's mean, less each replicate's overall shift. NaN for a gene with one replicate."""
    count, mean = _count_and_mean(replicates)
    deviations = replicates - np.where(count > 1, mean, np.nan)
    for deviation in deviations:
        deviation -= _median(deviation)
    return deviations


def _median(values: Floats) -> float:
    """Of those present. A sort is several times as fast as `np.nanmedian`."""
    ordered = np.sort(values[~np.isnan(values)])
    count = len(ordered)
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan


@dataclass(frozen=True)
class Aligned:
    """The platforms on the reference's scale, the lead first, with the typical gene of each intensity at 0.

    reference_shift: the reference's change where the others show a typical gene's.
    bend: (genes,), how the lead's typical change varied with intensity before it was removed.
    """

    platforms: list[Difference]
    reference_shift: float
    bend: Floats


def align(differences: list[Difference], reference: Difference | None) -> Aligned:
    """`reference` is one of the `differences`, if it takes part."""
    least = _WIDE * max(one.seen.sum() for one in differences)
    ranked = sorted(
        differences, key=lambda one: (one.seen.sum() >= least, *_merit(one, differences)), reverse=True
    )
    lead = _centred(ranked[0])
    platforms = [lead, *(_matched(one, lead, is_wide=one.seen.sum() >= least) for one in ranked[1:])]

    others = [one for one, given in zip(platforms, ranked, strict=True) if given is not reference]
    scale, shift = 1.0, 0.0
    if reference is not None and others and (reference.seen & others[0].seen).sum() >= MIN_GENES:
        everywhere = Windows.single(reference.seen & others[0].seen)
        if reference is not ranked[0]:
            scale = _reference_scale(reference, others, everywhere)
        shift = float(everywhere.centre(reference.change - scale * others[0].change)[0])

    removed = ranked[0].change - lead.change
    bend = scale * np.nan_to_num(removed - np.nanmean(removed))
    return Aligned([one.divided(1 / scale) for one in platforms], shift, bend)


def _merit(one: Difference, differences: list[Difference]) -> tuple[float, int, float]:
    """How well a platform follows the independent ones. Two tie, so then its genes count, then its spread."""
    common = np.all([other.seen for other in differences], axis=0)
    independent = [other for other in differences if other.source != one.source]
    correlations = [_correlation(one.change[common], other.change[common]) for other in independent]
    agreement = round(float(np.mean(correlations or 0)), _DECIMALS)
    return agreement, int(one.seen.sum()), float(np.nanvar(one.change))


def _correlation(first: Floats, second: Floats) -> float:
    if len(first) < MIN_GENES or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _centred(one: Difference) -> Difference:
    return replace(one, change=one.change - Windows.over(one.intensity, one.seen).centre(one.change))


def _matched(one: Difference, lead: Difference, *, is_wide: bool) -> Difference:
    """The platform on the lead's scale. A panel also takes the lead's offset."""
    shared = one.seen & lead.seen
    if shared.sum() < MIN_GENES:
        return _centred(one)
    windows = Windows.over(one.intensity, shared)
    gain = _gain_over(windows, one.change, lead.change)
    if is_wide:
        return _centred(one).divided(gain)
    return replace(one, change=one.change - windows.centre(one.change - gain * lead.change)).divided(gain)


def _reference_scale(reference: Difference, others: list[Difference], everywhere: Windows) -> float:
    """The slope of the reference's changes on the lead's, which is the first of the `others`."""
    lead = others[0]
    third = partner_of([reference, lead], others)
    if third is None or lead.source == reference.source:
        return float(_gain_over(everywhere, reference.change, lead.change)[0])
    genes = reference.seen & lead.seen & third.seen
    return _instrumented_gain(reference.change[genes], lead.change[genes], third.change[genes])


def _gain_over(windows: Windows, own: Floats, other: Floats) -> Floats:
    """A curve: the mean of the prior on the log gain, between `own` on `other` and the reverse regression."""
    own_mean, other_mean = windows.means(own), windows.means(other)
    own_variance = np.maximum(windows.means(own**2) - own_mean**2, np.finfo(float).eps)
    other_variance = np.maximum(windows.means(other**2) - other_mean**2, np.finfo(float).eps)
    covariance = windows.means(own * other) - own_mean * other_mean
    correlation = covariance / np.sqrt(own_variance * other_variance)
    correlation -= _STANDARD_ERRORS * (1 - correlation**2) / np.sqrt(windows.sizes)
    half_range = -np.log(np.clip(correlation, _LEAST_CORRELATION, 1))
    log_gains = np.log(own_variance / other_variance)[:, None] / 2 + half_range[:, None] * _GRID
    log_prior = -((log_gains / _PRIOR_SD) ** 2) / 2
    prior = np.exp(log_prior - log_prior.max(axis=1, keepdims=True))
    return windows.curve(np.exp(np.average(log_gains, axis=1, weights=prior)))


def _instrumented_gain(own: Floats, other: Floats, third: Floats) -> float:
    """The paper's slope, cov(own, third) / cov(other, third), without the genes that lie far off its line."""
    residuals = own - _shrunken_ratio(own, other, third) * other
    distances = np.abs(residuals - np.median(residuals))
    near = distances <= _FAR * np.median(distances)
    return _shrunken_ratio(own[near], other[near], third[near])


def _shrunken_ratio(own: Floats, other: Floats, third: Floats) -> float:
    """The ratio of the covariances, shrunk towards 1 by its standard error."""
    own, other, third = (values - values.mean() for values in (own, other, third))
    strength, excess = np.mean(other * third), (own - other) * third
    doubt = excess.var() / len(excess) + np.finfo(float).eps
    return float(1 + strength * excess.mean() / (strength**2 + doubt / _PRIOR_SD**2))
