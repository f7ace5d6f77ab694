"""The empirical-Bayes prior of the genes' variances (Smyth 2004), with a trend as in Law et al. (2014)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from fastcal.core.chunk import Booleans, Floats

# As in limma: a variance of zero counts as this share of the median, so that it has a logarithm.
_LEAST_VARIANCE = 1e-5
# As in limma: the trend gains a degree of freedom at each of these numbers of genes.
_GENES_FOR_KNOTS = (3, 6, 30)
# Newton's steps for the inverse of the trigamma function converge in under ten.
_NEWTON_STEPS = 50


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
    """The log of the prior variance is a spline in `intensity` (genes,), and linear in each of `others`."""

    intensity: Floats
    others: tuple[Floats, ...] = ()


def fit_prior(squares: Floats, df: Floats, trend: Trend | None) -> Prior:
    """Match the mean and the variance of the log variances to those of a scaled F distribution."""
    known = df > 0
    variances, half_df = squares[known] / df[known], df[known] / 2
    if len(variances) < 2:
        return Prior(np.full(len(df), variances[0] if len(variances) else np.nan), 0.0)
    variances = np.maximum(variances, _LEAST_VARIANCE * (np.median(variances) or 1))
    distinct, which = np.unique(half_df, return_inverse=True)
    logs = np.log(variances) - (digamma(distinct) - np.log(distinct))[which]

    basis = np.ones((len(df), 1)) if trend is None else _trend_basis(trend, known)
    coefficients, _, rank, _ = np.linalg.lstsq(basis[known], logs, rcond=1e-9)
    expected = basis @ coefficients
    scatter = np.sum((logs - expected[known]) ** 2) / (len(logs) - rank)
    excess = scatter - polygamma(1, distinct)[which].mean()
    if excess <= 1e-12:
        return Prior(np.exp(expected) if rank > 1 else np.full(len(df), variances.mean()), np.inf)
    half_prior_df = _inverse_trigamma(excess)
    return Prior(np.exp(expected + digamma(half_prior_df) - np.log(half_prior_df)), 2 * half_prior_df)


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
        trigamma = float(polygamma(1, root))
        step = trigamma * (1 - trigamma / value) / float(polygamma(2, root))
        root += step
        if abs(step) < 1e-13 * root:
            break
    return root
