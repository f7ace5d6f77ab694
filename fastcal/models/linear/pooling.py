"""One calibration for a whole cohort, for the samples that cannot be fitted on their own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fastcal.core.calibration import Pool, SampleSource
from fastcal.core.chunk import Booleans, Chunk, Fit, Flag, Floats, Term
from fastcal.models.design import MIN_ANCHORS
from fastcal.models.linear.fit import variance_flags

# The anchors recur in every sample, so more donors than this add next to nothing.
MAX_DONORS = 200
# Enough for a steady jackknife variance, at the cost of one fit each.
_GENE_BLOCKS = 30
# A donor with the fewest anchors allowed must still be fitted with a block of them left out.
_MIN_JACKKNIFE_ANCHORS = 7
# The eigenvalues of a correlation matrix average 1. One under this belongs to a term that is fixed.
_NULL_EIGENVALUE = 1e-10

# Fits a chunk on some of the layout's candidate anchors, given the fewest that will do.
FitAnchors = Callable[[Chunk, Booleans | slice, int], Fit]


def donor_chunks(source: SampleSource, n_reference: int) -> Iterator[Chunk]:
    """Samples with the reference, in an order that depends on their names alone."""
    order = [sample for sample in source.shuffled if source.measured[sample, :n_reference].any()]
    # In halves, so that a few failed fits do not cost the reading of as many samples again.
    size = MAX_DONORS // 2
    for start in range(0, len(order), size):
        yield source.read(order[start : start + size])


def pool_cohort(fit_anchors: FitAnchors, names: tuple[Term, ...], chunks: Iterable[Chunk]) -> Pool | None:
    """Average the fits of the first `MAX_DONORS` samples that have one; None if none has.

    The uncertainty has two parts. A jackknife over genes, which leaves the same genes out of every sample,
    gives the error of the average. The spread of the samples' fits, less the share of it that the same
    jackknife puts down to noise, gives how far one more sample's true calibration lies from it.
    """
    estimates, replicates = [], []
    for chunk in chunks:
        estimate, replicate = _jackknife(fit_anchors, chunk)
        estimates += list(estimate)
        replicates += list(replicate)
        if len(estimates) >= MAX_DONORS:
            break
    if not estimates:
        return None
    estimate, replicate = np.array(estimates), np.array(replicates)
    # Donors must have the same terms: take those with the most.
    has_term = ~np.isnan(estimate)
    terms = has_term[has_term.sum(axis=1).argmax()]
    donors = (has_term == terms).all(axis=1)
    estimate, replicate = estimate[donors][:, terms], replicate[donors][:, :, terms]
    n_donors = len(estimate)

    covariance = _jackknife_covariance(replicate.mean(axis=0, keepdims=True))
    if n_donors > 1:
        noise = _jackknife_covariance(replicate - replicate.mean(axis=0)) / (n_donors - 1)
        between = _excess(np.cov(estimate.T), noise)
        covariance += between * (1 + 1 / n_donors)

    fit = Fit.blank("linear", 1, names)
    fit.status[0] = "ok"
    fit.estimate[0, terms], fit.se[0, terms] = estimate.mean(axis=0), np.sqrt(np.diag(covariance))
    fit.covariance[0][np.ix_(terms, terms)] = covariance
    is_variance = np.array([term.term in ("variance", "shared_variance") for term in names])
    fit.working[:] = np.where(is_variance, np.maximum(fit.estimate, fit.se), fit.estimate)
    return Pool(fit, n_donors)


def with_pooled(own: Fit, pooled: Fit, chunk: Chunk) -> Fit:
    """The samples' own fits, with the pooled one for each that is short of anchors."""
    measured = np.stack([~np.isnan(matrix).all(axis=1) for matrix in chunk.values], axis=1)
    needs_pool = (own.status == "too_few_genes") & (measured & ~np.isnan(pooled.intercept)).any(axis=1)
    variances = pooled.positions("variance", "shared_variance")
    flags = Flag.POOLED | int(variance_flags(pooled.estimate[:, variances], pooled.se[:, variances])[0])
    # The pooled fit comes after the samples' own.
    rows = np.where(needs_pool, len(own), np.arange(len(own)))
    merged = Fit.concatenate([own, pooled]).take(rows)
    return replace(merged, n_anchors=own.n_anchors, flags=own.flags | np.where(needs_pool, flags, 0))


def _jackknife(fit_anchors: FitAnchors, chunk: Chunk) -> tuple[Floats, Floats]:
    """Estimates (donors, terms), and the same without each block of genes (donors, blocks, terms)."""
    whole = fit_anchors(chunk, slice(None), MIN_ANCHORS)
    rows = chunk.layout.candidate_rows
    # Dealing out the genes with the most platforms first spreads the anchors evenly.
    order = np.argsort(-(rows >= 0).sum(axis=0), kind="stable")
    block = np.argsort(order) % _GENE_BLOCKS
    donors = np.flatnonzero(whole.ok)
    chunk, estimate = chunk.take(donors), whole.estimate[donors]
    if not len(donors):
        return estimate, np.empty((0, _GENE_BLOCKS, estimate.shape[1]))
    replicates = np.stack(
        [
            fit_anchors(chunk, block != left_out, _MIN_JACKKNIFE_ANCHORS).estimate
            for left_out in range(_GENE_BLOCKS)
        ],
        axis=1,
    )
    stable = (np.isnan(replicates) == np.isnan(estimate)[:, None, :]).all(axis=(1, 2))
    return estimate[stable], replicates[stable]


def _jackknife_covariance(replicates: Floats) -> Floats:
    """Summed over the first axis of (samples, blocks, terms)."""
    centred = (replicates - replicates.mean(axis=1, keepdims=True)).reshape(-1, replicates.shape[2])
    return np.asarray(np.einsum("bi,bj->ij", centred, centred) * (1 - 1 / replicates.shape[1]))


def _excess(total: Floats, noise: Floats) -> Floats:
    """The positive part of `total - noise`, taken in coordinates that no platform's units affect."""
    scale = np.sqrt(np.diag(total + noise))
    scale[scale == 0] = 1
    eigenvalues, axes = np.linalg.eigh((total + noise) / np.outer(scale, scale))
    varies = eigenvalues > _NULL_EIGENVALUE
    sd, axes = np.sqrt(eigenvalues[varies]), axes[:, varies]
    whiten = axes / sd / scale[:, None]
    unwhiten = axes * sd * scale[:, None]
    excess, directions = np.linalg.eigh(whiten.T @ (total - noise) @ whiten)
    root = unwhiten @ directions * np.sqrt(np.maximum(excess, 0))
    return np.asarray(root @ root.T)
