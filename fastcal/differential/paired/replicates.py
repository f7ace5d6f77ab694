"""What the technical replicates of two samples show at one site. Replicates are (replicates, genes)."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.differential.paired.windows import MIN_GENES

# The variance of a sum over that of a difference at a correlation of a half. From there up, pairing the
# replicates halves their scatter, which makes up for halving its degrees of freedom.
_BATCH_RATIO = 3


@dataclass(frozen=True)
class Site:
    """Each is (genes,).

    weight: nm / (n + m) for n replicates against m, and so 0 where either sample lacks the gene.
    change, intensity: the difference and the mean of the two samples' means.
    squares, df: the replicates' sum of squares about those means, and its degrees of freedom.
    """

    weight: Floats
    change: Floats
    intensity: Floats
    squares: Floats
    df: Floats


def summarise(first: Floats, second: Floats) -> Site:
    deviations = [_deviations(first), _deviations(second)]
    if (match := _chunks(*deviations)) is not None:
        # A batch's error cancels in a difference, as a site's does, but only if it has both samples.
        lacking = np.isnan(first + second[match])
        first, second = np.where(lacking, np.nan, first), np.where(lacking, np.nan, second[match])
        deviations = [_deviations((first - second) / np.sqrt(2))]
    (n, first_mean), (m, second_mean) = _count_and_mean(first), _count_and_mean(second)
    return Site(
        weight=n * m / np.maximum(n + m, 1),
        change=first_mean - second_mean,
        intensity=(first_mean + second_mean) / 2,
        squares=np.nansum(np.concatenate(deviations) ** 2, axis=0),
        df=np.sum([np.maximum((~np.isnan(one)).sum(axis=0) - 1.0, 0) for one in deviations], axis=0),
    )


def _chunks(first: Floats, second: Floats) -> Integers | None:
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
