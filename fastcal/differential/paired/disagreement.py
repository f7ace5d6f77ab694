"""Noise without replicates: where genes hardly change, two platforms disagree by the sum of their noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from fastcal.core.chunk import Floats
from fastcal.differential.paired.differences import SAME, Difference, partner_of
from fastcal.differential.paired.tails import Noise, fit_tails, with_doubt_of_curve
from fastcal.differential.paired.windows import MIN_GENES, Windows

# Heavier tails than these cannot be told from changes that one platform misses.
_LEAST_DF = 4
# Two platforms that both pass this many standard errors, in one direction, do so by chance in 0.1% of genes.
_CONFIRMED = 2
# Each round drops the genes that the last one's noise shows to change. A fourth moves little.
_ROUNDS = 3
# The ratio of two platforms' noise is taken to lie within a factor of e of the ratio of their spreads, at
# two standard deviations. The prior is summed over these logarithms of that factor.
_PRIOR_SD, _LOG_FACTORS = 0.5, np.linspace(-3, 3, 25)


@dataclass(frozen=True)
class _Quiet:
    """Curves over the `windows` of the genes that hardly change.

    own, both: the spread of one platform's differences, and of its disagreement with the other.
    share: the part of `both` that is its own noise.
    """

    windows: Windows
    own: Floats
    both: Floats
    share: Floats


def noise_from_disagreement(one: Difference, platforms: list[Difference]) -> Noise:
    everywhere = Windows.over(one.intensity, one.seen)
    spread = everywhere.spread(one.change)
    partner = partner_of([one], platforms)
    if partner is None:
        # With nothing to check it against, all of a platform's spread may be noise.
        return Noise(spread, with_doubt_of_curve(_LEAST_DF, everywhere))

    # Working in units of the platform's own spread carries its trend to genes that the partner lacks.
    unit = np.sqrt(spread)
    own, other = one.change / unit, partner.change / unit
    quiet = _quiet(one.intensity, own, other)
    genes, share = quiet.windows.genes, quiet.share
    if third := partner_of([one, partner], platforms):
        judged = genes[third.seen[genes]]
        size = np.sqrt(quiet.both)
        changes = np.array([own, other, third.change / unit])[:, judged] / size[judged]
        share = expit(logit(share) + _log_factor(changes, share[judged]))

    scale, df = fit_tails(((own - other) ** 2 / quiet.both)[genes], np.ones(len(genes)), _LEAST_DF)
    # A wrong share all but cancels in a mean of the two platforms. A gene on one alone has nothing to cancel
    # it, so it gets the smaller of the two spreads that include its noise.
    variance = np.where(partner.seen, share * quiet.both, np.minimum(quiet.own, quiet.both))
    # A sum has lighter tails than its parts, by Satterthwaite's formula.
    own_df = df * (share**2 + (1 - share) ** 2)
    return Noise(scale * variance * spread, with_doubt_of_curve(own_df, quiet.windows))


def _quiet(intensity: Floats, own: Floats, other: Floats) -> _Quiet:
    """The noise of the genes whose change the two platforms do not both confirm, at that noise."""
    shared = quiet = ~np.isnan(own + other)
    for _ in range(_ROUNDS):
        windows = Windows.over(intensity, quiet)
        own_spread, other_spread, both = (windows.spread(values) for values in (own, other, own - other))
        share = own_spread / (own_spread + other_spread)
        own_z, other_z = own / np.sqrt(share * both), other / np.sqrt((1 - share) * both)
        confirmed = (np.minimum(own_z, other_z) > _CONFIRMED) | (np.maximum(own_z, other_z) < -_CONFIRMED)
        quiet = shared & ~confirmed
        if quiet.sum() < MIN_GENES:
            break
    return _Quiet(windows, own_spread, both, share)


def _log_factor(changes: Floats, share: Floats) -> float:
    """What to add to the log odds of `share`: the right one gives the mean that is nearest a third platform.

    `changes` is (3, genes), the third last. Its errors are taken as Laplace's, since some assays fail.
    """
    own, other, third = changes
    shares = expit(logit(share) + _LOG_FACTORS[:, None])
    distances = np.abs((1 - shares) * own + shares * other - third).sum(axis=1) + SAME
    log_posterior = -len(third) * np.log(distances) - (_LOG_FACTORS / _PRIOR_SD) ** 2 / 2
    return float(np.average(_LOG_FACTORS, weights=np.exp(log_posterior - log_posterior.max())))
