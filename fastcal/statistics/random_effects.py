"""Variance between subjects and between studies, estimated for each gene with the help of all the others."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, softmax, stdtr

from fastcal.core.chunk import Floats
from fastcal.statistics.summaries import ratio
from fastcal.statistics.variances import Trend, Variances, fit_prior

# A mean square with fewer degrees of freedom is mostly rounding, and would mislead the prior.
_LEAST_DF = 0.5
# Neighbours on the grid of total variances differ by this factor, so a standard error is within a tenth.
_GRID_STEP = 2**0.5
# By then the weights move only between neighbours on the grid, which changes no p-value that matters.
_EM_STEPS = 200
# A t distribution has no variance up to 2 degrees of freedom.
_LEAST_T_DF = 3


def strata_variances(
    squares: Floats, df: Floats, sizes: Floats, working: Floats, trend: Trend | None
) -> tuple[Variances, Floats]:
    """One step of scoring for a random intercept. With a single gene it leads to the REML estimate.

    `squares`, `df` and the `working` variances are (strata, genes). The first stratum lies within subjects.
    The others are the means of subjects of some `sizes`, with the variance σ² + size · τ². Gives σ² and that
    of a typical subject's mean, and the `loading` (2, strata, genes) that makes the strata's from these two.
    """
    weight, size = df / working**2, sizes[:, None]
    # At this size the two estimates are uncorrelated, so that each has degrees of freedom of its own.
    typical = ratio((weight * size**2).sum(axis=0), (weight * size).sum(axis=0))
    between = size / np.where(typical > 0, typical, 1)
    loading = np.array([1 - between, between])
    information = (weight * loading**2).sum(axis=1)
    estimate = ratio((loading * squares / working**2).sum(axis=1), information)
    # Unequal subjects can push a step below zero.
    estimate[0] = np.maximum(estimate[0], ratio(squares[0], df[0]) / 4)
    own_df = (
        information
        * np.array([working[0], working[0] + typical * (working[-1] - working[0]) / size[-1]]) ** 2
    )
    own_df *= own_df > _LEAST_DF

    variance, total_df = np.empty((2, *estimate.shape))
    for part, own in enumerate(own_df):
        prior = fit_prior(estimate[part] * own, own, trend)
        variance[part] = prior.posterior(estimate[part] * own, own)
        total_df[part] = min(prior.df, own.sum()) + own
        # Subjects differ more in a gene that varies more within them, as far as the genes show that.
        within = np.log(np.where(variance[0] > 0, variance[0], 1))
        trend = Trend(trend.intensity, (*trend.others, within)) if trend else Trend(0 * within, (within,))
    pooled = np.average(variance, axis=0, weights=own_df + 1e-12)
    variance = np.where(variance[1] < variance[0], pooled, variance)
    return Variances(variance, total_df, total_df.sum(axis=0)), loading


@dataclass(frozen=True)
class Studies:
    """Each study's estimates, as (studies, genes) with NaN where it has none.

    shared: the part of `se` that is an error of calibration. It has a `correlation` (studies, studies), and
        `shared_df` (genes,).
    """

    change: Floats
    se: Floats
    df: Floats
    shared: Floats
    correlation: Floats
    shared_df: Floats | float = np.inf


@dataclass(frozen=True)
class Pooled:
    """DerSimonian and Laird's (1986) estimates, and Cochran's test. Each is (genes,)."""

    change: Floats
    i_squared: Floats
    heterogeneity_p: Floats


def pool(studies: Studies) -> Pooled:
    change, precision = np.nan_to_num(studies.change), np.nan_to_num(studies.se**-2)
    df = np.count_nonzero(precision, axis=0) - 1.0
    q = (precision * (change - _mean(change, precision)) ** 2).sum(axis=0)
    excess = np.maximum(q - df, 0) * (df > 0)
    between = ratio(excess, precision.sum(axis=0) - _mean(precision, precision))
    pooled = np.where(df >= 0, _mean(change, precision / (1 + precision * between)), np.nan)
    return Pooled(pooled, np.where(df > 0, ratio(excess, q), np.nan), chdtrc(np.where(df > 0, df, np.nan), q))


def pooled_test(studies: Studies, least: float = 0.0) -> tuple[Floats, Floats]:
    """The standard error of the studies' mean change, and the p-value against a mean of at most `least`.

    A few studies say little of a gene's variance between studies. So that is averaged over a grid, whose
    weights are learned from all genes. A gene that one study alone shows is then judged with others like it.
    """
    tested = np.asarray((studies.se > 0).any(axis=0))
    se, p_value = np.full((2, len(tested)), np.nan)
    if not tested.any():
        return se, p_value
    change = np.nan_to_num(studies.change[:, tested])
    shared_df = np.fmax(studies.shared_df, np.full(len(tested), _LEAST_T_DF))[tested]
    # An estimated standard error makes a t distribution, which has more variance than its scale.
    shared = np.nan_to_num(studies.shared[:, tested]) / np.sqrt(1 - 2 / shared_df)
    inverse_df = np.nan_to_num(1 / np.maximum(studies.df[:, tested], _LEAST_T_DF))
    precision = np.nan_to_num(studies.se[:, tested] ** -2) * (1 - 2 * inverse_df)
    typical = np.count_nonzero(precision, axis=0) / precision.sum(axis=0)
    widest = ((precision > 0) * (change - _mean(change, precision)) ** 2).sum(axis=0) / typical
    grid = _GRID_STEP ** np.arange(np.log(4 * widest.max() + 4) / np.log(_GRID_STEP)) - 1

    mean, variance, df, likelihood = np.empty((4, len(grid), len(typical)))
    for at, between in enumerate(grid):
        inflation = 1 + precision * between * typical
        weight = precision / inflation
        mean[at], total = _mean(change, weight), weight.sum(axis=0)
        share = weight / total
        alone = ((share * shared) ** 2).sum(axis=0)
        together = np.maximum((share * shared * (studies.correlation @ (share * shared))).sum(axis=0), alone)
        variance[at] = 1 / total + together - alone
        # Satterthwaite's df. A shared variance was estimated once for all studies.
        doubt = ((share / inflation / total) ** 2 * inverse_df).sum(axis=0)
        df[at] = variance[at] ** 2 / (doubt + (together**2 - alone**2) / shared_df + 1e-9 * variance[at] ** 2)
        likelihood[at] = (
            -((weight * (change - mean[at]) ** 2 + np.log(inflation)).sum(axis=0) + np.log(total)) / 2
        )
    posterior = _mixture(softmax(likelihood, axis=0))
    centre, scale = (posterior * mean).sum(axis=0), np.sqrt(variance * (1 - 2 / np.maximum(df, _LEAST_T_DF)))
    se[tested] = np.sqrt((posterior * (variance + (mean - centre) ** 2)).sum(axis=0))
    tails = [stdtr(df, (bound - np.sign(centre) * mean) / scale) for bound in {least, -least}]
    p_value[tested] = np.minimum(2 * (posterior * np.mean(tails, axis=0)).sum(axis=0), 1)
    return se, p_value


def _mean(values: Floats, weight: Floats) -> Floats:
    return ratio((weight * values).sum(axis=0), weight.sum(axis=0))


def _mixture(likelihood: Floats) -> Floats:
    """(grid, genes): the posteriors. One imagined gene is spread over the grid, to rule no point out."""
    prior = np.ones(len(likelihood))
    for _ in range(_EM_STEPS):
        prior = prior * (likelihood @ (1 / (prior @ likelihood))) + 1 / len(prior)
    return np.asarray(prior[:, None] * likelihood / (prior @ likelihood))
