"""Noise: the error that a platform's difference has when nothing changes."""

import numpy as np

from fastcal.core.chunk import Booleans
from fastcal.differential.paired.differences import SAME, Difference
from fastcal.differential.paired.disagreement import noise_from_disagreement
from fastcal.differential.paired.tails import Noise, fit_tails, with_doubt_of_curve
from fastcal.differential.paired.windows import MIN_GENES, Windows

# Replicates may show any tails that have a variance.
_LEAST_DF = 2
# Replicates cannot show a bias that they share, such as a chunk of libraries' taste for GC. This much, in
# log2, covers what halves of MAQC's replicates differ by beyond their scatter.
_SHARED_BIAS = 0.05


def noise_of(one: Difference, platforms: list[Difference]) -> Noise:
    """From the platform's replicates, or else from its disagreement with the other `platforms`."""
    replicated = one.seen & (one.df > 0)
    if (one.scatter[replicated] > SAME**2).sum() >= MIN_GENES:
        return _from_replicates(one, replicated)
    return noise_from_disagreement(one, platforms)


def _from_replicates(one: Difference, replicated: Booleans) -> Noise:
    """Each gene's own scatter, moderated towards the trend over intensity (Smyth 2004)."""
    windows = Windows.over(one.intensity, replicated)
    trend = windows.spread(np.sqrt(one.scatter))
    ratios = one.scatter / trend
    scale, tail_df = fit_tails(ratios[replicated], one.df[replicated], _LEAST_DF)
    prior_df = with_doubt_of_curve(tail_df, windows)
    variance = (prior_df * scale * trend + one.df * one.scatter) / (prior_df + one.df)
    return Noise(variance * one.averaging + _SHARED_BIAS**2, prior_df + one.df)
