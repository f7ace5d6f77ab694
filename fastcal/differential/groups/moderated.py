"""The moderated t and F of Smyth (2004), with the errors that all samples share counted once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from fastcal.core.chunk import Floats
from fastcal.differential.groups.least_squares import LeastSquares, Solution
from fastcal.differential.table import t_test
from fastcal.statistics.variances import Trend, fit_prior


@dataclass(frozen=True)
class Corrections:
    """What the fits of single genes cannot know.

    offset: (tested, genes) or (tested, 1), added to the coefficients.
    offset_covariance: (tested, tested), its uncertainty.
    bias_covariance: (genes, channels, channels), of the errors that enter a level by its channels' shares.
    """

    offset: Floats
    offset_covariance: Floats
    bias_covariance: Floats | None = None


@dataclass(frozen=True)
class Moderated:
    """Each is (genes,). An F test has no `change` and no `se`."""

    change: Floats
    se: Floats
    statistic: Floats
    p_value: Floats


def moderated_test(
    fits: LeastSquares, trend: Trend | None, corrections: Corrections, min_fold_change: float = 1.0
) -> Moderated:
    """A t test of one tested column, or an F test of several."""
    squares, df = np.hstack([(solution.squares, solution.df) for solution in fits.solutions()])
    prior = fit_prior(squares, df, trend)
    variance, total_df = prior.posterior(squares, df), df + prior.df
    offset = np.broadcast_to(corrections.offset, (fits.n_tested, len(df))).T

    change, se, statistic, n_estimable = np.full((4, len(df)), np.nan)
    for solution in fits.solutions():
        genes = solution.genes
        effects = solution.effects + np.einsum("gab,ga->gb", solution.root, offset[genes])
        covariance = _effect_covariance(solution, variance[genes], corrections)
        rank = solution.estimable.sum(axis=1)
        n_estimable[genes] = np.where((rank > 0) & np.isfinite(covariance).all(axis=(1, 2)), rank, np.nan)
        if fits.n_tested == 1:
            root = solution.root[:, 0, 0] * n_estimable[genes]
            change[genes], se[genes] = effects[:, 0] / root, np.sqrt(covariance[:, 0, 0]) / root
        else:
            covariance[np.isnan(n_estimable[genes])] = np.eye(fits.n_tested)
            scaled = np.linalg.solve(covariance, effects[:, :, None])[:, :, 0]
            statistic[genes] = (effects * scaled).sum(axis=1) / n_estimable[genes]
    if fits.n_tested == 1:
        # The prior cannot know more than all genes together.
        return Moderated(change, se, *t_test(change, se, np.minimum(total_df, df.sum()), min_fold_change))
    if np.isinf(prior.df):
        return Moderated(change, se, statistic, chdtrc(n_estimable, statistic * n_estimable))
    return Moderated(change, se, statistic, fdtrc(n_estimable, total_df, statistic))


def _effect_covariance(solution: Solution, variance: Floats, corrections: Corrections) -> Floats:
    """(genes, tested, tested): s²I + L'SL + Z'BZ, for the offset's S, the biases' B and the shares' Z."""
    root, shares = solution.root, solution.share_effects
    covariance = variance[:, None, None] * np.eye(root.shape[1])
    covariance += root.mT @ corrections.offset_covariance @ root
    if corrections.bias_covariance is not None:
        covariance += shares.mT @ corrections.bias_covariance[solution.genes] @ shares
    return covariance
