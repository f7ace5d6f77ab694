"""The prior of a gene's spreads and losses, learned from all the genes by empirical Bayes."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.gene_fit import LONGEST_STEP
from fastcal.models.cohort.posterior import Evidence, Prior
from fastcal.statistics.summaries import evenly_spaced

# Enough genes to know the prior's variances within a few percent.
_PRIOR_GENES = 3000
# A fixed number, so that no rounding decides when to stop. By then the prior moves in its third digit.
_PRIOR_ROUNDS = 10
# Each round goes on from the last one's estimates, so it needs few steps.
_STEPS_IN_ROUND = 4

# What is assumed where the genes say nothing, as of two platforms' parts in their disagreement. The values
# are round figures of those learned from arrays and RNA-Seq of tumours and of cell lines.
_TYPICAL_LOG_LOSS = -1.0
_GENE_SD, _SPREAD_SD, _LOSS_SD = 0.5, 0.25, 0.8
_TREND_SD, _MEAN_SD = 0.5, 1.0
# Those assumptions, and those of slopes, weigh as much as this many genes whose parameters are known.
ASSUMED_GENES = 10
# If A and C never saw the same sample, more error on B fits as well as more on both of them. Laplace's
# approximation errs a little for every such gene, always to one side. This is the precision with which each
# of them holds the sources' typical losses together against that.
_CHAIN_PRECISION = 0.3


def learn_prior(evidence: Evidence, typical_log_spread: Floats) -> Prior:
    """Maximise the genes' marginal likelihood, with each posterior taken as normal (Laplace)."""
    evidence = evidence.take(_representatives(evidence.usable))
    prior = assumed = _assumed_prior(evidence, typical_log_spread)
    estimate = evidence.features @ prior.coefficients
    restraint = _restraint(evidence, len(prior.covariance))
    for _ in range(_PRIOR_ROUNDS):
        posterior = prior.improve(evidence, estimate, _STEPS_IN_ROUND)
        precision = np.linalg.inv(prior.covariance)
        # Each gene's score and information for the prior's mean.
        score = (estimate - evidence.features @ prior.coefficients) @ precision
        information = precision - precision @ posterior @ precision
        mean = evidence.features @ prior.coefficients
        step = _newton_step(
            evidence.features,
            score - np.einsum("gab,gb->ga", restraint, mean),
            information + restraint,
            prior.coefficients - assumed.coefficients,
        )
        step /= max(np.abs(step).max() / LONGEST_STEP, 1)
        score -= np.einsum("gab,gb->ga", information, evidence.features @ step)
        observed = score.T @ score + ASSUMED_GENES * precision @ assumed.covariance @ precision
        expected = information.sum(axis=0) + ASSUMED_GENES * precision
        prior = Prior(prior.coefficients + step, _rescaled(prior.covariance, observed, expected))
    return prior


def _representatives(usable: Booleans) -> Integers:
    """Evenly spaced genes, equally many of each set of channels, so that a small panel counts in full."""
    masks = usable @ (1 << np.arange(usable.shape[1]))
    kinds = sorted((np.flatnonzero(masks == mask) for mask in set(masks.tolist()) - {0}), key=len)
    chosen, room = [np.empty(0, np.int64)], _PRIOR_GENES
    for place, genes in enumerate(kinds):
        quota = max(room // (len(kinds) - place), 1)
        if len(genes) > quota:
            # All the rest are as large. One quota for them keeps the channels' order from mattering.
            chosen += [np.array(evenly_spaced(large, quota)) for large in kinds[place:]]
            break
        chosen.append(genes)
        room -= len(genes)
    return np.sort(np.concatenate(chosen))


def _assumed_prior(evidence: Evidence, typical_log_spread: Floats) -> Prior:
    n_channels = len(typical_log_spread)
    n_losses = max(n_channels, evidence.source_loss.max() + 1)
    coefficients = np.zeros((evidence.features.shape[1], n_channels + n_losses))
    coefficients[0] = np.append(typical_log_spread, np.full(n_losses, _TYPICAL_LOG_LOSS))
    is_spread = np.arange(n_channels + n_losses) < n_channels
    # A gene that varies more has wider spreads and smaller losses, on every channel.
    of_gene = np.where(is_spread, _GENE_SD, -_GENE_SD)
    own = np.where(is_spread, _SPREAD_SD, _LOSS_SD)
    return Prior(coefficients, np.outer(of_gene, of_gene) + np.diag(own**2))


def _restraint(evidence: Evidence, size: int) -> Floats:
    """(genes, parameters, parameters): a precision on the differences between the sources' mean log losses.

    It fades with the number of samples in which three sources saw the gene at once.
    """
    of_source = np.eye(size)[len(evidence.source_loss) + evidence.source_loss]
    present = evidence.usable @ of_source > 0
    n_present = present.sum(axis=1)[:, None, None]
    differences = present[:, :, None] * present[:, None, :] * (np.eye(size) - 1 / n_present)
    triangle_df = np.zeros(len(present))
    for pattern in evidence.patterns.unpacked(evidence.moments):
        if len(set(evidence.source_loss[pattern.channels])) > 2:
            triangle_df += np.maximum(pattern.count - 1, 0)
    return np.asarray((n_present > 2) * differences * _CHAIN_PRECISION / (1 + triangle_df[:, None, None]))


def _newton_step(features: Floats, score: Floats, information: Floats, from_assumed: Floats) -> Floats:
    """For the coefficients, with a ridge towards the assumed ones."""
    (n_genes, n_features), size = features.shape, score.shape[1]
    ridge = np.repeat(np.append(_MEAN_SD, np.full(n_features - 1, _TREND_SD)) ** -2.0, size)
    pairs = (features[:, :, None] * features[:, None, :]).reshape(n_genes, n_features**2)
    blocks = (pairs.T @ information.reshape(n_genes, size**2)).reshape(n_features, n_features, size, size)
    curvature = blocks.swapaxes(1, 2).reshape(len(ridge), -1) + np.diag(ridge)
    gradient = (features.T @ score).ravel() - ridge * from_assumed.ravel()
    return np.linalg.solve(curvature, gradient).reshape(n_features, size)


def _rescaled(covariance: Floats, observed: Floats, expected: Floats) -> Floats:
    """Solve `new @ expected @ new = covariance @ observed @ covariance`.

    This minorise-maximise step keeps a covariance positive, and unlike EM's it is not slowed by the many
    genes that lack a channel.
    """
    root = np.linalg.cholesky(expected)
    sizes, axes = np.linalg.eigh(root.T @ covariance @ observed @ covariance @ root)
    half = np.linalg.solve(root.T, axes * sizes**0.25)
    return np.asarray(half @ half.T)
