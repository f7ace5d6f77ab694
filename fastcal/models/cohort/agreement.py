"""How closely the channels agree across the samples that they share."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.models.cohort.patterns import PatternMoments
from fastcal.normalisation.sharing import MIN_SHARED

# With 40 to 60 samples, pure noise seldom gets more than this share of a sound probe's reliability.
UNRELIABLE = 0.2
# With fewer sources, the model fits any correlations.
_SOURCES_TO_TEST = 4
# The median of this many genes' correlations is good to a few hundredths.
_GENES_TO_TEST = 200


def agreement_with_others(
    patterns: Sequence[PatternMoments], variance: Floats, sources: Integers
) -> tuple[Floats, Floats]:
    """Each channel's correlation with the mean z-score of the other sources, and the samples behind it."""
    own, cross, others, count = np.zeros((4, *variance.shape))
    inverse_sd = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
    for pattern in patterns:
        channels = pattern.channels
        if len(set(sources[channels])) == 1:
            continue
        varies = inverse_sd[:, channels] > 0
        is_pair = (sources[channels, None] != sources[channels]) & varies[:, :, None] & varies[:, None, :]
        n_others = is_pair.sum(axis=2)
        weights = is_pair * inverse_sd[:, None, channels] / np.maximum(n_others, 1)[:, :, None]
        own[:, channels] += (n_others > 0) * np.einsum("gaa->ga", pattern.scatter)
        cross[:, channels] += (weights * pattern.scatter).sum(axis=2)
        others[:, channels] += (weights @ pattern.scatter * weights).sum(axis=2)
        count[:, channels] += (n_others > 0) * pattern.count[:, None]
    product = own * others
    return cross / np.sqrt(np.where(product > 0, product, np.nan)), count


def unreliable(reliability: Floats, n_shared: Floats, sources: Integers) -> Booleans:
    """Far less reliable than the best other source. Of just two that disagree, both are suspect."""
    is_compared = n_shared >= MIN_SHARED
    is_rival = is_compared[:, None, :] & (sources[:, None] != sources[None, :])
    best_rival = (is_rival * reliability[:, None, :]).max(axis=2)
    n_sources = (is_compared @ np.eye(len(sources))[sources] > 0).sum(axis=1, keepdims=True)
    return is_compared & (reliability < UNRELIABLE * np.where(n_sources > 2, best_rival, 1))


def error_correlations(patterns: Sequence[PatternMoments], error_ratio: Floats, sources: Integers) -> Floats:
    """(channels, channels): a typical gene's correlation of two sources' errors, beyond the median pair's.

    `error_ratio` (genes, channels) is an error's variance over the signal's. NaN is where nothing can tell.
    """
    correlations = np.full((len(sources), len(sources)), np.nan)
    wide = [pattern for pattern in patterns if len(set(sources[pattern.channels])) >= _SOURCES_TO_TEST]
    if not wide:
        return correlations
    pattern = max(wide, key=lambda one: one.count.sum())
    squares = np.einsum("gaa->ga", pattern.scatter)
    genes = (pattern.count >= MIN_SHARED) & (squares > 0).all(axis=1)
    if genes.sum() < _GENES_TO_TEST:
        return correlations
    scatter, squares = pattern.scatter[genes], squares[genes]
    reliability = 1 / (1 + error_ratio[np.ix_(genes, pattern.channels)])
    for (a, first), (b, second) in combinations(enumerate(pattern.channels), 2):
        if sources[first] != sources[second]:
            observed = scatter[:, a, b] / np.sqrt(squares[:, a] * squares[:, b])
            expected = np.sqrt(reliability[:, a] * reliability[:, b])
            of_errors = (observed - expected) / np.sqrt((1 - reliability[:, a]) * (1 - reliability[:, b]))
            correlations[first, second] = correlations[second, first] = np.median(of_errors)
    # Few samples raise all pairs alike.
    return np.asarray(correlations - np.nanmedian(correlations))
