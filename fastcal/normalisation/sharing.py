"""How much of a line is biology. Platforms load a sample independently, and see the same biology:

    line_k = g + t_k      g ~ N(0, G), biology      t_k ~ N(0, Ψ_k), technical

Lines are in the reference's units here.
"""

from itertools import combinations

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.statistics.summaries import column_moments, ratio

# The fewest pairs of values whose correlation has a finite error (Fisher's n - 3).
MIN_SHARED = 4
# Before any evidence, the chance that a line has a part of its own: biology, or a loading that follows the
# groups. In a contrast, such a part has a variance of 1, or about twofold.
_CHANCE, _WIDE_VARIANCE = 0.1, 1.0
# More platforms than this with a wide part each are too unlikely to count.
_MOST_WIDE = 3
# Keeps a platform that agrees to the last digit from dividing by 0.
LEAST_VARIANCE = 1e-12


def shared_variances(lines: Floats) -> tuple[float, Floats]:
    """G and each channel's Ψ, from `lines` (samples, channels) with NaN where a sample lacks a channel.

    Ψ is NaN for a channel that shares too few samples with any other.
    """
    size = lines.shape[1]
    count, covariance, information = np.zeros((3, size, size))
    disagreement = np.full((size, size), np.inf)
    for a, b in combinations(range(size), 2):
        both = lines[~np.isnan(lines[:, a] + lines[:, b])][:, [a, b]]
        if len(both) >= MIN_SHARED:
            (first, covariance[a, b]), (_, second) = np.cov(both.T) + LEAST_VARIANCE * np.eye(2)
            count[a, b], information[a, b] = len(both) - 1, (len(both) - 1) / (first * second)
            disagreement[a, b] = disagreement[b, a] = first + second - 2 * covariance[a, b]
    is_tied = np.isfinite(disagreement).any(axis=1)
    if not is_tied.any():
        return 0.0, np.full(size, np.nan)
    pooled = max(float(np.average(covariance, weights=information)), 0)
    squared_correlation = min(pooled**2 * information.sum() / count.sum(), 1 - LEAST_VARIANCE)
    shared = pooled * evidence(-count.sum() * np.log1p(-squared_correlation), count.sum())
    n_lines, _, variance = column_moments(lines[(~np.isnan(lines)).sum(axis=1) > 1])
    # How two platforms' disagreement divides is known only to about one sample's worth.
    least = np.fmin(variance, disagreement.min(axis=1)) / np.maximum(n_lines, 1)
    return shared, np.where(is_tied, np.fmax(variance - shared, least + LEAST_VARIANCE), np.nan)


def evidence(deviance: float, df: float) -> float:
    """The chance that a variance is not 0, from twice its log likelihood ratio (Schwarz's approximation)."""
    return float(1 / (1 + (1 - _CHANCE) / _CHANCE * np.sqrt(df) * np.exp(-deviance / 2)))


def biology(lines: Floats, biological: Floats, technical: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and variance of g. `lines` are (samples, channels, 2)."""
    precision = ~np.isnan(lines) / np.fmax(technical, LEAST_VARIANCE)
    variance = ratio(biological, 1 + biological * precision.sum(axis=1))
    return variance * np.nansum(precision * lines, axis=1), variance


def shared_change(shifts: Floats, technical: Floats, by_chance: float) -> tuple[float, float]:
    """The posterior mean and variance of the change that all genes share, from each channel's shift.

    shift_k = change + chance + t_k. The variances of t (channels,) and of chance are given, and the change is
    0. But the change and each t may have a wide part, so the posterior is a mixture of normals.
    """
    channels = np.arange(len(shifts))
    wide = np.array(
        [np.isin(channels, some) for n in range(_MOST_WIDE + 1) for some in combinations(channels, n)]
    )
    wide, is_real = np.tile(wide, (2, 1)), np.repeat([False, True], len(wide))
    precision = 1 / (np.fmax(technical, LEAST_VARIANCE) + _WIDE_VARIANCE * wide)
    total = precision.sum(axis=1)
    mean = precision @ shifts / total
    real, error = _WIDE_VARIANCE * is_real, by_chance + 1 / total
    deviance = (precision * (shifts - mean[:, None]) ** 2 - np.log(precision)).sum(axis=1)
    deviance += np.log(total * (real + error)) + mean**2 / (real + error)
    deviance -= 2 * np.log(_CHANCE / (1 - _CHANCE)) * (wide.sum(axis=1) + is_real)
    weight = np.exp((deviance.min() - deviance) / 2)
    kept = real / (real + error)
    change = float(np.average(kept * mean, weights=weight))
    return change, float(np.average(kept * error + (kept * mean - change) ** 2, weights=weight))


def unconfirmed_change(shift: float, by_chance: float, share: float) -> tuple[float, float]:
    """The same from one shift, which no other channel can confirm.

    If it is more than chance, it is biology as often as a sample's line is, which is this `share` of the
    time.
    """
    by_chance = max(by_chance, LEAST_VARIANCE)
    deviance = shift**2 * (1 / by_chance - 1 / (by_chance + _WIDE_VARIANCE))
    is_real = share * evidence(deviance, 1 + _WIDE_VARIANCE / by_chance)
    return is_real * shift, is_real * (by_chance + (1 - is_real) * shift**2)
