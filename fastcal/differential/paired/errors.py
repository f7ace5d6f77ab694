"""The paired test's third step: each platform's errors, as noise and as distortion."""

import numpy as np
from scipy.special import expit, logit

from fastcal.core.chunk import Booleans, Floats
from fastcal.differential.paired.differences import SAME, Difference, partner_of
from fastcal.kernels.paired import scaled_f_fit
from fastcal.statistics.windows import MIN_GENES, Windows

# A variance may have any tails that leave it a mean. In a disagreement, tails heavier than the second cannot
# be told from changes that one platform misses.
LEAST_DF, _LEAST_DF_OF_DISAGREEMENT = 2, 4
# The prior on 1 / df is even, from a normal distribution up to the heaviest tails allowed. It is summed at
# these shares of that range.
_GRID = np.arange(0.02, 1, 0.04)
# Replicates cannot show a bias that they share, such as a batch of libraries' taste for GC. This much, in
# log2, covers what halves of MAQC's replicates differ by beyond their scatter.
_SHARED_BIAS = 0.05
# Two platforms that both pass this many standard errors, in one direction, do so by chance in 0.1% of genes.
_CONFIRMED = 2
# Each round drops the genes that the last one's noise shows to change. A fourth moves little.
_ROUNDS = 3
# The ratio of two platforms' noise is taken to lie within a factor of e of the ratio of their spreads, at
# two standard deviations. The prior is summed over these logarithms of that factor.
_PRIOR_SD, _LOG_FACTORS = 0.5, np.linspace(-3, 3, 25)


def noise_of(one: Difference, platforms: list[Difference]) -> tuple[Floats, Floats]:
    """Each gene's variance and degrees of freedom: an unchanged gene's difference follows that scaled t."""
    replicated = one.seen & (one.df > 0)
    if (one.scatter[replicated] > SAME**2).sum() >= MIN_GENES:
        return _from_replicates(one, replicated)
    return _from_disagreement(one, platforms)


def _from_replicates(one: Difference, replicated: Booleans) -> tuple[Floats, Floats]:
    """Each gene's own scatter, moderated towards the trend over intensity (Smyth 2004)."""
    windows = Windows.over(one.intensity, replicated)
    trend = windows.spread(np.sqrt(one.scatter))
    ratios = one.scatter / trend
    scale, tail_df = fit_tails(ratios[replicated], one.df[replicated], LEAST_DF)
    prior_df = _with_doubt_of_curve(tail_df, windows)
    variance = (prior_df * scale * trend + one.df * one.scatter) / (prior_df + one.df)
    return variance * one.averaging + _SHARED_BIAS**2, prior_df + one.df


def _from_disagreement(one: Difference, platforms: list[Difference]) -> tuple[Floats, Floats]:
    """Where genes hardly change, two platforms disagree by the sum of their noise."""
    everywhere = Windows.over(one.intensity, one.seen)
    spread = everywhere.spread(one.change)
    partner = partner_of([one], platforms)
    if partner is None:
        # With nothing to check it against, all of a platform's spread may be noise.
        return spread, _with_doubt_of_curve(_LEAST_DF_OF_DISAGREEMENT, everywhere)

    # Working in units of the platform's own spread carries its trend to genes that the partner lacks.
    unit = np.sqrt(spread)
    own, other = one.change / unit, partner.change / unit
    quiet, own_spread, both, share = _quiet(one.intensity, own, other)
    genes = quiet.genes
    if third := partner_of([one, partner], platforms):
        judged = genes[third.seen[genes]]
        changes = np.array([own, other, third.change / unit])[:, judged] / np.sqrt(both[judged])
        share = expit(logit(share) + _log_factor(changes, share[judged]))

    scale, df = fit_tails(((own - other) ** 2 / both)[genes], np.ones(len(genes)), _LEAST_DF_OF_DISAGREEMENT)
    # A wrong share all but cancels in a mean of the two platforms. A gene on one alone has nothing to cancel
    # it, so it gets the smaller of the two spreads that include its noise.
    variance = np.where(partner.seen, share * both, np.minimum(own_spread, both))
    # A sum has lighter tails than its parts, by Satterthwaite's formula.
    own_df = df * (share**2 + (1 - share) ** 2)
    return scale * variance * spread, _with_doubt_of_curve(own_df, quiet)


