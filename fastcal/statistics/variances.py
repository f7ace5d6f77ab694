"""The empirical-Bayes prior of the genes' variances (Smyth 2004), with a trend as in Law et al. (2014)."""

from dataclasses import dataclass

import numpy as np

# It loads `special` on first use, which spares a run that moderates no variance a tenth of a second.
import scipy

from fastcal.core.chunk import Booleans, Floats
from fastcal.statistics.summaries import ratio

# What the other genes say of a gene's errors is worth about four samples, as is usual in limma.
PRIOR_DF = 4.0
# As in limma: a variance of zero counts as this share of the median, so that it has a logarithm.
_LEAST_VARIANCE = 1e-5
# As in limma: the trend gains a degree of freedom at each of these numbers of genes.
_GENES_FOR_KNOTS = (3, 6, 30)
# Newton's steps for the inverse of the trigamma function converge in under ten.
_NEWTON_STEPS = 50
# Each step at least halves the error of the parts' typical ratios.
_RATIO_STEPS = 8


@dataclass(frozen=True)
class Prior:
    """A gene's variance is `variance` (genes,) times `df` over a chi-square with `df` degrees of freedom."""

    variance: Floats
    df: float

    def posterior(self, squares: Floats, df: Floats) -> Floats:
        """Each gene's moderated variance, from its residual sum of squares."""
        if np.isinf(self.df):
            return self.variance
        total_df = np.where(df + self.df > 0, df + self.df, np.nan)
        return np.asarray((np.where(df > 0, squares, 0) + self.df * self.variance) / total_df)


@dataclass(frozen=True)
class Trend:
    """The log of the prior variance is a spline in `intensity` (genes,), and linear in each of `others`.

    is_smooth: (genes,), false where values are too coarse for their variances to scatter as a chi-square
        does.
    """

    intensity: Floats
    others: tuple[Floats, ...] = ()
    is_smooth: Booleans | bool = True


def fit_prior(squares: Floats, df: Floats, trend: Trend | None) -> Prior:
    """Match the mean and the variance of the log variances to those of a scaled F distribution."""
    known = df > 0
    variances, half_df = squares[known] / df[known], df[known] / 2
    if len(variances) < 2:
        return Prior(np.full(len(df), variances[0] if len(variances) else np.nan), 0.0)
    variances = np.maximum(variances, _LEAST_VARIANCE * (np.median(variances) or 1))
    distinct, which = np.unique(half_df, return_inverse=True)
    logs = np.log(variances) - (scipy.special.digamma(distinct) - np.log(distinct))[which]

    basis = np.ones((len(df), 1)) if trend is None else _trend_basis(trend, known)
    coefficients, _, rank, _ = np.linalg.lstsq(basis[known], logs, rcond=1e-9)
    expected = basis @ coefficients
    scatter = np.sum((logs - expected[known]) ** 2) / (len(logs) - rank)
    excess = scatter - scipy.special.polygamma(1, distinct)[which].mean()
    if excess <= 1e-12:
        return Prior(np.exp(expected) if rank > 1 else np.full(len(df), variances.mean()), np.inf)
    half_prior_df = _inverse_trigamma(excess)
    return Prior(
        np.exp(expected + scipy.special.digamma(half_prior_df) - np.log(half_prior_df)), 2 * half_prior_df
    )


@dataclass(frozen=True)
class Variances:
    """Each is (parts, genes), for the parts of the samples. `pooled_df` (genes,) is that of one for all."""

    variance: Floats
    df: Floats
    pooled_df: Floats


