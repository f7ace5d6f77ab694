"""Joining a gene's channels on the samples that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.models.cohort.links import reach
from fastcal.models.cohort.patterns import PatternMoments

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

    def inverse_covariance(self, channels: Integers) -> Floats:
        """(genes, channels, channels), of the errors of these channels' readings."""
        precision, sources = self.precision[:, channels], self.sources[channels]
        same_source = sources[:, None] == sources[None, :]
        shared = self.shared_variance[:, channels]
        discount = precision * shared / (1 + shared * (precision @ same_source))
        own: Floats = precision[:, :, None] * np.eye(len(channels))
        return np.asarray(own - same_source * discount[:, :, None] * precision[:, None, :])


@dataclass(frozen=True)
class Offsets:
    """offset: (genes, channels), on each channel's scale. covariance: its errors', on the levels' scale.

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


def join_channels(patterns: Sequence[PatternMoments], errors: Errors, signal_variance: Floats) -> Offsets:
    """Generalised least squares, in which each pattern's samples have a mean change of their own."""
    n_genes, size = errors.slope.shape
    information, score = np.zeros((n_genes, size, size)), np.zeros((n_genes, size))
    # (patterns, genes) and (patterns, genes, channels).
    counts, noises = np.zeros((2, len(patterns), n_genes))
    shares, readings = np.zeros((2, len(patterns), n_genes, size))
    for place, pattern in enumerate(patterns):
        channels, inverse = pattern.channels, errors.inverse_covariance(pattern.channels)
        weight = inverse.sum(axis=2)
        total = weight.sum(axis=1)
        counts[place], noises[place] = pattern.count * (total > 0), _ratio(np.ones(n_genes), total)
        share, reading = weight * noises[place][:, None], pattern.mean / errors.slope[:, channels]
        shares[place][:, channels], readings[place][:, channels] = share, reading
        if len(channels) > 1:
            of_differences = pattern.count[:, None, None] * (inverse - weight[:, :, None] * share[:, None, :])
            information[:, channels[:, None], channels] += of_differences
            score[:, channels] += np.einsum("gab,gb->ga", of_differences, reading)

    seen = counts[:, :, None] * (shares > 0)
    n_seen, n_samples = seen.sum(axis=0), counts.sum(axis=0)
    is_tie = (shares > 0).sum(axis=2) > 1
    linked = reach(np.einsum("pga,pgb->gab", seen, seen, optimize=True) > 0)
    is_unlinked = (n_seen > 0) & ~linked[np.arange(n_genes), (n_seen * errors.precision).argmax(axis=1)]

    # The differences leave a constant free in each linked set, which the mean of its readings fixes.
    own_mean = _ratio((seen * readings).sum(axis=0), n_seen)
    members = linked / linked.sum(axis=2, keepdims=True) ** 2 / UNLINKED_VARIANCE
    covariance = np.linalg.inv(information + members)
    offset = np.einsum("gab,gb->ga", covariance, score + np.einsum("gab,gb->ga", members, own_mean))

    # The average sample has no change.
    change = (shares * errors.reading((readings - offset) * errors.slope)).sum(axis=2)
    mean_change = _ratio((counts * change).sum(axis=0), n_samples)
    offset, change = offset + mean_change[:, None], change - mean_change
    mean_share = _ratio((seen * shares).sum(axis=0), n_samples[:, None])
    centring = np.eye(size) - mean_share[:, None, :]
    covariance = centring @ covariance @ centring.mT

    ties = seen * is_tie[:, :, None]
    pivot = _ratio((ties * change[:, :, None]).sum(axis=0), ties.sum(axis=0))
    by_chance = ((counts > 0) * (1 - _ratio(counts, n_samples)) * (signal_variance + noises)).sum(axis=0)
    between = _ratio(np.maximum((counts * change**2).sum(axis=0) - by_chance, 0), n_samples)
    return Offsets(offset * errors.slope, covariance, mean_share, pivot, between, is_unlinked)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
