"""Fitting each sample's line on each channel, and deciding how much of it to remove."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Floats, Integers, Layout
from fastcal.core.threads import spans
from fastcal.kernels.lines import departures, departures_in_rows, robust_lines
from fastcal.normalisation.sharing import biology
from fastcal.statistics.summaries import column_moments, evenly_spaced, ratio

CHOICES = ("auto", "typical", "housekeeping", "none")
# The columns of a fitted line. The first two are the line itself.
SHIFT, TILT, SPREAD, COUNT, SEEN = range(5)
# This many genes place a line to a fortieth of a gene's spread, and give a variance to about 5%.
GAUGE_GENES = 2000
# A line through fewer genes would add more error than it removes.
LEAST_GENES = 10
# In log2: a shift of the typical gene that deserves a warning.
NOTABLE = 0.25
# The departures of this few samples stay in the cache until they are used.
_SAMPLES_IN_CACHE = 8


class Variation(NamedTuple):
    """How lines vary between samples. Each is (channels, 2), for the shift and the tilt.

    gain: what a channel's line is for a line of 1 on the reference. The variances are in the reference's
        units.
    mean: the line of the samples that tie the channel to others.
    technical: the variance of the part that is the channel's alone. It is 0 where nothing shows any.
    biological: the variance of the part that all channels share.
    of_its_genes: what biology adds to a line on just this channel's genes, as on a panel.
    of_unseen_genes: what it may add where a sample has few of those.
    """

    gain: Floats
    mean: Floats
    technical: Floats
    biological: Floats
    of_its_genes: Floats
    of_unseen_genes: Floats

    @property
    def kept_alone(self) -> Floats:
        """The share of its line that a sample on one channel keeps."""
        biological = self.biological + self.of_its_genes
        return 1 - ratio(self.technical, self.technical + biological)


@dataclass(frozen=True)
class Profile:
    """What the samples are typically like. Each table is (channels, genes), NaN for a gene that is unknown.

    typical: a gene's mean value.
    baseline: what a line tilts along: the typical value, less the median gene's.
    varies: 0 for a gene that is constant, and else 1.
    precision: how closely a gene keeps to a sample's own line.
    offset, slope: a gene's departure is offset + slope · gain · the change that a wider channel saw.
    alignment_precision: how closely it keeps to that.
    housekeeping: 1 for the genes that the user takes to be steady, and else 0.
    rank: (channels,), from the widest. A channel is aligned to one of a lower rank.
    """

    typical: Floats
    baseline: Floats
    varies: Floats
    precision: Floats
    offset: Floats
    slope: Floats
    alignment_precision: Floats
    housekeeping: Floats
    rank: Floats
    variation: Variation


@dataclass(frozen=True)
class Lines:
    """NaN for a channel that a sample lacks.

    whole, removed: (samples, channels, 2), the shift and tilt, and the part of them that is technical.
    own: (samples, channels, 5), the fit on the channel's own genes, before it was aligned.
    variance: (samples,), the error of the shift that was kept, in the reference's units.
    """

    whole: Floats
    removed: Floats
    own: Floats
    variance: Floats


@dataclass(frozen=True)
class Excerpt:
    """Some genes of one channel: their `rows` in its values, and the profile's numbers. Each is (genes,)."""

    channel: int
    rows: Integers
    typical: Floats
    baseline: Floats
    varies: Floats

    def departures(self, chunk: Chunk, lines: Floats | None = None) -> Floats:
        """(samples, genes): the values less the typical ones, and less `lines` (samples, 2)."""
        lines = np.zeros((len(chunk), 2)) if lines is None else lines.copy()
        values = chunk.values[self.channel]
        return departures_in_rows(values, self.rows, self.typical, self.baseline, self.varies, lines)


@dataclass(frozen=True)
class _Alignment:
    """A channel's `own` departures are `slope` times those of its `guide`, with this `precision`."""

    own: Excerpt
    guide: Excerpt
    slope: Floats
    precision: Floats
    n_shared: int