def moderated_variances(squares: Floats, df: Floats, trend: Trend | None) -> Variances:
    """A variance for each part of the samples, from its residual `squares` and `df` (parts, genes).

    A part's variance is the gene's, times a ratio that is typical of the part, times a factor that is drawn
    for each gene. Where those factors do not vary, as with one part, this is limma's moderated variance.
    """
    ratios, total_df = typical_ratios(squares, df), df.sum(axis=0)
    scaled = squares / ratios[:, None]
    prior = fit_prior(scaled.sum(axis=0), total_df, trend)
    is_smooth = trend.is_smooth if trend else True
    variance, own_df = np.empty((2, *squares.shape))
    for part in range(len(squares)):
        rest, rest_df = np.delete(scaled, part, axis=0).sum(axis=0), np.delete(df, part, axis=0).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            lent_df = 1 / (
                1 / _factor_df(scaled[part], df[part] * is_smooth, rest, rest_df) + 1 / (prior.df + rest_df)
            )
            weight = np.where(df[part] > 0, df[part] / (lent_df + df[part]), 0)
        lent = np.where(lent_df > 0, prior.posterior(rest, rest_df), np.where(weight > 0, 0, np.nan))
        variance[part] = ratios[part] * (weight * ratio(scaled[part], df[part]) + (1 - weight) * lent)
        own_df[part] = lent_df + df[part]
    # The prior cannot know more than all genes together.
    return Variances(variance, own_df, np.minimum(total_df + prior.df, total_df.sum()))


def typical_ratios(squares: Floats, df: Floats) -> Floats:
    """(parts,): the maximum of the likelihood, in which each gene has a variance of its own."""
    ratios, known = np.ones(len(squares)), squares.sum(axis=0) > 0
    of_genes, of_parts = df.sum(axis=0), df.sum(axis=1, where=known)
    for _ in range(_RATIO_STEPS if len(squares) > 1 else 0):
        precision = ratio(of_genes, np.einsum("p,pg->g", 1 / ratios, squares))
        ratios = (np.einsum("pg,g->p", squares, precision) + 1) / (of_parts + 1)
    return ratios


def _factor_df(squares: Floats, df: Floats, rest: Floats, rest_df: Floats) -> float:
    """From how much more the log ratios of two variances scatter than chance makes them."""
    known = (df >= 1) & (rest_df >= 1) & (squares > 0) & (rest > 0)
    if known.sum() < _GENES_FOR_KNOTS[-1]:
        return np.inf
    halves = np.array([df[known], rest_df[known]]) / 2
    logs = np.log([squares[known], rest[known]]) - scipy.special.digamma(halves)
    excess = (logs[0] - logs[1]).var(ddof=1) - scipy.special.polygamma(1, halves).sum(axis=0).mean()
    return 2 * _inverse_trigamma(excess) if excess > 1e-12 else np.inf


def _trend_basis(trend: Trend, known: Booleans) -> Floats:
    steps = sum(known.sum() >= least for least in _GENES_FOR_KNOTS)
    knots = np.unique(np.quantile(trend.intensity[known], np.linspace(0, 1, steps + 1)))
    others = trend.others if steps == len(_GENES_FOR_KNOTS) else ()
    return np.column_stack([np.ones(len(known)), *_natural_spline(trend.intensity, knots), *others])


def _natural_spline(x: Floats, knots: Floats) -> list[Floats]:
    """With a constant, these span the cubic splines that go on straight beyond the outer knots."""
    if len(knots) < 2:
        return []
    x, knots = (x - knots[0]) / np.ptp(knots), (knots - knots[0]) / np.ptp(knots)
    cubes = [(np.maximum(x - knot, 0) ** 3 - np.maximum(x - 1, 0) ** 3) / (1 - knot) for knot in knots[:-1]]
    return [x, *(cube - cubes[-1] for cube in cubes[:-1])]


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is nearly straight (Smyth 2004, appendix)."""
    root = 0.5 + 1 / value
    for _ in range(_NEWTON_STEPS):
        trigamma = float(scipy.special.polygamma(1, root))
        step = trigamma * (1 - trigamma / value) / float(scipy.special.polygamma(2, root))
        root += step
        if abs(step) < 1e-13 * root:
            break
    return root
