"""A sample's own line on each channel: how much RNA was loaded, and how it stretched the scale."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Chunk, Floats, Integers
from fastcal.kernels.lines import departures, robust_lines
from fastcal.models.design import MIN_ANCHORS

LOADING, TILT, SPREAD, COUNT = range(4)
# The departures of this few samples stay in the cache until they are used.
_CHUNK_SAMPLES = 8


@dataclass(frozen=True)
class Profile:
    """What the cohort's samples are typically like.

    typical: (channels, genes), a gene's mean value.
    varies: (channels, genes), 0 for a gene that is constant, and else 1.
    precision: (channels, genes), how closely a gene keeps to a sample's line. It is 0 for the genes of a
        panel, which were chosen because they change.
    starts_line: (channels, genes), 1 for the genes on which a line is first sought, and else 0.
    guided_precision: the same on a panel, once the change that its guides saw is taken off.
    centre: (channels,), the typical value about which lines tilt. It is NaN where they may not.
    guide_slope: (channels, channels), a panel's change for each unit of a guide's. It is NaN for other pairs.
    loading_share, loading_variance: (channels,), how much of a panel's own line is loading when no guide
        saw the sample, and the error of that guess.
    loading_spread: (channels,), the standard deviation of the samples' loadings.
    spread_limit, tilt_limit: (channels,), the widest spread about its line, and the steepest tilt, at which
        a sample is like the cohort.
    """

    typical: Floats
    varies: Floats
    precision: Floats
    starts_line: Floats
    guided_precision: Floats
    centre: Floats
    guide_slope: Floats
    loading_share: Floats
    loading_variance: Floats
    loading_spread: Floats
    spread_limit: Floats
    tilt_limit: Floats

    def on_rows(self, channel: int, genes: Integers) -> tuple[Floats, Floats, Floats]:
        """The typical values, heights and precisions of a channel's rows. An unknown gene has no weight."""
        typical = self.typical[channel].take(genes)
        height = typical - self.centre[channel]
        return typical, np.where(np.isnan(height), 0, height), np.fmax(self.precision[channel].take(genes), 0)


@dataclass(frozen=True)
class Lines:
    """Each is (samples, channels), and NaN for a channel that the sample lacks.

    spread: of the genes about the sample's own line, in their typical standard deviations.
    n_genes: those that the line rests on.
    """

    loading: Floats
    tilt: Floats
    spread: Floats
    loading_variance: Floats
    n_genes: Floats

    def of(self, channel: int) -> Floats:
        """(samples, 2): a channel's loadings and tilts."""
        return np.column_stack([self.loading[:, channel], self.tilt[:, channel]])


def evenly_spaced(genes: Integers, at_most: int) -> Integers:
    size = min(len(genes), at_most)
    return genes[np.arange(size) * len(genes) // max(size, 1)]


def fit_lines(chunk: Chunk, profile: Profile) -> Lines:
    own = [own_lines(chunk, profile, channel) for channel in range(len(chunk.values))]
    lines = np.stack(own, axis=1)
    lines[:, :, [LOADING, TILT]] *= profile.loading_share[:, None]
    variance = np.where(lines[:, :, COUNT] < MIN_ANCHORS, profile.loading_spread**2, profile.loading_variance)
    variance[np.isnan(lines[:, :, LOADING])] = np.nan
    for panel in np.flatnonzero(~np.isnan(profile.guide_slope).all(axis=1)).tolist():
        guided = guided_lines(less_guides(chunk, profile, panel, own), chunk, profile, panel)
        has_guide = guided[:, COUNT] >= MIN_ANCHORS
        lines[has_guide, panel, :SPREAD], variance[has_guide, panel] = guided[has_guide, :SPREAD], 0
    return Lines(lines[:, :, LOADING], lines[:, :, TILT], lines[:, :, SPREAD], variance, lines[:, :, COUNT])


def own_lines(chunk: Chunk, profile: Profile, channel: int) -> Floats:
    """(samples, 4): the line that takes the typical gene not to change. Too few genes give a flat one."""
    values, genes = chunk.values[channel], chunk.layout.positions[channel]
    first = np.flatnonzero(profile.starts_line[channel, genes] > 0)
    lines = robust_lines(values, *profile.on_rows(channel, genes), first)
    few = np.flatnonzero(lines[:, COUNT] < MIN_ANCHORS)
    lines[few, :SPREAD] = np.where(np.isnan(values[few]).all(axis=1), np.nan, 0)[:, None]
    lines[few, SPREAD] = np.nan
    return lines


def guided_lines(residual: Floats, chunk: Chunk, profile: Profile, panel: int) -> Floats:
    genes = chunk.layout.positions[panel]
    typical, height, _ = profile.on_rows(panel, genes)
    residual.flags.writeable = False
    precision = np.nan_to_num(profile.guided_precision[panel, genes])
    return robust_lines(residual, typical, height, precision, np.flatnonzero(precision))


def less_guides(chunk: Chunk, profile: Profile, panel: int, own: list[Floats]) -> Floats:
    """A panel's values less the mean change that its guides saw, and NaN where none saw the gene."""
    genes = chunk.layout.positions[panel]
    total, count = np.zeros((2, len(chunk), len(genes)))
    for guide in np.flatnonzero(~np.isnan(profile.guide_slope[panel])).tolist():
        change = profile.guide_slope[panel, guide] * departures_of(genes, chunk, profile, guide, own[guide])
        total += np.nan_to_num(change)
        count += ~np.isnan(change)
    return chunk.values[panel] - total / np.where(count > 0, count, np.nan)


def departures_of(genes: Integers, chunk: Chunk, profile: Profile, channel: int, lines: Floats) -> Floats:
    """(samples, `genes`): the values less the typical ones and the `lines` (loading, tilt, ...)."""
    place_of_gene = np.full(chunk.layout.n_genes, -1)
    place_of_gene[genes] = np.arange(len(genes))
    rows = np.flatnonzero(place_of_gene[chunk.layout.positions[channel]] >= 0)
    own = chunk.layout.positions[channel][rows]
    values, places = chunk.values[channel].take(rows, axis=1), place_of_gene[own].astype(own.dtype)
    # Numba would compile anew for writable arrays.
    values.flags.writeable = places.flags.writeable = False
    typical, height, _ = profile.on_rows(channel, own)
    out = np.empty((len(chunk), len(genes)))
    departures(values, places, typical, height, profile.varies[channel, own] > 0, lines, out)
    return out


def chunked_departures(
    chunk: Chunk, profile: Profile, loading: Floats, tilt: Floats, size: int = _CHUNK_SAMPLES
) -> Iterator[tuple[slice, Floats]]:
    """A few samples at a time, and their departures (channels, samples, genes), in memory that is reused."""
    positions, lines = chunk.layout.positions, np.stack([loading.T, tilt.T], axis=2).copy()
    rows = [
        (*profile.on_rows(channel, genes)[:2], profile.varies[channel, genes] > 0)
        for channel, genes in enumerate(positions)
    ]
    memory = np.empty(len(positions) * size * chunk.layout.n_genes)
    for start in range(0, len(chunk), size):
        samples = slice(start, min(start + size, len(chunk)))
        shape = (len(positions), samples.stop - start, chunk.layout.n_genes)
        out = memory[: np.prod(shape)].reshape(shape)
        for channel, genes in enumerate(positions):
            departures(
                chunk.values[channel][samples], genes, *rows[channel], lines[channel, samples], out[channel]
            )
        yield samples, out