@dataclass(frozen=True)
class Normaliser:
    """`choice` is one of `CHOICES`. `reference` is the reference's channel, if there is one."""

    profile: Profile
    layout: Layout
    choice: str = "auto"
    reference: int | None = 0

    @property
    def takes_as_given(self) -> bool:
        """Whether the typical gene's change is believed as it stands."""
        is_asked = self.choice in ("none", "housekeeping")
        return is_asked or (self.choice == "auto" and not self.profile.variation.technical.any())

    def lines(self, chunk: Chunk) -> Lines:
        own = np.stack([self.own_lines(chunk, channel) for channel in range(len(chunk.values))], axis=1)
        whole, variation = self._aligned(chunk, own), self.profile.variation
        has = ~np.isnan(whole)
        unseen = 1 - own[:, :, [SEEN]] / self._gauge_precision[:, None]
        biological = variation.biological + variation.of_its_genes + unseen**2 * variation.of_unseen_genes
        biological = np.nan_to_num(np.fmin.reduce(np.where(has, biological, np.nan), axis=1))
        lines = np.where(own[:, :, [COUNT]] > 0, whole - variation.mean, np.nan) / variation.gain
        kept, variance = biology(lines, biological * (self.choice == "auto"), variation.technical)
        # With no gene to judge by, all of a usual loading is error.
        variance = np.where(np.isnan(lines).all(axis=1), (has * variation.technical).max(axis=1), variance)
        removed = np.where(own[:, :, [COUNT]] > 0, whole - variation.gain * kept[:, None], whole)
        if self.choice in ("none", "housekeeping"):
            removed, variance = self._as_told(chunk, whole), np.zeros_like(variance)
        return Lines(whole, removed, own, variance[:, SHIFT])

    def own_lines(self, chunk: Chunk, channel: int) -> Floats:
        """(samples, 5): the line that takes the channel's typical gene not to change."""
        gauge, precision = self._gauges[channel]
        lines = robust_lines(gauge.departures(chunk), gauge.baseline, precision)
        for sample in np.flatnonzero(lines[:, COUNT] == 0).tolist():
            lines[sample, :SPREAD] = np.nan if np.isnan(chunk.values[channel][sample]).all() else 0
        lines[lines[:, COUNT] < LEAST_GENES, SPREAD] = np.nan
        return lines

    def departures_of(
        self, genes: Integers, chunk: Chunk, channel: int, lines: Floats | None = None
    ) -> Floats:
        """(samples, `genes`): the values less the typical ones, and less `lines` (samples, 2)."""
        return self.excerpt(channel, genes).departures(chunk, lines)

    def excerpt(self, channel: int, genes: Integers, offset: Floats | float = 0.0) -> Excerpt:
        """`offset` is added to the typical values."""
        rows, profile = self.layout.rows[channel, genes], self.profile
        typical = np.where(rows >= 0, profile.typical[channel, genes] + offset, np.nan)
        return Excerpt(
            channel, rows, typical, profile.baseline[channel, genes], profile.varies[channel, genes]
        )

    def departures(self, chunk: Chunk, lines: Floats) -> Floats:
        """(channels, samples, genes), less `lines` (samples, channels, 2)."""
        return next(self.departures_in_turn(chunk, lines, len(chunk)))[1]

    def departures_in_turn(
        self, chunk: Chunk, lines: Floats, size: int = _SAMPLES_IN_CACHE
    ) -> Iterator[tuple[slice, Floats]]:
        """The same for a few samples at a time, in memory that is reused. A NaN in it must be left so."""
        positions, lines, out = self.layout.positions, lines.swapaxes(0, 1).copy(), np.empty((0, 0, 0))
        for samples in spans(len(chunk), size):
            if out.shape[1] != samples.stop - samples.start:
                out = np.empty((len(positions), samples.stop - samples.start, self.layout.n_genes))
                out[[len(genes) < self.layout.n_genes for genes in positions]] = np.nan
            for channel, genes in enumerate(positions):
                values, own = chunk.values[channel][samples], lines[channel, samples]
                departures(values, genes, *self._on_rows[channel], own, out[channel])
            yield samples, out

    @cached_property
    def usable(self) -> Booleans:
        """(channels, genes): those that a line may rest on."""
        return np.asarray((self.layout.rows >= 0) & (self.profile.precision > 0))

    @cached_property
    def _gauges(self) -> list[tuple[Excerpt, Floats]]:
        """For each channel, the genes that its own line rests on, and their precision."""
        chosen = enumerate(map(gauge_genes, self.usable))
        return [(self.excerpt(at, genes), self.profile.precision[at, genes]) for at, genes in chosen]

    @cached_property
    def _gauge_precision(self) -> Floats:
        return np.array([precision.sum() or 1 for _, precision in self._gauges])

    @cached_property
    def _n_usable(self) -> Integers:
        return np.asarray(self.usable.sum(axis=1))

    @cached_property
    def _on_rows(self) -> list[tuple[Floats, Floats, Floats]]:
        profile = self.profile
        return [
            (
                profile.typical[channel, genes],
                profile.baseline[channel, genes],
                profile.varies[channel, genes],
            )
            for channel, genes in enumerate(self.layout.positions)
        ]

    @cached_property
    def guides(self) -> list[tuple[int, int, Integers, int]]:
        """A channel, a guide for it, the genes to align them on, and the number that they share.

        A channel's guides come before it, and of those the one that shares the most genes is tried first.
        """
        usable, order, found = self.usable, np.argsort(self.profile.rank).tolist(), []
        for place, channel in enumerate(order):
            shared = [(guide, usable[channel] & usable[guide]) for guide in order[:place]]
            for guide, genes in sorted(shared, key=lambda pair: -pair[1].sum()):
                found.append((channel, guide, gauge_genes(genes), int(genes.sum())))
        return found

    @cached_property
    def _alignments(self) -> list[_Alignment]:
        profile, gain, found = self.profile, self.profile.variation.gain[:, SHIFT], []
        for channel, guide, genes, n_shared in self.guides:
            own, theirs = (self.excerpt(at, genes, profile.offset[at, genes]) for at in (channel, guide))
            slope = profile.slope[channel, genes] * gain[channel] / gain[guide]
            found.append(
                _Alignment(own, theirs, slope, profile.alignment_precision[channel, genes], n_shared)
            )
        return found

    def _aligned(self, chunk: Chunk, own: Floats) -> Floats:
        """Each line as that of the sample's typical gene, over all the genes that any channel saw."""
        gain, has_line = self.profile.variation.gain[:, SHIFT], own[:, :, COUNT] > 0
        whole, is_aligned = own[:, :, :SPREAD].copy(), np.zeros(own.shape[:2], bool)
        n_new = has_line * self._n_usable
        for alignment in self._alignments:
            channel, guide = alignment.own.channel, alignment.guide.channel
            waiting = ~is_aligned[:, channel] & has_line[:, channel] & has_line[:, guide]
            if not waiting.any():
                continue
            disagreement = alignment.own.departures(chunk)
            disagreement -= alignment.slope * alignment.guide.departures(chunk, whole[:, guide])
            lines = robust_lines(disagreement, alignment.own.baseline, alignment.precision)
            waiting &= lines[:, COUNT] >= LEAST_GENES
            whole[waiting, channel], is_aligned[waiting, channel] = lines[waiting, :SPREAD], True
            n_new[waiting, channel] = max(self._n_usable[channel] - alignment.n_shared, 0)
        # The genes that only an aligned channel has, have their say in the typical shift.
        left = np.nan_to_num(own[:, :, SHIFT] - whole[:, :, SHIFT]) / gain
        whole[:, :, SHIFT] += ratio((n_new * left).sum(axis=1), n_new.sum(axis=1))[:, None] * gain
        return whole

    def _as_told(self, chunk: Chunk, whole: Floats) -> Floats:
        """The lines that only align the others to the reference, and any housekeeping genes' shift."""
        gain = self.profile.variation.gain
        kept = np.stack([column_moments((whole / gain)[:, :, part].T)[1] for part in (SHIFT, TILT)], axis=1)
        if self.reference is not None:
            on_reference = whole[:, self.reference] / gain[self.reference]
            kept = np.where(np.isnan(on_reference), kept, on_reference)
        removed = (whole / gain - kept[:, None]) * gain
        if self.choice == "housekeeping":
            genes = np.flatnonzero((self.profile.housekeeping > 0).any(axis=0))
            changes = [
                self.departures_of(genes, chunk, channel, removed[:, channel]) / gain[channel, SHIFT]
                for channel in range(len(gain))
            ]
            shift = np.nan_to_num(column_moments(np.hstack(changes).T)[1])
            removed[:, :, SHIFT] += shift[:, None] * gain[:, SHIFT]
        return np.asarray(removed)


def gauge_genes(usable: Booleans) -> Integers:
    return np.array(evenly_spaced(np.flatnonzero(usable), GAUGE_GENES), np.int64)
