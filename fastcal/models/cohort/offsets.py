"""Joining a gene's channels on the samples that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.noise_scales import PRIOR_DF
from fastcal.models.cohort.links import reach
from fastcal.models.cohort.patterns import PatternMoments
from fastcal.normalisation.lines import gauge_genes
from fastcal.normalisation.sharing import MIN_SHARED
from fastcal.statistics.summaries import ratio

# Channels that share no sample for a gene can only be set at the same mean. Its error is that of not knowing
# how their samples differ, which is taken to be about fourfold, or 2 on the log2 scale.
UNLINKED_VARIANCE = 2.0**2


@dataclass(frozen=True)
class Errors:
    """`sources` is (channels,). The rest are (genes, channels), as in `GeneCalibration`."""

    slope: Floats
    reach: Floats
    far_slope: Floats
    precision: Floats
    shared_variance: Floats
    sources: Integers

    def take(self, genes: Integers) -> Self:
        columns = self.slope, self.reach, self.far_slope, self.precision, self.shared_variance
        slope, reach, far_slope, precision, shared_variance = (column[genes] for column in columns)
        return type(self)(slope, reach, far_slope, precision, shared_variance, self.sources)

    def reading(self, distance: Floats) -> Floats:
        """The change that a channel reads at this distance from its offset."""
        within = np.clip(distance, -self.reach, self.reach)
        return within / self.slope + (distance - within) / self.far_slope

    def weighed(self, channels: Integers) -> tuple[Floats, Floats, Floats]:
        """The variance of these channels' weighted mean, their shares, and their residuals' precision."""
        precision, sources = self.precision[:, channels], self.sources[channels]
        same_source = sources[:, None] == sources[None, :]
        shared = self.shared_variance[:, channels]
        discount = precision * shared / (1 + shared * (precision @ same_source))
        own: Floats = precision[:, :, None] * np.eye(len(channels))
        inverse = own - same_source * discount[:, :, None] * precision[:, None, :]
        weight = inverse.sum(axis=2)
        variance = ratio(1, weight.sum(axis=1))
        share = weight * variance[:, None]
        return variance, share, inverse - weight[:, :, None] * share[:, None, :]


@dataclass(frozen=True)
class Offsets:
    """offset: (genes, channels), what each reads at its pivot. covariance: its errors', on the levels' scale.

    mean_share: (genes, channels), a channel's share in the levels, averaged over the cohort.
    pivot: (genes, channels), the mean change in the samples that tie a channel to the others.
    between_variance: (genes,), of the mean changes of the patterns' samples, beyond chance.
    is_unlinked: (genes, channels), whether no sample ties a channel to the gene's best-measured one.
    """

    offset: Floats
    covariance: Floats
    mean_share: Floats
    pivot: Floats
    between_variance: Floats
    is_unlinked: Booleans


def departure_at(change: Floats, slope: Floats, reach: Floats, far_slope: Floats) -> Floats:
    """The inverse of `Errors.reading`."""
    within = np.clip(change, -ratio(reach, slope), ratio(reach, slope))
    return np.asarray(within * slope + (change - within) * far_slope)


def join_channels(patterns: Sequence[PatternMoments], errors: Errors, signal_variance: Floats) -> Offsets:
    """Generalised least squares, in which each pattern's samples have a mean change of their own."""
    n_genes, size = errors.slope.shape
    information, score = np.zeros((n_genes, size, size)), np.zeros((n_genes, size))
    # (patterns, genes) and (patterns, genes, channels).
    counts, noises = np.zeros((2, len(patterns), n_genes))
    shares, readings = np.zeros((2, len(patterns), n_genes, size))
    for place, pattern in enumerate(patterns):
        channels = pattern.channels
        noises[place], share, projection = errors.weighed(channels)
        counts[place], reading = pattern.count * (noises[place] > 0), pattern.mean / errors.slope[:, channels]
        shares[place][:, channels], readings[place][:, channels] = share, reading
        if len(channels) > 1:
            of_differences = pattern.count[:, None, None] * projection
            information[:, channels[:, None], channels] += of_differences
            score[:, channels] += np.einsum("gab,gb->ga", of_differences, reading)

    seen = counts[:, :, None] * (shares > 0)
    n_seen, n_samples = seen.sum(axis=0), counts.sum(axis=0)
    is_tie = (shares > 0).sum(axis=2) > 1
    linked = reach(np.einsum("pga,pgb->gab", seen, seen, optimize=True) > 0)
    is_unlinked = (n_seen > 0) & ~linked[np.arange(n_genes), (n_seen * errors.precision).argmax(axis=1)]

    # The differences leave a constant free in each linked set, which the mean of its readings fixes.
    own_mean = ratio((seen * readings).sum(axis=0), n_seen)
    members = linked / linked.sum(axis=2, keepdims=True) ** 2 / UNLINKED_VARIANCE
    covariance = np.linalg.inv(information + members)
    offset = np.einsum("gab,gb->ga", covariance, score + np.einsum("gab,gb->ga", members, own_mean))

    # A slope was learned about the samples that tie a channel, so its reach is measured from them.
    ties = seen * np.where((seen * is_tie[:, :, None]).any(axis=0), is_tie[:, :, None], True)
    pivot = ratio(
        (ties * (shares * (readings - offset)).sum(axis=2)[:, :, None]).sum(axis=0), ties.sum(axis=0)
    )
    offset = (offset + pivot) * errors.slope
    # The average sample has no change.
    change = (shares * (pivot + errors.reading(readings * errors.slope - offset))).sum(axis=2)
    mean_change = ratio((counts * change).sum(axis=0), n_samples)
    pivot, change = pivot - mean_change[:, None], change - mean_change
    mean_share = ratio((seen * shares).sum(axis=0), n_samples[:, None])
    centring = np.eye(size) - mean_share[:, None, :]
    covariance = centring @ covariance @ centring.mT

    by_chance = ((counts > 0) * (1 - ratio(counts, n_samples)) * (signal_variance + noises)).sum(axis=0)
    between = ratio(np.maximum((counts * change**2).sum(axis=0) - by_chance, 0), n_samples)
    return Offsets(offset, covariance, mean_share, pivot, between, is_unlinked)


def gauge_precision(
    patterns: Sequence[PatternMoments], errors: Errors, offset: Floats, n_shared: Floats
) -> Floats:
    """(genes, channels): the precisions of the genes by which a sample's noise is judged, and else 0.

    A cohort's residuals are smaller than its errors, since its parameters were fitted to them. So the
    precisions are scaled until the cohort's own noise is 1.
    """
    genes = np.unique(np.concatenate([gauge_genes(own >= MIN_SHARED) for own in n_shared.T]))
    errors, squares, df = errors.take(genes), *np.full((2, offset.shape[1]), PRIOR_DF)
    for pattern in patterns:
        channels, count = pattern.channels, pattern.count[genes, None]
        projection, noise = errors.weighed(channels)[2], ratio(1, errors.precision[:, channels])
        of_values = projection / errors.slope[:, None, channels]
        of_mean = np.einsum("gab,gb->ga", of_values, pattern.mean[genes] - offset[np.ix_(genes, channels)])
        about_mean = (of_values @ pattern.scatter[genes] * of_values).sum(axis=2)
        squares[channels] += (noise * (about_mean + count * of_mean**2)).sum(axis=0)
        df[channels] += (noise * count * np.einsum("gaa->ga", projection)).sum(axis=0)
    scaled = np.zeros(offset.shape)
    scaled[genes] = errors.precision * df / squares
    return scaled