def _quiet(intensity: Floats, own: Floats, other: Floats) -> tuple[Windows, Floats, Floats, Floats]:
    """Windows over the genes whose change the two platforms do not both confirm, and three curves.

    They are the spread of `own`, that of the disagreement, and the share of the latter that is `own`'s noise.
    """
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
    return windows, own_spread, both, share


def _log_factor(changes: Floats, share: Floats) -> float:
    """What to add to the log odds of `share`: the right one gives the mean that is nearest a third platform.

    `changes` is (3, genes), the third last. Its errors are taken as Laplace's, since some assays fail.
    """
    own, other, third = changes
    shares = expit(logit(share) + _LOG_FACTORS[:, None])
    distances = np.abs((1 - shares) * own + shares * other - third).sum(axis=1) + SAME
    log_posterior = -len(third) * np.log(distances) - (_LOG_FACTORS / _PRIOR_SD) ** 2 / 2
    return float(np.average(_LOG_FACTORS, weights=np.exp(log_posterior - log_posterior.max())))


def fit_tails(ratios: Floats, df: Floats, least_df: float) -> tuple[float, float]:
    """The scale and second degrees of freedom of the F distribution that variance ratios follow."""
    # An exact zero comes from rounding, and would pull the scale down to it.
    ratios, df = ratios[ratios > SAME], df[ratios > SAME]
    inverses = _GRID / least_df
    likelihoods = np.array([scaled_f_fit(ratios, df, 1 / inverse)[1] for inverse in inverses])
    prior_df = 1 / float(np.average(inverses, weights=np.exp(likelihoods - likelihoods.max())))
    return scaled_f_fit(ratios, df, prior_df)[0], prior_df


def _with_doubt_of_curve(df: Floats | float, windows: Windows) -> Floats:
    """A spread from n genes is as good as a variance with n / 2 degrees of freedom."""
    return 1 / (1 / df + 2 / windows.curve(windows.sizes))


def distortions(platforms: list[Difference], noise: Floats, size: Floats, changed: Booleans) -> Floats:
    """(platforms, genes), from how far the `changed` genes disagree beyond their `noise`, for their `size`.

    The lead comes first. Distortion that no second platform can reveal counts as none.
    """
    lead, found = platforms[0], np.zeros(noise.shape)
    found[0] = _distortion_of_lead(platforms, noise, size, changed)
    for place, one in enumerate(platforms[1:], 1):
        genes = changed & one.seen & lead.seen
        if genes.sum() >= MIN_GENES:
            windows = Windows.over(one.intensity, genes)
            excess = (one.change - lead.change) ** 2 - noise[place] - noise[0]
            found[place] = windows.curve(windows.means(excess) / windows.means(size**2))
        # The disagreement is the sum of both distortions, unless the two platforms share their errors.
        found[place] += found[0] if one.source == lead.source else -found[0]
    return np.maximum(found, 0)


def _distortion_of_lead(platforms: list[Difference], noise: Floats, size: Floats, changed: Booleans) -> float:
    """The disagreement that the lead has with two other platforms at once. With one other, half of it."""
    lead = platforms[0]
    second = partner_of([lead], platforms)
    if second is None:
        return 0.0
    gap = lead.change - second.change
    estimates = [(gap**2 - noise[0] - noise[platforms.index(second)]) / 2]
    if third := partner_of([lead, second], platforms):
        estimates.insert(0, gap * (lead.change - third.change) - noise[0])
    for excess in estimates:
        genes = changed & ~np.isnan(excess)
        if genes.sum() >= MIN_GENES:
            # The median, since two platforms that both reach their limits would outvote the lead in a mean.
            return max(float(np.median(excess[genes] / size[genes] ** 2)), 0.0)
    return 0.0
